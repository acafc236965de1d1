"""One month's calibration, as far as the next month needs to know it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates
from rnpv.engine.outlook import Outlook
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.model import Model
from rnpv.params import Params
from rnpv.valuation.holdings import Holdings, find_holdings


@dataclass(frozen=True)
class Snapshot:
    """The loans, the model fitted to them, and the value that was published."""

    history: History
    model: Model
    params: Params
    months: pd.DataFrame
    """p_bad and finished, indexed by month."""
    present_value: float
    earlier_arrears: Sequence[tuple[int, int]] = ()
    """`new_arrears` of a few months before, oldest first."""
    published: Mapping[str, Any] = field(default_factory=dict)
    """Its metrics, which hold any curve and allowance."""

    @property
    def new_arrears(self) -> tuple[int, int]:
        """The loans with just one instalment unpaid, and all those outstanding."""
        unpaid = self.holdings.positions.profiles.unpaid
        return int((unpaid == 1).sum()), len(unpaid)

    def arrears_like(self, other: "Snapshot") -> bool:
        """Whether two months count arrears alike. A rewound tape hides those that were cured."""
        return (self.history.rewound_from is None) == (other.history.rewound_from is None)

    def segmented_as(self, then: "Snapshot") -> History:
        """The history, with each loan in the segment that it had then."""
        loans, before = self.history.loans, then.history.loans.set_index("loan_id")
        columns = {}
        for name in (SEGMENT_PREFIX + column for column in then.history.segment_columns):
            known = loans["loan_id"].map(before[name])
            columns[name] = known.where(known.notna(), loans.get(name, ""))
        names = then.history.segment_columns
        return replace(self.history, loans=loans.assign(**columns), segment_columns=names)

    @property
    def has_own_states(self) -> bool:
        """Whether the model has two states that do not come from the cycle's prior alone."""
        return self.outlook.two_states and self.model.diagnostics.get("states") != "prior"

    @cached_property
    def rates(self) -> Rates:
        """Those at which the month was valued. The curve's file may have changed since."""
        if "curve" not in self.published:
            return Rates(None, DiscountCurve.flat(self.params.valuation.discount_rate))
        index = DiscountCurve(tuple(self.published["curve"]["forward_rates"]))
        return Rates(index, index.shifted(self.params.valuation.spread))

    @property
    def curve(self) -> DiscountCurve:
        """What the month was discounted by."""
        return self.rates.discount

    @cached_property
    def holdings(self) -> Holdings:
        """The loans outstanding."""
        return find_holdings(self.model, self.history, self.params.valuation, self.rates.index)

    @cached_property
    def outlook(self) -> Outlook:
        """For loans of any term in the history."""
        return Outlook.of(self.model, int(self.history.loans["term"].max()))
