"""The annex's tests against other libraries and sums by hand, and that they can fail."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter
from sklearn.metrics import roc_auc_score

from rnpv import Params
from rnpv.evaluation import validation_tests as checks
from rnpv.evaluation.validation import validate
from rnpv.histories.counts import last_age_at_risk


@pytest.fixture(scope="module")
def found(fitted):
    return validate(fitted.history, Params())


def results_of(found):
    return found.tests.set_index(["cause", "test"])["result"]


def test_the_auc_is_scikit_learns():
    rng = np.random.default_rng(1)
    chance = rng.random(2000).round(1) / 5
    happened = rng.random(2000) < chance
    test = checks.ranking_test("default", chance, happened, 0.6)
    assert (test.value, test.result) == (pytest.approx(roc_auc_score(happened, chance)), "passed")
    assert checks.ranking_test("default", -chance, happened, 0.4).result == "failed"
    assert checks.ranking_test("default", chance[:99], happened[:99], 0.6).result == checks.TOO_FEW


@pytest.mark.parametrize(
    "expected, actual, level, spread",
    [
        ((100, 100), (110, 95), "passed", "passed"),
        ((100, 100), (200, 200), "failed", "passed"),
        ((100, 100), (40, 160), "passed", "failed"),
        ((1e5, 1e5), (9e4, 11e4), "passed", "passed"),
        ((2, 100), (45, 100), "failed", "failed"),
        ((2, 3), (0, 9), checks.TOO_FEW, checks.TOO_FEW),
    ],
)
def test_a_miss_must_be_both_large_and_beyond_chance(expected, actual, level, spread):
    table = pd.DataFrame(
        {"by": "month", "group": ["a", "b"], "expected": expected, "actual": actual}
    )
    assert [test.result for test in checks.against_expected("default", table)] == [level, spread]


def test_loans_that_merely_mature_sooner_show_no_skill(fitted):
    loans = fitted.history.loans.copy()
    rng, life = np.random.default_rng(0), fitted.history.as_of - loans["origination"]
    fails, leaves = rng.geometric(0.004, len(loans)), rng.geometric(0.015, len(loans))
    age = np.minimum(np.minimum(fails, leaves), loans["term"])
    endings = [age > life - 3, age == fails, age == loans["term"]]
    loans["status"] = np.select(endings, ["active", "default", "matured"], "prepaid")
    loans["event"] = loans["origination"] + age.mask(endings[0], life)
    tests = validate(replace(fitted.history, loans=loans.assign(unpaid=0)), Params()).tests
    ranking = tests.query("test == 'Ranking power' and cause == 'prepayment'").iloc[0]
    assert (ranking["value"], ranking["result"]) == (pytest.approx(0.5, abs=0.04), "failed")


def test_every_grouping_holds_the_years_events(fitted, found):
    loans = fitted.history.loans
    assert found.out_of_time and found.cut == fitted.history.last_finished_month - 12
    in_year = loans[
        (loans["origination"] <= found.cut) & (loans["event"] - found.cut).between(1, 12)
    ]
    sums = found.groups.query("cause == 'default'").groupby("by")[["actual", "expected"]].sum()
    assert set(sums["actual"]) == {(in_year["status"] == "default").sum()}
    assert len(sums) == 5 and np.ptp(sums["expected"]) < 1e-9
    assert results_of(found)["default", "Ranking power"] == "passed"


def test_the_held_back_year_does_not_reach_the_fit(fitted, found):
    """A wave of defaults among the safest loans is caught, and was not forecast."""
    loans, cut = fitted.history.loans.copy(), found.cut
    hit = (loans["segment:segment"] == "prime") & (loans["origination"] <= cut)
    hit &= (loans["event"] > cut + 6) & (loans.index % 4 == 0)
    loans.loc[hit, ["status", "event", "recovery"]] = "default", cut + 6, 0.0
    other = validate(replace(fitted.history, loans=loans), Params())
    first = [each.groups.query("by == 'month'")["expected"].iloc[0] for each in (found, other)]
    assert first[0] == pytest.approx(first[1], rel=1e-9)
    for test in ("Overall level", "By segment", "By month"):
        assert results_of(other)["default", test] == "failed"
    assert "overall level" in other.warnings[0]


def test_the_observed_incidence_is_lifelines(fitted):
    curve = checks.cumulative_incidence(fitted.hazards).query("cause == 'default'")
    loans, through = fitted.history.loans, fitted.history.last_finished_month
    loans = loans[(loans["term"] == curve["term"].iloc[0]) & (loans["origination"] < through)]
    ended = loans["status"].map({"default": 1, "prepaid": 2}).where(loans["event"] <= through)
    # Without the shift, lifelines would break ties with censoring at random.
    times = last_age_at_risk(loans, through) + 0.5 * ended.isna()
    with pytest.warns(Warning, match="Tied"):
        theirs = AalenJohansenFitter(calculate_variance=False, seed=1).fit(
            times, ended.fillna(0), 1
        )
    assert curve["observed"].iloc[-1] == pytest.approx(theirs.cumulative_density_.iloc[-1, 0], 0.01)
    assert curve["fitted"].iloc[-1] == pytest.approx(curve["observed"].iloc[-1], rel=0.05)
