"""The contractual rate at which a new loan just pays its way, and the yield that it should earn."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.loan import Loan
from rnpv.engine.outcomes import at_risk
from rnpv.engine.schedules import exposure, internal_rate
from rnpv.model.file import Risks

LOWEST_RATE, HIGHEST_RATE = -0.5, 10.0
"""The annual nominal rates that are searched."""


@dataclass(frozen=True)
class Expectation:
    """What turns a schedule into expected cash. Shapes are (term, cases)."""

    loan: Loan
    on_instalment: Floats
    on_exposure: Floats
    on_book: Floats

    @classmethod
    def of(cls, loan: Loan, risks: Risks, persistence: Floats, p_bad: Floats) -> "Expectation":
        """For risks of shape (term, 2, cases), and each case's chance of a Bad first month."""
        survival = risks.survival * np.ones_like(p_bad)
        mass, payoff = at_risk(survival, persistence, p_bad), 1 + loan.prepayment_charge
        leaving = risks.default * risks.recovery_mean + risks.prepayment * payoff[:, None, None]
        return cls(loan, *((mass * part).sum(axis=1) for part in (survival, leaving, 1.0)))

    def cash(self, monthly_rates: Floats | None = None) -> Floats:
        """Expected net cash, at the loan's own rate or at one for each case."""
        if monthly_rates is None:
            instalments, owed = self.loan.instalments[:, None], self.loan.exposure[:, None]
        else:
            instalments = self.loan.instalments_at(monthly_rates)
            owed = exposure(instalments, monthly_rates)
        servicing = self.loan.servicing_cost * self.on_book
        return self.on_instalment * instalments + self.on_exposure * owed - servicing

    def mean(self, factors: Floats, monthly_rates: Floats | None = None) -> Floats:
        """E[V] of each case, given the discount factors v^h."""
        return np.asarray(factors @ self.cash(monthly_rates) - self.loan.outlay)

    def break_even(self, factors: Floats, near: Floats | None = None) -> Floats:
        """The annual nominal rate at which E[V] is 0; NaN where none is. Hazards stay as they are.

        With a rate `near` the answer, one secant step from it stands in for the search.
        """
        cases = np.ones(self.on_book.shape[1])
        if near is not None:
            here, there = (self.mean(factors, cases * (near + d) / 12) for d in (0.0, 1e-3))
            return np.asarray(near - 1e-3 * here / np.maximum(there - here, 1e-300))
        # The mean can grow astronomically with the rate, so the bracket starts low and is narrowed.
        low, high = cases * LOWEST_RATE / 12, cases * 0.0
        for top in (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, HIGHEST_RATE):
            short = self.mean(factors, high) <= 0
            low, high = np.where(short, high, low), np.where(short, top / 12, high)
            if not short.any():
                break
        exists = (self.mean(factors, low) <= 0) & (self.mean(factors, high) > 0)
        for _ in range(4):
            middle = (low + high) / 2
            short = self.mean(factors, middle) <= 0
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        below, above = (
            np.where(exists, self.mean(factors, x), s) for x, s in ((low, -1), (high, 1))
        )
        for _ in range(200):  # the Illinois method: `high` is the latest guess, `low` brackets it
            guess = high - above * (high - low) / (above - below)
            found = self.mean(factors, guess) * exists
            going = (np.abs(found) > 1e-13 * self.loan.amount) & (np.abs(high - low) > 1e-16)
            if not going.any():
                return np.where(exists, 12 * guess, np.nan)
            crossed = found * above < 0
            low = np.where(going & crossed, high, low)
            below = np.where(going, np.where(crossed, above, below / 2), below)
            high, above = np.where(going, guess, high), np.where(going, found, above)
        raise ArithmeticError("The search for a break-even rate did not converge.")

    def yields(self) -> list[float | None]:
        """The effective annual rate at which each case's expected cash is worth the outlay."""
        rates = (internal_rate(self.loan.outlay, cash) for cash in self.cash().T)
        return [None if rate is None else (1 + rate) ** 12 - 1 for rate in rates]
