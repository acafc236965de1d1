"""What the monthly job says about the change since the month before."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rnpv.basics.cautions import Warnings
from rnpv.basics.months import format_month
from rnpv.impairment.roll_forward import EXPENSE
from rnpv.runtime.records import Frame, rows_of

OK = "ok"
BREACH = "breach"
TOO_FEW = "too few events"
WHOLE_BOOK = "Whole book"


@dataclass(frozen=True)
class Check:
    """One drift check. `finding` gives its figures in a sentence."""

    check: str
    subject: str
    result: str
    actual: float | None
    expected: float | None
    limit: str
    finding: str

    @classmethod
    def at_most(
        cls, check: str, subject: str, actual: float, limit: float, in_words: str, finding: str
    ) -> "Check":
        """Of a figure that should be 0, and may reach a limit."""
        result = OK if actual <= limit else BREACH
        return cls(check, subject, result, actual, 0, f"at most {in_words}", finding)

    @classmethod
    def untested(cls, check: str, subject: str, finding: str) -> "Check":
        """One for which there is too little to go on."""
        return cls(check, subject, TOO_FEW, None, None, "", finding)


@dataclass(frozen=True)
class Review:
    """The walk and the drift checks against the latest earlier month."""

    previous: int
    opening: float
    closing: float
    walk: dict[str, float]
    checks: Frame
    """The fields of `Check`."""
    earlier_arrears: tuple[tuple[int, int], ...]
    """Handed on to the next month's `Snapshot`."""
    allowance: Frame = field(default_factory=pd.DataFrame)
    """Its roll-forward: cause, each stage, overlay and total."""
    warnings: Warnings = ()

    @property
    def breaches(self) -> pd.DataFrame:
        """The checks that failed."""
        return self.checks[self.checks["result"] == BREACH]

    @property
    def provision_expense(self) -> float:
        """The period's charge to profit and loss, by the allowance's roll-forward."""
        return float(self.allowance["total"][self.allowance["cause"].isin(EXPENSE)].sum())

    def metrics(self) -> dict[str, Any]:
        """As they stand in metrics.json."""
        allowance = {}
        if len(self.allowance):
            allowance = {
                "allowance_roll_forward": {
                    row.pop("cause"): row for row in rows_of(self.allowance)
                },
                "provision_expense": self.provision_expense,
            }
        ends = {"previous": format_month(self.previous), "opening": self.opening}
        return {
            "walk": ends | {"steps": self.walk, "closing": self.closing},
            **allowance,
            "checks": rows_of(self.checks),
            "earlier_arrears": list(map(list, self.earlier_arrears)),
            "breaches": self.breaches["finding"].tolist(),
            "warnings": self.warnings,
        }
