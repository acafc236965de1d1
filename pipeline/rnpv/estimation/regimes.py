"""The Bad and Good months: from the book where it shows them, else from the cycle's prior.

References
----------
Hamilton (1989), A new approach to the economic analysis of nonstationary time series and the
business cycle.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD, Bools, Floats
from rnpv.basics.months import parse_month
from rnpv.errors import InputError
from rnpv.estimation.cycle import (
    CYCLES,
    Cycle,
    chance_all_bad,
    count_transitions,
    draw_chains,
    mean_persistence,
)
from rnpv.estimation.experience import Experience
from rnpv.estimation.hmm import ChainFit, Emission, fit_chain, fit_emission, log_density, smooth
from rnpv.estimation.state_search import (
    MIN_STATE_MONTHS,
    ExpectedCounts,
    StateSearch,
    StateTest,
    judge_stated_months,
    search_states,
)
from rnpv.model.market import Transition, blend, filter_states, state_weights
from rnpv.params import RegimeParams
from rnpv.runtime.records import Array, Frame
from rnpv.runtime.threads import single_threaded

StateSource = Literal["fitted", "prior", "supplied", "one state"]
_CERTAIN = 100.0  # a log-likelihood ratio


@dataclass(frozen=True)
class Regimes:
    """The market's states. With one state, every month is Good and stays so."""

    source: StateSource
    """`prior` where the book shows no two states of its own, and the cycle supplies them."""
    supported: bool
    months: Frame
    """month, at_risk, defaults, prepayments, finished, expected_defaults, expected_prepayments,
    p_bad and p_bad_filtered. Unfinished months are nowcast from their arrears, if at all."""
    persistence: Array
    p_bad_now: float
    draws: Array
    """Posterior draws of b, g and the chance that the last month was Bad, shape (draws, 3)."""
    test: StateTest
    warnings: tuple[str, ...] = ()
    cycle: Cycle = CYCLES["consumer"]
    """The prior."""
    unseen_bad: float = 0.0
    """Where no states are seen, the chance that the months taken as Good were really all Bad."""
    arrears_months: int = 0
    """How many unfinished months' defaults were estimated from the loans now late."""

    @property
    def two_states(self) -> bool:
        """Whether Bad and Good differ."""
        return self.source != "one state"

    @property
    def mean_spell_months(self) -> list[float] | None:
        """The mean lengths of a Bad and of a Good spell."""
        return (1 / (1 - self.persistence)).tolist() if self.two_states else None

    @property
    def spell_errors(self) -> list[float]:
        """The standard deviations of the logs of those lengths."""
        chances_of_leaving = np.maximum(1 - self.draws[:, [BAD, GOOD]], 1e-9)
        return list(np.log(chances_of_leaving).std(axis=0).tolist())

    @property
    def bad_spells(self) -> list[tuple[int, int]]:
        """The first and last month of each run of months that were more likely Bad than Good."""
        return _bad_spells(self.months)


@dataclass(frozen=True)
class _StateEvidence:
    """What the months say of their states, and why."""

    source: StateSource
    by_month: Floats
    """Log-likelihoods by state, for every month up to `as_of`: shape (months, 2)."""
    persistence: Floats
    warnings: tuple[str, ...]


@single_threaded
def fit_regimes(
    experience: Experience, cycle: Cycle, settings: RegimeParams, assumed: bool = False
) -> Regimes:
    """Find the chance that each month was Bad, and how long the states last.

    `assumed` says that the user has stated the default rate, so that defaults tell nothing.
    """
    search = search_states(experience, cycle)
    smoothed = search.chain.smoothed if search.doubt is None else np.zeros(0)
    if settings.bad_periods:
        stated = _stated_months(experience.months, settings.bad_periods)
        search = judge_stated_months(experience, stated, search)
        smoothed = stated.astype(float)
    months = experience.months.drop(columns="late").assign(
        expected_defaults=search.expected,
        expected_prepayments=ExpectedCounts(experience, "prepayment").given(smoothed),
    )
    if settings.states == "one":
        return one_state(months, search.test, search.doubt is None, cycle)
    if settings.bad_periods:
        evidence = _supplied(stated, cycle, search.doubt)
    elif reason := _against_fitted_states(search, cycle, assumed):
        evidence = _from_prior(experience, search, cycle, reason, assumed)
    else:
        evidence = _fitted(experience, months[months["finished"]], search, cycle)
    transition = Transition.of(evidence.persistence)
    filtered = filter_states(evidence.by_month, transition, cycle.bad_share)
    p_bad = smooth(evidence.by_month, evidence.persistence, cycle)
    all_bad = chance_all_bad(len(months), cycle) if evidence.source == "prior" else 0.0
    return Regimes(
        source=evidence.source,
        supported=search.doubt is None,
        months=months.assign(p_bad=p_bad.round(12), p_bad_filtered=filtered.round(12)),
        persistence=evidence.persistence,
        p_bad_now=float(transition.roll(filtered[-1])),
        draws=draw_chains(evidence.by_month, evidence.persistence, cycle),
        test=search.test,
        warnings=evidence.warnings,
        cycle=cycle,
        unseen_bad=max(all_bad - float(p_bad.mean()), 0.0),
        arrears_months=int(experience.nowcast_months.sum()),
    )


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


def _bad_spells(months: pd.DataFrame) -> list[tuple[int, int]]:
    bad = (months["p_bad"] > 0.5).to_numpy(int)
    edges = np.flatnonzero(np.diff(bad, prepend=0, append=0)) + months["month"].iloc[0]
    return [(int(first), int(after) - 1) for first, after in edges.reshape(-1, 2)]


def _of_defaults(experience: Experience, expected: Floats, emission: Emission) -> Floats:
    """Each month's evidence from its defaults, or from their nowcast if it is unfinished."""
    cells = experience.every_cell("default")
    nowcast = experience.nowcast_months
    defaults = np.bincount(cells.month, cells.events, len(expected)).astype(float)
    # One error in the roll rates runs through all those months, so it counts in full in each.
    sizes = 1 / (1 / emission.size + nowcast * nowcast.sum() * experience.nowcast_error**2)
    means = emission.multiples * expected[:, None]
    known = experience.months["finished"].to_numpy() | nowcast
    return np.asarray(log_density(defaults[:, None], means, sizes[:, None]) * known[:, None])


def _fitted(
    experience: Experience, finished: pd.DataFrame, search: StateSearch, cycle: Cycle
) -> _StateEvidence:
    chain = _with_prepayments(search.chain, finished, cycle)
    later = _of_defaults(experience, search.expected, chain.defaults)[len(finished) :]
    warnings = []
    if not chain.converged:
        warnings.append("The fit of the states did not converge, so treat them as rough.")
    spells = len(_bad_spells(finished.assign(p_bad=chain.smoothed)))
    if spells < 3:
        seen = ("no Bad spell", "only one Bad spell", "only two Bad spells")[spells]
        warnings.append(
            f"The history holds {seen}, so how often they come and how long they last rests "
            f"mostly on the public record of {cycle.name}."
        )
    by_month = np.vstack([chain.evidence, later])
    return _StateEvidence("fitted", by_month, chain.persistence, tuple(warnings))


def _with_prepayments(chain: ChainFit, finished: pd.DataFrame, cycle: Cycle) -> ChainFit:
    """Let prepayments sharpen the states, unless a trend in them would take the states over."""
    observed = finished["prepayments"].to_numpy(float)
    expected = finished["expected_prepayments"].to_numpy()
    emission = fit_emission(observed, expected, state_weights(chain.smoothed).T)
    fitted = blend(chain.smoothed, emission.multiples) * expected
    residuals = (observed - fitted) / np.sqrt(fitted + fitted**2 / emission.size)
    autocorrelation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-12)
    if autocorrelation > 2.33 / np.sqrt(len(residuals)):  # one time in a hundred by chance
        return chain
    defaults = (finished["defaults"].to_numpy(float), finished["expected_defaults"].to_numpy())
    joint = fit_chain([defaults, (observed, expected)], chain.smoothed, cycle)
    agrees = joint.converged and np.abs(joint.smoothed - chain.smoothed).mean() < 0.1
    return joint if agrees else chain


def _against_fitted_states(search: StateSearch, cycle: Cycle, assumed: bool) -> str | None:
    """Why the book's own states cannot stand for the cycle, if they cannot."""
    if search.doubt:
        return f"The data does not support two market states: {search.doubt}."
    if assumed:
        return "Defaults are assumed, so no states are fitted."
    bad, good = search.chain.defaults.multiples
    if not cycle.is_like(bad / good):
        return (
            f"The worse months of the history had only {bad / good:.1f} times the defaults of the "
            "others, which is too mild for a downturn in this kind of lending."
        )
    return None


def _from_prior(
    experience: Experience, search: StateSearch, cycle: Cycle, reason: str, assumed: bool
) -> _StateEvidence:
    """The book's usual months are taken as Good, and a Bad one as the prior's multiple of them."""
    known = experience.finished_months
    observed = experience.months["defaults"].to_numpy(float)[:known]
    usual = fit_emission(observed, search.expected[:known], np.ones((known, 1)))
    emission = Emission(usual.multiples * [cycle.ratio, 1], usual.size)
    by_month = _of_defaults(experience, search.expected, emission)
    if assumed:
        by_month = np.zeros_like(by_month)
    draws = draw_chains(by_month, mean_persistence(np.zeros(2), np.zeros(2), cycle), cycle)
    warning = (
        f"{reason} A downturn that may yet come is taken from the public record of "
        f"{cycle.name}, where defaults were {cycle.ratio:.1f} times as high."
    )
    return _StateEvidence("prior", by_month, draws.mean(axis=0)[[BAD, GOOD]], (warning,))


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


def _supplied(bad: Bools, cycle: Cycle, doubt: str | None) -> _StateEvidence:
    warning = "The Bad months are those given in the settings."
    if doubt:
        warning += f" The data does not bear them out: {doubt}."
    persistence = mean_persistence(*count_transitions(bad), cycle)
    by_month = _CERTAIN * state_weights(bad.astype(float)).T
    return _StateEvidence("supplied", by_month, persistence, (warning,))
