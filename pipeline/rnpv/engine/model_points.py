"""Model points: the few schedules on which the engine runs, in place of every loan's own.

A book is split into parts, and each part's loans into cells, each within one cohort. A cell has one
or more model points, and each of its loans' figures is a weighted sum of theirs.

References
----------
Trefethen (2013), Approximation Theory and Approximation Practice, chapter 8: the error of
interpolation in Chebyshev points.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, MixedSchedules, Schedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.positions import Positions, RiskProfiles, joint_key, members, ranks

_RATES_IN_BAND = 12
_NODES = chebyshev.chebpts1(_RATES_IN_BAND)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _RATES_IN_BAND - 1))
_LOANS_AT_ONCE = 1 << 15


class Part(ABC):
    """Some loans' cells, in order of cohort and so with the longest remaining first.

    A loan's payments are a sum of *streams*, each at a size of the loan's own.
    """

    loans: Ints
    """Their places in the book."""
    cell: Ints
    """Each loan's."""
    cohort: Ints
    """Each cell's."""
    schedules: Schedules
    """Those of the model points. Their figures broadcast to (streams, points in a cell, cells)."""
    sizes: Floats
    """Shape (streams, loans)."""

    @abstractmethod
    def pool(self, sizes: Floats) -> Floats:
        """The model points' weights in sums: from (sums, loans) to (sums, points, cells)."""

    @abstractmethod
    def spread(self, values: Floats) -> Floats:
        """Each loan's figure, for a size of 1, from the model points': (points, cells)."""

    def each_loan(self, sizes: Floats, values: Floats) -> Floats:
        """Each loan's figure, from its sizes of some streams and the model points' of each."""
        streams = zip(sizes, values, strict=False)
        return np.asarray(sum(size * self.spread(points) for size, points in streams))


class EveryLoan(Part):
    """A cell for each loan, so that any schedule can be valued."""

    def __init__(self, loans: Ints, schedules: Schedules, cohort: Ints) -> None:
        order = np.argsort(cohort, kind="stable")
        self.loans = loans[order]
        self.cell = np.arange(len(loans))
        self.cohort = cohort[order]
        self.schedules = schedules[order[None]]
        self.sizes = np.ones((1, len(loans)))

    def pool(self, sizes: Floats) -> Floats:
        return sizes[:, None]

    def spread(self, values: Floats) -> Floats:
        return values[0]


class RateGrid(Part):
    """The fast path: twelve loans stand for all of a cohort that have one shape and similar rates.

    For each unit of instalment or balloon, every figure is a sum of powers of 1/(1 + x), none above
    twice the months n until the loan's last cash. Within a band of log(1 + x) of width 1/n,
    interpolation through twelve Chebyshev points reproduces such a sum to about 1e-12.
    """

    def __init__(self, loans: Ints, book: "_RegularLoans", cell: Ints, streams: int) -> None:
        member = loans[members(cell)]
        band = np.floor(book.scaled_rate[member])
        self.loans = loans
        self.cell = cell
        self.cohort = book.cohort[member]
        self.sizes = np.array([book.schedules.instalment[loans], book.balloon[loans]][:streams])
        self._place_in_band = 2 * (book.scaled_rate[loans] - band[cell]) - 1

        rates = np.expm1((band + (_NODES[:, None] + 1) / 2) / book.reach[member])
        instalment, balloon = np.eye(2)[:, :streams, None, None] * np.ones(len(member))
        typical = book.schedules[member]
        if isinstance(typical, LevelSchedules):
            self.schedules = LevelSchedules.paying(instalment, rates, typical.remaining)
        else:
            self.schedules = ShapedSchedules(
                rates, typical.remaining, instalment, balloon, typical.shape
            )

    def pool(self, sizes: Floats) -> Floats:
        cells = len(self.cohort)
        sums = np.zeros((len(sizes), _RATES_IN_BAND, cells))
        for block, basis in self._blocks(max(_LOANS_AT_ONCE, 4 * cells)):
            for totals, size in zip(sums, sizes[:, block], strict=True):
                for total, column in zip(totals, basis * size, strict=True):
                    total += np.bincount(self.cell[block], column, cells)
        return np.asarray(_TO_SERIES.T @ sums)

    def spread(self, values: Floats) -> Floats:
        series = np.ascontiguousarray((_TO_SERIES @ values).T)
        figures = np.empty(len(self.cell))
        for block, basis in self._blocks(_LOANS_AT_ONCE // 8):
            figures[block] = np.einsum("lp,pl->l", series.take(self.cell[block], axis=0), basis)
        return figures

    def _blocks(self, size: int) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, len(self.cell), size):
            block = slice(start, start + size)
            yield block, chebyshev.chebvander(self._place_in_band[block], _RATES_IN_BAND - 1).T


@dataclass(frozen=True)
class ModelPoints:
    """A whole book's."""

    positions: Positions
    parts: list[Part]
    profiles: RiskProfiles
    """Each cohort's, with the longest remaining first."""

    @classmethod
    def of(cls, loans: Positions) -> "ModelPoints":
        """A grid of rates for each cell with more loans than that would have points."""
        if not len(loans):
            return cls(loans, [], loans.profiles)
        profiles, cohort = loans.profiles.cohorts()
        schedules = loans.schedules
        regular = np.arange(len(loans))
        parts: list[Part] = []
        if isinstance(schedules, MixedSchedules):
            listed = regular[schedules.is_listed]
            regular = regular[~schedules.is_listed]
            if len(listed):
                parts.append(EveryLoan(listed, schedules.listed, cohort[listed]))
            schedules = schedules.regular
        if not isinstance(schedules, LevelSchedules | ShapedSchedules):
            parts.append(EveryLoan(regular, schedules, cohort))
        elif len(regular):
            reach = loans.profiles.remaining + loans.costs.recovery_delay.longest
            scaled_rate = np.asarray(np.log1p(schedules.monthly_rate) * reach, float)
            balloon = getattr(schedules, "balloon", np.zeros(len(loans)))
            parts += _RegularLoans(schedules, balloon, cohort, reach, scaled_rate).parts(regular)
        return cls(loans, parts, profiles)


@dataclass(frozen=True)
class _RegularLoans:
    """A book's loans, as the grid sorts them."""

    schedules: LevelSchedules | ShapedSchedules
    balloon: Floats
    cohort: Ints
    reach: Ints
    """Months until the last cash, recoveries included."""
    scaled_rate: Floats
    """log(1 + x) times that. Its whole part is the loan's band of rates."""

    def parts(self, loans: Ints) -> Iterator[Part]:
        """Those without a balloon need one stream and the others two, which is thrice the work."""
        has_balloon = self.balloon != 0
        keys = [self.cohort, np.floor(self.scaled_rate).astype(np.int64), self.schedules.remaining]
        if isinstance(self.schedules, ShapedSchedules):
            keys += [has_balloon, *vars(self.schedules.shape).values()]
        cell = ranks(joint_key(keys)[loans])
        streams = 1 + has_balloon[loans[members(cell)]]
        worth_a_grid = np.bincount(cell) > _RATES_IN_BAND * (2 * streams - 1)
        streams = np.where(worth_a_grid, streams, 0)
        for count in np.unique(streams).tolist():
            chosen = streams[cell] == count
            some = loans[chosen]
            if count:
                yield RateGrid(some, self, ranks(cell[chosen]), count)
            else:
                yield EveryLoan(some, self.schedules[some], self.cohort[some])
