"""Loan features against the truth that made a synthetic tape, and those that must not be used."""

import numpy as np
import pytest

from exports import read
from rnpv import InputError, Loan, price, value_book
from rnpv.estimation.calibrate import calibrate
from rnpv.model.effects import RATE, Season
from rnpv.valuation.pricing import feature_warnings
from troubled import fit, settings, tape

pytestmark = pytest.mark.slow


def risk(loans, ago=0):
    venture = np.where(loans["purpose"] == "venture", 0.5, 0)
    return np.exp(0.6 * loans["spread"] - 0.4 * (loans["score"] - 700) / 50 + venture).to_numpy()


@pytest.fixture(scope="module")
def loans():
    book = tape(risk, lambda loans, ago: np.where(loans["purpose"] == "home", 2, 1), loans=30_000)
    noise = np.random.default_rng(1).normal(size=len(book))
    return book.assign(score=book["score"].mask(book.index % 10 == 0), noise=noise)


@pytest.fixture(scope="module")
def fits(loans):
    return fit(loans, ["score", "purpose", "noise"])


def test_the_effects_are_found_shrunk_and_flat_beyond_the_data(fits):
    effects = fits.model.hazard_effects.features.effects
    low, high, beyond, far, missing = effects["score"].of_numbers(
        np.array([650, 750, 900, 9e9, np.nan])
    )[0]
    assert low - high == pytest.approx(0.8, abs=0.1)
    assert beyond == far < high < missing < low
    purpose = effects["purpose"].categories
    assert purpose["venture"][0] - purpose["car"][0] == pytest.approx(0.5, abs=0.1)
    assert purpose["home"][1] - purpose["car"][1] == pytest.approx(np.log(2), abs=0.07)
    cheap, dear = effects[RATE].of_numbers(np.array([-1.0, 1.0]))[0]
    assert dear - cheap == pytest.approx(2 * 0.6 / 3**0.5, abs=0.12)
    assert np.abs(effects["noise"].of_numbers(np.linspace(-2, 2, 9))).max() < 0.07
    assert fits.features.warnings == ()


def test_each_loans_value_follows_its_own_risk_and_the_book_is_their_sum(fits, loans):
    book = value_book(loans, fits.model, settings())
    assert book.per_loan["present_value"].sum() == pytest.approx(book.present_value)
    own = book.per_loan.query("status == 'performing' and remaining == 30").merge(
        loans.dropna(subset="score"), on="loan_id"
    )
    slope = np.polyfit(np.log(risk(own)), np.log(own["ecl_12_months"]), 1)[0]
    assert slope == pytest.approx(1, abs=0.12)
    with pytest.raises(InputError, match='no column "score"'):
        value_book(loans.drop(columns="score"), fits.model, settings())


def test_a_break_even_rate_holds_the_borrowers_risk(fits):
    def quote(offered, **where):
        return price(fits.model, Loan.level(5000, 36, rate=offered), 0.06, where=where)[2]

    cheap, dear = quote(0.172), quote(0.187)
    assert dear.break_even_rate > cheap.break_even_rate + 0.03
    assert quote(dear.break_even_rate, rate=0.187).mean == pytest.approx(0, abs=1e-6)
    assert (
        quote(0.18, score=620, purpose="venture").mean
        < quote(0.18).mean
        < quote(0.18, score=780).mean
    )
    for where, cause in (({"score": "high"}, "is a number"), ({"purpose": "cars"}, 'mean "car"')):
        with pytest.raises(InputError, match=cause):
            quote(0.18, **where)


def test_a_general_repricing_is_not_risk():
    fits = fit(tape(lambda loans, ago: np.where(loans["made_ago"] < 24, 2, 1)))
    assert np.abs(np.log(fits.features.table["default"])).max() < 0.12
    assert fit(tape(loans=3000), default={"by_rate": False}).features.table.empty


def test_features_that_cannot_be_used_are_named_and_left_out():
    book, rng = tape(loans=8000), np.random.default_rng(2)
    failed = book["status"] == "default"
    unusable = {
        "branch": ("HQ", "same for every loan"),
        "floor": (3.0, "same for every loan"),
        "reference": ([f"R-{n}" for n in book.index], "too rare"),
        "collected": (
            np.where(failed, rng.uniform(1, 900, 8000), 0).round(2),
            "which loans defaulted",
        ),
        "agency": (np.where(failed & (book.index % 3 == 0), "yes", "no"), "which loans defaulted"),
        "final_sum": (
            np.where(book["status"] == "prepaid", 3000, 150) * rng.lognormal(0, 0.3, 8000),
            "which loans",
        ),
        "owed": (
            np.where(book["event_date"] == "", rng.uniform(1, 5000, 8000), 0).round(),
            "which loans",
        ),
        "refreshed": (
            np.where((book["event_date"] == "") | (book.index % 40 == 0), book["score"], np.nan),
            "which loans",
        ),
        "checked": (book["origination_date"], "is a date"),
        "unused": (np.nan, "blank for every loan"),
        "last_payment_size": (rng.normal(size=8000), "by its name"),
    }
    fits = fit(
        book.assign(**{name: pair[0] for name, pair in unusable.items()}), [*unusable, "score"]
    )
    assert list(fits.model.hazard_effects.features.effects) == [RATE, "score"]
    for (name, (_, cause)), warning in zip(unusable.items(), fits.features.warnings, strict=True):
        assert f'"{name}" is left out' in warning and cause in warning


def test_a_suspiciously_strong_feature_is_used_with_a_warning():
    book = tape(loans=8000)
    hint = np.random.default_rng(3).normal(size=8000) + 1.3 * (book["status"] == "default")
    fits = fit(book.assign(hint=hint), ["hint"])
    assert "hint" in fits.model.hazard_effects.features.effects
    assert '"hint" tells unusually well which loans defaulted' in fits.features.warnings[0]


def test_a_balance_gives_a_small_book_away_too():
    book = tape(loans=1500)
    owed = np.where(book["event_date"] == "", 5000 - 100 * book["made_ago"] + book.index % 90, 0)
    assert '"owed" is left out' in fit(book.assign(owed=owed), ["owed"]).features.warnings[0]


def test_on_a_later_book_a_repricing_is_not_risk_and_the_seasons_keep_their_months(loans):
    early = calibrate(read(loans, as_of="2025-06").history, settings())
    march = Season(prepayment=[3.0 if month == 8 else 1.0 for month in range(12)])
    effects = early.model.hazard_effects.model_copy(update={"season": march})
    model, is_new = (
        early.model.model_copy(update={"hazard_effects": effects}),
        loans["made_ago"] < 6,
    )
    books = [
        value_book(loans.assign(rate=loans["rate"] + is_new * rise), model, settings())
        for rise in (0, 0.02)
    ]
    usual, repriced = (book.per_loan.query("age < 6")["ecl_12_months"].sum() for book in books)
    assert repriced == pytest.approx(usual, rel=0.03)
    assert books[0].cash_flows.set_index("month")["prepayments"].idxmax() == "2026-03"


def test_values_unlike_those_of_the_fit_are_named(fits, loans):
    def warned(book):
        return [w for w in value_book(book, fits.model, settings()).warnings if "The feature" in w]

    assert warned(loans) == []
    purpose, score = warned(
        loans.assign(score=loans["score"] / 10, purpose=loans["purpose"].str.upper())
    )
    assert '"purpose" is blank or in no category of the model for 100%' in purpose
    assert '"score" is blank or outside' in score
    loan = Loan.level(5000, 36, rate=0.18)
    assert feature_warnings(fits.model, loan, {"Score": "700", "rate": "18%"}) == []
    assert "check the unit" in feature_warnings(fits.model, loan, {"score": 7})[0]
