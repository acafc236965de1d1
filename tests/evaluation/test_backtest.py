"""The backtest: no hindsight, sound arithmetic, and the real book's record."""

import json

import numpy as np
import pandas as pd
import pytest

from builders import paper_model, rnpv
from exports import read
from rnpv import InputError, Params, backtest
from rnpv.basics.months import parse_month
from rnpv.engine.outlook import Outlook
from rnpv.estimation.drift import fit_drift
from rnpv.evaluation.actuals import Sequel
from rnpv.evaluation.baselines import constant_model
from rnpv.params import ValuationParams
from rnpv.synthetic.book import Recipe, simulate
from rnpv.valuation.holdings import find_holdings

CUT = "2023-12"
AT_CUT = Params(backtest={"dates": CUT})
FORECASTS = ["forecast", "one_state", "constant", "low", "high", "balance"]


@pytest.fixture(scope="module")
def young_book():
    return simulate(Recipe(loans=3000, months=72, seed=4))


def assert_same_forecasts(one, other):
    pd.testing.assert_frame_equal(one.forecasts[FORECASTS], other.forecasts[FORECASTS])
    assert (one.forecasts["actual"] != other.forecasts["actual"]).any()


@pytest.mark.slow
def test_nothing_after_the_cut_changes_a_tapes_forecast(young_book):
    tape = young_book.tape()
    later = (tape["event_date"] > CUT) & (tape["status"] == "prepaid")
    changed = tape.assign(
        status=tape["status"].mask(later, "default"), recovery=tape["recovery"].mask(later, 1)
    )
    changed = changed[(changed["origination_date"] <= CUT) | (changed.index % 2 == 0)]
    found = backtest(tape, AT_CUT)
    assert_same_forecasts(found, backtest(changed, AT_CUT))
    assert "hindsight" in found.notes[0]


@pytest.mark.slow
def test_nothing_after_the_cut_changes_a_panels_forecast(young_book):
    panel = young_book.panel()
    later = panel["month"] > CUT
    changed = panel.assign(recovery=panel["recovery"].mask(later, panel["recovery"] / 2))
    changed.loc[later & (panel["status"] == "late"), "months_past_due"] = 4
    changed = changed[(changed["origination_date"] <= CUT)]
    found = backtest(panel, AT_CUT)
    assert_same_forecasts(
        found, backtest(changed, Params(backtest={"dates": CUT}, data={"max_rejected_share": 0.5}))
    )
    assert not any("hindsight" in note for note in found.notes)


def test_what_happened_by_hand():
    terms = {"origination_date": "2020-01", "amount": 1200, "term": 12, "rate": 0}
    fates = [("matured", "2021-01", None), ("prepaid", "2020-06", None), ("default", "2020-07", 90)]
    tape = pd.DataFrame(fates, columns=["status", "event_date", "recovery"]).assign(
        loan_id=list("abc"), **terms
    )
    then, later = read(tape, as_of="2020-03").history, read(tape).history
    loans = find_holdings(paper_model(), then, ValuationParams()).positions
    sequel = Sequel(loans, parse_month("2020-03"), later, np.arange(3))
    actual = sequel.actuals(6, Outlook.of(paper_model(), 12), 0)
    assert actual.totals.tolist() == pytest.approx([700, 700, 600 + 1000 + 390])
    assert actual.modelled == 0


def test_what_follows_a_sale_counts_as_the_model_expects():
    terms = {"origination_date": "2020-01", "amount": 1200, "term": 12, "rate": 0}
    tape = pd.DataFrame([{"loan_id": "a", "status": "sold", "event_date": "2020-05", **terms}])
    then, later = read(tape, as_of="2020-03").history, read(tape).history
    loans = find_holdings(paper_model(), then, ValuationParams()).positions
    sequel = Sequel(loans, parse_month("2020-03"), later, np.arange(1))
    actual = sequel.actuals(3, Outlook.of(paper_model(), 12), 0)
    third_month = (0.006 * 0.25 + 0.008) * 800 + 0.986 * 100
    assert actual.totals.tolist() == pytest.approx([0.006 * 800, 0.008 * 700, 200 + third_month])
    assert actual.modelled == 1


def test_constant_rates_are_the_historys_own(fitted):
    totals, segment = fitted.counts.finished.sum(), constant_model(fitted, Params()).segments[0]
    rates = [totals["defaults"] / totals["at_risk"], totals["prepayments"] / totals["at_risk"]]
    assert [*segment.default.G, *segment.prepayment.G] == pytest.approx(rates)


def test_a_date_without_a_year_after_it_is_refused(young_book):
    with pytest.raises(InputError, match="latest possible date is 2024-09"):
        backtest(young_book.tape(), Params(backtest={"dates": "2025-01"}))


def test_a_lasting_fall_is_followed_and_noise_is_not():
    rng, expected = np.random.default_rng(0), np.full(96, 200.0)
    calm = fit_drift(rng.poisson(expected * rng.lognormal(0, 0.1, 96)), expected, 3)
    fallen = fit_drift(rng.poisson(expected * np.repeat([1.1, 0.7], [72, 24])), expected, 3)
    assert calm.forecast == (1.0,)
    assert fallen.forecast[0] == pytest.approx(0.7, abs=0.06)


def test_a_thin_history_leaves_more_room_for_drift():
    rng = np.random.default_rng(1)
    thin, long = (fit_drift(rng.poisson(e), e, 3) for e in (np.full(24, 15.0), np.full(200, 150.0)))
    assert np.mean(thin.draws, axis=0)[1] > 4 * np.mean(long.draws, axis=0)[1]


@pytest.mark.slow
def test_lending_clubs_remaining_cash_at_every_year_end(real_data):
    """The dates at which the model loses are held as firmly as those at which it wins."""
    dates = [part for year in range(2009, 2015) for part in ("--date", f"{year}-12")]
    book = real_data / "lending-club-2007-2011.csv.gz"
    result = rnpv("backtest", book, "--segment", "grade", "--json", *dates)
    table = pd.DataFrame(json.loads(result.stdout)["forecasts"])
    cash = table.query("horizon == 'life' and measure == 'cash'")
    percent = {
        "forecast": [-6.33, -4.90, -2.53, -0.29, -0.01, 0.24],
        "one_state": [-6.33, -4.90, -0.98, 0.06, 0.03, 0.52],
        "constant": [-3.36, -2.59, 1.11, 2.27, 1.33, 1.24],
    }
    for method, errors in percent.items():
        assert (100 * cash[f"{method}_error"]).tolist() == pytest.approx(errors, abs=0.03), method
    widths = 100 * (cash["high"] - cash["low"]) / cash["balance"]
    assert widths.tolist() == pytest.approx([6.1, 10.8, 9.6, 6.9, 5.2, 3.9], abs=0.3)
    assert cash["held"].tolist() == [False, False, True, True, True, True]
