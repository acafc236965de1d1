"""A book's variance and its split, against the law of total variance over every market path."""

from functools import cache

import numpy as np
import pytest

from books import changed, moments_of, monthly, pairwise, pooled, random_book
from engine.small_book import (
    LOANS,
    ON_SCHEDULE,
    P_BAD,
    PlainLoan,
    all_endings,
    endings,
    mean_and_variance,
    measure,
    outlook,
    paths,
    positions,
)
from rnpv.engine.book_moments import BookMoments
from rnpv.engine.forward import expected_cash
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import Outlook
from rnpv.engine.systematic import dense_variance, state_gaps
from worked import flat_model

MEASURES = [("net", None), ("net", 3), ("defaults", None), ("prepayments", None), ("defaults", 2)]


@cache
def on_path(loan, path, flow, months):
    return mean_and_variance(endings(loan, path), flow, months)


def shares_by_path(loans, p_bad, flow="net", months=None):
    """Given the path, loans are independent. So only their means on it move together."""
    chances = np.array([chance for _, chance in paths(p_bad)])
    moments = [
        [on_path(loan, path[: loan.remaining], flow, months) for loan in loans]
        for path, _ in paths(p_bad)
    ]
    means, variances = np.moveaxis(moments, -1, 0)
    together = np.cov(means.T, aweights=chances, ddof=0)
    return {
        "present_value": chances @ means,
        "variance": chances @ variances + np.diag(together),
        "systematic": together.sum(axis=1),
        "diversifiable": chances @ variances,
    }


def book_of(loans, flow="net", months=None):
    book = positions(loans)
    return BookMoments(ModelPoints.of(book), outlook(), measure(book, flow, months), pooled(book))


@pytest.mark.parametrize(("flow", "months"), MEASURES)
def test_each_loans_share_and_the_totals_follow_from_the_paths(flow, months):
    book = book_of(ON_SCHEDULE, flow, months)
    expected = shares_by_path(ON_SCHEDULE, P_BAD, flow, months)
    for name, shares in vars(book.shares(P_BAD)).items():
        assert shares == pytest.approx(expected[name]), name
    totals = book.totals(P_BAD)
    for name, total in vars(totals).items():
        assert total == pytest.approx(expected[name].sum()), name
    assert totals.sd**2 == pytest.approx(sum(expected["systematic"] + expected["diversifiable"]))


def test_loans_on_a_grid_of_rates_have_their_own_shares():
    loans = [PlainLoan(90 + 7 * n, rate=0.004 + 0.002 * n, remaining=2) for n in range(14)]
    book = book_of(loans)
    expected = shares_by_path(loans, 0.6)
    for name, shares in vars(book.shares(0.6)).items():
        assert shares == pytest.approx(expected[name]), name
    for name, total in vars(book.totals(0.6)).items():
        assert total == pytest.approx(expected[name].sum()), name


def test_without_cohorts_only_the_systematic_variance_is_left_out():
    loans = positions()
    book = BookMoments(ModelPoints.of(loans), outlook(), measure(loans), None)
    totals = book.totals(P_BAD)
    expected = shares_by_path(LOANS, P_BAD)
    assert totals.present_value == pytest.approx(expected["present_value"].sum())
    assert totals.diversifiable == pytest.approx(expected["diversifiable"].sum())
    assert totals.systematic == 0
    assert not book.shares(P_BAD).systematic.any()


def test_a_book_that_cannot_default_or_prepay_has_no_variance():
    loans = positions(LOANS[:2])
    safe = Outlook.of(flat_model(0), loans.ages)
    book = BookMoments(ModelPoints.of(loans), safe, measure(loans), pooled(loans))
    assert book.totals(P_BAD).sd == pytest.approx(0, abs=1e-5)
    assert book.shares(P_BAD).variance == pytest.approx([0, 0], abs=1e-9)
    assert book.shares(P_BAD).diversifiable == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(("flow", "months"), MEASURES)
def test_a_measures_total_is_its_flow_discounted_up_to_its_horizon(flow, months):
    loans = positions()
    cash = expected_cash(pooled(loans), outlook())
    expected = sum(mean_and_variance(all_endings(loan), flow, months)[0] for loan in LOANS)
    assert measure(loans, flow, months).total(cash) == pytest.approx(expected)


@pytest.mark.parametrize("flow", ["net", "prepayments"])
def test_the_first_gap_is_the_value_from_a_bad_start_less_that_from_a_good_one(flow):
    loans = positions(LOANS[:3])
    gaps = state_gaps(pooled(loans), outlook(), measure(loans, flow))
    bad = shares_by_path(LOANS[:3], 1.0, flow)["present_value"]
    good = shares_by_path(LOANS[:3], 0.0, flow)["present_value"]
    longest_first = [1, 0, 2]
    assert gaps[0] == pytest.approx((bad - good)[longest_first])
    assert gaps[4:].tolist() == [[0, 0, 0]]


@pytest.mark.parametrize("flow", ["net", "prepayments"])
def test_the_dense_variance_of_each_variant_is_that_of_the_books_mean_over_the_paths(flow):
    loans = positions()
    starts = (1.0, 0.0, P_BAD)
    expected = [shares_by_path(LOANS, p_bad, flow)["systematic"].sum() for p_bad in starts]
    by_variant = dense_variance(pooled(loans), outlook().from_each(starts), measure(loans, flow))
    alone = dense_variance(pooled(loans), outlook(), measure(loans, flow))
    assert by_variant == pytest.approx(expected)
    assert alone == pytest.approx(expected[-1])


def test_loans_that_mature_month_after_month_have_the_covariances_of_their_pairs():
    model, loans, _ = random_book(3, loans=7, months=7)
    loans = changed(loans, remaining=np.arange(1, 8), unpaid=np.zeros(7, int))
    usual = Outlook.of(model, loans.ages)
    book = moments_of(loans, usual, monthly(0.005))
    _, covariances = pairwise(model, loans, 1 / 1.005, model.p_bad_now)
    shares = book.shares(model.p_bad_now)
    assert shares.systematic + shares.diversifiable == pytest.approx(covariances.sum(axis=1))
    dense = dense_variance(pooled(loans), usual, book.measure)
    assert dense + shares.diversifiable.sum() == pytest.approx(covariances.sum())
