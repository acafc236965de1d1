"""Lasting moves in a hazard that age, mix and the two states do not explain.

Tighter lending or a slow recovery leaves the latest months off the fitted level, and the next ones
are likely to stay there for a while. Each month's ratio of actual to expected events is taken as a
wandering level plus noise. A Kalman filter follows the level for every setting on a small grid, and
the settings are weighted by how well they predicted. A short history rules few of them out, so its
ranges come out wide.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats

MIN_ODDS = 3.0
"""For a drift against none, before the forecast follows it."""
_MEMORIES = (0.95, 0.98, 1.0)  # half-lives of one year, three years, and for ever
# Each monthly step with its prior weight. Most lies on steps that, over a few years, move a hazard
# as far as a change of state does: calm has to be shown by the data.
_STEPS = {0.0: 0.1, 0.005: 0.05, 0.01: 0.05, 0.02: 0.2, 0.04: 0.3, 0.08: 0.3}
_NOISES = (0.01, 0.05, 0.1, 0.15, 0.22, 0.33, 0.5)
_MONTHS, _DRAWS, _LOWEST = 120, 200, 0.1


@dataclass(frozen=True)
class Drift:
    """One hazard's level, as a multiple of the fitted one."""

    forecast: tuple[float, ...]
    """For each month ahead; just 1 where the odds are too low."""
    draws: tuple[tuple[float, float, float], ...]
    """Of the memory, the monthly step's standard deviation, and the log of the level at `as_of`."""


def fit_drift(actual: Floats, expected: Floats, unfinished: int) -> Drift:
    """From each finished month's events, to `unfinished` months after the last."""
    memory, step, noise = np.array(list(itertools.product(_MEMORIES, _STEPS, _NOISES))).T
    level, fit = np.zeros((2, len(step)))
    variance = step**2 * np.minimum(len(actual), 1 / np.maximum(1 - memory**2, 1e-9))
    for seen, usual in itertools.zip_longest(actual, [*expected, *[0.0] * unfinished]):
        level, variance = memory * level, memory**2 * variance + step**2
        if usual > 1e-6:
            miss = seen / usual - 1 - level
            total = variance + noise**2 + np.maximum(1 + level, 0.3) / usual
            fit -= (np.log(total) + miss**2 / total) / 2
            level, variance = level + variance / total * miss, variance * (1 - variance / total)
    moves, prior = step > 0, np.array([_STEPS[size] for size in step])
    fit += np.log(prior)
    with_drift, without = (
        np.logaddexp.reduce(fit[m]) - np.log(prior[m].sum()) for m in (moves, ~moves)
    )
    weight = np.exp(fit - np.logaddexp.reduce(fit))
    followed = with_drift - without > np.log(MIN_ODDS)
    start = np.log(np.maximum(1 + level, _LOWEST)) * followed
    path = np.exp(start * memory ** np.arange(1, _MONTHS + 1)[:, None]) @ weight
    rng = np.random.default_rng(0)
    picks = np.searchsorted(np.cumsum(weight), (rng.permutation(_DRAWS) + 0.5) / _DRAWS)
    starts = start[picks] + (np.sqrt(variance) / np.exp(start))[picks] * rng.standard_normal(_DRAWS)
    return Drift(
        forecast=tuple(path.round(4).tolist()) if followed else (1.0,),
        draws=tuple(
            zip(
                memory[picks].tolist(),
                step[picks].tolist(),
                (starts.round(4) + 0.0).tolist(),
                strict=True,
            )
        ),
    )
