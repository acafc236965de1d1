name: Lending Club
complete: true
confirmation_months: 5
columns:
  loan_id: id
  origination_date: issue_d
  amount: funded_amnt  # the instalment goes with this, not with loan_amnt
  term: term
  instalment: installment
  rate: int_rate
  status: loan_status
  last_payment_date: last_pymnt_d
  # There is no default date, and the last payment is often a part payment made months later.
  instalments_received: {add: [total_rec_prncp, total_rec_int]}
  recovery: {add: [recoveries], subtract: [collection_recovery_fee]}
  balance: out_prncp
  cash_received: {add: [total_pymnt], subtract: [collection_recovery_fee, total_rec_late_fee]}
required: [instalment, last_payment_date, instalments_received]
statuses:
  active: [Current, Issued, "Does not meet the credit policy. Status:Current"]
  late:
    - In Grace Period
    - Late (16-30 days)
    - Late (31-120 days)
    - "Does not meet the credit policy. Status:In Grace Period"
    - "Does not meet the credit policy. Status:Late (16-30 days)"
    - "Does not meet the credit policy. Status:Late (31-120 days)"
  default:
    - Charged Off
    - Default
    - "Does not meet the credit policy. Status:Charged Off"
    - "Does not meet the credit policy. Status:Default"
  prepaid: [Fully Paid, "Does not meet the credit policy. Status:Fully Paid"]
trust: instalment  # int_rate is overwritten when a rate is cut later
late_becomes_default: false  # the status already says how late a loan is
