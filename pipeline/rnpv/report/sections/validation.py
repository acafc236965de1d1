"""The annex for the model's reviewer."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import FIGURES, Figure, declared
from rnpv.basics.phrases import count_of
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
from rnpv.report import drawing
from rnpv.report.blocks import Block, Chart, Fold, Section, Table, Text
from rnpv.report.drawing import CAUSE_COLOURS, GREY, INK
from rnpv.report.numbers import month_name, percent, rate
from rnpv.report.results import Results

_Z_90 = 1.645


def section(results: Results) -> Section:
    """The tests, the two charts that a reviewer looks at first, and the tables behind them."""
    validation = results.validation
    incidence = cumulative_incidence(results.hazards)
    in_sample = pd.DataFrame(map(vars, incidence_tests(incidence)))
    tests = pd.concat(
        [validation.tests, in_sample] if validation else [in_sample], ignore_index=True
    )
    blocks: list[Block] = [Text(_method(validation))]
    if len(tests):
        tally = tests["result"].value_counts()
        text = (
            f"Of {count_of(len(tests), 'test')}, {tally.get(PASSED, 0)} passed, "
            f"{tally.get(FAILED, 0)} failed and {tally.get(TOO_FEW, 0)} had too few events. They "
            "show where the model is weak, and do not enter the verdict."
        )
        blocks += [Text(text), *(_tests(str(cause), own) for cause, own in tests.groupby("cause"))]
    annex = []
    if len(incidence):
        blocks.append(
            _incidence_chart(incidence, results.hazards.loans_of(incidence["term"].iloc[0]))
        )
        annex.append(
            Table(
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
    if validation and validation.months:
        tables = [
            _groups(str(by), table) for by, table in validation.groups.groupby("by", sort=False)
        ]
        blocks += [
            _decile_chart(validation),
            Fold("Actual against expected, group by group", tables),
        ]
    return Section("validation", "Validation annex", blocks, annex)


def _method(validation: Validation | None) -> str:
    if validation is None:
        return "The validation stage was not run: this project's dvc.yaml is an older one."
    if not validation.months:
        return "No loan was on the book long enough for a forecast to be tested."
    sample = f" (one in {validation.one_in})" if validation.one_in > 1 else ""
    loans = (
        f"the {count_of(validation.loans, 'loan')}{sample} on the book at the end of "
        f"{month_name(validation.cut)}, for up to {count_of(validation.months, 'month')}"
    )
    if not validation.out_of_time:
        return (
            "These tests are in sample, which flatters the model: the history has too few months "
            f"or defaults to hold a year back. Today's model was applied to {loans}."
        )
    return (
        f"These tests are out of time. The model was fitted again on the events up to "
        f"{month_name(validation.cut)}, and forecast {loans}. Only the cumulative incidence is of "
        "today's model on the whole history."
    )


def _tests(cause: str, tests: pd.DataFrame) -> Table:
    note = (
        "AUC is the chance that a loan with the event was ranked as likelier to have it than one "
        "without, and concordance also asks which came first. 0.5 is no skill. Groups are compared "
        f"after allowing for the overall level, if they have or expect {FEWEST_EXPECTED} "
        f"events. Within chance means passing a Poisson test at {rate(FALSE_ALARM)} over all the "
        "groups."
    )
    columns = declared(
        [Figure("test", "Test"), Figure("found", "Found"), Figure("threshold", "To pass"), "result"]
    )
    title = f"Tests of {cause}"
    return Table(title, tests, columns, title, note if cause == "default" else "")


def _groups(by: str, table: pd.DataFrame) -> Table:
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
    return Table(f"By {by}", frame.reset_index(), columns, f"Validation by {by}", note)


def _decile_chart(validation: Validation) -> Chart:
    table = validation.groups.query("by == 'decile' and cause == 'default' and loans > 0")
    expected, actual = (100 * table[name] / table["loans"] for name in ("expected", "actual"))
    error = 100 * _Z_90 * np.sqrt(table["expected"]) / table["loans"]

    def draw(axes: Axes) -> None:
        top = 1.05 * max(actual.max(), (expected + error).max(), 1e-6)
        axes.plot([0, top], [0, top], "--", color=GREY, linewidth=1)
        axes.vlines(expected, (expected - error).clip(lower=0), expected + error, GREY, lw=1)
        axes.plot(expected, actual, "o", color=INK, ms=5, clip_on=False)
        axes.set(xlabel="Expected, % of loans", ylabel="Actual, %", xlim=(0, top), ylim=(0, top))
        drawing.plain_numbers(axes.xaxis)
        drawing.plain_numbers(axes.yaxis)

    return Chart(
        "Defaults by decile of forecast risk",
        "Actual against expected defaults in each decile. The table below gives the figures.",
        draw,
        "Bars show what chance alone would allow nine times in ten.",
    )


def _incidence_chart(incidence: pd.DataFrame, loans: str) -> Chart:
    def draw(axes: Axes) -> None:
        for cause, curve in incidence.groupby("cause"):
            colour = CAUSE_COLOURS[cause]
            axes.plot(curve["age"], 100 * curve["observed"], color=colour, label=cause.capitalize())
            axes.plot(curve["age"], 100 * curve["fitted"], "--", color=colour, linewidth=1.1)
        axes.set(xlabel="Age, months", ylabel="% of loans made", ylim=(0, None), xlim=(0, None))

    ends = incidence.groupby("cause").last()
    figures = (
        f"{cause}: {percent(end.observed)} against {percent(end.fitted)}"
        for cause, end in ends.iterrows()
    )
    return Chart(
        f"Cumulative incidence, {loans}",
        f"Observed against fitted. {'; '.join(figures)}.",
        draw,
        "Solid lines are observed, by the Aalen-Johansen estimate. Dashed ones are fitted.",
    )
