"""A history as the fits see it: for each hazard, the cells in which its event could happen.

A cell holds the loans of one group at one age in one month.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.estimation.cloglog import Effect, PilotFit, fit_pilot
from rnpv.histories.counts import Counts
from rnpv.histories.delinquency import RollRates
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.model.economy import Economy

Cause = Literal["default", "prepayment"]
STATUS_AFTER: dict[Cause, str] = {"default": "default", "prepayment": "prepaid"}
"""The status in which each event leaves a loan."""
CAUSES = tuple(STATUS_AFTER)

VINTAGE_MONTHS = 6
MIN_AT_RISK = 30
_MANY_EVENTS = 10


@dataclass(frozen=True)
class Group:
    """One combination of segment values and term."""

    name: str
    where: dict[str, str | int | list[int]]
    loan_months: int
    defaults: int
    prepayments: int
    observed_age: int
    """The hazards are extrapolated past this age: few loans of the term were seen older."""

    @property
    def term(self) -> int:
        """The longest of the group's terms."""
        return int(np.max(self.where["term"]))

    @property
    def shortest_term(self) -> int:
        """The shortest of them."""
        return int(np.min(self.where["term"]))


@dataclass(frozen=True)
class AgeRows:
    """A row for every group and every age from 1 to its term."""

    group: Ints
    age: Ints
    term: Ints
    first: Ints
    """The first row of each group."""


@dataclass(frozen=True)
class RiskSet:
    """The cells that one hazard is fitted on. Shapes are (cells,)."""

    cell: Ints
    """Its place among all the cells."""
    row: Ints
    """Its place among the `AgeRows`."""
    month: Ints
    """Counted from the first month at risk."""
    vintage: Ints
    """Counted from the first."""
    events: Floats
    trials: Floats
    offset: Floats
    """The log of the mean multiplier that the features and the economy give the cell's loans."""
    bins: dict[str, Ints] = field(default_factory=dict)
    """Where cells are split by drivers that differ by loan, each one's bin, by kind of driver."""

    def __getitem__(self, chosen: Bools | Ints) -> "RiskSet":
        columns = {name: column[chosen] for name, column in vars(self).items() if name != "bins"}
        return RiskSet(**columns, bins={kind: bins[chosen] for kind, bins in self.bins.items()})

    @property
    def emptied(self) -> "RiskSet":
        """With no cells, so that a fit gives back its priors."""
        return self[np.zeros(len(self.cell), bool)]

    @property
    def index(self) -> dict[str, Ints]:
        """All that an effect may be `by`."""
        return {"row": self.row, "month": self.month, "vintage": self.vintage, **self.bins}

    @property
    def crude_level(self) -> float:
        """The log of the overall rate, which centres the prior on the level."""
        return float(np.log((self.events.sum() + 0.5) / (self.trials.sum() + 1)))

    def fit(self, terms: Sequence[Effect], near: PilotFit | None = None) -> PilotFit:
        """The pilot fit of these terms, as departures from the crude level and the offset."""
        offset = self.crude_level + self.offset
        return fit_pilot(terms, self.index, self.events, self.trials, offset, near)


@dataclass(frozen=True)
class Experience:
    """A history's counts, with the effects that earlier fits have found and later ones hold."""

    history: History
    counts: Counts
    roll: RollRates
    scores: Floats
    """What the features add to each loan's two log hazards, shape (2, loans)."""
    economy: Economy = field(default_factory=Economy)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """Each with its totals over the finished months."""
        cells = self.counts.finished
        terms = self.counts.groups["term"]
        totals = cells.groupby("group")[["at_risk", "defaults", "prepayments"]].sum()
        totals = totals.reindex(terms.index, fill_value=0).to_numpy().tolist()
        seen = cells.groupby([cells["group"].map(terms), "age"])["at_risk"].sum()
        oldest = dict(seen.index[seen >= MIN_AT_RISK].tolist())
        return tuple(
            Group(
                self.names[g],
                self.counts.where(g),
                months,
                failed,
                prepaid,
                oldest.get(terms[g], 0),
            )
            for g, (months, failed, prepaid) in enumerate(totals)
        )

    @cached_property
    def names(self) -> list[str]:
        """Of the groups."""
        return [self.counts.name(group) for group in self.counts.groups.index]

    @cached_property
    def rows(self) -> AgeRows:
        """The points at which the hazards' curves are fitted."""
        terms = self.counts.groups["term"].to_numpy(np.int64)
        first = np.cumsum(terms) - terms
        group = np.repeat(np.arange(len(terms)), terms)
        return AgeRows(group, np.arange(len(group)) - first[group] + 1, terms[group], first)

    @cached_property
    def months(self) -> pd.DataFrame:
        """The totals of every month up to `as_of`, empty ones included."""
        cells = self.counts.cells
        months = pd.RangeIndex(cells["month"].min(), self.counts.as_of + 1, name="month")
        table = cells.groupby("month")[["at_risk", "defaults", "prepayments", "late"]].sum()
        table = table.reindex(months, fill_value=0).reset_index()
        return table.assign(finished=table["month"] <= self.counts.last_finished_month)

    @property
    def finished_months(self) -> int:
        """How many of `months` are finished."""
        return int(self.months["finished"].sum())

    @property
    def vintage_starts(self) -> Ints:
        """The first month of each vintage."""
        first, last = self.history.loans["origination"].agg(["min", "max"]) // VINTAGE_MONTHS
        return VINTAGE_MONTHS * np.arange(first, last + 1)

    def vintage_of(self, origination: pd.Series) -> Ints:
        """The vintage of loans made in these months, counted from the first."""
        return np.asarray((origination - self.vintage_starts[0]) // VINTAGE_MONTHS)

    @cached_property
    def nowcast_months(self) -> Bools:
        """The unfinished months whose defaults can be estimated from the loans now late.

        A file that marks no loan late, or dates them all alike, tells nothing. Nor does a month
        with no late loan where there should be many: many files leave out the first missed payment.
        """
        unfinished = ~self.months["finished"].to_numpy()
        any_late = self.months["late"].to_numpy() > 0
        recent = self.months[~unfinished].tail(12)
        usual = recent["defaults"].sum() / max(recent["at_risk"].sum(), 1) * self.months["at_risk"]
        dated = any_late[unfinished].sum() >= np.clip(unfinished.sum(), 1, 2)
        return np.asarray(unfinished & dated & (any_late | (usual < _MANY_EVENTS / 2)))

    @property
    def nowcast_error(self) -> float:
        """The standard deviation of the log of those estimates, through the roll rates.

        A rewound tape knows better, but is trusted no more than it could have been at the time.
        """
        return 0.1 if self.roll.measured else 0.25

    @property
    def nowcast_ratio(self) -> float:
        """The default rate that the arrears imply, over that of the last twelve finished months."""
        cells = self.every_cell("default")
        now = cells[self.nowcast_months[cells.month]]
        before_end = self.finished_months - cells.month
        recent = cells[(before_end > 0) & (before_end <= 12)]
        usual = recent.events.sum() / max(recent.trials.sum(), 1) * now.trials.sum()
        # Both counts are padded, so that a handful of loans cannot look like a surge.
        return float((now.events.sum() + _MANY_EVENTS) / (usual + _MANY_EVENTS))

    @property
    def ends_in_mid_month(self) -> bool:
        """Whether the last month has so few payoffs that the export must have cut it short."""
        before = self.months.iloc[-4:-1]
        last = self.months.iloc[-1]
        usual = before["prepayments"].sum() / max(before["at_risk"].sum(), 1) * last["at_risk"]
        return bool(usual >= _MANY_EVENTS and last["prepayments"] < usual / 2)

    def every_cell(self, cause: Cause) -> RiskSet:
        """Whether or not anything can be learnt from it.

        In an unfinished month, a late loan counts with its chance of default. Prepayment is open to
        the loans that neither fail nor pay their last instalment.
        """
        cells = self.counts.cells
        if cause == "default":
            roll = np.take(self.roll.rates, self.counts.as_of - cells["month"], mode="clip")
            unfinished = cells["month"] > self.counts.last_finished_month
            events = cells["defaults"] + cells["late"] * roll * unfinished
            trials = cells["at_risk"]
        else:
            events = cells["prepayments"]
            trials = cells["at_risk"] - cells["defaults"] - cells["late"] - cells["maturing"]
        return RiskSet(
            cell=np.arange(len(cells)),
            row=self.rows.first[cells["group"]] + cells["age"].to_numpy() - 1,
            month=np.asarray(cells["month"] - cells["month"].min()),
            vintage=self.vintage_of(cells["month"] - cells["age"]),
            events=np.asarray(events, float),
            trials=np.asarray(trials, float),
            offset=self._offsets[CAUSES.index(cause)],
        )

    def finished_cells(self, cause: Cause) -> RiskSet:
        """Those of the finished months."""
        cells = self.every_cell(cause)
        return cells[(cells.trials > 0) & (cells.month < self.finished_months)]

    def latest_cells(self, cause: Cause) -> RiskSet:
        """Those, and the cells of the later months as far as they are known."""
        known = self.months["finished"].to_numpy() | self.nowcast_months
        if cause == "prepayment":
            known = np.append(np.ones(len(known) - 1, bool), not self.ends_in_mid_month)
        cells = self.every_cell(cause)
        return cells[(cells.trials > 0) & known[cells.month]]

    def finished_events(self, cause: Cause) -> Bools:
        """Whether each loan had the event in a finished month in which it was at risk."""
        loans = self.history.loans
        first, after = self.counts.spans
        ended = loans["status"] == STATUS_AFTER[cause]
        finished = loans["event"] <= self.counts.last_finished_month
        return np.asarray(ended & finished & (after > first))

    def loan_months(self, step: int = 1) -> Iterator[tuple[int, Ints, Ints]]:
        """Each age, with the loans at risk at it and their cells; of every `step`th loan."""
        first, after = self.counts.spans
        entry = self.history.loans["entry_age"].to_numpy()
        last = entry + after - first
        loans = np.arange(0, len(first), step)
        for age in range(1, int(last.max()) + 1):
            loans = loans[last[loans] >= age]
            at_risk = loans[entry[loans] < age]
            if len(at_risk):
                yield age, at_risk, first[at_risk] + age - entry[at_risk] - 1

    def per_loan(self, cause: Cause, cells: RiskSet, hazards: Floats) -> Floats:
        """For each loan, the sum of these cells' hazards, times what the economy did to them."""
        which = CAUSES.index(cause)
        of_cells = np.bincount(cells.cell, hazards, len(self.counts.cells))
        of_cells = of_cells * self._shared_multipliers[which]
        if not self._differs_by_loan:
            return self.counts.per_loan(of_cells)
        sums = np.zeros(len(self.history.loans))
        for age, loans, places in self.loan_months():
            sums[loans] += of_cells[places] * np.exp(self._drivers.own_effects(loans, age)[which])
        return sums

    @cached_property
    def _drivers(self) -> PastDrivers:
        return PastDrivers(self.economy, self.history)

    @property
    def _differs_by_loan(self) -> bool:
        return any(driver.by_loan for driver in self.economy.drivers)

    @cached_property
    def _shared_multipliers(self) -> Floats:
        """Those of the economy that all loans share, shape (2, cells)."""
        month = self.counts.cells["month"].to_numpy()
        effects = self._drivers.shared_effects(int(month.min()), self.counts.as_of)
        return np.asarray(np.exp(effects)[:, month - month.min()])

    @cached_property
    def _offsets(self) -> Floats:
        """For each hazard and cell, the log of its loans' mean multiplier."""
        scores = np.exp(self.scores)
        if self._differs_by_loan:
            sums = np.zeros((2, len(self.counts.cells)))
            for age, loans, cells in self.loan_months():
                own = scores[:, loans] * np.exp(self._drivers.own_effects(loans, age))
                sums += [np.bincount(cells, each, sums.shape[1]) for each in own]
        else:
            sums = np.array([self.counts.per_cell(score) for score in scores])
        means = sums / self.counts.cells["at_risk"].to_numpy() * self._shared_multipliers
        return np.log(np.maximum(means, 1e-9))
