"""The backtest: no hindsight, sound arithmetic, and the real book's record."""

import json

import numpy as np
import pandas as pd
import pytest

from builders import paper_model, projected, rnpv
from exports import read
from rnpv import InputError, Params, backtest
from rnpv.evaluation.actuals import MEASURES, Sequel
from rnpv.synthetic.book import Recipe, simulate

CUT = "2023-12"
AT_CUT = Params(backtest={"dates": CUT})
FORECASTS = [
    "forecast",
    "one_state",
    "constant",
    "recent",
    "chain_ladder",
    "low",
    "high",
    "balance",
]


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
    actual = Sequel(projected(paper_model(), then), later).actuals(6)
    assert [actual[name] for name in MEASURES] == pytest.approx([700, 700, 600 + 1000 + 390])
    assert actual["modelled"] == 0


def test_what_happened_in_a_panel_with_overpayments_and_late_cash():
    """One loan pays 150, not 100. The other fails in April, and recovers twice."""
    months = [f"2020-{month:02}" for month in range(2, 10)]
    fast = {"loan_id": "a", "balance": 1200 - 150 * np.arange(1, 9) + 1e-6, "months_past_due": 0}
    failed = {"loan_id": "b", "balance": [1100] + [1000] * 7, "months_past_due": [0, *range(7)]}
    failed["recovery"] = [0, 0, 0, 0, 70, 0, 0, 200]
    terms = {"origination_date": "2020-01", "amount": 1200, "term": 12, "rate": 0}
    panel = pd.concat(pd.DataFrame({"month": months, **loan, **terms}) for loan in (fast, failed))
    panel["status"] = "active"
    model = paper_model(overpayment={"pace": 0.1}, workouts={"timing": [0, 0, 1]})
    then, later = read(panel, as_of="2020-03").history, read(panel).history
    actual = Sequel(projected(model, then), later).actuals(3)
    assert [actual[name] for name in MEASURES] == pytest.approx([1000, 3 * 50, 3 * 150 + 70])


def test_what_follows_a_sale_counts_as_the_model_expects():
    terms = {"origination_date": "2020-01", "amount": 1200, "term": 12, "rate": 0}
    tape = pd.DataFrame([{"loan_id": "a", "status": "sold", "event_date": "2020-05", **terms}])
    then, later = read(tape, as_of="2020-03").history, read(tape).history
    actual = Sequel(projected(paper_model(), then), later).actuals(3)
    third_month = (0.006 * 0.25 + 0.008) * 800 + 0.986 * 100
    assert [actual[name] for name in MEASURES] == pytest.approx(
        [0.006 * 800, 0.008 * 700, 200 + third_month]
    )
    assert actual["modelled"] == 1


def test_a_date_without_a_year_after_it_is_refused(young_book):
    with pytest.raises(InputError, match="latest possible date is 2024-09"):
        backtest(young_book.tape(), Params(backtest={"dates": "2025-01"}))


@pytest.mark.slow
def test_lending_clubs_remaining_cash_at_every_half_year(real_data):
    """The dates at which the model loses are held as firmly as those at which it wins."""
    dates = [f"--date={year}-{month}" for year in range(2009, 2015) for month in ("06", "12")]
    book = real_data / "lending-club-2007-2011.csv.gz"
    result = rnpv("backtest", book, "--segment", "grade", "--json", *dates)
    table = pd.DataFrame(json.loads(result.stdout)["forecasts"])
    cash = table.query("horizon == 'life' and measure == 'cash'")
    percent = {
        "forecast": [-4.35, -5.37, -4.13, -0.57, -2.42, 0.31, 0.43, 0.15, 0.11, 0.05, 0.15, -0.12],
        "constant": [-0.51, -3.36, -3.45, -2.59, -0.51, 1.11, 2.51, 2.27, 1.71, 1.32, 1.83, 1.22],
    }
    for method, errors in percent.items():
        assert (100 * cash[f"{method}_error"]).tolist() == pytest.approx(errors, abs=0.1), method
    sizes = cash.filter(like="_error").abs().mean()
    assert sizes.idxmin() == "forecast_error"
    assert cash["date"][~cash["held"]].tolist() == ["2009-12"]
    assert cash["interval_score"].mean() == pytest.approx(0.094, abs=0.01)


@pytest.mark.slow
def test_two_cores_give_the_result_of_one(young_book, monkeypatch):
    tape, params = young_book.tape(), Params(backtest={"dates": ["2020-03", "2023-06", CUT]})
    alone = backtest(tape, params)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    shared = backtest(tape, params)
    pd.testing.assert_frame_equal(alone.forecasts, shared.forecasts, check_exact=True)
    assert alone.notes == shared.notes and alone.notes[0].startswith("No forecast from 2020-03")
