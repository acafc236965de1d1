"""Loan features: which columns may be carried (`choice`), and what they hold (`values`)."""
