"""What loans that are in default already should still recover, by hand."""

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv.basics.months import parse_month
from rnpv.valuation.defaulted import final_recoveries
from worked import flat_model, flat_segment, loan, panel, projection, tape

MONTH = 1.06 ** (-1 / 12)


def failed(name, months_ago, recovery=None, balance=0):
    event = str(pd.Period("2025-12") - months_ago)
    made = {"origination_date": "2022-12", "term": 60}
    return loan(name, "default", event_date=event, recovery=recovery, balance=balance, **made)


def book(*loans, **model):
    return projection(tape(loan("sound"), *loans), flat_model(**model))


def expected(*loans, **model):
    table = book(*loans, **model).defaulted.loans
    return table.set_index("loan_id")["expected_recovery"].to_dict()


def test_without_a_timing_an_open_workout_recovers_the_rest_of_the_mean_next_month():
    found = book(
        failed("young and blank", 11),
        failed("old and blank", 12),
        failed("young, written off", 11, recovery=100),
        failed("young, on the book", 11, recovery=100, balance=900),
        failed("young, above the mean", 11, recovery=500, balance=500),
        failed("old, nothing yet", 12, recovery=0, balance=1000),
        failed("old, on the book", 12, recovery=1, balance=999),
    ).defaulted
    assert found.loans.set_index("loan_id")["expected_recovery"].to_dict() == pytest.approx(
        {
            "young and blank": 400,
            "young, on the book": 300,
            "young, above the mean": 0,
            "old, nothing yet": 400,
            "old, on the book": 0,
        }
    )
    assert found.cash.tolist() == pytest.approx([1100])
    assert found.present_value == pytest.approx(1100 * MONTH)
    assert found.warnings == ()


TIMING = {"workouts": {"timing": [0.1, 0.1, 0.1, 0.1, 0.2, 0.4]}}


def test_what_is_not_yet_due_arrives_on_the_rest_of_the_timing():
    found = book(failed("a", 3) | {"rate": 0.12}, failed("b", 6), **TIMING).defaulted
    cash = 0.4 * 1010 * np.array([0.2, 0.4])
    assert found.loans["loan_id"].tolist() == ["a"]
    assert found.cash.tolist() == pytest.approx(cash)
    assert found.present_value == pytest.approx(cash @ [MONTH, MONTH**2])
    assert found.at_own_rates.tolist() == pytest.approx([cash @ [1 / 1.01, 1 / 1.01**2]])


@pytest.mark.parametrize(
    ("others", "shares"),
    [
        ([failed("b", 3, recovery=100)], {"a": 400 + 80 * 600 / 1500, "b": 80 * 900 / 1500}),
        ([failed("b", 2, recovery=100)], {"a": 240, "b": 280}),
        ([failed("b", 3, recovery=1000)], {"a": 400}),
        ([failed("b", 3, recovery=1000), failed("c", 5)], {"a": 240, "c": 240}),
    ],
    ids=["one age", "another age", "repaid in full", "repaid in full, beside two that are open"],
)
def test_defaults_of_about_one_age_share_what_is_due(others, shares):
    """Each of age 3 has 240 to come. Those that have recovered nothing take it first, up to 400."""
    found = expected(failed("a", 3), *others, **TIMING)
    assert found == pytest.approx(shares)


def test_a_panels_open_and_closed_workouts_go_by_their_own_record():
    gone = {"status": "default", "balance": 0, "recovery": 50}
    stories = {"open": [0] * 7 + [1, 2, 3, 4, 5], "closed": [0] * 8 + [1, 2, 3, gone]}
    workouts = {"timing": [0, 1], "open": [9, 9, 9, 9, 1.5, 9], "closed": [9, 9, 9, 0.25, 9]}
    found = projection(panel(stories), flat_model(workouts=workouts)).defaulted
    assert found.loans["expected_recovery"].tolist() == pytest.approx([100, 600])
    assert found.cash.tolist() == pytest.approx([700])


def test_the_mean_is_that_of_todays_state_and_of_the_age_at_default():
    by_age = {"B": {"mean": [0.9] * 32 + [0.2, 0.9], "sd": 0}, "G": {"mean": 0.6, "sd": 0}}
    segment = flat_segment() | {"recovery": by_age}
    assert expected(failed("a", 3), segments=[segment], p_bad_now=0.25) == {"a": pytest.approx(500)}


def test_a_default_outside_every_segment_recovers_nothing_and_says_so():
    loans = (failed("a", 3, balance=1), failed("b", 3))
    found = book(*loans, segments=[flat_segment(term=36)]).defaulted
    assert found.loans["expected_recovery"].tolist() == [0]
    assert found.warnings[0].startswith("No recovery is expected of 1 loan in default")


def test_final_recoveries_add_what_is_to_come_and_mark_what_is_mostly_unknown():
    loans = (failed("a", 3, 100), failed("b", 6, 300), failed("c", 9, 300), failed("d", 20))
    timing = [0, 0, 0, 0.5, 0, 0, 0.44, 0, 0, 0.02, 0.04]
    own = book(*loans, workouts={"timing": timing})
    history = own.portfolio.history
    p_bad = pd.Series([0.0], [parse_month("2025-12")])
    zero = np.zeros(5, int)
    found = final_recoveries(history, own.assumptions, zero, p_bad, zero + 1000.0, True)
    assert history.loans["loan_id"].tolist() == [*"abcd", "sound"]
    assert found.amount.tolist() == pytest.approx([300, 324, 316, 400, 0])
    assert found.estimated.tolist() == [True, True, False, True, False]


def workouts(*balances, **data):
    """Defaults of 1,000 that have each recovered 200, and the warnings about them."""
    failed = {"event_date": "2025-10", "recovery": 200}
    loans = tape(*(loan(str(n), "default", balance=b, **failed) for n, b in enumerate(balances)))
    reading = read(loans, as_of="2025-12", **data)
    doubts = [warning for warning in reading.quality.warnings if "default_balance" in warning]
    return reading.history.loans["exposure"].dropna().tolist(), len(doubts)


@pytest.mark.parametrize(
    ("balances", "stated", "expected"),
    [
        ((800, 990, 995), None, ([1000, 1190, 1195], 0)),
        ((1000, 810, 805), None, ([1000, 810, 805], 0)),
        ((810, 805), None, ([1010, 1005], 0)),
        ((950, 940), None, ([950, 940], 1)),
        ((950, 0, 0), None, ([1150], 1)),
        ((950, 940), "net", ([1150, 1140], 0)),
        ((800, 800), "gross", ([800, 800], 0)),
    ],
)
def test_whether_a_tapes_balances_are_net_is_shown_stated_or_asked(balances, stated, expected):
    assert workouts(*balances, default_balance=stated) == expected


@pytest.mark.parametrize(("recovery", "to_come"), [(None, 400 * 0.7), (300, 100)])
def test_nothing_is_expected_of_the_part_of_a_default_that_has_gone(recovery, to_come):
    """It defaulted on 1,000 and owes 700. 40% is the mean recovery."""
    fallen = {"months_past_due": 5, "balance": 700, "recovery": recovery}
    loans = panel({"a": [0] * 7 + [1, 2, 3, 4, fallen]})
    assert projection(loans).defaulted.loans["expected_recovery"].item() == pytest.approx(to_come)


@pytest.mark.parametrize("status", ["late", "default"])
def test_an_old_default_on_a_panels_book_is_open_whatever_its_status(status):
    rows = [{"status": status, "months_past_due": unpaid} for unpaid in range(4, 16)]
    rows[-1] |= {"balance": 900, "recovery": 100}
    found = projection(panel({"a": [1, 2, 3, *rows]}), as_of="2026-03").defaulted.loans
    assert found["expected_recovery"].item() == pytest.approx(300)
