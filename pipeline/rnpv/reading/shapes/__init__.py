"""Panels in other shapes than a row for each loan and month, brought into that one.

names       the date in the name of a file or column
standard    which shape a file with the standard names has
snapshots   a file for each month, dated by its name
wide        columns for each month
ages        months counted from each loan's origination
payments    the cash of a ledger, or of a panel without arrears
"""
