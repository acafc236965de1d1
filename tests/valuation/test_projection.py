"""`rnpv.project`, and the views of a projection, against sums by hand."""

import numpy as np
import pytest

import rnpv
from rnpv.valuation import projection as projection_module
from rnpv.valuation.book import value_of
from worked import SLOPE, economy, flat_model, flat_segment, loan, loss, pd_of, projection, tape

LOANS = tape(
    loan("a", region="North"),
    loan("b", region="South", term=24),
    loan("c", region="North", origination_date="2025-06", term=12, balance=500),
)
PARAMS = rnpv.Params(data={"as_of": "2025-12", "labels": "region"}, valuation={"discount_rate": 0})


def test_expected_figures_cost_no_simulation_and_no_moments(monkeypatch):
    monkeypatch.delattr(projection_module, "simulate_book")
    monkeypatch.delattr(projection_module, "BookMoments")
    found = rnpv.project(LOANS, flat_model(), PARAMS)
    lifetime = loss(24) + loss(12) + loss(6) / 2
    assert found.summary() == pytest.approx(
        {
            "present_value": 2500 - lifetime,
            "mean": -lifetime,
            "ecl_12_months": 2 * loss(12) + loss(6) / 2,
            "ecl_lifetime": lifetime,
        }
    )
    assert repr(found) == "Projection of 3 loans from 2025-12"


def test_figures_by_a_column_and_by_month():
    found = rnpv.project(LOANS, flat_model(), PARAMS)
    by_region = found.by("region")
    assert by_region["ecl_lifetime"].tolist() == pytest.approx([loss(24) + loss(6) / 2, loss(12)])
    assert by_region[["loans", "balance"]].to_numpy().tolist() == [[2, 1500], [1, 1000]]
    assert found.by("vintage", "status")["loans"].to_dict() == {
        (2024, "performing"): 2,
        (2025, "performing"): 1,
    }
    february = found.by_month("region").loc["South", "2026-02"]
    expected = {"pd": 0.0099, "lgd": 0.6, "ead": 1000, "ecl": 5.94, "net": 3.96, "balance": 980.1}
    assert february[list(expected)].to_dict() == pytest.approx(expected)
    with pytest.raises(rnpv.InputError, match="Name it in"):
        found.by("branch")


def test_the_standard_deviation_of_one_loan():
    chance = pd_of([0.01] * 24)
    found = rnpv.project(LOANS[:1], flat_model(), PARAMS)
    assert found.sd == pytest.approx(600 * np.sqrt(chance * (1 - chance)))
    assert found.band == pytest.approx((400, 1000))


def test_a_scenario_by_name_or_by_its_shocks():
    slump = {"name": "slump", "paths": {"unemployment": [7] * 24}}
    found = projection(LOANS[:1], flat_model(economy=economy([slump])))
    assert found.under("slump").ecl_lifetime == pytest.approx(loss(24, 0.01 * np.exp(2 * SLOPE)))
    assert found.under({"recovery_haircut": 0.5}).ecl_lifetime == pytest.approx(loss(24) * 8 / 6)
    with pytest.raises(rnpv.InputError, match='Did you mean "slump"'):
        found.under("slum")


def test_every_flow_of_a_month_by_hand():
    """It owes 2,000 at 1% a month, and pays 1,000 of principal in each of two months."""
    model = flat_model(segments=[flat_segment(0.1, 0.2)], workouts={"timing": [0.25, 0.75]})
    terms = {"repayment": "equal principal", "rate": 0.12, "amount": 14_000, "term": 14}
    costs = {"servicing_cost": 3, "prepayment_charge": 0.05, "discount_rate": 0.1}
    flows = projection(tape(loan("a", balance=2000, **terms)), model, valuation=costs).cash_flows
    net = 18 + 900 + 200 + 20.2 + 20.2 - 3
    assert flows.iloc[0].drop("month").to_dict() == pytest.approx(
        {
            "interest": 0.9 * 20,
            "principal": 0.9 * 1000,
            "prepayments": 0.2 * 1000,
            "charges": 0.2 * 0.05 * 2020,
            "recoveries": 0.25 * 0.1 * 0.4 * 2020,
            "servicing": 3,
            "net": net,
            "defaults": 200,
            "losses": 200 - 0.1 * 0.4 * 2020,
            "balance": 700,
            "discounted": net / 1.1 ** (1 / 12),
            "partial_prepayments": 0,
            "cpr": 1 - (700 / 900) ** 12,
        }
    )
    assert flows["month"].tolist() == ["2026-01", "2026-02", "2026-03"]
    assert flows["cpr"].tolist()[1:] == [0, 0]


def test_the_tables_of_one_loans_value():
    """It is lost with a chance of 11% if the market is Bad, and never if it is Good."""
    states = {"persistence": {"B": 1, "G": 1}, "p_bad_now": 0.5}
    settings = {"discount_rate": 0, "confidence": [0.99, 0.9], "paths": 20_000}
    own = projection(tape(loan("a", term=24)), flat_model((0.01, 0), **states), valuation=settings)
    book = value_of(own)
    bad = pd_of([0.01] * 12)
    chance = bad / 2
    assert book.by_start["mean"].tolist() == pytest.approx([-600 * bad, 0, -600 * chance])
    parts = 600 * np.sqrt([[0, bad * (1 - bad)], [0, 0], [chance**2, bad * (1 - bad) / 2]])
    assert book.by_start[["systematic_sd", "diversifiable_sd"]].to_numpy() == pytest.approx(parts)
    assert (book.systematic_sd, book.diversifiable_sd) == pytest.approx(parts[2])
    assert book.total_sd == book.sd == pytest.approx(book.per_loan["sd"][0])
    assert book.chance_of_loss == pytest.approx(chance, abs=3 * book.chance_of_loss_se)
    assert book.tail["value_at_risk"].tolist() == pytest.approx([-600 * chance, 600 * (1 - chance)])
    assert list(book.headline()["tail"]) == ["90%", "99%"]
    assert len(book.histogram) == 60
    ends = book.histogram.iloc[[0, -1]].to_numpy()
    expected = [[-600, -590, book.chance_of_loss], [-10, 0, 1 - book.chance_of_loss]]
    assert ends == pytest.approx(np.array(expected), abs=0.001)


def test_a_scenarios_short_rate_discounts_only_the_floating_loans(tmp_path):
    (tmp_path / "curve.csv").write_text("tenor,zero\n1Y,3\n")
    model = flat_model(0, economy={"scenarios": [{"name": "up", "short_rate": [0.09] * 24}]})
    loans = tape(loan("fixed"), loan("floating", rate=0.03, term=24, index="SOFR", margin=0))
    own = projection(loans, model, valuation={"curve": str(tmp_path / "curve.csv")})
    higher = own.under("up")
    value = 1000 / 1.03**2 + 1000
    assert higher.present_value == pytest.approx(value) == higher.cash_flows["discounted"].sum()
    assert higher.cash.interest[0] == pytest.approx(1000 * (1.09 ** (1 / 12) - 1))
    with pytest.raises(rnpv.InputError, match="discounted at different rates"):
        _ = higher.sd
    book = value_of(own)
    assert (book.floating_balance, book.discount_rate) == (1000, 0.03)
    assert book.per_loan["rate"].tolist() == pytest.approx([0, 12 * (1.03 ** (1 / 12) - 1)])
    assert "the whole curve moves" in book.scenarios["settings"].iloc[-1]


def test_overpayments_are_partial_prepayments_until_the_loan_runs_out():
    """It owes 600 in six instalments, and pays 150 a month. The last payment is all principal."""
    level = {"repayment": "level", "amount": 1800, "term": 18, "balance": 600}
    flows = projection(
        tape(loan("a", **level)), flat_model(0, overpayment={"pace": 0.5})
    ).cash_flows
    assert flows["partial_prepayments"].tolist() == pytest.approx([50] * 3 + [0] * 3)
    assert flows["principal"].tolist() == pytest.approx([100, 100, 100, 150, 0, 0])


def test_a_loan_that_has_paid_for_some_months_meets_the_hazards_of_its_new_age():
    by_age = [0.5] * 15 + [0.02, 0.03, 0]
    model = flat_model(segments=[flat_segment() | {"default": dict.fromkeys("BG", by_age)}])
    later = projection(tape(loan("a")), model).once_paid(3)
    assert later.ecl_lifetime == pytest.approx(600 * pd_of([0.02, 0.03]))


def test_scenarios_in_a_chain_all_apply():
    slump = {"name": "slump", "paths": {"unemployment": [7.0] * 24}, "recovery_haircut": 0.25}
    mine = {"name": "mine", "default_multiplier": 2, "recovery_haircut": 0.5}
    own = projection(tape(loan("a")), flat_model(economy=economy([slump])), scenarios=[mine])
    more = {"default_multiplier": 1.5, "discount_shift": 0.01}
    chained = own.under("slump").under("mine").under(more).under({"discount_shift": 0.03})
    hazard = 0.01 * np.exp(2 * SLOPE) * 3
    recovery = 400 * 0.75 * 0.5
    assert chained.ecl_lifetime == pytest.approx((1000 - recovery) * pd_of([hazard] * 24))
    alive = (1 - hazard) ** np.arange(25)
    discount = 1.1 ** (-np.arange(1, 25) / 12)
    value = recovery * hazard * alive[:-1] @ discount + 1000 * alive[-1] * discount[-1]
    assert chained.present_value == pytest.approx(value)
    with pytest.raises(rnpv.InputError, match="both set paths"):
        chained.under("slump")


def test_a_chain_compounds_prepayments_and_keeps_the_longer_bad_run():
    segment = flat_segment((0.02, 0.0), prepayment=0.01)
    model = flat_model(segments=[segment], persistence={"B": 0, "G": 1}, p_bad_now=0.0)
    first = projection(tape(loan("a")), model).under({"bad_months": 2, "prepayment_multiplier": 3})
    chained = first.under({"bad_months": 1, "prepayment_multiplier": 2})
    assert chained.ecl_lifetime == pytest.approx(600 * 0.02 * (1 + 1 - 0.02 - 0.06))


def test_figures_by_no_column_are_refused():
    with pytest.raises(rnpv.InputError, match="Name a column"):
        rnpv.project(LOANS, flat_model(), PARAMS).by()
