"""Slow level, vintage, season and arrears, each against the truth that made a synthetic tape."""

import numpy as np
import pytest

from rnpv import Loan, price
from troubled import END, fit, next_month, settings, tape

pytestmark = pytest.mark.slow


def test_a_bad_vintage_is_blamed_on_its_loans_and_new_ones_are_priced_like_it():
    fits = fit(tape(lambda loans, ago: np.where(loans["made_ago"] < 18, 2, 1), loans=30_000))
    vintages = np.array(fits.hazards.vintages.default)
    assert vintages[-3:].mean() / vintages[:-3].mean() == pytest.approx(2, rel=0.15)
    assert next_month(fits, "default") == pytest.approx(2, rel=0.15)
    assert any("latest vintage" in warning for warning in fits.hazards.warnings)
    loan = Loan.level(5000, 36, rate=0.18)
    ours, usual = (price(f.model, loan, 0.06)[2].default_loss for f in (fits, fit(tape())))
    assert ours / usual == pytest.approx(1.8, rel=0.15)


def test_the_season_is_no_state_and_is_forecast_in_its_own_months():
    def wave(peak):
        return lambda loans, ago: 1 + 0.4 * np.cos(2 * np.pi * (END - ago - peak) / 12)

    fits = fit(tape(wave(0), wave(3), loans=40_000))
    assert not fits.regimes.supported
    for cause, peak in (("default", 0), ("prepayment", 3)):
        truth = [wave(peak)(None, -ahead - 1) for ahead in range(12)]
        assert [next_month(fits, cause, h) for h in range(12)] == pytest.approx(truth, abs=0.2)


def test_a_lasting_move_in_prepayments_is_followed_to_the_last_month_and_then_fades():
    fits = fit(tape(prepayment=lambda loans, ago: 3 if ago < 3 else 1, loans=30_000))
    now, later = (next_month(fits, "prepayment", ahead) for ahead in (0, 24))
    assert now == pytest.approx(3, rel=0.2)
    assert 1.3 < later < 0.8 * now
    assert any("Lately prepayments" in warning for warning in fits.hazards.warnings)


def test_an_export_that_stops_in_mid_month_is_no_fall_in_prepayments():
    fits = fit(tape(prepayment=lambda loans, ago: 1 if ago else 0.1, loans=30_000))
    assert next_month(fits, "prepayment") == pytest.approx(1, abs=0.1)
    assert any("export made in mid-month" in warning for warning in fits.hazards.warnings)


@pytest.fixture(scope="module")
def just_turned():
    return tape(lambda loans, ago: 2.5 if ago < 3 or 30 <= ago < 42 else 1, loans=30_000)


def test_dated_arrears_show_a_turn_that_defaults_cannot_yet(just_turned):
    fits = fit(just_turned)
    assert (fits.regimes.arrears_months, fits.regimes.source) == (3, "fitted")
    assert fits.model.p_bad_now > 0.8
    assert any("loans now late imply 2." in warning for warning in fits.hazards.warnings)


@pytest.mark.parametrize(
    "change", [{"status": "active", "event_date": ""}, {"event_date": "2025-12"}]
)
def test_arrears_that_are_absent_or_undated_tell_nothing(just_turned, change):
    loans = just_turned.copy()
    loans.loc[loans["status"] == "late", list(change)] = list(change.values())
    fits = fit(loans)
    assert fits.regimes.arrears_months == 0
    assert fits.model.p_bad_now < 0.15
    assert next_month(fits, "default") == pytest.approx(1.1, abs=0.2)


def test_arrears_count_with_their_roll_rates(just_turned):
    fits = fit(
        just_turned, valuation=settings().valuation.model_dump() | {"late_roll_rates": [0.4]}
    )
    assert fits.model.p_bad_now < 0.15


def test_near_terms_share_a_segment_and_every_loan_is_valued():
    fits = fit(tape(terms=[36, 36, 36, 35, 38, 60, 60, 57]))
    assert [s.name for s in fits.model.segments] == ["35 to 38 months", "57 to 60 months"]
    [quote, *_] = price(fits.model, Loan.level(5000, 37, rate=0.18), 0.06)
    assert quote.segment == "35 to 38 months"
    hazards = fits.hazards.curves.query("group == 0 and age < 38")["prepayment_G"]
    assert hazards.to_numpy() / hazards.mean() == pytest.approx(1, abs=0.25)
