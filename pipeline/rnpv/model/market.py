"""The credit market, and the only code that rolls, blends or samples its states.

The market is Bad or Good in each month, and stays so with probability b or g: its persistence. An
array "by state" has the two states along its first axis. Further axes broadcast, so the same code
serves one market, or many variants of it at once.

References
----------
Hamilton (1989), A new approach to the economic analysis of nonstationary time series and the
business cycle: the filter. Chib (1996), Calculating posterior distributions and modal estimates in
Markov mixture models: sampling the past.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Bools, Floats, Ints


def state_weights(p_bad: Any) -> Floats:
    """The chances of Bad and of Good, by state."""
    return np.stack([p_bad, 1 - np.asarray(p_bad, float)])


def blend(p_bad: Any, by_state: Any) -> Any:
    """The mean of a figure when the state is Bad with probability `p_bad`."""
    return by_state[GOOD] + p_bad * state_gap(by_state)


def state_gap(by_state: Any) -> Any:
    """A figure in the Bad state less that in the Good one."""
    return by_state[BAD] - by_state[GOOD]


def state_variance(p_bad: Any) -> Any:
    """What a squared `state_gap` adds to a variance while the state is unknown."""
    return p_bad * (1 - p_bad)


@dataclass(frozen=True)
class Transition:
    """The market's move from one month to the next."""

    to_bad: Floats
    """By this month's state, the chance that the next is Bad: b and 1 − g."""

    @classmethod
    def of(cls, persistence: Floats) -> "Transition":
        """From b and g."""
        return cls(np.stack([persistence[BAD], 1 - persistence[GOOD]]))

    def roll(self, p_bad: Any) -> Any:
        """The chance that next month is Bad, from the chance that this one is."""
        return blend(p_bad, self.to_bad)

    def forward(self, mass: Floats) -> Floats:
        """Probability by next month's state, from that by this month's: Σ_s mass_s · P(s→t)."""
        return np.stack([p[BAD] * mass[BAD] + p[GOOD] * mass[GOOD] for p in self.chances])

    def expect(self, values: Floats) -> Floats:
        """By this month's state, the mean of next month's value: Σ_t P(s→t) · values_t."""
        gap = state_gap(values)
        return np.stack([values[GOOD] + p_bad * gap for p_bad in self.to_bad])

    def variance(self, values: Floats) -> Floats:
        """By this month's state, the variance of next month's value: P(s→B)·P(s→G)·gap²."""
        square = state_gap(values) ** 2
        return np.stack([state_variance(p_bad) * square for p_bad in self.to_bad])

    @property
    def chances(self) -> Floats:
        """P(s→t), by next month's state t and then this month's s."""
        return state_weights(self.to_bad)


@dataclass(frozen=True)
class Market:
    """What all loans share in the months ahead. In the shapes, … is for variants, if any."""

    persistence: Floats
    """b and g after each month, shape (months, 2, …)."""
    p_bad: Floats
    """The chance that the first month is Bad, shape (…)."""
    levels: Floats
    """What multiplies the default and the prepayment hazard in each month: (months, 2, …)."""

    @classmethod
    def steady(cls, persistence: Floats, p_bad: float, months: int) -> "Market":
        """A market whose persistence never changes, and that moves hazards by its state alone."""
        return cls(np.tile(persistence, (months, 1)), np.array(p_bad), np.ones((months, 2)))

    @property
    def months(self) -> int:
        """How far ahead the market is described."""
        return len(self.persistence)

    def transition(self, ahead: int) -> Transition:
        """The move that follows month `ahead` + 1."""
        return Transition.of(self.persistence[ahead])

    def start(self, shape: tuple[int, ...] = ()) -> Floats:
        """The chances of the first month's state, by state, broadcast against `shape`."""
        return state_weights(self.p_bad * np.ones(shape))

    def p_bad_ahead(self) -> Floats:
        """The chance that month 1, 2, … `months` + 1 is Bad."""
        chances = [self.p_bad]
        for ahead in range(self.months):
            chances.append(self.transition(ahead).roll(chances[-1]))
        return np.array(chances)

    def starting(self, p_bad: Any) -> "Market":
        """The same market, with another chance that its first month is Bad."""
        return replace(self, p_bad=p_bad * np.ones_like(self.p_bad))

    def forced_bad(self, months: int) -> "Market":
        """The first `months` months are Bad for certain, and the market then goes on as usual."""
        if not months:
            return self
        persistence = self.persistence.copy()
        persistence[: months - 1, BAD] = 1.0
        return replace(self.starting(1.0), persistence=persistence)

    def with_longer_spells(self, state: int, times: float) -> "Market":
        """The same market, where one state lasts `times` as long on average."""
        persistence = self.persistence.copy()
        persistence[:, state] = np.maximum(1 - (1 - persistence[:, state]) / times, 0)
        return replace(self, persistence=persistence)

    def repeated(self, times: int) -> "Market":
        """Each variant's chain `times` over, so that several paths can be drawn for it."""
        persistence = np.repeat(self.persistence, times, -1)
        return replace(self, persistence=persistence, p_bad=np.repeat(self.p_bad, times, -1))

    def sample_paths(self, count: int, rng: np.random.Generator) -> Ints:
        """Each month's state, shape (months, count). With variants, one path for each."""
        states = np.empty((self.months, count), np.int64)
        p_bad = self.p_bad.ravel()
        for ahead in range(self.months):
            is_bad = rng.random(count) < p_bad
            states[ahead] = np.where(is_bad, BAD, GOOD)
            after_bad, after_good = self.transition(ahead).to_bad.reshape(2, -1)
            p_bad = np.where(is_bad, after_bad, after_good)
        return states


def filter_states(evidence: Floats, transition: Transition, first: Any) -> Floats:
    """The chance that each past month was Bad, from that month and earlier ones alone.

    Parameters
    ----------
    evidence
        Each month's log-likelihood in each state, shape (months, 2, …).
    transition
        The same in every month. It may hold variants.
    first
        The chance that the first month is Bad, before any evidence.

    Returns
    -------
    Shape (months, …), with the variants' axes last.
    """
    filtered = np.empty((len(evidence), *transition.to_bad.shape[1:]))
    prior = first
    for month, odds in enumerate(np.exp(np.clip(state_gap(evidence.swapaxes(0, 1)), -600, 600))):
        filtered[month] = prior * odds / (prior * odds + (1 - prior))
        prior = transition.roll(filtered[month])
    return filtered


def sample_past(filtered: Floats, transition: Transition, rng: np.random.Generator) -> Bools:
    """Whether each past month was Bad: a draw given all the evidence, shaped as `filtered`."""
    dice = rng.random(filtered.shape)
    to_bad, to_good = transition.chances
    bad = dice < filtered
    for month in range(len(bad) - 2, -1, -1):
        weights = np.where(bad[month + 1], to_bad, to_good) * state_weights(filtered[month])
        bad[month] = dice[month] * weights.sum(axis=0) < weights[BAD]
    return bad
