"""The words in which files describe a contract."""

import re

import pandas as pd

from rnpv.contracts.terms import PERIODS, RATE_BASES, REPAYMENTS

REVOLVING, WITH_BALLOON = "revolving", "balloon"
CHOICES = {"repayment": REPAYMENTS, "frequency": tuple(PERIODS), "rate_basis": RATE_BASES}
_SPELLINGS = {
    "repayment": {
        "level": "level(pay(ment)?s?)?|annuity|french|(fully)?amorti[sz](ing|ed)|repayment|emi"
        "|equalinstal+ments?|(capital|principal|p)(and)?(interest|i)",
        "equal_principal": "(equal|constant|fixed)(principal|capital)|linear|straightline|serial",
        "interest_only": "interestonly|io|bullet",
        WITH_BALLOON: "balloon|partiallyamorti[sz]ing",
        REVOLVING: "revolv.*|creditcard|overdraft|lineofcredit|creditline|heloc",
    },
    "frequency": {
        "weekly": "w|week(ly)?",
        "fortnightly": "fortnight(ly)?|biweekly|twoweekly",
        "monthly": "m|month(ly)?",
        "quarterly": "q|quarter(ly)?",
        "half-yearly": "halfyear(ly)?|semiannual(ly)?|sixmonthly",
        "yearly": "a|y|year(ly)?|annual(ly)?",
    },
    "rate_basis": {
        "nominal": "nominal|(reducing|declining|diminishing)(balance)?",
        "effective": "effective(annual)?|ear|aer",
        "flat": "flat(rate)?|addon",
        "monthly": "monthly|permonth",
    },
}


def meaning(field: str, word: str) -> str | None:
    """The standard word for one of the file's, if it is known."""
    bare = re.sub(r"[\W_]+", "", word.casefold())
    return next(
        (name for name, form in _SPELLINGS[field].items() if re.fullmatch(form, bare)), None
    )


def unknown_word(field: str) -> str:
    """The end of a sentence that starts with the word."""
    return (
        f"is not a known {field.replace('_', ' ')}. Write one of {', '.join(CHOICES[field])}, or "
        'list it under "words" in a mapping.'
    )


def periods(rows: pd.DataFrame) -> pd.Series:
    """Months from one instalment to the next, by each row's frequency."""
    if "frequency" not in rows:
        return pd.Series(1.0, rows.index)
    return rows["frequency"].astype(object).map(PERIODS).astype(float).fillna(1.0)
