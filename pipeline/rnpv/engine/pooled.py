"""Cohorts' expected value along simulated paths of the market."""

from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import Futures
from rnpv.engine.projection import ProjectedMonth

_CELLS_AT_ONCE = 1 << 16


def along_paths(cohorts: Cohorts, futures: Futures, curve: DiscountCurve) -> Floats:
    """The expected present value and credit loss on each path, shape (2, variants, paths).

    Given the state, a month's cash, loss and survival are each a sum of three terms: what the
    outlook expects, and the path's departure from it in each hazard. So a month is two products of
    matrices, whatever the number of paths.
    """
    months, delay = cohorts.months, cohorts.costs.recovery_delay
    factors = zip(curve.factors(months), delay.worth(curve, months), strict=True)
    tables = [_month(cohorts, futures, h, *pair) for h, pair in enumerate(factors)]
    _, variants, paths = futures.states.shape
    totals, step = (
        np.zeros((2, variants, paths)),
        max(_CELLS_AT_ONCE // len(cohorts) // variants, 32),
    )
    for block in (slice(first, first + step) for first in range(0, paths, step)):
        alive = np.ones((variants, len(cohorts), totals[..., block].shape[-1]))
        for ahead, (flows, survival) in enumerate(tables):
            alive, weights = alive[:, : survival.shape[1]], _weights(futures, ahead, block)
            by_term = (flows @ alive).reshape(variants, 2, *weights.shape[1:])
            totals[..., block] += (by_term * weights[:, None]).sum(axis=2).swapaxes(0, 1)
            lasting = survival @ weights
            alive *= lasting if futures.levels is None else np.maximum(lasting, 0, out=lasting)
    return totals


def _month(
    cohorts: Cohorts, futures: Futures, ahead: int, discount: float, waiting: float
) -> tuple[Floats, Floats]:
    """The terms of cash and then of loss, (variants, 2 × terms, cohorts), and those of survival."""
    live, outlook = cohorts.live(ahead), futures.outlook
    risks = cohorts.risks(outlook, ahead)
    cases = [risks]
    if futures.levels is not None:
        # The part of a late loan's default that is under way already does not move with the level.
        rolling = outlook.roll_rate(cohorts.profiles[live]) * (ahead == 0) + 0 * risks.default
        cases += [replace(risks, default=rolling), replace(risks, prepayment=0 * rolling)]
    figures = np.array(
        [
            (
                cohorts.cash(case, ahead, waiting) * discount,
                cohorts.credit_loss(ProjectedMonth.given_state(case), ahead),
                case.survival,
            )
            for case in cases
        ]
    )
    figures[1:] = figures[0] - figures[1:]
    # From (cases, figures, states, variants, cohorts) to (variants, figures, terms, cohorts).
    terms = figures.transpose(3, 1, 0, 2, 4).reshape(figures.shape[3], 3, 2 * len(cases), -1)
    flows = terms[:, :2].reshape(len(terms), 4 * len(cases), -1)
    return flows, np.ascontiguousarray(terms[:, 2].swapaxes(1, 2))


def _weights(futures: Futures, ahead: int, block: slice) -> Floats:
    """What each term counts for on each path, shape (variants, terms, paths)."""
    is_in = 1.0 * (futures.states[ahead, :, None, block] == np.arange(2)[:, None])
    if futures.levels is None:
        return is_in
    departures = futures.levels[ahead, :, :, None, block] - 1
    return np.concatenate([is_in, *(is_in * departures)], axis=1)
