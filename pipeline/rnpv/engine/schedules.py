"""Instalment schedules, their internal rate and the exposure they leave."""

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats

MAX_TERM = 1200
_BLOCK = 1 << 14  # loans at a time, to stay within the processor's cache
_LOG_GROWTH_BOUNDS = (-0.5, 10.0)  # log(1 + x): e^(0.5 × MAX_TERM) still fits a float


def annuity(monthly_rate: ArrayLike, months: ArrayLike) -> Floats:
    """Present value of 1 paid at the end of each of `months` months; arguments broadcast."""
    rate, count = np.asarray(monthly_rate, float), np.asarray(months, float)
    flat = np.abs(rate) < 1e-100
    return np.where(flat, count, -np.expm1(-count * np.log1p(rate)) / np.where(flat, 1.0, rate))


def level_instalment(amount: ArrayLike, monthly_rate: ArrayLike, term: ArrayLike) -> Floats:
    """The equal instalment r that repays `amount` over `term` months."""
    return np.asarray(amount, float) / annuity(monthly_rate, term)


def level_rate(amount: ArrayLike, instalment: ArrayLike, term: ArrayLike) -> Floats:
    """The monthly internal rate x of equal instalments; negative if they sum to under `amount`."""
    target, count = np.broadcast_arrays(np.divide(amount, instalment), np.asarray(term, float))
    blocks = range(0, max(target.size, 1), _BLOCK)
    targets, counts = target.ravel(), count.ravel()
    found = [_solve(targets[i : i + _BLOCK], counts[i : i + _BLOCK]) for i in blocks]
    return np.concatenate(found).reshape(target.shape)


def _solve(target: Floats, count: Floats) -> Floats:
    # The log of the annuity is convex and falling in log(1 + x), so Newton's method converges
    # from anywhere.
    growth = np.zeros(target.shape)
    for _ in range(100):
        rate = np.expm1(growth)
        small = np.abs(growth * count) < 1e-5
        safe = np.where(small, 1e-3, growth)
        with np.errstate(over="ignore"):
            duration = -1 / np.expm1(-safe) - count / np.expm1(count * safe)
        step = np.log(annuity(rate, count) / target) / np.where(small, (count + 1) / 2, duration)
        growth = np.clip(growth + step, *_LOG_GROWTH_BOUNDS)
        if not np.any(np.abs(step) > 1e-14):
            break
    return np.expm1(growth)


def monthly_discount_rate(annual_rate: float) -> float:
    """y, for an effective annual rate."""
    return float(np.expm1(np.log1p(annual_rate) / 12))


def discount_factors(monthly_rate: float, months: int) -> Floats:
    """v^h for h = 1 … `months`."""
    return (1 + monthly_rate) ** -np.arange(1.0, months + 1)


def internal_rate(amount: float, flows: Floats) -> float | None:
    """The monthly rate at which `flows`, due from month 1, are worth `amount`; None if none is."""
    months = np.arange(1, len(flows) + 1)
    low, high = _LOG_GROWTH_BOUNDS

    def surplus(growth: float) -> float:
        return float(flows @ np.exp(-growth * months)) - amount

    # Search outwards from 0: flows that end negative have a second, meaningless root far below.
    if surplus(0.0) >= 0:
        low = 0.0
    else:
        high = 0.0
        low = next((g for g in np.geomspace(-1e-4, low, 40) if surplus(g) >= 0), low)
    if surplus(low) < 0 or surplus(high) > 0:
        return None
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return float(np.expm1(low))


def exposure(instalments: Floats, monthly_rate: Floats | float) -> Floats:
    """Amount owed when each instalment falls due, that instalment included: φ(h), shape (term,)."""
    owed = np.array(instalments, float)
    for h in range(len(owed) - 2, -1, -1):
        owed[h] += owed[h + 1] / (1 + monthly_rate)
    return owed
