"""Reading the loan-to-value, whose unit is its own."""

import json

import numpy as np
import pandas as pd
import pytest

import mortgages
from builders import rnpv
from exports import read, write
from rnpv import Loan, Params, price
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.read import read_history


@pytest.mark.parametrize("rate", ["0.12", "12", "12%"])
@pytest.mark.parametrize(
    "written",
    [
        ("0.8", "1.25", "0.025", "999", "0", ""),
        ("80", "125", "2.5", "999", "0", "n/a"),
        ("80%", "125%", "2.5%", "999", "0%", ""),
        ("0.8", "125%", "0.025", "999", "999", "9999"),
    ],
)
def test_it_is_a_fraction_however_it_is_written(read_tape, rate, written):
    reading = read_tape(*({"rate": rate, "ltv": ltv} for ltv in written), ltv=True)
    loans = reading.history.loans
    np.testing.assert_allclose(loans["ltv"], [0.8, 1.25, 0.025, np.nan, np.nan, np.nan])
    assert loans["monthly_rate"].to_numpy() == pytest.approx(0.01)


def test_a_fraction_among_percentages_is_not_taken_for_a_tiny_ratio(read_tape):
    loans = read_tape({"ltv": 80}, {"ltv": 90}, {"ltv": 0.7}, ltv=True).history.loans
    np.testing.assert_allclose(loans["ltv"], [0.8, 0.9, np.nan])


def test_that_at_origination_is_chosen_over_todays(read_tape):
    assert read_tape({"ltv": 50, "orig_ltv": 80}, ltv=True).history.loans["ltv"].item() == 0.8


def test_each_file_has_its_own_unit(small_book, tmp_path):
    tape = small_book.tape()
    halves = tape.iloc[::2].assign(ltv=80), tape.iloc[1::2].assign(ltv=0.8)
    files = [write(half, tmp_path / f"{n}.csv") for n, half in enumerate(halves)]
    assert set(read(*files, ltv=True).history.loans["ltv"]) == {0.8}


def test_a_panel_gives_its_first(small_book, tmp_path):
    panel = small_book.panel()
    panel["ltv"] = 80 - panel.groupby("loan_id").cumcount() / 2
    reading = read(write(panel, tmp_path / "panel.csv"), ltv=True)
    assert set(reading.history.loans["ltv"]) == {0.8}


def test_fannie_maes_own_files_run_with_the_real_economy(real_data, tmp_path):
    economy = real_data / "economy"
    files = {"house_prices": "USSTHPI", "market_rate": "MORTGAGE30US", "unemployment": "UNRATE"}
    flags = [f"--series={role}={economy / name}.csv" for role, name in files.items()]
    flags += [f"--scenario={file}" for file in sorted(economy.glob("2025-Table_[23]A*"))]
    result = rnpv("run", real_data / "fannie-mae-2007-old-layout", "--out", tmp_path, *flags)
    assert result.exit_code == 0, result.output
    fitted = json.loads((tmp_path / "model.json").read_text())["economy"]
    assert 0.6 < fitted["new_ltv"] < 0.9
    assert next(d for d in fitted["drivers"] if d["kind"] == "ltv")["slopes"][0] > 0


@pytest.mark.slow
def test_a_band_of_it_is_priced_at_its_own(tmp_path):
    tape, files = mortgages.write(tmp_path, 6000, seed=1)
    loans = pd.read_csv(tape)
    loans["segment"] = np.where(loans["ltv"] > 0.76, "high", "low")
    params = Params(economy={"series": {"house_prices": files["house_prices"]}})
    model = calibrate(read_history(loans, params.reading).history, params).model
    assert sorted(model.economy.segment_ltv.values()) == pytest.approx([0.66, 0.87], abs=0.02)
    loan = Loan.level(200_000, 360, rate=0.05)
    for segment in model.segments:
        own = segment.where | {"ltv": model.economy.segment_ltv[segment.name]}
        usual, stated = (price(model, loan, 0.04, where=w)[0].mean for w in (segment.where, own))
        assert usual == stated
