"""What the long public record says of the credit cycle, before a book's own history is seen.

The figures are worked out from the Federal Reserve's series of banks' charge-off rates, from 1985
or 1991 on, as detrended logs. The spells of consumer loans are the geometric mean of those in
charge-offs (116 and 74 months) and in delinquency (47 and 279). The spells that a book has seen
then move this prior for how long the states last.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rnpv.basics.arrays import BAD, Bools, Floats
from rnpv.model.market import Transition, filter_states, sample_past, state_weights

SPELL_ERROR = 1.0
"""The standard deviation of the log of a mean spell. The record holds few, and lenders differ."""
RATIO_ERROR = 0.3
"""The same for a ratio of Bad to Good; and as a share of its log, if that is more."""
_MOST_EXPLAINED = 0.75  # of the cycle's variance, by outside series
_MORTGAGE_TERM = 240  # months
_WORST_HAZARD = 0.02  # a month
_CHAINS = 400
_SWEEPS = 8
_MOVES = np.geomspace(1e-4, 0.7, 90)
"""The grid on which the monthly chance of leaving a state is weighed."""


@dataclass(frozen=True)
class Cycle:
    """The prior for one kind of lending."""

    kind: str
    ratio: float
    """Of the default hazard in a Bad month to that in a Good one."""
    spells: tuple[float, float]
    """The mean lengths of a Bad and of a Good spell, in months."""
    sd: float
    """The standard deviation of the log default rate over the years, whatever moves it."""

    @property
    def name(self) -> str:
        """The kind of lending, in words."""
        return "credit cards" if self.kind == "credit_cards" else f"{self.kind} loans"

    @property
    def bad_share(self) -> float:
        """Of all months."""
        return self.spells[BAD] / sum(self.spells)

    @property
    def ratio_error(self) -> float:
        """The standard deviation of the log of `ratio`."""
        return RATIO_ERROR * max(float(np.log(self.ratio)), 1.0)

    def is_like(self, ratio: float) -> bool:
        """Whether states this far apart could be this cycle's, and not just ripples on a calm."""
        return bool(np.log(ratio / self.ratio) > -2 * self.ratio_error)

    def less(self, variance: float) -> "Cycle":
        """What is left of the cycle where outside series bring this much variance of their own."""
        left = float(np.sqrt(1 - min(variance / self.sd**2, _MOST_EXPLAINED)))
        return replace(self, ratio=self.ratio**left, sd=self.sd * left) if variance else self

    def slow_sd(self, two_states: bool) -> float:
        """The part of `sd` that is left to the slow level, so that no cycle is counted twice."""
        by_state = np.log(self.ratio) ** 2 * self.bad_share * (1 - self.bad_share)
        return float(np.sqrt(self.sd**2 - by_state)) if two_states else self.sd


CYCLES = {
    cycle.kind: cycle
    for cycle in (
        Cycle("consumer", ratio=1.7, spells=(74, 144), sd=0.36),
        Cycle("credit_cards", ratio=1.7, spells=(69, 108), sd=0.34),
        Cycle("business", ratio=2.9, spells=(60, 52), sd=0.68),
        Cycle("home", ratio=13.0, spells=(76, 310), sd=1.15),
    )
}


def choose_cycle(kind: str, term: float, hazard: float) -> Cycle:
    """The prior of a kind of lending, for a book with this median term and monthly default rate.

    `auto` takes long loans for mortgages, and all others for consumer loans. The record is that of
    banks' books, so one that defaults far faster already is given a milder downturn.
    """
    if kind == "auto":
        kind = "home" if term >= _MORTGAGE_TERM else "consumer"
    cycle = CYCLES[kind]
    ratio = max(_WORST_HAZARD / max(hazard, 1e-12), CYCLES["consumer"].ratio)
    if ratio >= cycle.ratio:
        return cycle
    return replace(cycle, ratio=ratio, sd=cycle.sd * float(np.log(ratio) / np.log(cycle.ratio)))


def evidence_share(error: float, prior_error: float) -> float:
    """How much of the prior's variance the book has removed, given the error that is left."""
    return float(np.clip(1 - (error / prior_error) ** 2, 0, 1))


def _chances_of_leaving(stays: Floats, moves: Floats, cycle: Cycle) -> Floats:
    """Posterior weights on the grid, from counts by state: shape (2, …, grid).

    The prior is log-normal, and so gives way quickly to a book whose own spells are plainly short.
    """
    spells = np.reshape(cycle.spells, (2, *[1] * stays.ndim))
    logs = stays[..., None] * np.log1p(-_MOVES) + moves[..., None] * np.log(_MOVES)
    # Centred so that the mean chance of leaving is the record's.
    logs = logs - (np.log(_MOVES * spells) / SPELL_ERROR + SPELL_ERROR / 2) ** 2 / 2
    return np.asarray(special.softmax(logs, axis=-1))


def mean_persistence(stays: Floats, moves: Floats, cycle: Cycle) -> Floats:
    """The posterior means of b and g, given how often each state stayed and moved."""
    return np.asarray(1 - _chances_of_leaving(stays, moves, cycle) @ _MOVES)


def chance_all_bad(months: int, cycle: Cycle) -> float:
    """The chance that a history without a change of state was Bad throughout, and not Good."""
    lasted = _chances_of_leaving(np.zeros(2), np.zeros(2), cycle) @ (1 - _MOVES) ** months
    weights = state_weights(cycle.bad_share) * lasted
    return float(weights[BAD] / weights.sum())


def count_transitions(bad: Bools) -> tuple[Floats, Floats]:
    """How often each state stayed, and how often it moved, along axis 0."""
    was = np.stack([bad[:-1], ~bad[:-1]])
    same = bad[:-1] == bad[1:]
    return (was & same).sum(axis=1, dtype=float), (was & ~same).sum(axis=1, dtype=float)


def draw_chains(evidence: Floats, persistence: Floats, cycle: Cycle) -> Floats:
    """Posterior draws of b, g and the chance that the last month was Bad, shape (chains, 3).

    Independent Gibbs samplers start from `persistence`. `evidence` is each month's log-likelihood
    in each state, shape (months, 2).

    References
    ----------
    Chib (1996), Calculating posterior distributions and modal estimates in Markov mixture models.
    """
    rng = np.random.default_rng(0)
    stay = np.repeat(persistence[:, None], _CHAINS, axis=1)
    for _ in range(_SWEEPS):
        transition = Transition.of(stay)
        bad = sample_past(filter_states(evidence, transition, cycle.bad_share), transition, rng)
        below = np.cumsum(_chances_of_leaving(*count_transitions(bad), cycle), axis=-1)[..., :-1]
        stay = 1 - _MOVES[(below < rng.random((2, _CHAINS, 1))).sum(axis=-1)]
    p_bad = filter_states(evidence, Transition.of(stay), cycle.bad_share)[-1]
    return np.column_stack([*stay, p_bad]).round(5)
