"""Whether a book's own defaults show two states: the search for them, and the test against one.

References
----------
Schwarz (1978), Estimating the dimension of a model.
Kass and Raftery (1995), Bayes factors.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD, Bools, Floats
from rnpv.estimation.cloglog import Effect, PilotFit, probability
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.experience import Cause, Experience
from rnpv.estimation.formula import Formula
from rnpv.estimation.hmm import ChainFit, fit_chain, fit_emission, log_density
from rnpv.model.market import blend, state_weights

MIN_STATE_MONTHS = 3
_MIN_MONTHS = 24
_MIN_ORIGINATION_SPREAD = 3.0  # a standard deviation, in months
_MIN_BIC_GAIN = 2.0  # less is weak evidence on the usual scale
_MAX_ROUNDS = 5
_FLOOR = 1e-9  # what is expected of an empty month


@dataclass(frozen=True)
class StateTest:
    """Two states against one, on monthly defaults."""

    one_state_log_likelihood: float
    two_state_log_likelihood: float
    bic_gain: float
    """Positive where two states do better."""
    converged: bool


@dataclass(frozen=True)
class StateSearch:
    """The best two states in a book's defaults, and whether they are real."""

    chain: ChainFit
    expected: Floats
    """Defaults by month, in an average month: by the two states' fit, unless there is a doubt."""
    test: StateTest
    doubt: str | None
    """Why the data does not support two states, if it does not."""


class ExpectedCounts:
    """The events by month that a book's size, age and mix, and the season, lead one to expect.

    They are fitted with month effects and predicted without them. Otherwise a crisis would pass
    into the age curve, as the ages at which it happened to find the book.
    """

    def __init__(self, experience: Experience, cause: Cause) -> None:
        self._experience = experience
        self._formula = Formula(experience, cause)
        self._finished = experience.finished_cells(cause)
        self._every = experience.every_cell(cause)
        self._last: PilotFit | None = None

    def free(self) -> Floats:
        """From a fit that gives every month a level of its own."""
        return self._without(self._formula.free_months)

    def given(self, p_bad: Floats) -> Floats:
        """From a fit that scatters the finished months around their states' levels."""
        return self._without(self._formula.free_state(p_bad), self._formula.shock)

    def _without(self, *by_month: Effect) -> Floats:
        formula = self._formula
        cells = self._every
        self._last = self._finished.fit([*formula.curve, formula.season, *by_month], self._last)
        predictor = (
            self._finished.crude_level
            + cells.offset
            + self._last.values(*formula.curve)[cells.row]
            + self._last.values(formula.season)[cells.month]
        )
        events = cells.trials * probability(predictor)
        expected = np.bincount(cells.month, events, len(self._experience.months))
        # Scaled so that 1 is the book's average month.
        so_far = expected[: self._experience.finished_months].sum() + _FLOOR
        return np.maximum(expected * (self._finished.events.sum() / so_far), _FLOOR)


def search_states(experience: Experience, cycle: Cycle) -> StateSearch:
    """Set each finished month's defaults against those expected."""
    known = experience.finished_months
    observed = experience.months["defaults"].to_numpy(float)[:known]
    defaults = ExpectedCounts(experience, "default")
    # Age and calendar time can trade places, so the search starts from both extremes.
    free = defaults.free()
    plain = defaults.given(np.zeros(known))
    found = [_alternate(defaults, start[:known], observed, cycle) for start in (free, plain)]
    chain, expected = max(found, key=lambda pair: pair[0].log_likelihood)

    one_state = fit_emission(observed, plain[:known], np.ones((known, 1)))
    one = float(one_state.evidence(observed, plain[:known]).sum())
    # The three more parameters are b, g and a second level of defaults.
    gain = _bic_gain(chain.log_likelihood - one, plain[:known], extra_parameters=3)
    test = StateTest(one, chain.log_likelihood, gain, chain.converged)
    doubt = _objection(experience, chain, test)
    return StateSearch(chain, plain if doubt else expected, test, doubt)


def judge_stated_months(experience: Experience, bad: Bools, search: StateSearch) -> StateSearch:
    """The evidence for Bad months that the user states, in place of that for the best ones."""
    known = experience.finished_months
    observed = experience.months["defaults"].to_numpy(float)[:known]
    p_bad = bad[:known].astype(float)
    expected = ExpectedCounts(experience, "default").given(p_bad)
    fit = fit_emission(observed, expected[:known], state_weights(p_bad).T)
    means = blend(p_bad, fit.multiples) * expected[:known]
    worse = fit.multiples[BAD] > fit.multiples[GOOD]
    one = search.test.one_state_log_likelihood
    two = float(log_density(observed, means, fit.size).sum()) if worse else one
    gain = _bic_gain(two - one, expected[:known], extra_parameters=1)
    doubt = None
    if not worse:
        doubt = "they had no more defaults than the other months"
    elif gain < _MIN_BIC_GAIN:
        doubt = "their defaults differ too little from the other months' to rule out chance"
    return StateSearch(search.chain, expected, StateTest(one, two, gain, converged=True), doubt)


def _bic_gain(likelihood_gain: float, expected: Floats, extra_parameters: int) -> float:
    occupied_months = max(int(np.sum(expected > _FLOOR)), 1)
    return float(2 * likelihood_gain - extra_parameters * np.log(occupied_months))


def _alternate(
    defaults: ExpectedCounts, start: Floats, observed: Floats, cycle: Cycle
) -> tuple[ChainFit, Floats]:
    """Fit the states to the expected counts and the expected counts to the states, in turn."""
    chain = _best_start(observed, start, cycle)
    for _ in range(_MAX_ROUNDS):
        before = chain.smoothed
        expected = defaults.given(before)
        chain = fit_chain([(observed, expected[: len(observed)])], before, cycle)
        if np.abs(chain.smoothed - before).mean() < 0.01:
            break
    return chain, expected


def _best_start(observed: Floats, expected: Floats, cycle: Cycle) -> ChainFit:
    """Fixed starts, so that the same data always gives the same states."""
    counts = pd.DataFrame({"observed": observed, "expected": expected})
    fits = []
    for window, good_share in ((1, 0.5), (7, 0.5), (5, 0.85), (5, 0.15)):
        sums = counts.rolling(window, center=True, min_periods=1).sum() + 1
        ratio = sums["observed"] / sums["expected"]
        start = np.where(ratio > ratio.quantile(good_share), 0.95, 0.05)
        fits.append(fit_chain([(observed, expected)], start, cycle))
    return max(fits, key=lambda fit: fit.log_likelihood)


def _objection(experience: Experience, chain: ChainFit, test: StateTest) -> str | None:
    occupied = experience.months["at_risk"].to_numpy()[: experience.finished_months] > 0
    if occupied.sum() < _MIN_MONTHS:
        return f"it has {occupied.sum()} finished months, and two states need {_MIN_MONTHS}"
    cells = experience.counts.finished
    spread = np.sqrt(np.cov(cells["month"] - cells["age"], aweights=cells["at_risk"], ddof=0))
    if spread < _MIN_ORIGINATION_SPREAD:
        return "the loans were made so close together that age cannot be told from calendar time"
    if test.bic_gain < _MIN_BIC_GAIN:
        return "one state with random noise explains the monthly defaults about as well"
    bad = np.count_nonzero(chain.smoothed[occupied] > 0.5)
    if min(bad, occupied.sum() - bad) < MIN_STATE_MONTHS or chain.persistence.sum() < 1:
        return "the second state is only a few stray months, with no lasting spell"
    return None
