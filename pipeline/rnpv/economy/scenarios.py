"""Files of paths, such as the Federal Reserve's, as scenarios that start after the valuation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import quoted
from rnpv.economy.grid import Grid, read_grid
from rnpv.economy.series import HEADINGS, observed
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES, MARKET_RATE, Economy, Scenario, Series
from rnpv.model.economy_paths import EconomyPaths
from rnpv.params import ROLES, ScenarioFile
from rnpv.reading.layouts.layout import key

OWN_PROJECTION = "Own projection"
_SHORT_RATE = "^shortrate$|^3monthtreasury"
_HOLDS_HISTORY = 60  # months before the valuation
_SAME_INDEX = (0.7, 1.15)


def with_scenarios(model: Model, files: Sequence[ScenarioFile]) -> Model:
    """The model with these scenarios in place of any that it has."""
    if not files:
        return model
    economy = model.economy
    scenarios = [scenario for file in files for scenario in _read(file, economy)]
    names = [scenario.name for scenario in scenarios]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f'Two scenarios are named "{name}". Give each a "name" of its own.')
    return model.in_economy(economy.model_copy(update={"scenarios": tuple(scenarios)}))


def _read(given: ScenarioFile, economy: Economy) -> list[Scenario]:
    if not economy.series:
        raise InputError(
            f"{given.file or given.name}: a scenario moves the series that the model was fitted "
            "on, and it has none. Fit it with one, as in --series unemployment=UNRATE.csv."
        )
    if given.file is None:
        return [Scenario(name=given.name or OWN_PROJECTION, weight=given.weight)]
    grid = read_grid(given.file)
    named = grid.find("^scenario(name)?$")
    labels = grid.cells[named[0]] if named else pd.Series("", grid.cells.index)
    kinds = [label for label in labels.unique() if key(label) != "actual"] or [labels.iloc[0]]
    if given.name in kinds:
        kinds = [given.name]
    if len(kinds) > 1 and (given.weight is not None or given.name):
        raise InputError(
            f"{grid.name} holds the scenarios {quoted(kinds, 8)}. To weigh them, list the file "
            "once "
            'for each, with its "name".'
        )
    return [
        _scenario(
            replace(grid, cells=grid.cells[labels == kind]),
            given.name or kind or Path(given.file).stem,
            given,
            economy,
        )
        for kind in kinds
    ]


def _scenario(grid: Grid, name: str, given: ScenarioFile, economy: Economy) -> Scenario:
    if (dated := grid.dates()) is None:
        raise InputError(f"{grid.name}: there is no column of dates, such as 2026-03 or 2026 Q1.")
    grid.refuse(dated[0], dated[1].duplicated().to_numpy(), "is there twice in one scenario.")
    columns = {n: i for n, s in economy.series.items() if (i := _column(grid, n, s)) is not None}
    if not columns:
        raise InputError(
            f"{grid.name}: no column is one of the model's series, {quoted(economy.series)}. Name "
            "the columns so."
        )
    if short_rates := grid.find(_SHORT_RATE):
        columns[""] = short_rates[0]
    read = {n: observed(grid, n, i, dated[1]) for n, i in columns.items()}
    for each in read.values():
        if (np.diff(each.values.index) > 2 * each.period).any():
            raise InputError(f'{grid.name}, column "{each.heading}": the path has a long gap.')
    monthly, notes = {n: each.by_month() for n, each in read.items()}, []
    start, as_of = min(int(path.index[0]) for path in monthly.values()), economy.month
    keeps_dates = (
        given.keep_dates
        or start
        <= as_of - _HOLDS_HISTORY
        <= min(p.index[-1] for p in monthly.values()) - _HOLDS_HISTORY
    )
    moved = 0 if keeps_dates else as_of + 1 - start
    if abs(moved) > 2:
        notes.append(
            f"It starts in {format_month(start)}, and was moved to start in "
            f"{format_month(as_of + 1)}."
        )
    paths = {}
    for role, path in monthly.items():
        if role:
            path = _in_unit(
                role, path, economy, f'{grid.name}, column "{read[role].heading}"', notes
            )
        if path.index[-1] + moved <= as_of or path.index[0] + moved > as_of + 3:
            raise InputError(
                f'{grid.name}, column "{read[role].heading}": the path does not cover the months '
                f"after {format_month(as_of)}."
            )
        ahead = np.arange(as_of + 1, path.index[-1] + moved + 1)
        paths[role] = tuple(np.interp(ahead, path.index + moved, path).round(6).tolist())
    if absent := [n for n in economy.series if n not in paths]:
        notes.append(
            f"It has no path for {quoted(absent)}, for which the model's own projection stands."
        )
    short = np.array(paths.pop("", ()))
    short = short / (100 if np.abs(short).max(initial=0) > 0.25 else 1)
    return Scenario(
        name=name,
        paths=paths,
        short_rate=tuple(short.tolist()),
        weight=given.weight,
        notes=tuple(notes),
    )


def _column(grid: Grid, name: str, series: Series) -> int | None:
    exact = [
        i
        for i, heading in enumerate(grid.header)
        if key(heading) in (key(name), key(series.heading))
    ]
    return next(iter(exact or grid.find(HEADINGS.get(name, "^$"))), None)


def _in_unit(
    name: str, path: pd.Series, economy: Economy, place: str, notes: list[str]
) -> pd.Series:
    """A path that cannot be in its series' unit is refused. An index is put on the same base."""
    series = economy.series[name]
    past = np.array(series.values)
    if name == HOUSE_PRICES:
        return _rebased(path, economy, place, notes)
    if name == MARKET_RATE and path.abs().max() < 0.3 and past.max() < 0.3:
        return path
    if name in ROLES:
        differs = not 1 / 25 < path.abs().max() / np.abs(past).max() < 8
    else:
        differs = abs(path.iloc[0] - past[-1]) > 10 * past.std()
    if differs:
        raise InputError(
            f"{place}: the path runs from {path.min():g} to {path.max():g}, and the series from "
            f"{past.min():g} to {past.max():g}. Give the path in the same unit"
            + (", which is percent." if name == MARKET_RATE else ".")
        )
    return path.clip(lower=past.min() / 10) if series.logged else path


def _rebased(path: pd.Series, economy: Economy, place: str, notes: list[str]) -> pd.Series:
    if np.abs(np.diff(np.log(path))).max() > 0.1:
        raise InputError(
            f"{place}: house prices move by over 10% in a month. Give an index, in the same unit "
            "as the series, and not its growth."
        )
    months = np.array([int(path.index[0]) - 1, economy.month])
    then, today = np.exp(
        EconomyPaths.of(economy).central(HOUSE_PRICES, np.minimum(months, economy.month))
    )
    if path.index[0] <= economy.month - _HOLDS_HISTORY <= path.index[-1] - _HOLDS_HISTORY:
        return path * today / path[economy.month]
    if _SAME_INDEX[0] < path.iloc[0] / then < _SAME_INDEX[1]:
        return path * today / then
    notes.append(
        "Its house prices are on another base than the series, so they start from today's, and any "
        "fall into their first period is lost. Start the file with the period before, or fit on "
        "the publisher's own history."
    )
    return path * today / path.iloc[0]
