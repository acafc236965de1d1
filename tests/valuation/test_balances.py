"""The tie-out of the balances to the file, and the signs of a tape or model of another month."""

from dataclasses import replace

import pytest

from builders import projected
from exports import read
from rnpv.histories.history import FileBalance
from rnpv.valuation.balances import doubts, tie_out
from rnpv.valuation.book import fitness_warnings, value_of
from worked import TODAY, flat_model, flat_segment, loan, projection, tape

LEVEL = {"repayment": "level", "amount": 3600, "balance": 2400}
"""It has paid 12 of its 36 instalments of 100."""


def test_a_rewound_tape_is_told_why_its_balances_come_from_the_schedule():
    later = loan("b", origination_date="2026-03")
    (warning,) = doubts(projection(tape(loan("a", **LEVEL), later)))
    assert warning.startswith("A rewound tape has no balances")
    assert warning.advice.startswith("Use that month's own tape")


def test_a_file_without_balances_has_nothing_to_tie_to():
    found = tie_out(projection(tape(loan("a", balance=None))))
    assert (found.total, found.from_schedule, found.rejected, found.file) == (1000, 1000, 0, None)


def test_the_months_of_the_defaults_recoveries():
    loans = tape(loan("a"), loan("b", "default", event_date="2025-12"))
    book = value_of(projection(loans, flat_model(workouts={"timing": [0, 0.25, 0.75]})))
    expected = {"month": ["2026-01", "2026-02"], "recoveries": pytest.approx([100, 300])}
    assert book.defaulted_cash.to_dict("list") == expected


@pytest.fixture(scope="session")
def history():
    loans = tape(
        loan("performing"),
        loan("by schedule", **LEVEL | {"balance": None}),
        loan("late", "late", event_date="2025-12", balance=900),
        loan("failed", "default", event_date="2025-06", balance=800),
        loan("other term", term=48, balance=700),
        loan("closed", "prepaid", event_date="2025-06", balance=60),
        loan("rejected", amount=-5, balance=5),
    )
    return read(loans, as_of=TODAY, max_rejected_share=0.5).history


def test_each_part_of_the_tie_out(history):
    own = projected(flat_model(segments=[flat_segment(term=36)]), history)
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
    book = value_of(own)
    assert book.per_loan["status"].tolist()[-1] == "not valued: matches no segment of the model"
    assert book.per_loan.index.tolist() == [0, 1, 2, 3]
    assert book.headline()["not_valued"] == {"loans": 1, "balance": 700}
    assert book.defaulted_cash.to_dict("list") == {"month": ["2026-01"], "recoveries": [320]}
    defaulted = book.headline()["defaulted"]
    expected = {"loans": 1, "balance": 800, "expected_recovery": 320}
    assert defaulted == pytest.approx(expected | {"present_value": 320 / 1.06 ** (1 / 12)})
    assert isinstance(defaulted["loans"], int)


@pytest.mark.parametrize("unit", [1, 10_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_total_may_miss_the_files_by_rounding_and_no_more(history, unit, sign):
    """Rounding is a cent, and a ten-millionth of the balances."""
    loans = history.loans.assign(balance=unit * history.loans["balance"])
    rounding = 0.01 + 1e-7 * (3465 * unit + 2400)

    def missing_by(gap):
        stated = FileBalance(total=3465 * unit + gap, rejected=5 * unit)
        return projected(flat_model(), replace(history, loans=loans, file_balance=stated))

    assert tie_out(missing_by(0.9 * sign * rounding)).total == pytest.approx(3465 * unit + 2400)
    with pytest.raises(ArithmeticError, match="do not add up to the file's own total"):
        tie_out(missing_by(1.1 * sign * rounding))


@pytest.mark.parametrize(
    ("as_of", "ending"),
    [("2025-12", None), ("2025-11", "another month."), ("2026-01", "hazards hold hindsight.")],
)
def test_a_model_of_another_month_is_pointed_out(history, as_of, ending):
    found = fitness_warnings(projected(flat_model(as_of=as_of), history))
    assert [warning.endswith(ending) for warning in found] == [True] * bool(ending)
