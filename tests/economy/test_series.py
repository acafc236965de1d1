"""Series as their files have them, and as they were known at a date."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from rnpv import InputError, Params
from rnpv.basics.months import parse_month
from rnpv.economy.forecast import brought_up_to, outside_world
from rnpv.economy.series import read_series
from rnpv.model.economy_paths import EconomyPaths
from series_files import FIRST, MONTHS, NOW, PRICES, VALUES, fred, world, written


@pytest.mark.parametrize(
    "header, row",
    [
        ("DATE,UNRATE", "{m}-01,{v}"),
        ("Monat;Quote", "01.{m.month:02}.{m.year};{comma}"),
        ("Unemployment, per cent\n\nrate\tmonth", "{v}%\t{m.year}-{m.month:02}"),
        ("realtime_start,date,value", "2026-01-05,{m}-01,{v}"),
        ("year,month,rate", "{m.year},{m.month},{v}"),
        ("date,gdp,unemployment rate", "{m},7,{v}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_any_table_of_dates_and_values_is_read(tmp_path, header, row, order):
    rows = [row.format(m=m, v=v, comma=str(v).replace(".", ",")) for m, v in VALUES.items()]
    found = read_series("unemployment", written(tmp_path, "\n".join([header, *rows[::order]])))
    assert found.values.index[-1] == NOW
    assert found.values.tolist() == VALUES.tolist()


def test_days_are_averaged_and_quarters_spread(tmp_path):
    days = "DATE,R\n" + "".join(f"2020-0{m}-0{d},{m + d}\n" for m in (1, 2) for d in (2, 3, 4))
    daily = read_series("market_rate", written(tmp_path, days + "2020-02-05,.\n", "d.csv"))
    assert (daily.values.tolist(), daily.lag) == ([4, 5], 0)
    text = "DATE,P\n2020-01-01,100\n2020-04-01,103\n2020-07-01,106\n"
    quarterly = read_series("house_prices", written(tmp_path, text, "q.csv"))
    assert quarterly.by_month().tolist() == [100, 100, 101, 102, 103, 104, 105, 106, 106]


def test_a_date_sees_only_what_was_published(tmp_path):
    cut = parse_month("2023-06")
    whole = world(fred(tmp_path), cut)[0]
    assert whole.series["unemployment"].end == cut - 1
    assert world(fred(tmp_path, VALUES.mask(MONTHS >= "2023-06", 30.0)), cut)[0] == whole


def test_a_single_missing_month_is_filled_with_a_note(tmp_path):
    economy, notes = world(fred(tmp_path, VALUES.astype(object).mask(MONTHS == "2025-10", "")))
    assert notes == [
        "series.csv has no value for 2025-10, which was filled in from its neighbours."
    ]
    before, filled, after = economy.series["unemployment"].values[-3:]
    assert filled == pytest.approx((before + after) / 2)


@pytest.mark.parametrize(
    "values, cause",
    [
        (VALUES[:"2024-06"], "runs from 2010-01 to 2024-06, and the loans need it up to 2025-12"),
        (VALUES.drop(MONTHS[150:154]), "no value between 2022-06 and 2022-11"),
        (VALUES.astype(object).mask(MONTHS == "2020-01", "high"), 'line 122.*"high" is not a'),
        (pd.concat([VALUES, VALUES[-1:]]), "line 194.*is there twice"),
        (VALUES - 6, "is not above 0"),
    ],
)
def test_a_bad_series_is_refused_with_the_cause(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        world(fred(tmp_path, values))


def test_one_of_several_likely_sheets_is_never_taken_by_chance(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "two.xlsx") as writer:
        for name, values in (("UNRATE", VALUES[:60]), ("MORTGAGE30US", VALUES + 1)):
            values.rename(name).rename(str).rename_axis("date").to_excel(writer, sheet_name=name)
    assert read_series("unemployment", str(book)).values.tolist() == VALUES[:60].tolist()
    with pytest.raises(InputError, match="holds several tables"):
        read_series("rainfall", str(book))


@pytest.mark.parametrize(
    "role, values, cause",
    [
        ("house_prices", PRICES.mask(MONTHS >= "2013-01", PRICES / 2), "2013-01.*one base"),
        ("market_rate", 100 * VALUES, "a rate in percent"),
    ],
)
def test_a_series_in_another_unit_or_on_two_bases_is_refused(tmp_path, role, values, cause):
    with pytest.raises(InputError, match=cause):
        read_series(role, fred(tmp_path, values))


@pytest.mark.parametrize("name, role", [("HPI", "house_prices"), ("mortgage_rate", "market_rate")])
def test_another_name_for_a_role_is_no_plain_driver(name, role):
    with pytest.raises(ValueError, match=f'Did you mean "{role}"'):
        Params(economy={"series": {name: "series.csv"}})


def test_an_older_model_is_brought_up_to_the_loans_month(tmp_path):
    files = {"unemployment": fred(tmp_path)}
    old = world(files["unemployment"], NOW - 30)[0]
    seen, notes = brought_up_to(old, files, NOW)
    assert (seen.month, seen.series["unemployment"].values[-1]) == (NOW, VALUES.iloc[-2])
    assert not notes
    projected, notes = brought_up_to(old, {}, NOW)
    then = np.exp(EconomyPaths.of(old).central("unemployment", np.array([NOW]))[0])
    assert (projected.month, projected.series["unemployment"].values[-1]) == (NOW, then)
    assert "were projected to 2025-12" in notes[0]


def test_the_published_files_are_read_untouched(real_data):
    folder = real_data / "economy"
    names = {"unemployment": "UNRATE", "house_prices": "USSTHPI", "market_rate": "MORTGAGE30US"}
    history = str(folder / "2025-Table_1A_Historic_Domestic.csv")
    cut = parse_month("2024-12")
    from_fred = outside_world({k: str(folder / f"{v}.csv") for k, v in names.items()}, FIRST, cut)
    from_table = outside_world(dict.fromkeys(names, history), FIRST, cut)
    for name in ("unemployment", "market_rate"):
        one, other = (found[0].series[name].values[-1] for found in (from_fred, from_table))
        assert one == pytest.approx(other, abs=0.3)


QUARTERS = VALUES[::3]
"""Dated by their first month, as FRED has them."""


@pytest.mark.parametrize(
    ("role", "values", "known", "with_hindsight"),
    [
        ("unemployment", VALUES, "2024-04", "2024-05"),
        ("market_rate", VALUES, "2024-05", "2024-05"),
        ("house_prices", PRICES, "2024-03", "2024-05"),
        ("unemployment", QUARTERS, "2024-03", "2024-05"),
    ],
)
def test_each_kind_of_series_is_published_after_its_own_delay(
    tmp_path, role, values, known, with_hindsight
):
    series = read_series(role, fred(tmp_path, values))
    may = parse_month("2024-05")
    assert series.known(FIRST, may)[0].index[-1] == parse_month(known)
    assert series.known(FIRST, may, hindsight=True)[0].index[-1] == parse_month(with_hindsight)


def test_a_quarter_is_not_known_a_month_after_its_end(tmp_path):
    series = read_series("unemployment", fred(tmp_path, QUARTERS))
    april = parse_month("2024-04")
    assert series.known(FIRST, april)[0].index[-1] == parse_month("2023-12")
    assert series.known(FIRST, april - 1, hindsight=True)[0].index[-1] == april - 1


@pytest.mark.parametrize(("rows", "lag"), [(2, 1), (3, 0)])
def test_a_series_with_over_two_values_a_month_has_no_delay(tmp_path, rows, lag):
    days = "".join(f"2020-0{month}-1{day},5\n" for month in range(1, 6) for day in range(rows))
    assert read_series("claims", written(tmp_path, "date,claims\n" + days)).lag == lag


@pytest.mark.parametrize(("last", "notes"), [("2025-10", 0), ("2025-09", 1), ("2025-04", 1)])
def test_a_series_that_is_a_little_out_of_date_gets_a_note(tmp_path, last, notes):
    expected = f"series.csv ends in {last}, and was projected from there. Give a later download."
    assert world(fred(tmp_path, VALUES[:last]))[1] == [expected] * notes


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VALUES[:"2025-03"], "the loans need it up to 2025-12"),
        (VALUES["2023-01":], "has 35 months up to 2025-12, and needs 36"),
        (VALUES.drop(MONTHS[119:121]), "no value between 2019-11 and 2020-02"),
        (VALUES.mask(MONTHS == "2020-01", 0), "is not above 0"),
        (VALUES.mask(MONTHS == "2020-01", 31 * VALUES["2019-12"]), "line 122.*in another unit"),
        (VALUES[::4], "at least one for each quarter\\."),
        (VALUES[::12], "at least one for each quarter\\."),
        (VALUES[:1], "needs several values"),
    ],
)
def test_a_series_just_past_a_limit_is_refused(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        read_series("unemployment", fred(tmp_path, values)).known(FIRST, NOW)


@pytest.mark.parametrize(
    ("values", "first", "notes"),
    [
        (VALUES["2022-12":], "2022-12", 0),
        (VALUES.drop(MONTHS[118:120]), "2020-01", 0),
        (VALUES.drop(MONTHS[119:120]), "2010-01", 1),
        (VALUES.drop(MONTHS[118:119]), "2010-01", 0),
        (VALUES.mask(MONTHS == "2020-01", 0.5), "2010-01", 0),
    ],
)
def test_a_series_just_within_the_limits_is_read_from_its_last_long_gap(
    tmp_path, values, first, notes
):
    known, said = read_series("unemployment", fred(tmp_path, values)).known(FIRST, NOW)
    assert (known.index[0], len(said)) == (parse_month(first), notes)


@pytest.mark.parametrize(("jump", "is_refused"), [(1.29, False), (1.31, True)])
def test_a_jump_of_three_tenths_in_house_prices_is_a_change_of_base(tmp_path, jump, is_refused):
    file = fred(tmp_path, pd.Series(100.0, MONTHS).mask(MONTHS >= "2013-01", 100 * jump))
    if is_refused:
        with pytest.raises(InputError, match="prices jump from 100 to 131 in 2013-01"):
            read_series("house_prices", file)
    else:
        assert read_series("house_prices", file).values.iloc[-1] == 129


TABLE = "date,gdp,value,Unemployment change,unemployment rate\n2020-01,1,2,3,4\n2020-02,1,2,3,4\n"


@pytest.mark.parametrize(
    ("role", "column", "value"),
    [("unemployment", "", 4), ("gdp", "", 1), ("rainfall", "", 2), ("unemployment", "#GDP", 1)],
)
def test_a_column_is_chosen_by_its_name_its_role_or_the_user(tmp_path, role, column, value):
    assert read_series(role, written(tmp_path, TABLE) + column).values.tolist() == [value] * 2


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        (TABLE, "#cpi", 'which column is "cpi".*"gdp", "value"'),
        ("date,a,b\n2020-01,1,2\n2020-02,1,2\n", "", 'which column is "rainfall"'),
        ("a,b\n1.5,2\n2.5,3\n", "", "no column of dates"),
        ("date,a\n2020-01,1\n2020-02,2\n2020-13,3\n", "", 'line 4.*"2020-13" is not a date'),
        ("date,a\n2020-01,1\n2020-02,2,3\n", "", "line 3: this row has more cells"),
        ("Nothing, but\nwords, here\n", "", "no table was found"),
    ],
)
def test_a_table_that_holds_no_plain_series_is_refused(tmp_path, text, column, cause):
    with pytest.raises(InputError, match=cause):
        read_series("rainfall", written(tmp_path, text) + column)


@pytest.mark.parametrize(
    "text",
    [
        "2020-03,1\n2020-06,2\n",
        "Rainfall,by quarter\n,in inches\ndate,x\n,\n2020:Q1,1\n2020:Q2,2\nTotal,3\nSource: own,\n",
        "year,quarter,x\n2020,Q1,1\n2020,Q2,2\n",
        "period,x\n1Q2020,1\n2Q2020,2\n",
        "when,x\n2020 Mar,1\n2020 Jun,2\n",
        "date,x\n2019-12,:\n2020-03,1\n2020-06,2\n2020-09\n",
        "date,x\n2020-03,1\ndate,x\n2020-06,2\n",
        "date,x\n2020-03,1\n2020-06,2\n2020 was a year of much rain indeed\n",
    ],
)
def test_titles_notes_and_statisticians_dates_are_understood(tmp_path, text):
    series = read_series("rainfall", written(tmp_path, text))
    assert series.values.to_dict() == {parse_month("2020-03"): 1, parse_month("2020-06"): 2}


def test_a_parquet_file_is_read_and_a_missing_one_is_named(tmp_path):
    frame = "select '2020-0' || range as date, range * 1.5 as x from range(1, 4)"
    duckdb.sql(frame).write_parquet(str(tmp_path / "series.parquet"))
    assert read_series("x", str(tmp_path / "series.parquet")).values.tolist() == [1.5, 3, 4.5]
    with pytest.raises(InputError, match="there is no such file"):
        read_series("x", str(tmp_path / "other.csv"))
