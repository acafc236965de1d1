"""Each rule of staging on a few loans, and the PD that each was expected to have."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from builders import projected
from exports import read
from rnpv import Params
from rnpv.impairment.staging import arrears_rules, assign_stages, pd_as_originated
from rnpv.params import AllowanceParams
from worked import SLOPE, TODAY, economy, flat_model, loan, panel, pd_of, provided, tape

IDS = list("abcde")
AGES = (0, 1, 3, 5, 14)
"""Months since each loan was made."""
LEFT = (2, 3, 7, 18, 27)
"""Months until it falls due."""


@pytest.fixture(scope="module")
def history():
    rows = [
        loan(name, origination_date=str(pd.Period(TODAY) - age), term=age + left, ltv=0.8)
        for name, age, left in zip(IDS, AGES, LEFT, strict=True)
    ]
    return read(tape(*rows), as_of=TODAY, ltv=True).history


def reasons(stage, days_past_due=np.nan, unpaid=0, overdue=0, **settings):
    """All those that put one loan in a stage."""
    row = {"days_past_due": days_past_due, "unpaid": unpaid, "overdue": overdue}
    rules = arrears_rules(pd.DataFrame([row]), AllowanceParams(**settings), stage)
    return [reason for reason, applies in rules.items() if applies[0]]


@pytest.mark.parametrize(
    ("stage", "facts", "expected"),
    [
        (2, {"days_past_due": 30, "unpaid": 3}, []),
        (2, {"days_past_due": 31}, ["more than 30 days past due"]),
        (2, {"unpaid": 1}, []),
        (2, {"unpaid": 2}, ["at least 2 instalments unpaid"]),
        (3, {"unpaid": 3}, []),
        (3, {"unpaid": 7}, ["4 or more instalments unpaid"]),
        (3, {"days_past_due": 91, "unpaid": 7}, ["more than 90 days past due"]),
        (2, {"days_past_due": 0, "stage_2_days": 0}, []),
        (2, {"days_past_due": 1, "stage_2_days": 0}, ["more than 0 days past due"]),
    ],
)
def test_days_count_where_they_are_known_and_instalments_elsewhere(stage, facts, expected):
    assert reasons(stage, **facts) == expected


@pytest.mark.parametrize("days_past_due", [np.nan, 0, 200])
def test_a_changed_limit_in_instalments_counts_whatever_the_days(days_past_due):
    facts = {"days_past_due": days_past_due, "stage_3_unpaid": 6}
    assert reasons(3, unpaid=5, overdue=5, **facts) == []
    assert reasons(3, unpaid=6, **facts) == ["6 or more instalments unpaid"]
    for overdue in (6, 7):
        assert reasons(3, overdue=overdue, **facts) == ["unpaid past maturity"]


@pytest.mark.parametrize(("overdue", "days"), [(1, 1), (2, 31), (3, 61), (4, 91), (7, 181)])
def test_a_loan_past_maturity_is_as_late_as_if_it_fell_due_at_the_months_end(overdue, days):
    limit = {"overdue": overdue, "stage_3_days": 365}
    assert reasons(2, stage_2_days=days - 1, **limit) == ["unpaid past maturity"]
    assert reasons(2, stage_2_days=days, **limit) == []
    assert reasons(2, stage_2_days=days + 1, **limit) == []


def staged(own, now, then, **settings):
    """Each loan's stage and reason. All are in the order of IDS."""
    ids = own.loans["loan_id"]
    pds = pd.DataFrame({"now": now, "then": then}, IDS).loc[ids].to_numpy()
    table = assign_stages(own, *pds.T, AllowanceParams(**settings))
    return table.set_axis(ids).loc[IDS].to_numpy().tolist()


def test_a_rise_in_pd_is_spread_over_the_years_left_and_over_at_least_one(history):
    """Half a point a year is 0.5 points within a year, 0.75 in 18 months and 1.125 in 27."""
    own = projected(flat_model(), history)
    then = 0.001
    limit = then + np.array([0.005, 0.005, 0.005, 0.0075, 0.01125])
    assert staged(own, limit - 1e-6, then) == [[1, ""]] * 5
    assert staged(own, limit + 1e-6, then) == [[2, "rise in lifetime PD"]] * 5


def test_a_pd_must_at_least_double_and_rise_by_more_than_the_limit(history):
    own = projected(flat_model(), history)
    then = [0.25, 0.25, 0.125, 0.3, 0.1]
    now = [0.5, 0.499, 0.25, 0.1, 0.9]
    assert [stage for stage, _ in staged(own, now, then, pd_rise=0.125)] == [2, 1, 1, 1, 2]


def test_a_cured_default_is_in_stage_2_until_its_probation_is_known_to_be_over(history):
    own = projected(flat_model(), history)
    ids = own.portfolio.loans["loan_id"]
    months_since_arrears = ids.map({"a": 6, "b": 7, "d": 6})
    loans = own.portfolio.loans.assign(
        cured=ids.isin(["a", "b", "c"]),
        last_in_arrears=history.as_of - months_since_arrears,
    )
    own = replace(own, portfolio=replace(own.portfolio, loans=loans))
    assert staged(own, now=0.1, then=0.1) == [
        [2, "cured after default"],
        [1, ""],
        [2, "cured after default"],
        [2, "on probation after arrears"],
        [1, ""],
    ]


def as_originated(history, model, tilt=1.0, **settings):
    """The weighted scenarios make each PD `tilt` times the model's own."""
    own = projected(model, history, Params(**settings))
    today = own.losses().by_loan.pd.sum(axis=0)
    then = pd.Series(pd_as_originated(own, tilt * today), own.loans["loan_id"])
    return then[IDS].tolist()


def pd_in_chain(p_bad, months_until, months):
    """Bad lasts with 0.83 and has a hazard of 4%. Good lasts with 0.94 and has one of 0.7%."""
    bad = p_bad
    good = 1 - p_bad
    for month in range(months_until + months):
        if month >= months_until:
            bad *= 0.96
            good *= 0.993
        turned_bad = 0.06 * good - 0.17 * bad
        bad += turned_bad
        good -= turned_bad
    return 1 - bad - good


STATES = {"persistence": {"B": 0.83, "G": 0.94}, "p_bad_now": 0.71}
RECORD = [0.03 * month for month in range(1, 21)]


@pytest.mark.parametrize(
    ("as_of", "chances"),
    [
        (TODAY, [0.71, 0.57, 0.51, 0.45, 0.18]),
        (None, [0.71, 0.57, 0.51, 0.45, 0.18]),
        ("2025-10", [0.71, 0.71, 0.57, 0.51, 0.24]),
        ("2026-02", [0.71, 0.51, 0.45, 0.39, 0.12]),
    ],
)
def test_each_loan_starts_from_the_state_on_record_for_its_month(history, as_of, chances):
    """The record ends at the model's date. A new loan, or one made since, has the latest state."""
    model = flat_model((0.04, 0.007), as_of=as_of, past={"p_bad": RECORD}, **STATES)
    expected = list(map(pd_in_chain, chances, AGES, LEFT))
    assert as_originated(history, model) == pytest.approx(expected)


def test_without_a_record_todays_state_is_run_back_to_the_month_of_lending(history):
    """A chain of two states looks the same backwards, so it runs for the loan's age twice."""
    expected = [pd_in_chain(0.71, 2 * age, left) for age, left in zip(AGES, LEFT, strict=True)]
    assert as_originated(history, flat_model((0.04, 0.007), **STATES)) == pytest.approx(expected)


def test_each_loan_expected_the_slow_level_of_its_month_to_fade(history):
    record = [0.6 + 0.1 * month for month in range(16)]
    levels = {"default": [record[-1] ** 0.8**month for month in range(1, 31)]}
    model = flat_model(as_of=TODAY, past={"level": record, "memory": 0.8}, levels=levels)
    expected = [
        pd_of([0.01 * record[-1 - age] ** 0.8 ** (age + month) for month in range(1, left + 1)])
        for age, left in zip(AGES, LEFT, strict=True)
    ]
    assert as_originated(history, model) == pytest.approx(expected)


def test_without_a_record_the_slow_level_fades_towards_its_long_run_for_twice_the_age(history):
    """It is three times its long run of 0.7 for two months, and then at it."""
    model = flat_model(past={"memory": 0.8}, levels={"default": [2.1, 2.1, 0.7]})
    expected = [
        pd_of([0.007 * 3**0.8 ** (2 * age)] * 2 + [0.007] * (left - 2))
        for age, left in zip(AGES, LEFT, strict=True)
    ]
    assert as_originated(history, model) == pytest.approx(expected)


def test_each_loan_expected_unemployment_to_stay_where_it_was_under_todays_adjustments(history):
    """Unemployment has risen by a tenth of a point in each month, to 7.5."""
    model = flat_model(economy=economy(values=[4 + 0.1 * month for month in range(36)]))
    adjustments = [{"where": {"term": [10, 41]}, "default": 1.7, "reason": "A plant has closed"}]
    unemployment = [7.5, 7.4, 7.2, 7.0, 6.1]
    factors = [1, 1, 1.7, 1, 1.7]
    expected = [
        pd_of([0.01 * factor * np.exp(SLOPE * (rate - 5))] * left)
        for rate, factor, left in zip(unemployment, factors, LEFT, strict=True)
    ]
    assert as_originated(history, model, adjustments=adjustments) == pytest.approx(expected)


def test_a_fall_in_house_prices_since_a_loan_was_made_is_news(history):
    """Prices fell by 0.08 in logs each month. The hazard is 1% times the LTV, which was 80%."""
    prices = [100 * np.exp(-0.08 * month) for month in range(36)]
    series = {"first_month": "2023-01", "values": prices, "logged": True, "normal": 0}
    driver = {"series": "house_prices", "kind": "ltv", "knots": [-3, 2], "default": [-3, 2]}
    outside = {
        "as_of": TODAY,
        "series": {"house_prices": series},
        "drivers": [driver | {"prepayment": [0, 0]}],
    }
    banded_ltv = np.exp(-0.24)  # the nearest multiple of 0.08 to the log of 80%
    expected = [pd_of([0.01 * banded_ltv] * left) for left in LEFT]
    assert as_originated(history, flat_model(economy=outside)) == pytest.approx(expected)


def test_a_loan_was_expected_to_be_like_those_made_as_long_before_it_as_it_is_old(history):
    """Loans of 0, 1, 3 and 5 months look back as far again, and that of 14 months by a year."""
    starts = [str(pd.Period(TODAY) - ago) for ago in range(30, -1, -1)]
    vintages = {"starts": starts, "default": [1 + ago / 10 for ago in range(30, -1, -1)]}
    hazards = [0.01, 0.012, 0.016, 0.02, 0.036]
    expected = [pd_of([hazard] * left) for hazard, left in zip(hazards, LEFT, strict=True)]
    model = flat_model(hazard_effects={"vintages": vintages})
    assert as_originated(history, model) == pytest.approx(expected)


def test_the_scenarios_fade_from_view_over_a_year_and_never_lift_a_pd_above_1(history):
    own = [pd_of([0.01] * left) for left in LEFT]
    expected = [1, 1, 1, 1, own[4]]
    assert as_originated(history, flat_model(), tilt=60) == pytest.approx(expected)
    in_view = np.array([12, 11, 9, 7, 0]) / 12
    assert as_originated(history, flat_model(), tilt=1.9) == pytest.approx(own * 1.9**in_view)


def test_a_loan_that_cannot_default_was_never_expected_to(history):
    assert as_originated(history, flat_model(0.0)) == [0] * 5


WITH_DAYS = tape(loan("a", days_past_due=0))


@pytest.mark.parametrize(
    ("loans", "rules", "words"),
    [
        (WITH_DAYS, {"probation_months": 24}, '"allowance.probation_months"'),
        (panel({"a": [0] * 12}), {"probation_months": 24}, None),
        (WITH_DAYS, {"stage_3_days": 119}, None),
        (WITH_DAYS, {"stage_3_days": 120}, 'Set "data.confirmation_months" to 4'),
        (WITH_DAYS, {"stage_3_days": 150}, 'Set "data.confirmation_months" to 5'),
        (WITH_DAYS, {"stage_3_unpaid": 5}, '"allowance.stage_3_unpaid"'),
        (tape(loan("a")), {"stage_3_unpaid": 3}, None),
        (tape(loan("a")), {"stage_3_days": 180}, "the file has no days past due"),
    ],
)
def test_a_rule_that_the_loans_cannot_follow_is_named(loans, rules, words):
    warnings = provided(loans, **rules).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])
