"""The real Lending Club book, against figures worked out from its own columns."""

import json

import pandas as pd
import pytest


def test_defaults_and_profit(lending_club_run):
    metrics = json.loads((lending_club_run / "metrics.json").read_text())
    assert metrics["outcomes"]["default"] == 6431
    assert round(metrics["reconciliation"]["actual_profit"], -4) == 50.27e6
    assert metrics["reconciliation"]["model_profit"] == pytest.approx(50.27e6, rel=0.03)
    assert "really made 50.27m" in (lending_club_run / "report.html").read_text("utf-8")


def test_the_crisis_is_bad_and_2011_good(lending_club_run):
    bad = pd.read_csv(lending_club_run / "regimes.csv", index_col="month")["p_bad"] > 0.5
    assert bad["2008-07":"2009-12"].mean() >= 0.8
    assert bad["2011-01":"2011-12"].mean() <= 0.2
