"""A new loan by the paper's own route: its 3n outcomes, and the moments that they give.

References
----------
Quirini, Vannucci and Quirini (2025), arXiv 2508.07774. docs/engine.md has the errata.
"""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.model.market import Market
from rnpv.model.segments import Risks


@dataclass(frozen=True)
class Endings:
    """The probabilities of the 3n ways in which a loan can end."""

    at_risk: Floats
    """Q(0) … Q(n − 1), the chance of being on the book in each state, shape (n, 2)."""
    default: Floats
    """P(A_B(h)) and P(A_G(h)), shape (n, 2)."""
    prepayment: Floats
    """P(C(h)), shape (n − 1,)."""
    maturity: float
    """P(E)."""


def outcome_probabilities(risks: Risks, market: Market) -> Endings:
    """The outcomes of a new loan whose risks have the shape (term, 2)."""
    chances = [market.start()]
    for ahead, survival in enumerate(risks.survival[:-1]):
        chances.append(market.transition(ahead).forward(chances[-1] * survival))
    mass = np.array(chances)
    return Endings(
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
    loan: Loan, risks: Risks, outcomes: Endings, curve: DiscountCurve
) -> ForwardMoments:
    """Weigh the value of each outcome by its probability."""
    factors = curve.factors(loan.term)
    cost = loan.servicing_cost * factors
    paid = np.concatenate([[0.0], np.cumsum(loan.instalments * factors - cost)]) - loan.outlay
    owed = (loan.claim(curve) * factors)[:, None]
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
