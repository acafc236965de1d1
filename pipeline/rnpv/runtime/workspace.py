"""Where the stages keep their files."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rnpv.basics.checked import read_json


@dataclass(frozen=True)
class Workspace:
    """`stages` holds what the stages hand on, and `out` what people read."""

    stages: Path
    out: Path
    rejected: Path
    """Where bad rows are listed when they stop the run."""
    inputs: Any
    """The loan files or DataFrames."""

    @property
    def reading(self) -> Path:
        return self.stages / "ingest"

    @property
    def regimes(self) -> Path:
        return self.stages / "regimes" / "regimes.json"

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
    def backtest(self) -> Path:
        return self.stages / "backtest" / "backtest.json"

    @property
    def review(self) -> Path:
        return self.stages / "review" / "review.json"

    def metrics(self, stage: str) -> Path:
        return self.stages / f"{stage}.json"

    def merged_metrics(self, stages: Sequence[str]) -> dict[str, Any]:
        """The stages' metrics as one object, with all their warnings in one list."""
        merged: dict[str, Any] = {}
        warnings = []
        for stage in stages:
            merged |= read_json(self.metrics(stage))
            warnings += merged.pop("warnings", [])
        return {**merged, "warnings": warnings}


@contextmanager
def staging(inputs: Any, out: Path) -> Iterator[Workspace]:
    """A hidden workspace whose files move into `out` only once the block has succeeded."""
    out.mkdir(parents=True, exist_ok=True)
    hidden = Path(tempfile.mkdtemp(prefix=".rnpv-", dir=out))
    try:
        yield Workspace(hidden / "stages", hidden, out / "rejected.csv", inputs)
        for path in sorted(path for path in hidden.rglob("*") if path.is_file()):
            target = out / path.relative_to(hidden)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
