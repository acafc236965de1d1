"""`rnpv.fit` and `rnpv.check`, against the commands."""

import json

import pandas as pd
import pytest

import rnpv
from builders import HOSTILE, ROOT
from builders import rnpv as run


def test_check_returns_what_the_command_prints():
    loans = ROOT / "tests/released/2025-12.csv"
    found = rnpv.check(loans)
    assert json.loads(json.dumps(found)) == json.loads(run("check", loans, "--json").stdout)
    assert f"{found!r}\n" == f"{found}\n" == run("check", loans).stdout
    assert rnpv.check(pd.read_csv(loans))["outcomes"] == found["outcomes"]


def test_a_fit_has_the_model_of_a_run_and_its_tables(awkward_run):
    tape = next(awkward_run.parent.glob("awkward*/tape.csv"))
    fit = rnpv.fit(tape)
    assert fit.model.to_json() == (awkward_run / "model.json").read_text()
    months = pd.read_csv(awkward_run / "regimes.csv", index_col="month")
    assert fit.states["p_bad"].to_dict() == pytest.approx(months["p_bad"].to_dict(), abs=1e-6)
    assert fit.hazards.loc[(f"{HOSTILE[0]}, 36 months", 12), "default_G"] > 0
    assert list(fit.recoveries.index) == ["B", "G"]
    assert "3,000 loans" in repr(fit) and repr(fit) == str(fit.summary())
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;, 36 months" in fit._repr_html_()
    chart = fit.charts["The slow level of each hazard, and its forecast"]
    assert chart._repr_png_().startswith(b"\x89PNG")
