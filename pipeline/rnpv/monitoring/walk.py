"""The walk from one month's present value to the next, in steps that sum exactly."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.engine.book import Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.chain import step_forward
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.positions import Positions, StandIns
from rnpv.engine.schedules import annuity, discount_factors, monthly_discount_rate
from rnpv.model import Model
from rnpv.monitoring.snapshot import Snapshot
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.holdings import LATE, Holdings, find_holdings

STEPS = {
    "method": "A new version of rnpv",
    "time": "Time passing",
    "run_off": "Expected run-off",
    "defaults": "Defaults against expected",
    "prepayments": "Prepayments against expected",
    "other": "Sales and restated balances",
    "new_loans": "New loans",
    "state": "State of the market",
    "parameters": "Parameters",
    "discount_rate": "Discount rate",
}


@single_threaded
def walk(then: Snapshot, now: Snapshot) -> dict[str, float]:
    """Change one thing at a time, in the order of STEPS.

    Up to `new_loans` everything is valued with last month's model, rolled forward.
    """
    months, old = now.history.as_of - then.history.as_of, then.holdings
    rate = monthly_discount_rate(then.params.valuation.discount_rate)
    rolled = then.model.rolled(months)
    net = _net_cash(old, then.model)
    opening, expected = (_discounted(net[skip:], rate) for skip in (0, months))
    grown = opening * (1 + rate) ** months

    held = find_holdings(rolled, now.segmented_as(then), then.params.valuation)
    if held.roll_source == old.roll_source:  # a new estimate of them is a change of parameters
        held = replace(held, roll_rates=old.roll_rates)
    values = pd.Series(_each(held.positions, held, rolled, rate), held.labels["loan_id"])
    survivors = float(values[values.index.isin(old.labels["loan_id"])].sum())
    defaults, prepayments, awaited = _surprises(then, now, held, values, rate)

    state = rolled
    if then.outlook.two_states and now.outlook.two_states:
        state = rolled.model_copy(update={"p_bad_now": now.model.p_bad_now})
    restated = _discounted(_net_cash(held, state), rate)
    refitted = _discounted(_net_cash(now.holdings, now.model), rate)
    steps = {
        "method": opening - then.present_value,
        "time": grown - opening,
        "run_off": expected + awaited - grown,
        "defaults": defaults,
        "prepayments": prepayments,
        "other": survivors - expected - awaited - defaults - prepayments,
        "new_loans": values.sum() - survivors,
        "state": restated - values.sum(),
        "parameters": refitted - restated,
        "discount_rate": now.present_value - refitted,
    }
    # What is only the rounding between two exact routes belongs to no cause.
    dust = 1e-9 * max(then.present_value, now.present_value)
    steps = {name: float(step) * (abs(step) > dust) + 0.0 for name, step in steps.items()}
    steps["run_off"] += now.present_value - then.present_value - sum(steps.values())
    return steps


def _net_cash(held: Holdings, model: Model) -> Floats:
    if not len(held.positions):
        return np.zeros(0)
    return expected_cash(Cohorts.of(StandIns(held.positions)), held.outlook(model)).net


def _discounted(net: Floats, rate: float) -> float:
    return float(net @ discount_factors(rate, len(net)))


def _each(loans: Positions, held: Holdings, model: Model, rate: float) -> Floats:
    if not len(loans):
        return np.zeros(0)
    return Book(loans, held.outlook(model), rate).shares(model.p_bad_now).present_value


def _surprises(
    then: Snapshot, now: Snapshot, held: Holdings, values: pd.Series, rate: float
) -> tuple[float, float, float]:
    """The value lost to defaults and to prepayments beyond what was expected.

    Each loan counts at what it would be worth had it gone on paying, and a late one as a default
    with its chance of rolling. The third figure is the recovery that late loans still carry, which
    last month's forecast had as cash already received.
    """
    old, months = then.holdings, now.history.as_of - then.history.as_of
    lasting = old.positions.remaining > months
    loans, ids = old.positions[lasting], old.labels["loan_id"][lasting]
    if not len(loans):
        return 0.0, 0.0, 0.0
    left = loans.remaining - months
    paying = replace(
        loans,
        age=loans.age + months,
        remaining=left,
        unpaid=0 * left,
        balance=loans.instalment * annuity(loans.monthly_rate, left),
    )
    worth = _each(paying, old, then.model.rolled(months), rate)
    outlook = old.outlook(then.model)
    mass, (failing, prepaying) = outlook.start, np.zeros((2, len(loans)))
    for ahead in range(months):
        risks = outlook.month(ahead, loans.segment, loans.age, loans.remaining, loans.unpaid)
        failing += (mass * risks.default).sum(axis=0)
        prepaying += (mass * risks.prepayment).sum(axis=0)
        mass = step_forward(mass * risks.survival, outlook.persistence[ahead])

    status = now.history.loans.set_index("loan_id")["status"].reindex(ids).to_numpy()
    chance = np.take([0.0, *held.roll_rates], held.positions.unpaid, mode="clip")
    rolling = pd.Series(chance, values.index).reindex(ids).to_numpy()
    failed = np.where(np.isnan(rolling), status == "default", rolling)
    # What became of a loan that was sold or went missing is no surprise either way.
    failed = np.where((status == "sold") | pd.isna(status), failing, failed)
    late = ids.isin(held.labels["loan_id"][held.labels["status"] == LATE]).to_numpy()
    awaited = (values.reindex(ids).to_numpy() - (1 - failed) * worth)[late].sum()
    return float((failing - failed) @ worth), (prepaying - (status == "prepaid")) @ worth, awaited
