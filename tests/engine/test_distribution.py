"""The simulated distribution against exact moments, plain dice, and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from books import (
    changed,
    level_loans,
    moments_of,
    monthly,
    pooled,
    random_book,
    roll_dice,
    with_any_instalments,
)
from builders import paper_model
from rnpv.engine import tail
from rnpv.engine.draws import Draws
from rnpv.engine.outlook import Outlook
from rnpv.engine.simulation import simulate_book
from rnpv.engine.singles import draw_shares

PATHS = 20_000


def sample(model, loans, outlook, seed=1, paths=PATHS):
    book = moments_of(loans, outlook, monthly(0.005))
    found = simulate_book(pooled(loans), [book], Draws(outlook, None, [], seed), paths)
    return book.totals(model.p_bad_now), replace(found, values=found.values[0])


def assert_has_moments(values, totals):
    root = np.sqrt(len(values))
    assert abs(values.mean() - totals.present_value) < 4 * totals.sd / root
    squares = (values - totals.present_value) ** 2
    assert abs(squares.mean() - totals.sd**2) < 4 * squares.std() / root


@pytest.mark.parametrize("seed", range(3))
def test_small_books_match_plain_dice_and_the_exact_moments(seed):
    model, loans, outlook = random_book(seed)
    loans = loans if seed else with_any_instalments(loans, seed)
    totals, found = sample(model, loans, outlook)
    dice = roll_dice(model, loans, 1 / 1.005, PATHS, seed)
    assert found.singly == len(loans)
    assert_has_moments(dice, totals)
    assert_has_moments(found.values, totals)
    assert stats.ks_2samp(found.values, dice).pvalue > 0.001


@pytest.mark.slow
def test_a_large_book_is_pooled_but_its_one_huge_loan_is_not():
    model, loans, outlook = random_book(5, loans=2500, months=6, top=0.05)
    balance = np.where(np.arange(2500) == np.argmin(loans.profiles.unpaid), 4e5, 3000.0)
    loans = changed(loans, balance=balance)
    totals, found = sample(model, loans, outlook)
    assert 1 <= found.singly < 100
    assert_has_moments(found.values, totals)
    dice = roll_dice(model, loans, 1 / 1.005, 2000, 0)
    assert stats.ks_2samp(found.values, dice).pvalue > 0.001


def test_pooled_loans_are_noisier_on_the_paths_with_more_defaults():
    stark = {"default": {"B": 0.05, "G": 0.001}, "prepayment": {"B": 0, "G": 0}}
    segment = paper_model().segments[0].model_dump() | stark
    model = paper_model(segments=[segment], persistence={"B": 1, "G": 1}, p_bad_now=0.5)
    zero = np.zeros(3000, int)
    loans = level_loans(zero, zero, zero + 4, zero, zero + 100.0, zero + 0.005)
    totals, drawn = sample(model, loans, Outlook.of(model, 4))
    book, bad = (
        moments_of(loans, Outlook.of(model, 4), monthly(0.005)),
        drawn.values < totals.present_value,
    )
    assert drawn.singly == 0
    for values, p_bad in ((drawn.values[bad], 1.0), (drawn.values[~bad], 0.0)):
        assert values.std() == pytest.approx(book.totals(p_bad).sd, rel=0.1)


def test_a_seed_fixes_the_sample():
    first, again, other = (sample(*random_book(0), s, 1000)[1].values for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        (lambda v: tail.value_at_risk(v, 0, 0.99), stats.norm.ppf(0.99)),
        (lambda v: tail.expected_shortfall(v, 0, 0.99), 2.665214),
        (lambda v: tail.chance_below(v, -1), stats.norm.cdf(-1)),
    ],
)
def test_tail_measures_and_their_errors_on_normal_draws(measure, truth):
    found = [measure(row) for row in np.random.default_rng(0).normal(size=(200, 10_000))]
    values, errors = np.array([[f.value, f.se] for f in found]).T
    assert values.mean() == pytest.approx(truth, rel=0.005)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("loans", [3, 2500])
def test_every_path_that_was_asked_for_is_drawn(loans):
    zero = np.zeros(loans, int)
    book = level_loans(zero, zero, zero + 2, zero, zero + 100.0, zero + 0.01)
    _, drawn = sample(paper_model(), book, Outlook.of(paper_model(), 2), paths=10_007)
    assert drawn.values.shape == (10_007,)


def test_the_errors_of_tail_measures_by_hand():
    values = np.arange(10_001.0)
    reach = 2 * np.sqrt(0.05 * 0.95 / 10_001)
    assert vars(tail.quantile(values, 0.05)) == pytest.approx({"value": 500, "se": 5000 * reach})
    assert tail.quantile(values, 0.05, floor=500).se == pytest.approx(2500 * reach)
    assert tail.value_at_risk(values, 5000, 0.95).value == pytest.approx(4500)
    shortfall = tail.expected_shortfall(values, 5000, 0.95).value
    assert shortfall == pytest.approx(4500 + sum(range(501)) / 0.05 / 10_001)
    none_below = tail.chance_below(values[:8], 0)
    assert vars(none_below) == pytest.approx({"value": 0, "se": np.sqrt(0.1 * 0.9 / 8)})
    assert tail.Estimate(10, 2).interval == pytest.approx((6.7103, 13.2897), abs=1e-4)


def test_shares_have_their_mean_and_variance_even_at_the_limits():
    rng = np.random.default_rng(0)
    mean = np.tile([0.3, 0.3, 0.3, 1.0], (100_000, 1))
    shares = draw_shares(mean, np.array([0.02, 0.21, 0, 0]), rng)
    assert shares.mean(axis=0) == pytest.approx([0.3, 0.3, 0.3, 1], rel=0.015)
    assert shares.var(axis=0) == pytest.approx([0.02, 0.21, 0, 0], rel=0.015)
