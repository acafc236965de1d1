"""The commands for unattended and reproducible runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rnpv.cli.console import print_warnings, progress
from rnpv.cli.options import (
    AsOf,
    Basis,
    Currency,
    Curve,
    DefaultRate,
    DiscountRate,
    Engine,
    Features,
    Inputs,
    LayoutFile,
    ParamsFile,
    Recovery,
    Scenarios,
    Segments,
    Series,
    Spread,
    WithBacktest,
    settings,
)

LIMIT_BREACHED = 3


def recalibrate(
    inputs: Inputs,
    archive: Annotated[Path, Option(metavar="DIR", help="Each month goes in DIR/YYYY-MM.")],
    replace: Annotated[
        bool, Option("--replace", help="Publish a month again. Its earlier version is kept.")
    ] = False,
    params: ParamsFile = None,
    as_of: AsOf = None,
    segment: Segments = None,
    feature: Features = None,
    layout: LayoutFile = None,
    engine: Engine = None,
    default_rate: DefaultRate = None,
    recovery: Recovery = None,
    discount_rate: DiscountRate = None,
    backtest: WithBacktest = False,
    currency: Currency = None,
    series: Series = None,
    scenario: Scenarios = None,
    curve: Curve = None,
    spread: Spread = None,
    basis: Basis = None,
) -> None:
    """The monthly job: refit, compare with last month, and publish."""
    chosen = settings(
        params,
        as_of,
        segment,
        recovery,
        discount_rate,
        layout,
        engine,
        features=feature,
        default_rate=default_rate,
        series=series,
        scenarios=scenario,
        curve=curve,
        spread=spread,
        basis=basis,
        currency=currency,
    )
    with progress():
        from rnpv import api

        done = api.recalibrate(inputs, archive, chosen, replace=replace, backtest=backtest)
    print_warnings(done.metrics["warnings"])
    for breach in done.breaches:
        print(f"Limit breached. {breach}", file=sys.stderr)
    what = "Published" if done.published else "Already published from this input, so unchanged:"
    print(what, done.folder / "report.html")
    if done.breaches:
        raise typer.Exit(LIMIT_BREACHED)


def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where the project goes.")]) -> None:
    """Write a DVC project for your own loans, with a synthetic example to try."""
    from rnpv.project import write_project

    write_project(folder)
    print(
        f"Wrote a DVC project in {folder}. Put your loans in data/raw there, and run `dvc repro`."
    )
