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
  forbearance: forbearance
  # The contract, where it is not level and monthly.
  repayment: [repayment, repayment_type, repayment_method, amortisation, amortization]
  balloon: [balloon, balloon_amount]
  amortisation_months: [amortisation_months, amortization_months]
  interest_only_months: interest_only_months
  first_payment_date: first_payment_date
  frequency: [frequency, payment_frequency, repayment_frequency]
  rate_basis: [rate_basis, interest_method]
  current_rate: current_rate
  current_instalment: [current_instalment, current_installment]
  maturity_date: maturity_date
  remaining_months: remaining_months
  currency: currency
required: [loan_id, event_date]
statuses:
  active: [active]
  late: [late]
  default: [default]
  prepaid: [prepaid]
  matured: [matured]
  sold: [sold]
