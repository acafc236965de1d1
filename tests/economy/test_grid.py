"""Small tables: where their rows and headings are, and what unit their rates are in."""

import zipfile

import duckdb
import numpy as np
import pandas as pd
import pytest

from rnpv import InputError
from rnpv.basics.months import format_month
from rnpv.economy.grid import Grid, as_fractions, months_of, read_grid
from series_files import written

pytestmark = pytest.mark.usefixtures("one_database")


def by_line(grid):
    return {line: row.tolist() for line, row in grid.cells.iterrows()}


def grid_of(**columns):
    return Grid("table.csv", tuple(columns), pd.DataFrame(dict(enumerate(columns.values()))))


def test_every_day_belongs_to_its_calendar_month():
    days = ["1999-12-31", "2000-01-01", "2024-02-29", "2025-07-15"]
    months = months_of(pd.Series(pd.to_datetime(days)))
    assert [format_month(month) for month in months] == [day[:7] for day in days]


@pytest.mark.parametrize(
    ("rates", "heading", "one"),
    [
        ([37, 412], "spread (bps)", 10_000),
        ([0.037, 0.041], "per cent", 100),
        ([0.037, 0.041], "rate", 1),
        ([3.7, np.nan, 4.1], "rate", 100),
        ([0.24, 0.25], "rate", 1),
        ([0.25, 0.251], "rate", 100),
        ([-0.4, -0.38], "rate", 100),
        ([0.01, 0.1], "rate", 1),
        ([0.01, 0.101], "rate", 100),
        ([0.131, 0.2], "rate", 1),
        ([0.129, 0.2], "rate", 100),
        ([np.nan], "rate", 1),
    ],
)
def test_a_rates_unit_is_told_by_its_heading_or_else_its_size(rates, heading, one):
    """`one` is how the file would write 100%."""
    fractions = as_fractions(np.array(rates, float), heading)
    assert (one * fractions).tolist() == pytest.approx(rates, nan_ok=True)


def test_rows_keep_their_lines_and_the_last_row_of_words_is_the_header(tmp_path):
    lines = [
        "Rainfall",
        "Source,Weather office",
        "Station,Kew",
        "date,north,south",
        ",inches,inches",
        "2019-12,n/a,n/a",
        "2020-01, 1.5 ,2",
        "",
        "2020-02,3",
        "revised",
        "2020-03,4,5,,",
        "2020-04",
        "Total,8.5,7",
    ]
    grid = read_grid(written(tmp_path, "\n".join(lines)))
    assert grid.header == ("date", "north", "south")
    assert by_line(grid) == {
        6: ["2019-12", "n/a", "n/a"],
        7: ["2020-01", "1.5", "2"],
        9: ["2020-02", "3", ""],
        11: ["2020-03", "4", "5"],
        12: ["2020-04", "", ""],
    }


@pytest.mark.parametrize(
    ("above", "header"),
    [
        ("", ("column 1", "column 2", "column 3", "column 4")),
        (",a,b,c\n", ("", "a", "b", "c")),
        (",a,b,c\n,d,e,f\n", ("column 1", "column 2", "column 3", "column 4")),
        ("tenor,a,b,c\n,d,e,f\n", ("tenor", "a", "b", "c")),
    ],
)
def test_a_header_may_lack_its_first_name_or_be_missing(tmp_path, above, header):
    grid = read_grid(written(tmp_path, above + "ON,1,2,3\nTN,4,5,6\n"))
    assert grid.header == header
    assert grid.cells.to_numpy().tolist() == [["ON", "1", "2", "3"], ["TN", "4", "5", "6"]]


@pytest.mark.parametrize(
    ("cell", "rows"),
    [
        ("2020-02-01T00:00:00+01:00", 2),
        ("2020 figures were revised.", 1),
        ("2020 figures were revised in the spring.", 1),
    ],
)
def test_a_timestamp_alone_is_a_row_and_a_longer_text_is_a_note(tmp_path, cell, rows):
    grid = read_grid(written(tmp_path, f"date,x\n2020-01-01,1\n{cell}\n"))
    assert len(grid.cells) == rows


def packed(folder, **rows):
    """An archive with a table of so many rows under each heading."""
    with zipfile.ZipFile(folder / "tables.zip", "w") as archive:
        for heading, count in rows.items():
            body = "".join(f"{2000 + row}-01,{row}\n" for row in range(count))
            archive.writestr(f"{heading}.csv", f"date,{heading}\n{body}")
    return str(folder / "tables.zip")


@pytest.mark.parametrize(("notes", "rain"), [(7, 20), (2, 3)])
def test_a_short_table_beside_a_longer_one_is_taken_for_notes(tmp_path, notes, rain):
    assert read_grid(packed(tmp_path, notes=notes, rain=rain)).header == ("date", "rain")


@pytest.mark.parametrize("rows", [8, 9])
def test_of_two_long_tables_the_heading_must_choose(tmp_path, rows):
    file = packed(tmp_path, snow=rows, rain=20)
    assert len(read_grid(file, "snow").cells) == rows
    with pytest.raises(InputError, match="holds several tables"):
        read_grid(file)


def test_a_text_file_that_is_too_long_is_refused_and_not_cut_short(tmp_path):
    file = written(tmp_path, "date,x\n2020-01,1\n" + "x\n" * 199_999)
    with pytest.raises(InputError, match="over 200,000 rows"):
        read_grid(file)


def test_a_parquet_file_that_is_too_long_is_refused_and_not_cut_short(tmp_path):
    file = str(tmp_path / "long.parquet")
    duckdb.sql("select 'x' as x from range(200000)").write_parquet(file)
    with pytest.raises(InputError, match="over 200,000 rows"):
        read_grid(file)


def test_a_date_of_download_dates_the_rows_only_if_it_may_repeat():
    grid = grid_of(date=["2026-01-05"] * 2, x=["1.5", "2.5"])
    assert grid.dates() is None
    assert grid.dates(repeated=True).tolist() == [pd.Timestamp("2026-01-05")] * 2


def test_a_column_is_of_dates_only_if_most_of_its_cells_are():
    assert grid_of(when=["2020-01-31", "2020-02-29", "soon", "later"]).dates() is None
    with pytest.raises(InputError, match='"soon" is not a date'):
        grid_of(when=["2020-01-31", "2020-02-29", "soon"]).dates()


def test_dates_that_could_be_read_either_way_are_refused_without_the_loan_files_settings():
    with pytest.raises(InputError, match=r"day or its month first\. Write dates as YYYY-MM-DD\.$"):
        grid_of(date=["03/04/2020", "05/06/2020", "08/11/2020"]).dates()


def test_a_year_and_its_month_are_one_date_and_no_series():
    grid = grid_of(x=["1.5", "2.5"], Year=["2019", "2020"], Period=["M11", "M2"])
    dates = grid.dates()
    assert (dates.name, dates.dt.strftime("%Y-%m").tolist()) == (1, ["2019-11", "2020-02"])
    assert grid.figures == [0]
