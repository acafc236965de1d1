"""The backward route: mean, variance and pair covariance, as central moments throughout.

References
----------
Quirini, Vannucci and Quirini (2025), arXiv 2508.07774. docs/engine.md has the errata.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.engine.cohorts import Owed
from rnpv.engine.forward import CashFlows
from rnpv.engine.positions import Positions
from rnpv.model.market import Market, Transition, blend, state_gap, state_variance
from rnpv.model.segments import Risks

Flow = Literal["net", "defaults", "prepayments"]


@dataclass(frozen=True)
class Moments:
    """Moments of R, the present value of what a loan still pays, from each state: shape (2, …)."""

    mean: Floats
    variance: Floats
    covariance: Floats
    """With a second, identical loan that shares the market and nothing else."""

    @classmethod
    def zero(cls, shape: tuple[int, ...] = ()) -> "Moments":
        """The moments after the last instalment."""
        return cls(*np.zeros((3, 2, *shape)))

    def blend(self, p_bad: float) -> "Moments":
        """The moments when the state is Bad with probability `p_bad`: shape (…)."""
        shared = state_variance(p_bad) * state_gap(self.mean) ** 2
        return Moments(
            mean=blend(p_bad, self.mean),
            variance=blend(p_bad, self.variance) + shared,
            covariance=blend(p_bad, self.covariance) + shared,
        )


@dataclass(frozen=True)
class Due:
    """The money at stake in one month of a loan."""

    instalment: Floats | float = 0.0
    """r(h), paid by a loan that stays."""
    claim: Floats | float = 0.0
    """φ(h), less the cost of waiting for it. A default recovers a share of this."""
    payoff: Floats | float = 0.0
    """γ(h)·φ(h), paid by a loan that prepays."""
    servicing: Floats | float = 0.0
    on_default: Floats | float = 0.0
    """What a default counts for, whatever it recovers."""

    def expected(self, risks: Risks) -> Floats:
        """The month's mean, by state, for a loan that starts it on the book."""
        failed = self.on_default + risks.recovery_mean * self.claim
        leaving = risks.default * failed + risks.prepayment * self.payoff
        return np.asarray(leaving + risks.survival * self.instalment - self.servicing)


@dataclass(frozen=True)
class Measure:
    """One of a book's flows, summed with a weight for each month. The present value is one."""

    flow: Flow
    weights: Floats
    """For month 1, 2, …, until the last recovery."""
    recovery_weights: Floats
    """For a default in each month, the mean weight of the months in which it is recovered."""

    @classmethod
    def of(
        cls, loans: Positions, curve: DiscountCurve, flow: Flow = "net", months: int | None = None
    ) -> "Measure":
        """The discounted sum of a flow, for life or over the first `months` months."""
        delay = loans.costs.recovery_delay
        weights = curve.factors(max(loans.months, 1) + delay.longest)
        if months is not None:
            weights[months:] = 0.0
        return cls(flow, weights, np.correlate(weights, delay.shares))

    def total(self, cash: CashFlows) -> Floats:
        """Its expected value."""
        flow = getattr(cash, self.flow)
        return np.tensordot(self.weights[: len(flow)], flow, 1)

    def due(self, ahead: Any, owed: Owed) -> Due:
        """What each outcome of month `ahead` + 1 adds to it."""
        weight = self.weights[ahead]
        if self.flow == "defaults":
            return Due(on_default=weight * owed.opening)
        if self.flow == "prepayments":
            early = owed.exposure - owed.payment + owed.overpayment
            return Due(instalment=weight * owed.overpayment, payoff=weight * early)
        return Due(
            instalment=weight * owed.payment,
            claim=self.recovery_weights[ahead] * owed.exposure,
            payoff=weight * (1 + owed.charge) * owed.exposure,
            servicing=weight * owed.servicing,
        )


def step_back(later: Moments, risks: Risks, transition: Transition, due: Due) -> Moments:
    """The moments at the start of a month, from those at its end. All money is discounted to today.

    Parameters
    ----------
    later
        The moments at the month's end, by the state of the month after it.
    risks, due
        The month's own. The risks are by state.
    transition
        From the month to the next.
    """
    stay = risks.survival
    recovered = due.on_default + risks.recovery_mean * due.claim
    carried = due.instalment + transition.expect(later.mean)
    mean = risks.default * recovered + risks.prepayment * due.payoff + stay * carried

    switch = transition.variance(later.mean)
    variance = (
        risks.default * ((recovered - mean) ** 2 + (risks.recovery_sd * due.claim) ** 2)
        + risks.prepayment * (due.payoff - mean) ** 2
        + stay * ((carried - mean) ** 2 + switch + transition.expect(later.variance))
    )
    covariance = stay**2 * (switch + transition.expect(later.covariance))
    return Moments(mean - due.servicing, variance, covariance)


def backward_moments(loan: Loan, risks: Risks, market: Market, curve: DiscountCurve) -> Moments:
    """Moments of a new loan's present value, by its first month's state. Risks are (term, 2)."""
    factors = curve.factors(loan.term)
    by_month = np.broadcast_arrays(
        loan.instalments, loan.claim(curve), loan.payoff, loan.servicing_cost
    )
    dues = [Due(*amounts) for amounts in (factors * by_month).T]
    moments = Moments.zero()
    for ahead in reversed(range(loan.term)):
        moments = step_back(moments, risks[ahead], market.transition(ahead), dues[ahead])
    return moments


def portfolio_variance(variance: float, covariance: float, loans: int) -> float:
    """The variance of Ψ, the sum over m exchangeable loans."""
    return loans * variance + loans * (loans - 1) * covariance
