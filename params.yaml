# Every value is the default, but for "economy" and "allowance.basis".
# docs/settings.md explains each.
format: 1
input: data/raw            # a file or a folder; the example is synthetic

data:
  as_of: null              # YYYY-MM; null is the latest month in the data
  layout: null             # your own mapping file; null recognises the built-in layouts
  segments: null           # such as [grade]; null is the column "segment", if there is one
  features: null           # such as [income, purpose]; the loan's rate is one already
  observed_from: null      # YYYY-MM, if closed loans were purged; null notices that by itself
  confirmation_months: null
  currency: null           # such as EUR, to read only those loans of a file that has several
  max_rejected_share: 0.01

regimes:
  states: auto             # or: one
  prior: auto              # consumer, credit_cards, business or home; auto goes by the terms
  bad_periods: []          # your own Bad months, such as [[2008-01, 2009-12]]

default:
  assumption: null         # an annual PD such as 0.01, for a book with too few defaults
  by_rate: true            # whether a dearer loan than its segment's usual may be riskier

recovery:
  workout_months: 12
  assumption: null         # such as {mean: 0.3, sd: 0.2}

valuation:
  discount_rate: 0.06      # annual effective, for the headline figures
  curve: null              # a file of zero or par rates, in place of discount_rate
  spread: 0                # over the curve
  discount_rates: [0.04, 0.05, 0.06, 0.07, 0.08]
  portfolio_sizes: [1, 8, 64, 512, 4096]
  loss_chance: 0.05        # for the frontier
  confidence: [0.95, 0.99] # for value at risk and expected shortfall
  late_roll_rates: null    # the chance of default with 1, 2, ... instalments unpaid
  upfront_fee_share: 0     # of a new loan's amount; negative for a cost
  servicing_cost: 0        # money, for each loan and month
  prepayment_charge: 0     # a share of the amount prepaid
  paths: 10000
  seed: 1

scenarios:
  - {name: A Bad year, bad_months: 12}
  - name: Severe downturn
    bad_months: 24
    default_multiplier: 1.5
    prepayment_multiplier: 0.75
    recovery_haircut: 0.25
  - {name: Defaults double, default_multiplier: 2}
  - {name: Recoveries halve, recovery_haircut: 0.5}
  - {name: Discount rate up 2 points, discount_shift: 0.02}

adjustments: []            # your own judgement, such as:
#  - where: {segment: subprime}
#    default: 1.3           # likewise prepayment and recovery
#    until: 2027-06         # or months: 12; without either, for life
#    reason: Arrears are rising faster than the history shows

economy:                   # synthetic, and passed over for any loans but the example's
  series:                  # unemployment, house_prices, market_rate, credit_cycle or any name
    unemployment: data/example-economy/synthetic-unemployment.csv
  scenarios:
    - {name: Own projection, weight: 0.6}
    - {file: data/example-economy/synthetic-upturn.csv, weight: 0.2}
    - {file: data/example-economy/synthetic-downturn.csv, weight: 0.2}

allowance:
  basis: ifrs9             # cecl or ifrs9; null for no allowance
  stage_2_days: 30         # a loan enters the stage once it is more days past due than this
  stage_3_days: 90
  stage_2_unpaid: 2        # instalments, where the file has no days
  stage_3_unpaid: 4
  probation_months: 6      # in stage 2 after a cure
  pd_ratio: 2              # a significant rise in lifetime PD: this many times as high,
  pd_rise: 0.005           # and higher by this much a year
  overlays: []             # such as [{amount: 50000, reason: Floods in the north}]

backtest:
  dates: []                # such as [2022-12, 2023-12]; empty picks Decembers
  every: null              # such as 6, for every June and December
  most_dates: 6

limits:                    # of the monthly drift checks
  false_alarm: 0.05        # the chance in a month that a sound forecast is flagged
  min_events: 10
  event_ratio: 1.25
  recovery_gap: 0.05
  hazard_shift: 0.2
  persistence_shift: 0.05
  recovery_shift: 0.05
  mix_shift: 0.1
  relabelled_months: 6
  restated_share: 0.005
  modified_share: 0.05
  missing_share: 0.001
  verdict: null            # exit 3 on "use with care" or worse, or only on "do not rely on it"

report:
  title: Loan book valuation
  currency: ""
