"""The hazards by lifelines: the only way in to that library.

`fit_cloglog` fits the complementary log-log model on pooled cells, `nelson_aalen` gives the raw
steps that it is shown beside, and `concordance` says how well it ranks loans.
"""

import warnings
from typing import Any, ClassVar

import autograd.numpy as anp
import numpy as np
import pandas as pd
from lifelines import NelsonAalenFitter
from lifelines.fitters import ParametricRegressionFitter
from lifelines.utils import concordance_index
from scipy import linalg

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.estimation.mixed import score_and_weight

_MAX_SHORTFALL = 0.05  # standard errors between the reported optimum and the true one


class _MonthFitter(ParametricRegressionFitter):
    """Cumulative hazard exp(xθ)·T, with a Gaussian prior on `start` + `axes`·θ."""

    _fitted_parameter_names: ClassVar = ["theta_"]
    _scipy_fit_method = "SLSQP"  # the default stops far short and reports success
    _scipy_fit_options: ClassVar = {"ftol": 1e-14, "maxiter": 500}

    start: Floats
    axes: Floats
    precision: Floats

    def _cumulative_hazard(self, params: Any, T: Floats, Xs: Any) -> Any:
        # lifelines divides each column by its standard deviation, which would undo our own scaling.
        return anp.exp(anp.dot(Xs["theta_"], params["theta_"] * self._norm_std.to_numpy())) * T

    def _add_penalty(self, params: Any, neg_ll: Any) -> Any:
        coefficients = self.start + anp.dot(self.axes, params["theta_"])
        return neg_ll + anp.sum(self.precision * coefficients**2) / 2


def fit_cloglog(
    design: Floats, events: Floats, trials: Floats, offset: Floats, prior_sd: Floats, start: Floats
) -> Floats:
    """The coefficients of greatest posterior density, given independent N(0, prior_sd²) priors.

    With t = exp(offset), an event is one in (0, t] and a survivor one in (t, ∞). Counts are
    weights, and need not be whole.
    """

    def slope_and_curvature(coefficients: Floats) -> tuple[Floats, Floats]:
        score, weight = score_and_weight(offset + design @ coefficients, events, trials)
        curvature = design.T @ (weight[:, None] * design) + np.diag(prior_sd**-2.0)
        return design.T @ score - coefficients / prior_sd**2, curvature

    # Along these axes the mean log-likelihood has unit curvature, so few steps are needed.
    total = trials.sum()
    axes = linalg.inv(linalg.cholesky(slope_and_curvature(start)[1] / total))
    time = np.exp(offset + design @ start)
    names = [f"x{i}" for i in range(len(start))]
    frame = pd.DataFrame(np.tile(design @ axes, (2, 1)), columns=names).assign(
        lower=np.concatenate([np.zeros_like(time), time]),
        upper=np.concatenate([time, np.full_like(time, np.inf)]),
        weight=np.concatenate([events, trials - events]),
    )
    fitter = _MonthFitter()
    fitter.start, fitter.axes, fitter.precision = start, axes, prior_sd**-2.0 / total
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about fractional weights, and its own unused errors
        fitter.fit_interval_censoring(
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
    """The cumulative hazard at ages 1, 2, …, from counts that need not be whole."""
    ages = np.arange(1, len(events) + 1)
    seen = at_risk > 1e-6
    if not seen.any():
        return np.zeros(len(ages))
    # Each age is scaled to one loan at risk: lifelines keeps a running total of entrants, in
    # which the few loans at a thin age would be lost to rounding.
    share = (events[seen] / at_risk[seen]).clip(0, 1)
    duration, weight = np.tile(ages[seen], 2), np.concatenate([share, 1 - share])
    observed, used = np.repeat([1, 0], seen.sum()), weight > 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitter = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(
            duration[used], observed[used], ages, duration[used] - 1, weights=weight[used]
        )
    return np.asarray(fitter.cumulative_hazard_.iloc[:, 0], float)


def concordance(months: Ints, risk: Floats, happened: Bools) -> float:
    """Harrell's C: how often the riskier of two loans had the event first. NaN with no pair."""
    try:
        return float(concordance_index(months, -risk, happened))
    except ZeroDivisionError:
        return np.nan
