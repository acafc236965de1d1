"""The model against what happened: forecasts from past dates, and the history that it fits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import Figure
from rnpv.basics.phrases import count_of
from rnpv.evaluation.track_record import LIFE, METHODS, YEAR
from rnpv.report import drawing
from rnpv.report.blocks import Bullets, Cautions, Chart, Fold, Section, Table, Text
from rnpv.report.drawing import GREY, INK, PALE, SERIES
from rnpv.report.numbers import Numbers, month_name, percent
from rnpv.report.results import Results
from rnpv.report.verdict import backtest_cautions

_MEASURE = Figure("measure", "Forecast of", "word")
_RECONCILED = {
    "defaults": "Defaults, loans",
    "prepayments": "Prepayments, loans",
    "interest": "Interest due",
    "losses": "Credit losses",
    "profit": "Profit, by the schedules",
}


def backtest(results: Results) -> Section:
    """The model beside the simpler ones, and how often its ranges held."""
    record = results.backtest
    if record is None:
        text = "No backtest was run, so these forecasts have no track record here. Add --backtest."
        return Section("backtest", "Backtest", [Text(text)])
    if record.forecasts.empty:
        return Section("backtest", "Backtest", [Bullets(record.notes)])
    errors = record.errors
    cash = record.of(LIFE, "cash")
    best = record.best_simple(LIFE, "cash")
    text = (
        f"At {count_of(int(cash['dates']), 'past date')} the model was refitted on what was "
        "known then. Its forecast of the performing loans' remaining cash was off by "
        f"{percent(cash['forecast'], 2)} of their balance on average. The best simple method, "
        f"{METHODS[best].lower()}, was off by {percent(cash[best], 2)}. Over all measures, the "
        f"model's 90% ranges held {errors['held'].sum()} times in {len(errors)}. These share "
        "loans and months, so they are not independent trials."
    )
    summary = Table(
        "Mean size of the error, as a share of the balance",
        record.summary,
        [
            Figure("horizon", "Horizon", "word"),
            _MEASURE,
            *(Figure(method, name, "share", 2) for method, name in record.methods.items()),
            Figure("bias", "Model's bias", "share", 2, signed=True),
            Figure("held", "Ranges that held", "count"),
            Figure("dates", "Of", "count"),
            Figure("interval_score", "Interval score", "share", 1),
        ],
        "Backtest summary",
        "Bias is the mean of forecast less actual. The interval score is a range's width plus "
        "twenty times any miss: lower is better.",
    )
    return Section(
        "backtest",
        "Backtest",
        [
            Text(text),
            Cautions(backtest_cautions(record)),
            _chart(errors, LIFE, "cash", "Error in the forecast of remaining cash"),
            _chart(errors, YEAR, "defaults", "Error in the forecast of 12 months' defaults"),
            summary,
            Bullets(record.notes),
            Fold("Each date's forecasts", [_forecasts(errors, results.numbers)]),
        ],
    )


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


def _forecasts(errors: pd.DataFrame, numbers: Numbers) -> Table:
    model, *simple = (
        Figure(method, name, "money") for method, name in METHODS.items() if method in errors
    )
    return Table(
        "Every forecast",
        errors,
        ["date", "months", _MEASURE, "balance", "actual", model, "low", "high", *simple],
        "Backtest",
        "Undiscounted. Defaults and prepayments are principal. Life is cut short where the data "
        "ends.",
        scale=numbers.scale(errors["balance"].max() / 10),
    )


def profit_in_brief(results: Results) -> str:
    """The two profits and the gap between them."""
    check = results.reconciliation
    money = results.numbers.money
    gap = "" if check.gap is None else f", a gap of {percent(check.gap, signed=True)}"
    return (
        f"Run over the history to {month_name(check.through)}, the model gives an undiscounted "
        f"profit of {money(check.model['profit'], 4)}. The loans really made "
        f"{money(check.real_profit, 4)}{gap}."
    )


def reconciliation(results: Results) -> Section:
    """Interest, losses and events, then profit by segment."""
    check = results.reconciliation
    rows = [(label, check.model[name], check.actual[name]) for name, label in _RECONCILED.items()]
    note = "By the schedules, every loan pays its instalments until it defaults or prepays."
    if check.cash_profit is not None:
        rows.append(("Profit, by cash received", check.model["profit"], check.cash_profit))
        note += " Cash received also reflects part payments and late ones."
    if check.estimated_recoveries:
        workouts = count_of(check.estimated_recoveries, "open or unknown workout")
        note += f" The actual side counts {workouts} as the model expects them to end."
    totals = pd.DataFrame(rows, columns=["line", "model", "actual"])
    size = totals["actual"].abs()
    totals["gap"] = (totals["model"] - totals["actual"]) / size.where(size >= 0.5)
    gaps = check.by_segment["model"] - check.by_segment["actual"]
    by_segment = Table(
        "Undiscounted profit by segment",
        check.by_segment.assign(gap=gaps, share=gaps / check.by_segment["lent"]),
        [
            "segment",
            Figure("lent", "Lent", "money"),
            "model",
            "actual",
            Figure("gap", "Gap", "money", signed=True),
            Figure("share", "Gap, of amount lent", "share", 1, signed=True),
        ],
        "Reconciliation by segment",
    )
    return Section(
        "reconciliation",
        "Reconciliation",
        [
            Text(
                f"{profit_in_brief(results)} Each loan is started as it was first seen, and then "
                "follows the fitted hazards through each month's state, slow level and season. "
                "This checks the fit and the cash flow conventions; it is not a forecast."
            ),
            Cautions(check.warnings),
            Table(
                "The model against what happened",
                totals,
                [
                    Figure("line", "Over the history"),
                    "model",
                    "actual",
                    Figure("gap", "Gap", "share", 1, signed=True),
                ],
                "Reconciliation",
                note,
            ),
            Fold("By segment", [by_segment]),
        ],
    )
