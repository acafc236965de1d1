"""Model points: the few schedules on which the engine runs, in place of every loan's own.

A book is split into parts, and each part's loans into cells, each within one cohort. A cell has one
or more model points, and each of its loans' figures is a weighted sum of theirs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, MixedSchedules, Schedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.positions import Positions, RiskProfiles, joint_key, ranks

_RATES_IN_BAND = 12
_NODES = chebyshev.chebpts1(_RATES_IN_BAND)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _RATES_IN_BAND - 1))
_BLOCK = 1 << 15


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


class EveryLoan(Part):
    """A cell for each loan, so that any schedule can be valued."""

    def __init__(self, loans: Ints, schedules: Schedules, cohort: Ints) -> None:
        order = np.argsort(cohort, kind="stable")
        self.loans, self.cell, self.cohort = loans[order], np.arange(len(loans)), cohort[order]
        self.schedules, self.sizes = schedules[order[None]], np.ones((1, len(loans)))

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

    def __init__(self, loans: Ints, of: "_Regular", cell: Ints, streams: int) -> None:
        member = np.empty(cell.max() + 1, np.int64)
        member[cell] = loans
        self.loans, self.cell, self.cohort = loans, cell, of.cohort[member]
        band, typical = np.floor(of.scaled[member]), of.schedules[member]
        rates = np.expm1((band + (_NODES[:, None] + 1) / 2) / of.reach[member])
        self._place_in_band = 2 * (of.scaled[loans] - band[cell]) - 1
        units = np.eye(2)[:, :streams, None, None] * np.ones(len(member))
        self.sizes = of.schedules.instalment[None, loans]
        if isinstance(typical, LevelSchedules):
            self.schedules = LevelSchedules.paying(units[0], rates, typical.remaining)
            return
        self.schedules = ShapedSchedules(
            rates, typical.remaining, units[0], units[1], typical.shape
        )
        if streams > 1:
            self.sizes = np.vstack([self.sizes, of.balloon[loans]])

    def pool(self, sizes: Floats) -> Floats:
        cells = len(self.cohort)
        sums = np.zeros((len(sizes), _RATES_IN_BAND, cells))
        for block, basis in self._blocks(max(_BLOCK, 4 * cells)):
            for totals, size in zip(sums, sizes[:, block], strict=True):
                for total, column in zip(totals, basis * size, strict=True):
                    total += np.bincount(self.cell[block], column, cells)
        return np.asarray(_TO_SERIES.T @ sums)

    def spread(self, values: Floats) -> Floats:
        series, figures = np.ascontiguousarray((_TO_SERIES @ values).T), np.empty(len(self.cell))
        for block, basis in self._blocks(_BLOCK // 8):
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
        cohort = ranks(loans.profiles.cohort_keys())
        member, everyone = np.empty(cohort.max() + 1, np.int64), np.arange(len(loans))
        member[cohort] = everyone
        schedules, parts = loans.schedules, list[Part]()
        regular, listed = everyone, everyone[:0]
        if isinstance(schedules, MixedSchedules):
            regular, listed = everyone[~schedules.is_listed], everyone[schedules.is_listed]
            if len(listed):
                parts.append(EveryLoan(listed, schedules.listed, cohort[listed]))
            schedules = schedules.regular
        if isinstance(schedules, LevelSchedules | ShapedSchedules) and len(regular):
            reach = loans.profiles.remaining + loans.costs.recovery_delay.longest
            scaled: np.ndarray = np.log1p(schedules.monthly_rate) * reach
            parts += _Regular(schedules, cohort, reach, scaled).parts(regular)
        elif len(regular):
            parts.append(EveryLoan(everyone, schedules, cohort))
        return cls(loans, parts, loans.profiles[member])


@dataclass(frozen=True)
class _Regular:
    """A book's loans, as the grid sorts them."""

    schedules: LevelSchedules | ShapedSchedules
    cohort: Ints
    reach: Ints
    """Months until the last cash, recoveries included."""
    scaled: Floats
    """log(1 + x) times that. Its whole part is the loan's band of rates."""

    @property
    def balloon(self) -> Floats:
        schedules = self.schedules
        return schedules.balloon if isinstance(schedules, ShapedSchedules) else 0 * self.scaled

    def parts(self, loans: Ints) -> Iterator[Part]:
        """Those without a balloon need one stream and the others two, which is thrice the work."""
        schedules, has_balloon = self.schedules, self.balloon != 0
        keys = [self.cohort, np.floor(self.scaled).astype(np.int64), schedules.remaining]
        if isinstance(schedules, ShapedSchedules):
            keys += [has_balloon, *vars(schedules.shape).values()]
        cell = ranks(joint_key(keys)[loans])
        members = np.bincount(cell)
        streams = np.zeros(len(members), np.int64)
        streams[cell] = 1 + has_balloon[loans]
        streams *= members > _RATES_IN_BAND * (2 * streams - 1)
        for count in np.unique(streams).tolist():
            chosen = (streams == count)[cell]
            some = loans[chosen]
            if count:
                yield RateGrid(some, self, (np.cumsum(streams == count) - 1)[cell[chosen]], count)
            else:
                yield EveryLoan(some, schedules[some], self.cohort[some])
