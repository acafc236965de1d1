"""House prices, market rates and a borrower's features, in a book and in a price, by hand."""

import numpy as np
import pytest

import rnpv
from rnpv.valuation.given_model import made_ready, reading_for
from rnpv.valuation.pricing import feature_warnings
from series_files import VALUES, fred, world
from worked import flat_model, flat_segment, loan, projection, tape

ON_LTV = {"kind": "ltv", "knots": [-4, 4], "default": [-8, 8], "prepayment": [4, -4]}
"""The default hazard goes with the square of the LTV, and prepayments with its inverse."""
ON_INCENTIVE = {"kind": "incentive", "knots": [-8, 8], "default": [0, 0], "prepayment": [-4, 4]}


def driven(role, values, driver, **economy):
    series = {"first_month": "2024-01", "values": values, "normal": 0}
    outside = {
        "as_of": "2025-12",
        "series": {role: series | {"logged": role == "house_prices"}},
        "drivers": [{"series": role, **driver}],
    }
    return flat_model(segments=[flat_segment(prepayment=0.02)], economy=outside | economy)


def hazards(own, ahead=0):
    risks = own.outlook.month(ahead, own.positions.profiles)
    return np.array([risks.default[0], risks.prepayment[0], risks.recovery_mean[0]])


def test_a_loans_ltv_moves_with_prices_and_its_repayments():
    """Prices have fallen by the log 0.4 since the loans were made."""
    prices = [100.0] * 18 + [100 * np.exp(-0.4)] * 6
    model = driven("house_prices", prices, ON_LTV | {"recovery": [2, -2]})
    level = {"repayment": "level", "rate": 0.06, "balance": None}
    loans = tape(loan("a", ltv=np.exp(-0.16)), loan("b", ltv=np.exp(-0.16), **level))
    own = projection(loans, model, data={"ltv": True})
    for ahead in (0, 10):
        left = (1 - 1.005 ** -(24 - ahead)) / (1 - 1.005**-36)
        ltv = np.exp(0.24) * np.array([1, left])
        expected = [0.01 * ltv**2, 0.02 / ltv, 0.4 / ltv**0.5]
        assert hazards(own, ahead) == pytest.approx(np.array(expected), rel=1e-3)


@pytest.mark.parametrize("fall", [0.4, -0.4])
def test_a_move_in_house_prices_since_lending_is_news(fall):
    """Prices were expected to stay at 100, and moved in July. The later loan knew of that."""
    model = driven("house_prices", [100.0] * 18 + [100 * np.exp(-fall)] * 6, ON_LTV)
    first = {"ltv": np.exp(-0.16), "term": 13}
    loans = tape(
        loan("a", **first), loan("b", **first | {"origination_date": "2025-09", "term": 4})
    )
    params = rnpv.Params(data={"as_of": "2025-12"})
    found = rnpv.allowance(loans, model, params).per_loan.set_index("loan_id").loc[["a", "b"]]
    as_made = 0.01 * np.exp(2 * -0.16)
    assert found["pd_as_originated"].tolist() == pytest.approx([as_made] * 2, rel=1e-3)
    today = [as_made * np.exp(2 * fall), as_made]
    assert found["pd_lifetime"].tolist() == pytest.approx(today, rel=1e-3)


def test_the_incentive_is_the_rate_over_the_markets_and_a_floating_loan_has_none(tmp_path):
    (tmp_path / "curve.csv").write_text("tenor,zero\n1Y,3\n")
    model = driven("market_rate", [4.0] * 24, ON_INCENTIVE, usual_spread=1)
    loans = tape(
        loan("a", rate=0.07),
        loan("b", rate=0.0425),
        loan("c", rate=0.07, index="SOFR", margin=0.04),
    )
    own = projection(loans, model, valuation={"curve": str(tmp_path / "curve.csv")})
    assert hazards(own)[1] == pytest.approx(0.02 * np.exp([1, -0.375, 0]), rel=1e-3)


ONE_MONTH = rnpv.Loan(1000, [1000])


@pytest.mark.parametrize(
    ("economy", "where", "ltv", "warning"),
    [
        ({"new_ltv": 0.7}, {}, 0.7, "taken to be 70%, as in"),
        ({"segment_ltv": {"all": 0.5}}, {}, 0.5, "taken to be 50%, as in"),
        ({"segment_ltv": {"all": 0.5}}, {"ltv": 0.9}, 0.9, None),
        ({}, {"LTV": "110"}, 1.1, None),
    ],
)
def test_a_new_loan_is_priced_at_its_own_ltv_or_its_segments(economy, where, ltv, warning):
    model = driven("house_prices", [100.0] * 24, ON_LTV, **economy)
    quote = rnpv.price(model, ONE_MONTH, 0, where=where)[0]
    assert quote.default_loss == pytest.approx(6 * ltv**2, rel=1e-3)
    found = feature_warnings(model, ONE_MONTH, where)
    assert [warning in each and "Give another" in each for each in found] == [True] * bool(warning)


def test_a_new_loan_gains_an_incentive_only_as_rates_fall():
    falling = driven("market_rate", [9.0] * 12 + [4.0] * 12, ON_INCENTIVE | {"default": [-8, 8]})
    economy = falling.economy.under({"market_rate": (3.0,)})
    quote = rnpv.price(falling.in_economy(economy), ONE_MONTH, 0)[0]
    assert quote.default_loss == pytest.approx(6 * np.e, rel=1e-3)


FEATURES = {
    "step": 0.1,
    "effects": {
        "Score": {"numbers": [[600, [1, 0]], [800, [-1, 0]]], "missing": [0.3, 0]},
        "purpose": {"categories": {"car": [-0.2, 0], "venture": [0.5, 0]}},
        "amount": {"numbers": [[0, [0, 0]], [2000, [0.2, 0]]]},
    },
}
FEATURED = flat_model(hazard_effects={"features": FEATURES})


@pytest.mark.parametrize(
    ("where", "effect", "warning"),
    [
        ({}, 0.1, None),
        ({"score": "650", "purpose": "car"}, 0.4, None),
        ({"Score": ""}, 0.4, None),
        ({"Score": 600, "amount": 2000}, 1.2, None),
        ({"Score": 850}, -0.9, '"Score" is 850, and the model knows it from 600 to 800'),
        ({"Score": "6%"}, 1.1, '"Score" is 6, and'),
    ],
)
def test_a_borrowers_features_in_a_price(where, effect, warning):
    quote = rnpv.price(FEATURED, ONE_MONTH, 0, where=where)[0]
    assert quote.default_loss == pytest.approx(6 * np.exp(effect))
    found = feature_warnings(FEATURED, ONE_MONTH, where)
    assert [warning in each for each in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"where": {"purpose": "cra"}}, 'no category "cra". Did you mean "car"'),
        ({"where": {"Score": "high"}}, 'is a number, and "high" is not one'),
        ({"where": {"ltv": 0.5}}, "nor such a feature. It has: Score, amount, purpose"),
        ({"portfolio_sizes": 0}, "from 1 to a trillion"),
        ({"portfolio_sizes": [1, 10**12 + 1]}, "from 1 to a trillion"),
    ],
)
def test_a_borrower_that_the_model_cannot_place_is_refused(arguments, cause):
    with pytest.raises(rnpv.InputError, match=cause):
        rnpv.price(FEATURED, ONE_MONTH, 0, **arguments)
    assert rnpv.price(FEATURED, ONE_MONTH, 0, 10**12)[0].loans == 10**12


@pytest.mark.parametrize(("count", "end"), [(20, "; 19."), (21, "; 19 …")])
def test_a_loan_outside_every_segment_is_told_the_first_twenty(count, end):
    model = flat_model(segments=[flat_segment(name=str(n), term=n + 2) for n in range(count)])
    with pytest.raises(rnpv.InputError, match="No segment of the model matches term=1") as error:
        rnpv.price(model, ONE_MONTH, 0)
    assert str(error.value).endswith(end)


def test_a_given_model_says_what_to_read_and_what_it_lacks():
    model = driven("house_prices", [100.0] * 24, ON_LTV)
    params = rnpv.Params(data={"segments": "region"})
    assert (reading_for(model, params).ltv, reading_for(FEATURED, params).ltv) == (True, False)
    assert reading_for(FEATURED, params).features == ("Score", "purpose", "amount")
    for cells, count in (({}, 1), ({"ltv": 0.5}, 0)):
        history = projection(tape(loan("a", **cells)), data={"ltv": True}).portfolio.history
        warnings = made_ready(model, history, params)[1]
        assert ["started at 80%" in each for each in warnings] == [True] * count


@pytest.mark.parametrize(
    ("role", "values", "is_named"),
    [
        ("unemployment", VALUES, False),
        ("unemployment", VALUES * 1.001, True),
        ("unemployment", VALUES[:24], True),
        ("rainfall", VALUES, True),
    ],
)
def test_a_series_that_a_fitted_model_cannot_take_is_named(tmp_path, role, values, is_named):
    model = flat_model().in_economy(world(fred(tmp_path))[0])
    params = rnpv.Params(economy={"series": {role: fred(tmp_path, values, "other.csv")}})
    warnings = made_ready(model, projection(tape(loan("a"))).portfolio.history, params)[1]
    assert [f'Not applied: the series "{role}"' in each for each in warnings] == [True] * is_named
