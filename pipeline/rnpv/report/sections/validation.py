"""The annex for the model's reviewer."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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
from rnpv.report.blocks import (
    TEXT,
    WHOLE,
    WORD,
    Block,
    Chart,
    Fold,
    Section,
    Table,
    Text,
    decimals,
    percents,
)
from rnpv.report.drawing import GREY, INK, PURPLE
from rnpv.report.numbers import month_name, percent, rate
from rnpv.report.results import Results

_COLOURS = {"default": INK, "prepayment": PURPLE}


def section(results: Results) -> Section:
    """The tests, the two charts that a reviewer looks at first, and the tables behind them."""
    found, incidence = results.validation, cumulative_incidence(results.hazards)
    in_sample = pd.DataFrame(map(vars, incidence_tests(incidence)))
    tests = pd.concat([found.tests, in_sample] if found else [in_sample], ignore_index=True)
    blocks: list[Block] = [Text(_method(found))]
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
        columns = {
            "cause": ("Event", WORD),
            "age": ("Age, months", WHOLE),
            "observed": ("Observed", percents(2)),
            "fitted": ("Fitted", percents(2)),
        }
        annex.append(Table("Cumulative incidence", incidence, columns, "Incidence"))
    if found and found.months:
        tables = [_groups(str(by), table) for by, table in found.groups.groupby("by", sort=False)]
        blocks += [_decile_chart(found), Fold("Actual against expected, group by group", tables)]
    return Section("validation", "Validation annex", blocks, annex)


def _method(found: Validation | None) -> str:
    if found is None:
        return "The validation stage was not run: this project's dvc.yaml is an older one."
    if not found.months:
        return "No loan was on the book long enough for a forecast to be tested."
    sample = f" (one in {found.one_in})" if found.one_in > 1 else ""
    loans = (
        f"the {count_of(found.loans, 'loan')}{sample} on the book at the end of "
        f"{month_name(found.cut)}, for up to {count_of(found.months, 'month')}"
    )
    if not found.out_of_time:
        return (
            "These tests are in sample, which flatters the model: the history has too few months "
            f"or defaults to hold a year back. Today's model was applied to {loans}."
        )
    return (
        f"These tests are out of time. The model was fitted again on the events up to "
        f"{month_name(found.cut)}, and forecast {loans}. Only the cumulative incidence is of "
        "today's model on the whole history."
    )


def _tests(cause: str, tests: pd.DataFrame) -> Table:
    headings = {"test": "Test", "found": "Found", "threshold": "To pass", "result": "Result"}
    note = (
        "AUC is the chance that a loan with the event was ranked as likelier to have it than one "
        "without, and concordance also asks which came first. 0.5 is no skill. Groups are compared "
        f"after allowing for the overall level, if they have or expect {FEWEST_EXPECTED} "
        "events. Within "
        f"chance means passing a Poisson test at {rate(FALSE_ALARM)} over all the groups."
    )
    columns = {name: (heading, TEXT) for name, heading in headings.items()}
    title = f"Tests of {cause}"
    return Table(title, tests, columns, title, note if cause == "default" else "")


def _groups(by: str, table: pd.DataFrame) -> Table:
    wide = table.pivot(index="group", columns="cause").loc[table["group"].unique()]
    frame, columns = wide["loans"][["default"]].set_axis(["loans"], axis=1), {}
    for cause in _COLOURS:
        actual, expected = (wide[figure][cause] for figure in ("actual", "expected"))
        figures = {
            f"{cause.capitalize()}s": (actual, WHOLE),
            "Expected": (expected, decimals(1)),
            "Ratio": (actual / expected.where(expected >= 1), decimals(2)),
        }
        for heading, (values, style) in figures.items():
            frame[f"{cause} {heading}"], columns[f"{cause} {heading}"] = values, (heading, style)
    first = {"group": (by.capitalize(), TEXT)}
    note = "Each event has deciles of its own, from the least likely." if by == "decile" else ""
    if by != "decile":
        first["loans"] = ("Loans", WHOLE)
    else:
        frame = frame.sort_index(key=lambda index: index.astype(int))
    return Table(f"By {by}", frame.reset_index(), first | columns, f"Validation by {by}", note)


def _decile_chart(found: Validation) -> Chart:
    table = found.groups.query("by == 'decile' and cause == 'default' and loans > 0")
    expected, actual = (100 * table[name] / table["loans"] for name in ("expected", "actual"))
    error = 164.5 * np.sqrt(table["expected"]) / table["loans"]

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
            colour, name = _COLOURS[str(cause)], str(cause).capitalize()
            axes.plot(curve["age"], 100 * curve["observed"], color=colour, label=name)
            axes.plot(curve["age"], 100 * curve["fitted"], "--", color=colour, linewidth=1.1)
        axes.set(xlabel="Age, months", ylabel="% of loans made", ylim=(0, None), xlim=(0, None))

    ends = incidence.groupby("cause").last()
    figures = (
        f"{c}: {percent(e.observed)} against {percent(e.fitted)}" for c, e in ends.iterrows()
    )
    return Chart(
        f"Cumulative incidence, {loans}",
        f"Observed against fitted. {'; '.join(figures)}.",
        draw,
        "Solid lines are observed, by the Aalen-Johansen estimate. Dashed ones are fitted.",
    )
