"""Each month's events beside those that the book's size, age and mix would lead one to expect."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.estimation.design import Cause, Design, sample_for, trials_for
from rnpv.estimation.mixed import Effect, Factor, fit_mixed, probability
from rnpv.histories.counts import Counts

MIN_MONTHS = 12
MIN_DEFAULTS = 10
FLOOR = 1e-9


def require_history(counts: Counts) -> None:
    """Refuse a history from which any fit would be a guess."""
    cells = counts.finished
    months, defaults = cells["month"].nunique(), int(cells["defaults"].sum())
    if months < MIN_MONTHS or defaults < MIN_DEFAULTS:
        raise InputError(
            f"The history is too short to fit: it has {months} finished months and {defaults} "
            f"defaults in them, and a fit needs {MIN_MONTHS} months and {MIN_DEFAULTS} defaults. "
            f"Months after {format_month(counts.last_finished_month)} are unfinished, because "
            "their defaults are not yet confirmed. Add history, or write a model.json by hand."
        )


def monthly_totals(counts: Counts) -> pd.DataFrame:
    """A row for every month up to `as_of`, empty ones included."""
    months = pd.RangeIndex(counts.cells["month"].min(), counts.as_of + 1, name="month")
    table = counts.cells.groupby("month")[["at_risk", "defaults", "prepayments"]].sum()
    table = table.reindex(months, fill_value=0).reset_index()
    return table.assign(finished=table["month"] <= counts.last_finished_month)


class Baseline:
    """Expected counts of one kind of event.

    They are fitted with month effects and predicted without them. Otherwise a crisis would pass
    into the age curve, as the ages at which it happened to find the book.
    """

    def __init__(self, cause: Cause, counts: Counts, design: Design) -> None:
        cells = counts.cells
        self._design, self._sample = design, sample_for(cause, counts, design)
        self._rows = design.rows(cells)
        self._position = (cells["month"] - cells["month"].min()).to_numpy()
        self._exposed = trials_for(cause, cells, design)
        self._months = counts.as_of - int(cells["month"].min()) + 1
        self._finished = counts.last_finished_month - int(cells["month"].min()) + 1

    def free(self) -> Floats:
        """With every month at a level of its own."""
        return self._expected([Effect("month", np.eye(self._finished), 0.5, learn=False)])

    def given(self, p_bad: Floats) -> Floats:
        """With the finished months scattered around the levels of their states."""
        state = Effect("state", p_bad[:, None], 1.0, learn=False)
        return self._expected([state, Effect("month", np.eye(self._finished), 0.05)])

    def _expected(self, calendar: list[Effect]) -> Floats:
        sample, level = self._sample, self._sample.crude_level
        factors = [sample.factor(self._design), Factor(sample.month, calendar)]
        fit = fit_mixed(factors, sample.events, sample.trials, level)
        hazard = probability(level + fit.values(self._design.effects))
        expected = np.bincount(self._position, self._exposed * hazard[self._rows], self._months)
        # Scaled so that 1 is the book's average month, and floored for the empty ones.
        scale = sample.events.sum() / (expected[: self._finished].sum() + FLOOR)
        return np.maximum(expected * scale, FLOOR)


def origination_spread(counts: Counts) -> float:
    """The standard deviation of origination months. Near 0, age and calendar time are one."""
    cells = counts.finished
    variance = np.cov(cells["month"] - cells["age"], aweights=cells["at_risk"], ddof=0)
    return float(np.sqrt(variance))
