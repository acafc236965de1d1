"""`rnpv.project`, and the views of a projection, against sums by hand."""

import numpy as np
import pytest

import rnpv
from rnpv.valuation import projection as projection_module
from worked import SLOPE, economy, flat_model, loan, loss, pd_of, projection, tape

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
