"""The pipeline. Each stage reads files, calls the library and writes files.

    ingest → regimes → hazards, recovery → model → value → validation
           → [backtest] → [review] → report

`dvc repro`, `rnpv run` and `rnpv recalibrate` call these same functions. A stage keeps its outputs
in `work/NAME/` and its metrics in `work/NAME.json`. The slow imports sit inside the stages.
The stages from regimes to model run the steps of a `Calibrator`, which knows what each step needs.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from rnpv import __version__
from rnpv.allowance.measure import measure_allowance
from rnpv.allowance.result import Allowance
from rnpv.basics.checked import read_json
from rnpv.economy.scenarios import with_scenarios
from rnpv.estimation.calibrate import Calibrator
from rnpv.estimation.economy import EconomyFit
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.reconciliation import Reconciliation, reconcile
from rnpv.evaluation.track_record import Backtest
from rnpv.evaluation.validation_tests import Validation
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.store import load_reading, read_listing_rejects, save_reading
from rnpv.histories.summary import summarise
from rnpv.model import Model, load_model
from rnpv.monitoring.review import Review
from rnpv.params import Params, split_column
from rnpv.report import metrics
from rnpv.report.results import FitResults, Results
from rnpv.runtime.dvc import link_loans, link_mapping, link_outside
from rnpv.runtime.records import (
    INPUT_DIGITS,
    MODEL_DIGITS,
    STATE_DECIMALS,
    STATE_DIGITS,
    load,
    rounded,
    rounded_table,
    save,
    write_csv,
    write_json,
)
from rnpv.runtime.workspace import Workspace
from rnpv.valuation.book import rates_for, value_history
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.new_loans import NewLoans, value_new_loans

log = logging.getLogger("rnpv")
Stage = Callable[[Workspace, Params], None]


def sources(work: Workspace, params: Params) -> None:
    """Only under DVC: link the mapping, and an experiment's loans, where DVC will see them."""
    link_loans(params.input)
    link_mapping(params.data.layout, work.sources)


def outside(work: Workspace, params: Params) -> None:
    """Only under DVC: the same for the series, the scenarios and the curve."""
    economy = params.economy.model_dump()
    settings = {
        "loans": {"ltv": params.reading.ltv},
        "series": [(role, split_column(file)[1]) for role, file in economy["series"].items()],
        "scenarios": [
            scenario | {"file": bool(scenario["file"])} for scenario in economy["scenarios"]
        ],
        "valuation": params.allowance.model_dump(),
    }
    link_outside(params.outside_files, settings, work.outside)


def ingest(work: Workspace, params: Params) -> None:
    """Loan files to one row per loan. Bad rows are listed even when they stop the run."""
    reading = read_listing_rejects(work.inputs, params.reading, work.rejected)
    tables = {k: v for k, v in vars(reading.history).items() if isinstance(v, pd.DataFrame)}
    history = replace(
        reading.history, **{k: rounded_table(v, INPUT_DIGITS) for k, v in tables.items()}
    )
    save_reading(replace(reading, history=history), work.reading)
    write_json(summarise(reading), work.metrics("ingest"))


def regimes(work: Workspace, params: Params) -> None:
    """The effects of the economy and of features, and then the chance that each month was Bad."""
    log.info("Finding the market states")
    steps = Calibrator(load_reading(work.reading).history, params)
    save(steps.economy, work.economy, INPUT_DIGITS)
    steps.economy = _economy(work)  # as rounded, which is how the later stages will find it
    save(steps.features, work.features)
    months = rounded_table(steps.regimes.months, decimals=STATE_DECIMALS)
    save(replace(steps.regimes, months=months), work.regimes, STATE_DIGITS)
    figures = metrics.of_regimes(load(Regimes, work.regimes), steps.features, steps.economy)
    write_json(figures, work.metrics("regimes"))


def hazards(work: Workspace, params: Params) -> None:
    """Counts and states to default and prepayment hazards."""
    log.info("Fitting the hazards")
    curves = _after_regimes(load_reading(work.reading).history, work, params).hazards
    save(curves, work.hazards, INPUT_DIGITS)
    write_json(metrics.of_hazards(curves), work.metrics("hazards"))


def recovery(work: Workspace, params: Params) -> None:
    """Workouts and states to the moments of the recovery, and its timing."""
    log.info("Fitting the recoveries")
    recoveries = _after_regimes(load_reading(work.reading).history, work, params).recoveries
    save(recoveries, work.recoveries)
    write_json(metrics.of_recoveries(recoveries), work.metrics("recovery"))


def model(work: Workspace, params: Params) -> None:
    """The fits to model.json, reconciled with what the loans paid."""
    log.info("Reconciling the model with the history")
    reading = load_reading(work.reading)
    steps = _after_regimes(reading.history, work, params)
    steps.hazards = load(Hazards, work.hazards)
    steps.recoveries = load(Recoveries, work.recoveries)
    assembled = steps.model(provenance={"rnpv": __version__, "files": reading.quality.files})
    assembled = with_scenarios(assembled, params.economy.scenarios, reading.history.as_of)
    fitted = Model.model_validate(rounded(assembled.model_dump(), MODEL_DIGITS))
    overpaid = Overpayments.of(reading.history)
    check = reconcile(fitted, overpaid, steps.regimes, steps.hazards, steps.recoveries)
    save(check, work.reconciliation)
    work.model.write_text(fitted.to_json(), encoding="utf-8", newline="\n")
    write_json(metrics.of_model(fitted, check), work.metrics("model"))


def value(work: Workspace, params: Params) -> None:
    """The model to the value of the book, and of each segment's typical new loan."""
    log.info("Valuing the loans")
    fitted = load_model(work.model)
    history = load_reading(work.reading).history
    book = value_history(fitted, history, params)
    headline = params.valuation.model_copy(update={"discount_rate": book.discount_rate})
    new_loans = value_new_loans(fitted, history, headline)
    save(book, work.book)
    save(new_loans, work.new_loans)
    write_csv(book.per_loan, work.loan_values, decimals=6)
    rates = rates_for(history, params.valuation)
    allowance = None
    if params.allowance.basis:
        allowance = measure_allowance(fitted, history, params, rates)
        save(allowance, work.allowance)
        write_csv(allowance.per_loan, work.loan_allowances, decimals=6)
    write_json(metrics.of_valuation(book, new_loans, allowance, rates), work.metrics("value"))


def validation(work: Workspace, params: Params) -> None:
    """The history to tests of the hazards, on a year that they were not fitted on."""
    log.info("Validating out of time")
    from rnpv.evaluation.validation import validate

    found = validate(load_reading(work.reading).history, params)
    save(found, work.validation)
    write_json(found.metrics(), work.metrics("validation"))


def backtest(work: Workspace, params: Params) -> None:
    """The history to forecasts from past dates, set against what followed."""
    from rnpv.evaluation.backtest import run_backtest

    record = run_backtest(load_reading(work.reading), work.inputs, params)
    save(record, work.backtest)
    write_json(record.metrics(), work.metrics("backtest"))


def review(work: Workspace, params: Params) -> None:
    """Only in the monthly job: this month and the one before to the walk and the drift checks."""
    log.info("Comparing with the month before")
    from rnpv.monitoring.archive import load_snapshot
    from rnpv.monitoring.comparison import compare_months
    from rnpv.monitoring.snapshot import Snapshot

    assert work.previous is not None
    now = Snapshot(
        load_reading(work.reading).history,
        load_model(work.model),
        params,
        load(Regimes, work.regimes).months.set_index("month"),
        read_json(work.metrics("value"))["book"]["present_value"],
        published=read_json(work.metrics("value")),
    )
    changes = compare_months(load_snapshot(work.previous), now)
    save(changes, work.review)
    write_json(changes.metrics(), work.metrics("review"))


def report(work: Workspace, params: Params) -> None:
    """Every result to report.html, tables.xlsx, model.json, regimes.csv and metrics.json."""
    log.info("Writing the report")
    from rnpv.report.publish import write_report

    later = [name for name in ("validation", "review") if work.metrics(name).exists()]
    results = Results(
        **vars(fit_results(work, params, "value", *later)),
        book=load(BookValue, work.book),
        new_loans=load(NewLoans, work.new_loans),
        backtest=load(Backtest, work.backtest) if work.backtest.exists() else None,
        validation=load(Validation, work.validation) if "validation" in later else None,
        allowance=load(Allowance, work.allowance) if params.allowance.basis else None,
        review=load(Review, work.review) if work.previous else None,
    )
    copies = [work.model, work.loan_values, work.reading / "rejected.csv"]
    write_report(
        results, work.out, [*copies, work.loan_allowances] if results.allowance else copies
    )


def fit_results(work: Workspace, params: Params, *later: str) -> FitResults:
    """What the FITS found, with their metrics and those of any `later` stages."""
    return FitResults(
        params=params,
        metrics=work.merged_metrics([*(stage.__name__ for stage in FITS), *later]),
        quality=load_reading(work.reading).quality,
        features=_features(work),
        regimes=load(Regimes, work.regimes),
        hazards=load(Hazards, work.hazards),
        recoveries=load(Recoveries, work.recoveries),
        reconciliation=load(Reconciliation, work.reconciliation),
        model=load_model(work.model),
        economy_warnings=_economy(work).warnings,
    )


def _after_regimes(history: History, work: Workspace, params: Params) -> Calibrator:
    """The fits, taken up from what the `regimes` stage stored."""
    return Calibrator(
        history,
        params,
        economy=_economy(work),
        features=_features(work),
        regimes=load(Regimes, work.regimes),
    )


def _economy(work: Workspace) -> EconomyFit:
    """DVC may keep a `regimes` stage that an earlier release ran, which had no series."""
    return load(EconomyFit, work.economy) if work.economy.exists() else EconomyFit()


def _features(work: Workspace) -> FeatureFit:
    """DVC may keep a `regimes` stage that release 0.1.0 ran, which fitted no features."""
    return load(FeatureFit, work.features) if work.features.exists() else FeatureFit()


FITS = (ingest, regimes, hazards, recovery, model)
STAGES = {
    stage.__name__: stage
    for stage in (sources, outside, *FITS, value, validation, backtest, report)
}
"""Those of dvc.yaml."""


def after_ingest(*, with_backtest: bool, with_review: bool = False) -> list[Stage]:
    """The rest of a run, in order. The monthly job first learns from `ingest` if a month is new."""
    wanted = {backtest: with_backtest, review: with_review}
    rest = (*FITS[1:], value, validation, backtest, review, report)
    return [stage for stage in rest if wanted.get(stage, True)]
