"""Layouts of the user's own, and the draft that `rnpv check` offers for one."""

import json
import re

import pandas as pd
import pytest

from builders import ROOT, rnpv
from exports import months, read, write
from rnpv import InputError
from rnpv.basics.months import format_month

COLUMNS = ["loan_id", "origination", "amount", "term", "status", "event"]
WORDS = {
    "active": "Live", "late": "In arrears", "default": "Written off", "prepaid": "Settled",
    "matured": "Settled",
}  # fmt: skip


@pytest.fixture
def example(tmp_path):
    """The file and the mapping that docs/mappings.md shows."""
    page = (ROOT / "docs" / "mappings.md").read_text()
    for kind, name in (("csv", "export.csv"), ("yaml", "mapping.yaml")):
        (tmp_path / name).write_text(re.search(f"```{kind}\n(.*?)```", page, re.S)[1])
    return tmp_path / "export.csv", tmp_path / "mapping.yaml"


def test_the_worked_example(example):
    loans = read(example[0], layout=str(example[1])).history.loans.set_index("loan_id")
    assert loans["status"].tolist() == ["prepaid", "default", "late", "active"]
    assert loans["event"].map(format_month).tolist() == ["2024-09", "2023-11", "2024-08", "2024-09"]
    assert (12 * loans["monthly_rate"]).tolist() == pytest.approx([0.079, 0.145, 0.11, 0.064])
    assert loans["segment:score"]["000417"] == "1: under 620"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("amount:", "ammount:", 'unknown key "ammount". Did you mean "amount"'),
        ("Recovered", "Recoverd", 'no column "Recoverd". Did you mean "Recovered"'),
        ("[Live]", "[Live, Settled]", "two meanings"),
        ("[620, 700]", "[700, 620]", "edges must rise"),
        ("%d.%m.%Y", "%Q", "not a date format"),
        ("[Settled]", "[]", '"Settled" is not a known status'),
    ],
)
def test_a_faulty_mapping_says_what_is_wrong(example, old, new, message):
    export, mapping = example
    mapping.write_text(mapping.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(export, layout=str(mapping))


def test_the_draft_for_a_tape_works_once_its_question_is_answered(small_book, tmp_path):
    tape = small_book.tape()
    export = pd.DataFrame(
        {
            "Account No": tape["loan_id"],
            "Start Date": months(tape["origination_date"], form="%d/%m/%Y"),
            "Principal": tape["amount"],
            "Tenor": tape["term"],
            "Rate": (100 * tape["rate"]).round(2),
            "Loan Status": tape["status"].map(WORDS),
            "Closed On": tape["event_date"],
            "Branch": "North",
        }
    )
    result = rnpv("check", path := write(export, tmp_path / "export.csv"))
    assert result.exit_code == 2
    assert "Account No, Start Date" in result.stderr
    (mapping := tmp_path / "mapping.yaml").write_text(result.stdout)
    assert "default_lag_months" in rnpv("check", path, "--layout", mapping).stderr
    mapping.write_text(
        result.stdout.replace("default_lag_months: UNKNOWN", "default_lag_months: 0")
    )
    found, usual = read(path, layout=str(mapping)), read(tape)
    pd.testing.assert_frame_equal(found.history.loans[COLUMNS], usual.history.loans[COLUMNS])


@pytest.mark.slow
def test_the_draft_for_a_panel_in_days_past_due_works_as_it_is(small_book, tmp_path):
    panel = small_book.panel()
    export = panel.assign(
        months_past_due=30 * panel["months_past_due"], status=panel["status"].map(WORDS)
    )
    names = {"month": "Reporting date", "months_past_due": "DPD", "origination_date": "Funded"}
    path = write(export.rename(columns=names), tmp_path / "export.csv")
    (tmp_path / "m.yaml").write_text(
        json.loads(rnpv("check", path, "--json").stdout)["draft_mapping"]
    )
    found, usual = read(path, layout=str(tmp_path / "m.yaml")), read(panel)
    pd.testing.assert_frame_equal(found.history.loans[COLUMNS], usual.history.loans[COLUMNS])
