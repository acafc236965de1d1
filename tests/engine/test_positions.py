"""The loans as the engine holds them: their profiles, their cohorts, and how they age."""

from dataclasses import replace

import numpy as np
import pytest

from engine.small_book import LOANS, ON_SCHEDULE, positions
from rnpv.engine.positions import Costs, RiskProfiles, joint_key, members, ranks


def places(rows):
    """Each row's place among the distinct ones, as Python sorts them."""
    distinct = sorted(set(rows))
    return [distinct.index(row) for row in rows]


def test_the_prepayment_charge_goes_by_age_and_the_last_repeats():
    ages = np.array([1, 0, 2, 9])
    costs = Costs(prepayment_charge=(0.03, 0.02, 0.005))
    assert costs.charge(ages).tolist() == [0.02, 0.03, 0.005, 0.005]
    assert not Costs().charge(ages).any()
    assert Costs().servicing == 0


def test_a_new_loan_is_performing_of_the_latest_vintage_and_in_no_band():
    columns = vars(RiskProfiles.new_loan(7))
    given = {name: column.tolist() for name, column in columns.items() if column is not None}
    nothing = ("segment", "age", "unpaid", "default_band", "prepayment_band", "group")
    assert given == {"remaining": [7], "vintage": [-1]} | {name: [0] for name in nothing}


def test_loans_share_a_cohort_only_if_all_their_profile_is_the_same():
    profiles = positions([*LOANS, LOANS[1]]).profiles
    profiles = replace(profiles, rate_band=np.array([8, 8, 8, 8, 9]))
    distinct, cohort = profiles.cohorts()
    assert cohort.tolist() == [2, 0, 3, 0, 1]
    assert distinct.remaining.tolist() == [4, 4, 3, 2]
    assert distinct.rate_band.tolist() == [8, 9, 8, 8]
    assert distinct.ltv_band is None


def test_a_cohort_is_live_up_to_its_last_month():
    distinct, _ = positions().profiles.cohorts()
    live = [distinct.remaining[distinct.live(ahead)].tolist() for ahead in range(5)]
    assert live == [[4, 3, 2], [4, 3, 2], [4, 3], [4], []]


@pytest.mark.parametrize(
    "choices",
    [(0, 1), (-3, -2, -1), (5, 6, 7), (-7, 2, 3), (-10_000, 3, 10_000), (0, 2**20 - 1)],
)
def test_a_joint_key_sorts_as_its_columns_do_however_wide_they_are(choices):
    rng = np.random.default_rng(0)
    columns = rng.choice(choices, (7, 150))
    keys = joint_key(columns)
    assert keys.min() >= 0
    assert ranks(keys).tolist() == places(list(zip(*columns.tolist(), strict=True)))


@pytest.mark.parametrize("keys", [[7, 2, 7, 0, 3, 2], [10**15, 4, 10**15, 90], [0], [3, 3]])
def test_ranks_count_the_distinct_keys_and_a_member_has_each(keys):
    rank = ranks(np.array(keys))
    assert rank.tolist() == places(keys)
    assert [keys[row] for row in members(rank)] == sorted(set(keys))


def test_a_book_reaches_as_far_as_its_oldest_and_its_longest_loan():
    loans = positions([LOANS[1], replace(LOANS[0], age=6)])
    assert (len(loans), loans.ages, loans.months) == (2, 9, 4)
    empty = loans[:0]
    assert (len(empty), empty.ages, empty.months) == (0, 1, 0)


def test_the_lenders_own_balance_goes_before_the_schedules():
    assert positions().balance == pytest.approx([loan.balance for loan in LOANS])
    loans = replace(positions(), on_the_books=np.array([380.0, 1500, 530, 690]))
    chosen = loans[[3, 0]]
    assert chosen.balance.tolist() == [690, 380]
    assert chosen.overpayment.tolist() == [11, 17]
    assert chosen.schedules.instalment.tolist() == [190, 130]
    assert chosen.costs == loans.costs


def test_every_instalment_but_the_last_is_overpaid():
    # The loans have 3, 4, 2 and 4 instalments left.
    assert positions().overpaid(3).tolist() == [2 * 17, 3 * 60, 1 * 23, 3 * 11]
    assert positions(ON_SCHEDULE).overpaid(3).tolist() == [0, 0, 0, 0]


def test_loans_that_pay_on_time_grow_older_owe_less_and_are_not_late():
    loans = replace(positions(), on_the_books=np.array([380.0, 1500, 530, 690]))
    later = loans.after(np.array([5, 3, 1, 2]))
    assert later.profiles.age.tolist() == [7, 4, 4, 3]
    assert later.profiles.remaining.tolist() == [0, 1, 1, 2]
    assert not later.profiles.unpaid.any()
    owed = [0, 410 / 1.023, 275 / 1.017, 190 / 1.034 + 190 / 1.034**2]
    assert later.balance == pytest.approx(owed)
    assert later.overpayment.tolist() == [17, 60, 23, 11]
