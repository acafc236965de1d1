"""The credit rules: typed tables to one row per loan, and loans to counts by age and month.

`read.read_history` is the way in, and lists the steps.
"""
