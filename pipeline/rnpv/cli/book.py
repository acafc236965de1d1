"""The commands that apply a model to the loans outstanding: `book` and `allowance`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import rnpv
from rnpv.basics import figures
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.cli.console import print_figures, print_json, print_table, print_warnings, progress
from rnpv.cli.flags import DISCOUNTING, ECONOMY, MODEL, READING, Json, LoanFiles, takes
from rnpv.report.numbers import fixed, percent, rate, show

if TYPE_CHECKING:
    from rnpv.impairment.allowance import Allowance
    from rnpv.valuation.book_value import BookValue


@takes(*READING, *ECONOMY, *DISCOUNTING)
def book(
    inputs: LoanFiles,
    params: "rnpv.Params",
    model: Annotated[Path, MODEL],
    start: Annotated[str, Option(metavar="B|G|now", help="The state of the next month.")] = "now",
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write loan_values.csv, cash_flows.csv and defaulted.csv here."),
    ] = None,
    json: Json = False,
) -> None:
    """Value the loans still outstanding."""
    with progress():
        from rnpv import api

        value = api.value_book(inputs, rnpv.load_model(model), params, start)
        if out:
            api.write_book(value, inputs, out)
    print_warnings((*value.warnings, *value.stress.warnings))
    if json:
        print_json(value.to_dict())
        return
    if value.loans:
        _print_value(value)
        _print_parts(value)
        _print_adjustments(value)
    else:
        what = "can be valued" if len(value.not_valued) else "is outstanding"
        print(f"Nothing {what} at the end of {format_month(value.as_of)}.")
    if value.tie_out.total or value.defaulted["loans"]:
        _print_tie_out(value)


def _print_value(value: "BookValue") -> None:
    print(
        f"{count_of(value.loans, 'loan')} at the end of {format_month(value.as_of)}, discounted at "
        f"{rate(value.discount_rate)}, from {value.start}\n"
    )
    if value.curve:
        print(f"That flat rate gives the same value as {value.curve}.\n")
    rows = [["", "", "90% range" if value.ranges else ""]]
    returns = figures.declared(["expected_yield", "chance_of_loss", "duration", "pv01"])
    for figure in figures.VALUE_AND_RISK + returns:
        ends = [show(figure, end) for end in value.ranges.get(figure.name, ())]
        rows.append([figure.label, show(figure, getattr(value, figure.name)), " to ".join(ends)])
    for tail in value.tail.to_dict("records"):
        for figure in figures.TAIL:
            name = figure.name
            estimate = f"{show(figure, tail[name])} ± {show(figure, tail[f'{name}_se'])}"
            ends = [
                show(figure, tail[end]) for end in (f"{name}_low", f"{name}_high") if end in tail
            ]
            rows.append(
                [f"{figure.label}, {rate(tail['confidence'])}", estimate, " to ".join(ends)]
            )
    print_table(rows)
    print(
        f"\n± is the error of {value.paths:,} simulated paths. The tail is measured from the mean."
    )


def _print_parts(value: "BookValue") -> None:
    columns = ["loans", "balance", "mean", "sd_contribution", "ecl_lifetime"]
    print_figures(value.by_status.to_dict("records"), ["status", *columns])
    print_figures(value.by_segment.to_dict("records"), ["segment", *columns])
    if "late" in set(value.by_status["status"]):
        rates = ", ".join(percent(roll, 0) for roll in value.roll_rates)
        print(
            f"\nChance of default with 1, 2, … instalments unpaid: {rates} ({value.roll_source})."
        )
    economic = value.stress.scenarios[1:]  # its first row is the base case again
    print_figures(
        value.scenarios.to_dict("records") + economic.to_dict("records"), ["name", "mean", "change"]
    )


def _print_adjustments(value: "BookValue") -> None:
    from rnpv.report.sections.judgement import with_and_without

    if value.unadjusted:
        comparison = with_and_without(value)
        print_figures(value.adjustments.to_dict("records"), figures.ADJUSTMENTS, "Adjustments")
        print_figures(comparison.frame.to_dict("records"), comparison.columns)


def _print_tie_out(value: "BookValue") -> None:
    tie = value.tie_out
    rows = [
        *({"part": part.label, "balance": getattr(tie, part.name)} for part in figures.TIE_OUT),
        {"part": "Total", "balance": tie.total},
        {"part": "  from the schedule", "balance": tie.from_schedule},
        {"part": "  in the file", "balance": tie.file or 0.0},
    ]
    print_figures(rows, [figures.Figure("part", "Tie-out"), "balance"])
    defaulted = value.defaulted
    if defaulted["loans"]:
        print(
            f"\n{count_of(int(defaulted['loans']), 'loan')} in default should still recover "
            f"{fixed(defaulted['expected_recovery'])}, worth {fixed(defaulted['present_value'])} "
            "today. No figure above includes that."
        )


@takes("--basis", *READING, *ECONOMY, "--curve")
def allowance(
    inputs: LoanFiles,
    params: "rnpv.Params",
    model: Annotated[Path, MODEL],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write allowance.csv and allowance_by_year.csv here."),
    ] = None,
    json: Json = False,
) -> None:
    """Work out the allowance for expected credit losses."""
    with progress():
        from rnpv import api

        result = api.allowance(inputs, rnpv.load_model(model), params, by_year=out is not None)
        if out:
            tables = {"allowance.csv": result.per_loan, "allowance_by_year.csv": result.per_period}
            api.write_tables(tables, inputs, out)
    print_warnings(result.warnings)
    if json:
        print_json(result.to_dict())
    else:
        _print_allowance(result)


def _print_allowance(result: "Allowance") -> None:
    from rnpv.impairment.allowance import BASES
    from rnpv.report.sections.allowance import by_stage

    print(f"At the end of {format_month(result.as_of)}: {BASES[result.basis]}.")
    stages = by_stage(result)
    print_figures(stages.frame.to_dict("records"), stages.columns)
    if result.unadjusted is not None:
        print(f"\nWithout the adjustments, the modelled allowance is {fixed(result.unadjusted)}.")
    if result.expected_recoveries:
        print(
            f"\nStage 3 is net of {fixed(result.expected_recoveries)} that loans already written "
            "off should still recover."
        )
    print_figures(result.by_scenario.to_dict("records"), figures.ALLOWANCE_BY_SCENARIO)
    print_figures(result.by_period.to_dict("records"), figures.ALLOWANCE_BY_YEAR)
    print("\nThis is a calculation, and no claim that an accounting standard is met.")
