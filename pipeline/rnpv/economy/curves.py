"""Discount curves from files of zero or par rates."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.quotes import read_quotes
from rnpv.errors import InputError
from rnpv.params import ValuationParams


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
    quotes = read_quotes(params.curve, as_of)
    tenors, rates = quotes.tenors, quotes.rates
    kind = params.curve_kind or ("par" if quotes.looks_par else "zero")
    index = DiscountCurve.through(
        *(_bootstrap(tenors, rates) if kind == "par" else (tenors, (1 + rates) ** (-tenors / 12)))
    )
    described = (
        f"the {kind} rates of {quotes.file}{quotes.dated}, which run from {rates[0]:.2%} at "
        f"{_tenor(tenors[0])} to {rates[-1]:.2%} at {_tenor(tenors[-1])}, plus a spread of "
        f"{params.spread:.2%}"
    )
    return Rates(index, index.shifted(params.spread), described)


def _tenor(months: float) -> str:
    count, unit = (months / 12, "year") if months >= 12 else (months, "month")
    return f"{count:.3g} {unit}{'' if count == 1 else 's'}"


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
