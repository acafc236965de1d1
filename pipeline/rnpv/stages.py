"""The pipeline. Each stage reads files, calls the library and writes files.

`dvc repro` and `rnpv run` call these same functions. A stage keeps its outputs in `work/NAME/` and
its metrics in `work/NAME.json`. Imports sit inside the stages, so each loads only what it uses.
"""

import logging
from pathlib import Path
from typing import Any

from rnpv import __version__
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries, fit_recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.reconciliation import Reconciliation, reconcile
from rnpv.evaluation.track_record import Backtest
from rnpv.histories.counts import count_cells
from rnpv.histories.store import load_reading, read_listing_rejects, save_reading
from rnpv.histories.summary import summarise
from rnpv.model import load_model
from rnpv.monitoring.review import Review
from rnpv.params import Params
from rnpv.reading.inputs import Inputs
from rnpv.report import metrics
from rnpv.runtime.records import load, save, write_json
from rnpv.runtime.spreadsheet import write_csv
from rnpv.runtime.workspace import Workspace, staging
from rnpv.valuation.book import value_history
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.new_loans import NewLoans, value_new_loans

log = logging.getLogger("rnpv")


def ingest(work: Workspace, params: Params) -> None:
    """Loan files to one row per loan. Bad rows are listed even when they stop the run."""
    reading = read_listing_rejects(work.inputs, params.data, work.rejected)
    save_reading(reading, work.reading)
    write_json(summarise(reading), work.metrics("ingest"))


def regimes(work: Workspace, params: Params) -> None:
    """Monthly counts to the chance that each month was Bad."""
    log.info("Finding the market states")
    from rnpv.estimation.fit_regimes import fit_regimes

    found = fit_regimes(count_cells(load_reading(work.reading).history), params.regimes)
    save(found, work.regimes)
    write_json(metrics.of_regimes(found), work.metrics("regimes"))


def hazards(work: Workspace, params: Params) -> None:
    """Counts and states to default and prepayment hazards."""
    log.info("Fitting the hazards")
    from rnpv.estimation.fit_hazards import fit_hazards

    counts = count_cells(load_reading(work.reading).history)
    found = fit_hazards(counts, load(Regimes, work.regimes))
    save(found, work.hazards)
    write_json(metrics.of_hazards(found), work.metrics("hazards"))


def recovery(work: Workspace, params: Params) -> None:
    """Closed workouts and states to the moments of the recovery."""
    log.info("Fitting the recoveries")
    history = load_reading(work.reading).history
    found = fit_recoveries(history, load(Regimes, work.regimes), params.recovery)
    save(found, work.recoveries)
    write_json(metrics.of_recoveries(found), work.metrics("recovery"))


def model(work: Workspace, params: Params) -> None:
    """The three fits to model.json, reconciled with what the loans paid."""
    log.info("Reconciling the model with the history")
    from rnpv.estimation.assemble import assemble_model

    reading = load_reading(work.reading)
    states, recoveries = load(Regimes, work.regimes), load(Recoveries, work.recoveries)
    source = {"rnpv": __version__, "files": reading.quality.files}
    fitted = assemble_model(states, load(Hazards, work.hazards), recoveries, source)
    check = reconcile(fitted, reading.history, states, recoveries)
    save(check, work.reconciliation)
    work.model.write_text(fitted.to_json(), encoding="utf-8")
    write_json(metrics.of_reconciliation(check), work.metrics("model"))


def value(work: Workspace, params: Params) -> None:
    """The model to the value of the book, and of each segment's typical new loan."""
    log.info("Valuing the loans")
    fitted, history = load_model(work.model), load_reading(work.reading).history
    book = value_history(fitted, history, params)
    new_loans = value_new_loans(fitted, history, params.valuation)
    save(book, work.book)
    save(new_loans, work.new_loans)
    write_csv(book.per_loan, work.loan_values, decimals=6)
    write_json(metrics.of_valuation(book, new_loans), work.metrics("value"))


def backtest(work: Workspace, params: Params) -> None:
    """The history to forecasts from past dates, set against what followed."""
    from rnpv.evaluation.backtest import run_backtest

    found = run_backtest(load_reading(work.reading), work.inputs, params)
    save(found, work.backtest)
    write_json(found.metrics(), work.metrics("backtest"))


def report(work: Workspace, params: Params) -> None:
    """Every result to report.html, tables.xlsx, model.json, regimes.csv and metrics.json."""
    log.info("Writing the report")
    from rnpv.report.publish import publish
    from rnpv.report.results import Results

    results = Results(
        params=params,
        metrics=work.merged_metrics([*MEASURED, *["review"] * work.review.exists()]),
        quality=load_reading(work.reading).quality,
        regimes=load(Regimes, work.regimes),
        hazards=load(Hazards, work.hazards),
        recoveries=load(Recoveries, work.recoveries),
        reconciliation=load(Reconciliation, work.reconciliation),
        book=load(BookValue, work.book),
        new_loans=load(NewLoans, work.new_loans),
        backtest=load(Backtest, work.backtest) if work.backtest.exists() else None,
        review=load(Review, work.review) if work.review.exists() else None,
    )
    publish(results, work.out, copies=[work.model, work.loan_values, work.reading / "rejected.csv"])


FITS = (regimes, hazards, recovery, model, value)
STAGES = {stage.__name__: stage for stage in (ingest, *FITS, backtest, report)}
MEASURED = ("ingest", *(stage.__name__ for stage in FITS))


def run(
    inputs: Inputs, out: str | Path, params: Params | None = None, *, backtest: bool = False
) -> dict[str, Any]:
    """Every stage, without DVC; returns the metrics. The backtest is slower, and so optional.

    A run that fails leaves the results already in `out` alone.
    """
    with staging(inputs, Path(out)) as work:
        for name, stage in STAGES.items():
            if backtest or name != "backtest":
                stage(work, params or Params())
        return work.merged_metrics(MEASURED)
