"""A month's count of events in a state: negative binomial around a multiple of the expected."""

import numpy as np
from scipy import optimize, special

from rnpv.basics.arrays import Floats

_LOG_SIZE_BOUNDS = (np.log(0.5), np.log(1e5))


def log_density(counts: Floats, means: Floats, size: Floats | float) -> Floats:
    """Negative binomial with variance mean + mean² / size."""
    return (
        special.gammaln(counts + size)
        - special.gammaln(size)
        - special.gammaln(counts + 1)
        - size * np.log1p(means / size)
        + counts * np.log(means / (means + size))
    )


def fit_emission(counts: Floats, expected: Floats, weights: Floats) -> tuple[Floats, float]:
    """Each state's multiple of the expected counts, and the size they share.

    `weights` are the state probabilities, shape (months, states).
    """
    counts, expected = counts[:, None], expected[:, None]

    def multiples(size: float) -> Floats:
        level = np.ones(weights.shape[1])
        for _ in range(6):
            trust = weights / (1 + level * expected / size)
            level = ((trust * counts).sum(0) + 1e-6) / ((trust * expected).sum(0) + 1e-6)
        return level

    def misfit(log_size: float) -> float:
        size = np.exp(log_size)
        return -float(np.sum(weights * log_density(counts, multiples(size) * expected, size)))

    best = optimize.minimize_scalar(misfit, bounds=_LOG_SIZE_BOUNDS, options={"xatol": 1e-4})
    return multiples(np.exp(best.x)), float(np.exp(best.x))
