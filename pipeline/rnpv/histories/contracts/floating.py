"""The terms of floating loans."""

import numpy as np
import pandas as pd

from rnpv.contracts.floating import Resets
from rnpv.histories.contracts.stated import number
from rnpv.reading.faults import Faults
from rnpv.reading.fields import LATEST

FLOATING = ("margin", "rate_floor", "rate_cap", "next_reset", "reset_months")
"""History's columns for them. `margin` is NaN for a fixed loan."""
_FIXED = (
    r"(?i)(fix|fest|fiss|not? index).*|(.* )?fij[oa]|fxd|flat|frm|f"
    r"|none|no?|n/?a|not applicable|false|nan|null|-|0"
)
_WIDEST_MARGIN, _MOST_INDEXES = 0.15, 2


def floating_terms(rows: pd.DataFrame, faults: Faults) -> dict[str, pd.Series]:
    """Of the loans that name an index, each as a panel last gave it."""
    if "index" not in rows:
        return {}

    def latest(field: str) -> pd.Series:
        first = rows.get(field, pd.Series(np.nan, rows.index))
        return (
            first.mask(rows[LATEST + field].notna(), rows[LATEST + field])
            if LATEST + field in rows
            else first
        )

    index = latest("index").astype("string")
    if index.nunique() > _MOST_INDEXES and index.dropna().str.fullmatch(r"\d+").all():
        return {}  # row numbers
    floats = (index.notna() & ~index.str.fullmatch(_FIXED)).fillna(False).astype(bool)
    margin, floor, cap, every = (
        latest(f) for f in ("margin", "rate_floor", "rate_cap", "reset_months")
    )
    cap = cap.mask(cap == 0)  # as many systems write none
    is_over = rows["status"].isin(["prepaid", "matured", "sold"])
    faults.add(
        floats & margin.isna() & ~is_over,
        "index",
        'makes this a floating loan, which needs a "margin".',
    )
    rate = latest("current_rate").fillna(rows["rate"])
    faults.add(
        floats & (margin.abs() > _WIDEST_MARGIN + rate.fillna(1)),
        "margin",
        "is not a margin in the unit of the rate.",
    )
    faults.add(floats & (cap < floor), "rate_cap", "is under the loan's floor.")
    faults.add(
        floats & every.notna() & ~(every.between(1, 600) & (every % 1 == 0)),
        "reset_months",
        "is not a number of months.",
    )
    faults.add(
        floats & (cap < rate - 1e-6),
        "rate_cap",
        "is under the loan's rate. Give the cap on the whole rate, not on a change in it.",
    )
    terms = (margin, floor, cap, latest("next_reset_date"), every)
    return {
        name: values.astype(float).where(floats)
        for name, values in zip(FLOATING, terms, strict=True)
    }


def resets_of(loans: pd.DataFrame, as_of: int) -> Resets:
    """Without dates, a loan is reset now and every month. A date that is past rolls on."""
    every = np.nan_to_num(number(loans, "reset_months"), nan=1).astype(np.int64)
    wait = np.nan_to_num(number(loans, "next_reset") - as_of).astype(np.int64)
    return Resets(
        margin=number(loans, "margin"),
        floor=np.nan_to_num(number(loans, "rate_floor"), nan=-np.inf),
        cap=np.nan_to_num(number(loans, "rate_cap"), nan=np.inf),
        wait=np.where(wait < 0, wait % every, wait),
        every=every,
    )
