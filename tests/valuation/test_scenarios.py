"""Scenarios, sensitivities and the reverse stress test, against sums by hand."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from builders import projected
from exports import read
from rnpv.basics.months import format_month
from rnpv.model.economy import Driver, Economy, Scenario
from rnpv.params import Params
from rnpv.valuation.scenarios import (
    in_words,
    rate_risk,
    run_scenarios,
    run_sensitivities,
    run_stress,
    scenario_warnings,
)
from worked import SLOPE, TODAY, economy, flat_model, flat_segment, loan, tape

X = 0.01


def worth(hazards, prepayment=0.0, recovery=0.4, rate=0.06):
    """Of 1,000 that pays 1% a month, and is repaid in the last of the `hazards`' months."""
    value = 1000.0
    for left, hazard in enumerate(reversed(hazards)):
        leaving = prepayment * (left > 0)
        kept = (1 - hazard - leaving) * (1000 * X + value)
        value = ((hazard * recovery + leaving) * 1000 * (1 + X) + kept) / (1 + rate) ** (1 / 12)
    return value


@cache
def one_loans_history(months, status, event_date):
    row = loan("a", status, rate=12 * X, term=12 + months, event_date=event_date)
    return read(tape(row), as_of=TODAY).history


def one_loan(model=None, months=24, status="active", event_date=None):
    params = Params(valuation={"late_roll_rates": [0.5]})
    return projected(model or flat_model(), one_loans_history(months, status, event_date), params)


def test_each_shock_and_its_words():
    shocks = {"default_multiplier": 1.5, "prepayment_multiplier": 0.5, "recovery_haircut": 0.25}
    settings = [
        Scenario(name="all", discount_shift=0.02, bad_months=3, **shocks),
        Scenario(name="none"),
    ]
    base = one_loan(flat_model(segments=[flat_segment(prepayment=0.02)]))
    table = run_scenarios(base, settings)
    usual = worth([0.01] * 24, 0.02)
    shocked = worth([0.015] * 24, 0.01, 0.3, 0.08)
    assert table["present_value"].tolist() == pytest.approx([usual, shocked, usual])
    assert table["change"].tolist() == pytest.approx([0, shocked - usual, 0])
    assert table["settings"][1] == (
        "a run of 3 Bad months cannot be applied, since the model has no Bad state; "
        "defaults ×1.5; prepayments ×0.5; recoveries cut by 25%; discount rate +2 points"
    )


def test_bad_months_are_certain_and_the_market_then_goes_its_way():
    model = flat_model((0.02, 0.005), persistence={"B": 0, "G": 1}, p_bad_now=0.0)
    table = run_scenarios(one_loan(model), [Scenario(name="x", bad_months=3)])
    assert table["present_value"][1] == pytest.approx(worth([0.02] * 3 + [0.005] * 21))
    assert table["settings"][1] == "a run of 3 Bad months"


def test_duration_and_the_value_of_a_basis_point():
    up, down = (worth([0.01] * 24, rate=rate) for rate in (0.0601, 0.0599))
    expected = {"duration": (down - up) / (1e-4 * (up + down)), "pv01": (up - down) / 2}
    assert rate_risk(one_loan()) == pytest.approx(expected)


def changes(base):
    table = run_sensitivities(base)
    sizes = table[["change_down", "change_up"]].abs().max(axis=1)
    assert sizes.is_monotonic_decreasing
    return table.set_index("input")[["change_down", "change_up"]].T.to_dict("list")


def test_each_input_moved_on_its_own():
    def moved(default=0.01, prepayment=0.02, **rest):
        return worth([default] * 24, prepayment, **rest) - worth([0.01] * 24, 0.02)

    found = changes(one_loan(flat_model(segments=[flat_segment(prepayment=0.02)])))
    assert found == {
        "Default hazard": pytest.approx([moved(0.008), moved(0.012)]),
        "Prepayment hazard": pytest.approx([moved(prepayment=0.016), moved(prepayment=0.024)]),
        "Recoveries": pytest.approx([moved(recovery=0.32), moved(recovery=0.48)]),
        "Discount rate": pytest.approx([moved(rate=0.05), moved(rate=0.07)]),
    }


def test_the_states_and_their_spells_moved_on_their_own():
    def two_months(p_bad=0.3, stays_bad=0.8, stays_good=0.9):
        after_bad = stays_bad * worth([0.1, 0.1]) + (1 - stays_bad) * worth([0.1, 0.01])
        after_good = stays_good * worth([0.01, 0.01]) + (1 - stays_good) * worth([0.01, 0.1])
        return p_bad * after_bad + (1 - p_bad) * after_good

    model = flat_model((0.1, 0.01), persistence={"B": 0.8, "G": 0.9}, p_bad_now=0.3)
    found = changes(one_loan(model, months=2))
    expected = {
        "Next month": [two_months(0), two_months(1)],
        "Bad spells": [two_months(stays_bad=0.6), two_months(stays_bad=0.9)],
        "Good spells": [two_months(stays_good=0.8), two_months(stays_good=0.95)],
    }
    for name, values in expected.items():
        assert found[name] == pytest.approx(np.array(values) - two_months()), name


def test_late_loans_all_cure_or_all_default():
    gap = (worth([0.01] * 24) - worth([1])) / 2
    found = changes(one_loan(status="late", event_date="2025-11"))
    assert found["Late loans"] == pytest.approx([gap, -gap])


@pytest.mark.parametrize("default", [0.00021, 0.001, 0.0075])
def test_the_downturn_that_wipes_out_the_margin_lasts_two_years(default):
    def margin(times):
        return worth([times * default] * 24 + [default] * 6) - 1000

    stress = run_stress(one_loan(flat_model(default), months=30))
    assert stress.default_multiple == pytest.approx(brentq(margin, 1, 50), abs=0.007)
    assert (stress.weighted_value, stress.worst, len(stress.scenarios)) == (None, None, 0)


@pytest.mark.parametrize("default", [0.00001, 0.01])
def test_no_downturn_does_that_to_a_safe_book_or_to_one_without_a_margin(default):
    assert run_stress(one_loan(flat_model(default))).default_multiple is None


@pytest.mark.parametrize(("needed", "found"), [(1.01, 1.01), (49.7, 49.7), (50.3, None)])
def test_a_downturn_of_up_to_fifty_times_is_sought_and_leaves_prepayments_alone(needed, found):
    at_par = brentq(lambda hazard: worth([hazard] * 24, 0.02) - 1000, 0, 0.1)
    model = flat_model(segments=[flat_segment(at_par / needed, prepayment=0.02)])
    assert run_stress(one_loan(model)).default_multiple == found


def test_a_downturn_is_sought_however_small_the_margin():
    """At this hazard the loan is worth 30 cents more than its balance."""
    default = brentq(lambda hazard: worth([hazard] * 24) - 1000.3, 0, 0.1)
    assert run_stress(one_loan(flat_model(default))).default_multiple == 1.0


@pytest.mark.parametrize(("needed", "found"), [(0.37, 0.37), (9.8, 9.8), (10.2, None)])
def test_the_worst_scenario_is_made_up_to_ten_times_as_deep(needed, found):
    """The slump's rise in unemployment takes the hazard to par when it is `needed` times over."""
    at_par = brentq(lambda hazard: worth([hazard] * 24) - 1000, 0, 0.1)
    rise = np.log(at_par / 0.002) / SLOPE / needed
    slump = {"name": "slump", "paths": {"unemployment": [5 + rise] * 24}}
    stress = run_stress(one_loan(flat_model(0.002, economy=economy([slump]))))
    assert (stress.worst, stress.worst_multiple) == ("slump", found)


def test_a_scenario_of_shocks_is_valued_without_series_and_has_no_paths_to_deepen():
    scenarios = [{"name": "shock", "default_multiplier": 3, "weight": 1}]
    stress = run_stress(one_loan(flat_model(economy={"scenarios": scenarios})))
    usual = worth([0.01] * 24)
    shocked = worth([0.03] * 24)
    assert stress.scenarios["change"].tolist() == pytest.approx([0, shocked - usual])
    assert stress.weighted_value == pytest.approx(shocked)
    assert stress.losses.index.tolist() == list(range(2 * 8))
    assert stress.paths.empty
    assert stress.worst is None


def test_series_without_scenarios_give_the_models_own_projection():
    stress = run_stress(one_loan(flat_model(economy=economy())))
    assert stress.scenarios["name"].tolist() == ["As modelled"]
    assert stress.weighted_value is None
    quarters = [f"{year}-{month:02}" for year in (2026, 2027) for month in (3, 6, 9, 12)]
    assert stress.losses["quarter"].tolist() == quarters


@pytest.mark.parametrize("name", ["Adverse", "Severe"])
def test_a_scenarios_path_starts_today_and_has_no_band(name):
    scenarios = [{"name": name, "paths": {"unemployment": [6, 7.5]}}]
    paths = run_stress(one_loan(flat_model(economy=economy(scenarios)))).paths
    theirs = paths[paths["name"] == name]
    assert theirs["value"].tolist() == [5, 6] + [7.5] * 59
    assert theirs[["low", "high"]].isna().all(axis=None)
    assert paths.index.is_unique


SCENARIOS = [
    {"name": "calm", "weight": 0.3},
    {"name": "mild", "paths": {"unemployment": [6] * 24}},
    {"name": "slump", "weight": 0.5, "paths": {"unemployment": [7] * 24}},
    {"name": "shock", "default_multiplier": 9},
    {"name": "also calm", "weight": 0.2},
]


@pytest.fixture(scope="module")
def stress():
    return run_stress(one_loan(flat_model(0.001, economy=economy(SCENARIOS))))


def test_the_economys_scenarios_and_how_much_deeper_the_worst_may_go(stress):
    def at(points):
        return worth([0.001 * np.exp(SLOPE * points)] * 24)

    table = stress.scenarios
    assert table["name"].tolist() == ["As modelled", "mild", "slump", "shock"]
    assert table["present_value"].tolist() == pytest.approx(
        [at(0), at(1), at(2), worth([0.009] * 24)]
    )
    assert table["weight"].tolist() == pytest.approx([0.5, np.nan, 0.5, np.nan], nan_ok=True)
    assert stress.weighted_value == pytest.approx((at(0) + at(2)) / 2)
    deepest = brentq(lambda times: at(2 * times) - 1000, 0, 10)
    assert (stress.worst, stress.worst_multiple) == ("slump", pytest.approx(deepest, abs=0.007))


def test_losses_by_quarter(stress):
    table = stress.losses.query("name == 'shock'")
    defaults = -1000 * np.diff(0.991 ** np.arange(0, 25, 3))
    assert table["quarter"].tolist()[::7] == ["2026-03", "2027-12"]
    assert table["defaults"].tolist() == pytest.approx(defaults)
    assert table["losses"].tolist() == pytest.approx(defaults * (1 - 0.4 * 1.01))


def test_the_paths_that_are_shown():
    paths = run_stress(one_loan(flat_model(economy=economy(SCENARIOS[1:2], step=0.1)))).paths
    paths = paths.assign(month=paths["month"].map(format_month)).set_index(["name", "month"])
    assert paths.loc["As modelled"].index[[0, -1]].tolist() == ["2023-01", "2030-12"]
    assert paths.loc["mild"]["value"][:3].to_dict() == {"2025-12": 5, "2026-01": 6, "2026-02": 6}
    band = paths.loc["As modelled"][["low", "high"]].dropna()
    assert band.loc["2025-12"].tolist() == [5, 5]
    reach = 1.645 * 0.1 * 25**0.5
    assert band.loc["2028-01"].tolist() == pytest.approx([5 - reach, 5 + reach], abs=0.08)


@pytest.mark.parametrize(
    ("path", "words"),
    [([3.7, 8.3], None), ([5, 8.5], "reaches +3.5"), ([3.5, 5], "reaches −1.5")],
)
def test_a_path_a_tenth_beyond_the_fitted_range_is_pointed_out(path, words):
    outside = economy([{"name": "x", "paths": {"unemployment": path}}], step=3)
    outside["drivers"][0]["fitted_range"] = (-1, 3)
    expected = (
        'Scenario "x": It goes outside the range that was fitted, where effects are a bounded '
        f"guess: unemployment's distance from normal {words}, and was fitted from −1 to +3."
    )
    assert scenario_warnings(one_loan(flat_model(economy=outside))) == (expected,) * bool(words)


@pytest.mark.parametrize(("price", "words"), [(50, "reaches 160%, and was fitted"), (900, None)])
def test_only_a_rise_in_the_loan_to_value_is_a_stress(price, words):
    series = {"first_month": "2024-01", "values": [100] * 24, "normal": 0, "logged": True}
    driver = {"series": "house_prices", "kind": "ltv", "knots": [-1, 1], "default": [0, 0]}
    outside = {
        "as_of": "2025-12",
        "series": {"house_prices": series},
        "drivers": [driver | {"prepayment": [0, 0], "fitted_range": (-0.5, 0)}],
        "scenarios": [{"name": "x", "paths": {"house_prices": [price] * 3}}],
    }
    found = scenario_warnings(one_loan(flat_model(economy=outside)))
    assert [f"the loans' indexed loan-to-value {words}" in each for each in found] == [True] * bool(
        words
    )


def test_a_fall_in_the_incentive_is_pointed_out_if_a_scenario_causes_it():
    """Loans at 3% and 4.5% meet a market rate of 6%. A scenario without a path is not judged."""
    series = {"first_month": "2024-01", "values": [4] * 24, "normal": 4, "step": 2}
    driver = {"series": "market_rate", "kind": "incentive", "knots": [-1, 1], "default": [0, 0]}
    outside = {
        "as_of": "2025-12",
        "series": {"market_rate": series},
        "drivers": [driver | {"prepayment": [0, 0], "fitted_range": (-0.5, 2)}],
        "typical_rates": [3, 4.5],
        "scenarios": [
            {"name": "dear", "paths": {"market_rate": [5, 6]}},
            {"name": "shock", "default_multiplier": 2},
        ],
    }
    (warning,) = scenario_warnings(one_loan(flat_model(economy=outside)))
    assert warning.endswith(
        "the loans' incentive to refinance reaches −3.0 points, and was fitted from −0.5 points "
        "to +2.0 points."
    )


def test_a_weighted_run_of_bad_months_needs_a_bad_state():
    scenarios = {"scenarios": [{"name": "x", "bad_months": 6, "notes": ["It was moved."]}]}
    (one_state,) = scenario_warnings(one_loan(flat_model(economy=scenarios)))
    assert one_state.startswith('Scenario "x": It was moved. Its Bad months cannot be applied')
    two_states = one_loan(flat_model((0.02, 0.01), economy=scenarios))
    assert scenario_warnings(two_states) == ('Scenario "x": It was moved.',)


@pytest.mark.parametrize(
    ("kind", "logged", "words"),
    [("incentive", False, "−0.7 points"), ("change", True, "−50%"), ("gap", False, "−0.693")],
)
def test_a_drivers_value_in_words(kind, logged, words):
    outside = economy(logged=logged)
    driver = Driver(**outside["drivers"][0] | {"kind": kind})
    assert in_words(driver, Economy(**outside))(np.log(0.5)) == words
