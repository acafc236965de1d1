"""Everything that the report shows."""

from dataclasses import dataclass
from typing import Any

from rnpv.allowance.result import Allowance
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.reconciliation import Reconciliation
from rnpv.evaluation.track_record import Backtest
from rnpv.histories.quality import Quality
from rnpv.model.economy import Economy
from rnpv.monitoring.review import Review
from rnpv.params import Params
from rnpv.report.numbers import Numbers
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.new_loans import NewLoans


@dataclass(frozen=True)
class Results:
    """The stages' results, and the contents of metrics.json."""

    params: Params
    metrics: dict[str, Any]
    quality: Quality
    features: FeatureFit
    regimes: Regimes
    hazards: Hazards
    recoveries: Recoveries
    reconciliation: Reconciliation
    book: BookValue
    new_loans: NewLoans
    backtest: Backtest | None
    review: Review | None
    """Only in the monthly job, from its second month."""
    economy: Economy
    economy_warnings: tuple[str, ...]
    allowance: Allowance | None

    @property
    def numbers(self) -> Numbers:
        """Formats in the report's currency."""
        return Numbers(self.params.report.currency)

    @property
    def as_of(self) -> int:
        """The valuation month."""
        return int(self.regimes.months["month"].iloc[-1])
