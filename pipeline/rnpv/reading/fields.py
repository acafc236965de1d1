"""The standard fields and statuses, onto which every layout is mapped."""

from typing import Literal, get_args

FieldName = Literal[
    "loan_id", "origination_date", "first_payment_date", "amount", "term", "maturity_date",
    "instalment", "rate", "status", "event_date", "last_payment_date", "instalments_received",
    "recovery", "recovery_date", "balance", "cash_received", "month", "months_past_due",
    "days_past_due", "forbearance", "repayment", "balloon", "amortisation_months",
    "interest_only_months", "frequency", "rate_basis", "current_rate", "current_instalment",
    "remaining_months", "currency", "settlement_date", "payment", "payment_date", "payment_type",
    "index", "margin", "next_reset_date", "reset_months", "rate_cap", "rate_floor", "ltv",
]  # fmt: skip
STANDS_FOR = {"days_past_due": "months_past_due"}
"""Fields that a file may give in place of another."""
REPORTED_DAYS = "reported_days"
"""The field for days past due that a file in the standard names gives beside its own arrears."""
FOLLOWS_FROM = {"origination_date": "first_payment_date", "term": "maturity_date"}
"""Fields that a file may leave out, if it has another."""
ALWAYS_REQUIRED = ("origination_date", "amount", "term", "status")

SHAPE_FIELDS = (
    "repayment", "balloon", "amortisation_months", "interest_only_months", "frequency",
    "rate_basis",
)  # fmt: skip
TODAYS_TERMS = ("current_rate", "current_instalment", "maturity_date")
FLOATING_RATES = ("margin", "rate_cap", "rate_floor")
FLOATING_FIELDS = ("index", *FLOATING_RATES, "next_reset_date", "reset_months")
CONTRACT_FIELDS = (
    *SHAPE_FIELDS, *TODAYS_TERMS, *FLOATING_FIELDS, "first_payment_date", "remaining_months",
    "currency", "ltv",
)  # fmt: skip
"""All optional. Typed rows have a column for one only where the file or its mapping does."""
LEDGER_FIELDS = ("payment_date", "payment", "payment_type")
"""Those of a ledger, beside the loan's id."""

DATES = (
    "origination_date", "event_date", "last_payment_date", "recovery_date", "first_payment_date",
    "maturity_date", "settlement_date", "payment_date", "month", "next_reset_date",
)  # fmt: skip
AMOUNTS = (
    "amount", "instalment", "instalments_received", "recovery", "balance", "cash_received",
    "balloon", "current_instalment", "balance_at_default", "payment",
)  # fmt: skip
RATES = ("rate", "current_rate", *FLOATING_RATES)
PERCENTAGES = (*RATES, "ltv")
"""Fields that a file may write as 0.8, 80 or 80%."""
NUMBERS = (*AMOUNTS, *PERCENTAGES, "months_past_due", "remaining_months", "reset_months")
SPANS = ("term", "amortisation_months", "interest_only_months")
WORDS = ("repayment", "frequency", "rate_basis", "currency")
LOAN_TERMS = (
    "origination_date", "amount", "term", "instalment", "rate",
    *(field for field in CONTRACT_FIELDS if field != "remaining_months"),
)  # fmt: skip
"""Fields that seldom change, so that a panel gives a loan's first value and its latest."""
LATEST = "latest:"
"""Before one of those, the value in the last row of a panel's loan whose terms changed."""
OUTCOME_FIELDS = {
    "status": "status",
    "event_date": "date of default or payoff",
    "last_payment_date": "last payment date",
    "instalments_received": "instalments received",
    "recovery": "recovery",
    "recovery_date": "date of recovery",
    "settlement_date": "end of the workout",
    "payment": "payments",
    "payment_date": "payments",
    "payment_type": "payments",
    "balance": "balance",
    "cash_received": "cash received",
    "month": "reporting month",
    "months_past_due": "arrears",
    "days_past_due": "arrears",
    "forbearance": "forbearance",
    "current_rate": "rate today",
    "current_instalment": "instalment today",
    "remaining_months": "remaining term",
}
"""Fields that tell what became of a loan, each in words."""

Status = Literal["active", "late", "default", "prepaid", "matured", "sold"]
STATUSES: tuple[str, ...] = get_args(Status)
IGNORED = "ignore"
"""The status of loans that a mapping leaves out."""
SEGMENT_PREFIX = "segment:"
FEATURE_PREFIX = "feature:"
LABEL_PREFIX = "label:"
UNDERSTOOD = " (as understood)"
"""It ends the name of a label's twin, in which 1.200,50 is 1200.5 and 15/01/2025 is 2025-01-15."""
