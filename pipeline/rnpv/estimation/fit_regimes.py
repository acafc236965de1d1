"""The Bad and Good months: from the book where it shows them, else from the cycle's prior."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.months import parse_month
from rnpv.errors import InputError
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.emission import fit_emission, log_density
from rnpv.estimation.expected import Expected
from rnpv.estimation.experience import Experience
from rnpv.estimation.hmm import ChainFit, fit_chain, smooth
from rnpv.estimation.persistence import (
    chance_all_bad,
    count_transitions,
    draw_chains,
    mean_persistence,
)
from rnpv.estimation.regimes import Regimes, Source, StateTest, bad_spells
from rnpv.estimation.support import MIN_STATE_MONTHS, Search, judge_stated_months, search_states
from rnpv.model.market import Transition, blend, filter_states, state_weights
from rnpv.params import Params
from rnpv.runtime.threads import single_threaded

_CERTAIN = 100.0  # a log-likelihood ratio


@dataclass(frozen=True)
class _Evidence:
    """What the months say of their states, and why."""

    source: Source
    by_month: Floats
    """Log-likelihoods by state, for every month up to `as_of`: shape (months, 2)."""
    persistence: Floats
    warnings: tuple[str, ...]


@single_threaded
def fit_regimes(experience: Experience, params: Params) -> Regimes:
    """Find the chance that each month was Bad, and how long the states last."""
    months, settings = experience.months, params.regimes
    cycle = experience.cycle(params.regimes.prior).less(experience.economy.variance)
    search = search_states(experience, cycle)
    smoothed = search.chain.smoothed if search.doubt is None else np.zeros(0)
    if settings.bad_periods:
        stated = _stated_months(months, settings.bad_periods)
        search, smoothed = judge_stated_months(experience, stated, search), stated.astype(float)
    months = months.drop(columns="late").assign(
        expected_defaults=search.expected,
        expected_prepayments=Expected("prepayment", experience).given(smoothed),
    )
    if settings.states == "one":
        return one_state(months, search.test, search.doubt is None, cycle)
    if settings.bad_periods:
        evidence = _supplied(stated, cycle, search.doubt)
    elif cause := _against_fitted_states(search, cycle, params):
        evidence = _from_prior(experience, search, cycle, cause, params.default.assumption is None)
    else:
        evidence = _fitted(experience, months, search, cycle)
    transition = Transition.of(evidence.persistence)
    filtered = filter_states(evidence.by_month, transition, cycle.bad_share)
    p_bad = smooth(evidence.by_month, evidence.persistence, cycle.bad_share)[1]
    all_bad = chance_all_bad(len(months), cycle) if evidence.source == "prior" else 0.0
    return Regimes(
        source=evidence.source,
        supported=search.doubt is None,
        months=months.assign(p_bad=p_bad.round(12), p_bad_filtered=filtered.round(12)),
        persistence=evidence.persistence,
        p_bad_now=float(transition.roll(filtered[-1])),
        draws=draw_chains(evidence.by_month, evidence.persistence, cycle)[0],
        test=search.test,
        warnings=evidence.warnings,
        cycle=cycle,
        unseen_bad=max(all_bad - float(p_bad.mean()), 0.0),
        arrears_months=int(experience.told_by_arrears.sum()),
    )


def _of_defaults(
    experience: Experience, expected: Floats, multiples: Floats, size: float
) -> Floats:
    """Each month's evidence from its defaults. In an unfinished one, its arrears stand for them."""
    cells, told = experience.every_cell("default"), experience.told_by_arrears
    defaults = np.bincount(cells.month, cells.events, len(expected)).astype(float)
    # One error in the roll rates runs through all those months, so it counts in full in each.
    sizes = 1 / (1 / size + told * told.sum() * experience.arrears_error**2)
    evidence = log_density(defaults[:, None], multiples * expected[:, None], sizes[:, None])
    return np.asarray(evidence * (experience.months["finished"].to_numpy() | told)[:, None])


def _fitted(
    experience: Experience, months: pd.DataFrame, search: Search, cycle: Cycle
) -> _Evidence:
    finished = months[months["finished"]]
    observed = finished[["defaults", "prepayments"]].to_numpy(float)
    expected = finished[["expected_defaults", "expected_prepayments"]].to_numpy()
    chain = _with_prepayments(search.chain, observed, expected, cycle)
    later = _of_defaults(experience, search.expected, chain.multiples[:, 0], chain.sizes[0])
    warnings = []
    if not chain.converged:
        warnings.append("The fit of the states did not converge, so treat them as rough.")
    if (spells := len(bad_spells(finished.assign(p_bad=chain.smoothed)))) < 3:
        seen = ("no Bad spell", "only one Bad spell", "only two Bad spells")[spells]
        warnings.append(
            f"The history holds {seen}, so how often they come and how long they last rests "
            f"mostly on the public record of {cycle.name}."
        )
    by_month = np.vstack([chain.evidence, later[len(finished) :]])
    return _Evidence("fitted", by_month, chain.persistence, tuple(warnings))


def _against_fitted_states(search: Search, cycle: Cycle, params: Params) -> str | None:
    """Why the book's own states cannot stand for the cycle, if they cannot."""
    if search.doubt:
        return f"The data does not support two market states: {search.doubt}."
    if params.default.assumption:
        return "Defaults are assumed, so no states are fitted."
    bad, good = search.chain.multiples[:, 0]
    if not cycle.is_like(bad / good):
        return (
            f"The worse months of the history had only {bad / good:.1f} times the defaults of the "
            "others, which is too mild for a downturn in this kind of lending."
        )
    return None


def _from_prior(
    experience: Experience, search: Search, cycle: Cycle, cause: str, counted: bool
) -> _Evidence:
    """The book's usual months are taken as Good, and a Bad one as the prior's multiple of them."""
    known = experience.finished_months
    observed = experience.months["defaults"].to_numpy(float)[:known]
    level, size = fit_emission(observed, search.expected[:known], np.ones((known, 1)))
    by_month = _of_defaults(experience, search.expected, level * [cycle.ratio, 1], size) * counted
    usual = mean_persistence(np.zeros(2), np.zeros(2), cycle)
    persistence = draw_chains(by_month, usual, cycle)[0][:, :2].mean(axis=0)
    warning = (
        f"{cause} A downturn that may yet come is taken from the public record of "
        f"{cycle.name}, where defaults were {cycle.ratio:.1f} times as high."
    )
    return _Evidence("prior", by_month, persistence, (warning,))


def _with_prepayments(
    chain: ChainFit, observed: Floats, expected: Floats, cycle: Cycle
) -> ChainFit:
    """Let prepayments sharpen the states, unless a trend in them would take the states over."""
    multiples, size = fit_emission(observed[:, 1], expected[:, 1], state_weights(chain.smoothed).T)
    if _autocorrelated(observed[:, 1], blend(chain.smoothed, multiples) * expected[:, 1], size):
        return chain
    joint = fit_chain(observed, expected, chain.smoothed, cycle)
    agrees = joint.converged and np.abs(joint.smoothed - chain.smoothed).mean() < 0.1
    return joint if agrees else chain


def _autocorrelated(observed: Floats, fitted: Floats, size: float) -> bool:
    """Whether each month's residual predicts the next, beyond what chance allows."""
    residuals = (observed - fitted) / np.sqrt(fitted + fitted**2 / size)
    lagged = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-12)
    return bool(lagged > 2.33 / np.sqrt(len(residuals)))


def _stated_months(months: pd.DataFrame, periods: tuple[tuple[str, str], ...]) -> Bools:
    bad = np.zeros(len(months), bool)
    for first, last in periods:
        bad |= months["month"].between(parse_month(first), parse_month(last)).to_numpy()
    seen = bad[months["finished"] & (months["at_risk"] > 0)]
    if min(seen.sum(), (~seen).sum()) < MIN_STATE_MONTHS:
        raise InputError(
            f'"regimes.bad_periods" covers {seen.sum()} of the {len(seen)} finished months. '
            f"Each state needs at least {MIN_STATE_MONTHS}."
        )
    return bad


def _supplied(bad: Bools, cycle: Cycle, doubt: str | None) -> _Evidence:
    warning = "The Bad months are those given in the settings."
    if doubt:
        warning += f" The data does not bear them out: {doubt}."
    persistence = mean_persistence(*count_transitions(bad), cycle)
    return _Evidence("supplied", _CERTAIN * state_weights(1.0 * bad).T, persistence, (warning,))


def one_state(months: pd.DataFrame, test: StateTest, supported: bool, cycle: Cycle) -> Regimes:
    """Every month Good, by choice."""
    though = ", though the data supports two" if supported else ""
    return Regimes(
        source="one state",
        supported=supported,
        months=months.assign(p_bad=0.0, p_bad_filtered=0.0),
        persistence=np.array([0.0, 1.0]),
        p_bad_now=0.0,
        draws=np.array([[0.0, 1.0, 0.0]]),
        test=test,
        warnings=(
            f"The settings ask for one market state{though}. So the exact standard deviations hold "
            "no market-wide risk, and a downturn enters the tail only as a move of the slow level.",
        ),
        cycle=cycle,
    )
