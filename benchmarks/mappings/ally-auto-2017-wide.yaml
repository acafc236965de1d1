# Ally Bank's auto loans of 2017, as Lautier and co-authors compiled them from its SEC filings.
name: Ally Bank auto loans
shape: wide
period_zero: 2017-05
complete: true
columns:
  loan_id: assetNumber
  origination_date: originationDate
  first_payment_date: originalFirstPaymentDate
  amount: originalLoanAmount
  term: originalLoanTerm
  rate: originalInterestRatePercentage
  balance: BAL*
  payment: PMT*
  recovery: REC*
