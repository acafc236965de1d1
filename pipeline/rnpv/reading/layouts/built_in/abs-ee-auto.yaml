name: ABS-EE auto loans  # the SEC's asset-level fields, with a row for each loan and report
complete: true
columns:
  loan_id: assetNumber
  month: reportingPeriodEndingDate
  origination_date: originationDate
  first_payment_date: originalFirstPaymentDate
  amount: originalLoanAmount
  term: originalLoanTerm
  rate: originalInterestRatePercentage
  current_rate: reportingPeriodInterestRatePercentage
  remaining_months: remainingTermToMaturityNumber
  balance: reportingPeriodActualEndBalanceAmount
  days_past_due: currentDelinquencyStatus
  status: zeroBalanceCode
  recovery: recoveredAmount
required: [loan_id, month, rate, balance, days_past_due]
date_order: mdy
statuses:  # the zero-balance code
  active: [""]
  prepaid: [1]
  default: [4]
  sold: [2, 3, 5, 99]  # a third-party sale, a repurchase, a servicing transfer, or not known
default_lag_months: 3
confirmation_months: 3
segments: []
bands:
  credit_score: {column: obligorCreditScore, edges: [620, 680, 740], missing: [0]}
