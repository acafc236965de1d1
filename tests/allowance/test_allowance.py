"""The sum that docs/allowance.md works by hand, the stages, and a month's roll-forward."""

import json
import re

import pandas as pd
import pytest

from builders import ROOT, paper_model
from builders import rnpv as run
from exports import read
from rnpv import Params
from rnpv.allowance.measure import measure_allowance
from rnpv.monitoring.comparison import _roll_allowance
from rnpv.monitoring.snapshot import Snapshot
from rnpv.valuation.book import rates_for

COLUMNS = ["loan_id", "status", "event_date", "balance", "forbearance"]


def flat_model(default=0.01):
    segment = {
        "name": "all",
        "default": dict.fromkeys("BG", default),
        "prepayment": dict.fromkeys("BG", 0.0),
        "recovery": {state: {"mean": 0.4, "sd": 0} for state in "BG"},
    }
    return paper_model(segments=[segment])


def loans(*rows):
    """Each is 1,000 at no interest, to be repaid in December 2027."""
    terms = {"origination_date": "2024-12", "amount": 1000, "term": 36, "rate": 0}
    return pd.DataFrame(rows, columns=COLUMNS).assign(**terms, repayment="interest_only")


BY_HAND = loans(
    ("A", "active", None, 1000, "no"),
    ("B", "active", None, 1000, "yes"),
    ("C", "late", "2025-10", 1000, "no"),
    ("D", "late", "2025-06", 1000, "no"),
)
SETTINGS = {"valuation": {"late_roll_rates": [0.5]}}


def measured(tape, basis, **settings):
    params = Params(**SETTINGS, allowance={"basis": basis, **settings})
    history = read(tape, as_of="2025-12").history
    return measure_allowance(flat_model(), history, params, rates_for(history, params.valuation))


def test_the_allowance_ties_to_the_sum_in_the_manual():
    soon, ever = (600 * (1 - 0.99**months) for months in (12, 24))
    late = 600 * (1 - 0.5 * 0.99**24)
    staged, lifetime = (measured(BY_HAND, basis) for basis in ("ifrs9", "cecl"))
    assert staged.per_loan["stage"].tolist() == [1, 2, 2, 3]
    assert staged.per_loan["allowance"].tolist() == pytest.approx([soon, ever, late, 600])
    assert lifetime.per_loan["allowance"].tolist() == pytest.approx([ever, ever, late, 600])
    manual = (ROOT / "docs/allowance.md").read_text()
    total = re.search(r"\| Total .*\| ([\d,.]+) \| ([\d,.]+) \|\n", manual)
    assert total.groups() == (f"{staged.modelled:,.2f}", f"{lifetime.modelled:,.2f}")


def test_the_parameters_multiply_to_the_loss():
    years = measured(BY_HAND, "cecl").by_period
    assert years["lgd"].tolist() == pytest.approx([0.6, 0.6])
    product = years[["pd", "lgd", "ead", "discount"]].prod(axis=1)
    assert product.tolist() == pytest.approx(years["ecl"].tolist())


def test_a_tapes_old_defaults_are_written_off_and_its_recoveries_taken_off():
    tape = loans(
        ("A", "active", None, 1000, "no"),
        ("over", "default", "2021-06", 1000, "no"),
        ("open", "default", "2021-06", 1000, "no"),
        ("young", "default", "2025-06", 1000, "no"),
    ).assign(origination_date="2020-12", term=84, rate=0.06, recovery=[None, 400, None, 300])
    found = measured(tape, "ifrs9")
    failed = found.per_loan.set_index("loan_id").query("stage == 3")
    assert failed["balance"].to_dict() == {"open": 1000, "young": 700}
    assert failed["allowance"].tolist() == pytest.approx([600, 700 - (0.4 * 1005 - 300) / 1.005])
    assert set(failed["segment"]) == {"all"}
    assert "1 old default with a finished workout" in found.warnings[0]


def test_the_thresholds_are_the_users():
    found = measured(BY_HAND, "ifrs9", stage_2_unpaid=5, stage_3_unpaid=9, pd_ratio=5)
    assert found.per_loan["stage"].tolist() == [1, 2, 1, 3]
    found = measured(BY_HAND, "ifrs9", stage_3_unpaid=3)
    assert found.per_loan.loc[2, ["stage", "allowance"]].tolist() == [3, pytest.approx(600)]
    found = measured(BY_HAND, "ifrs9", stage_2_unpaid=5, stage_3_unpaid=9)
    assert found.per_loan["reason"][2] == "rise in lifetime PD"


def test_an_overlay_is_shown_apart_and_needs_a_reason(tmp_path):
    BY_HAND.to_csv(tmp_path / "loans.csv", index=False)
    (tmp_path / "model.json").write_text(flat_model().to_json())
    settings = tmp_path / "params.yaml"
    arguments = ("allowance", tmp_path / "loans.csv", "--model", tmp_path / "model.json")
    arguments += ("--params", settings, "--as-of", "2025-12")
    settings.write_text("allowance: {overlays: [{amount: 50, reason: Floods}]}")
    found = json.loads(run(*arguments, "--json", "--out", tmp_path / "out").stdout)
    assert (found["overlay"], found["total"]) == (50, pytest.approx(found["modelled"] + 50))
    by_year = pd.read_csv(tmp_path / "out/allowance_by_year.csv")
    assert by_year["ecl"].sum() == pytest.approx(found["modelled"] - 600)
    assert "Overlay: Floods" in run(*arguments).stdout
    settings.write_text("allowance: {overlays: [{amount: 50}]}")
    refused = run(*arguments)
    assert refused.exit_code == 2 and "reason" in refused.output


def test_the_roll_forward_by_hand():
    def month(as_of, tape, default):
        params = Params(**SETTINGS, allowance={"basis": "ifrs9"})
        history = read(tape, as_of=as_of).history
        return Snapshot(history, flat_model(default), params, pd.DataFrame(), 0.0)

    def loss(months, default=0.01):
        return 600 * (1 - (1 - default) ** months)

    then = month("2025-12", loans(*((name, "active", None, 1000, "no") for name in "abcd")), 0.01)
    later = loans(
        ("a", "active", None, 1000, "no"),
        ("b", "active", None, 1000, "yes"),
        ("c", "prepaid", "2026-01", 0, "no"),
        ("d", "default", "2026-01", 0, "no"),
        ("e", "active", None, 1000, "no"),
    )
    table = _roll_allowance(then, month("2026-01", later, 0.02)).set_index("cause")
    year, refitted = loss(12), loss(12, 0.02)
    expected = {
        "opening": (4 * year, 0),
        "new_loans": (refitted, 0),
        "repaid": (-year, 0),
        "written_off": (-year, 0),
        "transfers": (-year, year),
        "remeasured": (0, loss(23) - year),
        "refit": (refitted - year, loss(23, 0.02) - loss(23)),
        "closing": (2 * refitted, loss(23, 0.02)),
    }
    for cause, row in table.iterrows():
        assert (row["stage_1"], row["stage_2"]) == pytest.approx(expected.get(cause, (0, 0))), cause
