"""The variance that the market's path gives to a book, and that no number of loans removes.

    systematic variance = Σ_h Σ_s P(s→B)·P(s→G) · d(h)ᵀ G_s(h) d(h) + p_bad·(1 − p_bad)·(Σ d(0))²

d(h) is each cohort's value at h in the Bad state less that in the Good one. G_s(h) is
E[A Aᵀ; S_{h−1} = s], where A is each cohort's discounted chance of lasting to h along the path.
"""

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.model.market import Transition, state_gap, state_variance

_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
# Smooth hazards need a rank near 10. Ones that jump about from age to age need far more for their
# last digits, so in a large book the rank is capped.
_RANK, _FACTOR_SIZE = 32, 100_000


def state_gaps(cohorts: Cohorts, outlook: Outlook, curve: DiscountCurve) -> Floats:
    """d(0) … d(months), shape (months + 1, …, cohorts)."""
    value, steps = 0 * outlook.market.start((len(cohorts),)), curve.steps(cohorts.months)
    gaps = np.zeros((cohorts.months + 1, *value.shape[1:]))
    waiting = cohorts.costs.recovery_delay.worth(curve, cohorts.months)
    for ahead in reversed(range(cohorts.months)):
        live, risks = cohorts.live(ahead), cohorts.risks(outlook, ahead)
        later = outlook.market.transition(ahead).expect(value[..., live])
        cash = cohorts.cash(risks, ahead, waiting[ahead])
        value[..., live] = steps[ahead] * (cash + risks.survival * later)
        gaps[ahead] = state_gap(value)
    return gaps


def loadings(
    cohorts: Cohorts, outlook: Outlook, curve: DiscountCurve, gaps: Floats, state: int
) -> Floats:
    """c(h) = Σ_s P(s→B)·P(s→G)·G_s(h) d(h) from a known first state, shaped as `gaps`.

    Any part of a cohort has the covariance Σ_h c(h)·d(h) with the book, given its own gaps d.
    G_s is carried as L_s L_sᵀ, whose rank stays small, so the cost is linear in the cohorts.
    """
    loading, rank = np.zeros_like(gaps), max(_RANK, _FACTOR_SIZE // len(cohorts))
    factors = [np.ones((len(cohorts), int(s == state))) for s in (BAD, GOOD)]
    for ahead, discount in enumerate(curve.steps(cohorts.months - 1 if gaps.any() else 0)):
        live, transition = cohorts.live(ahead + 1), outlook.market.transition(ahead)
        kept = discount * cohorts.risks(outlook, ahead).survival[:, live]
        both = np.hstack([f[live] * k[:, None] for f, k in zip(factors, kept, strict=True)])
        # For each column of `both`, the chances of next month's states.
        chances = np.repeat(transition.chances, [f.shape[1] for f in factors], axis=1)
        weights = state_variance(chances[BAD]) * (gaps[ahead + 1, live] @ both)
        loading[ahead + 1, live], gram = both @ weights, both.T @ both
        factors = [both @ _directions(gram, np.sqrt(chance))[:, -rank:] for chance in chances]
    return loading


def _directions(gram: Floats, scale: Floats) -> Floats:
    """What turns L into L·diag(scale), less its negligible directions; the largest last."""
    sizes, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes[:, sizes > _NEGLIGIBLE * sizes.max(initial=0.0)])


def dense_variance(cohorts: Cohorts, outlook: Outlook, curve: DiscountCurve) -> Floats:
    """The systematic variance with G_s formed in full: for few cohorts and many variants."""
    gaps, market = state_gaps(cohorts, outlook, curve), outlook.market
    total = (state_variance(market.p_bad) * gaps[0].sum(axis=-1, keepdims=True) ** 2)[..., 0]
    pairs = market.start((len(cohorts),))[..., None] * np.ones(len(cohorts))
    for ahead, discount in enumerate(curve.steps(cohorts.months - 1)):
        live, to_bad = cohorts.live(ahead + 1), market.transition(ahead).to_bad
        kept = discount * cohorts.risks(outlook, ahead).survival[..., live]
        pairs = pairs[..., live, live] * kept[..., None] * kept[..., None, :]
        gap = gaps[ahead + 1, ..., live]
        for p_bad, within in zip(to_bad, pairs, strict=True):
            products = gap * (within @ gap[..., None])[..., 0]
            total = total + (state_variance(p_bad) * products).sum(axis=-1)
        pairs = Transition(to_bad[..., None]).forward(pairs)
    return np.asarray(total)
