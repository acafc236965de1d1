"""What the monthly job says about the change since the month before."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rnpv.basics.months import format_month
from rnpv.runtime.records import Frame, rows_of

OK, BREACH, TOO_FEW = "ok", "breach", "too few events"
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

    @property
    def breaches(self) -> pd.DataFrame:
        """The checks that failed."""
        return self.checks[self.checks["result"] == BREACH]

    def metrics(self) -> dict[str, Any]:
        """As they stand in metrics.json."""
        rolled = {row.pop("cause"): row for row in rows_of(self.allowance)}
        ends = {"previous": format_month(self.previous), "opening": self.opening}
        return {
            "walk": ends | {"steps": self.walk, "closing": self.closing},
            **({"allowance_roll_forward": rolled} if rolled else {}),
            "checks": rows_of(self.checks),
            "earlier_arrears": list(map(list, self.earlier_arrears)),
            "breaches": self.breaches["finding"].tolist(),
        }
