"""Which loans are valued, and each doubt about their balances, on both sides of its limit."""

import pytest

from rnpv.valuation.balances import doubts, tie_out
from rnpv.valuation.book import fitness_warnings, value_of
from worked import flat_model, flat_segment, loan, projection, tape

LEVEL = {"repayment": "level", "amount": 3600, "balance": 2400}
"""It has paid 12 of its 36 instalments of 100."""


def said(*loans, model=None, **settings):
    return doubts(projection(tape(*loans), model, **settings))


@pytest.mark.parametrize(("balance", "count"), [(1800, 0), (1799, 1), (3000, 0), (3001, 1)])
def test_balances_a_quarter_away_from_the_schedule(balance, count):
    words = f"The reported balances sum to {balance:,}, where the schedules would leave 2,400."
    found = said(loan("a", **LEVEL | {"balance": balance}), loan("b", **LEVEL | {"balance": None}))
    assert sum(warning.startswith(words) for warning in found) == count


def test_balances_from_the_schedule_are_a_share_of_the_book():
    (warning,) = said(loan("a", balance=800), loan("b", **LEVEL | {"balance": None}))
    assert warning.startswith("The balances of 1 loan, 2,400 in all, come from the schedule")
    assert (warning.share, warning.advice[:5]) == (0.75, "Add a")
    later = loan("c", origination_date="2026-03")
    (rewound,) = said(loan("b", **LEVEL), later)
    assert rewound.startswith("A rewound tape has no balances")
    assert rewound.advice.startswith("Use that month's own tape")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"current_instalment": 94}, "do not repay the balance by maturity"),
        ({"current_instalment": 96}, None),
        ({"current_instalment": 104}, None),
        ({"current_instalment": 106}, "repay the balance early"),
        ({"current_instalment": 120, "current_rate": 0.001}, None),
        ({"current_instalment": 90, "balance": 2160}, None),
        ({"current_instalment": 100, "balance": 2000}, None),
        ({"current_instalment": 90, "origination_date": "2023-12", "balance": 1200}, None),
        (
            {"current_instalment": 90, "origination_date": "2024-01", "balance": 1300},
            "do not repay",
        ),
    ],
)
def test_a_changed_instalment_that_misses_the_maturity(terms, words):
    found = said(loan("a", **LEVEL | terms))
    assert [words in warning for warning in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"rate": 0.0549}, None),
        ({"rate": 0.0551}, "fall by 1.5 points"),
        ({"rate": 0.02}, "rise by 2.0 points"),
        ({"rate": 0.02, "rate_cap": 0.03}, None),
        ({"rate": 0.07, "next_reset_date": "2026-03", "reset_months": 3}, "fall by 3.0"),
        ({"rate": 0.07, "next_reset_date": "2026-04", "reset_months": 3}, None),
    ],
)
def test_a_floating_rate_far_from_the_curve(tmp_path, cells, words):
    (tmp_path / "curve.csv").write_text("tenor,zero\n1M,3%\n5Y,8%\n")
    floating = loan("a", index="SOFR", margin=0.01, **cells)
    settings = {"valuation": {"curve": str(tmp_path / "curve.csv")}}
    found = said(floating, loan("fixed", rate=0.2), **settings)
    assert [f"1 floating loan {words}" in warning for warning in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("cells", "is_valued"),
    [
        ({"term": 13}, True),
        ({"term": 12}, True),
        ({"term": 9}, True),
        ({"term": 8}, False),
        ({"term": 12, "balance": None}, False),
        ({"term": 12, "repayment": "level"}, False),
        ({"term": 11, "repayment": "level", "status": "late", "event_date": "2025-11"}, True),
    ],
)
def test_only_a_balloon_or_a_late_loan_is_valued_past_its_term(cells, is_valued):
    found = projection(tape(loan("a") | cells, loan("sound")))
    assert len(found.loans) == 1 + is_valued
    left_out = [each for each in doubts(found) if "still active past the term" in each]
    one_counted = ["one instalment is counted" in warning for warning in left_out]
    assert one_counted == [cells.get("balance", 1) is None] * (not is_valued)


def test_a_file_without_balances_has_nothing_to_tie_to():
    found = tie_out(projection(tape(loan("a", balance=None))))
    assert (found.total, found.from_schedule, found.rejected, found.file) == (1000, 1000, 0, None)


def test_the_months_of_the_defaults_recoveries():
    loans = tape(loan("a"), loan("b", "default", event_date="2025-12"))
    book = value_of(projection(loans, flat_model(workouts={"timing": [0, 0.25, 0.75]})), [])
    expected = {"month": ["2026-01", "2026-02"], "recoveries": pytest.approx([100, 300])}
    assert book.defaulted_cash.to_dict("list") == expected


def test_each_part_of_the_tie_out():
    loans = tape(
        loan("performing"),
        loan("by schedule", **LEVEL | {"balance": None}),
        loan("late", "late", event_date="2025-12", balance=900),
        loan("failed", "default", event_date="2025-06", balance=800),
        loan("other term", term=48, balance=700),
        loan("closed", "prepaid", event_date="2025-06", balance=60),
        loan("rejected", amount=-5, balance=5),
    )
    model = flat_model(segments=[flat_segment(term=36)])
    own = projection(loans, model, data={"max_rejected_share": 0.5})
    found = tie_out(own)
    assert vars(found) == {
        "performing": 3400,
        "late": 900,
        "defaulted": 800,
        "not_valued": 765,
        "closed": 60,
        "rejected": 5,
        "from_schedule": 2400,
        "file": 3465,
    }
    assert found.total == 5865
    book = value_of(own, [])
    assert book.per_loan["status"].tolist()[-1] == "not valued: matches no segment of the model"
    assert book.headline()["not_valued"] == {"loans": 1, "balance": 700}
    assert book.defaulted_cash.to_dict("list") == {"month": ["2026-01"], "recoveries": [320]}


@pytest.mark.parametrize(
    ("as_of", "ending"),
    [("2025-12", None), ("2025-11", "another month."), ("2026-01", "hazards hold hindsight.")],
)
def test_a_model_of_another_month_is_pointed_out(as_of, ending):
    found = fitness_warnings(projection(tape(loan("a")), flat_model(as_of=as_of)))
    assert [warning.endswith(ending) for warning in found] == [True] * bool(ending)
