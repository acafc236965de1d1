"""A file's columns as `Terms`, and the loans whose columns contradict each other."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.terms import Terms
from rnpv.reading.faults import Faults
from rnpv.reading.fields import LATEST, RATES
from rnpv.reading.limits import HIGHEST_RATE, LARGEST_AMOUNT, LONGEST_TERM, LOWEST_RATE
from rnpv.reading.notes import Notes
from rnpv.reading.spellings.words import WITH_BALLOON, periods

_LONGEST_LIFE = LONGEST_TERM + 120  # months, with extensions


def number(rows: pd.DataFrame, field: str, absent: float = np.nan) -> Floats:
    """An optional column, with `absent` where it is blank or not there."""
    if field not in rows:
        return np.full(len(rows), absent)
    return np.asarray(rows[field].astype(float).fillna(absent), float)


def word(rows: pd.DataFrame, field: str, usual: str) -> Any:
    """Likewise for words. Without the column it is one word, which compares as an array would."""
    return rows[field].astype(object).fillna(usual).to_numpy() if field in rows else np.str_(usual)


def without_placeholders(rows: pd.DataFrame, faults: Faults, notes: Notes) -> pd.DataFrame:
    """Beside a term, a maturity that is no date or is impossibly far off says nothing."""
    if "balloon" in rows:
        faults.note(
            (rows["balloon"] > 0) & (rows["balloon"] <= np.minimum(100, rows["amount"] / 100)),
            notes.warnings,
            "The balloon of {} is tiny, and was read as money. A share or a flag will not do.",
        )
    if "maturity_date" not in rows:
        return rows
    far = rows["maturity_date"] - rows["origination_date"] > _LONGEST_LIFE
    void = (far | (number(rows, "unread:maturity_date", 0) > 0)) & ~(
        number(rows, "term_by_dates", 0) > 0
    )
    faults.note(
        void, notes.warnings, "The maturity date of {} is not a real one: the term was used."
    )
    return rows.assign(maturity_date=rows["maturity_date"].mask(void))


def check_figures(rows: pd.DataFrame, faults: Faults) -> None:
    """Reject those that no loan could have, whatever its other terms."""
    amount, term = rows["amount"], rows["term"]
    faults.add(~(amount > 0), "amount", "is not an amount above zero.")
    faults.add(amount > LARGEST_AMOUNT, "amount", "is too large to be a loan.")
    by_dates = number(rows, "term_by_dates", 0) > 0
    faults.add(
        by_dates & (term == 0) & (periods(rows) <= 1),
        "maturity_date",
        "makes the loan due within the month in which it was made, and the clock is monthly. Move "
        "it to the next month, or leave the loan out.",
    )
    _check_term(term * np.minimum(periods(rows), 1), faults)
    for field in (name for name in rows if name.removeprefix(LATEST) in RATES):
        faults.add(
            (rows[field] < LOWEST_RATE) | (rows[field] > HIGHEST_RATE),
            field,
            f"is not a rate of {LOWEST_RATE:.0%} to {HIGHEST_RATE:.0%} a year.",
        )
    if "maturity_date" in rows:
        life = rows["maturity_date"] - rows["origination_date"]
        faults.add(
            (life < 1) & ~rows["status"].isin(["prepaid", "matured", "sold"]),
            "maturity_date",
            "is not after the month of origination.",
        )
    for field in (name for name in ("balloon", "current_instalment") if name in rows):
        faults.add(rows[field] < 0, field, "is an amount below zero.")


def _check_term(months: Any, faults: Faults) -> None:
    bad = (months <= 0) | (months > LONGEST_TERM)
    faults.add(bad, "term", f"is not a term of 1 to {LONGEST_TERM} months.")


def stated_terms(rows: pd.DataFrame, in_instalments: Bools, sound: Bools) -> Terms:
    """The contracts as written. A row that is not sound gets a harmless one."""
    period, term = periods(rows).to_numpy(), np.where(sound, rows["term"], 1)
    count = np.maximum(np.where(in_instalments, term, np.rint(term / period)), 1)
    wait = number(rows, "first_payment_date") - rows["origination_date"].to_numpy()
    deferral = np.nan_to_num(wait - np.ceil(period))
    # Where dates give the term, the first period takes up what is left over.
    deferral += (term - count * period) * (number(rows, "term_by_dates", 0) > 0) * (period > 1)
    repayment, basis = word(rows, "repayment", "level"), word(rows, "rate_basis", "nominal")
    interest_only = np.rint(number(rows, "interest_only_months", 0) / period)
    whole = (repayment == "interest_only") & (interest_only == 0)
    return Terms(
        amount=np.where(sound, rows["amount"], 1.0),
        count=_counted(count),
        period=period,
        deferral=_counted(np.clip(deferral, 1 - np.ceil(period), LONGEST_TERM) * sound),
        interest_only=_counted(np.where(whole, count, np.minimum(interest_only, count))),
        equal_principal=sound & (repayment == "equal_principal") & (basis != "flat"),
        balloon=np.where(sound, number(rows, "balloon", 0), 0.0),
        amortisation=_counted(np.rint(number(rows, "amortisation_months", 0) / period) * sound),
    )


def _counted(figures: Floats) -> Ints:
    return figures.astype(np.int64)


def without_contradictions(
    rows: pd.DataFrame, terms: Terms, in_instalments: Bools, faults: Faults
) -> Terms:
    """Reject the loans whose terms cannot all be true, and leave each other with one meaning."""
    by_dates, months = number(rows, "term_by_dates", 0) > 0, terms.count * terms.period
    amortising = terms.count - terms.interest_only
    _check_term(months, faults)
    faults.add(
        ~in_instalments & ~by_dates & (terms.period > 1) & (months != rows["term"]),
        "term",
        "is not a whole number of periods at the loan's frequency.",
    )
    faults.add(
        ~by_dates & (number(rows, "interest_only_months", 0) > months + 0.5),
        "interest_only_months",
        "is longer than the term, within which those months lie.",
    )
    faults.add(terms.balloon > terms.amount, "balloon", "is more than the amount lent.")
    faults.add(
        (amortising == 0) & (terms.balloon > 0) & (terms.balloon < 0.999 * terms.amount),
        "balloon",
        "is less than the amount lent, all of which an interest-only loan leaves to the end.",
    )
    faults.add(
        ~by_dates & (terms.amortisation > 0) & (terms.amortisation < amortising),
        "amortisation_months",
        "would repay the loan before its term.",
    )
    faults.add(
        (word(rows, "repayment", "level") == WITH_BALLOON)
        & (terms.balloon == 0)
        & (terms.amortisation <= amortising),
        "repayment",
        'needs the balloon\'s size. Give "balloon" or "amortisation_months".',
    )
    stated = (terms.balloon > 0) | (amortising == 0) | (terms.amortisation <= amortising)
    return replace(
        terms,
        balloon=terms.balloon * (amortising > 0),
        amortisation=np.where(stated, 0, terms.amortisation),
    )


def check_balloons(rows: pd.DataFrame, terms: Terms, x: Floats, faults: Faults) -> None:
    """Where both a balloon and the months of amortisation are given, they must agree."""
    over = _counted(np.rint(number(rows, "amortisation_months", 0) / terms.period))
    both = (terms.balloon > 0) & (over > 0) & faults.sound.to_numpy()
    other = replace(terms, balloon=0 * terms.balloon, amortisation=over)[both]
    differs = np.zeros(len(rows), bool)
    gap = other.schedules(x[both]).balloon - terms.balloon[both]
    differs[both] = np.abs(gap) > 0.02 * other.amount
    faults.add(differs, "balloon", "is not what the months of amortisation would leave. Give one.")
