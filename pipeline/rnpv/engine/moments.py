"""The backward route: mean, variance and pair covariance, as central moments throughout."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.model.market import Market, Transition, blend, state_gap, state_variance
from rnpv.model.segments import Risks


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

    def blend(self, p_bad: float) -> tuple[Floats, Floats, Floats]:
        """Mean, variance and covariance when the state is Bad with probability `p_bad`."""
        shared = state_variance(p_bad) * state_gap(self.mean) ** 2
        variance, covariance = blend(p_bad, self.variance), blend(p_bad, self.covariance)
        return blend(p_bad, self.mean), variance + shared, covariance + shared


@dataclass(frozen=True)
class Due:
    """The money at stake in one month of a loan."""

    instalment: Floats
    """r(h), paid by a loan that stays."""
    claim: Floats
    """φ(h), less the cost of waiting for it. A default recovers a share of this."""
    payoff: Floats
    """γ(h)·φ(h), paid by a loan that prepays."""
    servicing: Floats | float


def step_back(
    later: Moments, risks: Risks, transition: Transition, due: Due, discount: float
) -> Moments:
    """The moments at the start of a month, from those at its end.

    Parameters
    ----------
    later
        The moments at the month's end, by the state of the month after it.
    risks, due
        The month's own. The risks are by state.
    transition
        From the month to the next.
    discount
        v, the month's discount factor.
    """
    stay, recovered = risks.survival, risks.recovery_mean * due.claim
    carried = due.instalment + transition.expect(later.mean)
    mean = risks.default * recovered + risks.prepayment * due.payoff + stay * carried

    switch = transition.variance(later.mean)
    variance = (
        risks.default * ((recovered - mean) ** 2 + (risks.recovery_sd * due.claim) ** 2)
        + risks.prepayment * (due.payoff - mean) ** 2
        + stay * ((carried - mean) ** 2 + switch + transition.expect(later.variance))
    )
    covariance = stay**2 * (switch + transition.expect(later.covariance))
    return Moments(
        discount * (mean - due.servicing), discount**2 * variance, discount**2 * covariance
    )


def backward_moments(loan: Loan, risks: Risks, market: Market, curve: DiscountCurve) -> Moments:
    """Moments of a new loan's present value, by its first month's state. Risks are (term, 2)."""
    moments, payoff, steps = Moments.zero(), loan.payoff, curve.steps(loan.term)
    claim = loan.claim(curve)
    for h in reversed(range(loan.term)):
        due = Due(loan.instalments[h], claim[h], payoff[h], loan.servicing_cost)
        moments = step_back(moments, risks[h], market.transition(h), due, steps[h])
    return moments


def portfolio_variance(variance: float, covariance: float, loans: int) -> float:
    """The variance of Ψ, the sum over m exchangeable loans."""
    return loans * variance + loans * (loans - 1) * covariance
