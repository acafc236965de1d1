"""Two months of the job with a series, scenarios, a curve, floating loans and an allowance."""

import json

import numpy as np
import pytest

import rnpv
from rnpv.synthetic.book import Recipe, simulate
from rnpv.synthetic.export import write_economy

pytestmark = pytest.mark.slow
SETTINGS = """
economy:
  series: {unemployment: synthetic-unemployment.csv}
  scenarios: [{weight: 0.7}, {file: synthetic-downturn.csv, weight: 0.3}]
valuation: {curve: curve.csv, spread: 0.02, paths: 1000}
allowance: {basis: IFRS 9, overlays: {amount: 5000, reason: <b>Floods</b>}}
"""


def test_the_walk_and_the_roll_forward_close(tmp_path):
    book = simulate(Recipe(loans=2500, months=60, seed=4))
    write_economy(book, tmp_path)
    (tmp_path / "params.yaml").write_text(SETTINGS)
    (tmp_path / "curve.csv").write_text("date,1Y,5Y\n2025-10-31,3.1,4.2\n2025-11-28,3.6,4.7\n")
    params, archive, months = rnpv.load_params(tmp_path / "params.yaml"), tmp_path / "archive", []
    for month in ("2025-10", "2025-11"):
        tape = book.tape(month)
        floats = tape["segment"] == tape["segment"].iloc[0]
        tape.assign(index=np.where(floats, "SOFR", ""), margin=0.06).to_csv(
            tmp_path / "loans.csv", index=False
        )
        months.append(rnpv.recalibrate(tmp_path / "loans.csv", archive, params))
    then, now = (done.metrics for done in months)

    steps = now["walk"]["steps"]
    assert steps["method"] == 0 != steps["economy"] and steps["discount_rate"] < 0
    assert then["book"]["present_value"] + sum(steps.values()) == pytest.approx(
        now["book"]["present_value"]
    )
    rolled = {cause: row["total"] for cause, row in now["allowance_roll_forward"].items()}
    assert rolled.pop("closing") == pytest.approx(now["allowance"]["total"])
    assert rolled["opening"] == pytest.approx(then["allowance"]["total"])
    assert sum(rolled.values()) == pytest.approx(now["allowance"]["total"])
    assert rolled["method"] == rolled["transfers"] == 0 != rolled["economy"]

    manifest = json.loads((months[1].folder / "manifest.json").read_text())
    assert len(manifest["inputs"]) == 4
    assert "&lt;b&gt;Floods" in (months[1].folder / "report.html").read_text()
    with (tmp_path / "curve.csv").open("a") as curve:
        curve.write("2025-11-30,3.7,4.8\n")
    with pytest.raises(rnpv.InputError, match="--replace"):
        rnpv.recalibrate(tmp_path / "loans.csv", archive, params)
