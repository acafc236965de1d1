"""Where today's prices stand on a scenario's own index."""

import pandas as pd
import pytest

from builders import paper_model
from rnpv import InputError
from rnpv.economy.scenarios import with_scenarios
from rnpv.params import ScenarioSetting
from series_files import NOW, written

pytestmark = pytest.mark.usefixtures("one_database")
TODAY = 247
RISING = {"first_month": "2022-01", "values": range(200, TODAY + 1), "normal": 0, "drift": 1}
"""The model's index gains a point in each month, before and after December 2025."""
MODEL = paper_model(economy={"as_of": "2025-12", "series": {"house_prices": RISING}})


def table(values, first="2026-01", heading="hpi"):
    """`first` is a month, a quarter or a year."""
    rows = (f"{pd.Period(first) + ahead},{value}\n" for ahead, value in enumerate(values))
    return f"date,{heading}\n" + "".join(rows)


def first_of(folder, *tables):
    files = [written(folder, text, f"{number}.csv") for number, text in enumerate(tables)]
    settings = [ScenarioSetting(file=file) for file in files]
    return with_scenarios(MODEL, settings, NOW).economy.scenarios[0]


def assert_ends(scenario, share_of_today):
    assert scenario.paths["house_prices"][-1] == pytest.approx(TODAY * share_of_today)


@pytest.mark.parametrize(
    ("first", "base"),
    [
        ("2025-09", 243),  # the series in August 2025
        ("2025Q2", 238),  # in March 2025
        ("2024", 223),  # in December 2023
        ("2026-02", TODAY),
        ("2026-04", TODAY),
        ("2026-05", 190.5 * 190.5 / 181.5),  # too far ahead: its first step is taken backwards
    ],
)
def test_a_path_on_the_series_own_index_starts_from_the_period_before_it(tmp_path, first, base):
    scenario = first_of(tmp_path, table([190.5, 181.5, 170.5], first, "house_prices"))
    assert_ends(scenario, 170.5 / base)


def test_the_last_actual_row_gives_todays_level(tmp_path):
    text = (
        "scenario,date,hpi\nActual,2025-10,311\nActual,2025-11,314\nActual,2025-12,317\n"
        "Slump,2026-01,301\nSlump,2026-02,283\n"
    )
    scenario = first_of(tmp_path, text)
    assert scenario.paths["house_prices"] == pytest.approx([TODAY * 301 / 317, TODAY * 283 / 317])
    assert scenario.notes == ()


def test_a_file_of_actual_rows_alone_is_a_scenario_that_does_not_state_todays_level(tmp_path):
    scenario = first_of(tmp_path, "scenario,date,hpi\nActual,2026-01,97\nActual,2026-02,83\n")
    assert scenario.name == "Actual"
    assert_ends(scenario, 0.83)


def test_the_calmest_scenario_of_the_same_index_and_start_shows_todays_level(tmp_path):
    """The baseline's first step is 1%, so it started from 303 / 1.01 = 300."""
    slump = table([282, 261, 243, 252])
    boom = table([321, 333, 333])
    baseline = table([303, 306.03, 380])
    earlier = table([410, 410, 410], "2025-12")
    later = table([420, 420, 420], "2026-02")
    others = [table([430, 430], heading=heading) for heading in ("home prices", "national hpi")]
    scenario = first_of(tmp_path, slump, boom, baseline, earlier, later, *others)
    assert_ends(scenario, 252 / 300)
    assert "at 300 today, so its lowest point is 81% of today's prices. To" in scenario.notes[0]


@pytest.mark.parametrize(
    ("values", "base"),
    [
        ([50, 45, 41], 100),
        ([49, 45, 41], 49 * 49 / 45),
        ([90, 81.5, 73], 90 * 90 / 81.5),
        ([100, 91.5, 83], 100),
        ([1, 0.95, 0.91], 1),
    ],
)
def test_only_whole_numbers_near_100_or_a_start_at_100_or_1_are_an_index_by_hand(
    tmp_path, values, base
):
    assert_ends(first_of(tmp_path, table(values)), values[-1] / base)


@pytest.mark.parametrize(
    ("first", "allowed", "refused"), [("2026Q1", 0.75, 0.73), ("2026", 0.31, 0.29)]
)
def test_a_small_index_may_fall_by_a_tenth_a_month_in_logs(tmp_path, first, allowed, refused):
    """That leaves 74.1% after a quarter, and 30.1% after a year."""
    assert_ends(first_of(tmp_path, table([1, allowed], first)), allowed)
    with pytest.raises(InputError, match=f"house prices of {refused} to 1 are not in the unit"):
        first_of(tmp_path, table([1, refused], first))


@pytest.mark.parametrize("values", [[19.5, 19], [0.97, 0.95], [30, 20], [25, 15]])
def test_figures_of_20_or_less_that_could_be_growth_are_refused(tmp_path, values):
    with pytest.raises(InputError, match="Give an index, and not its growth"):
        first_of(tmp_path, table(values))
