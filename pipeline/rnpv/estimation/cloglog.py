"""The complementary log-log regression, and the only way in to lifelines.

`fit_pilot` keeps every month apart, which lifelines' dense design cannot afford. It supplies the
month effects, the amount of smoothing, and errors clustered by month. `fit_cloglog` then fits the
same model on pooled cells. lifelines is slow to import, so only the functions that use it do.

References
----------
Prentice and Gloeckler (1978), Regression analysis of grouped survival data with application to
breast cancer data.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from rnpv.basics.arrays import Bools, Floats, Ints

_PRIOR_WEIGHT = 1.0  # an effect's starting width counts as one observed coefficient
_MAX_SHORTFALL = 0.05  # standard errors between lifelines' optimum and the true one


@dataclass(frozen=True)
class Effect:
    """A term of a regression: columns whose coefficients share one prior, N(mean, sd²)."""

    name: str
    by: str
    """The one index through which it depends on a cell, such as "month"."""
    basis: Floats | sparse.csr_array
    """Shape (values of that index, coefficients)."""
    sd: float
    learn: bool = True
    """Whether the data may move `sd`."""
    mean: float = 0.0
    tails: float | None = None
    """Degrees of freedom that make the prior Student's t, so that a few may be large."""


@dataclass(frozen=True)
class PilotFit:
    """The posterior mode, and the normal approximation around it."""

    coefficients: Floats
    covariance: Floats
    prior_mean: Floats
    prior_sd: Floats
    columns: dict[str, slice]
    """Where each effect lies among the coefficients."""
    converged: bool

    def sd(self, effect: Effect) -> float:
        """The learnt width of an effect's prior: the root mean square over its coefficients."""
        return float(np.sqrt(np.mean(self.prior_sd[self.columns[effect.name]] ** 2)))

    def values(self, *effects: Effect) -> Floats:
        """The sum of effects that share an index, at each value of that index."""
        return np.asarray(sum(e.basis @ self.coefficients[self.columns[e.name]] for e in effects))


def side_by_side(effects: Sequence[Effect]) -> sparse.csr_array:
    """The bases of effects that share an index, as one matrix."""
    return sparse.hstack([sparse.csr_array(effect.basis) for effect in effects], format="csr")


def _rate(predictor: Floats) -> Floats:
    """The hazard in continuous time, kept where it neither vanishes nor overflows."""
    return np.exp(np.clip(predictor, -40, 4))


def probability(predictor: Floats) -> Floats:
    """The inverse of the complementary log-log link."""
    return -np.expm1(-_rate(predictor))


def _derivatives(predictor: Floats, events: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Each cell's first derivative of the log-likelihood, and minus its second."""
    rate = _rate(predictor)
    score = (events - trials) * rate
    weight = -score
    hit = np.flatnonzero(events)
    ratio = rate[hit] / np.expm1(rate[hit])
    score[hit] += events[hit] * ratio
    weight[hit] += events[hit] * ratio * np.maximum(rate[hit] + ratio - 1, 0)
    return score, weight


class _DesignMatrix:
    """X, never formed: its products come from small cross-tables of the indices."""

    def __init__(self, effects: Sequence[Effect], index: Mapping[str, Ints]) -> None:
        names = dict.fromkeys(effect.by for effect in effects)
        by_index = [[effect for effect in effects if effect.by == name] for name in names]
        self.effects = [effect for shared in by_index for effect in shared]
        self.indices = [index[name] for name in names]
        self.matrices = [side_by_side(shared) for shared in by_index]
        self.dense = [None, *(matrix.toarray() for matrix in self.matrices[1:])]
        self.splits = np.cumsum([matrix.shape[1] for matrix in self.matrices])[:-1]

    def times(self, coefficients: Floats) -> Floats:
        """Xθ."""
        parts = zip(self.matrices, np.split(coefficients, self.splits), self.indices, strict=True)
        return np.asarray(sum((matrix @ part)[index] for matrix, part, index in parts))

    def totals(self, cells: Floats) -> Floats:
        """Xᵀy."""
        parts = zip(self.matrices, self.indices, strict=True)
        return np.concatenate([m.T @ np.bincount(i, cells, m.shape[0]) for m, i in parts])

    def gram(self, weight: Floats) -> Floats:
        """XᵀWX, with a block for each pair of indices."""
        blocks: list[list[Floats]] = []
        for a, (left, rows) in enumerate(zip(self.matrices, self.indices, strict=True)):
            total = np.bincount(rows, weight, left.shape[0])[:, None]
            dense = self.dense[a]
            own = (
                (left.T @ left.multiply(total)).toarray()
                if dense is None
                else dense.T @ (total * dense)
            )
            blocks.append([*(above[a].T for above in blocks), own])
            for b in range(a + 1, len(self.matrices)):
                size = self.matrices[b].shape[0]
                table = np.bincount(rows * size + self.indices[b], weight, left.shape[0] * size)
                blocks[a].append((left.T @ table.reshape(-1, size)) @ self.dense[b])
        return np.block(blocks)


def fit_pilot(
    effects: Sequence[Effect],
    index: Mapping[str, Ints],
    events: Floats,
    trials: Floats,
    offset: Floats | float,
    near: PilotFit | None = None,
) -> PilotFit:
    """Newton's method, with MacKay's update of the prior widths between steps.

    Parameters
    ----------
    effects
        Start with those whose index has the most values: they alone are kept sparse.
    index
        By `Effect.by`, each cell's row in the effect's basis.
    events, trials, offset
        For each cell.
    near
        A like fit to start from. Effects of the same name take its coefficients and widths.

    References
    ----------
    MacKay (1992), Bayesian interpolation.
    """
    design = _DesignMatrix(effects, index)
    widths = [effect.basis.shape[1] for effect in design.effects]
    places = zip(design.effects, widths, np.cumsum(widths).tolist(), strict=True)
    columns = {effect.name: slice(end - width, end) for effect, width, end in places}
    sd = np.repeat([effect.sd for effect in design.effects], widths)
    mean = np.repeat([effect.mean for effect in design.effects], widths)
    coefficients = mean.copy()
    if near:
        for name in columns.keys() & near.columns:
            coefficients[columns[name]] = near.coefficients[near.columns[name]]
            sd[columns[name]] = near.prior_sd[near.columns[name]]
    predictor = offset + design.times(coefficients)
    hit = events > 0

    def log_posterior(predictor: Floats, coefficients: Floats) -> float:
        of_events = events[hit] @ np.log(probability(predictor[hit]))
        likelihood = of_events - (trials - events) @ _rate(predictor)
        return float(likelihood - np.sum(((coefficients - mean) / sd) ** 2) / 2)

    widths_final = False
    for iteration in range(100):
        score, weight = _derivatives(predictor, events, trials)
        gradient = design.totals(score) - (coefficients - mean) / sd**2
        covariance = _inverse(design.gram(weight) + np.diag(sd**-2.0))
        step = covariance @ gradient
        distance = float(step @ gradient)  # squared, in standard errors
        if widths_final and distance < 1e-8:
            return PilotFit(coefficients, covariance, mean, sd, columns, converged=True)
        move = design.times(step)
        before = log_posterior(predictor, coefficients)
        size = 1.0
        while size > 1e-6 and distance > 1e-3:
            if log_posterior(predictor + size * move, coefficients + size * step) >= before:
                break
            size /= 2
        coefficients = coefficients + size * step
        predictor = predictor + size * move
        if not widths_final and distance < len(sd):
            learnt = _learn_widths(effects, columns, coefficients - mean, np.diag(covariance), sd)
            # Any widths give a valid fit, so the last 1% is not worth more steps.
            widths_final = iteration > 60 or np.abs(np.log(learnt / sd)).max() < 0.01
            sd = learnt
    return PilotFit(coefficients, covariance, mean, sd, columns, converged=False)


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite one, in a third of the work of solving for the identity."""
    upper, _ = linalg.lapack.dpotri(linalg.cholesky(matrix))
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
            determined = 1 - variances[part] / sd[part] ** 2
            squares = coefficients[part] ** 2
            spread = np.sum(squares) + _PRIOR_WEIGHT * effect.sd**2
            common: Any = spread / (np.sum(determined) + _PRIOR_WEIGHT)
            if effect.tails:
                common = (effect.tails * common + squares) / (effect.tails + determined)
            learnt[part] = np.sqrt(common)
    return learnt


def fit_cloglog(
    design: Floats, events: Floats, trials: Floats, offset: Floats, prior_sd: Floats, start: Floats
) -> Floats:
    """By lifelines, the coefficients of greatest posterior density under N(0, prior_sd²) priors.

    `design` has the shape (cells, coefficients). With t = exp(offset), an event is one in (0, t]
    and a survivor one in (t, ∞). Counts are weights, and need not be whole.
    """
    import autograd.numpy as anp
    from lifelines.fitters import ParametricRegressionFitter

    def slope_and_curvature(coefficients: Floats) -> tuple[Floats, Floats]:
        score, weight = _derivatives(offset + design @ coefficients, events, trials)
        curvature = design.T @ (weight[:, None] * design) + np.diag(prior_sd**-2.0)
        return design.T @ score - coefficients / prior_sd**2, curvature

    # Along these axes the mean log-likelihood has unit curvature, so few steps are needed.
    _, curvature = slope_and_curvature(start)
    axes = linalg.inv(linalg.cholesky(curvature / trials.sum()))
    precision = prior_sd**-2.0 / trials.sum()

    class MonthFitter(ParametricRegressionFitter):
        """Cumulative hazard exp(xθ)·T, with a Gaussian prior on `start` + `axes`·θ."""

        _fitted_parameter_names: ClassVar = ["theta_"]
        _scipy_fit_method = "SLSQP"  # the default stops far short and reports success
        _scipy_fit_options: ClassVar = {"ftol": 1e-14, "maxiter": 500}

        def _cumulative_hazard(self, params: Any, T: Floats, Xs: Any) -> Any:
            # lifelines divides each column by its standard deviation, which would undo our scaling.
            return anp.exp(anp.dot(Xs["theta_"], params["theta_"] * self._norm_std.to_numpy())) * T

        def _add_penalty(self, params: Any, neg_ll: Any) -> Any:
            return neg_ll + anp.sum(precision * (start + anp.dot(axes, params["theta_"])) ** 2) / 2

    time = np.exp(offset + design @ start)
    names = [f"x{i}" for i in range(len(start))]
    frame = pd.DataFrame(np.tile(design @ axes, (2, 1)), columns=names).assign(
        lower=np.concatenate([np.zeros_like(time), time]),
        upper=np.concatenate([time, np.full_like(time, np.inf)]),
        weight=np.concatenate([events, trials - events]),
    )
    # It warns of fractional weights, and of its own unused errors.
    with warnings.catch_warnings(action="ignore"):
        fitter = MonthFitter().fit_interval_censoring(
            frame[frame["weight"] > 0].reset_index(drop=True),
            "lower",
            "upper",
            regressors={"theta_": names},
            weights_col="weight",
            timeline=[1.0],
        )
    coefficients: Floats = start + axes @ (fitter.params_ * fitter._norm_std).to_numpy()
    slope, curvature = slope_and_curvature(coefficients)
    shortfall = np.sqrt(slope @ linalg.solve(curvature, slope, assume_a="pos"))
    if not shortfall < _MAX_SHORTFALL:
        raise ArithmeticError(f"The hazard fit stopped {shortfall:.2f} standard errors short.")
    return coefficients


def nelson_aalen(events: Floats, at_risk: Floats) -> Floats:
    """The cumulative hazard at ages 1, 2, …, from counts that need not be whole.

    References
    ----------
    Aalen (1978), Nonparametric inference for a family of counting processes.
    """
    shares = np.divide(events, at_risk, out=np.zeros(len(events)), where=at_risk > 1e-6)
    return np.cumsum(shares.clip(0, 1))


def concordance(months: Ints, risk: Floats, happened: Bools) -> float:
    """Harrell's C: how often the riskier of two loans had the event first. NaN with no pair.

    References
    ----------
    Harrell, Califf, Pryor, Lee and Rosati (1982), Evaluating the yield of medical tests.
    """
    from lifelines.utils import concordance_index

    try:
        return float(concordance_index(months, -risk, happened))
    except ZeroDivisionError:
        return np.nan
