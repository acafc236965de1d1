"""Monthly panels in any files, spelling and order, reduced to the same loans."""

import duckdb
import pandas as pd
import pytest

from builders import rnpv
from exports import TERMS, months, read, troubled, write
from loan_fixtures import assert_same_loans
from rnpv import InputError
from rnpv.reading.panel import engine
from rnpv.reading.panel.monthly import Panel
from rnpv.reading.sources.columnar import store_frame
from rnpv.reading.sql import connect


def test_many_files_with_the_terms_apart(small_book, tmp_path):
    panel = small_book.panel()
    write(panel[["loan_id", *TERMS]].drop_duplicates(), tmp_path / "terms.csv")
    for year, rows in panel.drop(columns=TERMS).groupby(panel["month"].str[:4]):
        write(rows, tmp_path / f"{year}.csv.gz")
    assert_same_loans(read(tmp_path), read(small_book.tape()))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%b-%y", "%Y-%m-%d 00:00:00", "%Y%m"])
def test_months_in_any_spelling_under_a_title_and_over_a_total(small_book, tmp_path, form):
    panel = small_book.panel()
    text = panel.assign(month=months(panel["month"], form=form)).to_csv(index=False, sep=";")
    (tmp_path / "p.csv").write_text(f"Synthetic export\n\n{text}\nTotal;;123", "utf-16")
    assert_same_loans(read(tmp_path), read(small_book.tape()))


def test_loans_in_only_one_of_the_two_files_are_rejected(small_book):
    panel = small_book.panel()
    terms = panel[["loan_id", *TERMS]].drop_duplicates()
    months_alone = panel.drop(columns=TERMS)[panel["loan_id"] != "SYN0000002"]
    reasons = read(terms[1:], months_alone).rejected.set_index("loan_id")["reason"]
    assert "not in the file of loan terms" in reasons["SYN0000001"]
    assert "no row in the monthly panel" in reasons["SYN0000002"]


def test_doubtful_cells_are_named(small_book):
    panel = small_book.panel().assign(balance=100.0, forbearance="COVID")
    again = panel.tail(1).assign(balance=200.0)
    reading = read(pd.concat([panel, again]))
    assert reading.rejected["loan_id"].tolist() == again["loan_id"].tolist()
    assert any('"COVID" read as no' in warning for warning in reading.quality.warnings)


def test_a_tape_with_a_report_month_and_arrears_stays_a_tape(small_book):
    tape = small_book.tape()
    assert_same_loans(read(tape.assign(month="2025-12", months_past_due=0)), read(tape))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_terms_that_change_are_taken_as_first_given(small_book, order):
    panel = small_book.panel()
    number, age = panel["loan_id"].str[3:].astype(int), panel.groupby("loan_id").cumcount()
    raised = (number % 10 == 0) & (age > 2)
    changed = panel.assign(
        amount=panel["amount"].mask(raised, 1),
        term=panel["term"].mask((number % 7 == 0) & panel["loan_id"].duplicated(keep="last")),
    )
    reading = read(changed[::order])
    pd.testing.assert_frame_equal(reading.history.loans, read(panel).history.loans)
    [warning] = [text for text in reading.quality.warnings if "changes from month" in text]
    assert '"amount"' in warning and f"{panel['loan_id'][raised].nunique()} loans" in warning


@pytest.mark.slow
@pytest.mark.parametrize("column", ["loan_id", "segment"])
@pytest.mark.parametrize("mark", ["\x1e", "\x1f"])
def test_text_that_holds_a_packing_mark_stays_whole(small_book, tmp_path, column, mark):
    panel = small_book.panel()
    marked = panel.assign(**{column: f"a{mark}" + panel[column].astype(str)})
    found, usual = read(write(marked, tmp_path / "p.csv")).history.loans, read(panel).history.loans
    name = {"segment": "segment:segment"}.get(column, column)
    pd.testing.assert_frame_equal(found, usual.assign(**{name: f"a{mark}" + usual[name]}))


@pytest.mark.slow
def test_a_panel_too_large_for_its_memory_gives_the_same_loans(book, tmp_path, monkeypatch):
    panel = troubled(book).head(300_000)
    panel["segment"] = panel["segment"].mask(panel.index % 2 == 0)
    path, settings = write(panel, tmp_path / "p.csv"), {"max_rejected_share": 1, "as_of": "2020-01"}
    usual = read(path, **settings)
    fitted, attempt = [], engine.DuckEngine._keep_without_spilling
    monkeypatch.setattr(
        engine.DuckEngine,
        "_keep_without_spilling",
        lambda *given: fitted.append(attempt(*given)) or fitted[-1],
    )
    monkeypatch.setattr(engine, "_LEAST_MEMORY", 24 << 20)
    monkeypatch.setattr(engine, "_MEMORY_PER_THREAD", 24 << 20)
    found = read(path, **settings)
    assert fitted == [False]
    pd.testing.assert_frame_equal(found.history.loans, usual.history.loans, check_exact=True)
    assert found.quality == usual.quality


def test_rows_whose_id_is_only_spaces_are_rejected_and_make_no_loan(small_book, tmp_path):
    panel = small_book.panel()
    nameless = panel.iloc[[5, 900]].assign(loan_id="  ")
    reading = read(write(pd.concat([nameless, panel]), tmp_path / "p.csv"))
    assert reading.rejected["line"].tolist() == [2, 3]
    assert reading.quality.loans.read == 600
    assert reading.quality.rows.read == len(panel) + 2


@pytest.mark.slow
@pytest.mark.parametrize("blank", ["", "__HIVE_DEFAULT_PARTITION__"])
def test_bad_rows_in_a_partition_without_a_value_are_listed(small_book, tmp_path, blank):
    panel = small_book.panel().astype({"status": str})
    panel.loc[panel.index[panel["status"] == "active"][[3, 700]], "month"] = "2020-13"
    for status, rows in panel.groupby("status"):
        folder = tmp_path / f"status={blank if status == 'active' else status}"
        folder.mkdir()
        store_frame(rows.drop(columns="status"), folder / "part.parquet")
    reading = read(tmp_path)
    assert (reading.quality.rows.read, reading.quality.rows.rejected) == (len(panel), 2)
    assert reading.rejected["column"].tolist() == ["month", "month"]


def test_a_file_that_changes_while_it_is_read_stops_the_run(small_book, tmp_path, monkeypatch):
    path, seek = write(troubled(small_book), tmp_path / "p.csv"), Panel.bad_rows

    def mend_then_seek(panel):
        path.write_text(path.read_text().replace("2020-13", "2020-12"))
        return seek(panel)

    monkeypatch.setattr(Panel, "bad_rows", mend_then_seek)
    with pytest.raises(InputError, match="found only 6 of 9 bad rows"):
        read(path)


def test_duckdbs_own_limits_are_never_raised(small_book, tmp_path):
    with connect() as db:
        db.execute("SET memory_limit = '300MiB'; SET threads = 1")
        engine.DuckEngine(db, [], tmp_path)
        assert engine._own_limits(db) == (300 << 20, 1)


def test_running_out_of_memory_takes_one_sentence(small_book, tmp_path, monkeypatch):
    def exhaust(*_):
        raise duckdb.OutOfMemoryException

    monkeypatch.setattr(engine.DuckEngine, "scan", exhaust)
    result = rnpv("check", write(small_book.panel(), tmp_path / "p.csv"))
    assert result.exit_code == 2
    assert result.stderr.splitlines()[-1].startswith("Error: out of memory")
