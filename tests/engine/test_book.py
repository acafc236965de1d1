"""A book's moments against the paper's formula, a pairwise recursion, and identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from books import (
    changed,
    level_loans,
    mixed_book,
    moments_of,
    monthly,
    pairwise,
    pooled,
    random_book,
    with_any_instalments,
    with_effects,
)
from builders import paper_loan, paper_model
from rnpv import price
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.forward import expected_cash, loan_losses
from rnpv.engine.model_points import ModelPoints, RateGrid
from rnpv.engine.outlook import Outlook
from rnpv.engine.systematic import dense_variance

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("size", [1, 8, 4096])
def test_identical_new_loans_give_the_papers_portfolio(size):
    model, loan = paper_model(p_bad_now=0.3), paper_loan()
    zero, one = np.zeros(size, int), np.ones(size)
    loans = level_loans(zero, zero, zero + 60, zero, 8500 * one, loan.monthly_rate * one)
    book = moments_of(loans, Outlook.of(model, 60), DiscountCurve.flat(0.05))
    for quote, p_bad in zip(price(model, loan, [0.05], [size]), (1, 0, 0.3), strict=True):
        totals = book.totals(p_bad)
        assert totals.present_value - 8500 * size == pytest.approx(quote.mean, rel=1e-9)
        assert totals.sd == pytest.approx(quote.sd, rel=1e-9)
        assert totals.systematic == pytest.approx(size**2 * quote.covariance, rel=1e-9)


def credit_losses(loans, outlook):
    """Each loan's, over 12 months and for life."""
    first_year, later = loan_losses(ModelPoints.of(loans), outlook).by_loan.ecl
    return first_year, first_year + later


def assert_matches_pairwise(model, loans, outlook):
    book = moments_of(loans, outlook, monthly(0.005))
    for p_bad in (1.0, 0.0, model.p_bad_now):
        means, covariances = pairwise(model, loans, 1 / 1.005, p_bad)
        totals, shares = book.totals(p_bad), book.shares(p_bad)
        assert totals.present_value == pytest.approx(means.sum(), rel=1e-9)
        assert totals.sd**2 == pytest.approx(covariances.sum(), rel=1e-9)
        assert shares.present_value == pytest.approx(means, rel=1e-9)
        close = {"rel": 1e-8, "abs": 1e-9 * covariances.sum()}
        assert shares.variance == pytest.approx(np.diag(covariances), **close)
        together = shares.systematic + shares.diversifiable
        assert together == pytest.approx(covariances.sum(axis=1), **close)


@given(seeds, st.booleans())
def test_mixed_seasoned_books_match_the_pairwise_recursion(seed, costs):
    assert_matches_pairwise(*random_book(seed, costs=costs))


@given(seeds, st.booleans())
def test_loans_with_any_instalments_match_the_pairwise_recursion(seed, costs):
    model, loans, outlook = random_book(seed, costs=costs)
    assert_matches_pairwise(model, with_any_instalments(loans, seed), outlook)


@given(seeds)
def test_seasons_vintages_and_risk_bands_keep_the_moments_exact(seed):
    assert_matches_pairwise(*with_effects(*random_book(seed)[:2], seed))


@pytest.mark.parametrize("costs", [True, False])
def test_a_grid_of_rates_stands_exactly_for_many_loans(costs):
    model, loans, outlook = random_book(8, loans=600, months=40, costs=costs, top=0.05)
    few = vars(loans.profiles[np.arange(600) % 4])
    loans = changed(
        loans, **{name: few[name] for name in ("segment", "age", "remaining", "unpaid")}
    )
    assert any(isinstance(part, RateGrid) for part in ModelPoints.of(loans).parts)
    assert_matches_pairwise(model, loans, outlook)
    by_month = expected_cash(pooled(loans), outlook).credit_loss
    soon, ever = credit_losses(loans, outlook)
    assert (soon.sum(), ever.sum()) == pytest.approx((by_month[:12].sum(), by_month.sum()))


@pytest.mark.parametrize("costs", [True, False])
@pytest.mark.parametrize(("seed", "count", "kinds"), [(1, 40, 40), (2, 700, 6), (5, 700, 6)])
def test_a_book_of_mixed_contracts_matches_the_pairwise_recursion(seed, count, kinds, costs):
    model, loans, outlook = mixed_book(seed, count, kinds, costs)
    grids = [len(part.sizes) for part in ModelPoints.of(loans).parts if isinstance(part, RateGrid)]
    assert (2 in grids) == (count > kinds)
    assert_matches_pairwise(model, loans, outlook)
    book = moments_of(loans, outlook, monthly(0.005))
    cash = expected_cash(pooled(loans), outlook)
    assert book.measure.total(cash) == pytest.approx(book.totals(model.p_bad_now).present_value)
    assert credit_losses(loans, outlook)[1].sum() == pytest.approx(cash.ecl_lifetime)


def test_a_sloping_curve_matches_the_pairwise_recursion():
    model, loans, outlook = random_book(7)
    forwards = np.linspace(0.01, 0.3, loans.profiles.remaining.max())
    book = moments_of(loans, outlook, DiscountCurve(tuple(forwards)))
    means, covariances = pairwise(model, loans, (1 + forwards) ** (-1 / 12), model.p_bad_now)
    totals = book.totals(model.p_bad_now)
    assert (totals.present_value, totals.sd**2) == pytest.approx((means.sum(), covariances.sum()))
    cash = expected_cash(pooled(loans), outlook)
    assert book.measure.total(cash) == pytest.approx(means.sum())


def test_mortgages_match_the_pairwise_recursion():
    model, loans, outlook = random_book(1, loans=60, months=360, top=0.01)
    rates = np.random.default_rng(0).uniform(0.001, 0.012, 60)
    assert_matches_pairwise(model, changed(loans, monthly_rate=rates), outlook)


def test_many_loans_in_few_cohorts_match_the_pairwise_recursion():
    assert_matches_pairwise(*random_book(2, loans=900, months=8))


@given(seeds, st.booleans())
def test_cash_flows_discount_to_the_value_and_run_the_balance_off(seed, level):
    model, loans, outlook = random_book(seed)
    loans = loans if level else with_any_instalments(loans, seed)
    book = moments_of(loans, outlook, monthly(0.004))
    cash, totals = expected_cash(pooled(loans), outlook), book.totals(model.p_bad_now)
    assert monthly(0.004).present_value(cash.net) == pytest.approx(totals.present_value, rel=1e-10)
    gone = np.cumsum(cash.principal + cash.prepayments + cash.defaults)
    assert gone + cash.balance == pytest.approx(loans.balance.sum(), rel=1e-10)
    assert cash.balance[-1] == 0
    dense = dense_variance(pooled(loans), outlook, book.measure)
    assert dense == pytest.approx(totals.systematic, rel=1e-9)


@given(seeds)
def test_lifetime_loss_is_the_balance_less_the_value_at_the_contractual_rate(seed):
    model, loans, outlook = random_book(seed, loans=4, months=30, costs=False)
    soon, ever = credit_losses(loans, outlook)
    for i, rate in enumerate(loans.schedules.monthly_rate):
        value = pairwise(model, loans[[i]], 1 / (1 + rate), model.p_bad_now)[0][0]
        assert ever[i] == pytest.approx(loans.balance[i] - value, rel=1e-8)
    by_month = expected_cash(pooled(loans), outlook).credit_loss
    assert (soon.sum(), ever.sum()) == pytest.approx((by_month[:12].sum(), by_month.sum()))


def test_a_forced_run_is_the_model_with_that_persistence_written_out():
    _, loans, _ = random_book(3)
    loans = changed(loans, segment=loans.profiles.segment * 0, unpaid=loans.profiles.unpaid * 0)
    written = paper_model(p_bad_now=1, persistence={"B": [1, 1, 1, 0.92], "G": 0.96})
    usual = Outlook.of(paper_model(p_bad_now=0.1), loans.ages)
    forced = usual.in_market(usual.market.forced_bad(4))
    value = expected_cash(pooled(loans), forced).net.sum()
    assert value == pytest.approx(pairwise(written, loans, 1, 1)[0].sum())


@pytest.mark.slow
def test_thinned_cohorts_stand_for_the_whole():
    _, loans, outlook = random_book(4, loans=20_000, months=40, top=0.03)
    cohorts = pooled(loans)
    few = cohorts.thinned(400)
    assert len(few) <= 400 < len(cohorts) / 10
    whole, part = (expected_cash(c, outlook).credit_loss.sum() for c in (cohorts, few))
    assert part == pytest.approx(whole, rel=0.03)
