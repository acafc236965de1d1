"""Today's terms, where a reset, a holiday, a modification or a top-up has changed them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.contracts.terms import Terms
from rnpv.histories.contracts.agreement import RATE_TOLERANCE
from rnpv.histories.contracts.stated import number, stated_terms, word
from rnpv.histories.outcomes import Outcomes
from rnpv.reading.faults import Faults
from rnpv.reading.fields import LATEST, LOAN_TERMS
from rnpv.reading.limits import LONGEST_TERM
from rnpv.reading.notes import Notes

CURRENT = (
    "current_rate",
    "current_instalment",
    "maturity",
    "current_balloon",
    "amortises_after",
    "rewritten",
)
"""History's columns for them. Each is NaN where nothing changed, and absent if nothing did."""


def current_terms(
    rows: pd.DataFrame, first: Terms, x: Floats, in_instalments: Bools, faults: Faults, notes: Notes
) -> dict[str, Floats]:
    """From the columns for today's terms, or else from what a panel's last row says differently.

    `rows` are as the file has them, and `first` and `x` are their settled contracts.
    """
    fields = ("current_rate", "current_instalment", "maturity_date")
    if not any(name in fields or name.startswith(LATEST) for name in rows):
        return {}
    sound, is_open = faults.sound.to_numpy(), ~rows["status"].isin(["prepaid", "matured", "sold"])
    latest = {f: _latest(rows, f) for f in LOAN_TERMS if LATEST + f in rows}
    now = rows.assign(**latest)

    def changed(field: str) -> Bools:
        if field not in latest or field not in rows:
            return np.zeros(len(rows), bool)
        return np.asarray((now[field] != rows[field]) & now[field].notna())

    made, remade = now["origination_date"].to_numpy(), changed("origination_date")
    if "balance" in rows:
        faults.note(
            changed("amount") & ~remade & rows["balance"].isna(),
            notes.warnings,
            "The amount of {} changed, but not the origination. With no balance to go by, the "
            "first amount was used.",
        )
    for field in filter(lambda field: field in latest, ("frequency", "rate_basis", "currency")):
        cause = "is not what it was in the loan's first row. Give the new contract its own id."
        faults.add(changed(field), LATEST + field, cause)
    # Some files count months down, which is no change of terms.
    for field in filter(lambda field: field in latest, ("term", "interest_only_months")):
        fewer = ~remade & (now[field] < rows[field]).to_numpy()
        if fewer.sum() > np.count_nonzero(rows[field] > 0) / 2:
            now = now.assign(**{field: now[field].mask(fewer, rows[field])})
    valid = sound & (now["term"] >= 1) & (now["amount"] > 0)
    terms = stated_terms(now, in_instalments, valid.to_numpy())
    maturity = np.where(changed("term") | remade, made + terms.months, np.nan)
    stated = number(now, "maturity_date")
    maturity = np.where(np.isnan(stated) | (remade & ~changed("maturity_date")), maturity, stated)
    origination = rows["origination_date"].to_numpy()
    faults.add(
        ((maturity <= origination) | (maturity > origination + 2 * LONGEST_TERM)) & is_open,
        "loan_id",
        "has a latest maturity that is not after its origination, or is a century after it.",
    )

    rate = np.where(changed("rate"), now["rate"], np.nan)
    rate = np.where(np.isnan(number(now, "current_rate")), rate, number(now, "current_rate"))
    # Zero in both is how some systems write that nothing changed.
    rate[(rate == 0) & (number(now, "current_instalment") == 0)] = np.nan
    faults.note(
        (rate == 0) & (x > 0) & is_open,
        notes.warnings,
        "Today's rate of {} is 0, and was valued so. If 0 means no change, leave it blank.",
    )
    new_x = terms.rate_of(np.where(sound, rate, np.nan), word(now, "rate_basis", "nominal"))
    unstated = rows["rate"].isna() & (12 * np.abs(new_x - x) <= RATE_TOLERANCE)
    new_x[np.isclose(rate, rows["rate"], rtol=0, atol=1e-7) | unstated] = np.nan
    rewritten = terms.schedules(np.where(np.isnan(new_x), x, new_x))

    instalment = np.where(changed("instalment"), now["instalment"], np.nan)
    stated = number(now, "current_instalment")
    instalment = np.where(stated > 0, stated, instalment) / np.minimum(terms.period, 1)
    by_schedule = remade & ~(instalment > 0) & ~terms.equal_principal
    instalment = np.where(by_schedule, rewritten.instalment, instalment)
    reshaped = remade | changed("repayment") | changed("interest_only_months")
    amortises_after = made + terms.deferral + np.ceil(terms.interest_only * terms.period - 1e-9)
    whole = terms.interest_only == terms.count
    figures = (
        np.where(np.isnan(new_x), np.nan, rewritten.monthly_rate),
        np.where(instalment > 0, instalment, np.nan),
        np.where(maturity == origination + first.months, np.nan, maturity),
        np.where(reshaped | changed("balloon"), np.maximum(rewritten.balloon, 0), np.nan),
        np.where(
            reshaped, np.where(whole, origination + 2 * LONGEST_TERM, amortises_after), np.nan
        ),
        np.where(remade, made, np.nan),
    )
    pairs = zip(CURRENT, figures, strict=True)
    return {name: values for name, values in pairs if np.isfinite(values[sound]).any()}


def _latest(rows: pd.DataFrame, field: str) -> pd.Series:
    latest = rows[LATEST + field]
    if field not in rows:
        return latest
    if isinstance(latest.dtype, pd.CategoricalDtype):
        return latest.astype(object).fillna(rows[field].astype(object))
    return latest.fillna(rows[field])


def with_remaining_months(outcomes: Outcomes, faults: Faults) -> Outcomes:
    """A count of the months that are left at the end is another way to give today's maturity."""
    rows = outcomes.rows
    if "remaining_months" not in rows:
        return outcomes
    left, stated = rows["remaining_months"], number(rows, "maturity")
    is_open = rows["status"].isin(["active", "late"]) | rows["cured"]
    maturity = (outcomes.end + left).where(
        is_open & left.between(1, LONGEST_TERM) & (left % 1 == 0)
    )
    # A count is often one out, by whether it takes in the current month.
    dated = np.where(np.isnan(stated), number(rows, "maturity_date"), stated)
    faults.add(
        (maturity - dated).abs() > 1,
        "remaining_months",
        "does not lead to the loan's maturity date. Give only the one that is true today.",
    )
    moved = (maturity - rows["origination_date"] - rows["term"]).abs() > 1
    today = np.where(moved & np.isnan(stated), maturity, stated)
    return replace(outcomes, rows=rows.assign(maturity=today))
