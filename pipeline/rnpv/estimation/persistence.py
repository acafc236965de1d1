"""How long the states last: the prior, and draws from the posterior."""

import numpy as np

from rnpv.basics.arrays import Bools, Floats
from rnpv.model.market import Transition, filter_states, sample_past

# The prior is worth one spell of each state, of the paper's mean lengths: 12.5 and 25 months.
# Without it, a state that was never seen to end would be expected to last for ever.
PRIOR_STAYS, PRIOR_MOVES = np.array([11.5, 24.0]), 1.0
START_P_BAD = 1 / 3  # the share of Bad months under that prior
_CHAINS, _SWEEPS = 400, 12


def count_transitions(bad: Bools) -> tuple[Floats, Floats]:
    """How often each state stayed and moved along axis 0, the prior's counts included."""
    was, same = np.stack([bad[:-1], ~bad[:-1]]), bad[:-1] == bad[1:]
    return ((was & same).sum(axis=1).T + PRIOR_STAYS).T, (was & ~same).sum(axis=1) + PRIOR_MOVES


def draw_chains(evidence: Floats, persistence: Floats, unfinished: int) -> Floats:
    """Posterior draws of b, g and P(Bad) `unfinished` months after the evidence: (draws, 3).

    Gibbs sampling, in independent chains: states given persistence, then persistence given states.
    """
    rng = np.random.default_rng(0)
    stay = np.repeat(persistence[:, None], _CHAINS, axis=1)
    for _ in range(_SWEEPS):
        transition = Transition.of(stay)
        bad = sample_past(filter_states(evidence, transition, START_P_BAD), transition, rng)
        stay = rng.beta(*count_transitions(bad)).clip(1e-6, 1 - 1e-6)
    nothing_seen = np.zeros((unfinished, 2))
    p_bad = filter_states(np.vstack([evidence, nothing_seen]), Transition.of(stay), START_P_BAD)[-1]
    return np.column_stack([*stay, p_bad]).round(5)
