"""Each loan's loan-to-value (LTV) and incentive to refinance, in any month of its life."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.schedules import Schedules
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import History
from rnpv.model.economy import HOUSE_PRICES, MARKET_RATE, Driver, Economy
from rnpv.model.economy_paths import EconomyPaths, driver_values


@dataclass(frozen=True)
class PastDrivers:
    """An economy's drivers over a history. `loans` are row numbers, and `age` counts from 1."""

    economy: Economy
    history: History

    def level(self, name: str, months: Ints) -> Floats:
        """A series, as it is modelled."""
        return EconomyPaths.of(self.economy).central(name, months)

    def shared(self, driver: Driver, first: int, last: int) -> Floats:
        """A driver that all loans share, in each of some months."""
        path = self.level(driver.series, np.arange(first - 12, last + 1))
        return driver_values(driver, self.economy.series[driver.series], path)

    def shared_effects(self, first: int, last: int) -> Floats:
        """What all of those add to the two log hazards: (2, months)."""
        drivers = (driver for driver in self.economy.drivers if not driver.by_loan)
        parts = (driver.effects(self.shared(driver, first, last)) for driver in drivers)
        return sum(parts, np.zeros((2, last - first + 1)))

    @cached_property
    def _made(self) -> Ints:
        return np.asarray(self.history.loans["origination"], np.int64)

    @cached_property
    def log_value(self) -> Floats:
        """Each property's value at origination, over the index of house prices then."""
        loans = self.history.loans
        ltv = np.nan_to_num(number(loans, "ltv"), nan=self.economy.new_ltv)
        return np.asarray(
            np.log(loans["amount"].to_numpy() / ltv) - self.level(HOUSE_PRICES, self._made)
        )

    @cached_property
    def reference_rates(self) -> Floats:
        """The market rate at which each loan would break even on refinancing; NaN if it floats."""
        return self.reference_rates_at(self.history.loans["monthly_rate"].to_numpy())

    def reference_rates_at(self, monthly_rate: Floats) -> Floats:
        """The same, for loans that now pay these rates."""
        spread, floats = (
            self.economy.usual_spread,
            np.isfinite(number(self.history.loans, "margin")),
        )
        rates = (
            self.level(MARKET_RATE, self._made) if spread is None else 1200 * monthly_rate - spread
        )
        return np.where(floats, np.nan, rates)

    @cached_property
    def _schedules(self) -> Schedules:
        return self.history.schedules

    def own(self, driver: Driver, loans: Ints, age: Ints | int) -> Floats:
        """A driver that differs by loan."""
        level = self.level(driver.series, self._made[loans] + age)
        if driver.kind == "incentive":
            return np.nan_to_num(self.reference_rates[loans] - level)
        owed = np.maximum(self._schedules[loans].balance(np.asarray(age) - 1), 1e-9)
        return np.asarray(np.log(owed) - self.log_value[loans] - level)

    def own_effects(self, loans: Ints, age: Ints | int) -> Floats:
        """What all of those add to the two log hazards: (2, loans)."""
        drivers = (driver for driver in self.economy.drivers if driver.by_loan)
        parts = (driver.effects(self.own(driver, loans, age)) for driver in drivers)
        return sum(parts, np.zeros((2, len(loans))))

    def on_recovery(self, loans: Ints, age: Ints | int) -> Floats:
        """What multiplies the mean recovery of a default at that age."""
        driver = self.economy.driver("ltv")
        if driver is None or not driver.recovery:
            return np.ones(len(loans))
        return np.exp(np.interp(self.own(driver, loans, age), driver.knots, driver.recovery))
