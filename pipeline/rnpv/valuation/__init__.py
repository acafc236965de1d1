"""A portfolio under some assumptions, and the views of that one projection.

portfolio    the loans as they stand
assumptions  a model, with rates, adjustments and a scenario laid over it
placement    where each loan stands in the model
projection   the two together: the way in to the engine
book         the value of the book, with its `ranges`, `scenarios`, `balances` and `defaulted` loans
pricing      a new loan, and with `new_loans` each segment's typical one
"""
