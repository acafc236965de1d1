"""Discount curves from files of zero or par rates, in the layouts and units that treasurers use."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import quoted
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.grid import Grid, as_fractions, months_of, read_grid
from rnpv.errors import InputError
from rnpv.params import ValuationParams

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
_FULL_ENOUGH = 0.75  # of the most tenors that a recent day quotes
_HALF_LIFE = 24  # months in which a scenario's short rate comes halfway back to the curve


@dataclass(frozen=True)
class Rates:
    """What floating loans follow, and what discounts all cash."""

    index: DiscountCurve | None
    """None where there is only a flat discount rate."""
    discount: DiscountCurve
    described: str = ""

    def shifted(self, change: float) -> "Rates":
        """With every annual rate moved."""
        return replace(
            self,
            index=self.index and self.index.shifted(change),
            discount=self.discount.shifted(change),
        )

    def after(self, months: int) -> "Rates":
        """Those that these imply for a later date."""
        return replace(
            self,
            index=self.index and self.index.after(months),
            discount=self.discount.after(months),
        )

    def following(self, short_rate: tuple[float, ...]) -> "Rates":
        """With the index at these rates, and the same spread. It then returns to the curve."""
        if not short_rate or self.index is None:
            return self
        ahead = np.arange(max(len(self.index.forward_rates), len(short_rate) + 5 * _HALF_LIFE))
        index = np.take(self.index.forward_rates, ahead, mode="clip")
        discount = np.take(self.discount.forward_rates, ahead, mode="clip")
        gap = np.take(short_rate - index[: len(short_rate)], ahead, mode="clip")
        gap *= 0.5 ** (np.maximum(ahead + 1 - len(short_rate), 0) / _HALF_LIFE)
        return Rates(
            index=DiscountCurve(tuple((index + gap).tolist())),
            discount=DiscountCurve(tuple((discount + gap).tolist())),
        )


def rates_of(params: ValuationParams, as_of: int) -> Rates:
    """The curve that the settings name, plus their spread; or else the flat discount rate."""
    if params.curve is None:
        return Rates(None, DiscountCurve.flat(params.discount_rate))
    curve = _read_curve(params.curve, as_of)
    tenors = curve.tenors
    rates = curve.rates
    kind = params.curve_kind or _kind_of(curve.headings)
    if kind == "par":
        index = _bootstrap(tenors, rates)
    else:
        index = DiscountCurve.through(tenors, (1 + rates) ** (-tenors / 12))
    described = (
        f"the {kind} rates of {curve.file}{curve.dated}, which run from {rates[0]:.2%} at "
        f"{_tenor(tenors[0])} to {rates[-1]:.2%} at {_tenor(tenors[-1])}, plus a spread of "
        f"{params.spread:.2%}"
    )
    return Rates(index, index.shifted(params.spread), described)


def _kind_of(headings: str) -> str:
    """Par where the headings are those of par yields or swap rates, and otherwise zero."""
    is_par = re.search(r"(?i)(?<![a-z])par|swap|gs\d|\d (mo|yr)\b", headings)
    return "par" if is_par and not re.search("(?i)zero|spot", headings) else "zero"


def _tenor(months: float) -> str:
    words = f"{months / 12:.3g} year" if months >= 12 else f"{months:.3g} month"
    return words if months in (1, 12) else words + "s"


def _bootstrap(tenors: Floats, yields: Floats) -> DiscountCurve:
    """From the yields of bonds at par with half-yearly coupons, interpolated to each coupon date.

    References
    ----------
    Hull (2018), "Options, Futures, and Other Derivatives", chapter 4: the bootstrap method.
    """
    coupons = np.arange(6, np.ceil(tenors[-1] / 6) * 6 + 1, 6)
    factors: list[float] = []
    for coupon in np.interp(coupons, tenors, yields) / 2:
        factors.append((1 - coupon * sum(factors)) / (1 + coupon))
    if min(factors) <= 0:
        raise InputError("The par rates rise too steeply for any discount curve to fit them.")
    bills = tenors < 6
    short = (1 + yields[bills] / 2) ** (-tenors[bills] / 6)
    return DiscountCurve.through(np.append(tenors[bills], coupons), np.append(short, factors))


@dataclass(frozen=True)
class YieldCurve:
    """One day's, as a file quotes it."""

    file: str
    tenors: Floats
    """In months."""
    rates: Floats
    headings: str
    dated: str = ""
    """Words for its date, if the file gives one."""


def _read_curve(file: str, as_of: int) -> YieldCurve:
    """That of a month, as annual fractions in the order of their tenors."""
    grid = read_grid(file)
    down = [i for i in grid.cells if grid.cells[i].map(_in_months).notna().mean() > 0.5]
    across = np.array([_in_months(heading) for heading in grid.header])
    is_list = down or grid.find("^(tenor|term|years|yrs|months|days)") or np.isnan(across).all()
    curve = _from_a_list(grid, down, as_of) if is_list else _from_a_row(grid, across, as_of)
    order = np.argsort(curve.tenors)
    order = order[(curve.tenors[order] != 0) | (curve.rates[order] != 1)]  # today's factor
    tenors = curve.tenors[order]
    if not len(tenors) or len(set(tenors)) < len(tenors) or not 0 < tenors[0] <= tenors[-1] <= 1200:
        raise InputError(f"{grid.name}: each tenor must be given once, from a day to 100 years.")
    rates = _annual_rates(tenors, curve.rates[order], curve.headings, grid)
    if not -0.05 < rates.min() <= rates.max() < 1:
        raise InputError(
            f"{grid.name}: rates from {rates.min():.1%} to {rates.max():.1%} are no curve. Give "
            "them in percent."
        )
    return replace(curve, tenors=tenors, rates=rates)


def _annual_rates(tenors: Floats, values: Floats, headings: str, grid: Grid) -> Floats:
    """From discount factors, or from rates in any unit. A figure that could be two is refused."""
    if re.search("(?i)forward|fwd", headings):
        raise InputError(f"{grid.name}: give zero rates, par rates or discount factors.")
    falls_from_one = len(values) > 2 and 0.9 < values[0] <= 1 and (np.diff(values) < 0).all()
    if re.search(r"(?i)factor|^df$", headings) or (
        falls_from_one and re.fullmatch(r"(?i)disc(ount)?", headings)
    ):
        return np.where(values > 0, values, np.inf) ** (-12 / tenors) - 1
    unit = " ".join(grid.cells.stack().str.extract(r"(?i)\d ?(%|bp)s?$")[0].dropna().unique())
    if not unit and re.search(r"(?i)gs\d|dtb\d|sveny|\d (mo|yr)\b", headings):
        unit = "%"  # as the Treasury and the Federal Reserve publish them
    if falls_from_one and not (unit or re.search("(?i)rate|yield|%", headings)):
        raise InputError(
            f"{grid.name}: figures that fall from {values[0]:g} to {values[-1]:g} could be rates "
            'or discount factors. Write a % after each rate, or list them under "discount factor".'
        )
    rates = as_fractions(values, unit or headings)
    if not unit and "%" in headings and (as_fractions(values, "") == values).all():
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
    months = sum(float(count.replace(",", ".")) * _MONTHS[name[0].lower()] for count, name in spans)
    return round(months, 12)  # so that 365D and 1Y are one tenor


def _from_a_list(grid: Grid, tenor_columns: list[int], as_of: int) -> YieldCurve:
    """A row for each tenor, and perhaps for each date."""
    units = {"m": grid.find("month"), "y": grid.find("year|yrs?$"), "d": grid.find("day")}
    column = [*tenor_columns, *units["m"], *units["y"], *units["d"], 0][0]
    unit = next((unit for unit, columns in units.items() if column in columns), "")
    others = [i for i in grid.cells if i != column and i not in grid.find("matur|expir|enddate")]
    header = tuple(heading if i in others else "" for i, heading in enumerate(grid.header))
    rest = Grid(grid.name, header, grid.cells[others])
    dates = rest.dates(repeated=True) if len(others) > 1 else None
    dated = ""
    if dates is not None:
        others.remove(dates.name)
        latest = _fresh(grid.name, dates, as_of).max()
        grid = replace(grid, cells=grid.cells[dates == latest])
        dated = f" on {latest:%Y-%m-%d}"
    figures = [i for i in grid.figures if i in others]
    named = ([i for i in grid.find(pattern) if i in figures] for pattern in _BEST_COLUMNS)
    chosen = next(filter(None, named), figures)
    if len(chosen) != 1:
        raise InputError(
            f"{grid.name}: a curve has a column of tenors and one of rates, or a column for each "
            f"tenor, such as 3M and 5Y. This has {quoted(grid.header, 8)}."
        )
    tenors = np.array([_in_months(text, unit) for text in grid.cells[column]])
    grid.refuse(
        column,
        np.isnan(tenors),
        cause='is not a tenor. Write it as 3M or 5Y, or head the column "years".',
    )
    rates = grid.numbers(chosen[0], is_rate=True)
    grid.refuse(chosen[0], np.isnan(rates), "is not a rate.")
    return YieldCurve(grid.name, tenors, rates, grid.header[chosen[0]], dated)


def _from_a_row(grid: Grid, tenors: Floats, as_of: int) -> YieldCurve:
    """A column for each tenor. A day with few of them quoted, as on a holiday, is passed over."""
    columns = np.flatnonzero(np.isfinite(tenors)).tolist()
    dates = grid.dates()
    used = columns + (grid.find("date") if dates is None else [dates.name])
    unknown = [grid.header[i] for i in grid.figures if i not in used and grid.header[i]]
    if unknown:
        raise InputError(
            f"{grid.name}: the tenor of {quoted(unknown, 8)} is not known. Head each column as 3M "
            "or 5Y, or leave it out."
        )
    table = pd.DataFrame({i: grid.numbers(i, is_rate=True) for i in columns}, grid.cells.index)
    count = table.count(axis=1)
    if not count.any() or (dates is None and len(table) > 1):
        raise InputError(f"{grid.name}: give one row of rates, or a date for each row.")
    line = table.index[0]
    dated = ""
    if dates is not None:
        fresh = _fresh(grid.name, dates[count > 0], as_of)
        line = fresh[count[fresh.index] >= _FULL_ENOUGH * count[fresh.index].max()].idxmax()
        dated = f" on {fresh[line]:%Y-%m-%d}"
    rates = table.loc[line].dropna()
    return YieldCurve(
        grid.name, tenors[rates.index], rates.to_numpy(), " ".join(grid.header), dated
    )


def _fresh(file: str, dates: pd.Series, as_of: int) -> pd.Series:
    """The dates in this month or the one before."""
    fresh = dates[months_of(dates).between(as_of - 1, as_of)]
    if fresh.empty:
        raise InputError(
            f"{file}: there is no curve for {format_month(as_of)} or the month before. "
            f"Its dates run from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
        )
    return fresh
