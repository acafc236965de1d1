"""The standard fields and statuses, onto which every layout is mapped."""

from typing import Literal, get_args

FieldName = Literal[
    "loan_id", "origination_date", "first_payment_date", "amount", "term", "maturity_date",
    "instalment", "rate", "status", "event_date", "last_payment_date", "instalments_received",
    "recovery", "recovery_date", "balance", "cash_received", "month", "months_past_due",
    "days_past_due", "forbearance",
]  # fmt: skip
STANDS_FOR = {
    "first_payment_date": "origination_date",
    "maturity_date": "term",
    "days_past_due": "months_past_due",
}
"""Fields that a file may give in place of another."""
ALWAYS_REQUIRED = ("origination_date", "amount", "term", "status")

DATES = ("origination_date", "event_date", "last_payment_date", "recovery_date")
AMOUNTS = ("amount", "instalment", "instalments_received", "recovery", "balance", "cash_received")
NUMBERS = (*AMOUNTS, "rate", "months_past_due")
LOAN_TERMS = ("origination_date", "amount", "term", "instalment", "rate")
"""Fields that are fixed at origination, so that a panel gives one value for each loan."""
OUTCOME_FIELDS = {
    "status": "status",
    "event_date": "date of default or payoff",
    "last_payment_date": "last payment date",
    "instalments_received": "instalments received",
    "recovery": "recovery",
    "recovery_date": "date of recovery",
    "balance": "balance",
    "cash_received": "cash received",
    "month": "reporting month",
    "months_past_due": "arrears",
    "days_past_due": "arrears",
    "forbearance": "forbearance",
}
"""Fields that tell what became of a loan, each in words."""

Status = Literal["active", "late", "default", "prepaid", "matured", "sold"]
STATUSES: tuple[str, ...] = get_args(Status)
SEGMENT_PREFIX = "segment:"
FEATURE_PREFIX = "feature:"
