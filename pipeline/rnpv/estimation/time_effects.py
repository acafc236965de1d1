"""The effects of time on a hazard: vintage, season and the slow level.

Age, month and vintage cannot be told apart by the data alone, since any two give the third. These
priors are what part them.
"""

import numpy as np
from scipy import linalg

from rnpv.basics.arrays import Floats
from rnpv.estimation.experience import Experience, Sample
from rnpv.estimation.mixed import Effect, Factor

SLOW_MEMORY = 0.97
"""The share of the slow level that is left a month later. Half is gone in two years."""
VINTAGE_MEMORY, VINTAGE_SD = 0.85, 0.15
SEASON_SD = 0.08
_TAILS = 3.0  # degrees of freedom


def step_for(sd: float, memory: float) -> float:
    """The standard deviation of the steps that keep an AR(1) series at `sd` in the long run."""
    return float(sd * np.sqrt(1 - memory**2))


def _autoregression(name: str, length: int, memory: float, sd: float) -> Effect:
    """An AR(1) series, whose coefficients are its steps. Now and then a step may be a jump."""
    correlation = linalg.toeplitz(memory ** np.arange(length))
    basis = linalg.cholesky(correlation, lower=True) / step_for(1.0, memory)
    return Effect(name, np.asarray(basis), step_for(sd, memory), tails=_TAILS)


def slow_level(months: int, sd: float) -> Effect:
    """Lasting moves that nothing else explains, and that fade: by month."""
    return _autoregression("slow level", months, SLOW_MEMORY, sd)


def season(months: int) -> Effect:
    """An effect for each month of the year, which together average 0: by month."""
    of_year: Floats = np.eye(12) - 1 / 12
    return Effect("season", of_year[np.arange(months) % 12], SEASON_SD)


def vintage_factor(experience: Experience, sample: Sample) -> Factor:
    """The quality of each half-year's lending, which changes little from one to the next."""
    count = len(experience.vintage_starts)
    return Factor(sample.vintage, [_autoregression("vintage", count, VINTAGE_MEMORY, VINTAGE_SD)])
