"""The exact mean and variance of a mixed, seasoned book, and each loan's share of them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints, Part
from rnpv.engine.moments import Due, Moments, step_back
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.projection import ECL_MONTHS, project
from rnpv.engine.systematic import loadings, state_gaps
from rnpv.model.market import blend, state_gap, state_variance
from rnpv.runtime.threads import single_threaded

_POINTS_AT_ONCE = 6144  # keeps the recursion within the processor's cache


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
        points = ModelPoints.of(positions)
        self.cohorts = Cohorts.of(points)
        gaps = state_gaps(self.cohorts, outlook, curve)
        self._gap = float(gaps[0].sum())
        loaded = [loadings(self.cohorts, outlook, curve, gaps, state) for state in (BAD, GOOD)]
        self._parts = [self._solve(part, loaded) for part in points.parts]

    def _solve(self, part: Part, loaded: list[Floats]) -> "_Solved":
        streams, cost = len(part.sizes), self.positions.costs.servicing
        mixes = _mixes(streams + bool(cost))
        points, cells = part.schedules.monthly_rate.shape
        step = _POINTS_AT_ONCE // points // len(mixes)
        blocks = [
            self._recurse(part, slice(i, i + step), mixes, loaded) for i in range(0, cells, step)
        ]
        *moments, with_book = np.concatenate(blocks, axis=-1)
        sizes = np.vstack([part.sizes, np.full(len(part.loans), cost)]) if cost else part.sizes
        return _Solved(part, sizes, Moments(*moments), with_book)

    def _recurse(self, part: Part, block: slice, mixes: Floats, loaded: list[Floats]) -> Floats:
        """Mean, variance, pair covariance and covariance with the book: (4, 2, mixes, …)."""
        market, costs, cohort = self.outlook.market, self.positions.costs, part.cohort[block]
        profiles, schedules = self.cohorts.profiles[cohort], part.schedules[block]
        streams, shape = len(part.sizes), schedules.monthly_rate.shape
        moments, months = Moments.zero((len(mixes), *shape)), self.cohorts.months
        with_book, steps = np.zeros_like(moments.mean), self.curve.steps(months)
        waiting = costs.recovery_delay.worth(self.curve, months)
        serviced = mixes[:, streams:].sum(axis=1)[:, None, None]

        def mixed(figure: Floats) -> Floats:
            whole = np.broadcast_to(figure, (streams, *shape)).reshape(streams, -1)
            return figure if len(mixes) == 1 else (mixes[:, :streams] @ whole).reshape(-1, *shape)

        for month, payment, exposure in schedules.backwards():
            ahead, gap, owed = month - 1, state_gap(moments.mean), mixed(exposure)
            for state, loading in enumerate(loaded):
                with_book[state] += gap * loading[month, cohort]
            payoff = owed * (1 + costs.charge(profiles.age + ahead))
            cost = serviced * (month <= schedules.remaining)
            due = Due(mixed(payment), owed * waiting[ahead], payoff, cost)
            risks = self.outlook.month(ahead, profiles)[:, None, None]
            moments = step_back(moments, risks, market.transition(ahead), due, steps[ahead])
        return np.stack([moments.mean, moments.variance, moments.covariance, with_book])

    def totals(self, p_bad: float) -> Totals:
        """The book's moments when its first month is Bad with probability `p_bad`."""
        value, systematic, diversifiable = np.sum(
            [solved.totals(p_bad, self._gap) for solved in self._parts], axis=0
        ).tolist()
        return Totals(value, max(systematic, 0.0), max(diversifiable, 0.0))

    def shares(self, p_bad: float) -> Shares:
        """Each loan's part in `totals`."""
        figures = np.empty((4, len(self.positions)))
        for solved in self._parts:
            figures[:, solved.part.loans] = solved.shares(p_bad, self._gap)
        return Shares(*figures)

    def credit_losses(self, p_bad: float) -> tuple[Floats, Floats]:
        """Each loan's expected credit loss (ECL) from defaults within 12 months, and for life.

        That is Σ_h PD(h)·LGD(h)·EAD(h), discounted at the loan's contractual rate.
        """
        chances = np.zeros((2, self.cohorts.months, len(self.cohorts)))
        for ahead, month in enumerate(project(self.cohorts.profiles, self.outlook.starting(p_bad))):
            chances[:, ahead, : len(month.pd)] = month.pd, month.pd - month.credit_loss(1.0)
        losses = np.empty((2, len(self.positions)))
        for part in (solved.part for solved in self._parts):
            waiting = self.positions.costs.recovery_delay.worth_at(part.schedules.monthly_rate)
            soon, ever = np.zeros((2, len(part.sizes), *part.schedules.monthly_rate.shape))
            for number, _, exposure in part.schedules.backwards():
                failing, recovered = chances[:, number - 1, part.cohort]
                loss, step = (failing - recovered * waiting) * exposure, part.schedules.step(number)
                ever = (ever + loss) * step
                if number <= ECL_MONTHS:
                    soon = (soon + loss) * step
            losses[:, part.loans] = [_each(part, part.sizes, table) for table in (soon, ever)]
        return losses[0], losses[1]


def _mixes(count: int) -> Floats:
    """Each of `count` streams alone, and then each pair: shape (mixes, count).

    A mean is linear in the sizes of a loan's streams, servicing among them, and a variance is
    quadratic. So model points with these mixes give those of any loan.
    """
    alone = np.eye(count)
    return np.vstack([alone, *(alone[i] + alone[j] for i, j in combinations(range(count), 2))])


def _each(part: Part, sizes: Floats, values: Floats) -> Floats:
    """Each loan's figure, from the model points' for each mix and its own sizes of those."""
    pairs = zip(sizes, values, strict=False)
    return np.asarray(sum(size * part.spread(points) for size, points in pairs))


@dataclass(frozen=True)
class _Solved:
    """One part's model points, with their moments for each mix."""

    part: Part
    sizes: Floats
    """How much of each stream makes up each loan. They weigh the first mixes in a mean."""
    moments: Moments
    with_book: Floats

    @cached_property
    def squares(self) -> Floats:
        """What weighs each mix in a variance."""
        alone = self.sizes * (2 * self.sizes - self.sizes.sum(axis=0))
        return np.vstack([alone, *(a * b for a, b in combinations(self.sizes, 2))])

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        pooled = self.part.pool(np.vstack([self.sizes, self.squares]))
        return pooled[: len(self.sizes)], pooled[len(self.sizes) :]

    def _of_points(self, p_bad: float, book_gap: float) -> Shares:
        mean, variance, covariance = self.moments.blend(p_bad)
        unknown_start = state_variance(p_bad) * state_gap(self.moments.mean) * book_gap
        systematic = blend(p_bad, self.with_book) + unknown_start
        return Shares(mean, variance, systematic, variance - covariance)

    def totals(self, p_bad: float, book_gap: float) -> list[float]:
        """The part's share in each field of `Totals`."""
        points, (linear, square) = self._of_points(p_bad, book_gap), self._weights
        return [
            float(np.sum(weights * values[: len(weights)]))
            for weights, values in (
                (linear, points.present_value),
                (linear, points.systematic),
                (square, points.diversifiable),
            )
        ]

    def shares(self, p_bad: float, book_gap: float) -> list[Floats]:
        """The fields of `Shares`, for the part's loans."""
        points = self._of_points(p_bad, book_gap)
        return [
            _each(self.part, self.sizes, points.present_value),
            np.maximum(_each(self.part, self.squares, points.variance), 0),
            _each(self.part, self.sizes, points.systematic),
            np.maximum(_each(self.part, self.squares, points.diversifiable), 0),
        ]
