"""The exact mean and variance of a mixed, seasoned book, and each loan's share of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import model_points
from rnpv.engine.moments import Due, Moments, step_back
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.projection import ECL_MONTHS, project
from rnpv.engine.systematic import loadings, state_gaps
from rnpv.model.market import blend, state_gap, state_variance
from rnpv.runtime.threads import single_threaded

_POINTS_AT_ONCE = 6144  # keeps the recursion within the processor's cache
# A mean is linear in a loan's size r and servicing cost c, and a variance is quadratic. So model
# points with (r, c) = (1, 0), (0, 1) and (1, 1) give those of any loan.
_MIXES = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True)
class Totals:
    """Moments of the present value of the whole book."""

    present_value: float
    systematic: float
    """The variance that comes from the market's path."""
    diversifiable: float
    """The variance that is left once the path is known."""

    @property
    def sd(self) -> float:
        """The exact standard deviation."""
        return float(np.sqrt(self.systematic + self.diversifiable))


@dataclass(frozen=True)
class Shares:
    """Each loan's figures, shape (loans,). All but `variance` add up to the book's."""

    present_value: Floats
    variance: Floats
    """Of the loan on its own."""
    systematic: Floats
    diversifiable: Floats


class Book:
    """A book's exact moments, from any chance that its first month is Bad.

    Parameters
    ----------
    positions
        The loans.
    outlook
        Their risks, and the market.
    curve
        What discounts their cash.
    """

    @single_threaded
    def __init__(self, positions: Positions, outlook: Outlook, curve: DiscountCurve) -> None:
        self.positions, self.outlook, self.curve = positions, outlook, curve
        self._points = model_points(positions)
        self.cohorts = Cohorts.of(self._points)
        gaps = state_gaps(self.cohorts, outlook, curve)
        self._gap = float(gaps[0].sum())
        self._mixes = _MIXES if positions.costs.servicing else _MIXES[:1]
        loaded = [loadings(self.cohorts, outlook, curve, gaps, state) for state in (BAD, GOOD)]
        points, cells = self._points.schedules.monthly_rate.shape
        step = _POINTS_AT_ONCE // points
        blocks = [self._recurse(slice(i, i + step), loaded) for i in range(0, cells, step)]
        *moments, self._with_book = np.concatenate(blocks, axis=-1)
        self._moments = Moments(*moments)

    def _recurse(self, block: slice, loaded: list[Floats]) -> Floats:
        """Mean, variance, pair covariance and covariance with the book: (4, 2, mixes, …)."""
        points, market = self._points, self.outlook.market
        profiles, schedules = points.profiles[block], points.schedules[block]
        size, cost = self._mixes.T[..., None, None]
        moments = Moments.zero((len(self._mixes), *schedules.monthly_rate.shape))
        with_book, steps = np.zeros_like(moments.mean), self.curve.steps(self.cohorts.months)
        for month, payment, exposure in schedules.backwards():
            ahead, gap, owed = month - 1, state_gap(moments.mean), size * exposure
            for state, loading in enumerate(loaded):
                with_book[state] += gap * loading[month, points.cohort[block]]
            payoff = owed * (1 + points.costs.charge(profiles.age + ahead))
            due = Due(size * payment, owed, payoff, cost * (month <= profiles.remaining))
            risks = self.outlook.month(ahead, profiles)[:, None, None]
            moments = step_back(moments, risks, market.transition(ahead), due, steps[ahead])
        return np.stack([moments.mean, moments.variance, moments.covariance, with_book])

    def _of_points(self, p_bad: float) -> Shares:
        """The model points' figures, for each mix."""
        mean, variance, covariance = self._moments.blend(p_bad)
        unknown_start = state_variance(p_bad) * state_gap(self._moments.mean) * self._gap
        systematic = blend(p_bad, self._with_book) + unknown_start
        return Shares(mean, variance, systematic, variance - covariance)

    def _sizes(self, power: int) -> list[Floats]:
        """How much of each mix makes up each loan, in a mean (1) or a variance (2)."""
        r, c = self._points.size, self.positions.costs.servicing
        if not c:
            return [r**power]
        return [r, np.full_like(r, c)] if power == 1 else [r * (r - c), c * (c - r), r * c]

    @cached_property
    def _weights(self) -> dict[int, Floats]:
        return {p: np.stack([self._points.pool(s) for s in self._sizes(p)]) for p in (1, 2)}

    def totals(self, p_bad: float) -> Totals:
        """The book's moments when its first month is Bad with probability `p_bad`."""
        points = self._of_points(p_bad)

        def total(values: Floats, power: int) -> float:
            weights = self._weights[power]
            return float(np.sum(weights * values[: len(weights)]))

        return Totals(
            present_value=total(points.present_value, 1),
            systematic=max(total(points.systematic, 1), 0.0),
            diversifiable=max(total(points.diversifiable, 2), 0.0),
        )

    def shares(self, p_bad: float) -> Shares:
        """Each loan's part in `totals`."""
        points = self._of_points(p_bad)

        def each(values: Floats, power: int) -> Floats:
            parts = zip(self._sizes(power), values, strict=False)
            return np.asarray(sum(size * self._points.spread(part) for size, part in parts))

        return Shares(
            present_value=each(points.present_value, 1),
            variance=np.maximum(each(points.variance, 2), 0),
            systematic=each(points.systematic, 1),
            diversifiable=np.maximum(each(points.diversifiable, 2), 0),
        )

    def credit_losses(self, p_bad: float) -> tuple[Floats, Floats]:
        """Each loan's expected credit loss (ECL) from defaults within 12 months, and for life.

        That is Σ_h PD(h)·LGD(h)·EAD(h), discounted at the loan's contractual rate.
        """
        points, loss_rate = self._points, np.zeros((self.cohorts.months, len(self.cohorts)))
        for ahead, month in enumerate(project(self.cohorts.profiles, self.outlook.starting(p_bad))):
            loss_rate[ahead, : len(month.pd)] = month.credit_loss(1.0)
        step = points.schedules.discount(1)
        soon, ever = np.zeros((2, *step.shape))
        for number, _, exposure in points.schedules.backwards():
            loss = loss_rate[number - 1, points.cohort] * exposure
            ever = (ever + loss) * step
            if number <= ECL_MONTHS:
                soon = (soon + loss) * step
        return points.spread(soon) * points.size, points.spread(ever) * points.size
