"""Loans pooled by risk profile, with their schedules summed: all that a sum over loans needs."""

from dataclasses import dataclass, fields, replace

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.schedules import ListedSchedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.model_points import ModelPoints, Part
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.engine.projection import ProjectedMonth
from rnpv.model.segments import Risks

_LATE_WEIGHT = 5.0  # in a sample of cohorts, since late loans hold much of the loss


@dataclass(frozen=True)
class Cohorts:
    """The last axis of each array runs over cohorts, longest remaining first."""

    profiles: RiskProfiles
    costs: Costs
    payment: Floats
    """What is paid in month 1, 2, …, shape (months, cohorts)."""
    balance: Floats
    """Scheduled principal after 0, 1, … months, shape (months + 1, cohorts)."""
    discounted_exposure: Floats
    """The EAD in each month, each loan's discounted at its own rate: (months, cohorts)."""
    discounted_claim: Floats
    """The same, were it recovered in full but with the usual delay."""
    servicing: Floats
    overpayment: Floats
    """The part of `payment` that is more than is due."""

    @classmethod
    def of(cls, loans: Positions | ModelPoints) -> "Cohorts":
        """Sum the loans' schedules."""
        points = ModelPoints.of(loans) if isinstance(loans, Positions) else loans
        costs, extra = points.positions.costs, points.positions.overpayment
        months, count = int(points.profiles.remaining[0]), len(points.profiles)

        def table(needed: object = True, rows: int = months) -> Floats:
            return np.zeros((rows, count)) if needed else np.broadcast_to(0.0, (rows, count))

        discounted = table()
        cohorts = cls(
            points.profiles,
            costs,
            payment=table(),
            balance=table(rows=months + 1),
            discounted_exposure=discounted,
            discounted_claim=table() if costs.recovery_delay.longest else discounted,
            servicing=table(costs.servicing),
            overpayment=table(extra is not None),
        )
        for part in points.parts:
            cohorts._add_schedules(part)
            cohorts._add_by_count(part, extra)
        return cohorts

    def _add_schedules(self, part: Part) -> None:
        schedules, delay = part.schedules, self.costs.recovery_delay
        weights = part.pool(part.sizes)
        discounted = weights * schedules.discount(schedules.remaining.max())
        opening, floats = weights * schedules.step(1), isinstance(schedules, ListedSchedules)
        waiting = delay.worth_at(schedules.monthly_rate)

        def total(figures: Floats, weights: Floats) -> Floats:
            cells = np.einsum("spc,spc->c", weights, np.broadcast_to(figures, weights.shape))
            return np.asarray(np.bincount(part.cohort, cells, len(self)), float)

        for month, due, exposure in schedules.backwards():
            self.payment[month - 1] += total(due, weights)
            self.balance[month - 1] += total(
                exposure, weights * schedules.step(month) if floats else opening
            )
            self.discounted_exposure[month - 1] += total(exposure, discounted)
            if delay.longest:
                self.discounted_claim[month - 1] += total(exposure * waiting, discounted)
            discounted = discounted / schedules.step(month)

    def _add_by_count(self, part: Part, overpayment: Floats | None) -> None:
        """The figures that do not depend on a loan's rate."""
        schedules, cost = part.schedules, self.costs.servicing

        def total(cells: np.ndarray) -> Floats:
            return np.asarray(np.bincount(part.cohort, cells.ravel(), len(self)), float)

        if cost:
            members = np.bincount(part.cell)
            for ahead in range(self.months):
                self.servicing[ahead] += total(cost * members * (schedules.remaining > ahead))
        if overpayment is not None and isinstance(schedules, ShapedSchedules):
            extra = np.bincount(part.cell, overpayment[part.loans])
            for ahead in range(self.months):
                made = schedules.amortised(ahead + 1) - schedules.amortised(ahead)
                self.overpayment[ahead] += total(extra * made)

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def months(self) -> int:
        """Until the last instalment of all."""
        return len(self.payment)

    def live(self, ahead: int) -> slice:
        """The cohorts that are still within their term in month `ahead` + 1."""
        return slice(0, int(np.count_nonzero(self.profiles.remaining > ahead)))

    def risks(self, outlook: Outlook, ahead: int) -> Risks:
        """Those of the live cohorts in month `ahead` + 1, shape (2, …, live)."""
        return outlook.month(ahead, self.profiles[self.live(ahead)])

    def exposure(self, ahead: int) -> Floats:
        """The EAD of the live cohorts in month `ahead` + 1."""
        live = self.live(ahead)
        return np.asarray(self.payment[ahead, live] + self.balance[ahead + 1, live])

    def charge(self, ahead: int) -> Floats:
        """The live cohorts' prepayment charge in month `ahead` + 1, as a share of the exposure."""
        return self.costs.charge(self.profiles.age[self.live(ahead)] + ahead)

    def cash(self, risks: Risks, ahead: int, waiting: float) -> Floats:
        """The month's expected net cash from each whole cohort, by state.

        A recovery counts in the month of default, at the share `waiting` that it is worth then.
        """
        live, payoff = self.live(ahead), risks.prepayment * (1 + self.charge(ahead))
        leaving = (risks.default * risks.recovery_mean * waiting + payoff) * self.exposure(ahead)
        return leaving + risks.survival * self.payment[ahead, live] - self.servicing[ahead, live]

    def credit_loss(self, month: ProjectedMonth, ahead: int) -> Floats:
        """That of the live cohorts in month `ahead` + 1, discounted at the loans' own rates."""
        live = self.live(ahead)
        return month.credit_loss(
            self.discounted_exposure[ahead, live], self.discounted_claim[ahead, live]
        )

    def thinned(self, most: int) -> "Cohorts":
        """At most `most` cohorts, evenly picked and scaled up to stand for all.

        For the spread of a figure around its exact value, never for the figure itself.
        """
        of = self.profiles
        size = self.balance[0] * np.where(of.unpaid > 0, _LATE_WEIGHT, 1.0)
        if len(self) <= most or not size.any():
            return self
        order = np.lexsort((of.default_band, of.age, of.age + of.remaining, of.segment, of.unpaid))
        step = size.sum() / most
        hits = np.searchsorted(np.cumsum(size[order]), step * (np.arange(most) + 0.5))
        kept, times = np.unique(order[hits], return_counts=True)
        scale, months = times * step / size[kept], int(of.remaining[kept[0]])
        tables = {
            name: getattr(self, name)[: months + (name == "balance"), kept] * scale
            for name in (field.name for field in fields(self)[2:])
        }
        return replace(self, profiles=of[kept], **tables)

    def within(self, cohort_months: int) -> "Cohorts":
        """Thinned, if need be, to about this many months of cohorts in all."""
        return self.thinned(max(int(cohort_months / self.profiles.remaining.mean()), 1))
