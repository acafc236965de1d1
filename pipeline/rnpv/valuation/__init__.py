"""A model applied to a history: its typical new loans, and the book still outstanding."""
