"""Forecasts from past dates, each fitted on what was known then, against what followed."""

import logging

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.errors import InputError
from rnpv.estimation.calibrate import Calibration, calibrate
from rnpv.evaluation.actuals import Sequel
from rnpv.evaluation.baselines import FORECASTERS
from rnpv.evaluation.measures import MEASURES, forecast_ranges, totals
from rnpv.evaluation.track_record import LIFE, YEAR, Backtest
from rnpv.histories.history import History
from rnpv.histories.quality import Reading
from rnpv.histories.read import read_history
from rnpv.histories.rewind import rewind
from rnpv.params import Params, ValuationParams
from rnpv.reading.inputs import Inputs
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.holdings import find_holdings

log = logging.getLogger("rnpv")
_SEED = 1


def choose_dates(history: History, params: Params) -> list[int]:
    """Those in the settings, or the Decembers at which the open loans had lent most."""
    latest = history.known_through - 12
    if params.backtest.dates:
        dates = sorted(set(map(parse_month, params.backtest.dates)))
        if dates[-1] > latest:
            raise InputError(
                f"A backtest from {format_month(dates[-1])} needs 12 finished months after it. "
                f"The latest possible date is {format_month(latest)}."
            )
        return dates
    loans = history.loans
    first = int((loans["origination"] + loans["entry_age"]).min()) + 24
    held = {
        month: loans["amount"][(loans["origination"] <= month) & (loans["event"] > month)].sum()
        for month in range(first, latest + 1)
        if month % 12 == 11
    }
    return sorted(sorted(held, key=lambda month: -held[month])[: params.backtest.most_dates])


@single_threaded
def run_backtest(reading: Reading, inputs: Inputs, params: Params) -> Backtest:
    """Forecast the loans that were performing at each date. Nothing is discounted."""
    history, is_panel = reading.history, reading.quality.rows is not None

    def at(month: int) -> History:
        if not is_panel:
            return rewind(history, month)
        data = params.data.model_copy(update={"as_of": format_month(month)})
        return read_history(inputs, data).history

    rows: list[dict[str, object]] = []
    notes, modelled = [], 0
    for cut in choose_dates(history, params):
        log.info("Backtesting from %s", format_month(cut))
        try:
            forecasts, guessed = _forecast_from(
                calibrate(at(cut), _known_at(params, cut)), history, params
            )
        except InputError as error:
            reason = str(error).partition(". ")[0].removesuffix(".")
            notes.append(f"No forecast from {format_month(cut)}. {reason}.")
        else:
            rows, modelled = rows + forecasts, max(modelled, guessed)
    if not rows and not notes:
        notes.append(
            "The history is too short for a backtest: a date needs about two years before it and "
            "twelve finished months after it."
        )
    elif rows and not is_panel:
        notes.append(
            "A tape leaks some hindsight. Its recoveries have no dates, so each fit sees the final "
            "recovery of the defaults that it uses, and loans that were late but caught up count "
            "as performing. A monthly panel leaks neither."
        )
    if modelled:
        notes.append(
            f"For up to {count_of(modelled, 'loan')} at a date, part of the outcome is not known "
            "and counts as the model expects: what followed a sale, or an unfinished recovery."
        )
    return Backtest(pd.DataFrame(rows), tuple(notes))


def _known_at(params: Params, cut: int) -> Params:
    """Bad periods that the user names are hindsight beyond the cut."""
    month = format_month(cut)
    periods = tuple((a, min(b, month)) for a, b in params.regimes.bad_periods if a <= month)
    regimes = params.regimes.model_copy(update={"bad_periods": periods})
    return params.model_copy(update={"regimes": regimes})


def _forecast_from(
    fits: Calibration, later: History, params: Params
) -> tuple[list[dict[str, object]], int]:
    cut, held = fits.history.as_of, find_holdings(fits.model, fits.history, ValuationParams())
    rows = pd.Index(later.loans["loan_id"]).get_indexer(held.labels["loan_id"])
    chosen = (held.labels["status"] == "performing").to_numpy()
    if not held.positions.balance[chosen].any():
        raise InputError("No loan was performing then.")
    loans = held.positions[chosen]
    cohorts, life = Cohorts.of(loans), int(loans.profiles.remaining.max())
    horizons = {YEAR: 12, LIFE: min(life, later.known_through - cut)}
    models = {name: forecaster(fits, params) for name, forecaster in FORECASTERS.items()}
    sequel, outlook = Sequel(loans, cut, later, rows[chosen]), Outlook.of(fits.model, loans.ages)
    cash = {name: expected_cash(cohorts, Outlook.of(m, loans.ages)) for name, m in models.items()}
    low, high = forecast_ranges(fits.model, loans, cohorts, list(horizons.values()), _SEED)
    forecasts, modelled = [], 0
    for index, (horizon, months) in enumerate(horizons.items()):
        actual = sequel.actuals(months, outlook, params.recovery.workout_months)
        modelled = actual.modelled
        figures = {name: totals(flows, months) for name, flows in cash.items()}
        figures |= {"actual": actual.totals, "low": low[index], "high": high[index]}
        common = {
            "date": format_month(cut),
            "horizon": horizon,
            "months": months,
            "complete": horizon == YEAR or months == life,
            "states": 1 + fits.regimes.two_states,
            "loans": len(loans),
            "balance": float(np.sum(loans.balance)),
        }
        forecasts += [
            common | {"measure": measure} | {k: float(v[m]) for k, v in figures.items()}
            for m, measure in enumerate(MEASURES)
        ]
    return forecasts, modelled
