name: Fannie Mae
complete: true
headerless:
  - fields: [108, 200]  # new fields are added at the end
    looks_like: {3: '\d{6}', 13: '\d+', 15: '\d{6}'}
    names: {
      2: loan_id, 3: month, 4: channel, 8: original_rate, 9: current_rate,
      10: original_balance, 12: balance, 13: term, 15: first_payment, 19: maturity, 20: ltv,
      24: credit_score, 27: purpose, 31: state,
      40: delinquency, 44: zero_balance_code, 53: disposal_month,
      54: foreclosure_costs, 55: repair_costs, 56: recovery_costs, 57: holding_costs, 58: taxes,
      59: sale_proceeds, 60: enhancement_proceeds, 61: make_whole_proceeds, 62: other_proceeds,
      102: assistance_plan, 111: classic_credit_score,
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
  forbearance: assistance_plan
  recovery_date: disposal_month
  recovery:
    add: [sale_proceeds, enhancement_proceeds, make_whole_proceeds, other_proceeds]
    subtract: [foreclosure_costs, repair_costs, recovery_costs, holding_costs, taxes]
date_format: "%m%Y"
statuses:  # the zero-balance code
  active: [""]
  prepaid: [01]
  default: [02, 03, 09, 15]
  sold: [06, 16, 96]
rate_unit: percent
confirmation_months: 5
arrears_unknown: [XX]
forbearance_words: [F, R, T, O]  # forbearance, repayment, trial and other plans
fallbacks: {credit_score: classic_credit_score}  # field 24 is blank from March 2026
blank_recovery: open
segments: []
bands:
  credit_score: {column: credit_score, edges: [660, 700, 740, 780], missing: [9999]}
  ltv: {column: ltv, edges: [61, 81, 91], missing: [999]}
