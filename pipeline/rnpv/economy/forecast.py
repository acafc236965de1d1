"""The rule that forecasts each series, fitted to its own past."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import quoted
from rnpv.economy.series import read_series
from rnpv.errors import InputError
from rnpv.model.economy import (
    CHANGE_MONTHS,
    CREDIT_CYCLE,
    HOUSE_PRICES,
    MARKET_RATE,
    MOMENTUM_MONTHS,
    UNEMPLOYMENT,
    Economy,
    Scenario,
    Series,
)
from rnpv.model.economy_paths import EconomyPaths
from rnpv.params import ROLES

_LONG_RUN = 360  # months, as are the next two
_LONG_RUN_OF_RATES = 120
_PAST_USED = 600
_USUAL_PULL = 0.015
_PRIOR_MONTHS = 120
"""The usual pull, which halves a gap in four years, counts for as much as this many months."""
_TRENDING = 0.9  # correlation with time


def outside_world(
    files: Mapping[str, str], first: int, as_of: int, hindsight: bool = False
) -> tuple[Economy, list[str]]:
    """The series for a history from `first` to `as_of`, as yet without effects, and notes."""
    series = {}
    scaled = {}
    notes = []
    for name, file in files.items():
        read = read_series(name, file)
        values, filled = read.known(first - CHANGE_MONTHS, as_of, hindsight)
        notes += filled + _late_start(read.file, int(values.index[0]), first, as_of)
        values = _in_usual_unit(name, values, read.values)
        series[name] = _fit_series(name, values, first, read.heading)
        scaled[name] = pd.Series(series[name].scaled(values), values.index)
    economy = Economy(as_of=format_month(as_of), series=series, correlation=_correlation(scaled))
    return economy, notes


def brought_up_to(
    economy: Economy, files: Mapping[str, str], as_of: int
) -> tuple[Economy, list[str]]:
    """A fitted economy at a later month, by the series' files or else their forecast; and notes.

    Its scenarios start after that month, with house prices moving as much as before. One that keeps
    its dates loses the months that have passed.
    """
    if not economy.series or as_of <= economy.month:
        return economy, []
    if economy.series.keys() <= files.keys():
        first = min(series.start for series in economy.series.values()) + CHANGE_MONTHS
        later, notes = outside_world({name: files[name] for name in economy.series}, first, as_of)
    else:
        series = {name: _extended(economy, name, as_of) for name in economy.series}
        later = economy.model_copy(update={"as_of": format_month(as_of), "series": series})
        notes = [
            f"The model's series end by {economy.as_of}, and were projected to {later.as_of}, so "
            f"what happened since is not in the value. Give {quoted(economy.series, 8)} with "
            "--series."
        ]
    scenarios = tuple(_rebased(scenario, economy, later) for scenario in economy.scenarios)
    return economy.updated(later.model_copy(update={"scenarios": scenarios})), notes


def _extended(economy: Economy, name: str, month: int) -> Series:
    series = economy.series[name]
    ahead = EconomyPaths.of(economy).central(name, np.arange(series.end + 1, month + 1))
    return series.model_copy(update={"values": (*series.values, *series.published(ahead).tolist())})


def _rebased(scenario: Scenario, then: Economy, now: Economy) -> Scenario:
    passed = now.month - then.month if scenario.keeps_dates else 0
    paths = {name: path[passed:] for name, path in scenario.paths.items()}
    if paths.get(HOUSE_PRICES):
        own = [np.exp(_log_prices(then)), *scenario.paths[HOUSE_PRICES]]
        rise = float(np.exp(_log_prices(now)) / own[passed])
        paths[HOUSE_PRICES] = tuple(rise * price for price in paths[HOUSE_PRICES])
    notes = scenario.notes
    if not all(paths.values()):
        notes += ("Its dates have passed, so the model's own projection stands for it.",)
    later = {"paths": paths, "short_rate": scenario.short_rate[passed:], "notes": notes}
    return scenario.model_copy(update=later)


def _log_prices(economy: Economy) -> float:
    return EconomyPaths.of(economy).central(HOUSE_PRICES, np.array([economy.month])).item()


def true_future(files: Mapping[str, str], as_of: int) -> dict[str, tuple[float, ...]]:
    """Each series in the months after `as_of`, as far as its file goes."""
    paths = {}
    for name, file in files.items():
        read = read_series(name, file)
        paths[name] = tuple(_in_usual_unit(name, read.by_month(), read.values).loc[as_of + 1 :])
    return paths


def _in_usual_unit(role: str, values: pd.Series, whole: pd.Series) -> pd.Series:
    """Rates in percent, and charge-offs kept above 0 so that they have a log."""
    if role == MARKET_RATE and whole.abs().max() < 0.3:
        return 100 * values
    return values.clip(lower=0.1 * whole.abs().median() + 1e-9) if role == CREDIT_CYCLE else values


def _late_start(file: str, start: int, first: int, as_of: int) -> list[str]:
    if start <= first:
        return []
    start_of = (
        f"{file}: the series starts in {format_month(start)}, and the loans in "
        f"{format_month(first)}."
    )
    if start - first > (as_of - first) / 2:
        raise InputError(
            f"{start_of} Give one that covers at least the later half of their history."
        )
    return [f"{start_of} Its first value stands for the months before."]


def _fit_series(name: str, values: pd.Series, first: int, heading: str) -> Series:
    """A series from a year before the month `first`, with the rule that `Series` describes."""
    logged = name in (UNEMPLOYMENT, HOUSE_PRICES, CREDIT_CYCLE)
    x = (np.log(values) if logged else values).to_numpy(float)[-_PAST_USED:]
    if np.ptp(x) == 0:
        raise InputError(f'The series "{name}" never changes, so nothing can be learnt from it.')
    trends = name == HOUSE_PRICES or (
        name not in ROLES and abs(np.corrcoef(x, np.arange(len(x)))[0, 1]) > _TRENDING
    )
    recent = x[-(_LONG_RUN_OF_RATES if name == MARKET_RATE else _LONG_RUN) :]
    normal = float(recent.mean())
    drift = float(np.diff(recent).mean()) * trends
    pull, momentum = _fit_rule(x, normal, drift, trends)
    kept = values.loc[min(first, int(values.index[-1]) - _LONG_RUN_OF_RATES) - CHANGE_MONTHS :]
    return Series(
        first_month=format_month(int(kept.index[0])),
        values=tuple(float(f"{value:.7g}") for value in kept),
        logged=logged,
        normal=normal,
        pull=pull,
        momentum=momentum,
        drift=drift,
        step=_step(x, normal, drift, pull, momentum),
        heading=heading,
    )


def _fit_rule(x: Floats, normal: float, drift: float, trends: bool) -> tuple[float, float]:
    """The pull and the momentum, by least squares.

    Moves are cut to four deviations, so that no one jump sets the rule. A series that trends has
    no pull.

    References
    ----------
    Huber (1981), "Robust Statistics": winsorising, and 1.4826 times the median deviation as scale.
    """
    moves = np.diff(x) - drift
    limit = 4 * max(1.4826 * float(np.median(np.abs(moves))), float(np.abs(moves).mean()))
    moves = np.clip(moves, -limit, limit)
    trend = np.convolve(moves, np.ones(MOMENTUM_MONTHS) / MOMENTUM_MONTHS, "valid")[:-1]
    gap = (normal - x[MOMENTUM_MONTHS:-1]) * (not trends)
    pull, momentum = np.linalg.lstsq(np.column_stack([gap, trend]), moves[MOMENTUM_MONTHS:])[0]
    pull = (len(x) * pull + _PRIOR_MONTHS * _USUAL_PULL) / (len(x) + _PRIOR_MONTHS)
    pull = 0.0 if trends else np.clip(pull, a_min=0.003, a_max=0.15)
    return float(pull), float(np.clip(momentum, a_min=0, a_max=0.9))


def _step(x: Floats, normal: float, drift: float, pull: float, momentum: float) -> float:
    """The size of step that gives the rule's real errors a year ahead, jumps included.

    That error is the sum of twelve steps, each times the rule's response to it.

    References
    ----------
    Hamilton (1994), "Time Series Analysis", chapter 4: the error of a forecast.
    """

    def year_on(window: Floats, normal: float, drift: float) -> list[Floats]:
        path = list(window)
        for _ in range(CHANGE_MONTHS):
            trend = (path[-1] - path[-1 - MOMENTUM_MONTHS]) / MOMENTUM_MONTHS - drift
            path.append(path[-1] + drift + momentum * trend + pull * (normal - path[-1]))
        return path[-CHANGE_MONTHS:]

    windows = np.lib.stride_tricks.sliding_window_view(x[:-CHANGE_MONTHS], MOMENTUM_MONTHS + 1).T
    errors = x[MOMENTUM_MONTHS + CHANGE_MONTHS :] - year_on(windows, normal, drift)[-1]
    response = np.array([1.0, *year_on(np.eye(MOMENTUM_MONTHS + 1)[-1], 0.0, 0.0)[:-1]])
    return float(np.sqrt(np.mean(errors**2) / (response @ response)))


def _correlation(series: Mapping[str, pd.Series]) -> tuple[tuple[float, ...], ...]:
    """Of the yearly changes that all of them share, drawn a little towards none."""
    changes = pd.DataFrame(series).sort_index().diff(CHANGE_MONTHS).dropna().tail(_PAST_USED)
    if len(series) < 2 or len(changes) < 2 * CHANGE_MONTHS:
        return ()
    trust = 0.95 * len(changes) / (len(changes) + 3 * CHANGE_MONTHS)
    matrix = trust * changes.corr().fillna(0).to_numpy()
    np.fill_diagonal(matrix, 1.0)
    return tuple(map(tuple, matrix.round(4).tolist()))
