"""The exact mean and variance of a mixed, seasoned book, and each loan's share of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.chain import start_weights
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.moments import Moments, step_back
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import POINTS, Positions, StandIns
from rnpv.engine.systematic import loadings, state_gaps
from rnpv.runtime.threads import single_threaded

_CELLS_AT_ONCE = 512  # keeps the recursion within the processor's cache
ECL_MONTHS = 12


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
        """The exact deviation."""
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
    """A book under one outlook and monthly discount rate, valued from any start."""

    @single_threaded
    def __init__(self, positions: Positions, outlook: Outlook, monthly_rate: float) -> None:
        self.positions, self.outlook, self.discount = positions, outlook, 1 / (1 + monthly_rate)
        self._stand_ins = StandIns(positions)
        self.cohorts = Cohorts.of(self._stand_ins)
        gaps = state_gaps(self.cohorts, outlook, self.discount)
        self._gap = float(gaps[0].sum())
        # A mean is linear in a loan's instalment r and servicing cost c, and a variance is
        # quadratic. So stand-ins with (r, c) = (1, 0), (0, 1) and (1, 1) give those of any loan.
        mixes = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
        self._mixes = mixes if positions.costs.servicing else mixes[:1]
        loaded = [loadings(self.cohorts, outlook, self.discount, gaps, s) for s in (BAD, GOOD)]
        found = [
            self._recurse(slice(start, start + _CELLS_AT_ONCE), loaded)
            for start in range(0, len(self._stand_ins.cohort), _CELLS_AT_ONCE)
        ]
        *moments, self._with_book = np.concatenate(found, axis=-1)
        self._moments = Moments(*moments)

    def _recurse(self, block: slice, loaded: list[Floats]) -> Floats:
        """Mean, variance, and covariance with a twin and with the book: (4, 2, mixes, …)."""
        cells = self._stand_ins.cells[np.arange(len(self._stand_ins.cohort))[block]]
        cohort, factor = self._stand_ins.cohort[block], 1 / (1 + self._stand_ins.rates[:, block])
        unit, cost = self._mixes.T[..., None, None]
        moments = Moments.zero((len(self._mixes), POINTS, len(cells)))
        with_book, exposure = np.zeros_like(moments.mean), np.zeros_like(moments.mean[BAD])
        keys = (cells.segment, cells.age, cells.remaining, cells.unpaid)
        for ahead in reversed(range(cells.remaining[0])):
            gap = moments.mean[BAD] - moments.mean[GOOD]
            for state, loading in enumerate(loaded):
                with_book[state] += gap * loading[ahead + 1, cohort]
            due = ahead < cells.remaining
            exposure = exposure * factor + unit * due
            moments = step_back(
                moments,
                self.outlook.month(ahead, *keys)[:, None, None],
                self.outlook.persistence[ahead, :, 0],
                unit * due,
                exposure,
                exposure * (1 + cells.costs.charge(cells.age + ahead)),
                self.discount,
                cost * due,
            )
        return np.stack([moments.mean, moments.variance, moments.covariance, with_book])

    def _from(self, p_bad: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The stand-ins' figures, in the order of `Shares`."""
        mean, variance, covariance = self._moments.blend(p_bad)
        gap = self._moments.mean[BAD] - self._moments.mean[GOOD]
        with_book = np.tensordot(start_weights(p_bad), self._with_book, 1)
        systematic = with_book + p_bad * (1 - p_bad) * gap * self._gap
        return mean, variance, systematic, variance - covariance

    def _sizes(self, power: int) -> list[Floats]:
        """How much of each mix makes up each loan, in a mean (1) or a variance (2)."""
        r, c = self._stand_ins.instalment, self.positions.costs.servicing
        if not c:
            return [r**power]
        return [r, np.full_like(r, c)] if power == 1 else [r * (r - c), c * (c - r), r * c]

    @cached_property
    def _weights(self) -> dict[int, Floats]:
        return {p: np.stack([self._stand_ins.pool(s) for s in self._sizes(p)]) for p in (1, 2)}

    def totals(self, p_bad: float) -> Totals:
        """The book's moments when its first month is Bad with probability `p_bad`."""
        mean, _, systematic, diversifiable = self._from(p_bad)

        def total(values: Floats, power: int) -> float:
            weights = self._weights[power]
            return float(np.sum(weights * values[: len(weights)]))

        return Totals(
            total(mean, 1), max(total(systematic, 1), 0.0), max(total(diversifiable, 2), 0.0)
        )

    def shares(self, p_bad: float) -> Shares:
        """Each loan's part in `totals`."""
        mean, variance, systematic, diversifiable = self._from(p_bad)

        def each(values: Floats, power: int) -> Floats:
            parts = zip(self._sizes(power), values, strict=False)
            return np.asarray(sum(size * self._stand_ins.spread(part) for size, part in parts))

        return Shares(
            present_value=each(mean, 1),
            variance=np.maximum(each(variance, 2), 0),
            systematic=each(systematic, 1),
            diversifiable=np.maximum(each(diversifiable, 2), 0),
        )

    def credit_losses(self, p_bad: float) -> tuple[Floats, Floats]:
        """Each loan's expected credit loss from defaults within 12 months, and over its life.

        That is Σ_h P(default at h)·(1 − Z)·φ(h), discounted at the loan's contractual rate.
        """
        lost = np.zeros((self.cohorts.months, len(self.cohorts)))
        for ahead, mass, risks in self.cohorts.walk(self.outlook.starting(p_bad)):
            month = mass * risks.default * (1 - risks.recovery_mean)
            lost[ahead, : month.shape[1]] = month.sum(axis=0)
        stand_ins = self._stand_ins
        factor = 1 / (1 + stand_ins.rates)
        exposure, soon, ever = np.zeros((3, *factor.shape))
        for ahead in reversed(range(self.cohorts.months)):
            exposure = exposure * factor + (ahead < stand_ins.cells.remaining)
            loss = lost[ahead, stand_ins.cohort] * exposure
            ever = (ever + loss) * factor
            if ahead < ECL_MONTHS:
                soon = (soon + loss) * factor
        return (
            stand_ins.spread(soon) * stand_ins.instalment,
            stand_ins.spread(ever) * stand_ins.instalment,
        )
