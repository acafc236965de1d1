# Regular expressions behind the draft mapping. Names are matched in lower case, without spaces.
contents:
  any: '.*'
  date: '\d{1,4}[-/.]\d{1,4}([-/.]\d{1,4})?([ T].*)?|\d{5,8}|.*[A-Za-z]{3}.*\d\d'
  number: '\D{0,4}\d[\d.,''\s]*\D{0,8}'

# Fields choose their columns in this order. Each has its kind of content, then patterns for its
# name, the best first.
fields:
  first_payment_date: [date, 'first(re)?(pay|instal|due)']
  maturity_date: [date, 'maturity.*(last|current)|^(cur|last).*maturity', 'maturity']
  month:
    - date
    - 'period.*end'
    - '^(report|snapshot|asof|asat|period|cutoff|observ)|^month(end)?$|period$'
  status: [any, '^(loan|account|contract)?status$', 'status', 'outcome|state$|condition|result|stage']
  event_date:
    - date
    - 'charged?off|writ(e|ten)off|default|missed|unpaid'
    - 'event|clos|payoff|paidoff|settle|redempt|exit|statusdate|^end|enddate|^sold|terminat'
  origination_date:
    - date
    - 'origin|^origd|issue|disburs|drawdown|funded|booked|granted|payout'
    - 'start|open|begin|^(contract|loan|agreement)date'
  days_past_due: [number, 'days.*(due|arrears|late|delinq)|dpd|(debt|delinq\w*|overdue)days', 'arrears$|delinq']
  months_past_due:
    - number
    - '(months?|mths?|instal+ments?|payments?).*(due|arrears|unpaid|delinq|behind|missed)'
    - '^mpd$|^mia$|arrears$|delinq'
  recovery: [number, 'recov', 'salvage|proceeds|(post|after)(wo|write|charge|default)']
  payment: [number, '^(total)?(actual)?(amount|cash)?(paid|received|collected)$|actual(amount|pay)']
  balance:
    - number
    - 'outstanding|^(cur(rent)?|remaining|principal)?(bal|upb)|currentprinc|(capital|principal)os$|restschuld|saldo'
    - '(end|closing)\w*bal'
  instalment:
    - number
    - 'instal+ment$|(month|week|fortnight|quarter)ly(re)?pay|^emi$|^pmt$|annuity|scheduledpay'
    - '^(re)?payment|instal+ment(amount|amt)'
  rate: [number, 'orig\w*rate', 'interestrate|intrate|coupon|nominal', 'rate|^apr|interest$']
  term: [number, '^(orig(inal)?)?(loan)?(term|tenor|tenure|duration)', 'term|tenor|months|years|weeks']
  amount:
    - number
    - '(orig|initial|funded|loan|financed).*(amount|amt|bal|princ)|^amount$'
    - 'principal|amount|amt|advance|lent'
  loan_id:
    - any
    - '(loan|account|acct|contract|agreement|facility|deal|asset).*(id|no|nr|num|number|ref|key)$'
    - '^(id|ref|reference|loan|account|acct|contract|agreement)$|id$|ref$|nr$|^(no|num(ber)?)$'

# Names that rule a column out, for a kind of content or for a field.
never:
  date: 'amount|amt|bal|princ|term(?!inat)'
  status: 'employ|marital|verif|home|resid|delinq'
  origination_date: 'maturity|birth|report|period|expir|end$|enddate|credit(line|report)'
  days_past_due: 'amount|amt|bal|since|last\d|\d+y(ea)?rs?|times|max|worst|ever'
  months_past_due: 'amount|amt|bal|since|last\d|\d+y(ea)?rs?|times|max|worst|ever|days'
  instalment: 'income|type|code|extend|freq'
  rate: 'type|code'
  term: 'remaining|since|employ|left'
  amount: 'due$|paid|income|value'
  loan_id: 'type|paid$'

# The start of a wide file's monthly columns.
stems:
  days_past_due: '^dpd|days'
  months_past_due: '^mpd|^mia|arrears|delinq'
  status: 'stat'
  balance: '^bal|balance|^upb'
  payment: '^pmt|^pay(ment)?(amt|amount)?$|paid'
  recovery: '^rec(over\w*)?$'

statuses:
  late: 'late|arrear|delinq|pastdue|overdue|grace|dpd'
  default: 'default|charge|writ|^wo$|^co$|loss|foreclos|reposs|nonperf|bankrupt|baddebt'
  sold: 'sold|sale|transfer|assign'
  matured: 'matur|expired'
  prepaid: '(?<!un)paid|prepay|settled|redeem|complete|early'
  active: '^active|current|live|open|perform|running|uptodate|repayment$'
  ignore: 'cancel|declin|reject|withdrawn|void'
