"""Roots of many functions at once. scipy.optimize would double the time of `rnpv price`."""

from collections.abc import Callable

import numpy as np

from rnpv.basics.arrays import Floats

_HALVINGS, _MOST_STEPS = 4, 200


def find_roots(function: Callable[[Floats], Floats], start: float, stops: Floats) -> Floats:
    """Where each of several functions first crosses 0, on the way from `start` through `stops`.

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
    """
    at_near = at_far = function(np.full(1, start))
    near = far = np.full(at_near.shape, start)
    searching = at_near != 0
    for stop in stops:
        if not searching.any():
            break
        near, at_near = np.where(searching, [far, at_far], [near, at_near])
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
        far, before, at_before = far + move, far, at_far
        at_far = function(far)
        crossed = np.sign(at_far) != np.sign(at_before)
        shrunk = at_near if step < _HALVINGS else at_near / 2
        near, at_near = np.where(crossed, [before, at_before], [near, shrunk])
        going &= (at_far != 0) & (np.abs(near - far) > 1e-16 + 4e-16 * np.abs(far))
        going &= np.abs(move) > 1e-17
    raise ArithmeticError("The search for a rate did not converge.")
