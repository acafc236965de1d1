"""One month's calibration, as far as the next month needs to know it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates
from rnpv.engine.outlook import Outlook
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import LABEL_PREFIX, SEGMENT_PREFIX, History
from rnpv.model import Model
from rnpv.params import Params
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.selection import UNMATCHED, match_segments


@dataclass(frozen=True)
class Snapshot:
    """The loans, their model, and the value that was published."""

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
    rejected: Sequence[str] = ()
    """The ids in the rows that could not be read."""

    @property
    def held(self) -> pd.Index:
        """The ids of the loans that may be on the book: outstanding, in default, or rejected."""
        loans = self.history.loans
        on_book = (
            self.history.is_open | loans["cured"] | (loans["balance"] > 0) & self.history.in_default
        )
        return pd.Index([*loans["loan_id"][on_book], *self.rejected]).unique()

    @cached_property
    def assumptions(self) -> Assumptions:
        """Those by which the month was valued. The curve's file may have changed since."""
        settings = self.params.valuation
        rates = Rates(None, DiscountCurve.flat(settings.discount_rate))
        if "curve" in self.published:
            index = DiscountCurve(tuple(self.published["curve"]["forward_rates"]))
            rates = Rates(index, index.shifted(settings.spread))
        return Assumptions.of(self.model, self.history, self.params, rates)

    @cached_property
    def projection(self) -> Projection:
        """Of the loans outstanding."""
        return project(Portfolio.of(self.history), self.assumptions)

    @cached_property
    def outlook(self) -> Outlook:
        """The model's own, for loans of any term in the history."""
        return Outlook.of(self.assumptions.model, int(self.history.loans["term"].max()))

    @property
    def has_own_states(self) -> bool:
        """Whether the model has two states that do not come from the cycle's prior alone."""
        return self.outlook.two_states and self.model.diagnostics.get("states") != "prior"

    @property
    def new_arrears(self) -> tuple[int, int]:
        """The loans with just one instalment unpaid, and all those outstanding."""
        unpaid = self.projection.loans["unpaid"]
        return int((unpaid == 1).sum()), len(unpaid)

    def arrears_like(self, other: "Snapshot") -> bool:
        """Whether two months count arrears alike. A rewound tape hides those that were cured."""
        return (self.history.rewound_from is None) == (other.history.rewound_from is None)

    def labelled_as(self, then: "Snapshot") -> History:
        """The history, with any columns that only the adjustments of `then` selected by."""
        dropped = set(then.history.label_columns) - set(self.history.label_columns)
        return self._with_columns(then, [LABEL_PREFIX + name for name in dropped], None)

    def segmented_as(self, then: "Snapshot") -> History:
        """That, with each loan in the segment that it had then."""
        names = then.history.segment_columns
        labelled = replace(self, history=self.labelled_as(then))
        history = labelled._with_columns(then, [SEGMENT_PREFIX + name for name in names], "")
        return replace(history, segment_columns=names)

    def _with_columns(self, then: "Snapshot", names: list[str], blank: str | None) -> History:
        """A loan that was not there then keeps today's value, if it has one."""
        loans = self.history.loans
        before = then.history.loans.set_index("loan_id")[names].reindex(loans["loan_id"])
        columns = {
            name: known.where(known.notna(), loans.get(name, blank))
            for name, known in before.set_axis(loans.index).items()
        }
        return replace(self.history, loans=loans.assign(**columns))


@dataclass(frozen=True)
class Bridge:
    """From last month's assumptions to today's, one part at a time.

    The walk and the allowance's roll-forward are the differences between these.
    """

    then: Snapshot
    now: Snapshot

    @property
    def months(self) -> int:
        """From one to the other."""
        return self.now.history.as_of - self.then.history.as_of

    @cached_property
    def old_segments(self) -> Portfolio:
        """Today's loans, as last month's model and adjustments know them.

        A loan that has moved to another of that model's segments is in the new one.
        """
        as_then = self.now.segmented_as(self.then)
        today = self.now.labelled_as(self.then)
        if today.segment_columns != as_then.segment_columns:
            return Portfolio.of(as_then)
        is_known = match_segments(self.then.model, today) != UNMATCHED
        names = [SEGMENT_PREFIX + name for name in today.segment_columns]
        segments = {name: today.loans[name].where(is_known, as_then.loans[name]) for name in names}
        return Portfolio.of(replace(today, loans=today.loans.assign(**segments)))

    @cached_property
    def new_segments(self) -> Portfolio:
        """The same, as today's model and either month's adjustments know them."""
        return Portfolio.of(self.now.labelled_as(self.then))

    @cached_property
    def aged(self) -> Assumptions:
        """Last month's, rolled forward. A rewound tape's roll rates describe other arrears."""
        aged = self.then.assumptions.after(self.months)
        if bool(self.then.history.rewound_from) == bool(self.now.history.rewound_from):
            return aged
        stated = self.then.params.valuation.late_roll_rates
        return replace(aged, roll_rates=roll_rates(self.now.history, stated))

    @cached_property
    def in_new_state(self) -> Assumptions:
        """With today's chance of a Bad market. A model that was not refitted brings its levels."""
        today = self.now.model
        state: dict[str, Any] = {}
        if self.then.outlook.two_states and self.now.outlook.two_states:
            state["p_bad_now"] = today.p_bad_now
        if today.as_of == self.then.model.as_of and today.levels == self.then.model.levels:
            state["levels"] = today.levels
        return replace(self.aged, model=self.aged.model.model_copy(update=state))

    @cached_property
    def in_new_economy(self) -> Assumptions:
        """With today's series and scenarios too."""
        model = self.in_new_state.model
        economy = model.economy.updated(self.now.model.economy)
        return replace(self.aged, model=model.model_copy(update={"economy": economy}))

    @property
    def refitted(self) -> Assumptions:
        """Today's, but for the adjustments."""
        return replace(self.now.assumptions, adjustments=self.aged.adjustments)
