"""What loans that are in default already should still recover, by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv.basics.months import parse_month
from rnpv.model.timing import Workouts
from rnpv.valuation.defaulted import final_recoveries, still_to_come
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
        ([failed("b", 3, recovery=100)], {"a": 400, "b": 80}),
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


@pytest.mark.parametrize(
    ("balances", "to_come"),
    [((1000, 0), {"a": 600, "b": 100}), ((None, None), {"a": 400, "b": 400})],
)
def test_a_tape_goes_by_a_panels_record_if_its_balances_show_what_is_open(balances, to_come):
    workouts = {"timing": [0] * 20 + [1], "open": [1.5], "closed": [0.25]}
    loans = (failed("a", 4, balance=balances[0]), failed("b", 8, balance=balances[1]))
    assert expected(*loans, workouts=workouts) == pytest.approx(to_come)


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


def test_each_default_has_the_rest_of_its_own_timing():
    """Each is alone in its age, so 40% of its 1,010 comes by the shares that are left."""
    timing = [0.02, 0.03, 0.05, 0.07, 0.11, 0.13, 0.17, 0.19, 0.23]
    ages = {"a": 0, "b": 4, "c": 7}
    loans = [failed(name, age) | {"rate": 0.12} for name, age in ages.items()]
    found = book(*loans, workouts={"timing": timing}).defaulted
    cash = np.array([np.pad(timing[age + 1 :], (0, age)) for age in ages.values()]) * 404
    ahead = np.arange(1, 9)
    assert found.loans["balance"].tolist() == [0, 0, 0]
    assert found.cash == pytest.approx(cash.sum(axis=0))
    assert found.loans["present_value"].to_numpy() == pytest.approx(cash @ MONTH**ahead)
    assert found.at_own_rates == pytest.approx(cash @ 1.01**-ahead)


@pytest.fixture(scope="module")
def one_default():
    return read(tape(failed("a", 3)), as_of="2025-12").history


def defaults(history, cases):
    """Copies of its one loan, with the columns of each case and its `age` since the default."""
    table = pd.DataFrame(cases)
    loans = history.loans.iloc[[0] * len(table)].reset_index(drop=True)
    return replace(history, loans=loans.assign(**table, event=history.as_of - table["age"]))


def to_come(history, workouts, owed=800.0):
    count = len(history.loans)
    return still_to_come(workouts, history, np.full(count, 0.4), np.full(count, owed), 12)


@pytest.mark.parametrize("closed", [None, np.nan, 24_300], ids=["tape", "open", "closed"])
def test_which_workouts_have_the_rest_of_the_mean_to_come(one_default, closed):
    names = ("age", "balance", "recovery", "workout_open")
    values = ([11, 12], [0, 0.5, 700], [np.nan, -40, 0, 0.5, 120, 900], [False, True])
    cases = [dict(zip(names, case, strict=True)) for case in product(*values)]
    extra = {} if closed is None else {"closed": closed}
    found = to_come(defaults(one_default, [case | extra for case in cases]), Workouts())
    for case, share in zip(cases, found, strict=True):
        came = case["recovery"] if case["recovery"] > 0 else 0
        is_young = case["age"] < 12
        if case["workout_open"]:
            is_open = True
        elif case["balance"]:
            is_open = is_young or not came or closed is np.nan
        else:
            is_open = is_young and np.isnan(case["recovery"])
        assert share == pytest.approx(max(0.4 - came / 800, 0) if is_open else 0), case


def test_a_record_of_open_workouts_is_not_for_a_tape_that_keeps_its_balances(one_default):
    workouts = Workouts(open=(0.5,))
    case = {"age": 3, "balance": 700, "recovery": 40}
    assert to_come(defaults(one_default, [case | {"closed": np.nan}]), workouts) == [0.2]
    assert to_come(defaults(one_default, [case]), workouts) == pytest.approx([0.35])


def test_what_is_due_of_finished_workouts_goes_to_the_open_and_then_by_what_is_unrecovered(
    one_default,
):
    """Each of 800 has 0.7 of 320 due, so 672 in all. The open one takes 320 of that.

    The other 352 is shared by the 720 and 600 that the others have not recovered.
    """
    cases = [{"age": 3 + n, "recovery": came} for n, came in enumerate([np.nan, 80, 200])]
    late = {"age": 7, "recovery": 80}
    found = to_come(defaults(one_default, [*cases, late]), Workouts(timing=(0.3, *[0] * 6, 0.7)))
    assert 800 * found == pytest.approx([320, 352 * 720 / 1320, 352 * 600 / 1320, 0])


@pytest.mark.parametrize(("is_running", "young"), [(True, 320), (False, 90)])
def test_without_a_timing_blanks_and_open_workouts_count_at_the_mean(is_running, young):
    own = book(failed("a", 3, 90), failed("b", 20, 70), failed("c", 20), failed("d", 3))
    p_bad = pd.Series([0.0], [parse_month("2025-12")])
    zero = np.zeros(5, int)
    history = own.portfolio.history
    found = final_recoveries(history, own.assumptions, zero, p_bad, zero + 800.0, is_running)
    assert found.amount.tolist() == pytest.approx([young, 70, 320, 320, 0])
    assert found.estimated.tolist() == [is_running, False, True, True, False]


@pytest.mark.parametrize(
    ("until", "recoveries", "effect"),
    [
        ("2025-08", [400, 400], "and was not applied"),
        ("2025-09", [100, 400], "loans that had stopped paying by then"),
        ("2025-12", [100, 100], "loans that had stopped paying by then"),
    ],
)
def test_an_adjustment_that_has_ended_holds_for_the_defaults_of_its_time(until, recoveries, effect):
    judged = [{"recovery": 0.25, "until": until, "reason": "Floods"}]
    found = projection(tape(loan("sound"), failed("a", 3), failed("b", 2)), adjustments=judged)
    assert found.defaulted.loans["expected_recovery"].tolist() == pytest.approx(recoveries)
    assert found.with_adjustments(0).defaulted.cash.tolist() == pytest.approx([800])
    assert found.warnings[0].endswith(f"{effect}.")


@pytest.mark.parametrize(("factor", "adjusted"), [(0.5, 200), (3, 1000)])
def test_an_adjustment_to_one_default_moves_no_other_of_its_age(factor, adjusted):
    """None is due yet, so each of the three has 400 to come."""
    loans = tape(*(failed(name, 3, balance=1000) for name in "ab"), failed("c", 3, recovery=100))
    judged = [{"where": {"loan_id": "a"}, "recovery": factor, "reason": "Floods"}]
    model = flat_model(workouts={"timing": [0] * 9 + [1]})
    found = projection(loans, model, adjustments=judged).defaulted.loans
    assert found["expected_recovery"].tolist() == pytest.approx([adjusted, 400, 400])


def test_a_balance_beyond_what_is_unrecovered_or_none_leaves_the_expected_recovery_whole():
    stories = {
        "risen": [0] * 7 + [1, 2, 3, 4, {"months_past_due": 5, "balance": 1050}],
        "no balance": [0] * 7 + [1, 2, 3, 4, {"months_past_due": 5, "balance": None}],
    }
    found = projection(panel(stories)).defaulted.loans
    assert found["expected_recovery"].tolist() == pytest.approx([400, 400])
