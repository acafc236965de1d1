"""Arrears, cures, payoffs and recoveries, worked out from the cash against the schedule.

`months.with_derived_months` is the way in. It checks the `cash`, and runs each loan's `accounts`
month by month, and the result is settled as any monthly panel is.
"""
