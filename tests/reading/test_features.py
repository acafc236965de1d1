"""Loan features, from the cells of a file to the columns of a history."""

import numpy as np
import pandas as pd
import pytest

from exports import freddie_mac, read, write
from rnpv import InputError
from rnpv.histories.store import load_reading, save_reading
from rnpv.histories.summary import describe, summarise

NAN = np.nan
MAPPING = """
columns: {loan_id: Ref, origination_date: Start, amount: Lent, term: Years, rate: APR,
          status: State, event_date: Ended, recovery: {add: [Got back], subtract: [Costs]}}
statuses: {active: [Live]}
term_unit: years
rate_basis: nominal
bands: {tier: {column: Score, edges: [700], missing: [9999]}}
segments: []
features: [tier, Score, amount, term]
"""


def tape(first=0, rate="0.12", **columns):
    count = len(next(iter(columns.values())))
    ids = [f"L{n:04}" for n in range(first, first + count)]
    loan = {"origination_date": "2020-01", "amount": 1200, "term": 12, "rate": rate}
    return pd.DataFrame({"loan_id": ids, **loan, "status": "active", "event_date": "", **columns})


def feature(reading, name):
    return reading.history.loans[f"feature:{name}"]


@pytest.fixture
def mapped(tmp_path):
    (tmp_path / "mapping.yaml").write_text(MAPPING)
    (tmp_path / "export.csv").write_text(
        "Ref,Start,Lent,Years,APR,State,Ended,Got back,Costs,Score\n"
        "a,2020-01,1000,3,7.5,Live,,,,640\nb,2020-01,2000,5,9.5,Live,,,,9999\n"
    )
    layout = str(tmp_path / "mapping.yaml")
    return lambda **settings: read(tmp_path / "export.csv", layout=layout, **settings)


@pytest.mark.parametrize(
    ("rate", "cells", "numbers"),
    [
        ("0.12", ["1.5", "", "N/A", "-", "-2"], [1.5, NAN, NAN, NAN, -2]),
        ("0.12", ["$1,200", "$35,000.50", "(50)"], [1200, 35000.5, -50]),
        ("0.12", ["12.5%", "7 %"], [12.5, 7]),
        ("0.12", ["1,200", "3"], [1200, 3]),
        ("0,12", ["1.200", "3"], [1200, 3]),
        ("0,12", ["1.234,5 €", "0,25"], [1234.5, 0.25]),
    ],
)
def test_numbers_are_read_as_the_file_spells_them(tmp_path, rate, cells, numbers):
    path = write(tape(rate=rate, x=cells), tmp_path / "t.csv", sep=";")
    reading = read(path, features="x")
    assert feature(reading, "x").dtype == "float64" and not reading.quality.warnings
    np.testing.assert_array_equal(feature(reading, "x"), numbers)


def test_a_mark_that_nothing_settles_is_assumed_with_a_warning(tmp_path):
    path = write(tape(rate="12%", x=["1,200"]), tmp_path / "t.csv")
    assert '"data.decimal"' in read(path, features="x").quality.warnings[0]
    assert feature(read(path, features="x", decimal=","), "x")[0] == 1.2


def test_anything_else_is_a_category_and_check_says_so():
    reading = read(tape(Home_Type=["own", None, "none", "n/a", "3"]), features="home type")
    assert feature(reading, "home type").tolist() == ["own", None, "none", None, "3"]
    profile = {"name": "home type", "kind": "category", "values": 3, "missing": 2}
    assert summarise(reading)["features"] == [profile]
    assert "a category with 3 values, missing for 2 loans" in describe(reading)


@pytest.mark.slow
def test_the_kind_is_decided_over_all_files_and_rejects_no_loan():
    numbers = tape(x=[str(n) for n in range(98)])
    reading = read(numbers, tape(98, x=["ask Bob", "1e999"]), features="x")
    np.testing.assert_array_equal(feature(reading, "x"), [*range(98), NAN, NAN])
    [warning] = reading.quality.warnings
    assert "2 cells" in warning and '"ask Bob"' in warning
    reading = read(numbers, tape(98, x=["a", "b", "c"]), features="x")
    assert feature(reading, "x").tolist() == [*map(str, range(98)), "a", "b", "c"]


def test_an_unknown_column_is_an_error_with_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match=r't\.csv.*"incme" to use as a feature.*mean "income"'):
        read(write(tape(income=[1]), tmp_path / "t.csv"), features="incme")


def test_a_mapping_names_features_bands_and_standard_fields(mapped):
    reading = mapped()
    assert reading.history.feature_columns == ("tier", "Score", "amount", "term")
    assert feature(reading, "tier").tolist() == ["1: under 700", None]
    numbers = [feature(reading, name) for name in ("Score", "amount", "term")]
    np.testing.assert_array_equal(numbers, [[640, NAN], [1000, 2000], [36, 60]])
    assert mapped(features=[]).history.feature_columns == ()


@pytest.mark.parametrize("name", ["Ref", "State", "ended", "Got back", "Costs", "recovery"])
def test_a_column_that_gives_the_outcome_away_is_not_carried(mapped, name):
    reading = mapped(features=name)
    [warning] = reading.quality.warnings
    assert reading.history.feature_columns == ()
    assert f'"{name}"' in warning and "outcome away" in warning


@pytest.mark.parametrize(("name", "why"), [("rate", "fit"), ("APR", "fit"), ("tier", "segment")])
def test_the_rate_and_segments_are_not_carried_twice(mapped, name, why):
    reading = mapped(features=name, segments="Tier")
    assert reading.history.feature_columns == () and not reading.quality.warnings
    assert any(f'"{name}"' in note and why in note for note in reading.quality.understood)


def test_a_panel_gives_the_first_row_even_where_it_is_blank():
    loans = tape(score=[700, 650], flag=["new", None]).drop(columns="event_date")
    later = loans.assign(month="2020-02", score=[500, 650], flag=["new", "collections"])
    panel = pd.concat([later, loans.assign(month="2020-01")]).assign(months_past_due=0)
    reading = read(panel, features=["score", "flag"])
    assert feature(reading, "score").tolist() == [700, 650]
    assert feature(reading, "flag").tolist() == ["new", None]
    assert sum("changes from month to month" in w for w in reading.quality.warnings) == 2


def test_a_panel_takes_features_from_its_file_of_terms():
    terms = tape(score=[700, 650]).drop(columns=["event_date", "status"])
    months = pd.DataFrame({"loan_id": ["L0001", "L0000"] * 2, "status": "active"})
    months = months.assign(month=["2020-01"] * 2 + ["2020-02"] * 2, months_past_due=0)
    assert feature(read(months, terms, features="score"), "score").tolist() == [700, 650]


@pytest.mark.slow
def test_an_agency_band_as_a_feature_matches_it_as_a_segment(small_book, tmp_path):
    files = freddie_mac(small_book, tmp_path)
    as_segment = read(*files, segments="credit_score").history.loans["segment:credit_score"]
    as_feature = feature(read(*files, features="credit_score"), "credit_score")
    assert as_feature.fillna("(blank)").tolist() == as_segment.tolist()


def test_features_survive_storage_even_when_all_are_missing(tmp_path):
    loans = tape(n=[1.5, None, 2], c=["a", None, "b"], no_n=[None] * 3, no_c=[None, None, "z"])
    loans["origination_date"] = ["2020-01", "2020-01", "2020-03"]
    names = ("n", "c", "no_n", "no_c")
    reading = read(loans, features=names, as_of="2020-02", observed_from="2020-02")
    save_reading(reading, tmp_path)
    stored = load_reading(tmp_path).history
    pd.testing.assert_frame_equal(stored.loans, reading.history.loans)
    assert stored.loans["feature:no_c"].tolist() == [None, None]
    assert (stored.feature_columns, stored.observed_from) == (names, stored.as_of)
