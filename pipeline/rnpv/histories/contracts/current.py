"""Today's terms, where a reset, a holiday, a modification or a top-up has changed them."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.contracts.terms import Terms
from rnpv.histories.contracts.agreement import RATE_TOLERANCE
from rnpv.histories.contracts.stated import number, stated_terms, word
from rnpv.reading.faults import Faults
from rnpv.reading.fields import LATEST, LOAN_TERMS
from rnpv.reading.limits import LONGEST_TERM
from rnpv.reading.notes import Notes

CURRENT = ("current_rate", "current_instalment", "maturity", "current_balloon", "amortises_after")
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
    sound = faults.sound.to_numpy()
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
    # Some files count the term down, which is no change of maturity.
    counts_down = changed("term") & ~remade & (now["term"] < rows["term"]).to_numpy()
    counts_down &= counts_down.mean() > 0.5
    now = now.assign(term=now["term"].mask(counts_down, rows["term"]))
    valid = sound & (now["term"] >= 1) & (now["amount"] > 0)
    terms = stated_terms(now, in_instalments, valid.to_numpy())
    maturity = np.where(changed("term") | remade, made + terms.months, np.nan)
    stated = number(now, "maturity_date")
    maturity = np.where(np.isnan(stated) | (remade & ~changed("maturity_date")), maturity, stated)
    origination = rows["origination_date"].to_numpy()
    faults.add(
        (maturity <= origination) | (maturity > origination + 2 * LONGEST_TERM),
        "loan_id",
        "has a latest maturity that is not after its origination, or is a century after it.",
    )

    rate = np.where(changed("rate"), now["rate"], np.nan)
    rate = np.where(np.isnan(number(now, "current_rate")), rate, number(now, "current_rate"))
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


def with_remaining_months(loans: pd.DataFrame, end: int) -> pd.DataFrame:
    """A count of the months that are left at `end` is another way to give today's maturity."""
    if "remaining_months" not in loans:
        return loans
    left = loans["remaining_months"]
    maturity = (end + left).where(left.between(1, LONGEST_TERM) & (left % 1 == 0))
    # A count is often one out, by whether it takes in the current month.
    moved = (maturity - loans["origination_date"] - loans["term"]).abs() > 1
    return loans.assign(maturity=maturity.where(moved).fillna(loans.get("maturity", np.nan)))
