"""Discount factors: by a curve for values, and at a loan's own rate for credit losses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats


def discount_factor(monthly_rate: ArrayLike, months: ArrayLike) -> Floats:
    """What 1 due in `months` months is worth now, at a constant rate. Arguments broadcast."""
    return np.exp(-np.asarray(months, float) * np.log1p(np.asarray(monthly_rate, float)))


def annuity(monthly_rate: ArrayLike, months: ArrayLike) -> Floats:
    """What 1 due at the end of each of `months` months is worth now. Arguments broadcast."""
    rate = np.asarray(monthly_rate, float)
    is_free = np.abs(rate) < 1e-100
    discounted_away = -np.expm1(-np.asarray(months, float) * np.log1p(rate))
    return np.where(is_free, months, discounted_away / np.where(is_free, 1.0, rate))


@dataclass(frozen=True)
class DiscountCurve:
    """What money due in each month ahead is worth today."""

    forward_rates: tuple[float, ...]
    """The effective annual rate that applies within month 1, 2, …; the last repeats."""

    @classmethod
    def flat(cls, annual_rate: float) -> "DiscountCurve":
        """One effective annual rate for every month."""
        return cls((annual_rate,))

    @classmethod
    def through(cls, months: Floats, factors: Floats) -> "DiscountCurve":
        """With these discount factors at rising dates, and a steady rate from each to the next.

        References
        ----------
        Hagan and West (2006), "Interpolation Methods for Curve Construction": raw interpolation.
        """
        dates = np.append(0, months)
        logs = np.append(0, -np.log(factors))
        ahead = np.arange(np.ceil(dates[-1]) + 2)
        beyond = np.maximum(ahead - dates[-1], 0) * np.diff(logs)[-1] / np.diff(dates)[-1]
        return cls(tuple(np.expm1(12 * np.diff(np.interp(ahead, dates, logs) + beyond)).tolist()))

    def steps(self, months: int) -> Floats:
        """v(h), which carries a value from the end of month h back to its start: (months,)."""
        return discount_factor(np.take(self.forward_rates, np.arange(months), mode="clip"), 1 / 12)

    def factors(self, months: int) -> Floats:
        """What 1 due at the end of month 1, 2, … is worth today, shape (months,)."""
        return np.asarray(np.cumprod(self.steps(months)), float)

    def present_value(self, flows: Floats) -> Floats:
        """Today's worth of `flows`, due at the end of month 1, 2, …: (months, …) to (…)."""
        return np.tensordot(self.factors(len(flows)), flows, 1)

    def shifted(self, change: float) -> "DiscountCurve":
        """The curve with `change` added to every annual rate."""
        return DiscountCurve(tuple(rate + change for rate in self.forward_rates))

    def after(self, months: int) -> "DiscountCurve":
        """The curve that this one implies for a date `months` later."""
        return DiscountCurve(self.forward_rates[months:] or self.forward_rates[-1:])
