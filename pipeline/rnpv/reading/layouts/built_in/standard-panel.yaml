name: standard panel
confirmation_months: 3
columns:
  loan_id: loan_id
  origination_date: origination_date
  amount: amount
  term: term
  instalment: [instalment, installment]
  rate: rate
  status: status
  month: month
  months_past_due: months_past_due
  recovery: recovery
  balance: balance
  forbearance: forbearance
required: [loan_id, month, months_past_due]
statuses:
  active: [active]
  late: [late]
  default: [default]
  prepaid: [prepaid]
  matured: [matured]
  sold: [sold]
