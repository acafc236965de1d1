"""Files of paths, such as the Federal Reserve's, as scenarios that start after the valuation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import key, quoted
from rnpv.economy.grid import Grid, as_fractions, read_grid
from rnpv.economy.series import Observed, columns_for, observed
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES, MARKET_RATE, UNEMPLOYMENT, Economy, Scenario, Series
from rnpv.model.economy_paths import EconomyPaths
from rnpv.params import ROLES, ScenarioSetting

OWN_PROJECTION = "Own projection"
SHORT_RATE = "short_rate"
_HOLDS_HISTORY = 60  # months before the valuation
_COPIED = {6: 0.001, 12: 0.015}
"""By a number of opening months, the mean relative gap from the series that marks them as copied.
Over a year, rounding and revisions are allowed for."""
_JUMP = 0.15
_KEPT = "It opens with what really happened, so it keeps its dates."
Paths = Mapping[str, tuple[float, ...]]
Dating = Mapping[tuple[str, str], bool]
"""By a scenario's file and name, whether it keeps its dates."""


@dataclass(frozen=True)
class _Table:
    """One scenario as its file has it."""

    name: str
    given: ScenarioSetting
    paths: dict[str, Observed]
    actual_prices: float | None = None
    """The index of house prices in the last row that is marked as actual."""


def with_scenarios(
    model: Model,
    files: Sequence[ScenarioSetting],
    as_of: int,
    dated: Dating | None = None,
) -> Model:
    """The model with these scenarios in place of any that it has. `as_of` is that of the loans.

    `dated` holds the choices that were made when the same files were last read.
    """
    if not files:
        return model
    economy = model.economy
    if not economy.series:
        economy = economy.model_copy(update={"as_of": format_month(as_of)})
    tables = [table for file in files for table in _read(file, economy)]
    names = [table.name for table in tables]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'Two scenarios are named "{name}". Give each a "name" of its own.')
    scenarios = tuple(_scenario(table, tables, economy, dated or {}) for table in tables)
    return model.in_economy(economy.model_copy(update={"scenarios": scenarios}))


def dating_in(model: Model, files: Sequence[ScenarioSetting]) -> Dating:
    """How the model dated those of the files whose paths it holds already, under any name."""
    economy = model.economy
    # A dating that the user set is no choice to remember.
    chosen = [s for s in economy.scenarios if s.paths and s.keeps_dates == (_KEPT in s.notes)]
    if not chosen:
        return {}
    tables = [table for file in files for table in _read(file, economy)]
    dated: dict[tuple[str, str], bool] = {}
    for table, stored in product(tables, chosen):
        theirs = {(str(table.given.file), table.name): stored.keeps_dates}
        with suppress(InputError):  # a later file need not suit the model's month
            if _same_paths(_scenario(table, tables, economy, theirs).paths, stored.paths):
                dated |= theirs
    return dated


def _same_paths(ours: Paths, theirs: Paths) -> bool:
    return ours.keys() == theirs.keys() and all(
        len(path) == len(theirs[name]) and np.allclose(path, theirs[name])
        for name, path in ours.items()
    )


def _read(given: ScenarioSetting, economy: Economy) -> list[_Table]:
    if given.file is None:
        return [_Table(given.name or OWN_PROJECTION, given, {})]
    grid = read_grid(given.file)
    named = grid.find("^scenario(name)?$")
    labels = grid.cells[named[0]] if named else pd.Series("", grid.cells.index)
    kinds = [label for label in labels.unique() if key(label) != "actual"] or [labels.iloc[0]]
    if given.name in kinds:
        kinds = [given.name]
    if len(kinds) > 1 and (given.weight is not None or given.name):
        raise InputError(
            f"{grid.name} holds the scenarios {quoted(kinds, 8)}. To weigh them, list the file "
            'once for each, with its "name".'
        )
    columns = _columns(grid, economy)
    is_actual = labels.map(key) == "actual"
    actual = None
    if HOUSE_PRICES in columns and is_actual.any() and not is_actual.all():
        actual = float(grid.numbers(columns[HOUSE_PRICES])[is_actual][-1])
    return [
        _Table(
            given.name or kind or Path(given.file).stem,
            given,
            _paths(replace(grid, cells=grid.cells[labels == kind]), columns),
            actual,
        )
        for kind in kinds
    ]


def _columns(grid: Grid, economy: Economy) -> dict[str, int]:
    candidates = {SHORT_RATE: grid.find("^shortrate|^3monthtreasury")}
    for name, series in economy.series.items():
        exact = [i for i, heading in enumerate(grid.header) if _names(heading, name, series)]
        candidates[name] = exact or columns_for(grid, name)
    for name, positions in candidates.items():
        if len(positions) > 1:
            raise InputError(
                f"{grid.name}: {quoted([grid.header[i] for i in positions], 8)} could each be "
                f'"{name}". Give each scenario a file of its own, or rows of its own under a '
                '"scenario" column.'
            )
    columns = {name: positions[0] for name, positions in candidates.items() if positions}
    if not economy.series and (not columns or columns_for(grid, UNEMPLOYMENT)):
        raise InputError(
            f"{grid.name}: a scenario moves the series that the model was fitted on, and it has "
            "none. Fit it with one, as in --series unemployment=UNRATE.csv."
        )
    if not columns:
        raise InputError(
            f"{grid.name}: no column is one of the model's series, {quoted(economy.series)}. Name "
            "the columns so."
        )
    return columns


def _names(heading: str, name: str, series: Series) -> bool:
    """Whether a heading is the series' name, or the one that its own file gave it."""
    return key(heading) in (key(name), key(series.heading))


def _paths(grid: Grid, columns: dict[str, int]) -> dict[str, Observed]:
    dates = grid.dates()
    if dates is None:
        raise InputError(f"{grid.name}: there is no column of dates, such as 2026-03 or 2026 Q1.")
    grid.refuse(dates.name, dates.duplicated().to_numpy(), "is there twice in one scenario.")
    paths = {name: observed(grid, name, i, dates, yearly=True) for name, i in columns.items()}
    for path in paths.values():
        if (np.diff(path.values.index) > 2 * path.period).any():
            raise InputError(f"{path.place}: the path has a long gap.")
    if rates := paths.get(SHORT_RATE):
        signed = grid.cells[columns[SHORT_RATE]].str.contains("%").any()
        values = as_fractions(rates.values.to_numpy(), "%" if signed else rates.heading)
        if values.min() >= 0.1 and rates.values.max() <= 0.25:
            raise InputError(f"{rates.place}: percent or fractions? Write a % after each rate.")
        paths[SHORT_RATE] = replace(rates, values=pd.Series(values, rates.values.index))
    return paths


def _scenario(table: _Table, others: Sequence[_Table], economy: Economy, dated: Dating) -> Scenario:
    if not table.paths:
        return Scenario(name=table.name, weight=table.given.weight, **table.given.shocks)
    as_of = economy.month
    notes = []
    monthly = {name: each.by_month() for name, each in table.paths.items()}
    start = min(int(path.index[0]) for path in monthly.values())
    as_before = dated.get((str(table.given.file), table.name), _holds_the_past(monthly, economy))
    keeps_dates = table.given.keep_dates or as_before
    moved = 0 if keeps_dates else as_of + 1 - start
    if keeps_dates and not table.given.keep_dates:
        notes.append(_KEPT)
    if abs(moved) > 2:
        notes.append(
            f"It starts in {format_month(start)}, and was moved to start in the month after the "
            'valuation. Set "keep_dates" to leave it where it is.'
        )
    paths = {}
    for role, path in monthly.items():
        place = table.paths[role].place
        if path.index[-1] + moved <= as_of or path.index[0] + moved > as_of + 3:
            raise InputError(
                f"{place}: the path does not cover the months after {format_month(as_of)}."
            )
        if role == HOUSE_PRICES:
            base = path.get(as_of) if keeps_dates else None
            base = base or _prices_before(table, others, economy, notes)
            path = path * _level(economy, role, as_of) / base
        elif role != SHORT_RATE:
            path = _in_unit(role, path, economy.series[role], place)
        ahead = np.arange(as_of + 1, path.index[-1] + moved + 1)
        paths[role] = tuple(np.interp(ahead, path.index + moved, path).round(6).tolist())
        if role in ROLES:
            today = _level(economy, role, as_of)
            if abs(paths[role][0] / today - 1) > _JUMP:
                notes.append(
                    f"It makes {role} jump from {today:.4g} to {paths[role][0]:.4g} at once, "
                    f"after {format_month(as_of)}."
                )
    if absent := [name for name in economy.series if name not in paths]:
        notes.append(
            f"It has no path for {quoted(absent)}, for which the model's own projection stands."
        )
    short_rate = paths.pop(SHORT_RATE, ())
    return Scenario(
        name=table.name,
        paths=paths,
        short_rate=short_rate,
        weight=table.given.weight,
        notes=tuple(notes),
        keeps_dates=keeps_dates,
        **table.given.shocks,
    )


def _level(economy: Economy, name: str, month: int) -> float:
    line = EconomyPaths.of(economy).central(name, np.array([month]))
    return float(economy.series[name].published(line)[0]) or 1e-9


def _holds_the_past(paths: dict[str, pd.Series], economy: Economy) -> bool:
    """Whether the file opens with what really happened, and goes on to what may.

    The answer must not change while the file does not. So it rests on the file's opening months,
    and not on all that have passed: a forecast that comes true for a while is still one.
    """
    months = next(iter(paths.values())).index

    def gap(months: pd.Index) -> float:
        gaps = [
            np.mean([abs(value / _level(economy, name, month) - 1) for month, value in theirs])
            for name, path in paths.items()
            if name != SHORT_RATE and (theirs := list(path[path.index.isin(months)].items()))
        ]
        return float(min(gaps, default=np.inf))

    past = months[months <= economy.month]
    opens_so = any(len(past) >= n and gap(past[:n]) < limit for n, limit in _COPIED.items())
    if len(past) == len(months):  # a replay of the past, unless its forecast has run out
        return opens_so and gap(months) >= max(_COPIED.values())
    return opens_so or len(past) > _HOLDS_HISTORY


def _in_unit(name: str, path: pd.Series, series: Series, place: str) -> pd.Series:
    """A path that cannot be in its series' unit is refused."""
    past = np.array(series.values)
    if name == UNEMPLOYMENT:
        differs = not past.min() / 3 < path.min() <= path.max() < 8 * past.max()
    elif name in ROLES:
        differs = not 1 / 25 < path.abs().max() / np.abs(past).max() < 8
    else:
        differs = abs(path.iloc[0] - past[-1]) > 10 * past.std()
    if differs:
        raise InputError(
            f"{place}: the path runs from {path.min():g} to {path.max():g}, and the series from "
            f"{past.min():g} to {past.max():g}. Give its level, in the same unit"
            + (", which is percent." if name == MARKET_RATE else ".")
        )
    return path.clip(lower=past.min() / 10) if series.logged else path


def _prices_before(
    table: _Table, others: Sequence[_Table], economy: Economy, notes: list[str]
) -> float:
    """The scenario's own index of house prices, just before it starts.

    Two publishers' indexes may stand at like levels by chance, so only a column that is named as
    the series is taken to be on its base.
    """
    prices = table.paths[HOUSE_PRICES]
    series = economy.series[HOUSE_PRICES]
    path = prices.values
    first = float(path.iloc[0])
    is_small = path.max() < 20 < series.values[-1] and first != 1
    largest_step = max(0.1 * prices.period, 0.7 if path.min() > 20 else 0)  # in logs
    if is_small or np.abs(np.diff(np.log(path))).max() > largest_step:
        raise InputError(
            f"{prices.place}: house prices of {path.min():g} to {path.max():g} are not in the "
            "unit of the series. Give an index, and not its growth."
        )
    if table.actual_prices:
        return table.actual_prices
    before = int(path.index[0]) - prices.period
    then = _level(economy, HOUSE_PRICES, min(before, economy.month))
    is_near = 0.55 < first / then < 1.15 and first not in (1, 100)
    if _names(prices.heading, HOUSE_PRICES, series) and is_near and before <= economy.month + 3:
        return then
    # Scenarios of one set share their starting point, which the calmest of them shows best.
    alike = [
        other.values
        for other in (each.paths.get(HOUSE_PRICES) for each in others)
        if other and other.heading == prices.heading and other.values.index[0] == path.index[0]
    ]
    calmest = min(alike, key=lambda values: abs(np.log(values.iloc[1] / values.iloc[0])))
    base = float(calmest.iloc[0] ** 2 / calmest.iloc[1])  # its first step, taken backwards
    doubt = ""
    if first in (1, 100) or (50 <= first <= 110 and not (path % 1).any()):  # written by hand
        base = 1.0 if first == 1 else 100.0
    elif calmest.iloc[1] < 0.98 * calmest.iloc[0]:
        doubt = " That is a guess, and understates a fall that starts abruptly: add the baseline."
    notes.append(
        f"Its index of house prices is taken to stand at {base:.4g} today, so its lowest point is "
        f"{path.min() / base:.0%} of today's prices.{doubt} To state today's level, start the file "
        'with a row whose "scenario" is Actual.'
    )
    return base
