"""The commands that run the pipeline or a part of it, and those that prepare for it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import rnpv
from rnpv.basics.figures import Figure, variant
from rnpv.cli.console import print_figures, print_json, print_verdict, print_warnings, progress
from rnpv.cli.flags import (
    DISCOUNTING,
    ECONOMY,
    FITTING,
    READING,
    GivenModel,
    Json,
    LoanFiles,
    WithBacktest,
    takes,
)
from rnpv.report.numbers import fixed, percent

if TYPE_CHECKING:
    from rnpv.evaluation.track_record import Backtest

LIMIT_BREACHED = 3
_EVERY_STAGE = (*READING, *FITTING, *ECONOMY, *DISCOUNTING, "--basis")


@takes(*_EVERY_STAGE)
def run(
    inputs: LoanFiles,
    params: "rnpv.Params",
    out: Annotated[Path, Option(metavar="DIR", help="Where the results go.")] = Path("out"),
    backtest: WithBacktest = False,
    model: GivenModel = None,
) -> None:
    """Run every stage, from loan files to report.html."""
    with progress():
        metrics = rnpv.run(inputs, out, params, backtest=backtest, model=model)
    print_verdict(metrics)
    print(f"{metrics['loans']['used']:,} loans as of {metrics['as_of']}: {out / 'report.html'}")


@takes(*_EVERY_STAGE, "--fail-on")
def recalibrate(
    inputs: LoanFiles,
    params: "rnpv.Params",
    archive: Annotated[Path, Option(metavar="DIR", help="Each month goes in DIR/YYYY-MM.")],
    replace: Annotated[
        bool, Option("--replace", help="Publish a month again. Its earlier version is kept.")
    ] = False,
    backtest: WithBacktest = False,
    model: GivenModel = None,
) -> None:
    """The monthly job: refit, compare with last month, and publish."""
    from rnpv.params import GRADES

    with progress():
        month = rnpv.recalibrate(
            inputs, archive, params, replace=replace, backtest=backtest, model=model
        )
    print_verdict(month.metrics)
    breaches = month.breaches
    limit = params.limits.verdict
    if limit and month.verdict in GRADES[GRADES.index(limit) :]:
        breaches.append(f'The verdict is "{month.verdict}".')
    for breach in breaches:
        print(f"Limit breached. {breach}", file=sys.stderr)
    what = "Published" if month.published else "Already published from this input, so unchanged:"
    print(what, month.folder / "report.html")
    if breaches:
        raise Exit(LIMIT_BREACHED)


@takes("--date", "--every", *READING, *FITTING, "--series", "--known-economy")
def backtest(inputs: LoanFiles, params: "rnpv.Params", json: Json = False) -> None:
    """Refit at past dates, and compare the forecasts with what followed."""
    with progress():
        record = rnpv.backtest(inputs, params)
    if record.forecasts.empty:
        raise rnpv.InputError("\n".join(record.notes))
    if json:
        print_json(record.to_dict())
    else:
        _print_errors(record)


def _print_errors(record: "Backtest") -> None:
    from rnpv.evaluation.track_record import METHODS

    columns: list[str | Figure] = [
        "date",
        variant("months", unit="text"),
        "balance",
        "actual",
        Figure("range", "90% range"),
        Figure("held", "Held"),
        *(Figure(method, name) for method, name in METHODS.items()),
    ]
    errors = record.errors.groupby(["horizon", "measure"])
    print("Errors are forecast less actual, as a share of the performing loans' balance.")
    for mean in record.summary.to_dict("records"):
        rows = errors.get_group((mean["horizon"], mean["measure"])).to_dict("records")
        for row in rows:
            row["months"] = row["months"] if row["complete"] else f"first {row['months']}"
            row["range"] = f"{fixed(row['low'])} to {fixed(row['high'])}"
            row["held"] = "yes" if row["held"] else "no"
            row.update({m: percent(row[f"{m}_error"], 2, signed=True) for m in METHODS})
        last = {"date": "Mean size", "held": f"{mean['held']} of {mean['dates']}"}
        rows.append(last | {method: percent(mean[method], 2) for method in METHODS})
        print_figures(rows, columns, f"{mean['measure'].capitalize()}, {mean['horizon']}")
        print(
            f"The model's bias is {percent(mean['bias'], 2, signed=True)}, and its ranges' "
            f"interval score {percent(mean['interval_score'], 2)}."
        )
    print("", *record.notes, sep="\n")


@takes(default_file=Path("params.yaml"))
def stage(
    name: Annotated[str, Argument(help="The stage, as named in dvc.yaml.")],
    params: "rnpv.Params",
    work: Annotated[Path, Option(metavar="DIR", help="The stages' files.")] = Path("data/stages"),
    out: Annotated[Path, Option(metavar="DIR", help="The report's files.")] = Path("reports"),
) -> None:
    """Run one stage of the pipeline. This is what dvc.yaml calls."""
    with progress():
        from rnpv import api, scaffold

        print_warnings(scaffold.upgrade_warnings(params))
        api.run_stage(name, params, work, out)


@takes(*READING, "--feature")
def check(
    inputs: LoanFiles,
    params: "rnpv.Params",
    json: Json = False,
    rejected: Annotated[
        Path | None, Option(metavar="FILE", help="List the rejected rows in this CSV file.")
    ] = None,
) -> None:
    """Read and validate loan files, and say how they were understood."""
    with progress():
        from rnpv.histories.store import read_listing_rejects
        from rnpv.histories.summary import describe, summarise
        from rnpv.reading.drafts.draft import UnknownLayout
        from rnpv.runtime.records import rounded, write_csv
        from rnpv.unapplied import unapplied

        try:
            reading = read_listing_rejects(inputs, params.reading, rejected)
        except UnknownLayout as error:
            if json:
                print_json({"error": str(error), "draft_mapping": error.draft})
            else:
                print(error.draft, end="", flush=True)
            raise
    print_warnings(unapplied(params, ["reading"]))
    if rejected:
        write_csv(reading.rejected, rejected)
    if json:
        print_json(rounded(summarise(reading)))
    else:
        print(describe(reading))


def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where the project goes.")]) -> None:
    """Write a DVC project for your own loans, with a synthetic example to try."""
    from rnpv.scaffold import write_project

    write_project(folder)
    print(
        f"Wrote a DVC project in {folder}. Put your loans in data/raw there, and run `dvc repro`."
    )


def simulate(
    output: Annotated[Path, Argument(help="The tape to write: .csv or .csv.gz.")],
    loans: Annotated[int, Option(min=1, max=50_000_000)] = 20_000,
    months: Annotated[int, Option(min=2, max=1200, help="The length of the history.")] = 180,
    end: Annotated[str, Option(metavar="YYYY-MM", help="Its last month.")] = "2025-12",
    as_of: Annotated[
        str | None, Option(metavar="YYYY-MM", help="Write the book as it stood earlier.")
    ] = None,
    seed: Annotated[int, Option(min=0)] = 1,
    noise: Annotated[float, Option(min=0, max=1, help="Monthly noise in the hazards.")] = 0.1,
    regimes: Annotated[bool, Option(help="Without regimes every month is Good.")] = True,
    crisis_months: Annotated[int, Option(min=0, help="Force the last months Bad.")] = 0,
    panel: Annotated[bool, Option("--panel", help="A row for each loan and month.")] = False,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the true model.json.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    economy: Annotated[
        Path | None, Option(metavar="DIR", help="Also write a synthetic series and scenarios here.")
    ] = None,
    export: Annotated[
        bool, Option("--export", help="A tape in a lender's own words, to try a mapping on.")
    ] = False,
) -> None:
    """Write a synthetic book with a known truth."""
    from rnpv.synthetic import book as synthetic
    from rnpv.synthetic.export import in_own_words

    if not output.name.lower().endswith((".csv", ".csv.gz")):
        raise rnpv.InputError(f"{output}: name the tape .csv or .csv.gz.")
    if export and panel:
        raise rnpv.InputError("--export writes a tape. Leave out --panel.")
    for path in filter(None, (output, truth)):
        if path.exists() and not force and not synthetic.is_synthetic(path):
            raise rnpv.InputError(f"{path} exists and is not synthetic. Add --force to replace it.")
        path.parent.mkdir(parents=True, exist_ok=True)
    recipe = synthetic.Recipe(loans, months, end, seed, noise, regimes, crisis_months)
    book = synthetic.simulate(recipe)
    tape = in_own_words(book.tape(as_of)) if export else book.tape(as_of)
    packing = {"method": "gzip", "mtime": 0} if output.suffix.lower() == ".gz" else None
    rows = book.panel(as_of) if panel else tape
    rows.to_csv(output, index=False, lineterminator="\n", compression=packing)
    if truth:
        truth.write_text(book.truth.to_json(), encoding="utf-8")
    if economy:
        from rnpv.synthetic.export import write_economy

        write_economy(book, economy)
    print(f"{len(tape):,} synthetic loans as of {as_of or end}: {output}")
