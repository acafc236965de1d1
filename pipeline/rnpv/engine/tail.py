"""Measures of the tail of some simulated values, each with its simulation error.

References
----------
Rockafellar and Uryasev (2000), Optimization of conditional value-at-risk: the form in which
expected shortfall is a mean over all the draws.
"""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Z_90, Floats


@dataclass(frozen=True)
class Estimate:
    """A simulated figure and its standard error."""

    value: float
    se: float

    @property
    def interval(self) -> tuple[float, float]:
        """Where nine simulations in ten would put the figure."""
        reach = Z_90 * self.se
        return self.value - reach, self.value + reach


def chance_below(values: Floats, level: float) -> Estimate:
    """P(value < level). The error stays above 0 even when no draw, or every draw, is below."""
    below = int(np.count_nonzero(values < level))
    padded = (below + 1) / (len(values) + 2)
    return Estimate(below / len(values), float(np.sqrt(padded * (1 - padded) / len(values))))


def quantile(values: Floats, chance: float, floor: float = -np.inf) -> Estimate:
    """What only `chance` of the draws fall below. Its error looks no lower than `floor`."""
    reach = 2 * np.sqrt(chance * (1 - chance) / len(values))
    levels = np.clip([chance - reach, chance, chance + reach], 0, 1)
    low, middle, high = np.quantile(values, levels)
    return Estimate(float(middle), float(high - max(low, floor)) / 4)


def value_at_risk(values: Floats, mean: float, confidence: float) -> Estimate:
    """The fall below `mean` that is exceeded with probability 1 − `confidence`."""
    edge = quantile(values, 1 - confidence)
    return Estimate(mean - edge.value, edge.se)


def expected_shortfall(values: Floats, mean: float, confidence: float) -> Estimate:
    """The average fall below `mean` in the worst 1 − `confidence` of outcomes."""
    edge = quantile(values, 1 - confidence).value
    beyond = np.maximum(edge - values, 0) / (1 - confidence)
    return Estimate(float(mean - edge + beyond.mean()), float(beyond.std() / len(values) ** 0.5))
