"""The contractual rate at which a new loan just pays its way, and the yield that it should earn."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.contracts.rates import effective_rate, find_roots, internal_rate
from rnpv.contracts.schedules import ListedSchedules
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import RiskProfiles
from rnpv.engine.projection import project
from rnpv.model.market import blend

LOWEST_RATE = -0.5
_STOPS = np.array([0, 0.125, 0.25, 0.5, 1, 2, 4, 10])
"""The annual nominal rates through which the search goes up."""
_NUDGE = 1e-3


@dataclass(frozen=True)
class Expectation:
    """What turns a new loan's schedule into expected cash. Shapes are (term, cases)."""

    loan: Loan
    on_instalment: Floats
    on_payoff: Floats
    on_default: Floats
    on_book: Floats

    @classmethod
    def of(cls, loan: Loan, outlook: Outlook) -> "Expectation":
        """With a case for each variant of the outlook's market."""
        months = project(RiskProfiles.new_loan(loan.term), outlook)
        rows = [
            (m.staying, m.prepaid * (1 + charge), m.pd * (1 - m.lgd), m.on_book)
            for m, charge in zip(months, loan.prepayment_charge, strict=True)
        ]
        return cls(loan, *np.array(rows).reshape(loan.term, 4, -1).swapaxes(0, 1))

    def mixed_with(self, good: "Expectation", p_bad: Floats) -> "Expectation":
        """From an unknown state, if this one is from Bad and `good` from Good."""
        parts = ("on_instalment", "on_payoff", "on_default", "on_book")
        by_state = ((getattr(self, name), getattr(good, name)) for name in parts)
        return Expectation(self.loan, *(blend(p_bad, pair) for pair in by_state))

    def cash(self, rates: Floats | None = None) -> Floats:
        """Expected net cash, at the loan's own rate or at an annual nominal one for each case."""
        if rates is None:
            instalments, owed = self.loan.instalments[:, None], self.loan.exposure[:, None]
        else:
            instalments = self.loan.instalments_at(rates / 12)
            owed = ListedSchedules.of(instalments, rates / 12).exposures
        servicing = self.loan.servicing_cost * self.on_book
        at_once, delay = self.on_instalment * instalments + self.on_payoff * owed, self.loan.delay
        return delay.padded(at_once - servicing) + delay.spread(self.on_default * owed)

    def mean(self, curve: DiscountCurve, rates: Floats | None = None) -> Floats:
        """E[V] of each case."""
        return curve.present_value(self.cash(rates)) - self.loan.outlay

    def break_even(self, curve: DiscountCurve) -> Floats:
        """The annual nominal rate at which E[V] is 0, with the hazards held; NaN if none is."""
        rates = find_roots(lambda rates: self.mean(curve, rates), LOWEST_RATE, _STOPS)
        return np.where(self.mean(curve, np.array([LOWEST_RATE])) <= 0, rates, np.nan)

    def break_even_near(self, curve: DiscountCurve, rate: float) -> Floats:
        """The same where `rate` is close already, by taking E[V] as a straight line there."""
        here, there = (self.mean(curve, np.array([rate + nudge])) for nudge in (0.0, _NUDGE))
        return np.asarray(rate - _NUDGE * here / np.maximum(there - here, 1e-300))

    def yields(self) -> Floats:
        """The effective annual rate at which expected cash is worth the outlay; NaN if none is."""
        return effective_rate(internal_rate(self.loan.outlay, self.cash()))
