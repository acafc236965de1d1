"""The report, a module for each section."""
