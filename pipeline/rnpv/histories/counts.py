"""Loans counted by segment, term, age and month, so that fitting never sees a single loan."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.histories.history import SEGMENT_PREFIX, History


@dataclass(frozen=True)
class Counts:
    """A book's experience."""

    groups: pd.DataFrame
    """A row for each combination of segment values and term, under the loans' column names."""
    cells: pd.DataFrame
    """group (a row number of `groups`), age, month, at_risk, defaults and prepayments.
    amount, amount_squared, default_amount and prepayment_amount sum the same loans' amounts lent,
    in units of the book's mean."""
    as_of: int
    last_finished_month: int

    @property
    def finished(self) -> pd.DataFrame:
        """The cells whose defaults have all had time to be confirmed."""
        return self.cells[self.cells["month"] <= self.last_finished_month]

    def where(self, group: int) -> dict[str, str | int]:
        """The group as a model's `where` condition."""
        row = self.groups.iloc[group]
        labels = {c.removeprefix(SEGMENT_PREFIX): str(row[c]) for c in row.index if c != "term"}
        return {**labels, "term": int(row["term"])}

    def name(self, group: int) -> str:
        """The group in words."""
        return group_name(self.groups, group)


def group_name(groups: pd.DataFrame, group: int) -> str:
    """A row of `group_loans`'s table, in words."""
    *labels, term = groups.iloc[group]
    return ", ".join([*map(str, labels), f"{term} months"])


def group_loans(history: History) -> tuple[pd.DataFrame, Ints]:
    """The distinct combinations of segment values and term, and each loan's row among them."""
    keys = [SEGMENT_PREFIX + column for column in history.segment_columns] + ["term"]
    grouped = history.loans.groupby(keys, sort=True, observed=True)
    return grouped.size().index.to_frame(index=False), grouped.ngroup().to_numpy()


def last_age_at_risk(loans: pd.DataFrame, month: int) -> Ints:
    """Each loan's last age on the book, up to `month`. A late loan leaves at its first miss."""
    ages = np.minimum(loans["event"], month) - loans["origination"]
    return np.maximum(np.minimum(ages, loans["term"]), loans["entry_age"]).to_numpy(np.int64)


def count_cells(history: History) -> Counts:
    """Count the loans at risk, defaults and prepayments in every occupied cell."""
    loans = history.loans
    groups, group = group_loans(history)
    entry, last = loans["entry_age"].to_numpy(), last_age_at_risk(loans, history.as_of)
    seen = last > entry
    origination = loans["origination"].to_numpy()
    span = int(origination.max()) + 1
    keys, cohort = np.unique((group * span + origination)[seen], return_inverse=True)
    entry, last, status = entry[seen], last[seen], loans["status"][seen]
    amount = (loans["amount"] / loans["amount"].mean()).to_numpy()[seen]

    # Cohorts lie end to end, each with a slot for ages 0 … its oldest + 1.
    slots = np.zeros(len(keys), np.int64)
    np.maximum.at(slots, cohort, last + 2)
    start, size = np.cumsum(slots) - slots, int(slots.sum())

    def tally(ages: Ints, weights: np.ndarray) -> Floats:
        return np.asarray(np.bincount(start[cohort] + ages, weights, size), float)

    def on_book(weights: Floats) -> Floats:
        return np.cumsum(tally(entry + 1, weights) - tally(last + 1, weights))

    at_risk = on_book(np.ones(len(last))).astype(np.int64)
    occupied = np.flatnonzero(at_risk)
    owner = np.searchsorted(start, occupied, side="right") - 1
    age = occupied - start[owner]
    cells = pd.DataFrame(
        {
            "group": keys[owner] // span,
            "age": age,
            "month": keys[owner] % span + age,
            "at_risk": at_risk[occupied],
            "amount": on_book(amount)[occupied],
            "amount_squared": on_book(amount**2)[occupied],
        }
    )
    for cause, outcome in (("default", "default"), ("prepayment", "prepaid")):
        hit = (status == outcome).to_numpy()
        cells[f"{cause}s"] = tally(last, hit)[occupied].astype(np.int64)
        cells[f"{cause}_amount"] = tally(last, hit * amount)[occupied]
    return Counts(groups, cells, history.as_of, history.last_finished_month)
