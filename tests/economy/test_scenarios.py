"""Files of paths, as scenarios that start after the valuation."""

import numpy as np
import pandas as pd
import pytest

from builders import paper_model
from rnpv import InputError, Params
from rnpv.economy.forecast import brought_up_to, outside_world
from rnpv.economy.scenarios import dating_in, with_scenarios
from rnpv.model.economy_paths import EconomyPaths
from rnpv.params import ScenarioSetting
from series_files import FIRST, NOW, PRICES, VALUES, fred, world, written

pytestmark = pytest.mark.usefixtures("one_database")


def scenario(folder, values, **settings):
    rows = "".join(f"2026 Q{n + 1},{value}\n" for n, value in enumerate(values))
    file = written(folder, "Date,Unemployment rate\n" + rows, "slump.csv")
    model = paper_model().in_economy(world(fred(folder))[0])
    return with_scenarios(model, [ScenarioSetting(file=file, **settings)], NOW).economy


def test_a_scenario_is_followed_and_then_returns_to_normal(tmp_path):
    economy = scenario(tmp_path, [7, 8, 9, 10])
    paths = EconomyPaths.of(economy.under(economy.scenarios[0].paths))
    path = np.exp(paths.central("unemployment", NOW + np.array([2, 5, 11, 300])))
    assert path[:3] == pytest.approx([7, 8, 10])
    assert path[3] == pytest.approx(VALUES.mean(), rel=0.1)


def test_a_scenario_in_another_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"slump\.csv.*from 0\.07 to 0\.1.*the same unit"):
        scenario(tmp_path, [0.07, 0.08, 0.09, 0.1])


def test_a_scenario_that_starts_with_what_happened_keeps_its_dates(tmp_path):
    rows = "".join(f"{month},{value}\n" for month, value in VALUES[-12:].items())
    file = written(tmp_path, f"date,unemployment\n{rows}2026-01,9\n2026-02,10\n", "slump.csv")
    model = paper_model().in_economy(world(fred(tmp_path))[0])
    found = with_scenarios(model, [ScenarioSetting(file=file)], NOW).economy.scenarios[0]
    assert found.paths == {"unemployment": (9, 10)}


def test_one_of_several_likely_columns_is_never_taken_by_chance(tmp_path):
    text = "date,unemployment_base,unemployment_adverse\n2026 Q1,5,7\n2026 Q2,5,8\n"
    model = paper_model().in_economy(world(fred(tmp_path))[0])
    with pytest.raises(InputError, match="could each be"):
        with_scenarios(model, [ScenarioSetting(file=written(tmp_path, text, "two.csv"))], NOW)


@pytest.mark.parametrize("day", ["", "-01-01", "-12-31"])
def test_a_yearly_scenario_gives_each_years_mean(tmp_path, day):
    file = written(tmp_path, f"date,unemployment\n2026{day},7\n2027{day},10\n", "years.csv")
    model = paper_model().in_economy(world(fred(tmp_path))[0])
    setting = ScenarioSetting(file=file, keep_dates=True)
    path = with_scenarios(model, [setting], NOW).economy.scenarios[0].paths
    assert np.array(path["unemployment"])[[0, 5, 11, 17, 23]] == pytest.approx([7, 7, 8.5, 10, 10])


@pytest.mark.parametrize("path", [(85, 80, 70), (70, 70, 70), (100, 70, 70), (1, 0.9, 0.7)])
def test_house_prices_written_by_hand_start_from_100_or_1(tmp_path, path):
    economy = outside_world({"house_prices": fred(tmp_path, PRICES)}, FIRST, NOW)[0]
    rows = "".join(f"2026 Q{n},{value}\n" for n, value in enumerate(path, 1))
    file = ScenarioSetting(file=written(tmp_path, f"date,house_prices\n{rows}", "fall.csv"))
    found = with_scenarios(paper_model().in_economy(economy), [file], NOW).economy.scenarios[0]
    assert found.paths["house_prices"][-1] == pytest.approx(0.7 * PRICES.iloc[-1], rel=0.01)


def test_weights_must_sum_to_one():
    with pytest.raises(ValueError, match=r"weights sum to 0\.9"):
        Params(economy={"scenarios": [{"file": "a", "weight": 0.5}, {"file": "b", "weight": 0.4}]})


def peaks(folder, file, months, dated=None):
    """How many months after each valuation a scenario's path peaks."""
    ahead = []
    for as_of in months:
        model = paper_model().in_economy(world(fred(folder), as_of)[0])
        found = with_scenarios(model, [ScenarioSetting(file=file)], as_of, dated).economy
        ahead.append(1 + int(np.argmax(found.scenarios[0].paths["unemployment"])))
    return ahead


@pytest.mark.parametrize(
    ("first", "expected"),
    [("2025-07", [13] * 6), ("2024-01", [13, 12, 11, 10, 9, 8])],
    ids=["a forecast follows the valuation", "a file that holds the past keeps its dates"],
)
def test_an_unchanged_scenario_keeps_one_dating(tmp_path, first, expected):
    """For a while what happens is just what the file says, and then it is not."""
    came_true = VALUES[first:"2025-09"]
    ahead = pd.Series(
        [8, 8.5, 9] * 3 + [11, 9, 8], pd.period_range("2025-10", periods=12, freq="M")
    )
    rows = "".join(f"{month},{value}\n" for month, value in pd.concat([came_true, ahead]).items())
    file = written(tmp_path, "date,unemployment\n" + rows, "slump.csv")
    assert peaks(tmp_path, file, range(NOW - 6, NOW)) == expected


def test_the_monthly_job_hands_a_scenarios_dating_on(tmp_path):
    file = written(tmp_path, "date,unemployment\n2025-10,7\n2026-01,9\n2026-04,8\n", "slump.csv")
    assert peaks(tmp_path, file, [NOW], {(file, "slump"): True}) == [2]
    assert peaks(tmp_path, file, [NOW], {(file, "slump"): False}) == [5]


def test_an_older_models_dated_scenario_loses_the_months_that_have_passed(tmp_path):
    file = written(tmp_path, "date,unemployment\n2025-10,7\n2025-11,8\n2025-12,9\n", "slump.csv")
    model = paper_model().in_economy(world(fred(tmp_path), NOW - 3)[0])
    for keep_dates, path in {True: (9,), False: (7, 8, 9)}.items():
        setting = ScenarioSetting(file=file, keep_dates=keep_dates)
        then = with_scenarios(model, [setting], NOW - 3).economy
        assert brought_up_to(then, {}, NOW - 1)[0].scenarios[0].paths == {"unemployment": path}


def steady(**levels):
    """A model whose series have long stood at these levels, and stay there."""
    series = {
        name: {"first_month": "2016-01", "values": [level] * 120, "normal": level}
        for name, level in levels.items()
    }
    return paper_model(economy={"as_of": "2025-12", "series": series})


def read(folder, model, *texts, **settings):
    """The scenarios in some files, whose lines are parted by spaces."""
    files = [written(folder, text.replace(" ", "\n"), f"{n}.csv") for n, text in enumerate(texts)]
    given = [ScenarioSetting(file=file, **settings) for file in files]
    return with_scenarios(model, given, NOW).economy.scenarios


def monthly(heading, values, first="2026-01"):
    rows = (f"{pd.Period(first) + ahead},{value}" for ahead, value in enumerate(values))
    return " ".join([f"date,{heading}", *rows])


@pytest.mark.parametrize(
    ("first", "is_noted"),
    [("2025-10", True), ("2025-11", False), ("2026-03", False), ("2026-04", True)],
)
def test_a_path_that_is_moved_by_over_two_months_says_so(tmp_path, first, is_noted):
    (found,) = read(tmp_path, steady(unemployment=5), monthly("unemployment", [5, 6], first))
    assert found.paths == {"unemployment": (5, 6)}
    words = f"It starts in {first}, and was moved to start in the month after"
    assert [note.startswith(words) for note in found.notes] == [True] * is_noted


@pytest.mark.parametrize(
    ("first", "path"),
    [("2025-11", None), ("2025-12", (6,)), ("2026-03", (5, 5, 5, 6)), ("2026-04", None)],
)
def test_a_path_that_keeps_its_dates_must_reach_the_months_ahead(tmp_path, first, path):
    arguments = (tmp_path, steady(unemployment=5), monthly("unemployment", [5, 6], first))
    if path:
        assert read(*arguments, keep_dates=True)[0].paths == {"unemployment": path}
    else:
        with pytest.raises(InputError, match="does not cover the months after 2025-12"):
            read(*arguments, keep_dates=True)


@pytest.mark.parametrize(
    ("first", "values", "keeps_dates"),
    [
        ("2025-01", [5.07] * 12 + [8], True),
        ("2025-01", [5.08] * 12 + [8], False),
        ("2025-02", [5.01] * 12 + [8], False),
        ("2025-07", [5.004] * 6 + [8], True),
        ("2025-08", [5] * 6 + [8], False),
        ("2025-01", [5] * 5 + [6] * 7 + [8], False),
        ("2024-12", [5] * 12 + [8, 8], True),
        ("2020-12", [7] * 62, True),
        ("2021-01", [7] * 62, False),
        ("2020-01", [5] * 72, False),
        ("2020-01", [7] * 72, False),
    ],
)
def test_a_file_holds_the_past_if_it_copies_a_year_or_reaches_five_back(
    tmp_path, first, values, keeps_dates
):
    (found,) = read(tmp_path, steady(unemployment=5), monthly("unemployment", values, first))
    assert found.keeps_dates == keeps_dates


def test_a_dated_forecast_that_has_run_out_is_refused_and_not_replayed(tmp_path):
    with pytest.raises(InputError, match="does not cover"):
        read(
            tmp_path,
            steady(unemployment=5),
            monthly("unemployment", [5] * 12 + [8] * 12, "2024-01"),
        )


@pytest.mark.parametrize(
    ("start", "is_noted"), [(5.7, False), (5.8, True), (4.3, False), (4.2, True)]
)
def test_a_jump_and_a_missing_series_are_noted(tmp_path, start, is_noted):
    model = steady(unemployment=5, market_rate=4)
    (found,) = read(tmp_path, model, monthly("unemployment", [start, 5]), weight=1)
    jump = [f"It makes unemployment jump from 5 to {start} at once, after 2025-12."] * is_noted
    absent = 'It has no path for "market_rate", for which the model\'s own projection stands.'
    assert (found.name, found.weight, found.notes) == ("0", 1, (*jump, absent))


@pytest.mark.parametrize(
    ("role", "allowed", "refused"),
    [
        ("unemployment", [2.01, 6], [2, 6]),
        ("unemployment", [6, 47.9], [6, 48]),
        ("market_rate", [0.1, 0.245], [0.1, 0.24]),
        ("market_rate", [6, 47.9], [6, 48]),
        ("unemployment", [3, 6], [0.5, 6]),
        ("market_rate", [1, 2], [0.01, 0.02]),
        ("credit_cycle", [1, 2], [100, 200]),
    ],
)
def test_a_path_far_from_its_series_is_in_another_unit(tmp_path, role, allowed, refused):
    model = steady(**{role: 6})
    assert read(tmp_path, model, monthly(role, allowed))[0].paths[role] == tuple(allowed)
    with pytest.raises(InputError, match="in the same unit") as error:
        read(tmp_path, model, monthly(role, refused))
    assert str(error.value).endswith("percent.") == (role == "market_rate")


def test_another_series_must_start_within_ten_deviations_and_a_logged_one_stays_above_0(tmp_path):
    past = {"first_month": "2024-01", "values": [4, 6] * 12, "normal": 1.6, "logged": True}
    model = paper_model(economy={"as_of": "2025-12", "series": {"x": past}})
    (found,) = read(tmp_path, model, monthly("x", [16, -3]))
    assert (found.paths, found.notes) == ({"x": (16, 0.4)}, ())
    with pytest.raises(InputError, match="in the same unit"):
        read(tmp_path, model, monthly("x", [16.1, 5]))


@pytest.mark.parametrize(("allowed", "refused"), [(37.4, 37.6), (-12.4, -12.6)])
def test_the_ten_deviations_count_from_the_last_value_either_way(tmp_path, allowed, refused):
    """The deviation is 2.5, and the last value 12.5."""
    past = {"first_month": "2024-01", "values": [7.5] * 12 + [12.5] * 12, "normal": 10}
    model = paper_model(economy={"as_of": "2025-12", "series": {"x": past}})
    assert read(tmp_path, model, monthly("x", [allowed, 99]))[0].paths == {"x": (allowed, 99)}
    with pytest.raises(InputError, match="in the same unit"):
        read(tmp_path, model, monthly("x", [refused, 10]))


SEVERAL = (
    "scenario,date,unemployment Actual,2025-12,5 Calm,2026-01,5 Calm,2026-02,5.2 "
    "Slump,2026-01,5.5 Slump,2026-02,9"
)


def test_one_file_may_hold_several_scenarios(tmp_path):
    model = steady(unemployment=5)
    found = {each.name: each.paths["unemployment"] for each in read(tmp_path, model, SEVERAL)}
    assert found == {"Calm": (5, 5.2), "Slump": (5.5, 9)}
    (chosen,) = read(tmp_path, model, SEVERAL, name="Slump", weight=1, recovery_haircut=0.1)
    assert (chosen.paths, chosen.shocks) == ({"unemployment": (5.5, 9)}, {"recovery_haircut": 0.1})
    for settings in ({"weight": 1}, {"name": "Other"}):
        with pytest.raises(InputError, match='holds the scenarios "Calm" and "Slump"'):
            read(tmp_path, model, SEVERAL, **settings)
    with pytest.raises(InputError, match='Two scenarios are named "Calm"'):
        read(tmp_path, model, SEVERAL, SEVERAL)


@pytest.mark.parametrize(
    ("levels", "text", "cause"),
    [
        ({}, monthly("unemployment", [5, 6]), "it has none"),
        ({}, "date,unemployment,short_rate 2026-01,5,4 2026-02,6,4", "it has none"),
        ({"unemployment": 5}, monthly("rainfall", [5, 6]), "no column is one of the model's"),
        ({"unemployment": 5}, "n,unemployment 1,5 2,6", "no column of dates"),
        ({"unemployment": 5}, "date,unemployment 2026-01,5 2026-02,5 2026-02,6", "there twice"),
        ({"unemployment": 5}, "date,unemployment 2026-01,5 2026-02,5 2026-05,6", "a long gap"),
        ({}, monthly("short_rate", [0.1, 0.12]), "percent or fractions"),
        ({}, monthly("short_rate", [0.22, 0.25]), "percent or fractions"),
        ({"house_prices": 300}, monthly("house_prices", [2, 2.1]), "and not its growth"),
        ({"house_prices": 300}, monthly("house_prices", [100, 49]), "and not its growth"),
        ({"house_prices": 300}, monthly("house_prices", [1, 0.9]), "and not its growth"),
    ],
)
def test_a_file_that_is_no_scenario_for_the_model_is_refused(tmp_path, levels, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, steady(**levels), text)


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        (monthly("short_rate", [4, 5]), (0.04, 0.05)),
        (monthly("short_rate", [0.09, 0.1]), (0.09, 0.1)),
        (monthly("short_rate", ["0.1%", "0.12%"]), (0.001, 0.0012)),
        (monthly("short_rate", [12, 14]), (0.12, 0.14)),
        ("date,short_rate 2026-01,2 2026-02,3 2026-04,5", (0.02, 0.03, 0.04, 0.05)),
    ],
)
def test_a_short_rate_is_read_in_its_unit(tmp_path, text, rates):
    (found,) = read(tmp_path, steady(), text)
    assert (found.short_rate, found.paths) == (rates, {})


@pytest.mark.parametrize(
    ("texts", "base", "note"),
    [
        (
            ["scenario,date,hpi Actual,2025-11,9 Actual,2025-12,160 X,2026-01,152 X,2026-02,120"],
            160,
            "",
        ),
        ([monthly("house_prices", [228.5, 120])], 200, ""),
        ([monthly("house_prices", [110.5, 120])], 200, ""),
        ([monthly("house_prices", [230.5, 120])], 230.5**2 / 120, "That is a guess"),
        ([monthly("house_prices", [109.5, 120])], 109.5**2 / 120, "today's prices. To state"),
        ([monthly("hpi", [150, 120]), monthly("hpi", [159, 160])], 159**2 / 160, "is 76% of today"),
        ([monthly("hpi", [122, 120])], 122**2 / 120, "today's prices. To state"),
        ([monthly("hpi", [123, 120])], 123**2 / 120, "That is a guess"),
        ([monthly("hpi", [110, 120])], 100, "stand at 100 today"),
        ([monthly("hpi", [111, 120])], 111**2 / 120, "stand at 102.7 today"),
    ],
)
def test_todays_level_on_a_scenarios_own_index_of_house_prices(tmp_path, texts, base, note):
    """The model's own index stands at 200, and each path ends at 120."""
    found = read(tmp_path, steady(house_prices=200), *texts)[0]
    assert found.paths["house_prices"][-1] == pytest.approx(200 * 120 / base)
    about_the_base = " ".join(each for each in found.notes if "Its index" in each)
    assert note in about_the_base if note else not about_the_base


def test_dated_house_prices_start_from_their_own_level_today(tmp_path):
    text = monthly("hpi", [90, 80, 60], "2025-11")
    (found,) = read(tmp_path, steady(house_prices=200), text, keep_dates=True)
    assert found.paths == {"house_prices": (150,)}


def test_a_model_remembers_that_it_moved_a_file_for_as_long_as_the_file_is_the_same(tmp_path):
    model = paper_model().in_economy(scenario(tmp_path, [7, 8, 9, 10]))
    files = [ScenarioSetting(file=tmp_path / "slump.csv")]
    assert dating_in(model, files) == {(str(tmp_path / "slump.csv"), "slump"): False}
    for values in ([7, 8, 9, 11], [7, 8, 9]):
        kept = paper_model().in_economy(scenario(tmp_path, values, keep_dates=True))
        assert dating_in(model, files) == dating_in(kept, files) == {}


def test_a_model_remembers_that_a_file_kept_its_dates_though_it_is_renamed(tmp_path):
    rows = "".join(f"{month},{value}\n" for month, value in VALUES[-12:].items())
    text = f"date,unemployment\n{rows}2026-01,9\n2026-02,10\n"
    first, renamed = (ScenarioSetting(file=written(tmp_path, text, f"{n}.csv")) for n in "ab")
    model = with_scenarios(paper_model().in_economy(world(fred(tmp_path))[0]), [first], NOW)
    assert dating_in(model, [renamed]) == {(renamed.file, "b"): True}
