"""Model points: the few schedules on which the engine runs, in place of every loan's own.

Loans are sorted into cells, each within one cohort. A cell has one or more model points, and each
of its loans' figures is a weighted sum of theirs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, Schedules
from rnpv.engine.positions import Positions

_RATES_IN_BAND = 12
_NODES = chebyshev.chebpts1(_RATES_IN_BAND)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _RATES_IN_BAND - 1))
_BLOCK = 1 << 15


class ModelPoints(ABC):
    """A book's cells, in order of cohort and with the longest remaining first."""

    schedules: Schedules
    """Those of the model points, shape (points in a cell, cells)."""
    size: Floats
    """How many times larger each loan is than its model points."""

    def __init__(self, loans: Positions, cell: Ints, cohort_key: Ints) -> None:
        member = np.empty(len(cohort_key), np.int64)
        member[cell] = np.arange(len(loans))
        self.cell = cell
        """Each loan's cell."""
        self.cohort = np.unique(cohort_key, return_inverse=True)[1]
        """Each cell's cohort."""
        self.profiles = loans.profiles[member]
        """Each cell's."""
        self.costs = loans.costs

    @abstractmethod
    def pool(self, sizes: Floats) -> Floats:
        """The model points' weights in a sum over loans, which weighs each by `sizes`."""

    @abstractmethod
    def spread(self, values: Floats) -> Floats:
        """Each loan's figure, for a size of 1, from the model points' `values`."""


def model_points(loans: Positions) -> ModelPoints:
    """A grid of rates for level loans, unless there are fewer loans than it would have points."""
    if isinstance(loans.schedules, LevelSchedules):
        grid = RateGrid(loans, loans.schedules)
        if grid.schedules.monthly_rate.size < len(loans):
            return grid
    return EveryLoan(loans)


class EveryLoan(ModelPoints):
    """A cell for each loan, so that any schedule can be valued."""

    def __init__(self, loans: Positions) -> None:
        keys = loans.profiles.cohort_keys()
        self._order = np.argsort(keys, kind="stable")
        super().__init__(loans, np.argsort(self._order), keys[self._order])
        self.schedules, self.size = loans.schedules[self._order[None]], np.ones(len(loans))

    def pool(self, sizes: Floats) -> Floats:
        return sizes[self._order[None]]

    def spread(self, values: Floats) -> Floats:
        return values[0, self.cell]


class RateGrid(ModelPoints):
    """The fast path: twelve level loans stand for all of a cohort that have similar rates.

    For each unit of instalment, every figure of a level loan is a polynomial in 1/(1 + x), of
    degree at most twice its remaining term n. Within a band of log(1 + x) of width 1/n,
    interpolation through twelve Chebyshev points reproduces such a polynomial to about 1e-12.
    """

    def __init__(self, loans: Positions, schedules: LevelSchedules) -> None:
        scaled = np.log1p(schedules.monthly_rate) * schedules.remaining
        band = np.floor(scaled).astype(np.int64)
        lowest, bands = band.min(), np.ptp(band) + 1
        keys, cell = np.unique(
            loans.profiles.cohort_keys() * bands + (band - lowest), return_inverse=True
        )
        super().__init__(loans, cell, keys // bands)
        remaining = self.profiles.remaining
        rates = np.expm1((keys % bands + lowest + (_NODES[:, None] + 1) / 2) / remaining)
        self.schedules = LevelSchedules.paying(np.ones(len(keys)), rates, remaining)
        self.size = schedules.instalment
        self._place_in_band = 2 * (scaled - band) - 1

    def pool(self, sizes: Floats) -> Floats:
        sums = np.zeros(self.schedules.monthly_rate.shape)
        for block, basis in self._blocks(max(_BLOCK, 4 * len(self.cohort))):
            for total, column in zip(sums, basis * sizes[block], strict=True):
                total += np.bincount(self.cell[block], column, len(total))
        return np.asarray(_TO_SERIES.T @ sums)

    def spread(self, values: Floats) -> Floats:
        series, figures = np.ascontiguousarray((_TO_SERIES @ values).T), np.empty(len(self.cell))
        for block, basis in self._blocks(_BLOCK // 8):
            figures[block] = np.einsum("lp,pl->l", series.take(self.cell[block], axis=0), basis)
        return figures

    def _blocks(self, size: int) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self.cell), size):
            block = slice(start, start + size)
            yield block, chebyshev.chebvander(self._place_in_band[block], _RATES_IN_BAND - 1).T
