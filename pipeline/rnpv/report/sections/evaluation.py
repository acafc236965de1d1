"""The model against what happened: the backtest, the reconciliation and the validation annex."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.arrays import Z_90
from rnpv.basics.figures import FIGURES, Figure
from rnpv.basics.phrases import count_of
from rnpv.evaluation.track_record import LIFE, METHODS, YEAR
from rnpv.evaluation.validation_tests import (
    FAILED,
    FALSE_ALARM,
    FEWEST_EXPECTED,
    PASSED,
    TOO_FEW,
    Validation,
    cumulative_incidence,
    incidence_tests,
)
from rnpv.report.blocks import Block, Bullets, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import (
    CAUSE_COLOURS,
    GREY,
    INK,
    PALE,
    SERIES,
    against_the_fit,
    named_rows,
    plain_numbers,
    rows_height,
)
from rnpv.report.numbers import Numbers, month_name, percent, rate
from rnpv.report.results import FitResults, Results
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
        text = "No backtest was run, so these forecasts have no track record here."
        advice = "Add --backtest." if results.fit else "Add --backtest to a run that fits a model."
        return Section("backtest", "Backtest", [Text(f"{text} {advice}")])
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
    summary = FigureTable(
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
            _error_chart(errors, LIFE, "cash", "Error in the forecast of remaining cash"),
            _error_chart(errors, YEAR, "defaults", "Error in the forecast of 12 months' defaults"),
            summary,
            Bullets(record.notes),
            Fold("Each date's forecasts", [_forecasts(errors, results.numbers)]),
        ],
    )


def _error_chart(errors: pd.DataFrame, horizon: str, measure: str, title: str) -> Chart:
    table = errors[(errors["horizon"] == horizon) & (errors["measure"] == measure)]

    def draw(axes: Axes) -> None:
        rows = named_rows(axes, list(table["date"]))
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
        height=rows_height(len(table)) + 0.2,
    )


def _forecasts(errors: pd.DataFrame, numbers: Numbers) -> FigureTable:
    model, *simple = (
        Figure(method, name, "money") for method, name in METHODS.items() if method in errors
    )
    return FigureTable(
        "Every forecast",
        errors,
        ["date", "months", _MEASURE, "balance", "actual", model, "low", "high", *simple],
        "Backtest",
        "Undiscounted. Defaults and prepayments are principal. Life is cut short where the data "
        "ends.",
        scale=numbers.scale(errors["balance"].max() / 10),
    )


def profit_in_brief(results: FitResults) -> str:
    """The two profits and the gap between them."""
    check = results.reconciliation
    money = results.numbers.money
    gap = "" if check.gap is None else f", a gap of {percent(check.gap, signed=True)}"
    return (
        f"Run over the history to {month_name(check.through)}, the model gives an undiscounted "
        f"profit of {money(check.model['profit'], 4)}. The loans really made "
        f"{money(check.real_profit, 4)}{gap}."
    )


def reconciliation(results: FitResults) -> Section:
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
    by_segment = FigureTable(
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
            FigureTable(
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


def validation(results: Results) -> Section | None:
    """The tests, the two charts that a reviewer looks at first, and the tables behind them."""
    if results.fit is None:
        return None
    tested = results.validation
    hazards = results.fit.hazards
    incidence = cumulative_incidence(hazards)
    in_sample = pd.DataFrame(map(vars, incidence_tests(incidence)))
    tests = pd.concat([tested.tests, in_sample] if tested else [in_sample], ignore_index=True)
    blocks: list[Block] = [Text(_how_tested(tested))]
    if len(tests):
        tally = tests["result"].value_counts()
        blocks += [
            Text(
                f"Of {count_of(len(tests), 'test')}, {tally.get(PASSED, 0)} passed, "
                f"{tally.get(FAILED, 0)} failed and {tally.get(TOO_FEW, 0)} had too few events. "
                "They show where the model is weak, and do not enter the verdict."
            ),
            *(_tests(str(cause), own) for cause, own in tests.groupby("cause")),
        ]
    annex = []
    if len(incidence):
        blocks.append(_incidence_chart(incidence, hazards.loans_of(incidence["term"].iloc[0])))
        annex.append(
            FigureTable(
                "Cumulative incidence",
                incidence,
                [
                    Figure("cause", "Event", "word"),
                    "age",
                    Figure("observed", "Observed", "share", 2),
                    Figure("fitted", "Fitted", "share", 2),
                ],
                "Incidence",
            )
        )
    if tested and tested.months:
        tables = [_groups(str(by), table) for by, table in tested.groups.groupby("by", sort=False)]
        blocks += [
            _decile_chart(tested),
            Fold("Actual against expected, group by group", tables),
        ]
    return Section("validation", "Validation annex", blocks, annex)


def _how_tested(tested: Validation | None) -> str:
    if tested is None:
        return "The validation stage was not run: this project's dvc.yaml is an older one."
    if not tested.months:
        return "No loan was on the book long enough for a forecast to be tested."
    sample = f" (one in {tested.one_in})" if tested.one_in > 1 else ""
    loans = (
        f"the {count_of(tested.loans, 'loan')}{sample} on the book at the end of "
        f"{month_name(tested.cut)}, for up to {count_of(tested.months, 'month')}"
    )
    if not tested.out_of_time:
        return (
            "These tests are in sample, which flatters the model: the history has too few months "
            f"or defaults to hold a year back. Today's model was applied to {loans}."
        )
    return (
        f"These tests are out of time. The model was fitted again on the events up to "
        f"{month_name(tested.cut)}, and forecast {loans}. Only the cumulative incidence is of "
        "today's model on the whole history."
    )


def _tests(cause: str, tests: pd.DataFrame) -> FigureTable:
    note = (
        "AUC is the chance that a loan with the event was ranked as likelier to have it than one "
        "without, and concordance also asks which came first. 0.5 is no skill. Groups are compared "
        f"after allowing for the overall level, if they have or expect {FEWEST_EXPECTED} "
        f"events. Within chance means passing a Poisson test at {rate(FALSE_ALARM)} over all the "
        "groups."
    )
    title = f"Tests of {cause}"
    return FigureTable(
        title,
        tests,
        [
            Figure("test", "Test"),
            Figure("found", "Found"),
            Figure("threshold", "To pass"),
            "result",
        ],
        title,
        note if cause == "default" else "",
    )


def _groups(by: str, table: pd.DataFrame) -> FigureTable:
    wide = table.pivot(index="group", columns="cause").loc[table["group"].unique()]
    frame = pd.DataFrame({"loans": wide["loans"]["default"]})
    columns = [Figure("group", by.capitalize())]
    note = ""
    if by == "decile":
        frame = frame.sort_index(key=lambda index: index.astype(int))
        note = "Each event has deciles of its own, from the least likely."
    else:
        columns.append(FIGURES["loans"])
    for cause in CAUSE_COLOURS:
        expected = wide["expected"][cause]
        frame[cause] = wide["actual"][cause]
        frame[f"{cause} expected"] = expected
        frame[f"{cause} ratio"] = frame[cause] / expected.where(expected >= 1)
        columns += [
            Figure(cause, f"{cause.capitalize()}s", "count"),
            Figure(f"{cause} expected", "Expected", "number", 1),
            Figure(f"{cause} ratio", "Ratio", "number", 2),
        ]
    return FigureTable(f"By {by}", frame.reset_index(), columns, f"Validation by {by}", note)


def _decile_chart(tested: Validation) -> Chart:
    table = tested.groups.query("by == 'decile' and cause == 'default' and loans > 0")
    expected, actual = (100 * table[name] / table["loans"] for name in ("expected", "actual"))
    error = 100 * Z_90 * np.sqrt(table["expected"]) / table["loans"]

    def draw(axes: Axes) -> None:
        top = 1.05 * max(actual.max(), (expected + error).max(), 1e-6)
        axes.plot([0, top], [0, top], "--", color=GREY, linewidth=1)
        axes.vlines(expected, (expected - error).clip(lower=0), expected + error, GREY, lw=1)
        axes.plot(expected, actual, "o", color=INK, ms=5, clip_on=False)
        axes.set(xlabel="Expected, % of loans", ylabel="Actual, %", xlim=(0, top), ylim=(0, top))
        plain_numbers(axes.xaxis)
        plain_numbers(axes.yaxis)

    return Chart(
        "Defaults by decile of forecast risk",
        "Actual against expected defaults in each decile. The table below gives the figures.",
        draw,
        "Bars show what chance alone would allow nine times in ten.",
    )


def _incidence_chart(incidence: pd.DataFrame, loans: str) -> Chart:
    return against_the_fit(
        f"Cumulative incidence, {loans}",
        incidence.rename(columns={"cause": "name", "observed": "actual", "fitted": "model"}),
        {cause: CAUSE_COLOURS[cause] for cause in sorted(set(incidence["cause"]))},
        "Observed against fitted.",
        "Solid lines are observed, by the Aalen-Johansen estimate. Dashed ones are fitted.",
    )
