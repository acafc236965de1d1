"""The backward route: mean, variance and pair covariance, as central moments throughout."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.contracts.loan import Loan
from rnpv.engine.chain import expect_next, start_weights, switch_variance
from rnpv.model.file import Risks


@dataclass(frozen=True)
class Moments:
    """Moments of R, the present value of what a loan still pays, from each state: shape (2, …)."""

    mean: Floats
    variance: Floats
    covariance: Floats
    """With a twin: a loan like it that shares the market and nothing else."""

    @classmethod
    def zero(cls, shape: tuple[int, ...] = ()) -> "Moments":
        """The moments after the last instalment."""
        return cls(*np.zeros((3, 2, *shape)))

    def blend(self, p_bad: float) -> tuple[Floats, Floats, Floats]:
        """Mean, variance and covariance from an uncertain state, which twins share."""
        weights = start_weights(p_bad)
        doubt = p_bad * (1 - p_bad) * (self.mean[BAD] - self.mean[GOOD]) ** 2
        mean, variance, covariance = (
            np.tensordot(weights, moment, 1)
            for moment in (self.mean, self.variance, self.covariance)
        )
        return mean, variance + doubt, covariance + doubt


def step_back(
    later: Moments,
    month: Risks,
    persistence: Floats,
    instalment: Floats,
    exposure: Floats,
    payoff: Floats,
    discount: float,
    servicing: Floats | float = 0.0,
) -> Moments:
    """Moments at h − 1 from those at h, given month h's risks (2, …), r_h, φ(h), γ(h)φ(h) and v."""
    stay = month.survival
    recovered = month.recovery_mean * exposure
    carried = instalment + expect_next(later.mean, persistence)
    mean = month.default * recovered + month.prepayment * payoff + stay * carried

    switch = switch_variance(later.mean, persistence)
    variance = (
        month.default * ((recovered - mean) ** 2 + (month.recovery_sd * exposure) ** 2)
        + month.prepayment * (payoff - mean) ** 2
        + stay * ((carried - mean) ** 2 + switch + expect_next(later.variance, persistence))
    )
    covariance = stay**2 * (switch + expect_next(later.covariance, persistence))
    return Moments(discount * (mean - servicing), discount**2 * variance, discount**2 * covariance)


def backward_moments(loan: Loan, risks: Risks, persistence: Floats, monthly_rate: float) -> Moments:
    """Moments of R_s(0) = V_s(0) + w, discounting at y = `monthly_rate`."""
    moments, payoff = Moments.zero(), loan.payoff
    for h in reversed(range(loan.term)):
        moments = step_back(
            moments,
            risks[h],
            persistence[h],
            loan.instalments[h],
            loan.exposure[h],
            payoff[h],
            1 / (1 + monthly_rate),
            loan.servicing_cost,
        )
    return moments


def portfolio_variance(variance: float, covariance: float, loans: int) -> float:
    """The variance of Ψ, the sum over m exchangeable loans."""
    return loans * variance + loans * (loans - 1) * covariance
