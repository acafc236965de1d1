"""Synthetic books with a known truth."""
