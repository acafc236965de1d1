"""Loans pooled by segment, age, remaining term and arrears: all that a sum over loans needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.chain import step_forward
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, StandIns
from rnpv.model.file import Risks


@dataclass(frozen=True)
class Cohorts:
    """The last axis of each array runs over cohorts, longest remaining first."""

    segment: Ints
    age: Ints
    remaining: Ints
    unpaid: Ints
    loans: Floats
    instalment: Floats
    balance: Floats
    """Scheduled principal after 0, 1, … more instalments, shape (months + 1, cohorts)."""
    discounted_exposure: Floats
    """φ(h), each loan's discounted at its own contractual rate, shape (months, cohorts)."""
    costs: Costs

    @classmethod
    def of(cls, stand_ins: StandIns) -> "Cohorts":
        """Sum the loans' schedules."""
        cells, cohort = stand_ins.cells, stand_ins.cohort
        first = np.flatnonzero(np.diff(cohort, prepend=-1))
        weights, growth = stand_ins.pool(stand_ins.instalment), np.log1p(stand_ins.rates)
        months, factor = int(cells.remaining[0]), np.exp(-growth)
        balance, discounted = np.zeros((months + 1, len(first))), np.zeros((months, len(first)))
        owed = np.zeros_like(weights)
        for ahead in reversed(range(months)):
            live = np.count_nonzero(cells.remaining > ahead)
            owed[:, :live] = (owed[:, :live] + weights[:, :live]) * factor[:, :live]
            today = owed[:, :live] * np.exp(-ahead * growth[:, :live])
            balance[ahead] = np.bincount(cohort[:live], owed[:, :live].sum(axis=0), len(first))
            discounted[ahead] = np.bincount(cohort[:live], today.sum(axis=0), len(first))
        return cls(
            segment=cells.segment[first],
            age=cells.age[first],
            remaining=cells.remaining[first],
            unpaid=cells.unpaid[first],
            loans=np.bincount(cohort[stand_ins.cell]).astype(float),
            instalment=np.bincount(cohort, weights.sum(axis=0)).astype(float),
            balance=balance,
            discounted_exposure=discounted,
            costs=cells.costs,
        )

    def __len__(self) -> int:
        return len(self.age)

    @property
    def months(self) -> int:
        """Until the last instalment of all."""
        return int(self.remaining[0])

    def live(self, ahead: int) -> slice:
        """The cohorts with an instalment due in month `ahead` + 1."""
        return slice(0, int(np.count_nonzero(self.remaining > ahead)))

    def risks(self, outlook: Outlook, ahead: int) -> Risks:
        """Of the live cohorts, shape (2, …, live)."""
        live = self.live(ahead)
        keys = (self.segment, self.age, self.remaining, self.unpaid)
        return outlook.month(ahead, *(key[live] for key in keys))

    def exposure(self, ahead: int) -> Floats:
        """φ of the live cohorts in month `ahead` + 1."""
        live = self.live(ahead)
        return np.asarray(self.instalment[live] + self.balance[ahead + 1, live])

    def cash(self, risks: Risks, ahead: int) -> Floats:
        """The month's expected net cash from each whole cohort, in each state."""
        live = self.live(ahead)
        payoff = risks.prepayment * (1 + self.costs.charge(self.age[live] + ahead))
        leaving = (risks.default * risks.recovery_mean + payoff) * self.exposure(ahead)
        servicing = self.costs.servicing * self.loans[live]
        return leaving + risks.survival * self.instalment[live] - servicing

    def walk(self, outlook: Outlook) -> Iterator[tuple[int, Floats, Risks]]:
        """Each month ahead, with Q, the chance of starting it on the book in each state."""
        mass = outlook.start * np.ones(len(self))
        for ahead in range(self.months):
            mass, risks = mass[..., self.live(ahead)], self.risks(outlook, ahead)
            yield ahead, mass, risks
            mass = step_forward(mass * risks.survival, outlook.persistence[ahead])

    def thinned(self, most: int) -> "Cohorts":
        """At most `most` cohorts, evenly picked and scaled up to stand for all.

        For the spread of a figure around its exact value, never for the figure itself.
        """
        size = self.balance[0] * np.where(self.unpaid > 0, 5.0, 1.0)
        if len(self) <= most or not size.any():
            return self
        order = np.lexsort((self.age, self.age + self.remaining, self.segment, self.unpaid))
        step = size.sum() / most
        hits = np.searchsorted(np.cumsum(size[order]), step * (np.arange(most) + 0.5))
        kept, times = np.unique(order[hits], return_counts=True)
        scale, months = times * step / size[kept], int(self.remaining[kept[0]])
        return Cohorts(
            segment=self.segment[kept],
            age=self.age[kept],
            remaining=self.remaining[kept],
            unpaid=self.unpaid[kept],
            loans=self.loans[kept] * scale,
            instalment=self.instalment[kept] * scale,
            balance=self.balance[: months + 1, kept] * scale,
            discounted_exposure=self.discounted_exposure[:months, kept] * scale,
            costs=self.costs,
        )

    def within(self, cohort_months: int) -> "Cohorts":
        """Thinned, if need be, to about this many months of cohorts in all."""
        return self.thinned(max(int(cohort_months / self.remaining.mean()), 1))
