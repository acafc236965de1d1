"""What a backtest measures, and the range that a model gives for it."""

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.cash import CashFlows, expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import Draws, central_range
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.model import Model

MEASURES = ("defaults", "prepayments", "cash")
"""Principal that defaults, principal that is repaid early, and all cash received."""
_COHORT_MONTHS = 10_000


def totals(cash: CashFlows, months: int) -> Floats:
    """The MEASURES over the first `months`, shape (3, …)."""
    return np.array(
        [flow[:months].sum(axis=0) for flow in (cash.defaults, cash.prepayments, cash.net)]
    )


def forecast_ranges(
    model: Model, loans: Positions, cohorts: Cohorts, horizons: list[int], seed: int
) -> Floats:
    """90% ranges of what will really happen, shape (2 ends, horizons, MEASURES).

    Each draw of the model meets one market path. The loans' own luck is added as normal noise: for
    the two amounts that of a Poisson count of balances, and for cash that of the losses and of
    the prepayments that bring cash forward from beyond the horizon.
    """
    rng, few = np.random.default_rng(seed), cohorts.within(_COHORT_MONTHS)
    outlook = Outlook.of(model, loans.ages)
    exact, usual = expected_cash(cohorts, outlook), expected_cash(few, outlook)
    batches = Draws(outlook, model.uncertainty, [s.name for s in model.segments], seed).variants()
    drawn = [expected_cash(few, batch.in_market(batch.market.realised(rng))) for batch in batches]
    size, outcomes = loans.balance @ loans.balance / loans.balance.sum(), []
    for months in horizons:
        scale = totals(exact, months) / np.maximum(totals(usual, months), 1e-300)
        draws = np.hstack([totals(cash, months) for cash in drawn]) * scale[:, None]
        left = exact.balance[:months][-1] / loans.balance.sum()
        amounts = np.array([draws[0], draws[1], draws[0] * (1 - left) + draws[1] * left])
        outcomes.append(draws + np.sqrt(size * amounts) * rng.standard_normal(draws.shape))
    return np.maximum(central_range(np.array(outcomes)), 0)
