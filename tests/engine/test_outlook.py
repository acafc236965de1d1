"""A loan's risks in a month ahead, as the product of all that moves them."""

from dataclasses import replace
from math import exp, log

import numpy as np
import pytest

from builders import paper_model
from by_hand import owed_after, payments
from rnpv.adjustments import Adjustment
from rnpv.engine.outlook import FLOATING_BAND, LoanDrivers, Outlook, adjustment_table, paydown
from rnpv.engine.positions import FAILING, RiskProfiles
from rnpv.model.economy import Economy
from rnpv.model.economy_paths import GRIDS, LTV_STEP, RATE_STEP
from rnpv.model.segments import Multipliers
from worked import TODAY, economy, flat_model, flat_segment

EFFECTS = {
    "vintages": {"starts": ["2020-01", "2021-01"], "default": [0.5, 1.2], "prepayment": [1.3, 0.9]},
    "features": {"step": 0.2, "effects": {"home": {"categories": {"rent": (0.43, -0.57)}}}},
}
SLOPES = np.array([0.11, -0.07, -0.03])
"""Of the multipliers of default, prepayment and recovery, in `straight_drivers`."""


def profiles(age=0, remaining=5, **columns):
    """As many loans as the longest column has entries."""
    given = {"age": age, "remaining": remaining, **columns}
    arrays = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
    zero = np.zeros_like(arrays[0])
    return replace(
        RiskProfiles.plain(zero, zero, zero, zero), **dict(zip(given, arrays, strict=True))
    )


def model_with(default=0.02, prepayment=0.05, **changes):
    return flat_model(segments=[flat_segment(default, prepayment)], **changes)


def straight_drivers(*kinds, economy=None):
    """In month n, each multiplier is n × (1 + its slope × the driver's value)."""
    month = np.arange(1, 6)[:, None, None]
    tables = {kind: month * (1 + SLOPES[:, None] * GRIDS[kind]) for kind in kinds}
    return LoanDrivers(economy or Economy(), tables, new_ltv=0.7)


def as_rows(multipliers):
    return np.array([multipliers.default, multipliers.prepayment, multipliers.recovery])


def share_left(age, term):
    """Of a level loan at 6% a year, by running its account."""
    return owed_after(1, 0.005, payments(1, term, 0.005), age)


def test_a_loans_hazards_are_its_segments_at_its_age_times_level_vintage_and_band():
    by_age = {"B": [0.01, 0.02, 0.03, 0.04], "G": [0.005, 0.006, 0.007, 0.008]}
    second = flat_segment(prepayment=0.05, recovery=0.3, name="second") | {"default": by_age}
    levels = {"default": [1.1, 1.5], "prepayment": [0.9, 0.8]}
    model = flat_model(segments=[flat_segment(), second], levels=levels, hazard_effects=EFFECTS)
    loan = profiles(segment=1, age=1, vintage=0, default_band=3, prepayment_band=-2)
    risks = Outlook.of(model, 6).month(1, loan)[:, 0]
    assert risks.default == pytest.approx(np.array([0.03, 0.007]) * 1.5 * 0.5 * exp(0.6))
    assert risks.prepayment == pytest.approx([0.05 * 0.8 * 1.3 * exp(-0.4)] * 2)
    assert risks.recovery_mean == pytest.approx([0.3, 0.3])


def test_a_loan_cannot_prepay_in_its_last_month_or_later():
    risks = Outlook.of(model_with(), 6).month(2, profiles(remaining=[6, 4, 3, 1]))
    assert risks.prepayment[0].tolist() == [0.05, 0.05, 0, 0]


def test_a_loan_past_its_term_keeps_the_default_hazard_of_its_last_month():
    segment = flat_segment() | {"default": dict.fromkeys("BG", (0.01, 0.02, 0.03, 0.04, 0.05))}
    risks = Outlook.of(flat_model(segments=[segment]), 5).month(4, profiles(1, [1, 2, 3, 4]))
    assert risks.default[0].tolist() == [0.02, 0.03, 0.04, 0.05]


def test_where_the_hazards_would_pass_one_default_comes_first():
    model = model_with((0.4, 0.3), 0.5, levels={"default": 3})
    risks = Outlook.of(model, 5).month(0, profiles())[:, 0]
    assert risks.default == pytest.approx([1, 0.9])
    assert risks.prepayment == pytest.approx([0, 0.1])


def test_a_late_loan_rolls_to_default_in_the_first_month_or_carries_on_as_any_other():
    outlook = Outlook.of(model_with(), 5, [0.4, 0.7])
    loans = profiles(unpaid=[0, 1, 2, 6, FAILING])
    first = outlook.month(0, loans)[0]
    assert first.default == pytest.approx([0.02, 0.412, 0.706, 0.706, 1])
    assert first.prepayment == pytest.approx([0.05, 0.03, 0.015, 0.015, 0])
    assert outlook.month(1, loans).default[0] == pytest.approx([0.02] * 5)


def test_adjustments_multiply_where_and_while_they_overlap():
    brief = Adjustment(default=1.5, prepayment=0.8, recovery=0.9, months=2, reason="A strike")
    lasting = Adjustment(default=3, recovery=0.5, reason="Weak collateral")
    applies = np.array([[False, True, True], [False, False, True]])
    table = adjustment_table([brief, lasting], applies, 4)
    assert table.default.tolist() == [[1, 1.5, 4.5]] * 2 + [[1, 1, 3]] * 2
    assert table.prepayment.tolist() == [[1, 0.8, 0.8]] * 2 + [[1, 1, 1]] * 2
    assert table.recovery.tolist() == [[1, 0.9, 0.45]] * 2 + [[1, 1, 0.5]] * 2

    outlook = Outlook.of(model_with(), 5).adjusted([brief, lasting], applies)
    risks = outlook.month(1, profiles(group=[2, 0]))[0]
    assert risks.default == pytest.approx([0.09, 0.02])
    assert risks.recovery_mean == pytest.approx([0.18, 0.4])


def test_a_new_borrower_is_of_the_latest_vintage_with_features_rounded_to_a_band():
    model = model_with(hazard_effects=EFFECTS)
    doubled = Adjustment(default=2, months=1, reason="A strike")
    outlook = Outlook.of_borrower(model, model.segments[0], 3, {"home": "rent"}, [doubled])
    risks = outlook.for_new_loan(3)[:, 0]
    # At a step of 0.2, the effects of 0.43 and −0.57 count as 0.4 and −0.6.
    assert risks.default == pytest.approx(np.array([0.04, 0.02, 0.02]) * 1.2 * exp(0.4))
    assert risks.prepayment == pytest.approx(np.array([0.05, 0.05, 0]) * 0.9 * exp(-0.6))


@pytest.mark.parametrize(
    ("given", "by_segment", "ltv"),
    [
        (0.65, {"all": 0.9}, 0.65),
        (65, {}, 0.65),
        (3, {}, 3),
        (3.5, {}, 0.035),
        (None, {"all": 0.9}, 0.9),
        (None, {"other": 0.9}, 0.75),
        (-0.5, {}, 0.75),
        ("high", {}, 0.75),
    ],
)
def test_a_new_loans_ltv_is_its_own_or_its_segments_or_the_models(given, by_segment, ltv):
    model = model_with(economy={"new_ltv": 0.75, "segment_ltv": by_segment})
    outlook = Outlook.of_borrower(model, model.segments[0], 3, {"ltv": given})
    assert outlook.drivers.new_ltv == pytest.approx(ltv)


def test_two_states_are_told_from_one_by_any_risk():
    recovery = paper_model().segments[0].model_dump()["recovery"]
    by_recovery = flat_model(segments=[flat_segment() | {"recovery": recovery}])
    assert Outlook.of(by_recovery, 2).two_states
    assert Outlook.of(flat_model((0.02, 0.01)), 2).two_states
    assert not Outlook.of(flat_model(), 2).two_states


def test_a_scaled_outlook_has_each_risk_multiplied():
    outlook = Outlook.of(model_with(), 5).scaled(Multipliers(1.5, 0.6, 0.8))
    risks = outlook.month(3, profiles())[0, 0]
    assert (risks.default, risks.prepayment, risks.recovery_mean) == pytest.approx(
        (0.03, 0.03, 0.32)
    )


@pytest.mark.parametrize(("band", "amortising"), [(0, 0), (1, 0.25), (3, 0.75), (4, 1)])
def test_paydown_is_that_of_a_level_loan_on_the_part_that_amortises(band, amortising):
    # At its term and beyond, a loan is taken to owe its last instalment still.
    level = np.array([share_left(age, 30) for age in (0, 7, 29, 29, 29)])
    left = np.exp(paydown(band, np.array([0, 7, 29, 30, 33]), np.array(30)))
    assert left == pytest.approx(amortising * level + 1 - amortising)


def test_a_loans_ltv_falls_from_its_band_as_it_pays_down():
    loans = profiles(age=7, remaining=23, ltv_band=[-3, 2], paydown_band=[4, 0])
    logs = [-3 * LTV_STEP + log(share_left(9, 30)), 2 * LTV_STEP]
    multipliers = straight_drivers("ltv").month(2, loans)
    assert as_rows(multipliers) == pytest.approx(3 * (1 + np.outer(SLOPES, logs)))


def test_a_loan_without_a_band_starts_from_the_ltv_of_a_new_one():
    multipliers = straight_drivers("ltv").month(3, profiles(age=6, remaining=24))
    expected = 4 * (1 + SLOPES * log(0.7 * share_left(9, 30)))
    assert as_rows(multipliers)[:, 0] == pytest.approx(expected)


def test_only_a_fixed_rate_gives_an_incentive_to_refinance():
    multipliers = straight_drivers("incentive").month(1, profiles(rate_band=[22, FLOATING_BAND]))
    assert as_rows(multipliers)[:, 0] == pytest.approx(2 * (1 + SLOPES * 22 * RATE_STEP))
    assert as_rows(multipliers)[:, 1].tolist() == [1, 1, 1]


def test_a_new_loan_is_taken_to_pay_the_markets_rate_of_its_own_month():
    rising = {
        "first_month": "2024-12",
        "values": np.linspace(3, 4.2, 13),
        "normal": 4,
        "drift": 0.1,
    }
    today = Economy(as_of=TODAY, series={"market_rate": rising})
    drivers = straight_drivers("incentive", economy=today.after(5))
    assert as_rows(drivers.month(0, profiles()))[:, 0] == pytest.approx(1 + SLOPES * 4.7)


def test_the_drivers_multiply_each_other_and_move_the_recovery_too():
    outlook = Outlook.of(model_with(levels={"default": 1.3}), 5)
    outlook = replace(outlook, drivers=straight_drivers("ltv", "incentive"))
    loan = profiles(ltv_band=5, paydown_band=0, rate_band=10)
    risks = outlook.month(0, loan)[0, 0]
    both = (1 + SLOPES * 5 * LTV_STEP) * (1 + SLOPES * 10 * RATE_STEP)
    expected = both * [0.02 * 1.3, 0.05, 0.4]
    assert [risks.default, risks.prepayment, risks.recovery_mean] == pytest.approx(expected)


def test_a_model_that_was_rolled_forward_meets_the_house_prices_of_later_months():
    # Prices fall by 0.1 a month, as a log, and the hazard is in proportion to the LTV.
    falling = economy(drift=-0.1)
    driver = {"kind": "ltv", "knots": [-3, 3], "default": [-3, 3]}
    falling["drivers"] = [falling["drivers"][0] | driver]
    drivers = LoanDrivers.of(Economy(**falling).after(2), 3)
    loan = profiles(ltv_band=0, paydown_band=0)
    by_month = [drivers.month(ahead, loan).default[0] for ahead in range(3)]
    assert by_month == pytest.approx(np.exp([0.3, 0.4, 0.5]))


@pytest.mark.parametrize("times", [0, 1, 2.5])
def test_a_scenario_is_deepened_by_raising_its_multipliers_to_a_power(times):
    usual = Outlook.of(model_with(levels={"default": 0.7, "prepayment": 0}), 5)
    usual = replace(usual, drivers=straight_drivers("ltv"))
    severe = Outlook.of(model_with(levels={"default": 0.7 * 1.5, "prepayment": 0}), 5)
    tables = {"ltv": 1.1 * usual.drivers.tables["ltv"]}
    severe = replace(severe, drivers=replace(usual.drivers, tables=tables))
    risks = usual.towards(severe, times).month(0, profiles(ltv_band=0, paydown_band=0))[0, 0]
    assert risks.default == pytest.approx(0.02 * 0.7 * (1.5 * 1.1) ** times)
    assert risks.recovery_mean == pytest.approx(0.4 * 1.1**times)
    assert risks.prepayment == 0
