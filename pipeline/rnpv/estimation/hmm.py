"""The states by hmmlearn: `fit_chain` and `smooth` are the only ways in to that library."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from hmmlearn.base import BaseHMM

from rnpv.basics.arrays import BAD, Floats
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.emission import fit_emission, log_density
from rnpv.estimation.persistence import mean_persistence
from rnpv.model.market import Transition, state_weights

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-5


class _CountHMM(BaseHMM):
    """X holds each series' counts, then each series' expected counts."""

    cycle: Cycle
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
        stays = np.diag(stats["trans"])
        moves = stats["trans"].sum(axis=1) - stays
        self.transmat_ = Transition.of(mean_persistence(stays, moves, self.cycle)).chances.T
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


def fit_chain(counts: Floats, expected: Floats, start: Floats, cycle: Cycle) -> ChainFit:
    """Baum-Welch from a first guess at P(Bad). Arrays are (months, series), defaults first."""
    X = np.hstack([counts, expected])
    hmm = _CountHMM(2, params="t", init_params="", n_iter=1)
    hmm.cycle, hmm.startprob_ = cycle, state_weights(cycle.bad_share)
    hmm.transmat_ = np.array([[0.9, 0.1], [0.1, 0.9]])
    hmm.update_emissions(X, state_weights(start).T)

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


class _WeighedHMM(BaseHMM):
    """X holds each month's log-likelihood in each state."""

    def _compute_log_likelihood(self, X: Floats) -> Floats:
        return X


def smooth(evidence: Floats, persistence: Floats, first: float) -> tuple[float, Floats]:
    """The log-likelihood of all the months, and the chance that each was Bad given them all.

    `evidence` has the shape (months, 2), and `first` is the chance that the first month is Bad.
    """
    hmm = _WeighedHMM(2, params="", init_params="")
    hmm.startprob_, hmm.transmat_ = state_weights(first), Transition.of(persistence).chances.T
    likelihood, posteriors = hmm.score_samples(np.ascontiguousarray(evidence))
    return float(likelihood), posteriors[:, BAD]
