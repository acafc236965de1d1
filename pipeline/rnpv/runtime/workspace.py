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

    @property
    def sources(self) -> Path:
        return self.stages / "sources"

    @property
    def outside(self) -> Path:
        return self.stages / "outside"

    @property
    def economy(self) -> Path:
        return self.stages / "regimes" / "economy.json"

    @property
    def allowance(self) -> Path:
        return self.stages / "value" / "allowance.json"

    @property
    def loan_allowances(self) -> Path:
        return self.stages / "value" / "allowance.csv"

    @property
    def reading(self) -> Path:
        return self.stages / "ingest"

    @property
    def regimes(self) -> Path:
        return self.stages / "regimes" / "regimes.json"

    @property
    def features(self) -> Path:
        return self.stages / "regimes" / "features.json"

    @property
    def hazards(self) -> Path:
        return self.stages / "hazards" / "hazards.json"

    @property
    def recoveries(self) -> Path:
        return self.stages / "recovery" / "recoveries.json"

    @property
    def model(self) -> Path:
        return self.stages / "model" / "model.json"

    @property
    def reconciliation(self) -> Path:
        return self.stages / "model" / "reconciliation.json"

    @property
    def new_loans(self) -> Path:
        return self.stages / "value" / "new_loans.json"

    @property
    def book(self) -> Path:
        return self.stages / "value" / "book.json"

    @property
    def loan_values(self) -> Path:
        return self.stages / "value" / "loan_values.csv"

    @property
    def validation(self) -> Path:
        return self.stages / "validation" / "validation.json"

    @property
    def backtest(self) -> Path:
        return self.stages / "backtest" / "backtest.json"

    @property
    def review(self) -> Path:
        return self.stages / "review" / "review.json"

    def metrics(self, stage: str) -> Path:
        return self.stages / f"{stage}.json"

    def stage_files(self) -> list[Path]:
        """Every file that `rnpv run` may leave in `stages`. Any other there is the user's."""
        tables = (f"{name}.parquet" for name in ("loans", "own_schedules", "receipts"))
        reading = [self.reading / name for name in (*tables, "history.json", "rejected.csv")]
        fits = [
            self.economy,
            self.features,
            self.regimes,
            self.hazards,
            self.recoveries,
            self.model,
            self.reconciliation,
        ]
        outputs = [*reading, *fits, self.new_loans, self.book, self.loan_values, self.backtest]
        outputs += [self.allowance, self.loan_allowances, self.validation]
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
    return out / (FAILED_RUN_REJECTS if (out / REPORT_FILES[0]).exists() else "rejected.csv")
