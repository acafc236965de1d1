"""Loans counted by segment, term, age and month, so that the main fits never see a single loan."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.histories.history import SEGMENT_PREFIX, History

NEAR_TERMS = 0.15
"""Terms whose logs differ by no more than this share a segment: 36 takes in 31 to 41."""
MOST_TERM_BANDS = 8


@dataclass(frozen=True)
class Counts:
    """A book's experience."""

    groups: pd.DataFrame
    """A row for each combination of segment values and band of terms, under the loans' column
    names. `term` is the longest in the band, beside its `shortest` and `commonest`."""
    cells: pd.DataFrame
    """group (a row number of `groups`), age, month, at_risk, defaults, prepayments, `late` (loans
    whose present arrears began in the month) and `maturing` (paying their last instalment)."""
    as_of: int
    last_finished_month: int
    group: Ints
    """Each loan's."""
    spans: Ints
    """Each loan's first cell and the one after its last, shape (2, loans)."""

    @property
    def finished(self) -> pd.DataFrame:
        """The cells whose defaults have all had time to be confirmed."""
        return self.cells[self.cells["month"] <= self.last_finished_month]

    def per_cell(self, of_loans: Floats) -> Floats:
        """For each cell, the sum of a figure over the loans at risk in it."""
        return _on_book(self.spans, of_loans, len(self.cells))

    def per_loan(self, of_cells: Floats) -> Floats:
        """For each loan, the sum of a figure over the cells in which it was at risk."""
        running = np.append(0.0, np.cumsum(of_cells))
        return np.maximum(running[self.spans[1]] - running[self.spans[0]], 0.0)

    def where(self, group: int) -> dict[str, str | int | list[int]]:
        """The group as a model's `where` condition."""
        *labels, shortest, _, longest = self.groups.iloc[group].items()
        terms = list(range(shortest[1], longest[1] + 1))
        values = {name.removeprefix(SEGMENT_PREFIX): str(value) for name, value in labels}
        return {**values, "term": terms if len(terms) > 1 else terms[0]}

    def name(self, group: int) -> str:
        """The group in words."""
        *labels, shortest, _, longest = self.groups.iloc[group]
        return group_name(labels, longest if shortest == longest else f"{shortest} to {longest}")


def group_name(labels: list[object], term: object) -> str:
    """Segment values and a term, in words."""
    return ", ".join([*map(str, labels), f"{term} months"])


def group_loans(history: History) -> tuple[pd.DataFrame, Ints]:
    """The distinct combinations of segment values and term, and each loan's row among them."""
    keys = [SEGMENT_PREFIX + column for column in history.segment_columns] + ["term"]
    return _distinct(history.loans, keys)


def _distinct(table: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, Ints]:
    grouped = table.groupby(keys, sort=True, observed=True)
    return grouped.size().index.to_frame(index=False), grouped.ngroup().to_numpy()


def term_bands(terms: pd.Series) -> pd.DataFrame:
    """The `shortest`, the `commonest` and the longest `term` of each term's band, by term.

    The commonest term takes in those near it, then the commonest of the rest, and so on.
    """
    common, reach = terms.value_counts().sort_index().sort_values(ascending=False, kind="stable"), 1
    logs = np.log(common.index.to_numpy(float))
    while True:
        anchor = np.full(len(logs), -1)
        for place, log in enumerate(logs):
            if anchor[place] < 0:
                anchor[(anchor < 0) & (np.abs(logs - log) <= reach * NEAR_TERMS)] = place
        if len(set(anchor)) <= MOST_TERM_BANDS:
            bands = common.index.to_series().groupby(anchor)
            ends = {"shortest": "min", "commonest": "first", "term": "max"}
            return pd.DataFrame({name: bands.transform(how) for name, how in ends.items()})
        reach += 1


def last_age_at_risk(loans: pd.DataFrame, month: int) -> Ints:
    """Each loan's last age on the book, up to `month`. A late loan leaves at its first miss."""
    ages = np.minimum(loans["event"], month) - loans["origination"]
    return np.maximum(np.minimum(ages, loans["term"]), loans["entry_age"]).to_numpy(np.int64)


def count_cells(history: History) -> Counts:
    """Count the loans at risk, and what became of them, in every occupied cell."""
    loans = history.loans
    exact, row = group_loans(history)
    bands = term_bands(loans["term"]).loc[exact["term"]].reset_index(drop=True)
    banded = pd.concat([exact.drop(columns="term"), bands], axis=1)
    groups, group = _distinct(banded, list(banded))
    group, origination = group[row], loans["origination"].to_numpy()
    entry, last = loans["entry_age"].to_numpy(), last_age_at_risk(loans, history.as_of)
    span = int(origination.max()) + 1
    keys, cohort = np.unique(group * span + origination, return_inverse=True)

    # Cohorts lie end to end, each with a slot for ages 0 … its oldest + 1.
    slots = np.zeros(len(keys), np.int64)
    np.maximum.at(slots, cohort, last + 2)
    start = np.cumsum(slots) - slots
    in_slots = start[cohort] + np.array([entry + 1, last + 1])
    at_risk = _on_book(in_slots, np.ones(len(loans)), int(slots.sum())).astype(np.int64)
    occupied = np.flatnonzero(at_risk)
    spans, owner = (
        np.searchsorted(occupied, in_slots),
        np.searchsorted(start, occupied, "right") - 1,
    )
    age, status = occupied - start[owner], loans["status"].to_numpy()
    endings = {
        "defaults": status == "default",
        "prepayments": status == "prepaid",
        "late": status == "late",
        "maturing": (last == loans["term"].to_numpy())
        & ~np.isin(status, ["default", "late", "prepaid"]),
    }
    cells = pd.DataFrame(
        {
            "group": keys[owner] // span,
            "age": age,
            "month": keys[owner] % span + age,
            "at_risk": at_risk[occupied],
        }
        | {
            name: np.bincount(spans[1][ended & (last > entry)] - 1, minlength=len(occupied))
            for name, ended in endings.items()
        }
    )
    return Counts(groups, cells, history.as_of, history.last_finished_month, group, spans)


def _on_book(spans: Ints, weights: Floats, size: int) -> Floats:
    entering, leaving = (np.bincount(ends, weights, size + 1) for ends in spans)
    return np.asarray(np.cumsum(entering - leaving)[:-1], float)
