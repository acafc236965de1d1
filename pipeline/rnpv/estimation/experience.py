"""A history as the fits see it: for each hazard, the cells in which its event could happen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.estimation.design import CAUSES, Cause, Design, build_design
from rnpv.histories.counts import Counts
from rnpv.histories.delinquency import RollRates
from rnpv.histories.history import History

VINTAGE_MONTHS = 6
_ROLL_ERROR, _ASSUMED_ROLL_ERROR = 0.1, 0.25
_MANY_EVENTS = 10


@dataclass(frozen=True)
class Sample:
    """The cells that one hazard is fitted on."""

    used: Bools
    """Which of all the cells these are."""
    row: Ints
    """In the design."""
    month: Ints
    """Counted from the first month at risk."""
    vintage: Ints
    """Counted from the first."""
    events: Floats
    trials: Floats
    offset: Floats
    """The log of the mean multiplier that the features give the cell's loans."""

    @property
    def crude_level(self) -> float:
        """The log of the overall rate, which centres the prior on the level."""
        return float(np.log((self.events.sum() + 0.5) / (self.trials.sum() + 1)))

    def where(self, kept: Bools) -> "Sample":
        """Some of the cells."""
        used = self.used.copy()
        used[used] = kept
        return Sample(
            used, *(column[kept] for name, column in vars(self).items() if name != "used")
        )


@dataclass(frozen=True)
class Experience:
    """A history's counts, with all that is needed to read them."""

    history: History
    counts: Counts
    roll: RollRates
    scores: Floats
    """What the features add to each loan's two log hazards, shape (2, loans)."""

    @cached_property
    def design(self) -> Design:
        """The effects of age, term and segment."""
        return build_design(self.counts)

    @cached_property
    def months(self) -> pd.DataFrame:
        """The totals of every month up to `as_of`, empty ones included."""
        cells, counts = self.counts.cells, self.counts
        months = pd.RangeIndex(cells["month"].min(), counts.as_of + 1, name="month")
        table = cells.groupby("month")[["at_risk", "defaults", "prepayments", "late"]].sum()
        table = table.reindex(months, fill_value=0).reset_index()
        return table.assign(finished=table["month"] <= counts.last_finished_month)

    @property
    def finished_months(self) -> int:
        """How many of `months` are finished."""
        return int(self.months["finished"].sum())

    @property
    def vintage_starts(self) -> Ints:
        """The first month of each vintage."""
        first, last = self.history.loans["origination"].agg(["min", "max"]) // VINTAGE_MONTHS
        return VINTAGE_MONTHS * np.arange(first, last + 1)

    @cached_property
    def told_by_arrears(self) -> Bools:
        """The unfinished months whose defaults can be estimated from the loans now late.

        A file that marks no loan late, or dates them all alike, tells nothing. Nor does a month
        with no late loan where there should be many: many files leave out the first missed payment.
        """
        months = self.months
        unfinished, late = ~months["finished"].to_numpy(), months["late"].to_numpy()
        recent = months[months["finished"]].tail(12)
        usual = recent["defaults"].sum() / max(recent["at_risk"].sum(), 1) * months["at_risk"]
        dated = np.count_nonzero(late[unfinished]) >= max(min(2, unfinished.sum()), 1)
        return np.asarray(unfinished & dated & ((late > 0) | (usual < _MANY_EVENTS / 2)))

    @property
    def arrears_error(self) -> float:
        """The standard deviation of the log of those estimates, through the roll rates.

        A rewound tape knows better, but is trusted no more than it could have been at the time.
        """
        return _ROLL_ERROR if self.roll.measured else _ASSUMED_ROLL_ERROR

    def trials(self, cause: Cause) -> Floats:
        """For each cell. Prepayment is open to loans that neither fail nor pay their last."""
        cells = self.counts.cells
        closed = 0 if cause == "default" else cells["defaults"] + cells["late"] + cells["maturing"]
        return np.asarray(cells["at_risk"] - closed, float)

    def events(self, cause: Cause) -> Floats:
        """For each cell. In an unfinished month, a late loan counts with its chance of default."""
        cells = self.counts.cells
        if cause == "prepayment":
            return np.asarray(cells["prepayments"], float)
        roll = np.take(self.roll.rates, self.counts.as_of - cells["month"], mode="clip")
        unfinished = cells["month"] > self.counts.last_finished_month
        return np.asarray(cells["defaults"] + cells["late"] * roll * unfinished)

    def finished_events(self, cause: Cause) -> Bools:
        """Whether each loan had the event in a finished month in which it was at risk."""
        loans, (first, after) = self.history.loans, self.counts.spans
        ended = loans["status"] == ("default" if cause == "default" else "prepaid")
        return np.asarray(
            ended & (loans["event"] <= self.counts.last_finished_month) & (after > first)
        )

    def every_cell(self, cause: Cause) -> Sample:
        """Whether or not anything can be learnt from it."""
        cells, score = self.counts.cells, self.scores[CAUSES.index(cause)]
        month, made = cells["month"].to_numpy(), (cells["month"] - cells["age"]).to_numpy()
        multiplier = self.counts.per_cell(np.exp(score)) / cells["at_risk"].to_numpy()
        return Sample(
            used=np.ones(len(cells), bool),
            row=self.design.rows(cells),
            month=month - month.min(),
            vintage=(made - self.vintage_starts[0]) // VINTAGE_MONTHS,
            events=self.events(cause),
            trials=self.trials(cause),
            offset=np.log(np.maximum(multiplier, 1e-9)),
        )

    def finished_sample(self, cause: Cause) -> Sample:
        """The cells of the finished months."""
        cells = self.every_cell(cause)
        return cells.where((cells.trials > 0) & (cells.month < self.finished_months))

    def latest_sample(self, cause: Cause) -> Sample:
        """Those, and the cells of the later months as far as they are known."""
        known = self.months["finished"].to_numpy() | self.told_by_arrears
        if cause == "prepayment":
            known = np.append(np.ones(len(known) - 1, bool), not self.ends_in_mid_month)
        cells = self.every_cell(cause)
        return cells.where((cells.trials > 0) & known[cells.month])

    @property
    def arrears_against_defaults(self) -> float:
        """The default rate that the arrears imply, over that of the last twelve finished months."""
        cells, months = self.every_cell("default"), self.finished_months
        told, recent = (
            self.told_by_arrears[cells.month],
            (months - 12 <= cells.month) & (cells.month < months),
        )
        usual = (
            cells.events[recent].sum()
            / max(cells.trials[recent].sum(), 1)
            * cells.trials[told].sum()
        )
        # Both counts are padded, so that a handful of loans cannot look like a surge.
        return float((cells.events[told].sum() + _MANY_EVENTS) / (usual + _MANY_EVENTS))

    @property
    def ends_in_mid_month(self) -> bool:
        """Whether the last month has so few payoffs that the export must have cut it short."""
        before, last = self.months.iloc[-4:-1], self.months.iloc[-1]
        usual = before["prepayments"].sum() / max(before["at_risk"].sum(), 1) * last["at_risk"]
        return bool(usual >= _MANY_EVENTS and last["prepayments"] < usual / 2)
