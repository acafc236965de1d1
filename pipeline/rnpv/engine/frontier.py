"""The frontier in the plane of discount rate and portfolio size, for a chosen chance of loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import discount_factor
from rnpv.contracts.loan import Loan
from rnpv.engine.draws import Draws
from rnpv.engine.outlook import Outlook
from rnpv.engine.singles import draw_shares
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.segments import Risks, Segment
from rnpv.runtime.threads import single_threaded

_GROWTH = np.append(0, np.geomspace(1e-4, 1, 120))  # log(1 + y) a month
_PATHS_IN_TAIL = 100


@dataclass(frozen=True)
class FrontierPoint:
    """The highest discount rate at which `loans` loans lose money no more often than allowed."""

    segment: str
    start: str
    loans: int
    loss_chance: float
    discount_rate: float | None
    """Annual effective. None where the chance is passed even at a rate of 0."""
    se: float | None
    """The simulation's error."""


@single_threaded
def segment_frontier(
    model: Model,
    segment: Segment,
    loan: Loan,
    starts: dict[str, float],
    portfolio_sizes: Sequence[int],
    loss_chance: float,
    seed: int,
    features: Mapping[str, object],
) -> list[FrontierPoint]:
    """A portfolio loses money when it yields less than the discount rate.

    So the frontier is a quantile of its simulated yield. No normal approximation is made, since
    the value of a few loans is far from normal.
    """
    if not 0.001 <= loss_chance <= 0.5:
        raise InputError(
            f"The chance of loss is a fraction from 0.001 to 0.5, not {loss_chance:g}."
        )
    loan = loan.as_expected(model.overpayment.pace, model.workouts.delay)
    outlook = Outlook.of_borrower(model, segment, loan.term, features)
    paths, points = max(int(_PATHS_IN_TAIL / loss_chance), 2000), []
    step = 2 * np.sqrt(loss_chance * (1 - loss_chance) / paths)
    for start, p_bad in starts.items():
        rng = np.random.default_rng(seed)
        draws = Draws(
            outlook, model.uncertainty, [segment.name], seed, None if start == "now" else p_bad
        )
        batches = [
            futures.of_new_loan(loan.term) for futures in draws.futures(paths, rng, whole=True)
        ]
        risks = Risks(
            *map(np.hstack, zip(*(vars(batch).values() for batch in batches), strict=True))
        )
        for size in portfolio_sizes:
            earned = _yields(_cash(loan, risks, size, rng), loan)
            low, rate, high = np.quantile(earned, loss_chance + np.array([-step, 0, step]))
            edge = (float(rate), float(high - max(low, 0)) / 4) if rate >= 0 else (None, None)
            points.append(FrontierPoint(segment.name, start, size, loss_chance, *edge))
    return points


def _cash(loan: Loan, risks: Risks, size: int, rng: np.random.Generator) -> Floats:
    """Net cash for each loan made, shape (months, paths)."""
    (cash, recovered), payoff = np.zeros((2, *risks.default.shape)), loan.payoff
    alive = np.full(len(cash[0]), size)
    rest = np.minimum(risks.prepayment / np.maximum(1 - risks.default, 1e-300), 1)
    for h in range(loan.term):
        failed = rng.binomial(alive, risks.default[h])
        prepaid = rng.binomial(alive - failed, rest[h])
        cash[h] = prepaid * payoff[h] - alive * loan.servicing_cost
        alive = alive - failed - prepaid
        cash[h] += alive * loan.instalments[h]
        # The mean of several recoveries is drawn as one beta with its moments.
        hit = np.flatnonzero(failed)
        mean, sd = risks.recovery_mean[h, hit], risks.recovery_sd[h, hit]
        share = draw_shares(mean, sd**2 / failed[hit], rng)
        recovered[h, hit] = failed[hit] * loan.exposure[h] * share
    return (loan.delay.padded(cash) + loan.delay.spread(recovered)) / size


def _yields(cash: Floats, loan: Loan) -> Floats:
    """Each path's effective annual yield; −1 where it does not return the outlay."""
    months = np.arange(1, len(cash) + 1)
    surplus = discount_factor(np.expm1(_GROWTH)[:, None], months) @ cash - loan.outlay * (1 - 1e-12)
    last = np.clip((surplus >= 0).sum(axis=0) - 1, 0, len(_GROWTH) - 2)
    above, below = (surplus[last + shift, np.arange(len(last))] for shift in (0, 1))
    share = np.clip(above / np.maximum(above - below, 1e-300), 0, 1)
    growth = _GROWTH[last] + share * np.diff(_GROWTH)[last]
    return np.where(surplus[0] >= 0, np.expm1(12 * growth), -1.0)
