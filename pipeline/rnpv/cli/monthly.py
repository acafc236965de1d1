"""The commands for unattended and reproducible runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rnpv.cli.console import print_verdict, print_warnings, progress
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
    fail_on: Annotated[
        str | None,
        Option(metavar="care|do-not-rely", help="Exit 3 on this verdict, or a worse one."),
    ] = None,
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
        fail_on=fail_on,
        currency=currency,
    )
    with progress():
        from rnpv import api
        from rnpv.params import GRADES

        done = api.recalibrate(inputs, archive, chosen, replace=replace, backtest=backtest)
    print_warnings(done.metrics["warnings"])
    print_verdict(done.metrics)
    breaches, limit = done.breaches, chosen.limits.verdict
    if limit and done.verdict in GRADES[GRADES.index(limit) :]:
        breaches.append(f'The verdict is "{done.verdict}".')
    for breach in breaches:
        print(f"Limit breached. {breach}", file=sys.stderr)
    what = "Published" if done.published else "Already published from this input, so unchanged:"
    print(what, done.folder / "report.html")
    if breaches:
        raise typer.Exit(LIMIT_BREACHED)


def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where the project goes.")]) -> None:
    """Write a DVC project for your own loans, with a synthetic example to try."""
    from rnpv.scaffold import write_project

    write_project(folder)
    print(
        f"Wrote a DVC project in {folder}. Put your loans in data/raw there, and run `dvc repro`."
    )
