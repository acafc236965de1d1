"""The schedule, adjustments and loan-to-value that each loan of a mixed book is valued on."""

import numpy as np
import pandas as pd
import pytest

import by_hand
from builders import projected
from exports import read
from rnpv import InputError, Params
from rnpv.valuation.assumptions import UNDISCOUNTED, Assumptions
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import project
from worked import TODAY, flat_model, flat_segment, loan, loss, tape

LEVEL = {"repayment": "level", "amount": 3600, "balance": 2400}
"""It has paid 12 of its 36 instalments of 100."""
FLOATING = {"index": "SOFR", "margin": 0}
BALLOONS = (0, 250, 500, 750)
NEW = {"origination_date": TODAY, "repayment": "level", "rate": 0.06, "ltv": np.exp(-0.16)}


@pytest.fixture(scope="session")
def history():
    loans = tape(
        loan("level", **LEVEL),
        loan("listed", **LEVEL),
        loan("listed with an index", **LEVEL, **FLOATING),
        loan("floating", **FLOATING, rate=0.03, term=18, balance=700),
        loan("bullet a"),
        loan("bullet b"),
        loan("bullet c"),
        loan("bullet d"),
        loan("past term", **LEVEL, term=12),
        loan("other term", term=48),
        *(loan(f"balloon {balloon}", **NEW, balloon=balloon) for balloon in BALLOONS),
    )
    schedules = pd.DataFrame(
        {"loan_id": name, "due_date": month, "payment": payment}
        for name in ("listed", "listed with an index")
        for month, payment in {"2026-01": 900, "2026-02": 200, "2026-03": 1300}.items()
    )
    return read(loans, schedules, as_of=TODAY, ltv=True).history


@pytest.fixture
def on_curve(tmp_path):
    (tmp_path / "curve.csv").write_text("tenor,zero\n1Y,3%\n")
    return Params(valuation={"curve": str(tmp_path / "curve.csv")})


def among(history, *names):
    return history.only(history.loans["loan_id"].isin(names).to_numpy())


def test_a_loan_outside_every_segment_or_past_its_term_is_set_apart(history):
    model = flat_model(segments=[flat_segment(term=[12, 36])])
    own = projected(model, among(history, "level", "past term", "other term"))
    assert own.loans["loan_id"].tolist() == ["level"]
    assert own.not_valued.to_numpy().tolist() == [
        ["other term", 1000, "matches no segment of the model"],
        ["past term", 2400, "still active past its term"],
    ]


def test_loans_that_differ_only_in_their_adjustments_are_kept_apart(history):
    judged = [
        {"where": {"loan_id": ["bullet a", "bullet b"]}, "default": 2, "reason": "One"},
        {"where": {"loan_id": ["bullet b", "bullet c"]}, "default": 3, "reason": "Another"},
    ]
    bullets = among(history, *(f"bullet {letter}" for letter in "abcd"))
    own = projected(flat_model(), bullets, Params(adjustments=judged))
    expected = [loss(24, hazard) for hazard in (0.02, 0.06, 0.03, 0.01)]
    assert own.per_loan["ecl_lifetime"].tolist() == pytest.approx(expected)


def test_only_a_fixed_loan_on_regular_terms_is_expected_to_overpay(history, on_curve):
    """The level loan pays 30 on top of its 100. A loan's own schedule beats its index."""
    loans = among(history, "level", "listed", "listed with an index", "floating")
    own = projected(flat_model(0, overpayment={"pace": 0.3}), loans, on_curve)
    assert own.loans["loan_id"][own.floats].tolist() == ["floating"]
    interest = 700 * (1.03 ** (1 / 12) - 1)
    paid = [130 + 2 * listed + interest for listed in (900, 200, 1300, 0)]
    assert own.cash.net[:4] == pytest.approx(paid)
    assert own.cash.partial_prepayments[:4] == pytest.approx([30] * 4)


def test_a_floating_loan_needs_a_curve_except_in_work_on_the_past(history):
    loans = among(history, "level", "floating")
    with pytest.raises(InputError, match='has 1 floating loan, such as "floating", and no curve'):
        projected(flat_model(), loans)
    undiscounted = Assumptions.of(flat_model(0), loans, Params(), UNDISCOUNTED)
    past = project(Portfolio.of(loans), undiscounted)
    interest = 6 * 700 * 0.03 / 12  # it stays at its rate
    assert past.present_value == pytest.approx(2400 + 700 + interest)


def test_a_short_rate_moves_the_floating_loans_of_a_part_of_the_book(history, on_curve):
    """At no margin, a floating loan is always worth its balance. The fixed one stays at 3%."""
    model = flat_model(0, economy={"scenarios": [{"name": "up", "short_rate": [0.09] * 24}]})
    own = projected(model, among(history, "floating", "bullet a", "bullet b"), on_curve)
    fixed = 1000 / 1.03**2
    month = 1.09 ** (1 / 12)
    two = own.only(own.loans["loan_id"] != "bullet b").under("up")
    assert two.present_value == pytest.approx(700 + fixed)
    discounted = two.cash_flows["discounted"]
    assert discounted[[0, 5, 23]].tolist() == pytest.approx(
        [700 * (month - 1) / month, 700 / month**5, fixed]
    )
    assert own.only(own.floats).under("up").sd == pytest.approx(0, abs=1e-3)
    assert own.only(~own.floats).under("up").totals.present_value == pytest.approx(2 * fixed)


@pytest.mark.parametrize("balloon", BALLOONS)
def test_the_loan_to_value_falls_only_by_what_is_repaid_before_the_balloon(history, balloon):
    """House prices stand still, and the default hazard goes with the loan-to-value."""
    series = {"first_month": "2024-01", "values": [100] * 24, "normal": 0, "logged": True}
    driver = {"kind": "ltv", "knots": [-4, 4], "default": [-4, 4], "prepayment": [0, 0]}
    economy = {
        "as_of": TODAY,
        "series": {"house_prices": series},
        "drivers": [{"series": "house_prices", **driver}],
    }
    own = projected(flat_model(economy=economy), among(history, f"balloon {balloon}"))
    flows = by_hand.payments(1000, 36, 0.005, balloon=balloon)
    for ahead in (0, 17, 30):
        ltv = NEW["ltv"] * by_hand.owed_after(1000, 0.005, flows, ahead) / 1000
        hazards = own.outlook.month(ahead, own.positions.profiles).default
        assert hazards == pytest.approx(0.01 * ltv, rel=1e-3)


def test_each_month_lists_the_loans_that_are_still_within_their_term(history, on_curve):
    own = projected(flat_model(), among(history, "level", "floating", "balloon 0"), on_curve)
    names = own.loans["loan_id"].to_numpy()
    months = [(set(names[live]), chances.pd) for live, chances in own.loan_months()]
    assert [len(live) for live, _ in months] == [3] * 6 + [2] * 18 + [1] * 12
    live, chance_of_default = months[6]
    assert live == {"level", "balloon 0"}
    assert chance_of_default == pytest.approx([0.01 * 0.99**6] * 2)
    assert len(list(own.loan_months(5))) == 5
    assert list(own.only([False] * 3).loan_months()) == []


def test_months_later_an_adjustment_has_that_much_less_to_run(history):
    judged = [{"default": 2, "until": "2026-05", "reason": "A strike"}]
    own = projected(flat_model(), among(history, "bullet a"), Params(adjustments=judged))
    left = [own.assumptions.after(months).adjustments[0].months for months in (0, 3, 7)]
    assert left == [5, 2, -2]
