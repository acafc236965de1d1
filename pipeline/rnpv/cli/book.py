"""`rnpv book`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.cli.console import print_json, print_table, print_warnings, progress
from rnpv.cli.options import (
    AsOf,
    Currency,
    Curve,
    DiscountRate,
    Engine,
    Inputs,
    Json,
    LayoutFile,
    ModelFile,
    ParamsFile,
    Scenarios,
    Segments,
    Series,
    Spread,
    settings,
)
from rnpv.report.numbers import fixed, percent, rate

if TYPE_CHECKING:
    from rnpv.valuation.book_value import BookValue


def book(
    inputs: Inputs,
    model: ModelFile,
    discount_rate: DiscountRate = None,
    start: Annotated[str, Option(metavar="B|G|now", help="The state of the next month.")] = "now",
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write loan_values.csv, cash_flows.csv and defaulted.csv here."),
    ] = None,
    params: ParamsFile = None,
    as_of: AsOf = None,
    segment: Segments = None,
    layout: LayoutFile = None,
    engine: Engine = None,
    json: Json = False,
    currency: Currency = None,
    series: Series = None,
    scenario: Scenarios = None,
    curve: Curve = None,
    spread: Spread = None,
) -> None:
    """Value the loans still outstanding."""
    chosen = settings(
        params,
        as_of,
        segment,
        None,
        discount_rate,
        layout,
        engine,
        series=series,
        scenarios=scenario,
        curve=curve,
        spread=spread,
        currency=currency,
    )
    with progress():
        from rnpv.api import value_book, write_book
        from rnpv.model import load_model

        value = value_book(inputs, load_model(model), chosen, start)
        if out:
            write_book(value, inputs, out)
    print_warnings((*value.warnings, *value.stress.warnings))
    if json:
        print_json(value.to_dict())
    elif value.loans:
        _print(value)
    else:
        what = "can be valued" if len(value.not_valued) else "is outstanding"
        print(f"Nothing {what} at the end of {format_month(value.as_of)}.")
    if not json and (value.tie_out.total or value.defaulted["loans"]):
        _print_tie_out(value)


def _print_tie_out(value: "BookValue") -> None:
    tie, failed = value.tie_out, value.defaulted
    parts = {
        "performing": tie.performing,
        "late": tie.late,
        "in default": tie.defaulted,
        "not valued": tie.not_valued,
        "total": tie.total,
        "  from the schedule": tie.from_schedule,
        "  in the file": tie.file or 0.0,
    }
    print()
    print_table([["tie-out", "balance"], *([name, fixed(part)] for name, part in parts.items())])
    if failed["loans"]:
        print(
            f"\n{count_of(int(failed['loans']), 'loan')} in default should still recover "
            f"{fixed(failed['expected_recovery'])}, worth {fixed(failed['present_value'])} today. "
            "No figure above includes that."
        )


def _print(value: "BookValue") -> None:
    print(
        f"{count_of(value.loans, 'loan')} at the end of {format_month(value.as_of)}, discounted at "
        f"{rate(value.discount_rate)}, from {value.start}\n"
    )
    if value.curve:
        print(f"That flat rate gives the same value as {value.curve}.\n")
    rows = [["", "", ("90% range" if value.ranges else "")]]
    for name, key in (
        ("Balance", "balance"),
        ("Present value", "present_value"),
        ("Mean RNPV", "mean"),
        ("Standard deviation, all sources", "total_sd"),
        ("Its exact part: states and loans", "sd"),
        ("  systematic", "systematic_sd"),
        ("  diversifiable", "diversifiable_sd"),
        ("Expected credit loss, 12 months", "ecl_12_months"),
        ("Expected credit loss, lifetime", "ecl_lifetime"),
        ("Expected yield", "expected_yield"),
        ("Chance of earning less than the discount rate", "chance_of_loss"),
    ):
        show = percent if key in ("expected_yield", "chance_of_loss") else fixed
        ends = " to ".join(map(show, value.ranges.get(key, ())))
        rows.append([name, show(getattr(value, key)), ends])
    rows.append(["Duration, years", fixed(value.duration, 2), ""])
    rows.append(["Change for a basis point", fixed(value.pv01, 2), ""])
    for tail in value.tail.to_dict("records"):
        for key in ("value_at_risk", "expected_shortfall"):
            ends = " to ".join(fixed(tail[key + e]) for e in ("_low", "_high") if key + e in tail)
            name = f"{key.replace('_', ' ').capitalize()}, {rate(tail['confidence'])}"
            rows.append([name, f"{fixed(tail[key])} ± {fixed(tail[key + '_se'])}", ends])
    print_table(rows)
    print(
        f"\n± is the error of {value.paths:,} simulated paths. The tail is measured from the mean."
    )
    for key, table in (("status", value.by_status), ("segment", value.by_segment)):
        columns = ["loans", "balance", "mean", "sd_contribution", "ecl_lifetime"]
        body = [[name, *map(fixed, row)] for name, *row in table[[key, *columns]].to_numpy()]
        print()
        print_table([[key, *(column.replace("_", " ") for column in columns)], *body])
    if "late" in set(value.by_status["status"]):
        rates = ", ".join(percent(r, 0) for r in value.roll_rates)
        print(
            f"\nChance of default with 1, 2, … instalments unpaid: {rates} ({value.roll_source})."
        )
    print()
    body = [[s.name, fixed(s.mean), fixed(s.change)] for s in value.scenarios.itertuples()]
    body += [
        [s.name, fixed(s.mean), fixed(s.change)] for s in value.stress.scenarios[1:].itertuples()
    ]
    print_table([["scenario", "mean", "change"], *body])
