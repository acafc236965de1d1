"""A curve's file as tenors and annual rates, in the layouts and units that treasurers use."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import quoted
from rnpv.economy.grid import Grid, as_fractions, read_grid
from rnpv.errors import InputError

_UNIT = r"d(?:ays?)?|w(?:ee)?k?s?|m(?:o|th|onth)?s?|y(?:r|ear)?s?|j(?:ahre?)?|a(?:ns?)?"
_SPAN = rf"(?i)(\d+(?:[.,]\d+)?)[\s_-]*({_UNIT})(?![a-z])"
_CODES = {
    r"o/?n|overnight|sofr|sonia|estr|dff": "1D",
    r"[ts]/?n": "2D",
    r"(?:d?gs|sveny)(\d+)": r"\1Y",
    r"dtb(\d+)": r"\1M",
}
"""Tenors as dealers, FRED and the Federal Reserve abbreviate them."""
_MONTHS = {"d": 12 / 365, "w": 12 / 52, "m": 1.0, "y": 12.0, "j": 12.0, "a": 12.0}
_BEST_COLUMNS = ("zero|spot", "factor|^df$", "^par|swap", "mid", "rate|yield")
_PUBLISHED = r"gs\d|dtb\d|sveny|\d (mo|yr)\b"
_MOST_MONTHS_STALE, _FULL_ENOUGH = 1, 0.75


@dataclass(frozen=True)
class Quotes:
    """One day's curve."""

    file: str
    tenors: Floats
    """In months."""
    rates: Floats
    headings: str
    dated: str = ""
    """Words for its date, if the file gives one."""

    @property
    def looks_par(self) -> bool:
        """Whether the headings are those of par yields or swap rates."""
        is_par = re.search(r"(?i)(?<![a-z])par|swap|gs\d|\d (mo|yr)\b", self.headings)
        return bool(is_par) and not re.search("(?i)zero|spot", self.headings)


def read_quotes(file: str, as_of: int) -> Quotes:
    """Those of a month, as annual fractions in the order of their tenors."""
    grid = read_grid(file)
    down = [i for i in grid.cells if grid.cells[i].map(_in_months).notna().mean() > 0.5]
    across = np.array([_in_months(heading) for heading in grid.header])
    is_wide = (
        not (down or grid.find("^(tenor|term|years|yrs|months|days)")) and np.isfinite(across).any()
    )
    found = _from_a_row(grid, across, as_of) if is_wide else _from_a_list(grid, down, as_of)
    order = np.argsort(found.tenors)
    order = order[(found.tenors[order] != 0) | (found.rates[order] != 1)]  # today's factor
    tenors = found.tenors[order]
    if not len(tenors) or len(set(tenors)) < len(tenors) or not 0 < tenors[0] <= tenors[-1] <= 1200:
        raise InputError(f"{grid.name}: each tenor must be given once, from a day to 100 years.")
    found = replace(found, tenors=tenors, rates=found.rates[order])
    rates = _annual_rates(found, grid)
    if not -0.05 < rates.min() <= rates.max() < 1:
        raise InputError(
            f"{grid.name}: rates from {rates.min():.1%} to {rates.max():.1%} are no curve. Give "
            "them in percent."
        )
    return replace(found, rates=rates)


def _annual_rates(found: Quotes, grid: Grid) -> Floats:
    values, headings = found.rates, found.headings
    if re.search("(?i)forward|fwd", headings):
        raise InputError(f"{grid.name}: give zero rates, par rates or discount factors.")
    signs = " ".join(grid.cells.stack().str.extract(r"(?i)\d ?(%|bp)s?$")[0].dropna().unique())
    falls_from_one = len(values) > 2 and 0.9 < values[0] <= 1 and (np.diff(values) < 0).all()
    if re.search(r"(?i)factor|^df$", headings) or (
        falls_from_one and re.fullmatch(r"(?i)disc(ount)?", headings)
    ):
        return np.where(values > 0, np.abs(values) ** (-12 / found.tenors) - 1, -1)
    is_published = re.search(f"(?i){_PUBLISHED}", headings)
    if falls_from_one and not (signs or is_published or re.search("(?i)rate|yield|%", headings)):
        raise InputError(
            f"{grid.name}: figures that fall from {values[0]:g} to {values[-1]:g} could be rates "
            'or discount factors. Write a % after each rate, or list them under "discount factor".'
        )
    rates = as_fractions(values, signs or ("%" if is_published else headings))
    if (
        not (signs or is_published)
        and "%" in headings
        and (as_fractions(values, "") == values).all()
    ):
        # A spreadsheet holds the 3.9% that it shows as 0.039, whatever the heading says.
        if not re.search(r"(?i)\.(xls[xmb]?|ods)\b", grid.name):
            raise InputError(
                f"{grid.name}: under a % in the heading, is {values[-1]:g} in percent or a "
                "fraction? Write a % after each rate, or take it out of the heading."
            )
        rates = values
    return np.expm1(rates) if re.search("(?i)contin|sveny", headings) else rates


def _in_months(text: str, unit: str = "") -> float:
    """NaN for what is no tenor. `unit` is that of a bare number."""
    text = text.strip()
    for code, plain in _CODES.items():
        text = re.sub(f"(?i)^(?:{code})$", plain, text)
    spans = re.findall(_SPAN, text + unit if re.fullmatch(r"\d+([.,]\d+)?", text) else text)
    if not spans or re.search(r"\d{4}\W|\W\d{4}", text):
        return np.nan
    return sum(float(count.replace(",", ".")) * _MONTHS[name[0].lower()] for count, name in spans)


def _from_a_list(grid: Grid, tenor_columns: list[int], as_of: int) -> Quotes:
    """A row for each tenor, and perhaps for each date."""
    units = {
        unit: grid.find(name) for unit, name in (("m", "month"), ("y", "year|yrs?$"), ("d", "day"))
    }
    column = [*tenor_columns, *(i for found in units.values() for i in found), 0][0]
    unit, words = next((unit for unit, found in units.items() if column in found), ""), ""
    others = [i for i in grid.cells if i != column and i not in grid.find("matur|expir|enddate")]
    rest = replace(grid, cells=grid.cells[others], header=tuple(
        heading if i in others else "" for i, heading in enumerate(grid.header)
    ))  # fmt: skip
    if len(others) > 1 and (dated := rest.dates(repeated=True)):
        others.remove(dated[0])
        latest = _fresh(grid, dated[1], as_of).max()
        grid, words = replace(grid, cells=grid.cells[dated[1] == latest]), f" on {latest:%Y-%m-%d}"
    figures = [i for i in others if i in grid.figures]
    named = ([i for i in grid.find(pattern) if i in figures] for pattern in _BEST_COLUMNS)
    if len(chosen := next(filter(None, named), figures)) != 1:
        raise InputError(
            f"{grid.name}: a curve has a column of tenors and one of rates, or a column for each "
            f"tenor, such as 3M and 5Y. This has {quoted(grid.header, 8)}."
        )
    tenors = np.array([_in_months(text, unit) for text in grid.cells[column]])
    advice = 'is not a tenor. Write it as 3M or 5Y, or head the column "years".'
    grid.refuse(column, np.isnan(tenors), advice)
    rates = grid.numbers(chosen[0], is_rate=True)
    grid.refuse(chosen[0], np.isnan(rates), "is not a rate.")
    return Quotes(grid.name, tenors, rates, grid.header[chosen[0]], words)


def _from_a_row(grid: Grid, tenors: Floats, as_of: int) -> Quotes:
    """A column for each tenor. A day with few of them quoted, as on a holiday, is passed over."""
    columns, dates = np.flatnonzero(np.isfinite(tenors)).tolist(), grid.dates()
    used = [*columns, *(dates[:1] if dates else grid.find("date"))]
    if unknown := [grid.header[i] for i in grid.figures if i not in used and grid.header[i]]:
        raise InputError(
            f"{grid.name}: the tenor of {quoted(unknown, 8)} is not known. Head each column as 3M "
            "or 5Y, or leave it out."
        )
    table = np.column_stack([grid.numbers(i, is_rate=True) for i in columns])
    count, row, words = pd.Series(np.isfinite(table).sum(axis=1), grid.cells.index), 0, ""
    if count.any() and dates:
        fresh = _fresh(grid, dates[1][count > 0], as_of)
        line = fresh[count[fresh.index] >= _FULL_ENOUGH * count[fresh.index].max()].idxmax()
        row, words = int(np.argmax(count.index == line)), f" on {fresh[line]:%Y-%m-%d}"
    elif len(table) > 1 or not count.any():
        raise InputError(f"{grid.name}: give one row of rates, or a date for each row.")
    known = np.isfinite(table[row])
    headings = " ".join(grid.header)
    return Quotes(grid.name, tenors[columns][known], table[row][known], headings, words)


def _fresh(grid: Grid, dates: pd.Series, as_of: int) -> pd.Series:
    months = 12 * dates.dt.year + dates.dt.month - 1
    fresh = dates[months.between(as_of - _MOST_MONTHS_STALE, as_of)]
    if fresh.empty:
        raise InputError(
            f"{grid.name}: there is no curve for {format_month(as_of)} or the month before. "
            f"Its dates run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
        )
    return fresh
