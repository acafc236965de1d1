# Regular expressions behind the draft mapping. Names are matched in lower case, without spaces.
contents:
  any: '.*'
  date: '\d{1,4}[-/.]\d{1,4}([-/.]\d{1,4})?([ T].*)?|\d{5,8}|.*[A-Za-z]{3}.*\d\d'
  number: '\D{0,4}\d[\d.,''\s]*\D{0,8}'

# A column goes to the first field that it fits. Each field has its kind of content, then patterns
# for its name, the best first.
fields:
  days_past_due: [number, 'days.*(due|arrears|late|delinq)|dpd']
  months_past_due:
    - number
    - '(months?|mths?|instal+ments?|payments?).*(due|arrears|unpaid|delinq|behind|missed)'
    - '^mpd$|^mia$|arrears$|delinq'
  first_payment_date: [date, 'first(re)?(pay|instal|due)']
  origination_date:
    - date
    - 'origin|^origd|issue|disburs|drawdown|funded|booked|granted'
    - 'start|open|begin|^contractdate|beginn'
  maturity_date: [date, 'maturity']
  month: [date, '^(report|snapshot|asof|asat|period|cutoff|observ)|^month(end)?$|period$']
  event_date:
    - date
    - 'event|clos|charged?off|writ(e|ten)off|default|payoff|paidoff|settle|exit|statusdate|^end|^sold|terminat|missed|unpaid'
  recovery: [number, 'recover|salvage|proceeds']
  instalment:
    - number
    - 'instal+ment$|(month|week|fortnight|quarter)ly(re)?pay|^emi$|^pmt$|annuity'
    - '^(re)?payment|instal+ment(amount|amt)'
  rate: [number, 'interestrate|intrate|coupon|nominal', 'rate|^apr|interest$']
  term: [number, '^(orig(inal)?|loan)?(term|tenor|tenure|duration)', 'term|tenor|months|years|weeks']
  balance: [number, 'outstanding|^(cur(rent)?|remaining)?(bal|upb)|currentprinc']
  amount:
    - number
    - '(orig|initial|funded|loan|financed).*(amount|amt|bal|princ)'
    - 'principal|amount|amt|advance|lent'
  status: [any, 'status', 'outcome|state$|condition|result|stage']
  loan_id:
    - any
    - '(loan|account|acct|contract|agreement|facility|deal).*(id|no|nr|num|number|ref|key)$'
    - '^(id|ref|reference|loan|account|contract|agreement)$|id$|ref$'

statuses:
  late: 'late|arrear|delinq|pastdue|overdue|grace|dpd'
  default: 'default|charge|writ|^wo$|^co$|loss|foreclos|reposs|nonperf|bankrupt|baddebt'
  sold: 'sold|sale|transfer|assign'
  matured: 'matur|expired'
  prepaid: '(?<!un)paid|prepay|settled|redeem|complete|early'
  active: '^active|current|live|open|perform|running|uptodate|repayment$'
