"""The pipeline. Each stage reads files, calls the library and writes files.

    ingest → regimes → hazards, recovery → model → value → validation
           → [backtest] → [review] → report

With a model that is already fitted, `given_model` stands in for the stages from regimes to model,
and for those that test the fit.

`dvc repro`, `rnpv run` and `rnpv recalibrate` call these same functions. A stage keeps its outputs
in `work/NAME/` and its metrics in `work/NAME.json`. The slow imports sit inside the stages.
The stages from regimes to model run the steps of a `Calibrator`, which knows what each step needs.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from rnpv import __version__
from rnpv.basics.checked import read_json
from rnpv.basics.months import parse_month
from rnpv.data_params import DataParams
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
from rnpv.histories.store import load_reading, read_listing_rejects, save_reading
from rnpv.histories.summary import summarise
from rnpv.impairment.allowance import Allowance, measure_allowance
from rnpv.model import Model, load_model
from rnpv.monitoring.manifest import unchanged_scenarios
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
from rnpv.unapplied import FIT, changed_settings, unapplied
from rnpv.valuation.book import project_history, value_of
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.given_model import made_ready, reading_for
from rnpv.valuation.new_loans import NewLoans, value_new_loans

log = logging.getLogger("rnpv")
Stage = Callable[[Workspace, Params], None]
_NEEDED_BY_OTHERS = ("ltv", "labels", "compared", "arrears_days", "arrears_unpaid")


def sources(work: Workspace, params: Params) -> None:
    """Only under DVC: link the mapping, and an experiment's loans, where DVC will see them."""
    link_loans(params.input)
    link_mapping(params.data.layout, work.sources)


def outside(work: Workspace, params: Params) -> None:
    """Only under DVC: the same for the series, the scenarios and the curve."""
    economy = params.economy.model_dump()
    settings = {
        "loans": {name: getattr(params.reading, name) for name in _NEEDED_BY_OTHERS},
        "series": [(role, split_column(file)[1]) for role, file in economy["series"].items()],
        "scenarios": [
            scenario | {"file": bool(scenario["file"])} for scenario in economy["scenarios"]
        ],
        "valuation": params.model_dump(include={"allowance", "adjustments"}),
    }
    link_outside(params.outside_files, settings, work.outside)


def _how_to_read(work: Workspace, params: Params) -> DataParams:
    return reading_for(work.given_model, params) if work.given_model else params.reading


def ingest(work: Workspace, params: Params) -> None:
    """Loan files to one row per loan. Bad rows are listed even when they stop the run."""
    reading = read_listing_rejects(work.inputs, _how_to_read(work, params), work.rejected)
    tables = {k: v for k, v in vars(reading.history).items() if isinstance(v, pd.DataFrame)}
    history = replace(
        reading.history, **{k: rounded_table(v, INPUT_DIGITS) for k, v in tables.items()}
    )
    save_reading(replace(reading, history=history), work.reading)
    write_json(summarise(reading), work.metrics("ingest"))


def remember(work: Workspace, params: Params) -> None:
    """Only in the monthly job: last month's loans to the facts that today's file has lost."""
    from rnpv.monitoring.archive import HISTORY
    from rnpv.monitoring.remembered import remembering, with_earlier_balances

    assert work.previous is not None
    reading = load_reading(work.reading)
    before = load_reading(work.previous / HISTORY).history
    history = remembering(reading.history, before, params)
    history = with_earlier_balances(history, before, work.inputs, _how_to_read(work, params))
    save_reading(replace(reading, history=history), work.reading)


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
    settings = changed_settings(params, among=FIT)
    assembled = steps.model(
        {"rnpv": __version__, "files": reading.quality.files, "settings": settings}
    )
    dated = unchanged_scenarios(work.previous, params)
    assembled = with_scenarios(assembled, params.economy.scenarios, reading.history.as_of, dated)
    fitted = Model.model_validate(rounded(assembled.model_dump(), MODEL_DIGITS))
    workout_months = steps.recoveries.workout_months
    check = reconcile(fitted, reading.history, steps.regimes, steps.hazards, workout_months)
    save(check, work.reconciliation)
    evidence = metrics.of_evidence(steps.regimes, steps.hazards, steps.recoveries, check)
    diagnostics = fitted.diagnostics | {"evidence": rounded(evidence, MODEL_DIGITS)}
    _write_model(fitted.model_copy(update={"diagnostics": diagnostics}), work)
    write_json(metrics.of_model(fitted, check), work.metrics("model"))


def given_model(work: Workspace, params: Params) -> None:
    """A model that is already fitted to model.json, with this month's series and scenarios."""
    history = load_reading(work.reading).history
    dated = unchanged_scenarios(work.previous, params)
    ready, warnings = made_ready(work.given_model, history, params, dated)
    _write_model(ready, work)
    write_json(metrics.of_given_model(ready, warnings), work.metrics("model"))


def _write_model(model: Model, work: Workspace) -> None:
    work.model.parent.mkdir(exist_ok=True)
    work.model.write_text(model.to_json(), encoding="utf-8", newline="\n")


def value(work: Workspace, params: Params) -> None:
    """The model to the value of the book, its allowance, and each segment's typical new loan."""
    log.info("Valuing the loans")
    history = load_reading(work.reading).history
    projection = project_history(load_model(work.model), history, params)
    assumptions = projection.assumptions
    book = value_of(projection)
    new_loans = value_new_loans(history, assumptions, book.discount_rate)
    save(book, work.book)
    save(new_loans, work.new_loans)
    write_csv(book.per_loan, work.loan_values, decimals=6)
    allowance = None
    if params.allowance.basis:
        allowance = measure_allowance(projection.portfolio, assumptions, params.allowance)
        save(allowance, work.allowance)
        write_csv(allowance.per_loan, work.loan_allowances, decimals=6)
    figures = metrics.of_valuation(book, new_loans, allowance, assumptions.rates)
    write_json(figures, work.metrics("value"))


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
    reading = load_reading(work.reading)
    now = Snapshot(
        reading.history,
        load_model(work.model),
        params,
        _months(work, reading.history).set_index("month"),
        read_json(work.metrics("value"))["book"]["present_value"],
        published=read_json(work.metrics("value")),
        rejected=reading.rejected["loan_id"].tolist(),
    )
    changes = compare_months(load_snapshot(work.previous), now)
    save(changes, work.review)
    write_json(changes.metrics(), work.metrics("review"))


def report(work: Workspace, params: Params) -> None:
    """Every result to report.html, tables.xlsx, model.json, regimes.csv and metrics.json."""
    log.info("Writing the report")
    from rnpv.report.publish import write_report

    reading = load_reading(work.reading)
    parts = ["reading", "book", "prices", "frontier", "report"]
    wanted = {
        "fit": not work.given_model,
        "allowance": params.allowance.basis,
        "backtest": work.backtest.exists(),
        "monthly": work.is_monthly,
    }
    parts += [part for part, is_run in wanted.items() if is_run]
    made = [stage.__name__ for stage in (*FITS, value, validation, review)]
    figures = work.merged_metrics([name for name in made if work.metrics(name).exists()])
    embodied = work.given_model.fitted_with if work.given_model else None
    figures["warnings"] += [*work.remarks, *unapplied(params, parts, embodied)]
    results = Results(
        params=params,
        metrics=figures,
        quality=reading.quality,
        model=load_model(work.model),
        months=_months(work, reading.history),
        fit=None if work.given_model else fit_results(work, params),
        book=load(BookValue, work.book),
        new_loans=load(NewLoans, work.new_loans),
        backtest=load(Backtest, work.backtest) if work.backtest.exists() else None,
        validation=load(Validation, work.validation) if work.validation.exists() else None,
        allowance=load(Allowance, work.allowance) if params.allowance.basis else None,
        review=load(Review, work.review) if work.previous else None,
    )
    copies = [work.model, work.loan_values, work.reading / "rejected.csv"]
    if results.allowance:
        copies.append(work.loan_allowances)
    write_report(results, work.out, copies)


def _months(work: Workspace, history: History) -> pd.DataFrame:
    """The table of regimes.csv. A given model knows the states only of the months of its fit."""
    if not work.given_model:
        return load(Regimes, work.regimes).months
    model = work.given_model
    months = pd.RangeIndex(history.loans["origination"].min(), history.as_of + 1)
    last = parse_month(model.as_of) if model.as_of else history.as_of
    known = pd.Series(model.past.was_bad[::-1], dtype=float).rename(lambda back: last - back)
    finished = months <= history.last_finished_month
    return pd.DataFrame(
        {"month": months, "finished": finished, "p_bad": known.reindex(months).to_numpy()}
    )


def fit_results(work: Workspace, params: Params) -> FitResults:
    """What the FITS found, with their metrics."""
    return FitResults(
        params=params,
        metrics=work.merged_metrics([stage.__name__ for stage in FITS]),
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


def after_ingest(work: Workspace, with_backtest: bool) -> list[Stage]:
    """The rest of a run, in order. The monthly job first learns from `ingest` if a month is new."""
    rest: list[Stage] = [given_model, value]
    if not work.given_model:
        rest = [*FITS[1:], value, validation, *([backtest] if with_backtest else [])]
    return [remember, *rest, review, report] if work.previous else [*rest, report]
