"""The commands, as functions from loan files to a result."""

import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rnpv import stages
from rnpv.basics.checked import read_json, suggestion
from rnpv.errors import InputError
from rnpv.evaluation.track_record import Backtest
from rnpv.histories.read import read_history
from rnpv.impairment.allowance import Allowance, measure_allowance
from rnpv.model import Model, load_model
from rnpv.monitoring.archive import HISTORY, Archive, Outcome, locked, require_intact
from rnpv.monitoring.manifest import InputFiles, load_manifest, write_manifest
from rnpv.params import EconomyParams, Params
from rnpv.reading.inputs import Inputs, listed
from rnpv.reading.sources.files import EXAMPLE, find_files
from rnpv.runtime.dvc import locate
from rnpv.runtime.publishing import open_publication
from rnpv.runtime.records import write_csv
from rnpv.runtime.workspace import FAILED_RUN_REJECTS, REPORT_FILES, Workspace, rejects_listing
from rnpv.unapplied import unapplied
from rnpv.valuation.book import fitness_warnings, project_history, projection_warnings, value_of
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.given_model import made_ready, reading_for
from rnpv.valuation.projection import Projection

log = logging.getLogger("rnpv")
EXAMPLE_SERIES = ("data", "example-economy", "synthetic-unemployment.csv")


def run(
    inputs: Inputs,
    out: str | Path,
    params: Params | None = None,
    *,
    backtest: bool = False,
    model: Model | str | Path | None = None,
) -> dict[str, Any]:
    """Fit the model, value the book and write the report: every stage, without DVC.

    Parameters
    ----------
    inputs : path, DataFrame, or a list of them
        Loan files, folders of them, or pandas or Spark DataFrames, all of one layout.
    out : path
        The folder for the results. They replace an earlier run's as a whole, and only if this run
        succeeds. Other files there are left alone.
    params : Params, optional
        The settings; by default, the defaults.
    backtest : bool, default False
        Add the backtest, which takes longer than all the rest.
    model : Model or path, optional
        One that is already fitted, to use in place of a fit.

    Returns
    -------
    dict
        The contents of metrics.json.
    """
    params = for_these_loans(params, inputs)
    out = Path(out)
    with open_publication(out) as draft:
        work = Workspace(draft.new / "stages", draft.new, rejects_listing(out), inputs)
        work = _with_model(work, model, backtest)
        handed_on = [path.relative_to(draft.new).as_posix() for path in work.stage_files()]
        results = [*REPORT_FILES, *handed_on, FAILED_RUN_REJECTS]
        _require_apart(inputs, out, results)
        stages.ingest(work, params)
        for stage in stages.after_ingest(work, backtest):
            stage(work, params)
        if isinstance(model, str | Path) and load_model(work.model) != work.given_model:
            _require_apart(model, out, results)
        metrics = read_json(draft.new / "metrics.json")
        draft.publish(results)
    return metrics


def _with_model(work: Workspace, model: Model | str | Path | None, backtest: bool) -> Workspace:
    if model is None:
        return work
    remark = (
        "Not applied: the backtest, which refits at past dates and so cannot test a given model. "
        "Run rnpv backtest for the method's record."
    )
    return replace(work, given_model=_loaded(model), remarks=(remark,) if backtest else ())


def _loaded(model: Model | str | Path) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def run_stage(name: str, params: Params, folder: Path, out: Path) -> None:
    """One stage of dvc.yaml on the settings' `input`, with the stages' files in `folder`."""
    if name not in stages.STAGES:
        raise InputError(f'There is no stage "{name}". {suggestion(name, [*stages.STAGES])}')
    params = for_these_loans(params, params.input).with_files(locate)
    work = Workspace(folder, out, folder / "rejected.csv", [params.input])
    if name != "report":
        stages.STAGES[name](work, params)
        return
    if Path(params.input).exists():
        _require_apart(work.inputs, out, REPORT_FILES)
    with open_publication(out) as draft:
        stages.report(replace(work, out=draft.new), params)
        draft.publish(REPORT_FILES)


def write_book(book: BookValue, inputs: Inputs, out: Path) -> None:
    """Publish the tables of `rnpv book --out`, which was given `inputs`."""
    tables = {"loan_values.csv": book.per_loan, "cash_flows.csv": book.cash_flows}
    tables["defaulted.csv"] = book.per_default
    write_tables(tables, inputs, out)


def write_tables(tables: dict[str, pd.DataFrame], inputs: Inputs, out: Path) -> None:
    """Publish some CSV files together."""
    _require_apart(inputs, out, list(tables))
    with open_publication(out) as draft:
        for name, table in tables.items():
            write_csv(table, draft.new / name, decimals=6)
        draft.publish(list(tables))


def for_these_loans(params: Params | None, inputs: Inputs) -> Params:
    """The example's synthetic series are passed over beside other loans, as its loans are."""
    params = Params.model_validate(params or {})
    files = [Path(file) for file in params.economy.series.values()]
    paths = [given for given in listed(inputs) if isinstance(given, str | Path)]
    if not files or any(file.parts[-3:] != EXAMPLE_SERIES for file in files):
        return params
    exist = paths and all(map(os.path.exists, paths))
    if exist and {path.name for path in find_files(paths)} == {EXAMPLE}:
        return params
    log.warning("The example's synthetic series and scenarios are not used for other loans.")
    return params.model_copy(update={"economy": EconomyParams()})


def _require_apart(inputs: Inputs, out: Path, results: Sequence[str]) -> None:
    """Refuse to replace a loan file with a result of the same name."""
    paths = [given for given in listed(inputs) if isinstance(given, str | Path)]
    replaced = [out / name for name in results if (out / name).exists()]
    for path in find_files(paths) if paths else ():
        if any(map(path.samefile, replaced)):
            raise InputError(
                f"{path} is part of the input, and a result of that name would replace it. "
                "Name another folder for the results."
            )


def value_book(
    inputs: Inputs, model: Model, params: Params | None = None, start: str = "now"
) -> BookValue:
    """Value the loans outstanding with a model that is already fitted, or written by hand.

    Parameters
    ----------
    inputs : path, DataFrame, or a list of them
        The loans, as for `run`. They need the columns that the model's segments and features name.
    model : Model
        From `load_model`.
    params : Params, optional
        The settings. Any that it cannot apply are named among the warnings.
    start : {"now", "B", "G"}, default "now"
        Next month's state: Bad, Good, or Bad with the model's `p_bad_now`.

    Returns
    -------
    BookValue
        The fields of `rnpv book --json`, with its tables and `per_loan` as DataFrames.
    """
    params = for_these_loans(params, inputs)
    return value_of(_projected(inputs, model, params, "book", start))


def allowance(
    inputs: Inputs, model: Model, params: Params | None = None, *, by_year: bool = False
) -> Allowance:
    """Work out the allowance for expected credit losses, with a model that is already fitted.

    Parameters
    ----------
    inputs : path, DataFrame, or a list of them
        The loans, as for `value_book`.
    model : Model
        From `load_model`.
    params : Params, optional
        The settings. `allowance` has the basis, by default lifetime loss for all, and
        `economy.scenarios` any scenarios in place of the model's own.
    by_year : bool, default False
        Also give each loan's PD, LGD and EAD in every year, as `per_period`.

    Returns
    -------
    Allowance
        The fields of `rnpv allowance --json`, with its tables and `per_loan` as DataFrames.
    """
    params = for_these_loans(params, inputs)
    projection = _projected(inputs, model, params, "allowance")
    measured = measure_allowance(
        projection.portfolio, projection.assumptions, params.allowance, by_year
    )
    warnings = (*projection.warnings, *fitness_warnings(projection), *measured.warnings)
    return replace(measured, warnings=warnings)


def project(
    portfolio: Inputs, assumptions: Model, params: Params | None = None, start: str = "now"
) -> Projection:
    """Project some loans month by month. Each figure is worked out only when it is asked for.

    Parameters
    ----------
    portfolio : path, DataFrame, or a list of them
        The loans, as for `value_book`.
    assumptions : Model
        From `load_model` or `fit`.
    params : Params, optional
        The settings, with any `adjustments` to lay over the model. `data.labels` names further
        columns to group by.
    start : {"now", "B", "G"}, default "now"
        As for `value_book`.

    Returns
    -------
    Projection
        With `present_value`, `ecl_lifetime` and `cash_flows`, which cost no simulation; the exact
        `sd` and `per_loan`; the simulated `band`; and `by`, `by_month` and `under`.
    """
    params = for_these_loans(params, portfolio)
    projection = _projected(portfolio, assumptions, params, "projection", start)
    return replace(projection, warnings=tuple(projection_warnings(projection)))


def _projected(
    inputs: Inputs, model: Model, params: Params, part: str, start: str = "now"
) -> Projection:
    """Read loans for a given model, and project them for one part of the work."""
    model = _loaded(model)
    reading = read_history(inputs, reading_for(model, params))
    ready, about_the_model = made_ready(model, reading.history, params)
    projection = project_history(ready, reading.history, params, start)
    warnings = (
        *reading.quality.warnings,
        *about_the_model,
        *unapplied(params, ["reading", part], model.fitted_with),
        *projection.warnings,
    )
    return replace(projection, warnings=warnings)


def backtest(inputs: Inputs, params: Params | None = None) -> Backtest:
    """Refit at past dates, and compare the forecasts with what followed.

    Parameters
    ----------
    inputs : path, DataFrame, or a list of them
        The loans, as for `run`.
    params : Params, optional
        The settings. `backtest.dates` chooses the dates; by default they are some Decembers.

    Returns
    -------
    Backtest
        Every forecast in `forecasts`, and each method's mean error in `summary`. If no date can
        be tested they are empty, and `notes` says why.
    """
    from rnpv.evaluation.backtest import run_backtest

    params = for_these_loans(params, inputs)
    record = run_backtest(read_history(inputs, params.reading), inputs, params)
    return replace(record, notes=(*record.notes, *unapplied(params, ["reading", "backtest"])))


def recalibrate(
    inputs: str | Path | Sequence[str | Path],
    archive: str | Path,
    params: Params | None = None,
    *,
    replace: bool = False,
    backtest: bool = False,
    model: Model | str | Path | None = None,
) -> Outcome:
    """The monthly job: refit, compare with the month before, and publish the input's last month.

    Parameters
    ----------
    inputs : path, or a list of paths
        Loan files or folders of them. DataFrames will not do, since the files' hashes are recorded.
    archive : path
        The folder of months. This one goes in `archive/YYYY-MM`.
    params : Params, optional
        The settings; by default, the defaults.
    replace : bool, default False
        Allow other input or settings for a month that is published. Its earlier version is kept.
    backtest : bool, default False
        Add the backtest to the report.
    model : Model or path, optional
        One that is already fitted, to use in place of a refit.

    Returns
    -------
    Outcome
        The month's `folder` and `metrics`, whether it was `published` just now, and the `breaches`
        of the drift checks, and its `verdict`.
    """
    params = for_these_loans(params, inputs)
    paths = listed(inputs)
    root = Path(archive)
    if not all(isinstance(path, str | Path) for path in paths):
        raise InputError("The monthly job needs files, since it records their hashes.")
    if any(root.resolve().is_relative_to(Path(path).resolve()) for path in paths):
        raise InputError(f"{root}: the archive lies inside the input. Keep them apart.")
    with locked(root) as held:
        rejects = root / "rejected.csv"
        work = Workspace(held.scratch / "stages", held.scratch, rejects, paths, is_monthly=True)
        work = _with_model(work, model, backtest)
        files = InputFiles.of(paths, params, work.given_model)
        month = _ingest_month(work, params, files)
        is_new = held.needs_publishing(month, files, params, replace=replace, backtest=backtest)
        if is_new:
            _publish_month(held, month, work, params, files, backtest)
        _write_index(held)
        rejects.unlink(missing_ok=True)
        return Outcome(root / month, is_new, read_json(root / month / "metrics.json"))


def _ingest_month(work: Workspace, params: Params, files: InputFiles) -> str:
    try:
        stages.ingest(work, params)
    except InputError:
        files.require_unchanged()  # an export still being written is the likelier cause
        raise
    return str(read_json(work.metrics("ingest"))["as_of"])


def _publish_month(
    held: Archive, month: str, work: Workspace, params: Params, files: InputFiles, backtest: bool
) -> None:
    previous = held.before(month)
    work = replace(work, out=held.draft_of(month))
    if previous:
        require_intact(held.root / previous)
        work = replace(work, previous=held.root / previous)
    for stage in stages.after_ingest(work, backtest):
        stage(work, params)
    shutil.move(work.reading, work.out / HISTORY)
    write_manifest(work.out, month, previous, files.hashes, params, backtest)
    files.require_unchanged()
    log.info("Publishing %s", month)
    held.publish(month)


def _write_index(held: Archive) -> None:
    from rnpv.report.index import Entry, index_page

    entries = []
    unreadable = []
    for month in held.months():
        try:
            metrics = read_json(held.root / month / "metrics.json")
            labels = load_manifest(held.root / month).params.report
        except InputError as error:
            log.warning("%s", error)
            unreadable.append(month)
        else:
            earlier = [path.relative_to(held.root).as_posix() for path in held.superseded(month)]
            entries.append(Entry(metrics, earlier))
    if entries:
        held.write("index.html", index_page(entries, unreadable, labels))
