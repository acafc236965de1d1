name: Freddie Mac
complete: true
headerless:
  - fields: [31, 32]  # origination
    looks_like: {2: '\d{6}', 11: '[\d.]+', 13: '\d{1,2}(\.\d*)?', 20: '\S+', 22: '\d+'}
    names: {
      1: credit_score, 2: first_payment, 11: original_balance, 12: ltv, 13: original_rate,
      17: state, 20: loan_id, 21: purpose, 22: term,
    }
  - fields: [32, 35]  # performance
    looks_like: {1: '\S+', 2: '\d{6}', 3: '[\d.]*', 4: '\w{1,3}'}
    names: {
      1: loan_id, 2: month, 3: balance, 4: delinquency, 6: remaining_months,
      7: defect_settlement, 9: zero_balance_code, 11: current_rate,
      14: insurance_recoveries, 15: sale_proceeds, 16: other_recoveries, 17: expenses,
      30: assistance_plan,
    }
columns:
  loan_id: loan_id
  month: month
  first_payment_date: first_payment
  amount: original_balance
  term: term
  rate: original_rate
  current_rate: current_rate
  remaining_months: remaining_months
  balance: balance
  months_past_due: delinquency
  status: zero_balance_code
  forbearance: assistance_plan
  settlement_date: defect_settlement  # the seller made good a defect, and no amounts follow
  recovery:  # proceeds were positive and expenses negative until July 2026, and the reverse since
    add: [insurance_recoveries, sale_proceeds, other_recoveries]
    subtract: [expenses]
    signed: true
date_format: "%Y%m"
arrears_default: [RA]  # the property was acquired
statuses:  # the zero-balance code
  active: [""]
  prepaid: [01]
  default: [02, 03, 09, 15]
  sold: [06, 16, 96]
rate_unit: percent
confirmation_months: 5
arrears_unknown: [XX]
forbearance_words: [F, R, T]  # forbearance, repayment and trial plans
blank_recovery: open
note: >-
  The disaster flag (field 29) is not read. Arrears after a disaster count towards default unless
  field 30 shows an assistance plan.
segments: []
bands:
  credit_score: {column: credit_score, edges: [660, 700, 740, 780], missing: [9999]}
  ltv: {column: ltv, edges: [61, 81, 91], missing: [999]}
