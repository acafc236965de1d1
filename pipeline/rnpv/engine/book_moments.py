"""The exact mean and variance of a mixed, seasoned book, and each loan's share of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.cohorts import Cohorts, Owed
from rnpv.engine.model_points import ModelPoints, Part
from rnpv.engine.moments import Measure, Moments, step_back
from rnpv.engine.outlook import Outlook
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


class BookMoments:
    """The exact moments of a measure, from any chance that the first month is Bad.

    Parameters
    ----------
    points
        The loans.
    outlook
        Their risks, and the market.
    measure
        Their present value, or another sum of their flows.
    cohorts
        The same loans, pooled. Without them the systematic variance is left out, to save time.
    """

    @single_threaded
    def __init__(
        self, points: ModelPoints, outlook: Outlook, measure: Measure, cohorts: Cohorts | None
    ) -> None:
        self.points = points
        self.outlook = outlook
        self.measure = measure
        self._gap = 0.0
        loaded = []
        if cohorts:
            gaps = state_gaps(cohorts, outlook, measure)
            self._gap = float(gaps[0].sum())
            loaded = [loadings(cohorts, outlook, gaps, state) for state in (BAD, GOOD)]
        self._parts = [self._solve(part, loaded) for part in points.parts]

    def _solve(self, part: Part, loaded: Sequence[Floats]) -> "_Solved":
        sizes = part.sizes
        if cost := self.points.positions.costs.servicing:
            sizes = np.vstack([sizes, np.full(len(part.loans), cost)])
        mixes = _mixes(len(sizes))
        points, cells = part.schedules.monthly_rate.shape
        step = _POINTS_AT_ONCE // points // len(mixes)
        blocks = [
            self._recurse(part, slice(first, first + step), mixes, loaded)
            for first in range(0, cells, step)
        ]
        *moments, with_book = np.concatenate(blocks, axis=-1)
        return _Solved(part, sizes, Moments(*moments), with_book)

    def _recurse(self, part: Part, block: slice, mixes: Floats, loaded: Sequence[Floats]) -> Floats:
        """The fields of `Moments`, and then the covariance with the book: (4, 2, mixes, …)."""
        cohort = part.cohort[block]
        profiles = self.points.profiles[cohort]
        schedules = part.schedules[block]
        streams = len(part.sizes)
        shape = schedules.monthly_rate.shape
        serviced = mixes[:, streams:].sum(axis=1)[:, None, None]

        def mixed(figure: Floats) -> Floats:
            if len(mixes) == 1:
                return figure
            by_stream = np.broadcast_to(figure, (streams, *shape))
            return np.tensordot(mixes[:, :streams], by_stream, 1)

        moments = Moments.zero((len(mixes), *shape))
        with_book = np.zeros_like(moments.mean)
        for month, payment, exposure in schedules.backwards():
            ahead = month - 1
            if not self.measure.weights[ahead]:  # beyond its horizon
                continue
            for state, loading in enumerate(loaded):
                with_book[state] += state_gap(moments.mean) * loading[month, cohort]
            exposure = mixed(exposure)
            owed = Owed(
                payment=mixed(payment),
                exposure=exposure,
                opening=exposure * schedules.step(month),
                overpayment=0.0,  # it is certain while the loan lasts, so adds next to no variance
                charge=self.points.positions.costs.charge(profiles.age + ahead),
                servicing=serviced * (month <= schedules.remaining),
            )
            risks = self.outlook.month(ahead, profiles)[:, None, None]
            transition = self.outlook.market.transition(ahead)
            moments = step_back(moments, risks, transition, self.measure.due(ahead, owed))
        return np.stack([moments.mean, moments.variance, moments.covariance, with_book])

    def totals(self, p_bad: float) -> Totals:
        """The book's moments when its first month is Bad with probability `p_bad`."""
        value = systematic = diversifiable = 0.0
        for solved in self._parts:
            points = solved.of_points(p_bad, self._gap)
            in_a_mean = solved.pooled_sizes
            value += float(np.sum(in_a_mean * points.present_value[: len(in_a_mean)]))
            systematic += float(np.sum(in_a_mean * points.systematic[: len(in_a_mean)]))
            diversifiable += float(np.sum(solved.pooled_squares * points.diversifiable))
        return Totals(value, max(systematic, 0.0), max(diversifiable, 0.0))

    def shares(self, p_bad: float) -> Shares:
        """Each loan's part in `totals`."""
        figures = np.empty((4, len(self.points.positions)))
        for solved in self._parts:
            part = solved.part
            points = solved.of_points(p_bad, self._gap)
            figures[:, part.loans] = [
                part.each_loan(solved.sizes, points.present_value),
                part.each_loan(solved.squares, points.variance).clip(0),
                part.each_loan(solved.sizes, points.systematic),
                part.each_loan(solved.squares, points.diversifiable).clip(0),
            ]
        return Shares(*figures)


def _mixes(count: int) -> Floats:
    """Each of `count` streams alone, and then each pair: shape (mixes, count).

    A mean is linear in the sizes of a loan's streams, servicing among them, and a variance is
    quadratic. So model points with these mixes give those of any loan.
    """
    alone = np.eye(count)
    return np.vstack([alone, *(one + other for one, other in combinations(alone, 2))])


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
        return np.vstack([alone, *(one * other for one, other in combinations(self.sizes, 2))])

    @cached_property
    def pooled_sizes(self) -> Floats:
        return self.part.pool(self.sizes)

    @cached_property
    def pooled_squares(self) -> Floats:
        return self.part.pool(self.squares)

    def of_points(self, p_bad: float, book_gap: float) -> Shares:
        """The model points' figures for each mix."""
        moments = self.moments.blend(p_bad)
        unknown_start = state_variance(p_bad) * state_gap(self.moments.mean) * book_gap
        return Shares(
            present_value=moments.mean,
            variance=moments.variance,
            systematic=blend(p_bad, self.with_book) + unknown_start,
            diversifiable=moments.variance - moments.covariance,
        )
