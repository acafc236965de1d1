"""Loans pooled by risk profile, with their schedules summed: all that a sum over loans needs."""

from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.schedules import ListedSchedules
from rnpv.engine.model_points import ModelPoints, Part
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, RiskProfiles
from rnpv.model.segments import Risks

_LATE_WEIGHT = 5.0  # in a sample of cohorts, since late loans hold much of the loss


@dataclass(frozen=True)
class Owed:
    """What some loans stand to pay in one month, if they start it on the book."""

    payment: Floats
    exposure: Floats
    """The payment and the balance after it: the EAD."""
    opening: Floats
    """The principal at the month's start."""
    overpayment: Floats | float
    """The part of the payment that is more than is due."""
    charge: Floats
    """For prepaying, as a share of the exposure."""
    servicing: Floats | float


@dataclass(frozen=True)
class Cohorts:
    """Tables by month ahead and cohort. The cohorts with the longest remaining come first."""

    profiles: RiskProfiles
    costs: Costs
    payment: Floats
    balance: Floats
    """Scheduled principal after 0, 1, … months, so it has one more row than the others."""
    discounted_exposure: Floats
    """The EAD, each loan's discounted at its own rate."""
    discounted_claim: Floats
    """The same, were it recovered in full but with the usual delay."""
    servicing: Floats
    overpayment: Floats
    """The part of `payment` that is more than is due."""

    @classmethod
    def of(cls, points: ModelPoints) -> "Cohorts":
        """Sum the loans' schedules."""
        loans = points.positions
        shape = (loans.months, len(points.profiles))
        nothing = np.broadcast_to(0.0, shape)  # takes no memory
        discounted = np.zeros(shape)
        cohorts = cls(
            points.profiles,
            loans.costs,
            payment=np.zeros(shape),
            balance=np.zeros((loans.months + 1, len(points.profiles))),
            discounted_exposure=discounted,
            discounted_claim=np.zeros(shape) if loans.costs.recovery_delay.longest else discounted,
            servicing=np.zeros(shape) if loans.costs.servicing else nothing,
            overpayment=nothing if loans.overpayment is None else np.zeros(shape),
        )
        for part in points.parts:
            cohorts._add_schedules(part)
            cohorts._add_by_count(part, loans.overpayment)
        return cohorts

    def _sum(self, part: Part, by_cell: np.ndarray) -> Floats:
        return np.asarray(np.bincount(part.cohort, by_cell.ravel(), len(self)), float)

    def _add_schedules(self, part: Part) -> None:
        schedules = part.schedules
        waiting = self.costs.recovery_delay.worth_at(schedules.monthly_rate)
        weights = part.pool(part.sizes)
        discounted = weights * schedules.discount(schedules.remaining.max())
        opening = weights * schedules.step(1)

        def total(figures: Floats, weights: Floats) -> Floats:
            figures = np.broadcast_to(figures, weights.shape)
            return self._sum(part, np.einsum("spc,spc->c", weights, figures))

        for month, payment, exposure in schedules.backwards():
            if isinstance(schedules, ListedSchedules):  # its rate may change every month
                opening = weights * schedules.step(month)
            self.payment[month - 1] += total(payment, weights)
            self.balance[month - 1] += total(exposure, opening)
            self.discounted_exposure[month - 1] += total(exposure, discounted)
            if self.costs.recovery_delay.longest:
                self.discounted_claim[month - 1] += total(exposure * waiting, discounted)
            discounted = discounted / schedules.step(month)

    def _add_by_count(self, part: Part, overpayment: Floats | None) -> None:
        """The figures that do not depend on a loan's rate."""
        schedules = part.schedules
        if self.costs.servicing:
            cost = self.costs.servicing * np.bincount(part.cell)
            for ahead in range(self.months):
                self.servicing[ahead] += self._sum(part, cost * (schedules.remaining > ahead))
        if overpayment is not None:
            extra = np.bincount(part.cell, overpayment[part.loans])
            for ahead in range(self.months):
                made = schedules.amortised(ahead + 1) - schedules.amortised(ahead)
                self.overpayment[ahead] += self._sum(part, extra * made)

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def months(self) -> int:
        """Until the last instalment of all."""
        return len(self.payment)

    def risks(self, outlook: Outlook, ahead: int) -> Risks:
        """Those of the cohorts still in their term in month `ahead` + 1: (2, …, live)."""
        return outlook.month(ahead, self.profiles[self.profiles.live(ahead)])

    def owed(self, ahead: int) -> Owed:
        """By the cohorts still in their term in month `ahead` + 1."""
        live = self.profiles.live(ahead)
        return Owed(
            payment=self.payment[ahead, live],
            exposure=self.payment[ahead, live] + self.balance[ahead + 1, live],
            opening=self.balance[ahead, live],
            overpayment=self.overpayment[ahead, live],
            charge=self.costs.charge(self.profiles.age[live] + ahead),
            servicing=self.servicing[ahead, live],
        )

    def thinned(self, most: int) -> "Cohorts":
        """At most `most` cohorts, evenly picked and scaled up to stand for all.

        For the spread of a figure around its exact value, never for the figure itself.

        References
        ----------
        Madow (1949), On the theory of systematic sampling, II: sampling in proportion to size.
        """
        of = self.profiles
        size = self.balance[0] * np.where(of.unpaid > 0, _LATE_WEIGHT, 1.0)
        if len(self) <= most or not size.any():
            return self
        term = of.age + of.remaining
        order = np.lexsort((of.default_band, of.age, term, of.segment, of.group, of.unpaid))
        step = size.sum() / most
        hits = np.searchsorted(np.cumsum(size[order]), step * (np.arange(most) + 0.5))
        kept, times = np.unique(order[hits], return_counts=True)
        scale = times * step / size[kept]
        months_dropped = self.months - int(of.remaining[kept[0]])
        tables = {
            name: table[: len(table) - months_dropped, kept] * scale
            for name, table in vars(self).items()
            if isinstance(table, np.ndarray)
        }
        return replace(self, profiles=of[kept], **tables)

    def within(self, cohort_months: int) -> "Cohorts":
        """Thinned, if need be, to about this many months of cohorts in all."""
        return self.thinned(max(int(cohort_months / self.profiles.remaining.mean()), 1))
