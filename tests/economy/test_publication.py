"""What a series shows at each date, by its frequency and its delay."""

import numpy as np
import pandas as pd
import pytest

from rnpv import InputError
from rnpv.basics.months import format_month, parse_month
from rnpv.economy.grid import Grid
from rnpv.economy.series import Observed, observed, read_series
from series_files import FIRST, NOW, written

pytestmark = pytest.mark.usefixtures("one_database")
START = parse_month("2015-01")


def counting(period, lag, last="2025-12", without=()):
    """A series whose value in each month is the number of months since START."""
    ends = range(START + period - 1, parse_month(last) + 1, period)
    means = {end: np.mean(range(end - period + 1, end + 1)) - START for end in ends}
    values = pd.Series(means).drop([parse_month(month) for month in without])
    return Observed("count.csv", "count", values, period, lag)


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_month_is_known_after_its_delay_and_at_once_with_hindsight(lag):
    series = counting(1, lag)
    for as_of in range(NOW - 8, NOW):
        known, notes = series.known(FIRST, as_of)
        assert (known.index[-1], notes) == (as_of - lag, [])
        assert series.known(FIRST, as_of, hindsight=True)[0].index[-1] == as_of


@pytest.mark.parametrize(
    ("as_of", "known_until", "with_hindsight"),
    [
        ("2016-01", "2015-09", 12),
        ("2016-02", "2015-12", 13),
        ("2016-03", "2015-12", 13),
        ("2016-04", "2015-12", 15),
        ("2016-05", "2016-03", 16),
        ("2016-06", "2016-03", 16),
    ],
)
def test_hindsight_sees_the_running_quarter_and_not_the_next(as_of, known_until, with_hindsight):
    """With no later quarter to rise towards, a quarter's last month keeps its mean."""
    series = counting(3, 2)
    month = parse_month(as_of) + 60  # five years on, when the series is long enough
    assert series.known(FIRST, month)[0].index[-1] == parse_month(known_until) + 60
    seen, _ = series.known(FIRST, month, hindsight=True)
    assert (seen.index[-1], seen.iloc[-1]) == (month, with_hindsight + 60)


@pytest.mark.parametrize("last", ["2024-03", "2024-06", "2024-09", "2024-12"])
@pytest.mark.parametrize(("period", "lag", "fresh_for"), [(1, 0, 1), (1, 2, 3), (3, 2, 5)])
def test_a_series_is_projected_for_six_months_after_its_next_value_was_due(
    last, period, lag, fresh_for
):
    series = counting(period, lag, last)
    due = parse_month(last) + fresh_for
    assert series.known(FIRST, due)[1] == []
    for as_of in range(due + 1, due + 7):
        (note,) = series.known(FIRST, as_of)[1]
        assert f"ends in {last}, and was projected" in note
    start = format_month(START + period - 1)
    for as_of in (due + 7, due + 8):
        with pytest.raises(InputError, match=f"runs from {start} to {last}, and the loans need"):
            series.known(FIRST, as_of)


@pytest.mark.parametrize("period", [1, 3])
@pytest.mark.parametrize("missing", ["2021-03", "2022-06", "2023-09", "2023-12"])
def test_one_missing_period_is_named_and_filled_along_a_straight_line(period, missing):
    known, notes = counting(period, 0, without=[missing]).known(FIRST, NOW)
    assert notes == [
        f"count.csv has no value for {missing}, which was filled in from its neighbours."
    ]
    inner = known.iloc[1:-1]
    assert inner.tolist() == pytest.approx((inner.index - START).tolist())


def test_a_long_gap_is_refused_within_the_history_and_cuts_the_series_before_it():
    series = counting(3, 2, without=["2018-06", "2018-09", "2018-12"])
    with pytest.raises(InputError, match="no value between 2018-03 and 2019-03"):
        series.known(parse_month("2019-02"), NOW)
    known, notes = series.known(FIRST, NOW)
    assert (format_month(known.index[0]), notes) == ("2019-01", [])


def dated(role, values, yearly=False):
    """A series from its values by date."""
    cells = pd.DataFrame({0: list(values), 1: map(str, values.values())})
    dates = pd.to_datetime(cells[0])
    return observed(Grid("x.csv", ("date", role), cells), role, 1, dates, yearly)


def ends_of(series):
    return [format_month(month) for month in series.values.index]


@pytest.mark.parametrize("months", [("01", "04", "10"), ("02", "05", "11"), ("03", "06", "12")])
def test_a_quarter_may_be_dated_by_any_of_its_months(months):
    series = dated("output", {f"2021-{month}-01": 1.5 for month in months})
    assert ends_of(series) == ["2021-03", "2021-06", "2021-12"]
    assert (series.period, series.lag) == (3, 2)


@pytest.mark.parametrize(("day", "end"), [("01-01", "12"), ("12-31", "12"), ("07-31", "07")])
def test_a_year_ends_in_december_or_in_the_month_that_dates_it(day, end):
    series = dated("output", {f"2026-{day}": 1.5, f"2027-{day}": 2.5}, yearly=True)
    assert (ends_of(series), series.period) == ([f"2026-{end}", f"2027-{end}"], 12)


@pytest.mark.parametrize(("count", "lag"), [(10, 1), (11, 0)])
def test_a_series_has_no_delay_from_just_over_two_values_a_month(count, lag):
    days = sorted(f"2021-0{1 + row % 5}-{10 + row}" for row in range(count))
    series = dated("claims", dict.fromkeys(days, 1.5))
    assert (series.period, series.lag) == (1, lag)


def test_house_prices_may_move_far_across_a_gap_and_not_from_one_quarter_to_the_next(tmp_path):
    text = "date,hpi\n2020 Q1,100\n2020 Q2,101\n2021 Q2,140\n"
    assert read_series("house_prices", written(tmp_path, text)).values.tolist() == [100, 101, 140]
    rebased = written(tmp_path, text + "2021 Q3,99\n", "rebased.csv")
    with pytest.raises(InputError, match="prices jump from 140 to 99 in 2021-09"):
        read_series("house_prices", rebased)


def test_only_a_market_rate_must_be_at_most_100(tmp_path):
    file = written(tmp_path, "date,x\n2020-01,100\n2020-02,101\n")
    assert read_series("output", file).values.tolist() == [100, 101]
    with pytest.raises(InputError, match=r'column "x": give a rate in percent, and not 100\.5'):
        read_series("market_rate", file)


@pytest.mark.parametrize("role", ["unemployment", "house_prices"])
def test_a_level_below_0_is_taken_for_a_change(role):
    with pytest.raises(InputError, match=f'"-0.3" is not above 0. Give the level of {role}'):
        dated(role, {"2021-01-01": 0.4, "2021-02-01": -0.3})
