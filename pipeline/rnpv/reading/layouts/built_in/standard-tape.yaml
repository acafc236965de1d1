name: standard tape
confirmation_months: 3
columns:
  loan_id: loan_id
  origination_date: origination_date
  amount: amount
  term: term
  instalment: [instalment, installment]
  rate: rate
  status: status
  event_date: event_date
  recovery: recovery
  balance: balance
required: [loan_id, event_date]
statuses:
  active: [active]
  late: [late]
  default: [default]
  prepaid: [prepaid]
  matured: [matured]
  sold: [sold]
