"""The loans of a book, and a few stand-ins from which each loan's figures follow.

Every figure of a level loan, per unit of instalment, is a polynomial in 1/(1 + x) of degree at most
twice its remaining term n. Within a band of log(1 + x) of width 1/n, interpolation through twelve
Chebyshev points reproduces such a polynomial to about 1e-12. So the recursions run on twelve
stand-ins for each band, however many loans it holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.engine.schedules import annuity

POINTS = 12
_NODES = chebyshev.chebpts1(POINTS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1))
_BLOCK = 1 << 15


@dataclass(frozen=True)
class Costs:
    """What the lender charges and pays beside the instalments."""

    servicing: float = 0.0
    """Money for each loan, in each month that it starts on the book."""
    prepayment_charge: tuple[float, ...] = (0.0,)
    """γ − 1 by age from 1; the last repeats."""

    def charge(self, age: Ints) -> Floats:
        """γ − 1 in the month after each age."""
        return np.take(self.prepayment_charge, age, mode="clip")


@dataclass(frozen=True)
class Positions:
    """Outstanding loans, each repaying its balance in level instalments. Shapes are (loans,)."""

    segment: Ints
    age: Ints
    remaining: Ints
    """Instalments still to fall due, at least 1."""
    unpaid: Ints
    """Instalments in arrears; 0 for a performing loan."""
    balance: Floats
    monthly_rate: Floats
    costs: Costs = field(default=Costs())

    def __len__(self) -> int:
        return len(self.balance)

    def __getitem__(self, chosen: Bools | Ints) -> "Positions":
        arrays: dict[str, Any] = {k: a[chosen] for k, a in vars(self).items() if k != "costs"}
        return replace(self, **arrays)

    @property
    def instalment(self) -> Floats:
        """r, for each loan."""
        return self.balance / annuity(self.monthly_rate, self.remaining)

    @property
    def ages(self) -> int:
        """The greatest age that any loan will reach."""
        return int((self.age + self.remaining).max())


class StandIns:
    """Loans grouped into cells of one cohort and one band of rates, longest remaining first."""

    def __init__(self, positions: Positions) -> None:
        self.positions = positions
        scaled = np.log1p(positions.monthly_rate) * positions.remaining
        band = np.floor(scaled).astype(np.int64)
        self._place = 2 * (scaled - band) - 1
        key = np.zeros(len(positions), np.int64)
        for part in (-positions.remaining, positions.unpaid, positions.segment, positions.age):
            key = key * (np.ptp(part) + 1) + (part - part.min())
        bands = np.ptp(band) + 1
        keys, self.cell = np.unique(key * bands + (band - band.min()), return_inverse=True)
        member = np.empty(len(keys), np.int64)
        member[self.cell] = np.arange(len(positions))
        self.cells = positions[member]
        """One loan of each cell, for the terms that they share."""
        self.cohort = np.unique(keys // bands, return_inverse=True)[1]
        """Each cell's cohort."""
        self.rates = np.expm1((band[member] + (_NODES[:, None] + 1) / 2) / self.cells.remaining)
        """The stand-ins' monthly rates, shape (POINTS, cells)."""

    @cached_property
    def instalment(self) -> Floats:
        """Each loan's."""
        return self.positions.instalment

    def pool(self, sizes: Floats) -> Floats:
        """The stand-ins' weights, (POINTS, cells), in a sum over loans weighted by `sizes`."""
        sums = np.zeros(self.rates.shape)
        for block, basis in self._blocks(max(_BLOCK, 4 * len(self.cohort))):
            for total, column in zip(sums, basis * sizes[block], strict=True):
                total += np.bincount(self.cell[block], column, len(total))
        return np.asarray(_TO_SERIES.T @ sums)

    def spread(self, values: Floats) -> Floats:
        """Each loan's figure, (loans,), from those of the stand-ins, (POINTS, cells)."""
        series, found = np.ascontiguousarray((_TO_SERIES @ values).T), np.empty(len(self.cell))
        for block, basis in self._blocks(_BLOCK // 8):
            found[block] = np.einsum("lp,pl->l", series.take(self.cell[block], axis=0), basis)
        return found

    def _blocks(self, size: int) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self.cell), size):
            block = slice(start, start + size)
            yield block, chebyshev.chebvander(self._place[block], POINTS - 1).T
