"""What a model expects of a set of loans over some months, and what those loans then did."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.cash import CashFlows, expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import central_range, variants
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions, StandIns
from rnpv.engine.schedules import annuity
from rnpv.estimation.recovery import workout_is_open
from rnpv.histories.history import History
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
    batches = variants(model, outlook, [segment.name for segment in model.segments], seed)
    drawn = [expected_cash(few, batch.realised(rng)) for batch in batches]
    size, found = loans.balance @ loans.balance / loans.balance.sum(), []
    for months in horizons:
        scale = totals(exact, months) / np.maximum(totals(usual, months), 1e-300)
        draws = np.hstack([totals(cash, months) for cash in drawn]) * scale[:, None]
        left = exact.balance[:months][-1] / loans.balance.sum()
        amounts = np.array([draws[0], draws[1], draws[0] * (1 - left) + draws[1] * left])
        found.append(draws + np.sqrt(size * amounts) * rng.standard_normal(draws.shape))
    return np.maximum(central_range(np.array(found)), 0)


def what_happened(
    model: Model, loans: Positions, later: History, rows: Ints, cut: int, months: int, workout: int
) -> tuple[Floats, int]:
    """The MEASURES in the `months` after `cut`, and for how many loans they are partly modelled.

    `rows` finds each position in `later.loans`; one at −1 is not there, and counts as sold at once.
    Loans are taken to pay their schedule until they
    leave, unless the file has the cash of their whole life. What follows a sale, and a recovery
    that is not known yet, count as the model expects.
    """
    fate, rate, instalment = later.loans.iloc[rows], loans.monthly_rate, loans.instalment
    status, month = (
        fate["status"].to_numpy(),
        np.clip(fate["event"].to_numpy() - cut, 1, loans.remaining),
    )
    status, month = np.where(rows < 0, "sold", status), month * (rows >= 0)
    inside = (status != "active") & (status != "late") & (month <= months)
    failed, prepaid, sold = (inside & (status == kind) for kind in ("default", "prepaid", "sold"))
    paid = np.where(inside, month - failed, np.minimum(months, loans.remaining))
    owed = instalment * annuity(rate, loans.remaining - paid)
    unsure = (
        failed & (fate["recovery"].isna() | workout_is_open(later, workout).iloc[rows]).to_numpy()
    )
    outlook = Outlook.of(model, loans.ages)
    usual = outlook.risks.recovery_mean[
        :, loans.segment, loans.age + np.maximum(month - 1, 0)
    ].mean(axis=0)
    recovery = np.where(unsure, usual * owed * (1 + rate), fate["recovery"])
    cash = instalment * paid + owed * prepaid + np.where(failed, recovery, 0)
    received = fate["cash_received"].to_numpy() - fate["instalment"].to_numpy() * loans.age
    if months >= loans.remaining.max():
        cash = np.where(inside & ~sold & ~unsure & np.isfinite(received), received, cash)
    found = np.array([owed @ failed, owed @ prepaid, cash.sum()])
    rest = replace(loans, age=loans.age + paid, remaining=loans.remaining - paid, balance=owed)
    for sale in pd.unique(month[sold & (rest.remaining > 0)]):
        gone = Cohorts.of(StandIns(rest[sold & (rest.remaining > 0) & (month == sale)]))
        found += totals(expected_cash(gone, outlook), months - sale)
    return found, int((sold | unsure).sum())
