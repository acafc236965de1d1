"""The commands that read loan histories."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rnpv.cli.console import print_json, print_verdict, print_warnings, progress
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
    Json,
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


def run(
    inputs: Inputs,
    out: Annotated[Path, Option(metavar="DIR", help="Where the results go.")] = Path("out"),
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
    """Run every stage, from loan files to report.html."""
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

        metrics = api.run(inputs, out, chosen, backtest=backtest)
    print_warnings(metrics["warnings"])
    print_verdict(metrics)
    print(f"{metrics['loans']['used']:,} loans as of {metrics['as_of']}: {out / 'report.html'}")


def check(
    inputs: Inputs,
    params: ParamsFile = None,
    as_of: AsOf = None,
    segment: Segments = None,
    feature: Features = None,
    layout: LayoutFile = None,
    engine: Engine = None,
    json: Json = False,
    rejected: Annotated[
        Path | None, Option(metavar="FILE", help="List the rejected rows in this CSV file.")
    ] = None,
    currency: Currency = None,
) -> None:
    """Read and validate loan files, and say how they were understood."""
    chosen = settings(
        params, as_of, segment, layout=layout, engine=engine, features=feature, currency=currency
    )
    with progress():
        from rnpv.histories.store import read_listing_rejects
        from rnpv.histories.summary import describe, summarise
        from rnpv.reading.drafts.draft import UnknownLayout
        from rnpv.runtime.records import rounded, write_csv

        try:
            reading = read_listing_rejects(inputs, chosen.reading, rejected)
        except UnknownLayout as error:
            if json:
                print_json({"error": str(error), "draft_mapping": error.draft})
            else:
                print(error.draft, end="", flush=True)
            raise
    if rejected:
        write_csv(reading.rejected, rejected)
    if json:
        print_json(rounded(summarise(reading)))
    else:
        print(describe(reading))


def stage(
    name: Annotated[str, Argument(help="The stage, as named in dvc.yaml.")],
    params: ParamsFile = Path("params.yaml"),
    work: Annotated[Path, Option(metavar="DIR", help="The stages' files.")] = Path("data/stages"),
    out: Annotated[Path, Option(metavar="DIR", help="The report's files.")] = Path("reports"),
) -> None:
    """Run one stage of the pipeline. This is what dvc.yaml calls."""
    chosen = settings(params)
    with progress():
        from rnpv import api, scaffold

        print_warnings(scaffold.upgrade_warnings(chosen))
        api.run_stage(name, chosen, work, out)
