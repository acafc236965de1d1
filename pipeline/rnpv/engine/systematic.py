"""The variance that the market's path gives to a book, and that no number of loans removes.

    systematic variance = Σ_h Σ_s P(s→B)·P(s→G) · d(h)ᵀ G_s(h) d(h) + p_bad·(1 − p_bad)·(Σ d(0))²

d(h) is what each cohort still pays from month h in the Bad state, less that in the Good one, both
discounted to today. G_s(h) is E[A Aᵀ; S_{h−1} = s], where A is each cohort's chance of lasting to h
along the path.

References
----------
Hattendorff (1868), Das Risico bei der Lebensversicherung: the variance of a present value is the
sum of those of each period's news.
"""

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.moments import Measure
from rnpv.engine.outlook import Outlook
from rnpv.model.market import Transition, state_gap, state_variance

_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
# Smooth hazards need a rank near 10. Ones that jump about from age to age need far more for their
# last digits, so in a large book the rank is capped.
_LEAST_RANK = 32
_FACTOR_SIZE = 100_000


def state_gaps(cohorts: Cohorts, outlook: Outlook, measure: Measure) -> Floats:
    """d(0) … d(months), shape (months + 1, …, cohorts)."""
    value = np.zeros_like(outlook.start(cohorts.profiles))
    gaps = np.zeros((cohorts.months + 1, *value.shape[1:]))
    for ahead in reversed(range(cohorts.months)):
        live = cohorts.profiles.live(ahead)
        risks = cohorts.risks(outlook, ahead)
        later = outlook.market.transition(ahead).expect(value[..., live])
        now = measure.due(ahead, cohorts.owed(ahead)).expected(risks)
        value[..., live] = now + risks.survival * later
        gaps[ahead] = state_gap(value)
    return gaps


def loadings(cohorts: Cohorts, outlook: Outlook, gaps: Floats, state: int) -> Floats:
    """c(h) = Σ_s P(s→B)·P(s→G)·G_s(h) d(h) from a known first state, shaped as `gaps`.

    Any part of a cohort has the covariance Σ_h c(h)·d(h) with the book, given its own gaps d.
    G_s is carried as L_s L_sᵀ, whose rank stays small, so the cost is linear in the cohorts.
    """
    loading = np.zeros_like(gaps)
    if not gaps.any():
        return loading
    rank = max(_LEAST_RANK, _FACTOR_SIZE // len(cohorts))
    factors = [np.ones((len(cohorts), int(first == state))) for first in (BAD, GOOD)]
    for ahead in range(cohorts.months - 1):
        live = cohorts.profiles.live(ahead + 1)
        survival = cohorts.risks(outlook, ahead).survival[:, live, None]
        both = np.hstack([factor[live] * survival[now] for now, factor in enumerate(factors)])
        widths = [factor.shape[1] for factor in factors]
        # For each column of `both`, the chances of next month's states.
        chances = np.repeat(outlook.market.transition(ahead).chances, widths, axis=1)
        weights = state_variance(chances[BAD]) * (gaps[ahead + 1, live] @ both)
        loading[ahead + 1, live] = both @ weights
        gram = both.T @ both
        factors = [both @ _directions(gram, np.sqrt(chance))[:, -rank:] for chance in chances]
    return loading


def _directions(gram: Floats, scale: Floats) -> Floats:
    """What turns L into L·diag(scale), less its negligible directions; the largest last."""
    sizes, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes[:, sizes > _NEGLIGIBLE * sizes.max(initial=0.0)])


def dense_variance(cohorts: Cohorts, outlook: Outlook, measure: Measure) -> Floats:
    """The systematic variance with G_s formed in full: for few cohorts and many variants."""
    gaps = state_gaps(cohorts, outlook, measure)
    market = outlook.market
    total = (state_variance(market.p_bad) * gaps[0].sum(axis=-1, keepdims=True) ** 2)[..., 0]
    pairs = outlook.start(cohorts.profiles)[..., None] * np.ones(len(cohorts))
    for ahead in range(cohorts.months - 1):
        live = cohorts.profiles.live(ahead + 1)
        to_bad = market.transition(ahead).to_bad
        survival = cohorts.risks(outlook, ahead).survival[..., live]
        pairs = pairs[..., live, live] * survival[..., None] * survival[..., None, :]
        gap = gaps[ahead + 1, ..., live]
        for p_bad, within in zip(to_bad, pairs, strict=True):
            products = gap * (within @ gap[..., None])[..., 0]
            total = total + (state_variance(p_bad) * products).sum(axis=-1)
        pairs = Transition(to_bad[..., None]).forward(pairs)
    return np.asarray(total)
