"""Discount curves from files of zero or par rates."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.grid import Grid, as_fractions, read_grid
from rnpv.errors import InputError
from rnpv.params import ValuationParams

_UNIT = r"d(?:ays?)?|w(?:ee)?k?s?|m(?:o|th|onth)?s?|y(?:r|ear)?s?"
_TENOR = rf"(?i)^(?:dgs)?\s*(\d+(?:[.,]\d+)?)\s*({_UNIT})?$"
_MONTHS = {"d": 12 / 365, "w": 12 / 52, "m": 1.0, "y": 12.0}
_MOST_MONTHS_STALE = 1


@dataclass(frozen=True)
class Rates:
    """What floating loans follow, and what discounts all cash."""

    index: DiscountCurve | None
    """None where there is only a flat discount rate."""
    discount: DiscountCurve
    described: str = ""

    def shifted(self, change: float) -> "Rates":
        """With every annual rate moved."""
        index = self.index and self.index.shifted(change)
        return Rates(index, self.discount.shifted(change), self.described)

    def after(self, months: int) -> "Rates":
        """Those that these imply for a later date."""
        index = self.index and self.index.after(months)
        return Rates(index, self.discount.after(months), self.described)

    def following(self, short_rate: tuple[float, ...]) -> "Rates":
        """With the index at these rates, and the same spread. It then returns to the curve."""
        if not short_rate or self.index is None:
            return self
        ahead = np.arange(max(len(self.index.forward_rates), len(short_rate) + 120))
        index, discount = (
            np.take(c.forward_rates, ahead, mode="clip") for c in (self.index, self.discount)
        )
        gap = np.take(short_rate - index[: len(short_rate)], ahead, mode="clip")
        gap *= 0.5 ** (np.maximum(ahead + 1 - len(short_rate), 0) / 24)
        moved = [DiscountCurve(tuple((rates + gap).tolist())) for rates in (index, discount)]
        return Rates(moved[0], moved[1])


def rates_of(params: ValuationParams, as_of: int) -> Rates:
    """The curve that the settings name, plus their spread; or else the flat discount rate."""
    if params.curve is None:
        return Rates(None, DiscountCurve.flat(params.discount_rate))
    grid = read_grid(params.curve)
    tenors, rates, headings, dated = _quotes(grid, as_of)
    if len(set(tenors)) < len(tenors) or tenors.min() <= 0 or tenors.max() > 1200:
        raise InputError(f"{grid.name}: each tenor must be given once, and lie within 100 years.")
    if re.search("(?i)forward|fwd", headings):
        raise InputError(f"{grid.name}: give zero rates, par rates or discount factors.")
    if re.search(r"(?i)factor|^df$", headings):
        rates = np.where(rates > 0, np.abs(rates) ** (-12 / tenors) - 1, -1)
    else:
        has_sign = grid.cells.apply(lambda cells: cells.str.contains("%")).any(axis=None)
        rates = as_fractions(rates, "%" if has_sign else headings)
    if not -0.05 < rates.min() <= rates.max() < 1:
        raise InputError(
            f"{grid.name}: rates from {rates.min():.1%} to {rates.max():.1%} are no curve. Give "
            "them in percent."
        )
    looks_par = re.search(r"(?i)(?<![a-z])par|swap|dgs\d|\d (mo|yr)\b", headings) and not re.search(
        "(?i)zero|spot", headings
    )
    kind = params.curve_kind or ("par" if looks_par else "zero")
    order = np.argsort(tenors)
    tenors, rates = tenors[order], rates[order]
    index = DiscountCurve.through(
        *(_bootstrap(tenors, rates) if kind == "par" else (tenors, (1 + rates) ** (-tenors / 12)))
    )
    described = (
        f"the {kind} rates of {grid.name}{dated}, which run from {rates[0]:.2%} at "
        f"{_tenor(tenors[0])} to {rates[-1]:.2%} at {_tenor(tenors[-1])}, plus a spread of "
        f"{params.spread:.2%}"
    )
    return Rates(index, index.shifted(params.spread), described)


def _tenor(months: float) -> str:
    count, unit = (months / 12, "year") if months >= 12 else (months, "month")
    return f"{count:.3g} {unit}{'' if count == 1 else 's'}"


def _in_months(text: str, unit: str) -> float:
    """NaN for what is no tenor. `unit` is that of a bare number."""
    found = re.match(_TENOR, re.sub("(?i)^(o/?n|overnight)$", "1D", text.strip()))
    if not found or not (found[2] or unit):
        return np.nan
    return float(found[1].replace(",", ".")) * _MONTHS[(found[2] or unit)[0].lower()]


def _quotes(grid: Grid, as_of: int) -> tuple[Floats, Floats, str, str]:
    """Tenors in months, their rates, the headings of those, and words for their date."""
    across = np.array([_in_months(h, "y" * h.lower().startswith("dgs")) for h in grid.header])
    if np.isfinite(across).any():
        return _row_of_the_month(grid, across, as_of)
    dated, words = grid.dates(repeated=True) if len(grid.header) == 3 else None, ""
    if dated:
        latest = _latest(grid, dated[1], as_of)
        kept = [i for i in grid.cells if i != dated[0]]
        cells = grid.cells.loc[dated[1] == latest, kept].set_axis([0, 1], axis=1)
        grid = Grid(grid.name, tuple(grid.header[i] for i in kept), cells)
        words = f" on {latest:%Y-%m-%d}"
    if len(grid.header) != 2:
        raise InputError(
            f"{grid.name}: a curve has two columns, of tenors and of rates, or a column for each "
            "tenor, such as 3M and 5Y. Either may also have a column of dates."
        )
    unit = next((u for u in ("month", "year", "day") if u in grid.header[0].lower()), "")
    tenors = np.array([_in_months(text, unit) for text in grid.cells[0]])
    grid.refuse(
        0, np.isnan(tenors), 'is not a tenor. Write it as 3M or 5Y, or head the column "years".'
    )
    grid.refuse(1, np.isnan(grid.numbers(1)), "is not a rate.")
    return tenors, grid.numbers(1), grid.header[1], words


def _latest(grid: Grid, dates: pd.Series, as_of: int) -> pd.Timestamp:
    months = 12 * dates.dt.year + dates.dt.month - 1
    fresh = dates[months.between(as_of - _MOST_MONTHS_STALE, as_of)]
    if fresh.empty:
        raise InputError(
            f"{grid.name}: there is no curve for {format_month(as_of)} or the month before. "
            f"Its dates run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
        )
    return fresh.max()


def _row_of_the_month(grid: Grid, tenors: Floats, as_of: int) -> tuple[Floats, Floats, str, str]:
    columns = np.flatnonzero(np.isfinite(tenors))
    table = np.column_stack([grid.numbers(i) for i in columns.tolist()])
    usable, row, dated = np.isfinite(table).any(axis=1), 0, ""
    if usable.any() and (found := grid.dates()):
        latest = _latest(grid, found[1][usable], as_of)
        row, dated = int(np.argmax((found[1] == latest) & usable)), f" on {latest:%Y-%m-%d}"
    elif len(table) > 1 or not usable.any():
        raise InputError(f"{grid.name}: give one row of rates, or a date for each row.")
    known = np.isfinite(table[row])
    return tenors[columns][known], table[row][known], " ".join(grid.header), dated


def _bootstrap(tenors: Floats, yields: Floats) -> tuple[Floats, Floats]:
    """Months and discount factors, from the yields of bonds at par with half-yearly coupons."""
    coupons = np.arange(6, np.ceil(tenors[-1] / 6) * 6 + 1, 6)
    factors: list[float] = []
    for coupon in np.interp(coupons, tenors, yields) / 2:
        factors.append((1 - coupon * sum(factors)) / (1 + coupon))
    if min(factors) <= 0:
        raise InputError("The par rates rise too steeply for any discount curve to fit them.")
    bills = tenors < 6
    short = (1 + yields[bills] / 2) ** (-tenors[bills] / 6)
    return np.concatenate([tenors[bills], coupons]), np.concatenate([short, factors])
