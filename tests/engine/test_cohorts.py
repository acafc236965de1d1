"""Loans pooled into cohorts, and the samples of cohorts that stand for a large book."""

from dataclasses import replace

import numpy as np
import pytest

from books import level_loans, pooled
from engine.small_book import LOANS, MONTHS, SERVICING, TIMING, positions
from rnpv.contracts.schedules import ListedSchedules
from rnpv.engine.positions import Positions, RiskProfiles

MEMBERS = ([1, 3], [0], [2])
"""The small book's loans in each cohort, with the longest remaining first."""


def interest_free(balances, remaining, **columns):
    """Cohorts of one loan each. Unless `columns` say otherwise, their ages count up from 0."""
    count = len(balances)
    zero = np.zeros(count, int)
    loans = level_loans(zero, np.arange(count), zero + remaining, zero, balances, 0.0 * zero)
    own = {name: np.array(values) for name, values in columns.items()}
    return pooled(replace(loans, profiles=replace(loans.profiles, **own)))


def test_a_cohorts_tables_are_the_sums_of_its_loans_schedules():
    expected = np.zeros((6, MONTHS, len(MEMBERS)))
    for cohort, members in enumerate(MEMBERS):
        for loan in (LOANS[member] for member in members):
            waiting = sum(share / (1 + loan.rate) ** lag for lag, share in enumerate(TIMING))
            for ahead, due in enumerate(loan.instalments()):
                today = due.exposure / (1 + loan.rate) ** (ahead + 1)
                expected[:, ahead, cohort] += [
                    loan.payment,
                    due.opening,
                    today,
                    today * waiting,
                    SERVICING,
                    due.overpayment,
                ]
    cohorts = pooled(positions())
    assert (len(cohorts), cohorts.months) == (3, MONTHS)
    assert cohorts.payment == pytest.approx(expected[0])
    assert cohorts.balance == pytest.approx(np.vstack([expected[1], [0, 0, 0]]))
    assert cohorts.discounted_exposure == pytest.approx(expected[2])
    assert cohorts.discounted_claim == pytest.approx(expected[3])
    assert cohorts.servicing == pytest.approx(expected[4])
    assert cohorts.overpayment == pytest.approx(expected[5])


def test_a_floating_loan_is_discounted_along_its_own_rates():
    # 1,000 grows by 10% and pays 300, grows by 25% and pays 400, and grows by 5% and pays 630.
    rates = np.array([[0.1], [0.25], [0.05]])
    schedules = ListedSchedules(rates[0], np.array([3]), np.array([[300.0], [400], [630]]), rates)
    cohorts = pooled(Positions(RiskProfiles.new_loan(3), schedules))
    assert cohorts.balance[:, 0] == pytest.approx([1000, 800, 600, 0])
    assert cohorts.discounted_exposure[:, 0] == pytest.approx([1000, 800 / 1.1, 600 / 1.375])
    assert cohorts.discounted_claim == pytest.approx(cohorts.discounted_exposure)
    assert not cohorts.servicing.any()
    assert not cohorts.overpayment.any()


def test_a_sample_takes_cohorts_at_even_steps_along_their_balances():
    # Four steps of 250 have their middles at 125, 375, 625 and 875. The balances add up to 110,
    # 140, 360, 890, 930 and 1,000, so the second is hit once and the fourth three times.
    sample = interest_free([110, 30, 220, 530, 40, 70], remaining=2).thinned(4)
    assert sample.profiles.age.tolist() == [1, 3]
    assert sample.balance == pytest.approx(np.array([[250, 750], [125, 375], [0, 0]]))
    assert sample.payment == pytest.approx(np.array([[125, 375], [125, 375]]))
    assert sample.discounted_exposure == pytest.approx(sample.balance[:2])


def test_a_sample_is_spread_over_the_original_terms():
    # The terms are 3, 9, 4, 10, 5 and 11. Of the three shortest and the three longest, the middle
    # ones are taken.
    cohorts = interest_free([70] * 6, remaining=[2, 3, 1, 8, 1, 6], age=[1, 6, 3, 2, 4, 5])
    sample = cohorts.thinned(2)
    assert sample.profiles.age.tolist() == [2, 3]
    assert sample.profiles.remaining.tolist() == [8, 1]


def test_late_cohorts_are_sampled_more_often_and_each_then_stands_for_fewer():
    unpaid = np.repeat([0, 1, 3], 40)
    sample = interest_free([70] * 120, remaining=2, unpaid=unpaid).thinned(44)
    taken = np.bincount(sample.profiles.unpaid)
    assert taken[1] == taken[3] > 2 * taken[0]
    balances = np.bincount(sample.profiles.unpaid, sample.balance[0])
    assert balances == pytest.approx([40 * 70, 40 * 70, 0, 40 * 70])


def test_a_sample_ends_with_its_own_longest_cohort():
    sample = interest_free([2, 600, 300], remaining=[7, 3, 2], age=[0, 0, 0]).thinned(2)
    assert sample.months == 3
    assert sample.profiles.remaining.tolist() == [3, 2]
    assert sample.balance[:, 0] == pytest.approx([451, 451 * 2 / 3, 451 / 3, 0])


@pytest.mark.parametrize(("balances", "most"), [([5, 900, 40], 3), ([5, 900], 3), ([0, 0, 0], 2)])
def test_few_cohorts_or_empty_ones_are_not_thinned(balances, most):
    sample = interest_free(balances, remaining=2).thinned(most)
    assert sample.balance[0] == pytest.approx(balances)


@pytest.mark.parametrize(("cohort_months", "count"), [(1, 1), (11, 2), (12, 3), (31, 7), (99, 8)])
def test_a_budget_of_months_buys_as_many_cohorts_as_it_covers_and_at_least_one(
    cohort_months, count
):
    sample = interest_free([70] * 8, remaining=[3, 5] * 4).within(cohort_months)
    assert len(sample) == count
    assert sample.balance[0].sum() == pytest.approx(8 * 70)
