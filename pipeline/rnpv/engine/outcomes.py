"""The forward route: the Q recursion, the 3n outcomes of a loan, and the moments they give."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.contracts.loan import Loan
from rnpv.engine.chain import step_forward
from rnpv.engine.schedules import discount_factors
from rnpv.model.file import Risks


def at_risk(survival: Floats, persistence: Floats, p_bad: Floats | float) -> Floats:
    """Q(h), the chance of being on the book at h = 0, 1, … in each state; shaped as `survival`."""
    mass = np.empty_like(survival)
    mass[0, BAD], mass[0, GOOD] = p_bad, 1 - p_bad
    for h in range(1, len(mass)):
        mass[h] = step_forward(mass[h - 1] * survival[h - 1], persistence[h - 1])
    return mass


@dataclass(frozen=True)
class Outcomes:
    """The probabilities of the 3n ways in which a loan can end."""

    at_risk: Floats
    """Q(0) … Q(n − 1), shape (n, 2)."""
    default: Floats
    """P(A_B(h)) and P(A_G(h)), shape (n, 2)."""
    prepayment: Floats
    """P(C(h)), shape (n − 1,)."""
    maturity: float
    """P(E)."""


def outcome_probabilities(risks: Risks, persistence: Floats, p_bad: float) -> Outcomes:
    """Outcomes of a loan whose first month is Bad with probability `p_bad`."""
    mass = at_risk(risks.survival, persistence, p_bad)
    return Outcomes(
        at_risk=mass,
        default=mass * risks.default,
        prepayment=(mass * risks.prepayment).sum(axis=1)[:-1],
        maturity=float(mass[-1] @ (1 - risks.default[-1])),
    )


@dataclass(frozen=True)
class ForwardMoments:
    """Moments of V, and the split of v0 − E[V] by the way the loan ends."""

    mean: float
    variance: float
    default_loss: float
    prepayment_loss: float


def forward_moments(
    loan: Loan, risks: Risks, outcomes: Outcomes, monthly_rate: float
) -> ForwardMoments:
    """Weigh the value of each outcome by its probability, discounting at y = `monthly_rate`."""
    factors = discount_factors(monthly_rate, loan.term)
    cost = loan.servicing_cost * factors
    paid = np.concatenate([[0.0], np.cumsum(loan.instalments * factors - cost)]) - loan.outlay
    owed = (loan.exposure * factors)[:, None]
    # Shortfalls against v0, so that nothing large cancels.
    forgone = paid[-1] - paid[:-1] + cost
    on_default = forgone[:, None] - risks.recovery_mean * owed
    on_prepayment = (forgone - loan.payoff * factors)[:-1]

    default_loss = float(np.sum(outcomes.default * on_default))
    prepayment_loss = float(outcomes.prepayment @ on_prepayment)
    loss = default_loss + prepayment_loss
    variance = (
        np.sum(outcomes.default * ((on_default - loss) ** 2 + (risks.recovery_sd * owed) ** 2))
        + outcomes.prepayment @ (on_prepayment - loss) ** 2
        + outcomes.maturity * loss**2
    )
    return ForwardMoments(float(paid[-1] - loss), float(variance), default_loss, prepayment_loss)
