"""A hidden Markov model of monthly counts: negative binomial around a multiple of the expected."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from hmmlearn.base import BaseHMM
from scipy import optimize, special

from rnpv.basics.arrays import BAD, GOOD, Bools, Floats

# The prior is worth one spell of each state, of the paper's mean lengths: 12.5 and 25 months.
# Without it, a state that was never seen to end would be expected to last for ever.
PRIOR_STAYS, PRIOR_MOVES = np.array([11.5, 24.0]), 1.0
START_P_BAD = 1 / 3  # the share of Bad months under that prior
_LOG_SIZE_BOUNDS = (np.log(0.5), np.log(1e5))
_MAX_ITERATIONS = 500
_TOLERANCE = 1e-5
_CHAINS, _SWEEPS = 400, 12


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


class _CountHMM(BaseHMM):
    """X holds each series' counts, then each series' expected counts."""

    multiples: Floats
    sizes: Floats

    def _compute_log_likelihood(self, X: Floats) -> Floats:
        counts, expected = np.split(X[:, None, :], 2, axis=2)
        return log_density(counts, self.multiples * expected, self.sizes).sum(axis=2)

    def _accumulate_sufficient_statistics(
        self, stats: dict[str, Any], X: Floats, lattice: Floats, posteriors: Floats, *rest: Floats
    ) -> None:
        super()._accumulate_sufficient_statistics(stats, X, lattice, posteriors, *rest)
        stats["data"], stats["posteriors"] = X, posteriors

    def _do_mstep(self, stats: dict[str, Any]) -> None:
        super()._do_mstep(stats)
        self.update_emissions(stats["data"], stats["posteriors"])

    def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
        return {"s": 0, "t": 2}

    def update_emissions(self, X: Floats, weights: Floats) -> None:
        fits = [fit_emission(c, e, weights) for c, e in zip(*np.split(X.T, 2), strict=True)]
        self.multiples = np.stack([multiples for multiples, _ in fits], axis=1)
        self.sizes = np.array([size for _, size in fits])


@dataclass(frozen=True)
class ChainFit:
    """A fitted chain, with Bad as the state of more defaults."""

    persistence: Floats
    multiples: Floats
    """Shape (2, series)."""
    sizes: Floats
    evidence: Floats
    """Each month's log-likelihood in each state, shape (months, 2)."""
    smoothed: Floats
    log_likelihood: float
    converged: bool


def fit_chain(counts: Floats, expected: Floats, start: Floats) -> ChainFit:
    """Baum-Welch from a first guess at P(Bad). Arrays are (months, series), defaults first."""
    X = np.hstack([counts, expected])
    # hmmlearn takes the posterior mode; one more count on each side makes that the mean.
    prior = 1 + np.where(np.eye(2), PRIOR_STAYS, PRIOR_MOVES)
    hmm = _CountHMM(2, transmat_prior=prior, params="t", init_params="", n_iter=1)
    hmm.startprob_ = np.array([START_P_BAD, 1 - START_P_BAD])
    hmm.transmat_ = np.array([[0.9, 0.1], [0.1, 0.9]])
    hmm.update_emissions(X, np.stack([start, 1 - start], axis=1))

    # One iteration at a time, because hmmlearn's own flag also says "converged" when the
    # iterations run out or the likelihood falls.
    logging.getLogger("hmmlearn.base").setLevel(logging.ERROR)
    converged, before = False, np.inf
    for _ in range(_MAX_ITERATIONS):
        hmm.fit(X)
        objective = hmm.monitor_.history[-1]
        if converged := abs(objective - before) < _TOLERANCE:
            break
        before = objective
    likelihood, posteriors = hmm.score_samples(X)
    order = np.argsort(-hmm.multiples[:, 0], kind="stable")
    return ChainFit(
        persistence=np.diag(hmm.transmat_)[order],
        multiples=hmm.multiples[order],
        sizes=hmm.sizes,
        evidence=hmm._compute_log_likelihood(X)[:, order],
        smoothed=posteriors[:, order[BAD]],
        log_likelihood=float(likelihood),
        converged=bool(converged),
    )


def next_p_bad(p_bad: Any, persistence: Floats) -> Any:
    """P(Bad) a month later."""
    return p_bad * persistence[BAD] + (1 - p_bad) * (1 - persistence[GOOD])


def filter_states(evidence: Floats, persistence: Floats) -> Floats:
    """P(Bad) in each month from that month and earlier ones alone.

    `persistence` may have further axes, and the result then has them too.
    """
    filtered, prior = np.empty((len(evidence), *persistence.shape[1:])), START_P_BAD
    for month, (bad, good) in enumerate(evidence):
        filtered[month] = special.expit(special.logit(prior) + bad - good)
        prior = next_p_bad(filtered[month], persistence)
    return filtered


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
        filtered = filter_states(evidence, stay)
        bad = rng.random(filtered.shape)
        bad[-1] = bad[-1] < filtered[-1]
        for month in range(len(bad) - 2, -1, -1):
            from_bad = np.where(bad[month + 1], stay[BAD], 1 - stay[BAD]) * filtered[month]
            from_good = np.where(bad[month + 1], 1 - stay[GOOD], stay[GOOD]) * (1 - filtered[month])
            bad[month] = bad[month] * (from_bad + from_good) < from_bad
        stay = rng.beta(*count_transitions(bad > 0)).clip(1e-6, 1 - 1e-6)
    p_bad = filter_states(evidence, stay)[-1]
    for _ in range(unfinished):
        p_bad = next_p_bad(p_bad, stay)
    return np.column_stack([*stay, p_bad]).round(5)
