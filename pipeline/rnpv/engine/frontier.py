"""The frontier in the plane of discount rate and portfolio size, for a chosen chance of loss."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import discount_factor
from rnpv.contracts.loan import Loan
from rnpv.engine.quotes import Application
from rnpv.engine.singles import draw_shares
from rnpv.engine.tail import quantile
from rnpv.errors import InputError
from rnpv.model.segments import Risks
from rnpv.runtime.threads import single_threaded

_GROWTH = np.append(0, np.geomspace(1e-4, 1, 120))  # log(1 + y) a month
_PATHS_IN_TAIL = 100
_FEWEST_PATHS = 2000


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
def frontier_points(
    application: Application,
    starts: Iterable[str],
    portfolio_sizes: Sequence[int],
    loss_chance: float,
    seed: int,
) -> list[FrontierPoint]:
    """A portfolio loses money when it yields less than the discount rate.

    So the frontier is a quantile of its simulated yield. No normal approximation is made, since
    the value of a few loans is far from normal.
    """
    if not 0.001 <= loss_chance <= 0.5:
        raise InputError(
            f"The chance of loss is a fraction from 0.001 to 0.5, not {loss_chance:g}."
        )
    loan = application.as_paid
    paths = max(int(_PATHS_IN_TAIL / loss_chance), _FEWEST_PATHS)
    points = []
    for start in starts:
        rng = np.random.default_rng(seed)
        p_bad = None if start == "now" else application.model.starts[start]
        futures = application.draws(loan.term, seed, p_bad).futures(paths, rng)
        risks = Risks.stack([batch.of_new_loan(loan.term) for batch in futures], np.hstack)
        for size in portfolio_sizes:
            edge = quantile(_yields(_cash(loan, risks, size, rng), loan), loss_chance, floor=0.0)
            exists = edge.value >= 0
            points.append(
                FrontierPoint(
                    application.segment.name,
                    start,
                    size,
                    loss_chance,
                    discount_rate=edge.value if exists else None,
                    se=edge.se if exists else None,
                )
            )
    return points


def _cash(loan: Loan, risks: Risks, size: int, rng: np.random.Generator) -> Floats:
    """Net cash for each loan made, shape (months, paths)."""
    cash, recovered = np.zeros((2, *risks.default.shape))
    alive = np.full(cash.shape[1], size)
    unless_failed = np.minimum(risks.prepayment / np.maximum(1 - risks.default, 1e-300), 1)
    for ahead, payoff in enumerate(loan.payoff):
        failed = rng.binomial(alive, risks.default[ahead])
        prepaid = rng.binomial(alive - failed, unless_failed[ahead])
        staying = alive - failed - prepaid
        paid = prepaid * payoff + staying * loan.instalments[ahead]
        cash[ahead] = paid - alive * loan.servicing_cost
        alive = staying
        # The mean of several recoveries is drawn as one beta with its moments.
        hit = np.flatnonzero(failed)
        variance = risks.recovery_sd[ahead, hit] ** 2 / failed[hit]
        share = draw_shares(risks.recovery_mean[ahead, hit], variance, rng)
        recovered[ahead, hit] = failed[hit] * loan.exposure[ahead] * share
    return (loan.delay.padded(cash) + loan.delay.spread(recovered)) / size


def _yields(cash: Floats, loan: Loan) -> Floats:
    """Each path's effective annual yield; −1 where it does not return the outlay."""
    months, paths = cash.shape
    factors = discount_factor(np.expm1(_GROWTH)[:, None], np.arange(1, months + 1))
    surplus = factors @ cash - loan.outlay * (1 - 1e-12)
    last = np.clip((surplus >= 0).sum(axis=0) - 1, 0, len(_GROWTH) - 2)
    above = surplus[last, np.arange(paths)]
    below = surplus[last + 1, np.arange(paths)]
    share = np.clip(above / np.maximum(above - below, 1e-300), 0, 1)
    growth = _GROWTH[last] + share * np.diff(_GROWTH)[last]
    return np.where(surplus[0] >= 0, np.expm1(12 * growth), -1.0)
