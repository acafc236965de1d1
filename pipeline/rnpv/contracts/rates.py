"""Interest rates: their conventions, and the internal rate of a run of payments."""

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats
from rnpv.basics.roots import find_roots
from rnpv.contracts.discounting import annuity, discount_factor

MAX_TERM = 1200
HIGHEST_LTV = 3.0  # above this, a loan-to-value is in percent
_BLOCK = 1 << 14  # loans at a time, to stay within the processor's cache
_LOG_GROWTH_BOUNDS = (-0.5, 10.0)  # log(1 + x): e^(0.5 × MAX_TERM) still fits a float


def effective_rate(monthly_rate: ArrayLike) -> Floats:
    """The annual rate that a monthly one compounds to."""
    return np.expm1(12 * np.log1p(monthly_rate))


def internal_rate(amount: float, flows: Floats) -> Floats:
    """The monthly rate at which some flows are worth `amount`.

    Parameters
    ----------
    amount
        What is paid for the flows, today.
    flows
        Due at the end of month 1, 2, …: shape (months,), or (months, cases).

    Returns
    -------
    The rate, shape () or (cases,). NaN where there is none.
    """
    cases, months = flows.reshape(len(flows), -1), np.arange(1, len(flows) + 1)[:, None]

    def surplus(growth: Floats) -> Floats:
        return np.asarray((cases * discount_factor(np.expm1(growth), months)).sum(axis=0) - amount)

    # Search outwards from 0: flows that end negative have a second, meaningless root far below.
    lowest, highest = _LOG_GROWTH_BOUNDS
    upwards, downwards = np.geomspace(4e-3, highest, 40), np.geomspace(-1e-4, lowest, 40)
    stops = np.where(cases.sum(axis=0) >= amount, upwards[:, None], downwards[:, None])
    return np.expm1(find_roots(surplus, 0.0, stops)).reshape(flows.shape[1:])


def level_instalment(amount: ArrayLike, monthly_rate: ArrayLike, term: ArrayLike) -> Floats:
    """The equal instalment r that repays `amount` over `term` months. Arguments broadcast."""
    return np.asarray(amount, float) / annuity(monthly_rate, term)


def level_rate(amount: ArrayLike, instalment: ArrayLike, term: ArrayLike) -> Floats:
    """`internal_rate` for equal instalments, fast enough for millions of loans.

    Arguments broadcast. The rate is negative where the instalments sum to less than `amount`.
    """
    target, count = np.broadcast_arrays(np.divide(amount, instalment), np.asarray(term, float))
    blocks = range(0, max(target.size, 1), _BLOCK)
    targets, counts = target.ravel(), count.ravel()
    rates = [_rate_of_annuity(targets[i : i + _BLOCK], counts[i : i + _BLOCK]) for i in blocks]
    return np.concatenate(rates).reshape(target.shape)


def _rate_of_annuity(target: Floats, count: Floats) -> Floats:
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
