"""Days past due, the last month in arrears, write-offs and labels, on books followed by hand.

Every loan is 2,400 over 24 months without interest, made in 2020-01. Months are given as ages.
"""

import duckdb
import numpy as np
import pandas as pd
import pytest

from exports import read, write
from rnpv.basics.months import format_month, parse_month
from rnpv.histories.rewind import rewind
from rnpv.histories.store import load_reading, save_reading

START = parse_month("2020-01")
TERMS = {"origination_date": "2020-01", "amount": 2400, "term": 24, "rate": 0}
DAYS = {
    "clean": [0, 0, 0, 0, 0, 0, 0, 0],
    "thirty": [0, 30, 0, 0, 0, 0, 0, 10],
    "thirty-one": [0, 0, 31, 0, 0, 0, 0, None],
    "late": [0, 0, 0, 0, 0, 0, 20, 50],
    # In default at age 5, nearly caught up at 6, and current at 7.
    "cured": [0, 30, 60, 90, 120, 20, 0, 20],
    "default": [0, 0, 0, 30, 60, 90, 120, 150],
}
MAPPING = """
columns: {loan_id: loan_id, origination_date: origination_date, amount: amount, term: term,
  rate: rate, status: status, event_date: event_date, days_past_due: days_past_due}
statuses: {active: [active], late: [late], prepaid: [prepaid]}
bands: {risk: {column: score, edges: [700], missing: [9999]}}
"""


def panel_of(stories, column):
    """A story's month is its arrears, or the cells of its row."""
    rows = []
    for loan, story in stories.items():
        for age, cells in enumerate(story, 1):
            row = {"loan_id": loan, "month": format_month(START + age), "status": "active"}
            rows.append(row | TERMS | (cells if isinstance(cells, dict) else {column: cells}))
    return pd.DataFrame(rows)


def known(reading, column, less=0):
    values = reading.history.loans.set_index("loan_id")[column].dropna()
    return (values - less if less else values).to_dict()


def in_shape(panel, shape, folder):
    if shape == "snapshots":
        for month, rows in panel.groupby("month"):
            write(rows.drop(columns="month"), folder / f"loans_{month}.csv")
        return folder
    if shape == "wide":
        monthly = [name for name in panel if name.endswith("past_due")]
        fixed = [name for name in panel if name not in (*monthly, "month", "status")]
        table = panel.pivot(index=fixed, columns="month", values=monthly)
        table.columns = [f"{name}_{month}" for name, month in table.columns]
        return table.reset_index()
    return panel


@pytest.fixture
def tape():
    columns = {
        "loan_id": ["a", "b", "c", "d", "e"],
        "status": ["active", "late", "late", "active", "prepaid"],
        "event_date": [None, None, None, None, "2020-09"],
        "days_past_due": [-3, 31, 32, None, 0],
        "Branch code": ["007", " n/a ", None, "7", "007"],
        "score": [699.0, 700.0, 9999.0, None, 650.5],
    }
    return pd.DataFrame(columns).assign(**TERMS)


@pytest.fixture
def mapping(tmp_path):
    path = tmp_path / "mapping.yaml"
    path.write_text(MAPPING)
    return str(path)


@pytest.mark.parametrize("mapped", [False, True])
def test_a_tape_keeps_the_days_of_its_open_loans(tape, mapping, mapped):
    reading = read(tape, layout=mapping if mapped else None)
    assert known(reading, "days_past_due") == {"a": 0, "b": 31, "c": 32}
    assert known(reading, "unpaid") == {"a": 0, "b": 1, "c": 2, "d": 0, "e": 0}
    assert "last_in_arrears" not in reading.history.loans
    assert not [warning for warning in reading.quality.warnings if "days_past_due" in warning]


def test_days_do_not_overrule_a_standard_tapes_status_or_date(tape):
    tape["event_date"] = [None, "2020-09", "2020-09", None, "2020-09"]
    tape["days_past_due"] = ["75", "70", "soon", "0", "0"]
    reading = read(tape)
    assert known(reading, "days_past_due") == {"a": 75, "b": 70, "d": 0}
    without = read(tape.drop(columns="days_past_due")).history.loans
    pd.testing.assert_frame_equal(reading.history.loans.drop(columns="days_past_due"), without)
    assert any("1 loan marked active" in warning for warning in reading.quality.warnings)


@pytest.mark.parametrize("with_instalments", [False, True])
@pytest.mark.parametrize("shape", ["panel", "snapshots", "wide"])
def test_every_shape_gives_days_arrears_and_labels(shape, with_instalments, tmp_path):
    panel = panel_of(DAYS, "days_past_due")
    panel["branch"] = panel["loan_id"].map({"late": "007"}).fillna("")
    if with_instalments:
        panel["months_past_due"] = np.ceil(panel["days_past_due"] / 31).fillna(0)
    elif shape == "wide":  # where a month without any cell is no row
        panel["days_past_due"] = panel["days_past_due"].astype(object).fillna("-")
    reading = read(in_shape(panel, shape, tmp_path), labels=["branch"])
    days = {"clean": 0, "thirty": 10, "late": 50, "cured": 20, "default": 150}
    assert known(reading, "days_past_due") == days
    ages = {"thirty-one": 3, "late": 8, "cured": 6, "default": 8}
    assert known(reading, "last_in_arrears", START) == ages
    assert known(reading, "cured")["cured"]
    assert known(reading, "label:branch") == {"late": "007"}


@pytest.mark.parametrize(
    ("settings", "ages"),
    [
        ({"arrears_days": None}, {"late": 8, "cured": 6, "default": 8}),
        ({"arrears_days": None, "arrears_unpaid": 9}, {"cured": 6, "default": 8}),
        (
            {"arrears_days": None, "arrears_unpaid": 1},
            {"thirty": 2, "thirty-one": 3, "late": 8, "cured": 8, "default": 8},
        ),
        ({"as_of": "2020-06"}, {"thirty-one": 3, "cured": 5, "default": 5}),
    ],
)
def test_the_settings_say_which_months_are_in_arrears(settings, ages):
    reading = read(panel_of(DAYS, "days_past_due"), **settings)
    assert known(reading, "last_in_arrears", START) == ages


def test_a_ledger_gives_the_last_month_in_arrears_and_labels():
    payments = {
        "clean": [100] * 8,
        "slipped": [100, 0, 0, 300, 100, 100, 100, 100],
        "cured": [100, 0, 0, 0, 0, 500, 100, 100],
    }
    ledger = panel_of(payments, "payment").rename(columns={"month": "payment_date"})
    ledger = ledger[["loan_id", "payment_date", "payment"]]
    loans = pd.DataFrame({"loan_id": list(payments), "branch": ["01", None, "02"]} | TERMS)
    reading = read(loans, ledger, labels=["branch"])
    assert known(reading, "last_in_arrears", START) == {"slipped": 3, "cured": 5}
    assert known(reading, "label:branch") == {"clean": "01", "cured": "02"}
    assert "days_past_due" not in reading.history.loans
    assert known(read(loans, ledger, arrears_unpaid=3), "last_in_arrears", START) == {"cured": 5}


def test_a_write_off_is_told_from_a_payoff():
    struck = {"status": "default"}
    repaid = {"status": "prepaid"}
    stories = {
        "held": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        "written off": [1, 2, 3, 4, struck, struck, struck | {"recovery": 300}],
        "cured": [1, 2, 3, 4, 0, 0, 0, 0, 0, 0],
        "cured and repaid": [1, 2, 3, 4, 0, repaid],
        "cured and written off": [1, 2, 3, 4, 0, 1, 2, 3, 4, struck],
        "revived and written off": [1, 2, struck, 0, 0, struck, struck],
        "repaid": [1, 2, 3, 4, repaid],
        "forced sale": [1, 2, 3, 4, 5, repaid | {"recovery": 900}],
        "sold": [1, 2, 3, 4, {"status": "sold"}],
    }
    reading = read(panel_of(stories, "months_past_due"))
    assert set(known(reading, "status").values()) == {"default"}
    assert known(reading, "sold", START) == {"sold": 5}
    assert known(reading, "written_off", START) == {
        "sold": 5,
        "written off": 5,
        "cured and written off": 10,
        "revived and written off": 6,
        "forced sale": 6,
    }
    assert known(reading, "last_in_arrears", START)["repaid"] == 4


def test_labels_are_the_files_own_text(tape, mapping):
    labels = ("branch_code", "score", "RISK", "status")
    reading = read(tape, layout=mapping, labels=labels, features=["score"])
    loans = reading.history.loans
    assert reading.history.label_columns == labels
    assert reading.history.file_columns == ()
    assert loans["label:branch_code"].tolist() == ["007", "n/a", None, "7", "007"]
    assert loans["label:score"].tolist() == ["699", "700", "9999", None, "650.5"]
    low = "1: under 700"
    assert loans["label:RISK"].tolist() == [low, "2: 700 and over", None, None, low]
    assert loans["label:status"].tolist() == tape["status"].tolist()
    without = read(tape, layout=mapping, features=["score"])
    pd.testing.assert_frame_equal(loans[without.history.loans.columns], without.history.loans)
    assert reading.quality == without.quality


def test_a_decimal_label_loses_its_padding(tape, tmp_path):
    rows = duckdb.from_df(tape).project("* REPLACE (score::DECIMAL(8, 2) AS score)")
    rows.write_parquet(str(tmp_path / "tape.parquet"))
    loans = read(tmp_path / "tape.parquet", labels=["score"]).history.loans
    assert loans["label:score"].tolist() == ["699", "700", "9999", None, "650.5"]


def test_a_label_that_changes_is_the_latest_given_and_no_warning():
    panel = panel_of({"a": [0] * 4}, "months_past_due").assign(desk=[None, "z", "b", None])
    reading = read(panel, labels=["desk"])
    assert known(reading, "label:desk") == {"a": "b"}
    earlier = read(panel, labels=["desk"], as_of=panel["month"][1])
    as_a_segment = read(panel, labels=["desk"], segments=["Desk"])
    assert known(earlier, "label:desk") == known(as_a_segment, "label:desk") == {"a": "z"}
    assert reading.quality.warnings == read(panel).quality.warnings


def test_a_missing_label_brings_the_names_on_offer(tape, mapping):
    history = read(tape, layout=mapping, labels=["brunch", "score"]).history
    assert history.label_columns == ("score",)
    assert history.file_columns == (*tape.columns, "risk")


def test_what_is_stored_and_what_is_rewound(tmp_path):
    panel = panel_of(DAYS, "days_past_due").assign(desk="007", empty=None)
    reading = read(panel, labels=["desk", "Desk", "empty", "absent"])
    save_reading(reading, tmp_path)
    history = load_reading(tmp_path).history
    pd.testing.assert_frame_equal(history.loans, reading.history.loans)
    assert history.label_columns == ("desk", "Desk", "empty")
    assert history.file_columns == tuple(panel.columns)
    earlier = rewind(history, START + 4).only(np.array([0, 1]))
    assert earlier.label_columns == history.label_columns
    assert earlier.loans["label:Desk"].tolist() == ["007", "007"]
    assert not {"days_past_due", "last_in_arrears", "written_off"} & set(earlier.loans)


def test_a_reinstated_loans_workout_ended_when_it_was_written_off():
    marked = {"status": "default"}
    stories = {
        "reinstated": [1, 2, 3, 4, marked, marked | {"balance": 0}, marked | {"balance": 0}, 0],
        "cured": [1, 2, 3, 4, marked, marked, marked, 0],
    }
    panel = panel_of(stories, "months_past_due").fillna({"balance": 2400})
    assert known(read(panel), "closed", START) == {"reinstated": 6, "cured": 8}
