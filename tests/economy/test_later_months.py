"""Series and scenarios as they are carried from one month to a later one."""

import numpy as np
import pandas as pd
import pytest

from builders import paper_model
from rnpv import InputError
from rnpv.basics.months import parse_month
from rnpv.economy.forecast import brought_up_to, outside_world, true_future
from rnpv.economy.scenarios import with_scenarios
from rnpv.model.economy import Economy
from rnpv.params import ScenarioSetting
from series_files import FIRST, MONTHS, NOW, VALUES, fred, written

pytestmark = pytest.mark.usefixtures("one_database")


@pytest.mark.parametrize(
    ("role", "values", "expected"),
    [
        ("market_rate", [0.031, -0.004, 0.047], [-0.4, 4.7]),
        ("market_rate", [0.1, 0.2, 0.31], [0.2, 0.31]),
        ("market_rate", [-0.5, 0.1, 0.2], [0.1, 0.2]),
        ("inflation", [0.031, -0.004, 0.047], [-0.004, 0.047]),
        ("confidence", [0.031, -0.004, 0.047], [-0.004, 0.047]),
        ("credit_cycle", [0.031, -0.004, 0.047], [0.0031, 0.047]),
        ("credit_cycle", [0, 0, 0.047], [0, 0.047]),
    ],
)
def test_only_a_market_rate_turns_into_percent_and_only_charge_offs_have_a_floor(
    tmp_path, role, values, expected
):
    """The floor is a tenth of the median size, and is above 0 even where that is 0."""
    file = fred(tmp_path, pd.Series(values, MONTHS[-4:-1]))
    future = true_future({role: file}, parse_month("2025-09"))[role]
    assert future == pytest.approx(expected, abs=1e-8)
    assert role != "credit_cycle" or min(future) > 0


@pytest.mark.parametrize("last_known", [13, 14])
@pytest.mark.parametrize("months", [2, 3])
def test_without_its_file_a_series_is_extended_by_its_rule(last_known, months):
    """It gains half a point a month, from 3 in December 2024."""
    values = [3 + 0.5 * month for month in range(last_known)]
    series = {"first_month": "2024-12", "values": values, "normal": 0, "drift": 0.5}
    economy = Economy(as_of="2026-01", series={"output": series})
    later, _ = brought_up_to(economy, {"other": "unread.csv"}, economy.month + months)
    expected = [3 + 0.5 * month for month in range(14 + months)]
    assert later.series["output"].values == pytest.approx(expected)
    assert brought_up_to(economy, {}, economy.month - months) == (economy, [])


def test_a_series_that_is_read_again_keeps_its_first_month_and_its_normal_level(tmp_path):
    files = {"unemployment": fred(tmp_path)}
    then, _ = outside_world(files, parse_month("2012-08"), NOW - 5)
    now, notes = brought_up_to(then, files | {"other": "unread.csv"}, NOW)
    series = now.series["unemployment"]
    assert (series.first_month, notes) == ("2011-08", [])
    assert series.values == tuple(VALUES["2011-08":"2025-11"])
    assert series.normal == then.series["unemployment"].normal


def test_a_series_must_be_whole_from_a_year_before_the_first_loan(tmp_path):
    """It resumes in January 2019."""
    files = {"x": fred(tmp_path, VALUES.drop(MONTHS[105:108]))}
    assert outside_world(files, FIRST, NOW)[0].series["x"].first_month == "2019-01"
    with pytest.raises(InputError, match="no value between 2018-09 and 2019-01"):
        outside_world(files, FIRST - 1, NOW)


@pytest.mark.parametrize(("months", "trust"), [(36, None), (37, 0.38), (41, 0.4156)])
def test_a_correlation_needs_two_years_of_shared_yearly_changes(tmp_path, months, trust):
    """They share n = 23, 24 or 28 changes, which count for 0.95 n / (n + 36)."""
    files = {
        "a": fred(tmp_path, VALUES.tail(months), "a.csv"),
        "b": fred(tmp_path, VALUES[:-1], "b.csv"),
        "c": fred(tmp_path, -VALUES, "c.csv"),
    }
    economy, _ = outside_world(files, NOW - 20, NOW, hindsight=True)
    expected = ((1, trust, -trust), (trust, 1, -trust), (-trust, -trust, 1)) if trust else ()
    assert economy.correlation == expected


def valued_in_november(folder, text, keep_dates=False):
    """Unemployment has long stood at 5.3."""
    series = {"first_month": "2020-12", "values": [5.3] * 60, "normal": 5.3}
    model = paper_model(economy={"as_of": "2025-11", "series": {"unemployment": series}})
    setting = ScenarioSetting(file=written(folder, text), keep_dates=keep_dates)
    return with_scenarios(model, [setting], NOW - 1).economy.scenarios[0]


def test_an_entry_without_a_file_is_the_models_own_projection_with_its_shocks():
    settings = [
        ScenarioSetting(weight=0.7),
        ScenarioSetting(name="Shock", weight=0.3, default_multiplier=1.9),
    ]
    scenarios = with_scenarios(paper_model(), settings, NOW).economy.scenarios
    assert [(each.name, each.weight, each.paths, each.shocks) for each in scenarios] == [
        ("Own projection", 0.7, {}, {}),
        ("Shock", 0.3, {}, {"default_multiplier": 1.9}),
    ]


def test_a_path_is_moved_to_the_month_after_the_valuation(tmp_path):
    text = "date,unemployment,short_rate\n2024 Q2,5.512345,3\n2024 Q3,6.112345,4.5\n"
    scenario = valued_in_november(tmp_path, text)
    expected = 5.512345 + np.array([0, 0, 0.2, 0.4, 0.6, 0.6])
    assert scenario.paths["unemployment"] == pytest.approx(expected, abs=1e-9)
    assert scenario.short_rate == pytest.approx([0.03, 0.03, 0.035, 0.04, 0.045, 0.045])
    (note,) = scenario.notes
    assert note.startswith("It starts in 2024-04, and was moved to start in the month after")


def test_a_dated_path_may_start_three_months_after_the_valuation(tmp_path):
    text = "date,unemployment\n2026-02,5.5\n2026-03,6.1\n"
    scenario = valued_in_november(tmp_path, text, keep_dates=True)
    assert (scenario.paths, scenario.notes) == ({"unemployment": (5.5, 5.5, 5.5, 6.1)}, ())


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2025-08,5.5,3\n2025-09,6.1,3\n", "does not cover the months after 2025-11"),
        ("2025 Q4,5.5,3\n2026 Q1,5.7,3\n2026 Q4,6.1,3\n", "the path has a long gap"),
    ],
)
def test_a_dated_path_that_is_over_or_lacks_two_quarters_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        valued_in_november(tmp_path, "date,unemployment,short_rate\n" + rows, keep_dates=True)


def test_a_path_is_refused_if_one_series_starts_long_after_the_others(tmp_path):
    rows = "2027-01,,3\n2027-02,,3\n2027-03,,3\n2027-04,5.5,3\n2027-05,6.1,3\n"
    with pytest.raises(InputError, match='"unemployment": the path does not cover'):
        valued_in_november(tmp_path, "date,unemployment,short_rate\n" + rows)


def test_a_path_may_lack_one_quarter(tmp_path):
    text = "date,unemployment\n2026 Q1,5.5\n2026 Q2,5.5\n2026 Q4,6.1\n"
    path = valued_in_november(tmp_path, text).paths["unemployment"]
    assert path[4:] == pytest.approx([5.5, 5.6, 5.7, 5.8, 5.9, 6.0, 6.1, 6.1])
