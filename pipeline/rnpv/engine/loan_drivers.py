"""What house prices and market rates do to each cohort of loans, month by month."""

from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.discounting import annuity
from rnpv.engine.positions import RiskProfiles
from rnpv.model.economy import MARKET_RATE, Economy
from rnpv.model.economy_paths import GRIDS, LTV_STEP, RATE_STEP, EconomyPaths, months_ahead

PAYDOWN_BANDS = 4
FLOATING = -(10**4)
"""The rate band of a loan that follows the market, and so never gains by refinancing."""
_PAYDOWN_RATE = 0.005  # a month


def paydown(band: Ints, age: Ints, term: Ints) -> Floats:
    """The log of the share of a loan that is left at an age.

    `band` is the part of it, in quarters, that is repaid before maturity as a level loan would be.
    """
    left = annuity(_PAYDOWN_RATE, np.maximum(term - age, 1)) / annuity(_PAYDOWN_RATE, term)
    return np.log(1 - band / PAYDOWN_BANDS * (1 - left))


@dataclass(frozen=True)
class LoanDrivers:
    """Mean multipliers by month ahead, as `EconomyPaths.tables` has them."""

    economy: Economy
    tables: dict[str, Floats]
    new_ltv: float

    @classmethod
    def of(cls, economy: Economy, months: int) -> "LoanDrivers":
        """For the next `months` months."""
        tables, rows = {}, months_ahead(economy, months)
        if economy.series:
            tables = {kind: table[rows] for kind, table in EconomyPaths.of(economy).tables.items()}
        return cls(economy, tables, economy.new_ltv)

    def month(self, ahead: int, loans: RiskProfiles) -> Floats:
        """What multiplies default, prepayment and recovery in month `ahead` + 1: (3, loans)."""
        multipliers = np.ones((3, len(loans)))
        for kind, table in self.tables.items():
            values = self._ltv(ahead, loans) if kind == "ltv" else self._rates(loans)
            own = np.array([np.interp(values, GRIDS[kind], line) for line in table[ahead]])
            if kind == "incentive" and loans.rate_band is not None:
                own[:, loans.rate_band == FLOATING] = 1.0
            multipliers *= own
        return multipliers

    def _ltv(self, ahead: int, loans: RiskProfiles) -> Floats:
        """At the house prices of the economy's `as_of`."""
        term, age = loans.age + loans.remaining, loans.age + ahead
        if loans.ltv_band is None or loans.paydown_band is None:
            return np.asarray(np.log(self.new_ltv) + paydown(0 * age + PAYDOWN_BANDS, age, term))
        return LTV_STEP * loans.ltv_band + paydown(loans.paydown_band, age, term)

    def _rates(self, loans: RiskProfiles) -> Floats:
        if loans.rate_band is not None:
            return np.asarray(RATE_STEP * loans.rate_band, float)
        today = np.full(len(loans), self.economy.month + self.economy.elapsed)
        return EconomyPaths.of(self.economy).central(MARKET_RATE, today)

    def towards(self, other: "LoanDrivers", times: float) -> "LoanDrivers":
        """With `times` the difference that `other` makes to each log multiplier."""
        tables = {k: table * (other.tables[k] / table) ** times for k, table in self.tables.items()}
        return replace(self, tables=tables)
