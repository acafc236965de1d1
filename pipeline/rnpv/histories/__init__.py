"""Raw files to one row per loan, and loans to counts by segment, age and month."""
