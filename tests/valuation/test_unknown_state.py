"""Ranges where all that is unknown is today's state, so that their ends are two exact models."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

import rnpv
from exports import read
from rnpv.valuation.book import project_history
from rnpv.valuation.ranges import find_ranges
from worked import CERTAIN_FIT, TODAY, flat_model, flat_segment, loan, tape

MONTHS = 13
X = 0.015
STAYS_BAD = 0.8
STAYS_GOOD = 0.9
BAD_HAZARD = 0.05
GOOD_HAZARD = 0.004
AFTER_BAD = STAYS_BAD
AFTER_GOOD = 1 - STAYS_GOOD
IS_BAD_TODAY = 0.3
AS_MODELLED = IS_BAD_TODAY * AFTER_BAD + (1 - IS_BAD_TODAY) * AFTER_GOOD
"""The chance that the next month is Bad."""
PARAMS = rnpv.Params(valuation={"discount_rate": 0.07})


@pytest.fixture(scope="session")
def history():
    """Two loans of 1,000 that pay only interest until their last month."""
    loans = tape(*(loan(name, rate=12 * X, term=12 + MONTHS) for name in "ab"))
    return read(loans, as_of=TODAY).history


def unsure(default=(BAD_HAZARD, GOOD_HAZARD), recovery=0.4, stays=(STAYS_BAD, STAYS_GOOD)):
    return flat_model(
        segments=[flat_segment(default, recovery=recovery)],
        persistence=dict(zip("BG", stays, strict=True)),
        p_bad_now=IS_BAD_TODAY * stays[0] + (1 - IS_BAD_TODAY) * (1 - stays[1]),
        uncertainty=CERTAIN_FIT | {"chain": [(*stays, IS_BAD_TODAY)]},
    )


IS_BAD = np.array(list(product([True, False], repeat=MONTHS)))


def over_every_path(p_bad):
    """The two loans' figures, summed over all 8,192 paths of the market."""
    chance = np.ones(len(IS_BAD))
    alive = np.ones(len(IS_BAD))
    ends = []  # the chance on each path of a default in each month, and then of none
    for is_bad in IS_BAD.T:
        chance = chance * np.where(is_bad, p_bad, 1 - p_bad)
        p_bad = np.where(is_bad, AFTER_BAD, AFTER_GOOD)
        ends.append(alive * np.where(is_bad, BAD_HAZARD, GOOD_HAZARD))
        alive = alive - ends[-1]
    ends = np.array([*ends, alive])
    mean_ends = ends @ chance
    months = np.arange(1, MONTHS + 1)

    def worth_by_end(rate):
        factors = (1 + rate) ** (-months / 12)
        failed = [
            1000 * X * factors[: m - 1].sum() + 400 * (1 + X) * factors[m - 1] for m in months
        ]
        return np.array([*failed, 1000 * X * factors.sum() + 1000 * factors[-1]])

    worth = worth_by_end(0.07)
    on_path = worth @ ends
    mean = on_path @ chance
    losses = 2 * mean_ends[:-1] * 600 * (1 + X) ** (1 - months)
    return {
        "present_value": 2 * mean,
        "mean": 2 * mean - 2000,
        "ecl_12_months": losses[:12].sum(),
        "ecl_lifetime": losses.sum(),
        "expected_yield": brentq(lambda rate: worth_by_end(rate) @ mean_ends - 1000, -0.9, 1),
        "systematic": (2 * on_path - 2 * mean) ** 2 @ chance,
        "diversifiable": 2 * (worth**2 @ ends - on_path**2) @ chance,
    }


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_each_range_runs_from_the_figure_after_a_bad_month_to_that_after_a_good_one(history, unit):
    money = {name: unit * history.loans[name] for name in ("amount", "balance", "balloon")}
    in_unit = replace(history, loans=history.loans.assign(**money))
    found = find_ranges(project_history(unsure(), in_unit, PARAMS))
    usual = over_every_path(AS_MODELLED)
    ends = [over_every_path(AFTER_BAD), over_every_path(AFTER_GOOD)]
    for end in ends:
        # The loans' own variance is taken to move with their lifetime loss.
        own = usual["diversifiable"] * end["ecl_lifetime"] / usual["ecl_lifetime"]
        end["sd"] = (end["systematic"] + own) ** 0.5
    for name in ("present_value", "mean", "sd", "ecl_12_months", "ecl_lifetime"):
        assert found[name] == pytest.approx(sorted(unit * end[name] for end in ends)), name
    assert found["expected_yield"] == pytest.approx([end["expected_yield"] for end in ends])


@pytest.mark.parametrize(("start", "p_bad"), [("B", 1), ("G", 0)])
def test_a_stated_start_holds_in_every_draw(history, start, p_bad):
    found = find_ranges(project_history(unsure(), history, PARAMS, start))
    mean = over_every_path(p_bad)["mean"]
    assert found["mean"] == pytest.approx((mean, mean))


def test_a_scenarios_bad_months_hold_in_every_draw(history):
    """The thirteen months are all Bad, so the loans lose as at one hazard."""
    slump = project_history(unsure(), history, PARAMS).under({"bad_months": MONTHS})
    lost = sum(1200 * BAD_HAZARD * ((1 - BAD_HAZARD) / (1 + X)) ** m for m in range(MONTHS))
    assert find_ranges(slump)["ecl_lifetime"] == pytest.approx((lost, lost))


def test_a_start_is_b_g_or_now(history):
    with pytest.raises(rnpv.InputError, match='The start is B, G or now, not "bad"'):
        project_history(unsure(), history, PARAMS, "bad")


def test_loans_that_cannot_default_have_ranges_of_no_width(history):
    found = find_ranges(project_history(unsure(default=0), history, PARAMS))
    assert found["ecl_12_months"] == found["ecl_lifetime"] == (0, 0)
    assert found["sd"] == pytest.approx((0, 0), abs=1e-3)
    assert found["expected_yield"] == pytest.approx([(1 + X) ** 12 - 1] * 2)


def test_the_yield_has_no_range_if_some_draws_return_nothing(history):
    """A Bad market stays so, and takes all in its first month."""
    own = project_history(unsure(default=(1, 0), recovery=0, stays=(1, 1)), history, PARAMS)
    found = find_ranges(own)
    assert own.expected_yield is not None
    assert "expected_yield" not in found
    assert found["ecl_lifetime"] == pytest.approx((0, 2000))


def test_a_model_that_does_not_know_its_errors_gives_no_ranges(history):
    assert find_ranges(project_history(flat_model(), history, PARAMS)) == {}
