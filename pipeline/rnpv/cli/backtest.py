"""`rnpv backtest`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from rnpv.cli.console import print_json, print_table, progress
from rnpv.cli.options import (
    AsOf,
    Currency,
    DefaultRate,
    Engine,
    Features,
    Inputs,
    Json,
    LayoutFile,
    ParamsFile,
    Recovery,
    Segments,
    Series,
    settings,
)
from rnpv.report.numbers import fixed, percent

if TYPE_CHECKING:
    from rnpv.evaluation.track_record import Backtest


def backtest(
    inputs: Inputs,
    date: Annotated[
        list[str] | None,
        Option(metavar="YYYY-MM", help="Forecast from here. Repeats. Default: some Decembers."),
    ] = None,
    every: Annotated[
        int | None, Option(metavar="MONTHS", help="Or from every date this many months apart.")
    ] = None,
    params: ParamsFile = None,
    as_of: AsOf = None,
    segment: Segments = None,
    feature: Features = None,
    layout: LayoutFile = None,
    engine: Engine = None,
    default_rate: DefaultRate = None,
    recovery: Recovery = None,
    json: Json = False,
    currency: Currency = None,
    series: Series = None,
    known_economy: Annotated[
        bool, Option("--known-economy", help="Give each forecast the series' true path.")
    ] = False,
) -> None:
    """Refit at past dates, and compare the forecasts with what followed."""
    chosen = settings(
        params,
        as_of,
        segment,
        recovery,
        layout=layout,
        engine=engine,
        dates=date,
        features=feature,
        default_rate=default_rate,
        every=every,
        series=series,
        known_economy=known_economy,
        currency=currency,
    )
    with progress():
        from rnpv import api
        from rnpv.errors import InputError

        record = api.backtest(inputs, chosen)
    if record.forecasts.empty:
        raise InputError("\n".join(record.notes))
    if json:
        print_json(record.to_dict())
    else:
        _print(record)


def _print(record: "Backtest") -> None:
    from rnpv.evaluation.track_record import METHODS

    print("Errors are forecast less actual, as a share of the performing loans' balance.")
    for mean in record.summary.to_dict("records"):
        table = record.errors.groupby(["horizon", "measure"]).get_group(
            (mean["horizon"], mean["measure"])
        )
        print(f"\n{mean['measure'].capitalize()}, {mean['horizon']}")
        rows = [["from", "months", "balance", "actual", "90% range", "held", *METHODS.values()]]
        rows += [
            [
                row["date"],
                f"{('first ' if not row['complete'] else '')}{row['months']}",
                *(fixed(row[name]) for name in ("balance", "actual")),
                f"{fixed(row['low'])} to {fixed(row['high'])}",
                "yes" if row["held"] else "no",
                *(percent(row[f"{method}_error"], 2, signed=True) for method in METHODS),
            ]
            for row in table.to_dict("records")
        ]
        misses = (percent(mean[method], 2) for method in METHODS)
        print_table(
            [*rows, ["mean size", *[""] * 4, f"{mean['held']} of {mean['dates']}", *misses]]
        )
        print(
            f"The model's bias is {percent(mean['bias'], 2, signed=True)}, and its ranges' "
            f"interval score {percent(mean['interval_score'], 2)}."
        )
    print("", *record.notes, sep="\n")
