"""Files from outside the loan book.

grid        a small table as text, with its dates and numbers
series      a series by month, as it was known at a date
forecast    the rule that carries it into the future
scenarios   paths that stand in for that future
curves      yield curves, and the discount curves that they imply
"""
