"""Each doubt about a book's balances and terms, on both sides of its limit."""

import pandas as pd
import pytest

from builders import projected
from exports import read
from rnpv import Params
from rnpv.valuation.balances import doubts
from worked import TODAY, flat_model, flat_segment, loan, tape

LEVEL = {"repayment": "level", "amount": 3600, "balance": 2400}
"""It has paid 12 of its 36 instalments of 100."""
FLOATING = {"index": "SOFR", "margin": 0.01}
"""On a short rate of 3%, it is due to pay 4%."""
BALLOON = "do not repay the balance by maturity"
EARLY = "repay the balance early"
INSTALMENTS = {
    "6% lower": ({"current_instalment": 94}, BALLOON),
    "4% lower": ({"current_instalment": 96}, None),
    "4% higher": ({"current_instalment": 104}, None),
    "6% higher": ({"current_instalment": 106}, EARLY),
    "higher at a new rate": ({"current_instalment": 120, "current_rate": 0.001}, None),
    "lower at a new rate": ({"current_instalment": 80, "current_rate": 0.001}, BALLOON),
    "lower with the balance": ({"current_instalment": 90, "balance": 2160}, None),
    "nearly with the balance": ({"current_instalment": 90, "balance": 2100}, None),
    "the same, and ahead": ({"current_instalment": 100, "balance": 2000}, None),
    "nearly the same, and ahead": ({"current_instalment": 97, "balance": 2000}, None),
    "twice as high": ({"current_instalment": 200}, EARLY),
    "11 left": ({"current_instalment": 90, "origination_date": "2023-11", "balance": 1100}, None),
    "12 left": ({"current_instalment": 90, "origination_date": "2023-12", "balance": 1200}, None),
    "13 left": (
        {"current_instalment": 90, "origination_date": "2024-01", "balance": 1300},
        BALLOON,
    ),
}
RATES = {
    "just near": ({"rate": 0.0549}, None),
    "just far": ({"rate": 0.0551}, "fall by 1.5 points"),
    "far above": ({"rate": 0.19, "balance": 3000}, "fall by 15.0 points"),
    "below": ({"rate": 0.02}, "rise by 2.0 points"),
    "capped": ({"rate": 0.02, "rate_cap": 0.03}, None),
    "floored": ({"rate": 0.07, "rate_floor": 0.06}, None),
    "3 and 3": ({"rate": 0.07, "next_reset_date": "2026-03", "reset_months": 3}, "fall by 3.0"),
    "4 and 3": ({"rate": 0.07, "next_reset_date": "2026-04", "reset_months": 3}, None),
    "2 and 6": ({"rate": 0.07, "next_reset_date": "2026-02", "reset_months": 6}, None),
    "5 and 1": ({"rate": 0.07, "next_reset_date": "2026-05", "reset_months": 1}, "fall by 3.0"),
}
"""The last four are named for the months until their next reset, and those between resets."""
LISTED = {"listed 2,000": 2000, "listed 2,519": 2519, "listed 2,521": 2521, "listed 9,000": 9000}
"""The balances of loans whose own schedules have 24 payments of 100 to come."""


@pytest.fixture(scope="session")
def history():
    loans = tape(
        *(loan(f"owes {owed}", **LEVEL | {"balance": owed}) for owed in (1799, 1801, 2999, 3001)),
        *(loan(name, **LEVEL | cells) for name, (cells, _) in INSTALMENTS.items()),
        *(loan(name, **FLOATING | cells) for name, (cells, _) in RATES.items()),
        *(loan(name, **LEVEL | {"balance": owed}) for name, owed in LISTED.items()),
        loan("fixed", rate=0.2, balance=800),
        loan("by schedule", **LEVEL | {"balance": None}),
        loan("extended", **LEVEL | {"balance": 9000, "maturity_date": "2030-12"}),
        loan("other term", term=48, balance=7000),
        loan("other term by schedule", term=48, balance=None),
        loan("past term", **LEVEL | {"term": 12, "balance": 500}),
        loan("past term by schedule", **LEVEL | {"term": 12, "balance": None}),
        loan("unknown", **LEVEL | {"term": 10, "balance": None, "maturity_date": "2026-05"}),
    )
    due_dates = pd.period_range("2026-01", periods=24, freq="M").astype(str)
    schedules = pd.DataFrame(
        {"loan_id": name, "due_date": date, "payment": 100} for name in LISTED for date in due_dates
    )
    return read(loans, schedules, as_of=TODAY).history


@pytest.fixture
def said(history, tmp_path):
    """The doubts about some of the loans, under a model that knows no term of 48 months."""
    (tmp_path / "curve.csv").write_text("tenor,zero\n1M,3%\n5Y,8%\n")
    params = Params(valuation={"curve": str(tmp_path / "curve.csv")})
    model = flat_model(segments=[flat_segment(term=[10, 12, 36])])

    def about(*names):
        chosen = history.loans["loan_id"].isin(names).to_numpy()
        assert chosen.sum() == len(names)
        return doubts(projected(model, history.only(chosen), params))

    return about


@pytest.mark.parametrize(("balance", "count"), [(1799, 1), (1801, 0), (2999, 0), (3001, 1)])
def test_balances_a_quarter_away_from_the_schedule(said, balance, count):
    """Loans without a balance, on changed terms or not valued have no part in either sum."""
    found = said(f"owes {balance}", "by schedule", "extended", "other term", "just near")
    words = f"The reported balances sum to {balance:,}, where the schedules would leave 2,400."
    about_sums = [warning for warning in found if warning.startswith("The reported")]
    assert [warning.startswith(words) for warning in about_sums] == [True] * count


def test_balances_from_the_schedule_are_a_share_of_the_book(said):
    (warning,) = said("fixed", "by schedule")
    assert warning.startswith("The balances of 1 loan, 2,400 in all, come from the schedule")
    assert warning.share == pytest.approx(2400 / 3200)
    assert warning.advice.startswith('Add a "balance" column')


def test_each_reason_to_leave_loans_out_has_its_count_balance_and_share(said):
    names = ("fixed", "other term", "other term by schedule", "past term", "unknown")
    unmatched, past_term, unknown = said(*names)
    assert unmatched == (
        "Not valued: 2 loans with a balance of 8,000 that no segment of the model matches "
        '("48 months").'
    )
    assert past_term == "Not valued: 1 loan with a balance of 500 still active past the term."
    assert unknown.startswith("Not valued: 1 loan extended beyond the first term")
    whole = 800 + 8000 + 500 + 360  # the last is one of ten instalments
    shares = [warning.share for warning in (unmatched, past_term, unknown)]
    assert shares == pytest.approx([8000 / whole, 500 / whole, 360 / whole])


def test_past_the_term_one_instalment_stands_for_a_missing_balance(said):
    (warning,) = said("fixed", "past term", "past term by schedule")
    assert warning == (
        "Not valued: 2 loans with a balance of 800 still active past the term. "
        "Where the file has no balance, one instalment is counted."
    )


def test_a_missing_balance_elsewhere_is_not_laid_to_the_loans_past_their_term(said):
    found = said("past term", "by schedule", "other term by schedule", "unknown")
    assert not any("one instalment is counted" in warning for warning in found)


@pytest.mark.parametrize("name", INSTALMENTS)
def test_a_changed_instalment_that_misses_the_maturity(said, name):
    _, words = INSTALMENTS[name]
    assert [words in warning for warning in said(name)] == [True] * bool(words)


def test_only_a_listed_loan_is_doubted_for_owing_a_twentieth_more_than_its_schedule(said):
    (warning,) = said(*LISTED, "owes 2999")
    assert warning.startswith("The own schedules of 2 loans repay less than the balance")
    assert warning.share == pytest.approx((2521 + 9000) / (sum(LISTED.values()) + 2999))


@pytest.mark.parametrize("name", RATES)
def test_a_floating_rate_far_from_the_curve(said, name):
    _, words = RATES[name]
    found = said(name, "fixed")
    assert [f"1 floating loan {words}" in warning for warning in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("names", "words", "share"),
    [
        (("far above", "below"), "2 floating loans fall by 10.8", 4000 / 5000),  # (3×15 − 2) / 4
        (("3 and 3", "below"), "2 floating loans fall by 0.5", 2000 / 3000),  # (3 − 2) / 2
        (("just far", "below"), "2 floating loans rise by 0.2", 2000 / 3000),  # (1.51 − 2) / 2
    ],
)
def test_the_gap_to_the_curve_is_averaged_by_balance(said, names, words, share):
    (warning,) = said(*names, "just near")
    assert words in warning
    assert warning.share == pytest.approx(share)


def test_a_floating_loan_with_its_own_schedule_pays_that_and_needs_no_curve():
    loans = tape(loan("a", **LEVEL | {"balance": 2400, "index": "SOFR", "margin": 0.01}))
    listed = pd.DataFrame({"loan_id": "a", "due_date": ["2026-01", "2026-02"], "payment": 1200})
    history = read(loans, listed, as_of=TODAY).history
    assert history.loans["margin"].notna().all()
    assert projected(flat_model(0), history).cash.net.tolist() == pytest.approx([1200, 1200])


@pytest.mark.parametrize(
    ("cells", "is_named"),
    [
        ({"term": 13}, False),
        ({"term": 12}, True),
        ({"term": 8}, False),
        ({"term": 11, "status": "late", "event_date": "2025-11"}, False),
    ],
)
def test_an_overdue_balloon_that_is_valued_as_performing_is_named(cells, is_named):
    history = read(tape(loan("a"), loan("b", **cells)), as_of=TODAY).history
    found = doubts(projected(flat_model(), history))
    assert any("1 loan with a balloon of 1,000 unpaid" in each for each in found) == is_named
