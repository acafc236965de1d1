"""A synthetic tape as a lender's system might export it, which no built-in layout reads."""

import pandas as pd

_HEADINGS = {
    "loan_id": "Account No",
    "origination_date": "Drawdown Date",
    "amount": "Principal Advanced",
    "term": "Tenor",
    "rate": "Interest Rate %",
    "instalment": "Monthly Payment",
    "status": "Account Status",
    "event_date": "Status Date",
    "recovery": "Recovered",
    "segment": "Risk Band",
}
_STATUSES = {
    "active": "Up to date",
    "late": "In arrears",
    "default": "With agents",
    "prepaid": "Settled early",
    "matured": "Matured",
}


def in_own_words(tape: pd.DataFrame) -> pd.DataFrame:
    """With other headings and statuses, rates in percent, and dates by the day."""
    dates = {
        name: pd.to_datetime(tape[name].astype(object), format="%Y-%m").dt.strftime("28/%m/%Y")
        for name in ("origination_date", "event_date")
    }
    rate, status = (100 * tape["rate"]).round(4), tape["status"].astype(object).map(_STATUSES)
    return tape.assign(**dates, rate=rate, status=status).rename(columns=_HEADINGS)
