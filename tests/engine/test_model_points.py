"""The few schedules that stand for many loans, against each loan's own annuity."""

from dataclasses import replace

import numpy as np
import pytest

from rnpv.contracts.delay import Delay
from rnpv.contracts.schedules import LevelSchedules, ListedSchedules, MixedSchedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.model_points import EveryLoan, ModelPoints, RateGrid
from rnpv.engine.positions import Costs, Positions, RiskProfiles


def book(rates, term, balloons=None, ages=0):
    """Loans whose instalments count up from 50."""
    zero = np.zeros(len(rates), int)
    schedules = LevelSchedules.paying(50 + np.arange(len(rates)), rates, zero + term)
    if balloons is not None:
        schedules = replace(ShapedSchedules.level(schedules), balloon=np.array(balloons, float))
    return Positions(RiskProfiles.plain(zero, zero + ages, zero + term, zero), schedules)


def principals(rates, term, balloons=0.0):
    """Those of `book`, by the formula for an annuity."""
    last = (1 + rates) ** -term
    return (50 + np.arange(len(rates))) * (1 - last) / rates + np.array(balloons) * last


def from_points(points, figure=lambda schedules: schedules.principal):
    """A figure for each loan, and for each cohort, from the model points alone."""
    by_loan = np.full(len(points.positions), np.nan)
    by_cohort = np.zeros(len(points.profiles))
    for part in points.parts:
        weights = part.pool(part.sizes)
        values = np.broadcast_to(figure(part.schedules), weights.shape)
        by_loan[part.loans] = part.each_loan(part.sizes, values)
        np.add.at(by_cohort, part.cohort, (weights * values).sum(axis=(0, 1)))
    return by_loan, by_cohort


def kinds(points):
    return [(type(part), len(part.loans)) for part in points.parts]


@pytest.mark.parametrize(
    ("count", "balloon", "kind"),
    [
        (3, 0, EveryLoan),
        (12, 0, EveryLoan),
        (13, 0, RateGrid),
        (36, 900, EveryLoan),
        (37, 900, RateGrid),
    ],
)
def test_a_grid_is_used_once_it_is_less_work_than_the_loans_themselves(count, balloon, kind):
    # A grid has twelve points, and a balloon makes it thrice the work.
    rates = np.linspace(0.004, 0.019, count)
    balloons = np.linspace(balloon, 2 * balloon, count)
    points = ModelPoints.of(book(rates, 24, balloons))
    assert kinds(points) == [(kind, count)]
    by_loan, by_cohort = from_points(points)
    assert by_loan == pytest.approx(principals(rates, 24, balloons), rel=1e-11)
    assert by_cohort == pytest.approx([principals(rates, 24, balloons).sum()], rel=1e-11)


def test_mortgages_at_rates_far_apart_are_reproduced_to_eleven_digits():
    rates = np.random.default_rng(0).uniform(0.0005, 0.02, 400)
    ages = np.arange(400) % 2
    points = ModelPoints.of(book(rates, 360, ages=ages))
    assert (RateGrid, pytest.approx(400, abs=20)) in kinds(points)
    by_loan, by_cohort = from_points(points)
    assert by_loan == pytest.approx(principals(rates, 360), rel=1e-11)
    assert by_cohort == pytest.approx(np.bincount(ages, principals(rates, 360)), rel=1e-11)


def test_a_grid_is_as_exact_for_a_recovery_that_comes_long_after_maturity():
    rates = np.linspace(0.01, 0.06, 80)
    slow = Costs(recovery_delay=Delay((0.0,) * 60 + (1.0,)))
    points = ModelPoints.of(replace(book(rates, 2), costs=slow))
    assert RateGrid in dict(kinds(points))
    by_loan, _ = from_points(points, lambda loans: loans.payment(2) * loans.discount(62))
    assert by_loan == pytest.approx((50 + np.arange(80)) / (1 + rates) ** 62, rel=1e-11)


def test_loans_with_a_balloon_or_a_short_last_instalment_have_a_grid_of_their_own():
    rates = np.linspace(0.004, 0.019, 60)
    balloons = np.tile([0, 700, -20], 20)
    points = ModelPoints.of(book(rates, 24, balloons))
    assert kinds(points) == [(RateGrid, 20), (RateGrid, 40)]
    assert from_points(points)[0] == pytest.approx(principals(rates, 24, balloons), rel=1e-11)


def test_no_loan_of_a_large_book_is_lost_or_counted_twice():
    rates = np.linspace(0.004, 0.019, 40_000)
    by_loan, by_cohort = from_points(ModelPoints.of(book(rates, 24)))
    np.testing.assert_allclose(by_loan, principals(rates, 24), rtol=1e-11)
    assert by_cohort == pytest.approx([principals(rates, 24).sum()], rel=1e-11)


@pytest.mark.parametrize("listed", [[], [3, 9], list(range(16))])
def test_loans_with_their_own_schedules_are_taken_one_by_one(listed):
    rates = np.linspace(0.004, 0.019, 16)
    loans = book(rates, 2)
    is_listed = np.isin(np.arange(16), listed)
    own = ListedSchedules.of(np.outer([0, 605], np.ones(len(listed))), 0.1)
    points = ModelPoints.of(
        replace(loans, schedules=MixedSchedules.of(loans.schedules, is_listed, own))
    )
    expected = [(EveryLoan, len(listed)), (RateGrid, 16 - len(listed))]
    assert kinds(points) == [(kind, count) for kind, count in expected if count]
    assert from_points(points)[0] == pytest.approx(np.where(is_listed, 500, principals(rates, 2)))


def test_an_empty_book_has_no_points():
    points = ModelPoints.of(book(np.array([0.01]), 2)[:0])
    assert (points.parts, len(points.profiles)) == ([], 0)
