"""The walk from one month's present value to the next, by cause."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.model.market import blend
from rnpv.monitoring.snapshot import Bridge
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.portfolio import LATE
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.selection import in_time

STEPS = {
    "method": "A change of method",
    "time": "Time passing",
    "run_off": "Expected run-off",
    "defaults": "Defaults against expected",
    "prepayments": "Prepayments against expected",
    "other": "Sales, overpayments and changed terms",
    "new_loans": "New loans",
    "state": "State of the market",
    "economy": "The economy",
    "parameters": "Parameters",
    "adjustments": "Adjustments",
    "discount_rate": "Discount rate",
}
_STORED_DUST = 1e-7
"""A share of the value that is only the rounding of the stored figures."""
_DUST = 1e-9


@single_threaded
def walk(bridge: Bridge) -> dict[str, float]:
    """Change one thing at a time, in the order of STEPS.

    Up to `new_loans` everything is valued with last month's assumptions, rolled forward. No step is
    a remainder: each is worked out on its own, and together they must reach today's value.
    """
    then = bridge.then
    now = bridge.now
    opening = then.projection.present_value
    grown = opening / then.assumptions.rates.discount.factors(bridge.months)[-1]
    aged = project(bridge.old_segments, bridge.aged)
    values = pd.Series(aged.shares.present_value, aged.loans["loan_id"])
    surprises = _surprises(bridge, aged, values)
    surprises["run_off"] += _still_expected(bridge) - grown
    # Last month's file knew some of the loans that were not in its value: they are no new lending.
    arrived = values[~values.index.isin(then.projection.loans["loan_id"])]
    known = then.history.loans["loan_id"]
    has_cured = arrived.index.isin(known[then.history.in_default])
    is_new = ~arrived.index.isin([*known, *then.rejected])
    surprises["defaults"] += arrived[has_cured].sum()
    surprises["other"] += arrived[~is_new & ~has_cured].sum()

    in_new_state = project(bridge.old_segments, bridge.in_new_state).present_value
    informed = project(bridge.old_segments, bridge.in_new_economy).present_value
    # Floating loans' coupons move with the curve, in the last step.
    old_rates = bridge.aged.rates
    refitted = project(bridge.new_segments, replace(bridge.refitted, rates=old_rates)).present_value
    adjusted = project(bridge.new_segments, replace(now.assumptions, rates=old_rates)).present_value
    steps = {
        "method": opening - then.present_value,
        "time": grown - opening,
        **surprises,
        "new_loans": arrived[is_new].sum(),
        "state": in_new_state - values.sum(),
        "economy": informed - in_new_state,
        "parameters": refitted - informed,
        "adjustments": adjusted - refitted,
        "discount_rate": now.projection.present_value - adjusted,
    }
    if not then.model.economy.series:
        del steps["economy"]
    if not (then.params.adjustments or now.params.adjustments):
        del steps["adjustments"]
    size = max(abs(then.present_value), abs(now.present_value))
    miss = then.present_value + sum(steps.values()) - now.present_value
    if not abs(miss) <= _STORED_DUST * size:
        raise ArithmeticError(f"The walk misses the published value by {miss:,.2f}.")
    dust = dict.fromkeys(steps, _DUST * size) | {"method": _STORED_DUST * size}
    return {name: float(step) if abs(step) > dust[name] else 0.0 for name, step in steps.items()}


def _still_expected(bridge: Bridge) -> float:
    """What last month's loans should be worth by now. Their defaults since have left the book."""
    forecast = bridge.then.projection
    net = forecast.cash.net
    recoveries = forecast.positions.costs.recovery_delay.spread(
        forecast.cash.recoverable[: bridge.months]
    )
    left = net - np.pad(recoveries, (0, len(net)))[: len(net)]
    return float(bridge.aged.rates.discount.present_value(left[bridge.months :]))


def _surprises(bridge: Bridge, aged: Projection, values: pd.Series) -> dict[str, float]:
    """How last month's loans did against its forecast, by step. `values` are those of `aged`.

    Each loan counts at what it would be worth had it gone on paying. A late one counts as a default
    with its chance of rolling. The recovery that it still carries was forecast as cash received by
    now, so that belongs to the run-off.
    """
    whole = bridge.then.projection
    lasting = whole.loans["remaining"] > bridge.months
    past_term = float(values.reindex(whole.loans["loan_id"][~lasting]).sum())
    if not lasting.any():
        return {"run_off": 0.0, "defaults": 0.0, "prepayments": 0.0, "other": past_term}
    forecast = whole.only(lasting)
    ids = forecast.loans["loan_id"]
    placement = forecast.once_paid(bridge.months).placement
    is_in_force = in_time(bridge.aged.adjustments, unpaid_from=np.ones(1, np.int64))
    placement = replace(placement, applies=placement.applies & is_in_force)
    paying = Projection(whole.portfolio, bridge.aged, placement, bridge.aged.outlook(placement))
    worth_by_state = np.array([paying.moments.shares(p_bad).present_value for p_bad in (1.0, 0.0)])
    worth = blend(bridge.aged.p_bad, worth_by_state)
    *passed, today = (month for _, month in forecast.loan_months(bridge.months + 1))
    failing = sum(month.pd for month in passed)
    prepaying = sum(month.prepaid for month in passed)

    status = bridge.now.history.loans.set_index("loan_id")["status"].reindex(ids).to_numpy()
    rolling = pd.Series(aged.outlook.roll_rate(aged.positions.profiles), values.index).reindex(ids)
    failed = np.where(rolling.isna(), status == "default", rolling)
    # What became of a loan that was sold or went missing is no surprise either way.
    failed = np.where((status == "sold") | pd.isna(status), failing, failed)
    prepaid = status == "prepaid"

    late = ids.isin(aged.loans["loan_id"][aged.loans["status"] == LATE]).to_numpy()
    unexplained = values.reindex(ids, fill_value=0.0).to_numpy() - (1 - failed - prepaid) * worth
    # Loans last better in the state in which they are worth more, which `worth` alone leaves out.
    selection = today.on_book @ worth - np.sum(today.by_state * worth_by_state)
    return {
        "run_off": unexplained[late].sum(),
        "defaults": (failing - failed) @ worth,
        "prepayments": (prepaying - prepaid) @ worth,
        "other": unexplained[~late].sum() + past_term + selection,
    }
