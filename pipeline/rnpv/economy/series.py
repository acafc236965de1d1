"""A series of any frequency from daily to quarterly, by month and as it was known at a date."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import key, quoted
from rnpv.economy.grid import Grid, months_of, read_grid
from rnpv.errors import InputError
from rnpv.model.economy import CREDIT_CYCLE, HOUSE_PRICES, MARKET_RATE, UNEMPLOYMENT
from rnpv.params import split_column
from rnpv.reading.notes import at

HEADINGS = {
    UNEMPLOYMENT: "unemploy|^unrate$",
    HOUSE_PRICES: "(house|home)price|hpi",
    MARKET_RATE: "marketrate|mortgage",
    CREDIT_CYCLE: "creditcycle|chargeoff",
}
"""By which a role's column is found among several, as in the Federal Reserve's tables."""
FEWEST_MONTHS = 36
MOST_MONTHS_STALE = 6
_CHANGE_OF_UNIT = 30  # a ratio of one row to the next
_CHANGE_OF_BASE = 1.3  # the same, in an index of house prices


@dataclass(frozen=True)
class Observed:
    """A series as its file has it."""

    file: str
    heading: str
    values: pd.Series
    """The mean of each period, by its last month."""
    period: int
    """In months: 1 or 3, or 12 in a scenario."""
    lag: int
    """Months from a period's end until it is published."""

    @property
    def place(self) -> str:
        """As messages give it."""
        return at(self.file, 0, self.heading)

    def by_month(self) -> pd.Series:
        """A quarter's value stands for its middle month, with straight lines between."""
        ends = self.values.index.to_numpy()
        months = np.arange(ends[0] - self.period + 1, ends[-1] + 1)
        return pd.Series(np.interp(months, ends - self.period // 2, self.values), months)

    def known(self, first: int, as_of: int, hindsight: bool = False) -> tuple[pd.Series, list[str]]:
        """By month, what was published by `as_of`, and notes. It must be whole from `first` on."""
        values = self.values.loc[: as_of + (self.period - 1 if hindsight else -self.lag)]
        if values.empty or values.index[-1] < as_of - self.lag - self.period - MOST_MONTHS_STALE:
            raise InputError(
                f"{self.file}: the series runs from {format_month(self.values.index[0])} to "
                f"{format_month(self.values.index[-1])}, and the loans need it up to "
                f"{format_month(as_of)}. Give a later download, or an earlier as_of."
            )
        notes = []
        if values.index[-1] < as_of - self.lag - self.period:
            notes.append(
                f"{self.file} ends in {format_month(values.index[-1])}, and was projected from "
                "there. Give a later download."
            )
        for before, after in pairwise(values.index):
            missing = (after - before) // self.period - 1
            if missing == 1 and after >= first:
                notes.append(
                    f"{self.file} has no value for {format_month(before + self.period)}, which was "
                    "filled in from its neighbours."
                )
            elif missing > 1 and after > first:
                raise InputError(
                    f"{self.file}: there is no value between {format_month(before)} and "
                    f"{format_month(after)}. A single one can be filled in, and a longer gap "
                    "cannot."
                )
            elif missing > 1:
                values = values.loc[after:]
        monthly = replace(self, values=values).by_month().loc[:as_of]
        if len(monthly) < FEWEST_MONTHS:
            raise InputError(
                f"{self.file}: the series has {len(monthly)} months up to {format_month(as_of)}, "
                f"and needs {FEWEST_MONTHS} to be projected."
            )
        return monthly, notes


def read_series(role: str, file: str) -> Observed:
    """One column of a file. FILE#COLUMN names it, where neither the file nor the role does."""
    path, wanted = split_column(file)
    changed = Path(path).stat() if Path(path).is_file() else None
    return _read(role, path, wanted, changed and (changed.st_mtime_ns, changed.st_size))


@lru_cache(maxsize=32)
def _read(role: str, path: str, wanted: str, _version: object) -> Observed:
    grid = read_grid(path, f"^{re.escape(key(wanted))}$" if wanted else heading_of(role))
    dates = grid.dates()
    if dates is None:
        raise InputError(
            f"{grid.name}: there is no column of dates, such as 2025-12-01 or 2025 Q4."
        )
    position = _column(grid, role, wanted, dates.name)
    grid.refuse(dates.name, dates.duplicated().to_numpy(), "is there twice. Give one series.")
    series = observed(grid, role, position, dates)
    _check_unit(series, role)
    return series


def _check_unit(series: Observed, role: str) -> None:
    values = series.values
    if role == MARKET_RATE and values.median() > 100:
        raise InputError(f"{series.place}: give a rate in percent, and not {values.median():g}.")
    if role == HOUSE_PRICES:
        moves = np.log(values).diff().abs()[np.diff(values.index, prepend=0) == series.period]
        month = moves[moves > np.log(_CHANGE_OF_BASE)].first_valid_index()
        if month is not None:
            raise InputError(
                f"{series.place}: prices jump from {values.shift()[month]:g} to {values[month]:g} "
                f"in {format_month(month)}. Give one index on one base."
            )


def heading_of(role: str) -> str:
    """A pattern for the columns that may hold a role's series."""
    return HEADINGS.get(role, f"^{re.escape(key(role))}$")


def columns_for(grid: Grid, role: str) -> list[int]:
    """Those that are named for a role's level, and not its change."""
    return [i for i in grid.find(heading_of(role)) if i not in grid.find("change|growth|yoy")]


def _column(grid: Grid, role: str, wanted: str, dates: int) -> int:
    others = [i for i in grid.figures if i != dates]
    named = [i for i in others if key(grid.header[i]) == key(wanted or role)]
    if not wanted and not named:
        usual = [i for i in grid.find("^(obs)?value$") if i in others]
        named = others if len(others) == 1 else columns_for(grid, role) or usual
    if len(named) != 1:
        raise InputError(
            f'{grid.name}: which column is "{wanted or role}"? Name it, as in {grid.name}#COLUMN. '
            f"There are {quoted([grid.header[i] for i in others], 30)}."
        )
    return named[0]


def observed(
    grid: Grid, role: str, position: int, dates: pd.Series, yearly: bool = False
) -> Observed:
    """Daily and weekly values are averaged by month. `yearly` allows one value for each year."""
    values = grid.numbers(position)
    if role in (UNEMPLOYMENT, HOUSE_PRICES):
        grid.refuse(
            position, values <= 0, f"is not above 0. Give the level of {role}, not its change."
        )
        leaps = np.abs(np.diff(np.log(values), prepend=np.nan)) > np.log(_CHANGE_OF_UNIT)
        grid.refuse(position, leaps, "is in another unit than the row before.")
    means = pd.Series(values).groupby(months_of(dates).to_numpy(np.int64)).mean().dropna()
    steps = np.diff(means.index)
    if yearly and set(steps) == {12}:
        if means.index[0] % 12 == 0:  # a year may be dated by its first day
            means.index += 11
        return Observed(grid.name, grid.header[position], means, period=12, lag=0)
    if len(steps) == 0 or steps.min() > 3:
        raise InputError(
            f'{grid.name}, column "{grid.header[position]}": a series needs several values, at '
            f"least one for each quarter{', or one for each year' if yearly else ''}."
        )
    period = 3 if not (steps % 3).any() else 1
    if period == 3:
        means.index = means.index // 3 * 3 + 2
    is_daily = np.isfinite(values).sum() > 2 * len(means)
    usual_lag = 2 if period == 3 or role == HOUSE_PRICES else 1
    lag = 0 if is_daily or role == MARKET_RATE else usual_lag
    return Observed(grid.name, grid.header[position], means, period, lag)
