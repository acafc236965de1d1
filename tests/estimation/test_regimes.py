import itertools

import numpy as np
import pytest
from scipy import stats

from builders import history_of
from rnpv import Params
from rnpv.basics.months import format_month, parse_month
from rnpv.errors import InputError
from rnpv.estimation import hmm
from rnpv.estimation.calibrate import Calibrator
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hmm import log_density
from rnpv.model.market import Transition, filter_states
from rnpv.synthetic.book import Recipe, simulate


def regimes_of(history, **settings):
    """Without features."""
    return Calibrator(history, Params(regimes=settings), features=FeatureFit()).regimes


def regimes_again(fitted, **settings):
    """With the features of an earlier fit."""
    return Calibrator(
        fitted.history, Params(regimes=settings), experience=fitted.experience
    ).regimes


def test_density_is_scipys_negative_binomial():
    counts, mean, size = np.arange(30.0), 7.5, 3.2
    expected = stats.nbinom.logpmf(counts, size, size / (size + mean))
    assert log_density(counts, np.array(mean), size) == pytest.approx(expected)


def test_filter_equals_a_sum_over_every_path():
    evidence, persistence = np.random.default_rng(0).normal(size=(7, 2)), np.array([0.8, 0.9])
    filtered = filter_states(evidence, Transition.of(persistence), 1 / 3)
    for length in range(1, 8):
        mass = np.zeros(2)
        for path in itertools.product((0, 1), repeat=length):
            weight = (1 / 3, 2 / 3)[path[0]] * np.exp(evidence[range(length), path].sum())
            for a, b in itertools.pairwise(path):
                weight *= persistence[a] if a == b else 1 - persistence[a]
            mass[path[-1]] += weight
        assert filtered[length - 1] == pytest.approx(mass[0] / mass.sum())


def test_filtered_meets_smoothed_in_the_last_finished_month_then_rolls_forward(book, tmp_path):
    tape = book.tape()
    regimes = regimes_of(history_of(tape[tape["status"] != "late"], tmp_path))
    last = regimes.months[regimes.months["finished"]].iloc[-1]
    assert last["p_bad"] == pytest.approx(last["p_bad_filtered"])
    b, g = regimes.persistence
    ahead = np.linalg.matrix_power([[b, 1 - b], [1 - g, g]], 4)
    assert regimes.p_bad_now == pytest.approx(
        np.array([last["p_bad"], 1 - last["p_bad"]]) @ ahead[:, 0]
    )


@pytest.mark.slow
def test_running_out_of_iterations_is_not_convergence(fitted, monkeypatch):
    monkeypatch.setattr(hmm, "_MAX_ITERATIONS", 1)
    regimes = regimes_again(fitted)
    assert not regimes.test.converged
    assert any("did not converge" in warning for warning in regimes.warnings)


@pytest.mark.slow
def test_supplied_states_are_used_as_given(fitted):
    regimes = regimes_again(fitted, bad_periods=[["2020-03", "2021-02"]])
    assert regimes.bad_spells == [(parse_month("2020-03"), parse_month("2021-02"))]
    assert 12 < regimes.mean_spell_months[0] < regimes.cycle.spells[0]  # one spell moves the prior
    with pytest.raises(InputError, match="covers 0 of"):
        regimes_again(fitted, bad_periods=[["1990-01", "1991-01"]])


@pytest.mark.slow
def test_the_evidence_is_that_for_the_stated_months(fitted, book):
    def stated(months):
        periods = [[format_month(month)] * 2 for month in months]
        return regimes_again(fitted, bad_periods=periods)

    right, wrong = stated(book.bad.index[book.bad]), stated(book.bad.index[~book.bad])
    assert right.supported and right.test.bic_gain > 10
    assert not wrong.supported and wrong.test.bic_gain < 0
    assert "no more defaults than the other months" in wrong.warnings[0]


@pytest.mark.slow
def test_one_vintage_cannot_tell_age_from_calendar_time(tmp_path):
    tape = simulate(Recipe(loans=200_000, months=60, seed=2)).tape()
    history = history_of(tape[tape["origination_date"] == "2021-01"], tmp_path)
    regimes = regimes_of(history)
    assert not regimes.supported
    assert "age cannot be told from calendar time" in regimes.warnings[0]
