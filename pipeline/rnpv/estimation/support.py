"""Whether a book's own defaults show two states: the search for them, and the test against one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.emission import fit_emission, log_density
from rnpv.estimation.expected import FLOOR, Expected
from rnpv.estimation.experience import Experience
from rnpv.estimation.hmm import ChainFit, fit_chain
from rnpv.estimation.regimes import StateTest
from rnpv.model.market import blend, state_weights

MAX_ROUNDS = 5
MIN_MONTHS = 24
MIN_ORIGINATION_SPREAD = 3.0
MIN_STATE_MONTHS = 3
MIN_BIC_GAIN = 2.0  # less is weak evidence on the usual scale


@dataclass(frozen=True)
class Search:
    """The best two states in a book's defaults, and whether they are real."""

    chain: ChainFit
    expected: Floats
    """Defaults by month, in an average month: by the two states' fit, unless there is a doubt."""
    test: StateTest
    doubt: str | None
    """Why the data does not support two states, if it does not."""


def search_states(experience: Experience, cycle: Cycle) -> Search:
    """Set each finished month's defaults against those expected."""
    known, defaults = experience.finished_months, Expected("default", experience)
    observed = experience.months[["defaults"]].to_numpy(float)[:known]
    # Age and calendar time can trade places, so the search starts from both extremes.
    free, plain = defaults.free(), defaults.given(np.zeros(known))
    chain, expected = max(
        (_alternate(defaults, start, observed, cycle) for start in (free, plain)),
        key=lambda pair: pair[0].log_likelihood,
    )
    test = _test_two_states(chain, observed[:, 0], plain[:known])
    doubt = _objection(experience, chain, test)
    return Search(chain, plain if doubt else expected, test, doubt)


def judge_stated_months(experience: Experience, bad: Bools, search: Search) -> Search:
    """The evidence for Bad months that the user states, in place of that for the best ones."""
    known, defaults = experience.finished_months, Expected("default", experience)
    observed, weights = (
        experience.months["defaults"].to_numpy(float)[:known],
        bad[:known].astype(float),
    )
    expected = defaults.given(weights)
    multiples, size = fit_emission(observed, expected[:known], state_weights(weights).T)
    two = float(log_density(observed, blend(weights, multiples) * expected[:known], size).sum())
    one, occupied = search.test.one_state_log_likelihood, int(np.sum(expected[:known] > FLOOR))
    penalty, doubt = float(np.log(max(occupied, 1))), None  # for one more level of defaults
    if multiples[0] <= multiples[1]:
        two, doubt = one, "they had no more defaults than the other months"
    elif 2 * (two - one) - penalty < MIN_BIC_GAIN:
        doubt = "their defaults differ too little from the other months' to rule out chance"
    return Search(
        search.chain, expected, StateTest(one, two, 2 * (two - one) - penalty, True), doubt
    )


def _alternate(
    defaults: Expected, expected: Floats, observed: Floats, cycle: Cycle
) -> tuple[ChainFit, Floats]:
    """Fit the states to the expected counts and the expected counts to the states, in turn."""
    chain = _best_start(observed, expected[: len(observed), None], cycle)
    for _ in range(MAX_ROUNDS):
        expected, before = defaults.given(chain.smoothed), chain.smoothed
        chain = fit_chain(observed, expected[: len(observed), None], before, cycle)
        if np.abs(chain.smoothed - before).mean() < 0.01:
            break
    return chain, expected


def _best_start(observed: Floats, expected: Floats, cycle: Cycle) -> ChainFit:
    """Fixed starts, so that the same data always gives the same states."""
    fits = []
    for window, share in ((1, 0.5), (7, 0.5), (5, 0.85), (5, 0.15)):
        actual, normal = (
            pd.Series(series[:, 0]).rolling(window, center=True, min_periods=1).sum()
            for series in (observed, expected)
        )
        ratio = (actual + 1) / (normal + 1)
        start = np.where(ratio > ratio.quantile(share), 0.95, 0.05)
        fits.append(fit_chain(observed, expected, start, cycle))
    return max(fits, key=lambda fit: fit.log_likelihood)


def _test_two_states(chain: ChainFit, observed: Floats, expected: Floats) -> StateTest:
    multiple, size = fit_emission(observed, expected, np.ones((len(observed), 1)))
    one = float(log_density(observed, multiple * expected, size).sum())
    extra_parameters = 3  # b, g and a second level of defaults
    occupied = max(int(np.sum(expected > FLOOR)), 1)
    return StateTest(
        one_state_log_likelihood=one,
        two_state_log_likelihood=chain.log_likelihood,
        bic_gain=float(2 * (chain.log_likelihood - one) - extra_parameters * np.log(occupied)),
        converged=chain.converged,
    )


def _objection(experience: Experience, chain: ChainFit, test: StateTest) -> str | None:
    occupied = experience.months["at_risk"].to_numpy()[: experience.finished_months] > 0
    if occupied.sum() < MIN_MONTHS:
        return f"it has {occupied.sum()} finished months, and two states need {MIN_MONTHS}"
    cells = experience.counts.finished
    spread = np.sqrt(np.cov(cells["month"] - cells["age"], aweights=cells["at_risk"], ddof=0))
    if spread < MIN_ORIGINATION_SPREAD:
        return "the loans were made so close together that age cannot be told from calendar time"
    if test.bic_gain < MIN_BIC_GAIN:
        return "one state with random noise explains the monthly defaults about as well"
    bad = np.count_nonzero(chain.smoothed[occupied] > 0.5)
    if min(bad, occupied.sum() - bad) < MIN_STATE_MONTHS or chain.persistence.sum() < 1:
        return "the second state is only a few stray months, with no lasting spell"
    return None
