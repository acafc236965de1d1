"""Synthetic files, each with a trouble that real ones have, and the right reading of it."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from builders import ROOT, rnpv
from rnpv import InputError, Params, load_model, value_book
from rnpv.basics.months import format_month
from rnpv.data_params import DataParams
from rnpv.histories.read import read_history
from rnpv.histories.summary import summarise

FILES = ROOT / "tests" / "cases" / "files"


def read(name, layout=None, **settings):
    mapping = layout and str((FILES / name).with_name(layout))
    return read_history(FILES / name, DataParams(layout=mapping, **settings))


def outcomes(reading):
    return {status: n for status, n in summarise(reading)["outcomes"].items() if n}


def by_id(reading):
    return reading.history.loans.set_index("loan_id")


def present_value(name, **data):
    params = Params(data={"as_of": "2025-12"} | data, valuation={"paths": 1000}, scenarios=[])
    return value_book(FILES / name, load_model(FILES.parent / "model.json"), params).present_value


@pytest.mark.parametrize(
    ("name", "twin", "settings"),
    [
        *(
            (f"containers/t.{kind}", "day-numbers/true.csv", {})
            for kind in ("csv.bz2", "dta", "tar.gz")
        ),
        *(
            (f"date-spellings/{n}.csv", "date-spellings/true.csv", {})
            for n in ("de", "sasdt", "stata")
        ),
        ("other-programs/t.ods", "day-numbers/true.csv", {}),
        ("other-programs/t.xls", "day-numbers/true.csv", {}),
        ("other-programs/t.xpt", "day-numbers/true.csv", {"layout": "m.yaml"}),
        ("day-numbers/general.xlsx", "day-numbers/true.csv", {}),
        ("day-numbers/sas.csv", "day-numbers/true.csv", {"day_zero": "sas"}),
        ("hidden-sheet/t.xlsx", "hidden-sheet/true.csv", {}),
        *(
            (f"time-zones/{name}", "time-zones/text.parquet", {})
            for name in ("paris.parquet", "utc.parquet", "spark-paris")
        ),
        ("nanoseconds/ns.parquet", "time-zones/text.parquet", {}),
        ("month-in-name/d", "month-in-name/e", {}),
    ],
)
def test_a_file_gives_the_loans_of_its_plain_twin(name, twin, settings):
    found, expected = read(name, **settings).history, read(twin).history
    pd.testing.assert_frame_equal(found.loans, expected.loans, check_like=True)
    assert found.as_of == expected.as_of


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rates-under-one/t.csv", 'percentages or fractions. Set "data.rate_unit"'),
        ("containers/d64.zip", "Deflate64, which is not read. Unpack it"),
        ("containers/fw.txt", "fixed-width text"),
        ("containers/html.xls", "an HTML page"),
        ("containers/t.json", "this is JSON"),
        ("containers/ledger.csv", "a ledger of payments. Name the table of loans too"),
        ("formulas/t.xlsx", 'cell I2, column "balance": the formula has never been calculated'),
        ("formulas/formula-zero.xlsx", "let it recalculate"),
        ("day-month-swapped/t.xlsx", "swapped day and month"),
        ("dates-through-excel/t.xlsx", "took years for days"),
        ("dates-through-excel/ymon.csv", '"15-Mar" has no year'),
        ("day-numbers/sas.csv", "1965 to Excel, and 2025 to SAS"),
        ("cut-file/export.csv", "(?s)no header of a known layout.*line 4.*writes a draft"),
    ],
)
def test_a_file_that_cannot_be_read_rightly_is_refused_with_its_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        read(name)


@pytest.mark.parametrize(
    ("name", "layout", "expected", "warning"),
    [
        ("below-zero/negdpd.csv", None, {"active": 1}, None),
        ("below-zero/over2.csv", None, {"active": 1, "prepaid": 1}, None),
        ("below-zero/tape.csv", None, {"active": 1, "prepaid": 1}, None),
        ("cancelled/t.csv", "m2.yaml", {"active": 1}, "Left out 1 loan"),
        ("containers/wide.csv", None, {"active": 1, "late": 1}, None),
        ("containers/daily.csv", None, {"active": 1}, None),
        ("drafts/abs-ee.csv", None, {"active": 2, "default": 1, "prepaid": 1}, None),
        ("hidden-sheet/t.xlsx", None, {"active": 3, "default": 1, "prepaid": 1}, "is hidden"),
        ("lending-club-old-status/lc.csv", None, {"active": 2, "prepaid": 1}, None),
        ("masked-balance/fannie.csv", None, {"active": 3, "sold": 1}, "counted as sold"),
        ("month-in-name/d", None, {"active": 2}, None),
        ("vanishing/small.csv", None, {"active": 1, "sold": 2}, '"data.vanished"'),
        *(
            (f"placeholders/{name}.csv", "m.yaml", {"active": 3, "default": 1, "prepaid": 1}, None)
            for name in ("nd52", "p19002", "p20992", "p99992")
        ),
    ],
)
def test_outcomes_and_the_one_warning_that_is_due(name, layout, expected, warning):
    reading = read(name, layout)
    assert outcomes(reading) == expected
    assert [warning in text for text in reading.quality.warnings] == [True] * bool(warning)
    assert reading.rejected.empty
    if name.startswith("placeholders"):
        assert format_month(reading.history.as_of) == "2025-12"


def test_values():
    assert present_value("rates-under-one/t.csv", rate_unit="percent") == pytest.approx(
        61_885_973.42, abs=0.02
    )
    assert present_value("time-zones/t.csv") == pytest.approx(12_752.67, abs=0.02)


def test_a_stated_unit_that_gives_a_usurious_loan_is_warned_of():
    [warning] = read("rates-under-one/t.csv", rate_unit="fraction").quality.warnings
    assert "48% a year for 35 years" in warning or "47% a year for 35 years" in warning


@pytest.mark.parametrize("name", ["two", "four"])
def test_zero_is_zero_to_any_number_of_decimals(name):
    assert summarise(read(f"zero-to-four-decimals/{name}.csv"))["loan_months"] == 41


def test_a_default_that_is_just_closed_has_no_known_recovery():
    reading = read("closed-for-every-exit/small.csv", "m.yaml")
    loan = by_id(reading).loc["1"]
    assert loan["status"] == "default"
    assert pd.isna(loan["recovery"])
    assert "state --recovery" in reading.quality.warnings[0]


def test_a_setting_says_what_became_of_loans_that_vanish():
    for setting in ("repaid", "by_arrears"):
        loans = by_id(read("vanishing/small.csv", vanished=setting))
        assert loans["status"].to_dict() == {"3": "matured", "1": "active", "2": "prepaid"}
        assert format_month(loans["event"]["2"]) == "2025-11"


def test_blank_recoveries_are_counted_and_may_be_open():
    as_zero = read("blank-recovery/panel.csv.gz")
    assert "20 loans of the 40" in as_zero.quality.warnings[0]
    assert '"data.blank_recovery"' in as_zero.quality.warnings[0]
    history = read("blank-recovery/panel.csv.gz", blank_recovery="open").history
    assert history.loans["workout_open"].sum() == 20
    assert (history.loans["recovery"] / history.exposure_at_event).mean() == pytest.approx(
        0.5, abs=0.02
    )


def test_merged_cells_and_a_header_of_two_rows():
    segments = read("merged-cells/seg.xlsx").history.loans["segment:segment"]
    assert segments.str.lower().value_counts().to_dict() == {"prime": 3, "subprime": 2}
    amounts = read("merged-cells/two.xlsx").history.loans["amount"]
    assert (len(amounts), amounts.sum()) == (5, 36_000)


@pytest.mark.parametrize("zone", ["UTC", "America/Los_Angeles", "Asia/Tokyo"])
def test_no_month_moves_with_the_machines_time_zone(zone):
    script = (
        "import sys; from rnpv.histories.read import read_history, DataParams as P;"
        "print(*(read_history(path, P()).history.loans.event.sum() for path in sys.argv[1:]))"
    )
    names = ["noon.parquet", "eod.parquet", "paris.parquet", "utc.parquet", "text.parquet"]
    command = [sys.executable, "-c", script, *(FILES / "time-zones" / name for name in names)]
    ran = subprocess.run(command, env=os.environ | {"TZ": zone}, capture_output=True, check=True)
    noon, eod, *others = map(int, ran.stdout.split())
    assert format_month(noon) == format_month(eod) == "2025-12"
    assert len(set(others)) == 1


def test_the_order_of_dates_in_the_whole_file_holds_at_an_earlier_month():
    assert outcomes(read("date-order/panel.csv", "mapping.yaml", as_of="2020-08")) == {
        "active": 9,
        "default": 1,
    }


def test_a_code_for_no_data_is_an_unknown_recovery():
    assert pd.isna(by_id(read("placeholders/nd1.csv"))["recovery"]["2"])


def test_what_is_left_out_is_counted():
    quality = read("cancelled/t.csv", "m2.yaml").quality
    assert (quality.loans.read, quality.loans.used, quality.loans.left_out) == (2, 1, 1)
    assert quality.amount.left_out == 10_000


def test_a_panels_row_of_totals_is_skipped():
    reading = read("panel-total/panel_total.csv")
    assert reading.rejected.empty
    assert any("skipped 1 line" in text for text in reading.quality.understood)


def test_the_last_snapshot_of_a_month_counts():
    reading = read("containers/daily.csv")
    assert by_id(reading)["balance"]["1"] == 7300
    assert (reading.quality.rows.used, reading.quality.rows.repeated) == (2, 2)


def test_a_bad_row_is_traced_even_where_a_later_snapshot_follows_it(tmp_path):
    text = (FILES / "containers" / "daily.csv").read_text()
    (tmp_path / "t.csv").write_text(text.replace("active", "alive", 1))
    with pytest.raises(InputError, match='line 2, column "status": "alive"'):
        read(tmp_path / "t.csv")


def test_fannie_mae_in_2026():
    loans = by_id(read("fannie-2026/fannie.csv.gz", segments=["credit_score"]))
    assert loans["segment:credit_score"]["new-2026"] == "1: under 660"
    assert loans["status"]["planO"] == loans["status"]["planF"] == "active"


def test_freddie_macs_signs_are_those_of_the_whole_file():
    reading = read("freddie-signs")
    loans = by_id(reading)
    assert loans["recovery"][["normal", "negproceeds"]].tolist() == [101_000, -41_500]
    assert not loans["workout_open"]["defect"]
    assert loans["workout_open"]["RA-open"]
    assert any("disaster flag" in text for text in reading.quality.definitions)


def drafted(path):
    draft = json.loads(rnpv("check", path, "--json").stdout)["draft_mapping"]
    lines = [line.strip() for line in draft.splitlines() if line.startswith("  ")]
    return draft, dict(line.split("  #")[0].split(": ", 1) for line in lines if line[0] != "#")


def test_drafts_are_borne_out_by_the_values(tmp_path):
    draft, fields = drafted(FILES / "drafts" / "bondora.csv")
    assert (fields["origination_date"], fields["amount"]) == ('"LoanDate"', '"Amount"')
    assert 'not "MonthlyPayment": it differs by +8%' in draft
    draft, fields = drafted(FILES / "drafts" / "export.csv")
    assert fields["days_past_due"] == '"LoanCurrentDaysDelinquent"'
    assert "months_past_due" not in fields
    (tmp_path / "m.yaml").write_text(draft)
    reading = read_history(
        FILES / "drafts" / "export.csv", DataParams(layout=str(tmp_path / "m.yaml"))
    )
    assert outcomes(reading) == {"active": 10, "prepaid": 1}


def test_an_amount_due_is_never_guessed_as_arrears(tmp_path):
    table = pd.read_csv(FILES / "drafts" / "abs-ee.csv", dtype=str).drop(columns="zeroBalanceCode")
    table.to_csv(tmp_path / "t.csv", index=False)
    _, fields = drafted(tmp_path / "t.csv")
    assert fields["days_past_due"] == '"currentDelinquencyStatus"'
    assert fields["month"] == '"reportingPeriodEndingDate"'


def test_values_find_a_contract_whose_names_say_nothing(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Nr;Beginn;Betrag;Laufzeit;Zins;Rate;Zustand;Ende\n"
        "1;01.03.2024;10.000,00;36;12,0;332,14;Live;\n"
        "2;15.04.2024;5.000,00;24;10,0;230,72;Settled;20.05.2025\n"
        "3;15.04.2024;8.000,00;48;9,0;199,08;Live;\n"
    )
    draft, fields = drafted(tmp_path / "t.csv")
    expected = {"amount": "Betrag", "term": "Laufzeit", "rate": "Zins", "instalment": "Rate"}
    assert {field: fields[field].strip('"') for field in expected} == expected
    assert "borne out: the instalment fits" in draft
