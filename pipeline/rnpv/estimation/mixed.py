"""A complementary log-log regression with Gaussian priors whose widths are learnt from the data.

This is the pilot fit. It keeps every month apart, which lifelines' dense design cannot afford, and
so supplies the month effects, the amount of smoothing, and errors clustered by month.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from rnpv.basics.arrays import Floats, Ints

_PRIOR_WEIGHT = 1.0  # an effect's starting width counts as one observed coefficient


@dataclass(frozen=True)
class Effect:
    """Columns whose coefficients share one prior, N(mean, sd²)."""

    name: str
    basis: Floats | sparse.csr_array
    """Shape (rows of its factor, coefficients)."""
    sd: float
    learn: bool = True
    """Whether the data may move `sd`."""
    mean: float = 0.0
    tails: float | None = None
    """Degrees of freedom that make the prior Student's t, so that a few may be large."""


@dataclass(frozen=True)
class Factor:
    """Effects that depend on a cell only through one index, such as its month."""

    index: Ints
    effects: Sequence[Effect]

    def matrix(self) -> sparse.csr_array:
        """The effects side by side."""
        return sparse.hstack([sparse.csr_array(e.basis) for e in self.effects], format="csr")


@dataclass(frozen=True)
class MixedFit:
    """The posterior mode, and the normal approximation around it."""

    coefficients: Floats
    covariance: Floats
    prior_mean: Floats
    prior_sd: Floats
    columns: dict[str, slice]
    converged: bool

    def sd(self, effect: str) -> float:
        """The learnt width of an effect's prior: the root mean square over its coefficients."""
        return float(np.sqrt(np.mean(self.prior_sd[self.columns[effect]] ** 2)))

    def values(self, effects: Sequence[Effect], coefficients: Floats | None = None) -> Floats:
        """The sum of some of a factor's effects on each of its rows."""
        chosen = self.coefficients if coefficients is None else coefficients
        return np.asarray(sum(e.basis @ chosen[self.columns[e.name]] for e in effects))


def probability(predictor: Floats) -> Floats:
    """The inverse of the complementary log-log link."""
    return -np.expm1(-np.exp(np.clip(predictor, -40, 4)))


def log_likelihood(predictor: Floats, events: Floats, trials: Floats) -> float:
    """The binomial log-likelihood, less its constant."""
    survivors = (trials - events) @ np.exp(np.clip(predictor, -40, 4))
    hit = events > 0
    return float(events[hit] @ np.log(probability(predictor[hit])) - survivors)


def score_and_weight(predictor: Floats, events: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Each cell's first derivative of the log-likelihood, and minus its second."""
    rate = np.exp(np.clip(predictor, -40, 4))
    score = (events - trials) * rate
    weight = -score
    hit = np.flatnonzero(events)
    ratio = rate[hit] / np.expm1(rate[hit])
    score[hit] += events[hit] * ratio
    weight[hit] += events[hit] * ratio * np.maximum(rate[hit] + ratio - 1, 0)
    return score, weight


class _Design:
    """X, never formed: its products come from small cross-tables of the factors."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.indices = [factor.index for factor in factors]
        self.matrices = [factor.matrix() for factor in factors]
        self.dense = [None, *(matrix.toarray() for matrix in self.matrices[1:])]
        self.splits = np.cumsum([matrix.shape[1] for matrix in self.matrices])[:-1]

    def times(self, coefficients: Floats) -> Floats:
        parts = zip(self.matrices, np.split(coefficients, self.splits), self.indices, strict=True)
        return np.asarray(sum((matrix @ part)[index] for matrix, part, index in parts))

    def totals(self, cells: Floats) -> Floats:
        parts = zip(self.matrices, self.indices, strict=True)
        return np.concatenate([m.T @ np.bincount(i, cells, m.shape[0]) for m, i in parts])

    def gram(self, weight: Floats) -> Floats:
        count = len(self.matrices)
        blocks: list[list[Floats]] = [[] for _ in range(count)]
        for a, (left, rows) in enumerate(zip(self.matrices, self.indices, strict=True)):
            total, dense = np.bincount(rows, weight, left.shape[0])[:, None], self.dense[a]
            blocks[a] += [blocks[b][a].T for b in range(a)]
            blocks[a].append(
                (left.T @ left.multiply(total)).toarray()
                if dense is None
                else dense.T @ (total * dense)
            )
            for b in range(a + 1, count):
                size = self.matrices[b].shape[0]
                table = np.bincount(rows * size + self.indices[b], weight, left.shape[0] * size)
                blocks[a].append((left.T @ table.reshape(-1, size)) @ self.dense[b])
        return np.block(blocks)


def fit_mixed(
    factors: Sequence[Factor],
    events: Floats,
    trials: Floats,
    offset: Floats | float,
    near: MixedFit | None = None,
) -> MixedFit:
    """Newton's method, with MacKay's update of the prior widths between steps.

    Parameters
    ----------
    factors
        Put the one with the most rows first: it alone is kept sparse.
    events, trials, offset
        For each cell.
    near
        A like fit to start from. Effects of the same name take its coefficients and widths.
    """
    design = _Design(factors)
    effects = [effect for factor in factors for effect in factor.effects]
    widths = [effect.basis.shape[1] for effect in effects]
    ends = np.cumsum(widths).tolist()
    columns = {e.name: slice(end - w, end) for e, w, end in zip(effects, widths, ends, strict=True)}
    sd = np.repeat([effect.sd for effect in effects], widths)
    mean = np.repeat([effect.mean for effect in effects], widths)
    coefficients = mean.copy()
    for name in columns.keys() & near.columns if near else ():
        assert near
        coefficients[columns[name]] = near.coefficients[near.columns[name]]
        sd[columns[name]] = near.prior_sd[near.columns[name]]
    predictor = offset + design.times(coefficients)

    def posterior(predictor: Floats, coefficients: Floats) -> float:
        prior = np.sum(((coefficients - mean) / sd) ** 2) / 2
        return float(log_likelihood(predictor, events, trials) - prior)

    settled = False
    for iteration in range(100):
        score, weight = score_and_weight(predictor, events, trials)
        gradient = design.totals(score) - (coefficients - mean) / sd**2
        covariance = _inverse(design.gram(weight) + np.diag(sd**-2.0))
        step = covariance @ gradient
        distance = float(step @ gradient)  # squared, in standard errors
        if settled and distance < 1e-8:
            return MixedFit(coefficients, covariance, mean, sd, columns, converged=True)
        move, before, size = design.times(step), posterior(predictor, coefficients), 1.0
        while size > 1e-6 and distance > 1e-3:
            if posterior(predictor + size * move, coefficients + size * step) >= before:
                break
            size /= 2
        coefficients, predictor = coefficients + size * step, predictor + size * move
        if not settled and distance < len(sd):
            learnt = _learn_widths(effects, columns, coefficients - mean, np.diag(covariance), sd)
            # Any widths give a valid fit, so the last 1% is not worth more steps.
            settled = iteration > 60 or np.abs(np.log(learnt / sd)).max() < 0.01
            sd = learnt
    return MixedFit(coefficients, covariance, mean, sd, columns, converged=False)


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite one, in a third of the work of solving for the identity."""
    upper = linalg.lapack.dpotri(linalg.cholesky(matrix))[0]
    return np.asarray(upper + np.triu(upper, 1).T)


def _learn_widths(
    effects: Sequence[Effect],
    columns: dict[str, slice],
    coefficients: Floats,
    variances: Floats,
    sd: Floats,
) -> Floats:
    learnt = sd.copy()
    for effect in effects:
        if effect.learn:
            part = columns[effect.name]
            # The share of each coefficient that the data determines, rather than the prior.
            determined, squares = 1 - variances[part] / sd[part] ** 2, coefficients[part] ** 2
            spread = np.sum(squares) + _PRIOR_WEIGHT * effect.sd**2
            common: Any = spread / (np.sum(determined) + _PRIOR_WEIGHT)
            if effect.tails:
                common = (effect.tails * common + squares) / (effect.tails + determined)
            learnt[part] = np.sqrt(common)
    return learnt
