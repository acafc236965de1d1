"""`rnpv allowance`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rnpv.basics.months import format_month
from rnpv.cli.console import print_json, print_table, print_warnings, progress
from rnpv.cli.options import (
    AsOf,
    Basis,
    Currency,
    Curve,
    Engine,
    Inputs,
    Json,
    LayoutFile,
    ModelFile,
    ParamsFile,
    Scenarios,
    Segments,
    Series,
    settings,
)
from rnpv.report.numbers import fixed, percent

if TYPE_CHECKING:
    from rnpv.allowance.result import Allowance


def allowance(
    inputs: Inputs,
    model: ModelFile,
    basis: Basis = None,
    series: Series = None,
    scenario: Scenarios = None,
    curve: Curve = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write allowance.csv and allowance_by_year.csv here."),
    ] = None,
    params: ParamsFile = None,
    as_of: AsOf = None,
    segment: Segments = None,
    layout: LayoutFile = None,
    engine: Engine = None,
    json: Json = False,
    currency: Currency = None,
) -> None:
    """Work out the allowance for expected credit losses."""
    chosen = settings(
        params,
        as_of,
        segment,
        layout=layout,
        engine=engine,
        currency=currency,
        series=series,
        scenarios=scenario,
        curve=curve,
        basis=basis,
    )
    with progress():
        from rnpv import api
        from rnpv.model import load_model

        found = api.find_allowance(inputs, load_model(model), chosen, by_year=out is not None)
        if out:
            tables = {"allowance.csv": found.per_loan, "allowance_by_year.csv": found.per_period}
            api.write_tables(tables, inputs, out)
    print_warnings(found.warnings)
    if json:
        print_json(found.to_dict())
    else:
        _print(found)


def _print(found: "Allowance") -> None:
    from rnpv.allowance.result import BASES

    print(f"At the end of {format_month(found.as_of)}: {BASES[found.basis]}.\n")
    columns = ["loans", "balance", "ecl_12_months", "ecl_lifetime", "allowance"]
    table = found.by_stage.set_index("stage")[columns]
    rows = [[f"Stage {stage}", *map(fixed, row)] for stage, row in table.iterrows()]
    rows.append(["Modelled", *map(fixed, table.sum())])
    for reason, amount in found.overlays[["reason", "amount"]].to_numpy():
        rows.append([f"Overlay: {reason}", *[""] * 4, fixed(amount)])
    if len(found.overlays):
        rows.append(["Total", *[""] * 4, fixed(found.modelled + found.overlay)])
    print_table([["", *(column.replace("_", " ") for column in columns)], *rows])
    print()
    body = [
        [s.name, percent(s.weight, 0), fixed(s.allowance)] for s in found.by_scenario.itertuples()
    ]
    print_table([["scenario", "weight", "allowance"], *body])
    print()
    body = [
        [
            str(p.year),
            percent(p.pd, 2),
            percent(p.lgd),
            fixed(p.ead),
            fixed(p.discount, 3),
            fixed(p.ecl),
        ]
        for p in found.by_period.itertuples()
    ]
    print_table([["year", "PD", "LGD", "EAD", "discount", "ECL"], *body])
    print("\nThis is a calculation, and no claim that an accounting standard is met.")
