"""Forecasts from past dates, each fitted on what was known then, against what followed."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.economy.forecast import true_future
from rnpv.engine.draws import central_range
from rnpv.engine.moments import Measure
from rnpv.errors import InputError
from rnpv.estimation.calibrate import MIN_MONTHS, Calibration, calibrate
from rnpv.evaluation.actuals import MEASURES, Sequel, totals
from rnpv.evaluation.baselines import FORECASTERS
from rnpv.evaluation.track_record import LIFE, THREE_YEARS, YEAR, Backtest
from rnpv.histories.history import History
from rnpv.histories.quality import Reading
from rnpv.histories.read import read_history
from rnpv.histories.rewind import rewind
from rnpv.model import Model
from rnpv.params import BacktestParams, Params
from rnpv.reading.inputs import Inputs
from rnpv.runtime.threads import on_every_core, single_threaded
from rnpv.valuation.assumptions import UNDISCOUNTED, Assumptions
from rnpv.valuation.portfolio import PERFORMING, Portfolio
from rnpv.valuation.projection import Projection, project

log = logging.getLogger("rnpv")
_PATHS = 2000
_TAPE_NOTE = (
    "A tape leaks some hindsight. Its recoveries have no dates, so each fit sees the final "
    "recovery of the defaults that it uses, and seldom finds their delay, which is then not "
    "tested. It also shows as late only the loans that never caught up. That favours the model "
    "and its one-state twin, which read the latest months from the arrears, over the other "
    "methods, which stop at the last finished month. A monthly panel leaks neither."
)
_SERIES_NOTE = (
    "Each forecast saw only the months of the outside series that were published by its date. "
    "Their values are today's, so later revisions leak a little."
)
_KNOWN_ECONOMY = (
    "The model and its one-state twin were given the true path of the outside series. That tests "
    "the link from the economy to the loans, and is no forecast that could have been made."
)


def run_backtest(reading: Reading, inputs: Inputs, params: Params) -> Backtest:
    """Forecast the loans that were performing at each date. Nothing is discounted.

    Parameters
    ----------
    reading, inputs
        The whole history, and where it came from. A tape is rewound to each date. A panel is read
        again, which leaks no hindsight.
    params
        `backtest` chooses the dates, and the rest applies to each fit.
    """
    foresight = params.backtest.known_economy
    later = reading.history
    if foresight and not params.economy.series:
        raise InputError("A backtest with a known economy needs a series. Name one with --series.")
    anywhere = params.with_files(os.path.abspath)  # a worker may have started in another folder

    def attempt(cuts: list[int]) -> list[pd.DataFrame | str]:
        jobs = ((_history_at(reading, inputs, params, cut), later, anywhere, cut) for cut in cuts)
        return list(on_every_core(_from_one_date, jobs, len(cuts)))

    dates = choose_dates(later, params.backtest)
    possible = possible_dates(later)
    tried = attempt(dates)
    failed = all(isinstance(each, str) for each in tried)
    if failed and not params.backtest.dates and possible and possible[-1] not in dates:
        tried += attempt([possible[-1]])  # the month with most history behind it
    made = [each for each in tried if not isinstance(each, str)]
    notes = [each for each in tried if isinstance(each, str)]
    if not made and not notes:
        notes.append(
            "The history is too short for a backtest: a date needs twelve finished months before "
            "it and twelve after it."
        )
    if made and reading.quality.rows is None:
        notes.append(_TAPE_NOTE)
    if made and params.economy.series:
        notes.append(_KNOWN_ECONOMY if foresight else _SERIES_NOTE)
    if modelled := max((each.pop("modelled").max() for each in made), default=0):
        notes.append(
            f"For up to {count_of(modelled, 'loan')} at a date, part of the outcome is not known "
            "and counts as the model expects: what followed a sale, or an unfinished recovery."
        )
    return Backtest(pd.concat(made or [pd.DataFrame()], ignore_index=True), tuple(notes))


def possible_dates(history: History) -> range:
    """The months with a year of finished months before them, and a year after."""
    loans = history.loans
    first = max(
        int((loans["origination"] + loans["entry_age"]).min()), (history.observed_from or 1) - 1
    )
    return range(first + MIN_MONTHS + history.confirmation_months, history.known_through - 11)


def choose_dates(history: History, settings: BacktestParams) -> list[int]:
    """Those in the settings, or the Decembers at which the open loans had lent most."""
    possible = possible_dates(history)
    loans = history.loans
    if settings.dates:
        dates = sorted(set(map(parse_month, settings.dates)))
        if dates[-1] >= possible.stop:
            raise InputError(
                f"A backtest from {format_month(dates[-1])} needs 12 finished months after it. "
                f"The latest possible date is {format_month(possible.stop - 1)}."
            )
        return dates
    if settings.every:
        return [month for month in possible if (month + 1) % settings.every == 0]
    two_years_on = possible.start + 12 - history.confirmation_months
    held = {
        month: loans["amount"][(loans["origination"] <= month) & (loans["event"] > month)].sum()
        for month in possible
        if month % 12 == 11 and month >= two_years_on
    }
    return sorted(sorted(held, key=lambda month: -held[month])[: settings.most_dates])


def _history_at(reading: Reading, inputs: Inputs, params: Params, month: int) -> History | str:
    """Or why there is none."""
    log.info("Backtesting from %s", format_month(month))
    whole = reading.history
    start = whole.observed_from or int(whole.loans["origination"].min())
    dates = {"as_of": format_month(month), "observed_from": format_month(start)}
    try:
        if reading.quality.rows is None:
            return rewind(whole, month)
        return read_history(inputs, params.reading.model_copy(update=dates)).history
    except InputError as error:
        return _no_forecast(month, error)


@single_threaded
def _from_one_date(
    history: History | str, later: History, params: Params, cut: int
) -> pd.DataFrame | str:
    """The forecasts, or why there are none. This runs in a process of its own."""
    if isinstance(history, str):
        return history
    then = params.known_at(cut)
    foresight = params.backtest.known_economy
    try:
        known = calibrate(history, then, foresight)
        if foresight:
            paths = true_future(params.economy.series, history.as_of)
            if short := [name for name, path in paths.items() if len(path) < 12]:
                raise InputError(f"The series {quoted(short)} ends within a year of it")
            known = replace(known, model=known.model.in_economy(known.model.economy.under(paths)))
        return _forecast_from(known, later, then)
    except InputError as error:
        return _no_forecast(cut, error)


def _no_forecast(cut: int, error: InputError) -> str:
    reason = str(error).partition(". ")[0].removesuffix(".")
    return f"No forecast from {format_month(cut)}. {reason}."


def _performing(model: Model, portfolio: Portfolio, params: Params) -> Projection:
    whole = project(portfolio, Assumptions.of(model, portfolio.history, params, UNDISCOUNTED))
    return whole.only(whole.loans["status"] == PERFORMING)


def _forecast_from(known: Calibration, later: History, params: Params) -> pd.DataFrame:
    portfolio = Portfolio.of(known.history)
    projections = {
        method: _performing(forecaster(known, params), portfolio, params)
        for method, forecaster in FORECASTERS.items()
    }
    ours = projections["forecast"]
    loans = ours.positions
    if not loans.balance.any():
        raise InputError("No loan was performing then.")
    sequel = Sequel(ours, later)
    seen = later.known_through - sequel.cut
    horizons = {YEAR: 12, THREE_YEARS: 36, LIFE: min(len(ours.cash.net), seen)}
    horizons = {name: months for name, months in horizons.items() if months <= seen}
    ranges = forecast_ranges(ours, set(horizons.values()))
    rows = []
    for horizon, months in horizons.items():
        actual = sequel.actuals(months)
        forecasts = {method: totals(each, months) for method, each in projections.items()}
        for measure in MEASURES:
            low, high = ranges[months, measure]
            rows.append(
                {
                    "date": format_month(sequel.cut),
                    "horizon": horizon,
                    "months": months,
                    "complete": horizon != LIFE or months >= loans.months,
                    "states": 1 + known.regimes.two_states,
                    "loans": len(loans),
                    "balance": ours.balance,
                    "measure": measure,
                    **{method: figures[measure] for method, figures in forecasts.items()},
                    "actual": actual[measure],
                    "modelled": actual["modelled"],
                    "low": max(low, 0.0),
                    "high": max(high, 0.0),
                }
            )
    return pd.DataFrame(rows)


def forecast_ranges(
    forecast: Projection, horizons: Iterable[int]
) -> dict[tuple[int, str], tuple[float, float]]:
    """By horizon and measure, the 90% band of what will happen, drawn as the report's band is."""
    curve = forecast.assumptions.rates.discount
    measures = {
        (months, name): Measure.of(forecast.positions, curve, flow, months)
        for months in sorted(horizons)
        for name, flow in MEASURES.items()
    }
    simulation = forecast.simulate(list(measures.values()), _PATHS)
    return dict(zip(measures, map(central_range, simulation.values), strict=True))
