"""A history as the fits see it: for each hazard, the cells in which its event could happen."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.estimation.cycle import Cycle, choose_cycle
from rnpv.estimation.design import CAUSES, Cause, Design, build_design
from rnpv.estimation.economy import EconomyFit
from rnpv.histories.counts import Counts
from rnpv.histories.delinquency import RollRates
from rnpv.histories.drivers import PastDrivers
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
    """The log of the mean multiplier that the features and the economy give the cell's loans."""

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
    economy: EconomyFit = field(default_factory=EconomyFit)

    def cycle(self, kind: str) -> Cycle:
        """The prior for this book's kind of lending."""
        totals, term = self.counts.finished.sum(), float(self.history.loans["term"].median())
        return choose_cycle(kind, term, totals["defaults"] / totals["at_risk"])

    def loan_months(self, step: int = 1) -> Iterator[tuple[int, Ints, Ints]]:
        """Each age, with the loans at risk at it and their cells; of every `step`th loan."""
        (first, after), entry = self.counts.spans, self.history.loans["entry_age"].to_numpy()
        last, loans = entry + after - first, np.arange(0, len(first), step)
        for age in range(1, int(last.max()) + 1):
            loans = loans[last[loans] >= age]
            if len(on := loans[entry[loans] < age]):
                yield age, on, first[on] + age - entry[on] - 1

    @cached_property
    def _drivers(self) -> PastDrivers:
        return PastDrivers(self.economy.economy, self.history)

    @cached_property
    def _shared_multipliers(self) -> Floats:
        """Those of the economy that all loans share, shape (2, cells)."""
        month = self.counts.cells["month"].to_numpy()
        if not self.economy.economy.series:
            return np.ones((2, len(month)))
        effects = self._drivers.shared_effects(int(month.min()), self.counts.as_of)
        return np.asarray(np.exp(effects)[:, month - month.min()])

    @property
    def _differs_by_loan(self) -> bool:
        return any(driver.by_loan for driver in self.economy.economy.drivers)

    @cached_property
    def _offsets(self) -> Floats:
        """For each hazard and cell, the log of its loans' mean multiplier."""
        counts, scores = self.counts, np.exp(self.scores)
        if self._differs_by_loan:
            sums = np.zeros((2, len(counts.cells)))
            for age, loans, cells in self.loan_months():
                own = scores[:, loans] * np.exp(self._drivers.own_effects(loans, age))
                sums += [np.bincount(cells, each, sums.shape[1]) for each in own]
        else:
            sums = np.array([counts.per_cell(score) for score in scores])
        means = sums / counts.cells["at_risk"].to_numpy() * self._shared_multipliers
        return np.log(np.maximum(means, 1e-9))

    def per_loan(self, cause: Cause, of_cells: Floats) -> Floats:
        """For each loan, the sum over its cells of a hazard, times what the economy did to it."""
        hazard = CAUSES.index(cause)
        of_cells = of_cells * self._shared_multipliers[hazard]
        if not self._differs_by_loan:
            return self.counts.per_loan(of_cells)
        sums = np.zeros(len(self.history.loans))
        for age, loans, cells in self.loan_months():
            sums[loans] += of_cells[cells] * np.exp(self._drivers.own_effects(loans, age)[hazard])
        return sums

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
        cells = self.counts.cells
        month, made = cells["month"].to_numpy(), (cells["month"] - cells["age"]).to_numpy()
        return Sample(
            used=np.ones(len(cells), bool),
            row=self.design.rows(cells),
            month=month - month.min(),
            vintage=(made - self.vintage_starts[0]) // VINTAGE_MONTHS,
            events=self.events(cause),
            trials=self.trials(cause),
            offset=self._offsets[CAUSES.index(cause)],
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
