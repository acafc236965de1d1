# Every value here is the default. docs/settings.md explains each.
format: 1
input: data/raw            # a file or a folder; the example is synthetic

data:
  as_of: null              # YYYY-MM; null is the latest month in the data
  segments: null           # such as [grade]; null is the column "segment", if there is one
  confirmation_months: null
  max_rejected_share: 0.01

regimes:
  states: auto             # or: one
  bad_periods: []          # your own Bad months, such as [[2008-01, 2009-12]]

recovery:
  workout_months: 12
  assumption: null         # such as {mean: 0.3, sd: 0.2}

valuation:
  discount_rate: 0.06      # annual effective, for the headline figures
  discount_rates: [0.04, 0.05, 0.06, 0.07, 0.08]
  portfolio_sizes: [1, 8, 64, 512, 4096]

report:
  title: Loan book valuation
  currency: ""
