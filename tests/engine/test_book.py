"""A book's moments against the paper's formula, a pairwise recursion, and identities."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from books import pairwise, random_book
from builders import paper_loan, paper_model
from rnpv import price
from rnpv.engine.book import Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.schedules import monthly_discount_rate
from rnpv.engine.systematic import dense_variance

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("size", [1, 8, 4096])
def test_identical_new_loans_give_the_papers_portfolio(size):
    model, loan = paper_model(p_bad_now=0.3), paper_loan()
    zero, one = np.zeros(size, int), np.ones(size)
    loans = Positions(zero, zero, zero + 60, zero, 8500 * one, loan.monthly_rate * one)
    book = Book(loans, Outlook.of(model, 60), monthly_discount_rate(0.05))
    for quote, p_bad in zip(price(model, loan, [0.05], [size]), (1, 0, 0.3), strict=True):
        totals = book.totals(p_bad)
        assert totals.present_value - 8500 * size == pytest.approx(quote.mean, rel=1e-9)
        assert totals.sd == pytest.approx(quote.sd, rel=1e-9)
        assert totals.systematic == pytest.approx(size**2 * quote.covariance, rel=1e-9)


def assert_matches_pairwise(model, loans, outlook):
    book = Book(loans, outlook, 0.005)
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


def test_mortgages_match_the_pairwise_recursion():
    model, loans, outlook = random_book(1, loans=60, months=360, top=0.01)
    rates = np.random.default_rng(0).uniform(0.001, 0.012, 60)
    assert_matches_pairwise(model, replace(loans, monthly_rate=rates), outlook)


def test_many_loans_in_few_cohorts_match_the_pairwise_recursion():
    assert_matches_pairwise(*random_book(2, loans=900, months=8))


@given(seeds)
def test_cash_flows_discount_to_the_value_and_run_the_balance_off(seed):
    model, loans, outlook = random_book(seed)
    book = Book(loans, outlook, 0.004)
    cash, totals = expected_cash(book.cohorts, outlook), book.totals(model.p_bad_now)
    assert cash.present_value(0.004) == pytest.approx(totals.present_value, rel=1e-10)
    gone = np.cumsum(cash.principal + cash.prepayments + cash.defaults)
    assert gone + cash.balance == pytest.approx(loans.balance.sum(), rel=1e-10)
    assert cash.balance[-1] == 0
    dense = dense_variance(book.cohorts, outlook, book.discount)
    assert dense == pytest.approx(totals.systematic, rel=1e-9)


@given(seeds)
def test_lifetime_loss_is_the_balance_less_the_value_at_the_contractual_rate(seed):
    model, loans, outlook = random_book(seed, loans=4, months=30, costs=False)
    book = Book(loans, outlook, 0.02)
    soon, ever = book.credit_losses(model.p_bad_now)
    for i, rate in enumerate(loans.monthly_rate):
        value = pairwise(model, loans[[i]], 1 / (1 + rate), model.p_bad_now)[0][0]
        assert ever[i] == pytest.approx(loans.balance[i] - value, rel=1e-8)
    monthly = expected_cash(book.cohorts, outlook).credit_loss
    assert (soon.sum(), ever.sum()) == pytest.approx((monthly[:12].sum(), monthly.sum()))


def test_a_forced_run_is_the_model_with_that_persistence_written_out():
    _, loans, _ = random_book(3)
    loans = replace(loans, segment=loans.segment * 0, unpaid=loans.unpaid * 0)
    written = paper_model(p_bad_now=1, persistence={"B": [1, 1, 1, 0.92], "G": 0.96})
    forced = Outlook.of(paper_model(p_bad_now=0.1), loans.ages).forced_bad(4)
    value = expected_cash(Book(loans, forced, 0).cohorts, forced).present_value(0)
    assert value == pytest.approx(pairwise(written, loans, 1, 1)[0].sum())


def test_thinned_cohorts_stand_for_the_whole():
    _, loans, outlook = random_book(4, loans=20_000, months=40, top=0.03)
    cohorts = Book(loans, outlook, 0).cohorts
    few = cohorts.thinned(400)
    assert len(few) <= 400 < len(cohorts) / 10
    whole, part = (expected_cash(c, outlook).credit_loss.sum() for c in (cohorts, few))
    assert part == pytest.approx(whole, rel=0.03)
