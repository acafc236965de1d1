"""The terms that each outside series adds to the formula, with their priors.

The priors for unemployment and house prices are about half the slopes of the Federal Reserve's
charge-off rates on them, from 1985 or 1991 to 2019: a charge-off also moves with the recovery.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.estimation.cloglog import Effect
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.experience import CAUSES, Cause
from rnpv.model.economy import (
    CREDIT_CYCLE,
    HOUSE_PRICES,
    MARKET_RATE,
    UNEMPLOYMENT,
    Driver,
    Economy,
    Kind,
)

_BY_LENDING = {  # unemployment's change and gap, and the change in house prices
    "consumer": (0.7, 0.1, -2.0),
    "credit_cards": (0.7, 0.1, -2.0),
    "business": (1.4, 0.3, -3.5),
    "home": (1.0, 0.8, -6.0),
}
_LTV = np.log([0.2, 0.5, 0.65, 0.8, 0.95, 1.1, 1.3, 1.8])
_INCENTIVE = np.array([-4, -1.5, -0.5, 0, 0.5, 1, 1.5, 2.5, 4])
_S_CURVE = np.array([0.15, 0.5, 0.9, 1.3, 1.3, 1.0, 0.4, 0.05])
_SHORTEST_MORTGAGE = 120  # months


@dataclass(frozen=True)
class DriverPrior:
    """A driver whose effects are still to be fitted. Pairs are for default and prepayment."""

    series: str
    kind: Kind
    knots: Floats
    """A shared driver has two, beyond which it does nothing more."""
    mean: tuple[float, float]
    sd: tuple[float, float]
    """Of its slope. 0 is no effect."""
    shape: Floats | float = 1.0
    """That slope's multiple from each knot to the next."""
    bend: float = 0.0
    """The standard deviation by which each of those may differ from it."""

    @property
    def blank(self) -> Driver:
        """The driver with no effects."""
        nothing = (0.0,) * len(self.knots)
        knots = tuple(self.knots.tolist())
        return Driver(
            series=self.series, kind=self.kind, knots=knots, default=nothing, prepayment=nothing
        )

    @property
    def by(self) -> str:
        """The index of its effects: the month, or its own bins if it differs by loan."""
        return self.kind if self.blank.by_loan else "month"

    def effects(self, cause: Cause, values: Floats) -> Iterator[Effect]:
        """Its slope and any bends, given its value at each point of that index."""
        which = CAUSES.index(cause)
        if not self.sd[which]:
            return
        low = self.knots[:-1]
        high = self.knots[1:]
        neutral = np.log(0.8) if self.kind == "ltv" else 0.0
        # How far each value lies along each stretch, counted from the neutral point.
        pieces = np.clip(values[:, None], low, high) - np.clip(neutral, low, high)
        slope = (pieces * self.shape).sum(axis=1, keepdims=True)
        name = f"{self.series}:{self.kind}"
        yield Effect(name, self.by, slope, self.sd[which], learn=False, mean=self.mean[which])
        if self.bend:
            yield Effect(f"{name}:bends", self.by, pieces, self.bend, learn=False)


def driver_priors(
    economy: Economy, cycle: Cycle, has_ltv: bool, term: float
) -> Iterator[DriverPrior]:
    """Those of the economy's series, for a book of this kind and median term."""
    change, gap, prices = _BY_LENDING[cycle.kind]
    for name, series in economy.series.items():
        past = series.scaled(series.values)
        if name == UNEMPLOYMENT:
            gap = gap / 2 if has_ltv else gap
            yield DriverPrior(
                name, "change", np.array([-0.3, 0.7]), mean=(change, -0.3), sd=(0.43 * change, 0.3)
            )
            yield DriverPrior(
                name, "gap", np.array([-0.7, 0.8]), mean=(gap, 0.0), sd=(0.1 + gap / 2, 0.15)
            )
        elif name == HOUSE_PRICES and has_ltv:
            yield DriverPrior(name, "ltv", _LTV, mean=(1.5, -0.3), sd=(1.0, 0.5), bend=0.5)
        elif name == HOUSE_PRICES:
            yield DriverPrior(
                name, "change", np.array([-0.25, 0.12]), mean=(prices, 1.0), sd=(-prices / 2, 1.0)
            )
        elif name == MARKET_RATE:
            slope = 0.4 if term >= _SHORTEST_MORTGAGE else 0.05
            yield DriverPrior(
                name,
                "incentive",
                _INCENTIVE,
                mean=(0.0, slope),
                sd=(0.0, 0.05 + slope / 2),
                shape=_S_CURVE,
                bend=slope / 3,
            )
        elif name == CREDIT_CYCLE:
            # Scaled so that the series' usual swing is about half of this kind of lending's.
            slope = min(0.5 * cycle.sd / max(float(past.std()), 0.3), 0.8)
            yield DriverPrior(
                name, "gap", np.array([-2.0, 2.0]), mean=(slope, 0.0), sd=(slope / 2, slope / 4)
            )
        else:
            kind: Kind = "change" if series.drift else "gap"
            size = float((past[12:] - past[:-12] if series.drift else past).std()) or 1.0
            yield DriverPrior(
                name, kind, np.array([-6, 6]) * size, mean=(0.0, 0.0), sd=(0.1 / size, 0.1 / size)
            )
