"""Forecasts from past dates against what followed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.phrases import count_of
from rnpv.evaluation.track_record import LIFE, METHODS, YEAR
from rnpv.report import drawing
from rnpv.report.blocks import (
    TEXT,
    WHOLE,
    WORD,
    Block,
    Bullets,
    Cautions,
    Chart,
    Fold,
    Section,
    Table,
    Text,
    amounts,
    percents,
)
from rnpv.report.drawing import GREY, INK, PALE, SERIES
from rnpv.report.numbers import percent
from rnpv.report.results import Results
from rnpv.report.verdict import backtest_cautions


def section(results: Results) -> Section:
    """The model beside the simpler ones, and how often its ranges held."""
    record = results.backtest
    if record is None:
        text = "No backtest was run, so these forecasts have no track record here. Add --backtest."
        return Section("backtest", "Backtest", [Text(text)])
    if record.forecasts.empty:
        return Section("backtest", "Backtest", [Bullets(record.notes)])
    errors, summary = record.errors, record.summary
    cash = record.of(LIFE, "cash")
    misses = {method: percent(cash[method], 2) for method in record.methods}
    best = record.best_simple(LIFE, "cash")
    columns = {
        "horizon": ("Horizon", WORD),
        "measure": ("Forecast of", WORD),
        **{method: (name, percents(2)) for method, name in record.methods.items()},
        "bias": ("Model's bias", percents(2, signed=True)),
        "held": ("Ranges that held", WHOLE),
        "dates": ("Of", WHOLE),
        "interval_score": ("Interval score", percents(1)),
    }
    blocks: list[Block] = [
        Text(
            f"At {count_of(int(cash['dates']), 'past date')} the model was refitted on what was "
            "known then. Its forecast of the performing loans' remaining cash was off by "
            f"{misses['forecast']} of their balance on average. The best simple method, "
            f"{METHODS[best].lower()}, was off by {misses[best]}. Over all measures, the model's "
            f"90% ranges held {errors['held'].sum()} times in {len(errors)}. These "
            "share loans and months, so they are not independent trials."
        ),
        Cautions(backtest_cautions(record)),
        _chart(errors, LIFE, "cash", "Error in the forecast of remaining cash"),
        _chart(errors, YEAR, "defaults", "Error in the forecast of 12 months' defaults"),
        Table(
            "Mean size of the error, as a share of the balance",
            summary,
            columns,
            "Backtest summary",
            "Bias is the mean of forecast less actual. The interval score is a range's width plus "
            "twenty times any miss: lower is better.",
        ),
        Bullets(record.notes),
        Fold("Each date's forecasts", [_detail(results, errors)]),
    ]
    return Section("backtest", "Backtest", blocks)


def _chart(errors: pd.DataFrame, horizon: str, measure: str, title: str) -> Chart:
    table = errors[(errors["horizon"] == horizon) & (errors["measure"] == measure)]

    def draw(axes: Axes) -> None:
        rows = drawing.named_rows(axes, list(table["date"]))
        low, high = (
            100 * (table[end] - table["actual"]) / table["balance"] for end in ("low", "high")
        )
        axes.hlines(rows, low, high, PALE, linewidth=7)
        axes.axvline(0, color=GREY, linewidth=1)
        tried = [(method, name) for method, name in METHODS.items() if method in table]
        for (method, name), (colour, marker) in zip(tried, (*SERIES, (GREY, "x")), strict=False):
            axes.plot(
                100 * table[f"{method}_error"],
                rows,
                marker,
                color=colour,
                ms=7 if colour == INK else 4.5,
                label=name,
            )
        axes.set_xlabel("Forecast less actual, % of balance")

    return Chart(
        title,
        f"The model's largest error was {percent(np.abs(table['forecast_error']).max())} of the "
        "balance.",
        draw,
        "Bars are the model's 90% ranges. One that crosses 0 held.",
        height=drawing.rows_height(len(table)) + 0.2,
    )


def _detail(results: Results, errors: pd.DataFrame) -> Table:
    money = amounts(results.numbers, errors["balance"].max() / 10)
    columns = {
        "date": ("From", TEXT),
        "months": ("Months", WHOLE),
        "measure": ("Forecast of", WORD),
        "balance": ("Balance", money),
        "actual": ("Actual", money),
        "forecast": ("Model", money),
        "low": ("90% range, from", money),
        "high": ("to", money),
        **{method: (name, money) for method, name in list(METHODS.items())[1:] if method in errors},
    }
    note = (
        "Undiscounted. Defaults and prepayments are principal. Life is cut short where the data "
        "ends."
    )
    return Table("Every forecast", errors, columns, "Backtest", note)
