name: Fannie Mae before 2020  # the acquisition file and the performance file
complete: true
headerless:
  - fields: [22, 25]  # acquisition
    looks_like: {1: '\d{12}', 5: '[\d.]+', 6: '\d+(\.0)?', 7: '\d\d/\d{4}'}
    names: {
      1: loan_id, 2: channel, 4: original_rate, 5: original_balance, 6: term, 8: first_payment,
      9: ltv, 13: credit_score, 15: purpose, 19: state,
    }
  - fields: [27, 31]  # performance
    looks_like: {1: '\d{12}', 2: '\d\d/01/\d{4}'}
    names: {
      1: loan_id, 2: month, 4: current_rate, 5: balance, 9: maturity, 11: delinquency,
      13: zero_balance_code, 17: disposal_month,
      18: foreclosure_costs, 19: repair_costs, 20: recovery_costs, 21: holding_costs, 22: taxes,
      23: sale_proceeds, 24: enhancement_proceeds, 25: make_whole_proceeds, 26: other_proceeds,
    }
columns:
  loan_id: loan_id
  month: month
  first_payment_date: first_payment
  amount: original_balance
  term: term
  rate: original_rate
  current_rate: current_rate
  maturity_date: maturity
  balance: balance
  months_past_due: delinquency
  status: zero_balance_code
  recovery_date: disposal_month
  recovery:
    add: [sale_proceeds, enhancement_proceeds, make_whole_proceeds, other_proceeds]
    subtract: [foreclosure_costs, repair_costs, recovery_costs, holding_costs, taxes]
date_order: mdy
statuses:  # the zero-balance code
  active: [""]
  prepaid: [01]
  default: [02, 03, 09, 15]
  sold: [06, 16, 96]
rate_unit: percent
confirmation_months: 5
arrears_unknown: [X, XX, -1, -2]  # some copies write the last two for a blank and for X
blank_recovery: open
without_months: leave_out
segments: []
bands:
  credit_score: {column: credit_score, edges: [660, 700, 740, 780]}
  ltv: {column: ltv, edges: [61, 81, 91]}
