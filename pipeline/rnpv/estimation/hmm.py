"""The hidden Markov model of monthly counts, and the only way in to hmmlearn.

A month's count in a state is negative binomial around a multiple of the count that was expected.

References
----------
Rabiner (1989), A tutorial on hidden Markov models and selected applications in speech recognition.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from rnpv.basics.arrays import BAD, Floats
from rnpv.estimation.cycle import Cycle, mean_persistence
from rnpv.model.market import Transition, state_weights

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-5
_LOG_SIZE_BOUNDS = (np.log(0.5), np.log(1e5))


@dataclass(frozen=True)
class Emission:
    """How one series of counts depends on the state."""

    multiples: Floats
    """Of the expected count, in each state."""
    size: float
    """The negative binomial's, which the states share."""

    def evidence(self, counts: Floats, expected: Floats) -> Floats:
        """Each month's log-likelihood in each state, shape (months, states)."""
        return log_density(counts[:, None], self.multiples * expected[:, None], self.size)


@dataclass(frozen=True)
class ChainFit:
    """A fitted chain, with Bad as the state of more defaults."""

    persistence: Floats
    defaults: Emission
    evidence: Floats
    """Each month's log-likelihood in each state, shape (months, 2)."""
    smoothed: Floats
    """The chance that each month was Bad, given them all."""
    log_likelihood: float
    converged: bool


def log_density(counts: Floats, means: Floats, size: Floats | float) -> Floats:
    """Negative binomial with variance mean + mean² / size."""
    return (
        special.gammaln(counts + size)
        - special.gammaln(size)
        - special.gammaln(counts + 1)
        - size * np.log1p(means / size)
        + counts * np.log(means / (means + size))
    )


def fit_emission(counts: Floats, expected: Floats, weights: Floats) -> Emission:
    """By maximum likelihood. `weights` are the chances of the states, shape (months, states)."""

    def with_size(log_size: float) -> Emission:
        size = float(np.exp(log_size))
        level = np.ones(weights.shape[1])
        for _ in range(6):
            trust = weights / (1 + level * expected[:, None] / size)
            seen = (trust * counts[:, None]).sum(axis=0)
            level = (seen + 1e-6) / ((trust * expected[:, None]).sum(axis=0) + 1e-6)
        return Emission(level, size)

    def misfit(log_size: float) -> float:
        return -float(np.sum(weights * with_size(log_size).evidence(counts, expected)))

    best = optimize.minimize_scalar(misfit, bounds=_LOG_SIZE_BOUNDS, options={"xatol": 1e-4})
    return with_size(best.x)


def fit_chain(series: list[tuple[Floats, Floats]], start: Floats, cycle: Cycle) -> ChainFit:
    """Baum-Welch, from a first guess at the chance that each month was Bad.

    Each of `series` is a pair of actual and expected counts by month. Defaults come first.
    """

    def emissions_and_evidence(weights: Floats) -> tuple[list[Emission], Floats]:
        fits = [fit_emission(counts, expected, weights) for counts, expected in series]
        each = [fit.evidence(*pair) for fit, pair in zip(fits, series, strict=True)]
        return fits, np.sum(each, axis=0)

    hmm = _hidden_chain(np.array([[0.9, 0.1], [0.1, 0.9]]), cycle)
    emissions, evidence = emissions_and_evidence(state_weights(start).T)
    # One iteration at a time, because hmmlearn's own flag also says "converged" when the
    # iterations run out or the likelihood falls.
    before = np.inf
    for _ in range(_MAX_ITERATIONS):
        likelihood, posteriors = hmm.score_samples(evidence)
        hmm.fit(evidence)
        emissions, evidence = emissions_and_evidence(posteriors)
        converged = bool(abs(likelihood - before) < _TOLERANCE)
        if converged:
            break
        before = likelihood
    likelihood, posteriors = hmm.score_samples(evidence)
    defaults = emissions[0]
    order = np.argsort(-defaults.multiples, kind="stable")
    return ChainFit(
        persistence=np.diag(hmm.transmat_)[order],
        defaults=Emission(defaults.multiples[order], defaults.size),
        evidence=evidence[:, order],
        smoothed=posteriors[:, order[BAD]],
        log_likelihood=float(likelihood),
        converged=converged,
    )


def smooth(evidence: Floats, persistence: Floats, cycle: Cycle) -> Floats:
    """The chance that each month was Bad, given the evidence of them all: shape (months, 2)."""
    hmm = _hidden_chain(Transition.of(persistence).chances.T, cycle)
    return np.asarray(hmm.predict_proba(evidence)[:, BAD])


def _hidden_chain(transitions: Floats, cycle: Cycle) -> Any:
    """hmmlearn's model. Its data is the evidence, and its `fit` updates the transitions once."""
    from hmmlearn.base import BaseHMM  # slow to import

    class EvidenceHMM(BaseHMM):
        def _compute_log_likelihood(self, X: Floats) -> Floats:
            return np.ascontiguousarray(X)

        def _do_mstep(self, stats: dict[str, Any]) -> None:
            stays = np.diag(stats["trans"])
            moves = stats["trans"].sum(axis=1) - stays
            self.transmat_ = Transition.of(mean_persistence(stays, moves, cycle)).chances.T

        def _get_n_fit_scalars_per_param(self) -> dict[str, int]:
            return {"s": 0, "t": 2}

    logging.getLogger("hmmlearn.base").setLevel(logging.ERROR)
    hmm = EvidenceHMM(2, params="t", init_params="", n_iter=1)
    hmm.startprob_ = state_weights(cycle.bad_share)
    hmm.transmat_ = transitions
    return hmm
