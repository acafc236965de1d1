"""How long the states last: the cycle's prior, moved by the spells that the book has seen."""

import numpy as np

from rnpv.basics.arrays import BAD, Bools, Floats
from rnpv.estimation.cycle import SPELL_ERROR, Cycle
from rnpv.model.market import Transition, filter_states, sample_past, state_weights

CHAINS, _SWEEPS = 400, 8
_MOVES = np.geomspace(1e-4, 0.7, 90)
"""The grid on which the monthly chance of leaving a state is weighed."""


def _posterior(stays: Floats, moves: Floats, cycle: Cycle) -> Floats:
    """Weights on the grid, from counts by state: shape (2, …, grid).

    The prior is log-normal, and so gives way quickly to a book whose own spells are plainly short.
    """
    spells = np.reshape(cycle.spells, (2, *[1] * stays.ndim))
    logs = stays[..., None] * np.log1p(-_MOVES) + moves[..., None] * np.log(_MOVES)
    # Centred so that the mean chance of leaving is the record's.
    logs = logs - (np.log(_MOVES * spells) / SPELL_ERROR + SPELL_ERROR / 2) ** 2 / 2
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def mean_persistence(stays: Floats, moves: Floats, cycle: Cycle) -> Floats:
    """The posterior means of b and g, given how often each state stayed and moved."""
    return np.asarray(1 - _posterior(stays, moves, cycle) @ _MOVES)


def chance_all_bad(months: int, cycle: Cycle) -> float:
    """The chance that a history without a change of state was Bad throughout, and not Good."""
    lasted = _posterior(np.zeros(2), np.zeros(2), cycle) @ (1 - _MOVES) ** months
    weights = state_weights(cycle.bad_share) * lasted
    return float(weights[BAD] / weights.sum())


def count_transitions(bad: Bools) -> tuple[Floats, Floats]:
    """How often each state stayed, and how often it moved, along axis 0."""
    was, same = np.stack([bad[:-1], ~bad[:-1]]), bad[:-1] == bad[1:]
    return (was & same).sum(axis=1, dtype=float), (was & ~same).sum(axis=1, dtype=float)


def draw_chains(evidence: Floats, persistence: Floats, cycle: Cycle) -> tuple[Floats, Bools]:
    """Posterior draws, by Gibbs sampling in independent chains.

    Parameters
    ----------
    evidence
        Each month's log-likelihood in each state: (months, 2), or (months, 2, CHAINS).
    persistence
        Where the chains start.
    cycle
        The prior.

    Returns
    -------
    b, g and the chance that the last month was Bad, shape (CHAINS, 3); and whether each month was
    Bad, shape (months, CHAINS).
    """
    rng, stay = np.random.default_rng(0), np.repeat(persistence[:, None], CHAINS, axis=1)
    for _ in range(_SWEEPS):
        transition = Transition.of(stay)
        bad = sample_past(filter_states(evidence, transition, cycle.bad_share), transition, rng)
        below = np.cumsum(_posterior(*count_transitions(bad), cycle), axis=-1)[..., :-1]
        stay = 1 - _MOVES[(below < rng.random((2, CHAINS, 1))).sum(axis=-1)]
    p_bad = filter_states(evidence, Transition.of(stay), cycle.bad_share)[-1]
    return np.column_stack([*stay, p_bad]).round(5), bad
