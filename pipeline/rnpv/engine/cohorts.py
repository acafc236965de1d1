"""Loans pooled by risk profile, with their schedules summed: all that a sum over loans needs."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.model_points import ModelPoints, model_points
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.model.segments import Risks

_LATE_WEIGHT = 5.0  # in a sample of cohorts, since late loans hold much of the loss


@dataclass(frozen=True)
class Cohorts:
    """The last axis of each array runs over cohorts, longest remaining first."""

    profiles: RiskProfiles
    loans: Floats
    payment: Floats
    """The instalments due in month 1, 2, …, shape (months, cohorts)."""
    balance: Floats
    """Scheduled principal after 0, 1, … months, shape (months + 1, cohorts)."""
    discounted_exposure: Floats
    """The EAD in each month, each loan's discounted at its own rate: (months, cohorts)."""
    costs: Costs

    @classmethod
    def of(cls, loans: Positions | ModelPoints) -> "Cohorts":
        """Sum the loans' schedules."""
        points = model_points(loans) if isinstance(loans, Positions) else loans
        schedules, weights = points.schedules, points.pool(points.size)
        profiles = points.profiles[np.flatnonzero(np.diff(points.cohort, prepend=-1))]
        months, step = int(profiles.remaining[0]), schedules.discount(1)

        def total(figures: Floats) -> Floats:
            cells = np.einsum("pc,pc->c", weights, np.broadcast_to(figures, weights.shape))
            return np.asarray(np.bincount(points.cohort, cells), float)

        payment, balance, discounted = np.zeros((3, months + 1, len(profiles)))
        for month, due, exposure in schedules.backwards():
            payment[month - 1], balance[month - 1] = total(due), total(exposure * step)
            discounted[month - 1] = total(exposure * schedules.discount(month))
        counts = np.bincount(points.cohort[points.cell]).astype(float)
        return cls(profiles, counts, payment[:-1], balance, discounted[:-1], points.costs)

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

    def cash(self, risks: Risks, ahead: int) -> Floats:
        """The month's expected net cash from each whole cohort, by state."""
        live, payoff = self.live(ahead), risks.prepayment * (1 + self.charge(ahead))
        leaving = (risks.default * risks.recovery_mean + payoff) * self.exposure(ahead)
        servicing = self.costs.servicing * self.loans[live]
        return leaving + risks.survival * self.payment[ahead, live] - servicing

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
        return Cohorts(
            profiles=of[kept],
            loans=self.loans[kept] * scale,
            payment=self.payment[:months, kept] * scale,
            balance=self.balance[: months + 1, kept] * scale,
            discounted_exposure=self.discounted_exposure[:months, kept] * scale,
            costs=self.costs,
        )

    def within(self, cohort_months: int) -> "Cohorts":
        """Thinned, if need be, to about this many months of cohorts in all."""
        return self.thinned(max(int(cohort_months / self.profiles.remaining.mean()), 1))
