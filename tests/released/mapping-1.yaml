format: 1
name: Branch export
columns:
  loan_id: Contract
  origination_date: Start
  amount: Principal
  term: Years
  rate: APR
  status: State
  days_past_due: Days overdue
  event_date: {first_of: [Written off, Settled]}
  recovery: Recovered
statuses:
  active: [Live]
  late: [Arrears]
  default: [Written off]
  prepaid: [Settled]
date_format: "%d.%m.%Y"
rate_unit: percent
term_unit: years
default_lag_months: 4
bands:
  score: {column: Score, edges: [620, 700], missing: [9999]}
