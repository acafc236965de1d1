"""Assumptions for the past: each loan from when it was first seen, in the months that it met."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions, RiskProfiles
from rnpv.estimation.hazards import Hazards
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.model.market import state_weights
from rnpv.model.segments import Multipliers, Risks
from rnpv.params import Params
from rnpv.valuation.assumptions import UNDISCOUNTED, Assumptions
from rnpv.valuation.placement import Placement, risk_profiles
from rnpv.valuation.portfolio import Portfolio


@dataclass(frozen=True, kw_only=True)
class Hindsight(Assumptions):
    """A model with the states, levels and series that a history's months really had.

    Its positions are all the history's loans, with their schedules from origination.
    """

    drivers: PastDrivers
    p_bad_by_month: Floats
    levels_by_month: Floats
    """What multiplied the two hazards. Both arrays run by calendar month, from 0."""
    by_count: bool = False
    """Whether the hazards are those by count of loans, and not by amount."""

    @classmethod
    def over(
        cls, model: Model, history: History, p_bad: pd.Series, hazards: Hazards, workout_months: int
    ) -> "Hindsight":
        """Up to the last month whose outcomes are known. `p_bad` is by month."""
        through = history.known_through
        drivers = PastDrivers(model.economy, history)
        levels = np.ones((2, through + 1))
        if len(hazards.past):
            known = (hazards.past["month"] <= through).to_numpy()
            levels[:, hazards.past["month"][known]] = hazards.past_levels()[:, known]
        first = int(history.loans["origination"].min())
        levels[:, first:] *= np.exp(drivers.shared_effects(first, through))
        settings = Params(recovery={"workout_months": workout_months})
        return cls(
            **vars(Assumptions.of(model, history, settings, UNDISCOUNTED)),
            drivers=drivers,
            p_bad_by_month=np.interp(np.arange(through + 2), p_bad.index, p_bad),
            levels_by_month=levels,
        )

    def place(self, portfolio: Portfolio) -> Placement:
        history = portfolio.history
        loans = history.loans
        entry = loans["entry_age"].to_numpy()
        oldest = np.minimum(loans["term"], history.known_through - loans["origination"]).to_numpy()
        profiles = risk_profiles(self.model, history, entry, oldest - entry, np.zeros_like(entry))
        profiles = replace(profiles, group=np.arange(len(loans)))  # no two share their past
        rows = np.flatnonzero(oldest > entry)
        return Placement(rows, Positions(profiles, history.schedules)[rows], np.zeros((0, 1), bool))

    def outlook(self, placement: Placement) -> Outlook:
        loans = self.drivers.history.loans
        usual = Outlook.of(self.model, int(loans["term"].max()))
        terms, term = np.unique(loans["term"], return_inverse=True)
        return _PastOutlook(
            **vars(usual),
            past=self,
            origination=loans["origination"].to_numpy(),
            terms=terms,
            term=term,
            sold=_sale_rates(self.drivers.history),
            ran_out=_early_end_rates(self.drivers.history, term),
        )


@dataclass(frozen=True, kw_only=True)
class _PastOutlook(Outlook):
    """A loan's `group` is its row of the history. The model has no sales, so it is given them."""

    past: Hindsight
    origination: Ints
    terms: Ints
    term: Ints
    """Each loan's place among the `terms`."""
    sold: Floats
    """The share of the book sold in each calendar month."""
    ran_out: Floats
    """The share of the loans of each term and age that overpayments brought to an early end."""

    def _calendar(self, ahead: int, loans: RiskProfiles) -> Ints:
        return self.origination[loans.group] + loans.age + ahead + 1

    def start(self, loans: RiskProfiles) -> Floats:
        return state_weights(self.past.p_bad_by_month[self._calendar(0, loans)])

    def carry(self, ahead: int, loans: RiskProfiles, lasting: Floats) -> Floats:
        month = self._calendar(ahead, loans)
        ran_out = self.ran_out[self.term[loans.group], loans.age + ahead + 1]
        kept = lasting.sum(axis=0) * (1 - self.sold[month]) * (1 - ran_out)
        return kept * state_weights(self.past.p_bad_by_month[month + 1])

    def month(self, ahead: int, loans: RiskProfiles) -> Risks:
        past = self.past
        age = loans.age + ahead + 1
        levels = past.levels_by_month.take(self._calendar(ahead, loans), axis=1)
        can_prepay = age < self.terms[self.term[loans.group]]
        factors = self.own(loans) * Multipliers(*levels) * Multipliers(prepayment=can_prepay)
        if past.by_count:
            factors *= Multipliers(**dict(past.model.by_count))
        risks = self.risks.at(loans.segment, age - 1).scaled(factors)
        if not self.drivers.tables:
            return risks
        on_hazards = np.exp(past.drivers.own_effects(loans.group, age))
        on_recovery = Multipliers(recovery=past.drivers.on_recovery(loans.group, age))
        return risks.scaled(Multipliers(*on_hazards) * on_recovery)


def _share_leaving(first: Ints, last: Ints, left: pd.Series, row: Ints) -> Floats:
    """By row and time, the share that `left` among those there after `first` and up to `last`."""
    there = np.zeros((np.max(row) + 1, np.max(last) + 2))
    leaving = np.zeros_like(there)
    np.add.at(there, (row, first + 1), 1)
    np.add.at(there, (row, last + 1), -1)
    np.add.at(leaving, (row, last), np.asarray(left) & (last > first))
    return np.asarray(leaving / np.maximum(there.cumsum(axis=1), 1))


def _sale_rates(history: History) -> Floats:
    loans = history.loans
    through = history.known_through
    made = loans["origination"].to_numpy()
    first = np.minimum(made + loans["entry_age"].to_numpy(), through)
    last = np.minimum(made + last_age_at_risk(loans, through), through)
    sold = (loans["status"] == "sold") & (loans["event"] <= through)
    return np.pad(_share_leaving(first, last, sold, np.zeros_like(first))[0], (0, through))


def _early_end_rates(history: History, term: Ints) -> Floats:
    loans = history.loans
    entry = loans["entry_age"].to_numpy()
    last = last_age_at_risk(loans, history.as_of)
    seen = last_age_at_risk(loans, history.known_through)
    early = (loans["status"] == "matured") & (last < loans["term"]) & (last == seen)
    return np.pad(_share_leaving(entry, seen, early, term), ((0, 0), (0, loans["term"].max())))
