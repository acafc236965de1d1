"""What a price takes from the loan, its borrower and the adjustments, and what it says of them."""

import numpy as np
import pytest

import rnpv
from rnpv.adjustments import Adjustment
from rnpv.valuation.pricing import adjustment_notes, feature_warnings
from worked import flat_model, flat_segment

ONE_MONTH = rnpv.Loan(1000, [1010])
"""At 12% a year. A default, at a hazard of 1%, loses 60% of the 1,010."""
USUAL_LOSS = 6.06
KINDS = [flat_segment(name=kind, kind=kind) for kind in ("cars", "homes")]
DATED = "Adjustments are dated from the model's month, 2025-06. See --as-of."


def loss_multiple(model, **arguments):
    return rnpv.price(model, ONE_MONTH, 0, **arguments)[0].default_loss / USUAL_LOSS


def doubling(reason="Fuel", **settings):
    return Adjustment(default=2, reason=reason, **settings)


def test_each_adjustment_is_told_with_the_segments_whose_prices_hold_it():
    adjustments = [
        doubling("Fuel", where={"kind": "cars"}),
        doubling("Floods", where={"kind": "homes"}, months=1),
        doubling("Long loans", where={"term": 60}),
        Adjustment(default=130, reason="Slip"),
    ]
    assert adjustment_notes(flat_model(segments=KINDS), ONE_MONTH, {}, adjustments, None) == [
        'The adjustment "Slip" multiplies default by 130. For 130% of it, write 1.3.',
        'The adjustment "Fuel" (kind is cars, for life) is in the prices of "cars".',
        'The adjustment "Floods" (kind is homes, 1 month) is in the prices of "homes".',
        'The adjustment "Long loans" (term is 60, for life) was not applied.',
        'The adjustment "Slip" (all loans, for life) is in the prices of "cars" and "homes".',
    ]


@pytest.mark.parametrize(
    ("settings", "models_month", "as_of", "is_said"),
    [
        ({"until": "2026-01"}, "2025-06", None, True),
        ({"where": {"vintage": 2025}}, "2025-06", None, True),
        ({"where": {"origination_date": "2025-07", "term": 1}}, "2025-06", None, True),
        ({"where": {"term": 1}, "months": 3}, "2025-06", None, False),
        ({}, "2025-06", None, False),
        ({"until": "2026-01"}, "2025-06", "2025-09", False),
        ({"until": "2026-01"}, None, "2025-09", False),
    ],
)
def test_a_date_that_was_taken_from_the_model_is_pointed_out(
    settings, models_month, as_of, is_said
):
    model = flat_model(as_of=models_month)
    notes = adjustment_notes(model, ONE_MONTH, {}, [doubling(**settings)], as_of)
    assert notes[1:] == [DATED] * is_said


@pytest.mark.parametrize(
    ("as_of", "month", "year"),
    [("2025-11", "2025-12", 2025), ("2025-12", "2026-01", 2026), ("2026-12", "2027-01", 2027)],
)
def test_the_loan_is_made_in_the_month_after_the_stated_one(as_of, month, year):
    judged = [doubling(where={"origination_date": month, "vintage": year})]
    model = flat_model(as_of="2020-03")
    assert loss_multiple(model, adjustments=judged, as_of=as_of) == pytest.approx(2)


def test_an_adjustment_needs_its_column_until_its_last_month():
    model = flat_model(as_of="2025-06")
    judged = [doubling(where={"region": "North"}, until="2025-07")]
    assert loss_multiple(model, where={"region": "North"}, adjustments=judged) == pytest.approx(2)
    with pytest.raises(rnpv.InputError, match="may or may not cover this loan"):
        loss_multiple(model, adjustments=judged)
    assert loss_multiple(model, adjustments=judged, as_of="2025-07") == pytest.approx(1)


def test_an_adjustment_for_a_segment_that_the_model_lacks_is_refused():
    judged = [doubling(where={"kind": "boats"})]
    with pytest.raises(rnpv.InputError, match="covers no segment of the model: kind is boats"):
        loss_multiple(flat_model(segments=KINDS), adjustments=judged)


def featured(**changes):
    """Each point of the rate adds 0.1 to the log of the default hazard, as do 10 of the others."""
    by_tens = {"numbers": [[0, [0, 0]], [100, [1, 0]]]}
    by_rate = {"numbers": [[-2, [0, 0]], [4, [3, 0]]]}  # from 0% to 30%, in steps of 5 points
    features = {
        "step": 0.01,
        "effects": {"rate": by_rate, "age": by_tens, "usage": by_tens},
        "usual_rates": {"all": {"first_quarter": "2025-01", "means": [0.1], "sd": 0.05}},
    }
    return flat_model(hazard_effects={"features": features}, **changes)


@pytest.mark.parametrize(
    ("where", "effect"),
    [
        ({}, 1.2),
        ({"rate": 0.2}, 2),
        ({"rate": "0.07"}, 0.7),
        ({"rate": "25.5%"}, 2.55),
        ({"rate": "40%"}, 3),
        ({"usage": "30%", "age": "50%"}, 1.2 + 0.3 + 0.5),
        ({"usage": "30", "age": "50"}, 1.2 + 0.3 + 0.5),
        ({"usage": 100, "age": 0}, 1.2 + 1),
    ],
)
def test_risk_is_read_from_the_loans_own_rate_unless_another_is_given(where, effect):
    assert loss_multiple(featured(), where=where) == pytest.approx(np.exp(effect))
    assert feature_warnings(featured(), ONE_MONTH, where) == []


def test_a_rate_in_points_without_its_sign_is_refused():
    with pytest.raises(rnpv.InputError, match=r"rate=12 is not an annual rate as a fraction"):
        loss_multiple(featured(), where={"rate": "12"})


def test_every_feature_outside_its_range_is_named():
    first, second = feature_warnings(featured(), ONE_MONTH, {"age": -1, "usage": 2500})
    assert first.startswith('The feature "age" is -1, and the model knows it from 0 to 100.')
    assert second.startswith('The feature "usage" is 2,500, and')


def test_an_unknown_column_is_told_all_that_could_be_given():
    model = featured(segments=[flat_segment(kind="cars", term=1, age=40)])
    judged = [doubling(where={"region": "North", "kind": "cars"})]
    with pytest.raises(
        rnpv.InputError, match=r'"colour".* It has: age, kind, rate, region, usage\.'
    ):
        loss_multiple(model, where={"colour": "red"}, adjustments=judged)


def test_a_segments_column_may_be_spelt_loosely():
    segments = [flat_segment(0.01 * n, name=str(n), **{"Loan Kind": f"k{n}"}) for n in (1, 2)]
    found = loss_multiple(flat_model(segments=segments), where={"loan_kind": "k2"})
    assert found == pytest.approx(2)


def test_quotes_and_frontier_points_come_by_segment_start_and_size():
    model = flat_model(segments=KINDS)
    expected = [(k, s, n) for k in ("cars", "homes") for s in ("B", "G", "now") for n in (1, 7)]
    for found in (rnpv.price(model, ONE_MONTH, 0, [1, 7]), rnpv.frontier(model, ONE_MONTH, [1, 7])):
        assert [(each.segment, each.start, each.loans) for each in found] == expected
