"""Where the stages keep their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rnpv.basics.checked import read_json

REPORT_FILES = (
    "report.html",  # first, so that it is published last
    "metrics.json",
    "tables.xlsx",
    "model.json",
    "regimes.csv",
    "loan_values.csv",
    "rejected.csv",
    "allowance.csv",
)
FAILED_RUN_REJECTS = "failed-run-rejected.csv"


def _in_stages(name: str) -> property:
    """A workspace's path of this name, within its `stages`."""
    return property(lambda workspace: workspace.stages / name)


@dataclass(frozen=True)
class Workspace:
    """`stages` holds what the stages hand on, and `out` what people read."""

    stages: Path
    out: Path
    rejected: Path | None
    """Where bad rows are listed when they stop the run."""
    inputs: Any
    """The loan files or DataFrames."""
    previous: Path | None = None
    """In the monthly job, the published month that this one is compared with."""
    is_monthly: bool = False
    given_model: Any = None
    """A Model to use in place of a fit."""
    remarks: tuple[str, ...] = ()
    """Warnings about the command itself, for the report."""

    sources = _in_stages("sources")
    outside = _in_stages("outside")
    economy = _in_stages("regimes/economy.json")
    allowance = _in_stages("value/allowance.json")
    loan_allowances = _in_stages("value/allowance.csv")
    reading = _in_stages("ingest")
    regimes = _in_stages("regimes/regimes.json")
    features = _in_stages("regimes/features.json")
    hazards = _in_stages("hazards/hazards.json")
    recoveries = _in_stages("recovery/recoveries.json")
    model = _in_stages("model/model.json")
    reconciliation = _in_stages("model/reconciliation.json")
    new_loans = _in_stages("value/new_loans.json")
    book = _in_stages("value/book.json")
    loan_values = _in_stages("value/loan_values.csv")
    validation = _in_stages("validation/validation.json")
    backtest = _in_stages("backtest/backtest.json")
    review = _in_stages("review/review.json")

    def metrics(self, stage: str) -> Path:
        return self.stages / f"{stage}.json"

    def stage_files(self) -> list[Path]:
        """Every file that `rnpv run` may leave in `stages`. Any other there is the user's."""
        outputs = [
            self.reading / "loans.parquet",
            self.reading / "own_schedules.parquet",
            self.reading / "receipts.parquet",
            self.reading / "history.json",
            self.reading / "rejected.csv",
            self.economy,
            self.features,
            self.regimes,
            self.hazards,
            self.recoveries,
            self.model,
            self.reconciliation,
            self.new_loans,
            self.book,
            self.loan_values,
            self.backtest,
            self.allowance,
            self.loan_allowances,
            self.validation,
        ]
        stages = dict.fromkeys(path.parent.name for path in outputs)
        return [*outputs, *map(self.metrics, stages)]

    def merged_metrics(self, stages: Sequence[str]) -> dict[str, Any]:
        """The stages' metrics as one object, with all their warnings in one list."""
        merged: dict[str, Any] = {}
        warnings = []
        for stage in stages:
            merged |= read_json(self.metrics(stage))
            warnings += merged.pop("warnings", [])
        return {**merged, "warnings": list(dict.fromkeys(warnings))}


def rejects_listing(out: Path) -> Path:
    """Where a run lists the rows that stop it: never in a file of an earlier run's results."""
    return out / (FAILED_RUN_REJECTS if (out / "report.html").exists() else "rejected.csv")
