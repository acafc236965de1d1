"""The economy's possible futures, and the mean effect of them all on the hazards.

The exact engine takes that mean. The tail draws paths around it.

References
----------
Hammersley and Morton (1956), A new Monte Carlo technique: antithetic variates.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.model.economy import CHANGE_MONTHS, MOMENTUM_MONTHS, Driver, Economy, Series

HORIZON = 360
"""Months. After that, each effect stays as it is."""
LTV_STEP = 0.08
"""The width of the bands that loans are put in by the log of their LTV."""
RATE_STEP = 0.25
"""The same by their rate, in points."""
GRIDS = {"ltv": np.arange(-3, 2.01, 0.04), "incentive": np.arange(-10, 30.01, 0.125)}
_PATHS = 1000
_NODES = 15


def simulate(economy: Economy, months: int, noise: Floats) -> dict[str, Floats]:
    """Each series, as modelled, from eleven months before `as_of` to `months` after: (…, paths).

    `noise` is standard normal, shape (series, CHANGE_MONTHS + months, paths).
    """
    if economy.correlation:
        noise = np.tensordot(np.linalg.cholesky(np.array(economy.correlation)), noise, 1)
    paths = {}
    for (name, series), steps in zip(economy.series.items(), noise, strict=True):
        known = series.scaled(series.values[-CHANGE_MONTHS:])[:, None]
        given = economy.given.get(name, ())
        paths[name] = _path(series, known, economy.month - series.end, given, steps)
    return paths


def _path(
    series: Series, known: Floats, unpublished: int, given: tuple[float, ...], noise: Floats
) -> Floats:
    """From a `known` year on. Past months not yet published follow the rule, without steps."""
    forced = series.scaled(given)
    path = np.empty((unpublished + len(noise), noise.shape[1]))
    path[:CHANGE_MONTHS] = known
    for row in range(CHANGE_MONTHS, len(path)):
        ahead = row - CHANGE_MONTHS - unpublished
        if 0 <= ahead < len(forced):
            path[row] = forced[ahead]
            continue
        last = path[row - 1]
        trend = (last - path[row - 1 - MOMENTUM_MONTHS]) / MOMENTUM_MONTHS - series.drift
        pull = series.pull * (series.normal - last)
        path[row] = last + series.drift + series.momentum * trend + pull
        if ahead >= 0:
            path[row] += series.step * noise[row - unpublished]
    return path[unpublished:]


def driver_values(driver: Driver, series: Series, path: Floats) -> Floats:
    """Those of a driver that all loans share, from the thirteenth month of a path on."""
    if driver.kind == "change":
        return np.asarray(
            path[CHANGE_MONTHS:] - path[:-CHANGE_MONTHS] - CHANGE_MONTHS * series.drift
        )
    return path[CHANGE_MONTHS:] - series.normal


@dataclass(frozen=True, eq=False)
class EconomyPaths:
    """Of an economy as at its `as_of`. Rows are months ahead, from 1."""

    economy: Economy

    @staticmethod
    def of(economy: Economy) -> "EconomyPaths":
        """Worked out once for each economy."""
        return _futures(economy.model_dump_json(exclude={"elapsed", "scenarios"}))

    @cached_property
    def paths(self) -> dict[str, Floats]:
        """As `simulate` gives them. Half mirror the others, which centres them."""
        shape = (len(self.economy.series), CHANGE_MONTHS + HORIZON, _PATHS // 2)
        half = np.random.default_rng(0).standard_normal(shape)
        return simulate(self.economy, HORIZON, np.concatenate([half, -half], axis=-1))

    def central(self, name: str, months: Ints) -> Floats:
        """A series in any calendar months, as modelled: its past, and then its mean path."""
        return np.take(self._lines[name], months - self.economy.series[name].start, mode="clip")

    @cached_property
    def _lines(self) -> dict[str, Floats]:
        lines = {}
        for name, series in self.economy.series.items():
            known = CHANGE_MONTHS - (self.economy.month - series.end)
            ahead = self.paths[name][known:].mean(axis=1)
            lines[name] = np.concatenate([series.scaled(series.values), ahead])
        return lines

    def as_forecast(self, months_ago: Ints, months: int) -> dict[str, Floats]:
        """As `simulate` gives them, but with one central forecast from each of some past months."""
        rows = np.arange(CHANGE_MONTHS + months)[:, None]
        no_steps = np.zeros((len(rows) + months_ago.max(), len(months_ago)))
        paths = {}
        for name, series in self.economy.series.items():
            known = self.central(name, series.end - months_ago + rows[:CHANGE_MONTHS] - 11)
            forecast = _path(series, known, self.economy.month - series.end, (), no_steps)
            paths[name] = np.take_along_axis(forecast, months_ago + rows, axis=0)
        return paths

    def shift(self, driver: Driver, paths: dict[str, Floats]) -> Floats:
        """What each path adds to a loan's driver: (months, paths)."""
        path = paths[driver.series]
        return path[CHANGE_MONTHS - 1] * (driver.kind == "ltv") - path[CHANGE_MONTHS:]

    def shared(self, paths: dict[str, Floats], errors: Floats | None = None) -> Floats:
        """What the drivers that all loans share add to the log hazards: (2, months, paths).

        `errors` are standard normal ones in their slopes, shape (drivers, 2, paths).
        """
        total = np.zeros((2, *next(iter(paths.values()))[CHANGE_MONTHS:].shape))
        for number, driver in enumerate(self.economy.drivers):
            if not driver.by_loan:
                values = driver_values(
                    driver, self.economy.series[driver.series], paths[driver.series]
                )
                total += driver.effects(values)
                if errors is not None:
                    bounded = np.clip(values, driver.knots[0], driver.knots[-1])
                    slopes = np.array(driver.errors)[:, None] * errors[number]
                    total += slopes[:, None] * (bounded - bounded[0])
        return total

    @cached_property
    def levels(self) -> Floats:
        """Their mean multipliers, shape (HORIZON, 2)."""
        return np.asarray(np.exp(self.shared(self.paths)).mean(axis=-1).T)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """For each driver by loan, its mean multipliers at each value of its GRIDS.

        Shape (HORIZON, 3, grid): of default, prepayment and recovery.
        """
        tables = {}
        for driver in (driver for driver in self.economy.drivers if driver.by_loan):
            chances = (np.arange(_NODES) + 0.5) / _NODES
            nodes = np.quantile(self.shift(driver, self.paths), chances, axis=1)
            values = nodes[..., None] + GRIDS[driver.kind]
            recovery = np.interp(values, driver.knots, driver.recovery or [0.0] * len(driver.knots))
            logs = np.array([*driver.effects(values), recovery])
            tables[str(driver.kind)] = np.exp(logs).mean(axis=1).swapaxes(0, 1)
        return tables

    def whole_book(self, paths: dict[str, Floats], errors: Floats | None = None) -> Floats:
        """The log multipliers of all the drivers, for the typical loans: (2, months, paths)."""
        total = self.shared(paths, errors)
        economy = self.economy
        for driver in (driver for driver in economy.drivers if driver.by_loan):
            typical = economy.typical(driver)
            if len(typical):
                shifts = np.linspace(*((-3, 3) if driver.kind == "ltv" else (-25, 5)), 241)
                by_shift = np.exp(driver.effects(shifts[:, None] + typical)).mean(axis=-1)
                moved = self.shift(driver, paths)
                total += [np.interp(moved, shifts, line) for line in np.log(by_shift)]
        return total

    @cached_property
    def whole_book_mean(self) -> Floats:
        """The mean of those multipliers, shape (2, HORIZON)."""
        return np.asarray(np.exp(self.whole_book(self.paths)).mean(axis=-1))

    def departures(self, months: int, count: int, rng: np.random.Generator) -> Floats:
        """Fresh paths' multipliers of the two hazards, over their mean: (months, 2, count)."""
        economy = self.economy
        rows = months_ahead(economy, months)
        length = int(rows[-1]) + 1
        noise = rng.standard_normal((len(economy.series), CHANGE_MONTHS + length, count))
        errors = rng.standard_normal((len(economy.drivers), 2, count))
        drawn = np.exp(self.whole_book(simulate(economy, length, noise), errors))
        return np.asarray((drawn / self.whole_book_mean[:, :length, None]).swapaxes(0, 1)[rows])


def months_ahead(economy: Economy, months: int) -> Ints:
    """The rows of its futures that stand for an economy's next `months` months."""
    return np.minimum(economy.elapsed + np.arange(months), HORIZON - 1)


@lru_cache(maxsize=8)
def _futures(text: str) -> EconomyPaths:
    return EconomyPaths(Economy.model_validate_json(text))
