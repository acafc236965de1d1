"""The variance that the market's path gives to a book, and that no number of loans removes.

    systematic variance = Σ_h Σ_s P(s→B)·P(s→G) · d(h)ᵀ G_s(h) d(h) + p_bad·(1 − p_bad)·(Σ d(0))²

d(h) is each cohort's value at h in the Bad state less that in the Good one. G_s(h) is
E[A Aᵀ; S_{h−1} = s], where A is each cohort's discounted chance of lasting to h along the path.
"""

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.chain import expect_next, step_forward
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook

_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
# Smooth hazards need a rank near 10. Ones that jump about from age to age need far more for their
# last digits, so in a large book the rank is capped.
_RANK, _FACTOR_SIZE = 32, 100_000


def state_gaps(cohorts: Cohorts, outlook: Outlook, discount: float) -> Floats:
    """d(0) … d(months), shape (months + 1, …, cohorts)."""
    value = np.zeros_like(outlook.start * cohorts.instalment)
    gaps = np.zeros((cohorts.months + 1, *value.shape[1:]))
    for ahead in reversed(range(cohorts.months)):
        live, risks = cohorts.live(ahead), cohorts.risks(outlook, ahead)
        later = expect_next(value[..., live], outlook.persistence[ahead])
        value[..., live] = discount * (cohorts.cash(risks, ahead) + risks.survival * later)
        gaps[ahead] = value[BAD] - value[GOOD]
    return gaps


def loadings(
    cohorts: Cohorts, outlook: Outlook, discount: float, gaps: Floats, state: int
) -> Floats:
    """c(h) = Σ_s P(s→B)·P(s→G)·G_s(h) d(h) from a known first state, shaped as `gaps`.

    Any part of a cohort has the covariance Σ_h c(h)·d(h) with the book, given its own gaps d.
    G_s is carried as L_s L_sᵀ, whose rank stays small, so the cost is linear in the cohorts.
    """
    found, rank = np.zeros_like(gaps), max(_RANK, _FACTOR_SIZE // len(cohorts))
    factors = [np.ones((len(cohorts), int(s == state))) for s in (BAD, GOOD)]
    for ahead in range(cohorts.months - 1 if gaps.any() else 0):
        live, stay = cohorts.live(ahead + 1), outlook.persistence[ahead, :, 0]
        kept = discount * cohorts.risks(outlook, ahead).survival[:, live]
        both = np.hstack([f[live] * k[:, None] for f, k in zip(factors, kept, strict=True)])
        to_bad = np.repeat([stay[BAD], 1 - stay[GOOD]], [f.shape[1] for f in factors])
        found[ahead + 1, live] = both @ (to_bad * (1 - to_bad) * (gaps[ahead + 1, live] @ both))
        gram = both.T @ both
        factors = [
            both @ _directions(gram, np.sqrt(chance))[:, -rank:] for chance in (to_bad, 1 - to_bad)
        ]
    return found


def _directions(gram: Floats, scale: Floats) -> Floats:
    """What turns L into L·diag(scale), less its negligible directions; the largest last."""
    sizes, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes[:, sizes > _NEGLIGIBLE * sizes.max(initial=0.0)])


def dense_variance(cohorts: Cohorts, outlook: Outlook, discount: float) -> Floats:
    """The systematic variance with G_s formed in full: for few cohorts and many variants."""
    gaps, start = state_gaps(cohorts, outlook, discount), outlook.start
    total = (start[BAD] * start[GOOD])[..., 0] * gaps[0].sum(axis=-1) ** 2
    pairs = start[..., None] * np.ones((len(cohorts),) * 2)
    for ahead in range(cohorts.months - 1):
        live, stay = cohorts.live(ahead + 1), outlook.persistence[ahead]
        kept = discount * cohorts.risks(outlook, ahead).survival[..., live]
        pairs = pairs[..., live, live] * kept[..., None] * kept[..., None, :]
        gap = gaps[ahead + 1, ..., live]
        total += (stay * (1 - stay) * gap * (pairs @ gap[..., None])[..., 0]).sum(axis=(0, -1))
        pairs = step_forward(pairs, stay[..., None])
    return np.asarray(total)
