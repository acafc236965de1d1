"""The credit market's two-state Markov chain. Persistence is (b, g); states lie along axis 0."""

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats


def step_forward(mass: Floats, persistence: Floats) -> Floats:
    """Move probability mass on by one month: Σ_s mass_s · P(s→t)."""
    moved = (1 - persistence[BAD]) * mass[BAD], (1 - persistence[GOOD]) * mass[GOOD]
    return np.stack(
        [persistence[BAD] * mass[BAD] + moved[GOOD], persistence[GOOD] * mass[GOOD] + moved[BAD]]
    )


def expect_next(values: Floats, persistence: Floats) -> Floats:
    """From each state, the expectation of next month's value: Σ_t P(s→t) · values_t."""
    gap = values[BAD] - values[GOOD]
    return np.stack([values[GOOD] + persistence[BAD] * gap, values[BAD] - persistence[GOOD] * gap])


def switch_variance(values: Floats, persistence: Floats) -> Floats:
    """From each state, the variance of next month's value: P(s→B)·P(s→G)·d²."""
    gap = (values[BAD] - values[GOOD]) ** 2
    return np.stack([stay * (1 - stay) * gap for stay in persistence])


def start_weights(p_bad: float) -> Floats:
    """The probabilities of starting in B and in G."""
    return np.array([p_bad, 1 - p_bad])
