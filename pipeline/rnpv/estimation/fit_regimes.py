"""The Bad and Good months, and whether the data supports two states at all."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import parse_month
from rnpv.errors import InputError
from rnpv.estimation import hmm
from rnpv.estimation.design import CAUSES, build_design
from rnpv.estimation.emission import fit_emission, log_density
from rnpv.estimation.expected import (
    FLOOR,
    Baseline,
    monthly_totals,
    origination_spread,
    require_history,
)
from rnpv.estimation.persistence import START_P_BAD, count_transitions, draw_chains
from rnpv.estimation.regimes import Regimes, StateTest, bad_spells
from rnpv.histories.counts import Counts
from rnpv.model.market import Transition, blend, filter_states, state_weights
from rnpv.params import RegimeParams
from rnpv.runtime.threads import single_threaded

MAX_ROUNDS = 5
MIN_MONTHS = 24
MIN_ORIGINATION_SPREAD = 3.0
MIN_STATE_MONTHS = 3
MIN_BIC_GAIN = 2.0  # less is weak evidence on the usual scale


@single_threaded
def fit_regimes(counts: Counts, params: RegimeParams) -> Regimes:
    """Find the states from monthly counts against those expected from the book's size and mix."""
    require_history(counts)
    months, design = monthly_totals(counts), build_design(counts)
    finished = months[months["finished"]]
    observed, known = finished[["defaults", "prepayments"]].to_numpy(float), len(finished)
    defaults, prepayments = (Baseline(cause, counts, design) for cause in CAUSES)

    # Age and calendar time can trade places, so the search starts from both extremes.
    free, plain = defaults.free(), defaults.given(np.zeros(known))
    fit, baseline = max(
        (_alternate(defaults, start, observed[:, :1]) for start in (free, plain)),
        key=lambda pair: pair[0].log_likelihood,
    )
    test = _test_two_states(fit, observed[:, 0], plain[:known])
    doubt = _objection(counts, finished, fit, test)
    months["expected_defaults"] = plain if doubt else baseline
    months["expected_prepayments"] = prepayments.given(fit.smoothed * (doubt is None))
    if params.bad_periods:
        return _supplied(months, params, test, doubt)
    if doubt or params.states == "one":
        return one_state(months, test, doubt)

    expected = months[["expected_defaults", "expected_prepayments"]].to_numpy()[:known]
    fit = _with_prepayments(fit, observed, expected)
    transition, unfinished = Transition.of(fit.persistence), len(months) - known
    evidence = np.vstack([fit.evidence, np.zeros((unfinished, 2))])
    filtered = filter_states(evidence, transition, START_P_BAD)
    months = months.assign(p_bad=[*fit.smoothed, *filtered[known:]], p_bad_filtered=filtered)
    return Regimes(
        source="fitted",
        supported=True,
        months=months,
        persistence=fit.persistence,
        p_bad_now=float(transition.roll(filtered[-1])),
        draws=draw_chains(fit.evidence, fit.persistence, unfinished),
        test=test,
        warnings=_cautions(len(bad_spells(months)), fit, observed, expected),
    )


def _alternate(
    defaults: Baseline, baseline: Floats, observed: Floats
) -> tuple[hmm.ChainFit, Floats]:
    """Fit the states to the expected counts and the expected counts to the states, in turn."""
    fit = _best_start(observed, baseline[: len(observed), None])
    for _ in range(MAX_ROUNDS):
        baseline, before = defaults.given(fit.smoothed), fit.smoothed
        fit = hmm.fit_chain(observed, baseline[: len(observed), None], before)
        if np.abs(fit.smoothed - before).mean() < 0.01:
            break
    return fit, baseline


def _best_start(observed: Floats, expected: Floats) -> hmm.ChainFit:
    """Fixed starts, so that the same data always gives the same states."""
    fits = []
    for window, share in ((1, 0.5), (7, 0.5), (5, 0.85), (5, 0.15)):
        actual, normal = (
            pd.Series(series[:, 0]).rolling(window, center=True, min_periods=1).sum()
            for series in (observed, expected)
        )
        ratio = (actual + 1) / (normal + 1)
        start = np.where(ratio > ratio.quantile(share), 0.95, 0.05)
        fits.append(hmm.fit_chain(observed, expected, start))
    return max(fits, key=lambda fit: fit.log_likelihood)


def _test_two_states(fit: hmm.ChainFit, observed: Floats, expected: Floats) -> StateTest:
    multiple, size = fit_emission(observed, expected, np.ones((len(observed), 1)))
    one = float(log_density(observed, multiple * expected, size).sum())
    extra_parameters = 3  # b, g and a second level of defaults
    occupied = np.count_nonzero(expected > FLOOR)
    return StateTest(
        one_state_log_likelihood=one,
        two_state_log_likelihood=fit.log_likelihood,
        bic_gain=float(2 * (fit.log_likelihood - one) - extra_parameters * np.log(occupied)),
        converged=fit.converged,
    )


def _objection(
    counts: Counts, finished: pd.DataFrame, fit: hmm.ChainFit, test: StateTest
) -> str | None:
    """Why the data does not support two states, if it does not."""
    occupied = finished["at_risk"].to_numpy() > 0
    if occupied.sum() < MIN_MONTHS:
        return f"it has {occupied.sum()} finished months, and two states need {MIN_MONTHS}"
    if origination_spread(counts) < MIN_ORIGINATION_SPREAD:
        return "the loans were made so close together that age cannot be told from calendar time"
    if test.bic_gain < MIN_BIC_GAIN:
        return "they explain monthly defaults too little better than one state with noise"
    bad = np.count_nonzero(fit.smoothed[occupied] > 0.5)
    if min(bad, occupied.sum() - bad) < MIN_STATE_MONTHS or fit.persistence.sum() < 1:
        return "the second state is only a few stray months, with no lasting spell"
    return None


def _with_prepayments(fit: hmm.ChainFit, observed: Floats, expected: Floats) -> hmm.ChainFit:
    """Let prepayments sharpen the states, unless a trend in them would take the states over."""
    weights = state_weights(fit.smoothed).T
    multiples, size = fit_emission(observed[:, 1], expected[:, 1], weights)
    if _autocorrelated(observed[:, 1], blend(fit.smoothed, multiples) * expected[:, 1], size):
        return fit
    joint = hmm.fit_chain(observed, expected, fit.smoothed)
    return joint if joint.converged and np.abs(joint.smoothed - fit.smoothed).mean() < 0.1 else fit


def _autocorrelated(observed: Floats, fitted: Floats, size: float) -> bool:
    """Whether each month's residual predicts the next, beyond what chance allows."""
    residuals = (observed - fitted) / np.sqrt(fitted + fitted**2 / size)
    lagged = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-12)
    return bool(lagged > 2.33 / np.sqrt(len(residuals)))


def _cautions(
    spells: int, fit: hmm.ChainFit, observed: Floats, expected: Floats
) -> tuple[str, ...]:
    cautions = []
    if not fit.converged:
        cautions.append("The fit of the states did not converge, so treat them as rough.")
    level = blend(fit.smoothed, fit.multiples[:, 0])
    if _autocorrelated(observed[:, 0], level * expected[:, 0], fit.sizes[0]):
        cautions.append(
            "Defaults also move slowly within each state, as in a smooth cycle or a trend. "
            "Two states only approximate that."
        )
    if spells < 3:
        cautions.append(
            f"The history holds {('no', 'only one', 'only two')[spells]} Bad "
            f"spell{'' if spells == 1 else 's'}, so how often they come and how long they last "
            "is barely known, and a lasting change in lending would look the same."
        )
    return tuple(cautions)


def one_state(months: pd.DataFrame, test: StateTest, doubt: str | None) -> Regimes:
    """Every month Good, for the reason in `doubt` or else by choice."""
    cause = (
        f"The data does not support two market states: {doubt}."
        if doubt
        else "The settings ask for one market state, though the data supports two."
    )
    return Regimes(
        source="one state",
        supported=doubt is None,
        months=months.assign(p_bad=0.0, p_bad_filtered=0.0),
        persistence=np.array([0.0, 1.0]),
        p_bad_now=0.0,
        draws=np.array([[0.0, 1.0, 0.0]]),
        test=test,
        warnings=(
            f"{cause} One state is used, so the standard deviations hold no market-wide risk and "
            "understate what a downturn would do.",
        ),
    )


def _supplied(
    months: pd.DataFrame, params: RegimeParams, test: StateTest, doubt: str | None
) -> Regimes:
    bad = np.zeros(len(months), bool)
    for first, last in params.bad_periods:
        bad |= months["month"].between(parse_month(first), parse_month(last)).to_numpy()
    seen = bad[months["finished"] & (months["at_risk"] > 0)]
    if min(seen.sum(), (~seen).sum()) < MIN_STATE_MONTHS:
        raise InputError(
            f'"regimes.bad_periods" covers {seen.sum()} of the {len(seen)} finished months. '
            f"Each state needs at least {MIN_STATE_MONTHS}."
        )
    stays, moves = count_transitions(bad)
    persistence = stays / (stays + moves)
    return Regimes(
        source="supplied",
        supported=doubt is None,
        months=months.assign(p_bad=bad * 1.0, p_bad_filtered=bad * 1.0),
        persistence=persistence,
        p_bad_now=float(Transition.of(persistence).roll(bad[-1])),
        draws=draw_chains(np.where(np.stack([bad, ~bad], axis=1), 0.0, -100.0), persistence, 0),
        test=test,
        warnings=(
            "The Bad months are those given in the settings."
            + (f" The data alone does not support two states: {doubt}." if doubt else ""),
        ),
    )
