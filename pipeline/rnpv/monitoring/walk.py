"""The walk from one month's present value to the next, by cause."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.book import Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.projection import ProjectedMonth
from rnpv.model import Model
from rnpv.model.market import blend
from rnpv.monitoring.snapshot import Snapshot
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.holdings import LATE, Holdings, find_holdings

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
    "discount_rate": "Discount rate",
}
_DUST = 1e-7
"""A share of the value that is only the rounding of the stored figures."""


@single_threaded
def walk(then: Snapshot, now: Snapshot) -> dict[str, float]:
    """Change one thing at a time, in the order of STEPS.

    Up to `new_loans` everything is valued with last month's model, rolled forward. No step is a
    remainder: each is worked out on its own, and together they must reach today's published value.
    """
    months = now.history.as_of - then.history.as_of
    curve, rolled = then.curve.after(months), then.model.rolled(months)
    net = _net_cash(then.holdings, then.model)
    still_held = _net_cash(then.holdings, then.model, defaults_after=months)[months:]
    opening = float(then.curve.present_value(net))
    grown = opening / then.curve.factors(months)[-1]

    index = then.rates.after(months).index

    def holdings(model: Model) -> Holdings:
        found = find_holdings(model, now.segmented_as(then), then.params.valuation, index)
        if found.roll_source != then.holdings.roll_source:
            return found
        return replace(found, roll_rates=then.holdings.roll_rates)  # a new one is a parameter

    held = holdings(rolled)
    values = pd.Series(_loan_values(held, rolled, curve), held.labels["loan_id"])
    surprises = _surprises(then, now, held, values)

    state = rolled
    if then.outlook.two_states and now.outlook.two_states:
        state = rolled.model_copy(update={"p_bad_now": now.model.p_bad_now})
    in_new_state = curve.present_value(_net_cash(held, state))
    net_now = _net_cash(now.holdings, now.model)
    informed = in_new_state
    if then.model.economy.series:
        state = state.in_economy(state.economy.updated(now.model.economy))
        informed = curve.present_value(_net_cash(holdings(state), state))
    refitted = curve.present_value(net_now)
    if now.holdings.floats.any():  # their coupons move with the curve, in the last step
        before = find_holdings(now.model, now.history, now.params.valuation, index)
        refitted = curve.present_value(_net_cash(before, now.model))
    steps = {
        "method": opening - then.present_value,
        "time": grown - opening,
        "run_off": curve.present_value(still_held) + surprises.awaited - grown,
        "defaults": surprises.defaults,
        "prepayments": surprises.prepayments,
        "other": surprises.other,
        "new_loans": values[~values.index.isin(then.holdings.labels["loan_id"])].sum(),
        "state": in_new_state - values.sum(),
        **({"economy": informed - in_new_state} if then.model.economy.series else {}),
        "parameters": refitted - informed,
        "discount_rate": now.curve.present_value(net_now) - refitted,
    }
    size = max(abs(then.present_value), abs(now.present_value))
    miss = then.present_value + sum(steps.values()) - now.present_value
    if not abs(miss) <= _DUST * size:
        raise ArithmeticError(f"The walk misses the published value by {miss:,.2f}.")
    dust = {name: _DUST if name == "method" else 1e-9 for name in steps}
    return {
        name: float(step) if abs(step) > dust[name] * size else 0.0 for name, step in steps.items()
    }


def _net_cash(held: Holdings, model: Model, defaults_after: int = 0) -> Floats:
    """Without the recoveries of earlier defaults, which have left the book that is walked."""
    if not len(held.positions):
        return np.zeros(0)
    cash = expected_cash(Cohorts.of(held.positions), held.outlook(model))
    gone = held.positions.costs.recovery_delay.spread(cash.recoverable[:defaults_after])
    return cash.net - np.pad(gone, (0, len(cash.net)))[: len(cash.net)]


def _loan_values(held: Holdings, model: Model, curve: DiscountCurve) -> Floats:
    if not len(held.positions):
        return np.zeros(0)
    return Book(held.positions, held.outlook(model), curve).shares(model.p_bad_now).present_value


@dataclass(frozen=True)
class _Surprises:
    """How last month's loans did against its forecast, as changes in what is left on the book."""

    defaults: float
    prepayments: float
    other: float
    awaited: float
    """The recovery that late loans still carry, which the forecast had as cash already received."""


def _surprises(then: Snapshot, now: Snapshot, held: Holdings, values: pd.Series) -> _Surprises:
    """Each loan counts at what it would be worth had it gone on paying.

    A late one counts as a default with its chance of rolling.
    """
    old, months = then.holdings, now.history.as_of - then.history.as_of
    lasting = old.positions.profiles.remaining > months
    loans, ids = old.positions[lasting], old.labels["loan_id"][lasting]
    past_term = float(values.reindex(old.labels["loan_id"][~lasting]).sum())
    if not len(loans):
        return _Surprises(0.0, 0.0, past_term, 0.0)
    rolled = then.model.rolled(months)
    paying = Book(loans.after(months), old.outlook(rolled), then.curve.after(months))
    worth_by_state = np.array([paying.shares(p_bad).present_value for p_bad in (1.0, 0.0)])
    worth = blend(rolled.p_bad_now, worth_by_state)
    failing, prepaying, staying = _chances(loans, old.outlook(then.model), months)

    status = now.history.loans.set_index("loan_id")["status"].reindex(ids).to_numpy()
    chance = np.take([0.0, *held.roll_rates], held.positions.profiles.unpaid, mode="clip")
    rolling = pd.Series(chance, values.index).reindex(ids).to_numpy()
    failed = np.where(np.isnan(rolling), status == "default", rolling)
    # What became of a loan that was sold or went missing is no surprise either way.
    failed = np.where((status == "sold") | pd.isna(status), failing, failed)
    prepaid = status == "prepaid"

    late = ids.isin(held.labels["loan_id"][held.labels["status"] == LATE]).to_numpy()
    unexplained = values.reindex(ids, fill_value=0.0).to_numpy() - (1 - failed - prepaid) * worth
    # Loans last better in the state in which they are worth more, which `worth` alone leaves out.
    selection = (1 - failing - prepaying) @ worth - np.sum(staying * worth_by_state)
    return _Surprises(
        defaults=float((failing - failed) @ worth),
        prepayments=float((prepaying - prepaid) @ worth),
        other=float(unexplained[~late].sum() + past_term + selection),
        awaited=float(unexplained[late].sum()),
    )


def _chances(loans: Positions, outlook: Outlook, months: int) -> tuple[Floats, Floats, Floats]:
    """Those of default and of prepayment within `months`, and by state of lasting beyond them."""
    mass, (failing, prepaying) = outlook.market.start((len(loans),)), np.zeros((2, len(loans)))
    for ahead in range(months):
        risks = outlook.month(ahead, loans.profiles)
        month = ProjectedMonth.of(mass, risks)
        failing, prepaying = failing + month.pd, prepaying + month.prepaid
        mass = outlook.market.transition(ahead).forward(mass * risks.survival)
    return failing, prepaying, mass
