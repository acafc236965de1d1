"""The verdict, the order of the findings, and what is not priced."""

import json
from dataclasses import replace

import pandas as pd
import pytest

from builders import ROOT, rnpv
from rnpv import Params, stages
from rnpv.basics.cautions import Caution
from rnpv.evaluation.track_record import Backtest
from rnpv.report import publish
from rnpv.report.verdict import judge
from rnpv.runtime.workspace import Workspace

CASES = ROOT / "tests/cases/reports"


def metrics_of(out):
    return json.loads((out / "metrics.json").read_text())


@pytest.fixture
def results(example_run, monkeypatch, tmp_path):
    caught = []
    monkeypatch.setattr(publish, "write_report", lambda results, *_: caught.append(results))
    stages.report(Workspace(example_run / "stages", tmp_path, None, []), Params())
    return caught[0]


def test_the_example_is_fit_for_use(example_run):
    metrics = metrics_of(example_run)
    assert metrics["verdict"] == "fit for use"
    assert {rule["result"] for rule in metrics["verdict_rules"]} == {"fit for use"}
    page = (example_run / "report.html").read_text().partition("</section>")[0]
    assert "only rnpv&#39;s default" in page and "lose money" not in page
    assert metrics["simpler_method_did_better"] in page


def test_a_failed_backtest_stands_above_a_doubt_about_two_loans(results):
    small = Caution("A column changes for two loans.", share=2 / 12_000)
    forecasts = results.backtest.forecasts
    missed = Backtest(forecasts.assign(actual=forecasts["high"] + 0.2 * forecasts["balance"]))
    quality = results.quality.model_copy(update={"warnings": (small,)})
    verdict = judge(replace(results, quality=quality, backtest=missed))
    assert verdict.metrics()["verdict"] == "do not rely on it"
    texts = [finding.text for finding in verdict.findings]
    assert texts[0].startswith("In the backtest") and texts.index(small) > 1
    assert judge(replace(results, quality=quality)).grade == 0


def test_a_warning_about_the_whole_file_or_a_gap_in_past_profit_asks_for_care(results):
    quality = results.quality.model_copy(update={"warnings": ("The rates look too high.",)})
    assert judge(replace(results, quality=quality)).grade == 1
    check = results.fit.reconciliation
    off = replace(check, model=check.model | {"profit": 1.34 * check.real_profit})
    verdict = judge(replace(results, fit=replace(results.fit, reconciliation=off)))
    assert verdict.grade == 1 and "by 34%" in verdict.findings[0].text


def test_lending_club_in_2009_is_not_fit_for_use(real_data, tmp_path):
    loans = real_data / "lending-club-2007-2011.csv.gz"
    assert rnpv("run", loans, "--as-of", "2009-12", "--out", tmp_path).exit_code == 0
    assert metrics_of(tmp_path)["verdict"] == "use with care"


@pytest.mark.slow
def test_thin_and_stopped_segments_are_not_priced_and_the_job_can_fail_on_its_verdict(tmp_path):
    arguments = ("recalibrate", CASES / "thin-segments/loans.csv.gz", "--archive", tmp_path)
    arguments += ("--as-of", "2019-03")
    assert rnpv(*arguments).exit_code == 0
    metrics = metrics_of(tmp_path / "2019-03")
    assert metrics["not_priced"]["subprime, 60 months"] != ""
    assert "prime, 60 months" in metrics["new_loans"]
    assert not metrics["new_loans"].keys() & metrics["not_priced"].keys()
    assert not metrics["validation"]["out_of_time"]
    assert metrics["verdict"].capitalize() in (tmp_path / "index.html").read_text()
    failed = rnpv(*arguments, "--fail-on", "care")
    assert failed.exit_code == 3 and "The verdict is" in failed.output
    segments = pd.read_excel(tmp_path / "2019-03/tables.xlsx", "Segments", header=3)
    assert (segments["Prepayment, Good"] > 0).all()


def test_a_book_that_has_stopped_lending_prices_nothing(lending_club_run):
    metrics = metrics_of(lending_club_run)
    assert metrics["new_loans"] == {}
    assert set(metrics["not_priced"].values()) == {"nothing lent in the last 12 months"}


def test_a_book_that_never_lost_anything_is_asked_for_a_recovery(tmp_path):
    result = rnpv("run", CASES / "every-default-cures/panel.csv.gz", "--out", tmp_path)
    assert result.exit_code == 2 and "no loss was ever seen" in result.output
