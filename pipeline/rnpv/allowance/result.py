"""What a measurement of the allowance found."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from rnpv.basics.months import format_month
from rnpv.runtime.records import Frame, rows_of

BASES = {
    "cecl": "lifetime expected credit loss for every loan, as under CECL",
    "ifrs9": "expected credit loss in three stages, as under IFRS 9: from defaults within 12 "
    "months in stage 1, and for life in stages 2 and 3",
}
STAGES = (1, 2, 3)


@dataclass(frozen=True)
class Allowance:
    """Under either basis the loans are staged, but only `ifrs9` lets that change the figure."""

    as_of: int
    basis: str
    by_stage: Frame
    """stage, loans, balance, ecl_12_months, ecl_lifetime and allowance."""
    by_reason: Frame
    """stage, reason, loans, balance and allowance."""
    by_scenario: Frame
    """name, weight and allowance, each with the same stages."""
    by_period: Frame
    """year, pd, lgd, ead, discount and ecl of the loans that are not in default yet."""
    overlays: Frame
    """reason and amount."""
    warnings: tuple[str, ...] = ()
    per_loan: Annotated[Frame, Field(exclude=True)] = field(default_factory=pd.DataFrame)
    per_period: Annotated[Frame, Field(exclude=True)] = field(default_factory=pd.DataFrame)
    """`by_period` for each loan, if that was asked for."""

    @property
    def modelled(self) -> float:
        """The allowance before any overlay."""
        return float(self.by_stage["allowance"].sum())

    @property
    def overlay(self) -> float:
        """All the overlays."""
        return float(self.overlays["amount"].sum())

    def headline(self) -> dict[str, Any]:
        """The figures that stand in metrics.json."""
        return {
            "basis": self.basis,
            "balance": float(self.by_stage["balance"].sum()),
            "modelled": self.modelled,
            "overlay": self.overlay,
            "total": self.modelled + self.overlay,
            "stages": {str(row.pop("stage")): row for row in rows_of(self.by_stage)},
        }

    def to_dict(self) -> dict[str, Any]:
        """As `rnpv allowance --json` prints it."""
        names = ("by_reason", "by_scenario", "by_period", "overlays")
        tables = {name: rows_of(getattr(self, name)) for name in names}
        return {
            "as_of": format_month(self.as_of),
            **self.headline(),
            **tables,
            "warnings": list(self.warnings),
        }
