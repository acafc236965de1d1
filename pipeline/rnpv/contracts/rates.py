"""Interest rates: their conventions, and the search for the rate of a run of payments."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import annuity, discount_factor

MAX_TERM = 1200
HIGHEST_LTV = 3.0  # above this, a loan-to-value is in percent
_BLOCK = 1 << 14  # loans at a time, to stay within the processor's cache
_LOWEST_GROWTH = -0.5  # log(1 + x): e^(0.5 × MAX_TERM) still fits a float
_HIGHEST_GROWTH = 10.0
_HALVINGS = 4
_MOST_STEPS = 200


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
    cases = flows.reshape(len(flows), -1)
    months = np.arange(1, len(flows) + 1)[:, None]

    def surplus(growth: Floats) -> Floats:
        return np.asarray((cases * discount_factor(np.expm1(growth), months)).sum(axis=0) - amount)

    # Search outwards from 0: flows that end negative have a second, meaningless root far below.
    upwards = np.geomspace(4e-3, _HIGHEST_GROWTH, num=40)
    downwards = np.geomspace(-1e-4, _LOWEST_GROWTH, num=40)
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
    rates = [
        _rate_of_annuity(target.flat[start : start + _BLOCK], count.flat[start : start + _BLOCK])
        for start in range(0, max(target.size, 1), _BLOCK)
    ]
    return np.concatenate(rates).reshape(target.shape)


def _rate_of_annuity(target: Floats, count: Floats) -> Floats:
    # The log of the annuity is convex and falling in log(1 + x), so Newton's method converges
    # from anywhere.
    growth = np.zeros(target.shape)
    for _ in range(100):
        small = np.abs(growth * count) < 1e-5
        safe = np.where(small, 1e-3, growth)
        with np.errstate(over="ignore"):
            duration = -1 / np.expm1(-safe) - count / np.expm1(count * safe)
        error = np.log(annuity(np.expm1(growth), count) / target)
        step = error / np.where(small, (count + 1) / 2, duration)
        growth = np.clip(growth + step, _LOWEST_GROWTH, _HIGHEST_GROWTH)
        if not np.any(np.abs(step) > 1e-14):
            break
    return np.expm1(growth)


def find_roots(function: Callable[[Floats], Floats], start: float, stops: Floats) -> Floats:
    """Where each of several functions first crosses 0, on the way from `start` through `stops`.

    It stands in for scipy.optimize, whose import would double the time of `rnpv price`.

    Parameters
    ----------
    function
        Takes one point for each case, or one for all, and gives each case's value.
    start, stops
        The search steps through `stops` in order, shape (steps,) or (steps, cases). They should
        lie close enough that no step passes over two roots.

    Returns
    -------
    The roots, shape (cases,). NaN where the sign never changes.

    References
    ----------
    Dowell and Jarratt (1971), "A modified regula falsi method for computing the root of an
    equation": the Illinois method.
    """
    at_near = at_far = function(np.full(1, start))
    near = far = np.full(at_near.shape, start)
    searching = at_near != 0
    for stop in stops:
        if not searching.any():
            break
        near = np.where(searching, far, near)
        at_near = np.where(searching, at_far, at_near)
        far = np.where(searching, stop, far)
        at_far = function(far)
        searching &= np.sign(at_far) == np.sign(at_near)
    going = ~searching & (at_far != 0)
    # The Illinois method: `far` is the latest guess, and `near` keeps the root bracketed. The first
    # steps halve the bracket, since a present value can be astronomical at one end of it.
    for step in range(_MOST_STEPS):
        if not going.any():
            return np.where(searching, np.nan, far)
        secant = at_far / np.where(going, at_far - at_near, 1.0)
        move = (0.5 if step < _HALVINGS else secant) * (near - far) * going
        at_guess = function(far + move)
        crossed = np.sign(at_guess) != np.sign(at_far)
        near = np.where(crossed, far, near)
        at_near = np.where(crossed, at_far, at_near if step < _HALVINGS else at_near / 2)
        far = far + move
        at_far = at_guess
        going &= (at_far != 0) & (np.abs(near - far) > 1e-16 + 4e-16 * np.abs(far))
        going &= np.abs(move) > 1e-17
    raise ArithmeticError("The search for a rate did not converge.")
