"""Each step of the walk by hand, on loans small enough for pencil and paper."""

from dataclasses import replace

import pandas as pd
import pytest

from builders import paper_model, projected
from exports import read
from rnpv import Params
from rnpv.monitoring.snapshot import Bridge, Snapshot
from rnpv.monitoring.walk import STEPS
from rnpv.monitoring.walk import walk as walk_over

DEFAULT, PREPAYMENT, RECOVERY, ROLL, V = 0.1, 0.2, 0.5, 0.4, 0.99
STAY = 1 - DEFAULT - PREPAYMENT
WITHOUT_SERIES = [step for step in STEPS if step not in ("economy", "adjustments")]


def worth(months, default=DEFAULT, v=V):
    """An interest-free loan with `months` instalments of 100 left."""
    if not months:
        return 0.0
    prepayment = PREPAYMENT if months > 1 else 0
    leaving = (default * RECOVERY + prepayment) * 100 * months
    return v * (leaving + (1 - default - prepayment) * (100 + worth(months - 1, default, v)))


def snapshot(month, rows, default=(DEFAULT, DEFAULT), v=V, p_bad=1.0, roll=ROLL, adjustments=()):
    columns = ["loan_id", "origination_date", "status", "event_date", "balance"]
    tape = pd.DataFrame(rows, columns=columns).assign(amount=400, term=4, rate=0)
    segment = {
        "name": "all",
        "default": dict(zip("BG", default, strict=True)),
        "prepayment": dict.fromkeys("BG", PREPAYMENT),
        "recovery": {state: {"mean": RECOVERY, "sd": 0} for state in "BG"},
    }
    model = paper_model(segments=[segment], persistence={"B": 1, "G": 1}, p_bad_now=p_bad)
    settings = {"discount_rate": v**-12 - 1, "late_roll_rates": [roll], "paths": 1000}
    params = Params(valuation=settings, scenarios=[], adjustments=adjustments)
    history = read(tape, as_of=month, confirmation_months=1).history
    value = projected(model, history, params).present_value
    return Snapshot(history, model, params, pd.DataFrame(), value)


def walk(then, now):
    return walk_over(Bridge(then, now))


def active(name, made="2020-01", balance=None):
    return name, made, "active", None, balance


def test_every_step_of_an_eventful_month():
    then = snapshot("2020-01", map(active, "abcde"))
    rows = [
        active("a"),
        active("b", balance=450),
        ("c", "2020-01", "prepaid", "2020-02", None),
        ("d", "2020-01", "sold", "2020-02", None),
        ("e", "2020-01", "late", "2020-02", None),
        active("new", "2020-02"),
    ]

    def book(default=DEFAULT, v=V):
        late = ROLL * v * RECOVERY * 400 + (1 - ROLL) * worth(3, default, v) * 4 / 3
        return 2.5 * worth(3, default, v) + late + worth(4, default, v)

    awaited = book() - worth(4) - (2.5 + 1 - ROLL) * worth(3)
    expected = {
        "method": 0,
        "time": 5 * worth(4) * (1 / V - 1),
        "run_off": 5 * STAY * worth(3) + awaited - 5 * worth(4) / V,
        "defaults": (4 * DEFAULT - ROLL) * worth(3),
        "prepayments": (5 * PREPAYMENT - 1) * worth(3),
        "other": (0.5 - 1 + DEFAULT) * worth(3),
        "new_loans": worth(4),
        "state": 0,
        "parameters": book(0.15) - book(),
        "discount_rate": book(0.15, 0.98) - book(0.15),
    }
    steps = walk(then, snapshot("2020-02", rows, (0.15, 0.15), 0.98))
    assert list(steps) == WITHOUT_SERIES
    assert steps == pytest.approx(expected, abs=1e-6)


def test_a_turn_of_the_market_over_two_months():
    then = snapshot("2020-01", [active("a")], (DEFAULT, 0.02))
    steps = walk(then, snapshot("2020-03", [active("a")], (DEFAULT, 0.02), p_bad=0.0))
    expected = dict.fromkeys(WITHOUT_SERIES, 0) | {
        "time": worth(4) * (V**-2 - 1),
        "run_off": STAY**2 * worth(2) - worth(4) / V**2,
        "defaults": DEFAULT * (1 + STAY) * worth(2),
        "prepayments": PREPAYMENT * (1 + STAY) * worth(2),
        "state": worth(2, 0.02) - worth(2),
    }
    assert steps == pytest.approx(expected, abs=1e-6)


def test_a_loan_that_is_late_with_its_last_instalment_is_still_counted():
    then = snapshot("2020-04", [active("a")])
    now = snapshot("2020-05", [("a", "2020-01", "late", "2020-05", None)])
    assert walk(then, now)["other"] == pytest.approx(now.present_value)


def test_a_confirmed_default_costs_what_the_loan_would_have_been_worth():
    then = snapshot("2020-01", map(active, "ab"))
    now = snapshot("2020-03", [active("a"), ("b", "2020-01", "default", "2020-02", None)])
    assert walk(then, now)["defaults"] == pytest.approx((2 * DEFAULT * (1 + STAY) - 1) * worth(2))


def test_new_roll_rates_and_the_loss_of_a_state_are_changes_of_parameters():
    then = snapshot("2020-01", map(active, "ab"), (DEFAULT, 0.02), p_bad=0.5)
    rows = [active("a"), ("b", "2020-01", "late", "2020-02", None)]
    same = walk(then, snapshot("2020-02", rows, (DEFAULT, 0.02), p_bad=0.5))
    for changes in ({"default": (DEFAULT, 0.02), "p_bad": 0.5, "roll": 0.9}, {"p_bad": 0.0}):
        steps = walk(then, snapshot("2020-02", rows, **changes))
        assert steps.pop("parameters") < -1
        assert steps == pytest.approx({name: same[name] for name in steps})


def test_a_panels_new_estimate_of_its_roll_rates_is_a_change_of_parameters():
    def estimating(roll, month, rows):
        stated = snapshot(month, rows, roll=roll)
        settings = stated.params.valuation.model_copy(update={"late_roll_rates": None})
        history = replace(stated.history, roll_rates=(roll,))
        return replace(stated, history=history, params=Params(valuation=settings))

    then = estimating(ROLL, "2020-01", [active("a")])
    steps = walk(then, estimating(0.9, "2020-02", [("a", "2020-01", "late", "2020-02", None)]))
    assert steps["defaults"] == pytest.approx((DEFAULT - ROLL) * worth(3))
    assert steps["parameters"] == pytest.approx(0.5 * (V * RECOVERY * 400 - worth(3) * 4 / 3))


def test_a_new_adjustment_has_a_step_and_one_that_runs_its_course_has_none():
    judged = [{"default": 2, "until": "2020-04", "reason": "A plant has closed"}]
    plain = snapshot("2020-01", [active("a")])
    steps = walk(plain, snapshot("2020-02", [active("a")], adjustments=judged))
    before_the_last = V * (0.2 * RECOVERY * 200 + PREPAYMENT * 200 + 0.6 * (100 + worth(1)))
    adjusted = V * (0.2 * RECOVERY * 300 + PREPAYMENT * 300 + 0.6 * (100 + before_the_last))
    assert steps["adjustments"] == pytest.approx(adjusted - worth(3))
    assert steps["parameters"] == 0
    months = (snapshot(m, [active("a")], adjustments=judged) for m in ("2020-01", "2020-02"))
    assert walk(*months)["adjustments"] == 0


def test_a_cure_counts_against_the_defaults_and_only_a_new_loan_as_lending():
    failed = ("cures", "2019-11", "default", "2019-12", 400)
    then = replace(snapshot("2020-01", [active("a"), failed]), rejected=["unread"])
    rows = [active("a"), active("cures", "2019-11"), active("unread"), active("new", "2020-02")]
    steps = walk(then, snapshot("2020-02", rows))
    assert steps["defaults"] == pytest.approx(DEFAULT * worth(3) + worth(1))
    assert steps["other"] == pytest.approx(worth(3))
    assert steps["new_loans"] == pytest.approx(worth(4))


def test_a_recovery_adjustment_that_ends_is_no_surprise_for_a_paying_loan():
    judged = [{"recovery": 0.5, "until": "2020-02", "reason": "Floods"}]
    steps = walk(*(snapshot(m, [active("a")], adjustments=judged) for m in ("2020-01", "2020-02")))
    assert (steps["other"], steps["adjustments"]) == (0, 0)
    assert steps["defaults"] == pytest.approx(DEFAULT * worth(3))
