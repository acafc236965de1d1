name: Freddie Mac multifamily  # the Multifamily Loan Performance Database, by quarter
complete: true
columns:
  loan_id: lnno
  month: quarter
  origination_date: dt_fund
  maturity_date: dt_mty
  amount: amt_upb_pch
  rate: rate_int
  amortisation_months: cnt_amtn_per
  interest_only_months: cnt_io_per
  balance: amt_upb_endg
  status: mrtg_status
  months_past_due: mrtg_status
  recovery_date: dt_sold
  recovery:
    add: [sales_price]
    subtract: [reo_operating_expinc, prefcl_fcl_expinc, selling_expinc]
# The file has 0 for many loans that amortise after an interest-only period. Of those that state a
# period, most have this one.
amortisation_months: 360
statuses:
  active: [100]
  late: [200, 300]  # sixty days or more, and foreclosure
  default: [450]  # the property is owned
  prepaid: [500]
arrears_codes: {100: 0, 200: 2, 300: 3, 500: 0}
arrears_default: [450]
confirmation_months: 1  # the publisher's default is sixty days late
default_lag_months: 3
rate_unit: fraction
blank_recovery: open
segments: []
