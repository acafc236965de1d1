import numpy as np
import pandas as pd
import pytest

from builders import paper_model
from rnpv import InputError, Params
from rnpv.basics.months import parse_month
from rnpv.economy.forecast import brought_up_to, outside_world
from rnpv.economy.scenarios import with_scenarios
from rnpv.economy.series import read_series
from rnpv.model.economy_paths import EconomyPaths
from rnpv.params import ScenarioSetting

MONTHS = pd.period_range("2010-01", "2025-12", freq="M")
VALUES = pd.Series(6 + 2 * np.sin(np.arange(len(MONTHS)) / 15), MONTHS).round(1)
FIRST, NOW = parse_month("2020-01"), parse_month("2025-12")


def written(folder, text, name="series.csv"):
    (folder / name).write_text(text)
    return str(folder / name)


def fred(folder, values=VALUES):
    rows = "".join(f"{month}-01,{value}\n" for month, value in values.items())
    return written(folder, "observation_date,UNRATE\n" + rows)


def world(file, as_of=NOW):
    return outside_world({"unemployment": file}, FIRST, as_of)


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


def test_one_of_several_likely_columns_or_sheets_is_never_taken_by_chance(tmp_path):
    text = "date,unemployment_base,unemployment_adverse\n2026 Q1,5,7\n2026 Q2,5,8\n"
    model = paper_model().in_economy(world(fred(tmp_path))[0])
    with pytest.raises(InputError, match="could each be"):
        with_scenarios(model, [ScenarioSetting(file=written(tmp_path, text, "two.csv"))], NOW)
    with pd.ExcelWriter(book := tmp_path / "two.xlsx") as writer:
        for name, values in (("UNRATE", VALUES[:60]), ("MORTGAGE30US", VALUES + 1)):
            values.rename(name).rename(str).rename_axis("date").to_excel(writer, sheet_name=name)
    assert read_series("unemployment", str(book)).values.tolist() == VALUES[:60].tolist()
    with pytest.raises(InputError, match="holds several tables"):
        read_series("rainfall", str(book))


def test_a_yearly_scenario_gives_each_years_mean(tmp_path):
    file = written(tmp_path, "year,unemployment\n2026,7\n2027,10\n", "years.csv")
    model = paper_model().in_economy(world(fred(tmp_path))[0])
    path = with_scenarios(model, [ScenarioSetting(file=file)], NOW).economy.scenarios[0].paths
    assert np.array(path["unemployment"])[[0, 5, 11, 17, 23]] == pytest.approx([7, 7, 8.5, 10, 10])


PRICES = pd.Series(200 * 1.004 ** np.arange(len(MONTHS)), MONTHS)


@pytest.mark.parametrize("path", [(85, 80, 70), (70, 70, 70), (100, 70, 70), (1, 0.9, 0.7)])
def test_house_prices_written_by_hand_start_from_100_or_1(tmp_path, path):
    economy = outside_world({"house_prices": fred(tmp_path, PRICES)}, FIRST, NOW)[0]
    rows = "".join(f"2026 Q{n},{value}\n" for n, value in enumerate(path, 1))
    file = ScenarioSetting(file=written(tmp_path, f"date,house_prices\n{rows}", "fall.csv"))
    found = with_scenarios(paper_model().in_economy(economy), [file], NOW).economy.scenarios[0]
    assert found.paths["house_prices"][-1] == pytest.approx(0.7 * PRICES.iloc[-1], rel=0.01)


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


def test_weights_must_sum_to_one():
    with pytest.raises(ValueError, match=r"weights sum to 0\.9"):
        Params(economy={"scenarios": [{"file": "a", "weight": 0.5}, {"file": "b", "weight": 0.4}]})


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
    assert peaks(tmp_path, file, [NOW], {"slump": True}) == [2]
    assert peaks(tmp_path, file, [NOW], {"slump": False}) == [5]


def test_an_older_models_dated_scenario_loses_the_months_that_have_passed(tmp_path):
    file = written(tmp_path, "date,unemployment\n2025-10,7\n2025-11,8\n2025-12,9\n", "slump.csv")
    model = paper_model().in_economy(world(fred(tmp_path), NOW - 3)[0])
    for keep_dates, path in {True: (9,), False: (7, 8, 9)}.items():
        setting = ScenarioSetting(file=file, keep_dates=keep_dates)
        then = with_scenarios(model, [setting], NOW - 3).economy
        assert brought_up_to(then, {}, NOW - 1)[0].scenarios[0].paths == {"unemployment": path}
