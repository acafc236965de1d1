"""The rule that projects a series, against the same sums done plainly with pandas."""

import numpy as np
import pandas as pd
import pytest

from rnpv import InputError
from rnpv.basics.months import format_month
from rnpv.economy.forecast import brought_up_to, outside_world, true_future
from rnpv.model.economy import Economy
from series_files import FIRST, MONTHS, NOW, VALUES, fred

pytestmark = pytest.mark.usefixtures("one_database")
LONG = pd.period_range(end="2025-12", periods=700, freq="M")


def wandering(seed, pull=0.04, momentum=0.6, drift=0.0):
    """Around 2, with a few large jumps."""
    rng = np.random.default_rng(seed)
    x = [2.0] * 7
    for step in 0.01 * rng.standard_t(2, len(LONG) - 7):
        x.append(x[-1] + pull * (2 - x[-1]) + momentum * (x[-1] - x[-7]) / 6 + step)
    return (pd.Series(x, LONG) + drift * np.arange(len(LONG))).round(6)


def by_hand(x, long_run, trends):
    x = x.tail(600).reset_index(drop=True)
    normal = x.tail(long_run).mean()
    drift = x.tail(long_run).diff().mean() if trends else 0.0
    moves = x.diff() - drift
    limit = 4 * max(1.4826 * moves.abs().median(), moves.abs().mean())
    moves = moves.clip(-limit, limit)
    causes = {"trend": moves.rolling(6).mean().shift()}
    if not trends:
        causes["gap"] = normal - x.shift()
    causes = pd.DataFrame(causes).dropna()
    slopes = pd.Series(np.linalg.pinv(causes) @ moves[causes.index], causes.columns)
    pull = 0 if trends else min(max((600 * slopes["gap"] + 120 * 0.015) / 720, 0.003), 0.15)
    momentum = min(max(slopes["trend"], 0), 0.9)

    def onward(path, months):
        for _ in range(months):
            trend = (path[-1] - path[-7]) / 6 - drift
            path = [*path, path[-1] + drift + momentum * trend + pull * (normal - path[-1])]
        return path[-1]

    values = x.tolist()
    errors = [values[t + 12] - onward(values[t - 6 : t + 1], 12) for t in range(6, 588)]
    response = [onward([0] * 6 + [1], months) - onward([0] * 7, months) for months in range(12)]
    step = np.sqrt(np.mean(np.square(errors)) / np.sum(np.square(response)))
    return {"normal": normal, "drift": drift, "pull": pull, "momentum": momentum, "step": step}


@pytest.mark.parametrize(
    ("role", "x", "logged", "long_run", "trends"),
    [
        ("unemployment", wandering(1), True, 360, False),
        ("credit_cycle", wandering(2, pull=0.5, momentum=-0.5), True, 360, False),
        ("market_rate", wandering(3, pull=0, momentum=0, drift=0.01), False, 120, False),
        ("house_prices", wandering(4, pull=0.001, drift=0.003) / 4, True, 360, True),
        ("output", wandering(5, drift=-0.01), False, 360, True),
        ("rainfall", wandering(6, drift=0.0001), False, 360, False),
        ("tide", pd.Series(np.sin(np.arange(700) / 40), LONG).round(6), False, 360, False),
    ],
)
def test_the_rule_by_hand(tmp_path, role, x, logged, long_run, trends):
    file = fred(tmp_path, np.exp(x) if logged else x)
    series = outside_world({role: file}, FIRST, NOW, hindsight=True)[0].series[role]
    expected = by_hand(x, long_run, trends)
    assert series.model_dump(include=set(expected)) == pytest.approx(expected, rel=1e-6)
    assert series.logged == logged
    assert series.values == pytest.approx(series.published(x["2014-12":]).tolist(), rel=1e-6)


def test_the_year_before_an_old_history_is_kept(tmp_path):
    economy, _ = outside_world({"x": fred(tmp_path, wandering(1))}, FIRST - 120, NOW)
    assert economy.series["x"].first_month == "2009-01"


@pytest.mark.parametrize("months", [37, 700])
def test_the_correlation_is_that_of_yearly_changes_drawn_towards_none(tmp_path, months):
    table = pd.DataFrame({"a": wandering(1), "b": wandering(1) + wandering(2)}).tail(months)
    files = {name: fred(tmp_path, table[name], f"{name}.csv") for name in table}
    economy, _ = outside_world(files, NOW - 30, NOW, hindsight=True)
    changes = table.diff(12).dropna().tail(600)
    expected = round(0.95 * len(changes) / (len(changes) + 36) * changes.corr().loc["a", "b"], 4)
    assert economy.correlation == ((1, expected), (expected, 1))
    assert outside_world({"a": files["a"]}, NOW - 30, NOW)[0].correlation == ()


def test_a_series_must_cover_the_later_half_of_the_history(tmp_path):
    files = {"x": fred(tmp_path)}
    start = NOW - 191
    assert outside_world(files, start, NOW)[1] == []
    for first in (start - 1, start - 191):
        (note,) = outside_world(files, first, NOW)[1]
        assert f"starts in 2010-01, and the loans in {format_month(first)}. Its first value" in note
    with pytest.raises(InputError, match="at least the later half"):
        outside_world(files, start - 192, NOW)


def test_a_series_that_never_changes_is_refused(tmp_path):
    with pytest.raises(InputError, match="never changes"):
        outside_world({"x": fred(tmp_path, 0 * VALUES)}, FIRST, NOW)


@pytest.mark.parametrize(
    ("role", "values", "expected"),
    [
        ("market_rate", [0.29, 0.04, 0.05], [4, 5]),
        ("market_rate", [0.3, 0.04, 0.05], [0.04, 0.05]),
        ("credit_cycle", [2, -1, 3], [0.2, 3]),
        ("other", [0.2, -0.1, 0.05], [-0.1, 0.05]),
    ],
)
def test_the_true_future_in_the_usual_unit(tmp_path, role, values, expected):
    file = fred(tmp_path, pd.Series(values, MONTHS[-3:]))
    assert true_future({role: file}, NOW - 2)[role] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keeps_dates", "prices", "rates"),
    [(False, [90 * 1.21, 80 * 1.21, 60 * 1.21], (0.01, 0.02, 0.03)), (True, [121 * 0.75], (0.03,))],
)
def test_two_months_on_a_scenarios_prices_fall_as_far_as_they_did(keeps_dates, prices, rates):
    """Prices stood at 100, and grow by a tenth each month."""
    growth = {"logged": True, "normal": 0, "drift": np.log(1.1)}
    series = {"first_month": "2024-12", "values": [100] * 13, **growth}
    fall = {"paths": {"house_prices": [90, 80, 60]}, "short_rate": [0.01, 0.02, 0.03]}
    scenario = {"name": "fall", "keeps_dates": keeps_dates, **fall}
    economy = Economy(as_of="2025-12", series={"house_prices": series}, scenarios=[scenario])
    assert brought_up_to(economy, {}, NOW) == (economy, [])
    (later,) = brought_up_to(economy, {}, NOW + 2)[0].scenarios
    assert later.paths["house_prices"] == pytest.approx(prices)
    assert (later.short_rate, later.notes) == (rates, ())
    (passed,) = brought_up_to(economy, {}, NOW + 3)[0].scenarios
    assert bool(passed.notes) == keeps_dates
