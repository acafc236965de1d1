"""Everything that the report shows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.reconciliation import Reconciliation
from rnpv.evaluation.track_record import Backtest
from rnpv.evaluation.validation_tests import Validation
from rnpv.histories.quality import Quality
from rnpv.impairment.allowance import Allowance
from rnpv.model import Model
from rnpv.monitoring.review import Review
from rnpv.params import Params
from rnpv.report.numbers import Numbers, Scale
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.new_loans import NewLoans


@dataclass(frozen=True)
class FitResults:
    """Those of the stages up to the model, and their part of metrics.json."""

    params: Params
    metrics: dict[str, Any]
    quality: Quality
    features: FeatureFit
    regimes: Regimes
    hazards: Hazards
    recoveries: Recoveries
    reconciliation: Reconciliation
    model: Model
    economy_warnings: tuple[str, ...]

    @property
    def numbers(self) -> Numbers:
        """Formats in the report's currency."""
        return Numbers(self.params.report.currency)

    @property
    def as_of(self) -> int:
        """The valuation month."""
        return int(self.regimes.months["month"].iloc[-1])

    @property
    def two_states(self) -> bool:
        """Whether the model tells Bad months from Good ones."""
        return self.regimes.two_states


@dataclass(frozen=True)
class Results:
    """Those of every stage."""

    params: Params
    metrics: dict[str, Any]
    quality: Quality
    model: Model
    months: pd.DataFrame
    """The table of regimes.csv."""
    fit: FitResults | None
    """None where the model was given."""
    book: BookValue
    new_loans: NewLoans
    backtest: Backtest | None
    validation: Validation | None
    """None with a given model, and in a DVC project of an earlier release."""
    allowance: Allowance | None
    review: Review | None
    """Only in the monthly job, from its second month."""

    @property
    def numbers(self) -> Numbers:
        """Formats in the report's currency."""
        return Numbers(self.params.report.currency)

    @property
    def as_of(self) -> int:
        """The valuation month."""
        return self.book.as_of

    @property
    def two_states(self) -> bool:
        """Whether the model tells Bad months from Good ones."""
        return bool(self.metrics["states"] != "one state")

    @property
    def scale(self) -> Scale:
        """For the book's tables, in a unit that still shows its credit losses."""
        size = min(self.book.balance / 10, 10 * self.book.ecl_lifetime or self.book.balance)
        return self.numbers.scale(max(size, self.book.balance / 1000))
