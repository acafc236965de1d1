"""Default and prepayment as discrete-time competing risks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD, STATES, Floats
from rnpv.basics.months import format_month
from rnpv.estimation.cycle import PREPAYMENT_RATIO, PREPAYMENT_SLOW_SD, RATIO_ERROR
from rnpv.estimation.design import CAUSES, Cause, Design
from rnpv.estimation.error_factors import hazard_error
from rnpv.estimation.experience import VINTAGE_MONTHS, Experience, Sample
from rnpv.estimation.hazard_tables import describe_groups, past_table, ratio_table, term_table
from rnpv.estimation.hazard_warnings import hazard_warnings
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.mixed import Effect, probability
from rnpv.estimation.regimes import Regimes
from rnpv.estimation.regression import Regression, Terms, fit_regression
from rnpv.estimation.slow_level import SlowLevel
from rnpv.estimation.time_effects import season, slow_level, vintage_factor
from rnpv.model.effects import Season, Vintages
from rnpv.model.market import blend, state_variance
from rnpv.runtime.threads import single_threaded

SIZE_EFFECT_SD = 0.1
ASSUMPTION_ERROR = 0.4
"""The standard deviation of the log of an assumed PD."""


@single_threaded
def fit_hazards(experience: Experience, regimes: Regimes, assumed: float | None = None) -> Hazards:
    """Fit λ and μ, each as one regression. `assumed` is an annual PD that replaces the fit of λ."""
    design, groups = experience.design, describe_groups(experience.counts, experience.design)
    samples = {cause: experience.latest_sample(cause) for cause in CAUSES}
    terms = {cause: _terms(cause, experience, samples[cause], regimes) for cause in CAUSES}
    if assumed:
        samples["default"] = samples["default"].where(np.zeros(len(samples["default"].row), bool))
        terms["default"] = _assuming(terms["default"], assumed, regimes)
    fits = {cause: fit_regression(samples[cause], terms[cause]) for cause in CAUSES}
    curves = _curves(fits, design)
    sizes = {
        str(cause): _size_effect(cause, fits[cause], samples[cause], experience) for cause in CAUSES
    }
    levels = {str(cause): _slow_level(fit) for cause, fit in fits.items()}
    open_loans = _open_by_vintage(experience)
    vintages = Vintages(
        starts=tuple(map(format_month, experience.vintage_starts)),
        **{str(c): _multipliers(fit.values(fit.terms.vintage)) for c, fit in fits.items()},
    )
    states = range(2) if regimes.two_states else [GOOD]
    return Hazards(
        groups=groups,
        curves=curves,
        ratios=pd.concat(
            [ratio_table(c, fits[c], groups, regimes) for c in CAUSES], ignore_index=True
        ),
        by_term=pd.concat(
            [term_table(c, s, fits[c], curves, experience) for c in CAUSES for s in states],
            ignore_index=True,
        ),
        size_effects=sizes,
        errors={
            c: hazard_error(fit, groups, open_loans, sizes[c]["se"], levels[c])
            for c, fit in fits.items()
        },
        levels={cause: level.forecast for cause, level in levels.items()},
        warnings=hazard_warnings(experience, groups, levels, vintages, assumed),
        season=Season(**{str(cause): _next_year(fit) for cause, fit in fits.items()}),
        vintages=vintages,
        past=past_table(fits, experience),
        assumed_default=assumed,
    )


def _terms(cause: Cause, experience: Experience, sample: Sample, regimes: Regimes) -> Terms:
    """The effects on one hazard, with their priors."""
    months, cycle = len(experience.months), regimes.cycle
    noise = [Effect("shock", np.eye(months), 0.05)]
    if cause == "default":
        ratio, error, slow_sd = cycle.ratio, cycle.ratio_error, cycle.slow_sd(regimes.two_states)
        told = 1.0 * experience.told_by_arrears[:, None]
        noise.append(Effect("roll rates", told, experience.arrears_error, learn=False))
        # Arrears leave a fresh turn of the market in doubt. The slow level must not take up the
        # part of it that the state has not, or the forecast would count the turn twice.
        doubt = np.sqrt(state_variance(regimes.months["p_bad"].to_numpy())) * told[:, 0]
        size = max(float(np.log(ratio)), 1.0)
        noise.append(Effect("state in doubt", np.diag(doubt)[:, told[:, 0] > 0], size, learn=False))
    else:
        ratio, error, slow_sd = PREPAYMENT_RATIO, RATIO_ERROR, PREPAYMENT_SLOW_SD
    p_bad = regimes.months[["p_bad"]].to_numpy()
    return Terms(
        design=experience.design,
        level=sample.crude_level,
        vintage=vintage_factor(experience, sample).effects[0],
        state=Effect("state", p_bad, error, learn=False, mean=float(np.log(ratio))),
        season=season(months),
        slow_level=slow_level(months, slow_sd),
        noise=noise,
        two_states=regimes.two_states,
        unseen_bad=regimes.unseen_bad,
    )


def _assuming(terms: Terms, annual_pd: float, regimes: Regimes) -> Terms:
    """One level for every loan, which averages `annual_pd` over the months of the history."""
    over_good = blend(terms.p_bad.mean(), [regimes.cycle.ratio, 1.0])
    level = float(np.log(-np.log1p(-annual_pd) / 12 / over_good))
    return replace(terms, design=terms.design.flat(ASSUMPTION_ERROR), level=level)


def _curves(fits: dict[Cause, Regression], design: Design) -> pd.DataFrame:
    curves: dict[str, np.ndarray] = {"group": design.group, "age": design.age}
    for index, state in enumerate(STATES):
        default, prepayment = (probability(fits[cause].predictor(index)) for cause in CAUSES)
        curves[f"default_{state}"] = default
        # Fitted on those who did not default, so λ + μ cannot pass 1.
        curves[f"prepayment_{state}"] = prepayment * (1 - default) * (design.age < design.term)
        for cause, fit in fits.items():
            curves[f"{cause}_{state}_se"] = fit.error(fit.in_state(index))
    return pd.DataFrame(curves)


def _multipliers(logs: Floats) -> tuple[float, ...]:
    return tuple(np.exp(logs).round(5).clip(1e-5).tolist())


def _slow_level(fit: Regression) -> SlowLevel:
    effect = fit.terms.slow_level
    levels = fit.values(effect)
    return SlowLevel(
        float(fit.slow_level[-1]),
        float(levels[-1]),
        fit.fit.sd(effect.name),
        effect.sd,
        float(np.sqrt(np.mean(levels**2))),
    )


def _next_year(fit: Regression) -> tuple[float, ...]:
    months = len(fit.terms.p_bad)
    return _multipliers(fit.fit.values([season(months + 12)])[months:])


def _open_by_vintage(experience: Experience) -> Floats:
    made, starts = experience.history.outstanding().loans["origination"], experience.vintage_starts
    return np.bincount((made - starts[0]) // VINTAGE_MONTHS, minlength=len(starts)).astype(float)


def _size_effect(
    cause: Cause, fit: Regression, sample: Sample, experience: Experience
) -> dict[str, float]:
    """How much more the average unit of money is exposed than the average loan.

    Value is money, so where large loans behave unlike small ones a hazard by count misvalues the
    book. The ratio is shrunk towards 1, so that a few very large loans cannot set it.
    """
    loans = experience.history.loans
    ended = experience.finished_events(cause)
    if not (ended.any() and len(sample.row)):
        return {"ratio": 1.0, "se": 0.0}
    by_state = [fit.predictor(state)[sample.row] for state in (BAD, GOOD)]
    predictor = blend(fit.terms.p_bad[sample.month], by_state) + fit.lasting(sample) - sample.offset
    hazard = np.zeros(len(sample.used))
    hazard[sample.used] = probability(predictor) * (sample.month < experience.finished_months)
    expected = experience.per_loan(cause, hazard) * np.exp(experience.scores[CAUSES.index(cause)])
    amount = loans["amount"].to_numpy()
    mean, square = (np.average(amount**power, weights=expected) for power in (1, 2))
    variance = max(square / mean**2 - 1, 0.0) / ended.sum()
    trust = SIZE_EFFECT_SD**2 / (SIZE_EFFECT_SD**2 + variance)
    ratio = (amount[ended].mean() / mean) ** trust
    return {"ratio": float(ratio), "se": float(np.sqrt(trust * variance))}
