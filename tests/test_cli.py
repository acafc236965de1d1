import json
import subprocess
import sys

import pandas as pd
import pytest

from builders import PAPER_MODEL, ROOT, rnpv
from rnpv import InputError, Params
from rnpv.cli.flags import FLAGS, takes

PAPER = ("price", "--model", PAPER_MODEL, "--amount", 8500, "--term", 60)


def run(tmp_path, tape, *arguments):
    tape.to_csv(tmp_path / "loans.csv", index=False)
    return rnpv("run", tmp_path / "loans.csv", "--out", tmp_path / "out", *arguments)


def test_price_prints_the_papers_tables():
    text = rnpv(*PAPER, "--instalment", 190).stdout
    assert all(figure in text for figure in ("1,835", "2,014", "591,208", "19,848", "1.362"))


def test_price_as_json():
    result = rnpv(
        *PAPER, "--rate", 0.12, "--discount-rate", 0, "--loans", 1, "--loans", 8, "--json"
    )
    rows = json.loads(result.stdout)
    assert [(r["start"], r["loans"]) for r in rows] == [
        (s, m) for s in ("B", "G", "now") for m in (1, 8)
    ]
    assert rows[1]["mean"] == pytest.approx(8 * rows[0]["mean"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "either"),
        (("--rate", 12), "0.12 for 12%"),
        (("--rate", 0.1, "--discount-rate", 5), "5%"),
    ],
)
def test_price_refuses_slips(arguments, cause):
    result = rnpv(*PAPER, *arguments)
    assert result.exit_code == 2 and cause in result.stderr


def test_a_run_writes_its_files(example_run):
    assert {"report.html", "tables.xlsx", "model.json"} < {p.name for p in example_run.iterdir()}
    columns = {"month", "at_risk", "defaults", "prepayments", "p_bad", "p_bad_filtered"}
    assert columns < set(pd.read_csv(example_run / "regimes.csv"))
    metrics = json.loads((example_run / "metrics.json").read_text())
    check = json.loads(rnpv("check", ROOT / "data" / "raw", "--json").stdout)
    assert all(metrics[key] == value for key, value in check.items() if key != "warnings")
    assert metrics["regimes_supported"] is True


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t.drop(columns="amount"), 'no column "amount"'),
        (lambda t: t.replace({"status": {"prepaid": "repaid"}}), "not a known status"),
        (lambda t: t.assign(origination_date="2020-02-31"), "date"),
        (lambda t: t.iloc[:0], "no loans"),
        (lambda t: t[t["origination_date"] > "2025-03"], "too short to fit"),
        (lambda t: t.drop(columns="recovery"), "State an assumption"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_2_and_leaves_earlier_results(book, tmp_path, spoil, cause):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "model.json").write_text("earlier")
    result = run(tmp_path, spoil(book.tape()))
    assert result.exit_code == 2 and cause in result.stderr
    assert (tmp_path / "out" / "model.json").read_text() == "earlier"
    assert {path.name for path in (tmp_path / "out").iterdir()} <= {"model.json", "rejected.csv"}


@pytest.mark.slow
def test_interest_free_loans_without_recoveries_or_regimes_at_a_zero_rate(book, tmp_path):
    params = tmp_path / "params.yaml"
    params.write_text("valuation: {discount_rate: 0, discount_rates: 0}\nregimes: {states: one}")
    tape = book.tape().drop(columns=["instalment", "recovery"]).assign(rate=0)
    assert run(tmp_path, tape, "--params", params, "--recovery", 0.35).exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (
        "Recoveries are assumed, not estimated: 35.0%" in page
        and "ask for one market state" in page
    )
    for loan in json.loads((tmp_path / "out" / "metrics.json").read_text())["new_loans"].values():
        assert loan["mean"] == pytest.approx(-loan["default_loss"]) and loan["mean"] < 0


def test_simulate_remakes_the_example_and_spares_real_files(tmp_path):
    path = tmp_path / "loans.csv"
    for _ in range(2):
        assert rnpv("simulate", path, "--loans", 12_000).exit_code == 0
    assert path.read_bytes() == (ROOT / "data" / "raw" / "synthetic-loans.csv").read_bytes()
    path.write_text("loan_id,amount\n1,100\n")
    assert rnpv("simulate", path).exit_code == 2
    assert path.read_text() == "loan_id,amount\n1,100\n"


def settings(file=None, **typed):
    """The Params that a command with these flags receives."""
    received = []
    spellings = ["--" + name.replace("_", "-") for name in typed]
    takes(*spellings)(lambda params: received.append(params))(params=file, **typed)
    return received[0]


def test_every_flag_names_a_setting():
    for flag in FLAGS.values():
        section, key = flag.setting.split(".")
        assert key in Params().model_dump()[section]


def test_flags_lie_over_the_params_file(tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(
        "economy: {series: {unemployment: a.csv}}\nvaluation: {curve: c.csv, spread: 0.01}\n"
        "data: {currency: EUR}\nbacktest: {known_economy: true}"
    )
    params = settings(
        file, series=["house_prices=b.csv"], discount_rate=0.0, currency="", known_economy=None
    )
    assert list(params.economy.series) == ["unemployment", "house_prices"]
    assert params.valuation.discount_rate == 0
    assert params.valuation.curve is None and params.valuation.spread == 0
    assert params.data.currency == "EUR" and params.backtest.known_economy
    with pytest.raises(InputError, match="not both"):
        settings(discount_rate=0.05, curve=file)


def test_a_switch_that_is_left_out_keeps_the_files_setting(tmp_path, monkeypatch):
    def stop(inputs, params):
        raise InputError(f"known: {params.backtest.known_economy}")

    monkeypatch.setattr("rnpv.api.backtest", stop)
    file = tmp_path / "params.yaml"
    file.write_text("backtest: {known_economy: true}")
    assert "known: True" in rnpv("backtest", "loans.csv", "--params", file).stderr
    assert "known: True" in rnpv("backtest", "loans.csv", "--known-economy").stderr
    assert "known: False" in rnpv("backtest", "loans.csv").stderr


def test_the_commands_load_without_the_slow_libraries():
    code = "import sys, rnpv.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
