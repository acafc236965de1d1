"""Draws of a model's errors, against the normal quantiles that they are meant to cover."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rnpv.basics.arrays import BAD, GOOD
from rnpv.engine.draws import Draws, Futures, central_range
from rnpv.engine.outlook import Outlook
from rnpv.model.segments import Multipliers
from worked import CERTAIN_FIT, SLOPE, economy, flat_model, flat_segment

NORMALS = stats.norm.ppf((np.arange(400) + 0.5) / 400)
"""The middles of 400 equally likely slices of the normal distribution."""
MONTHS = 5
SEGMENT = flat_segment((0.02, 0.01), prepayment=0.03)
NO_ERROR = {"ages": [1], "loadings": [[0]], "own": 0}


def fit_with(default=(), prepayment=(), **changes):
    """A fit that is certain of all but this."""
    hazards = {"default": dict(default), "prepayment": dict(prepayment)}
    return CERTAIN_FIT | {name: CERTAIN_FIT[name] | own for name, own in hazards.items()} | changes


def draws_of(uncertainty, months=MONTHS, seed=3, **changes):
    model = flat_model(**{"segments": [SEGMENT], "uncertainty": uncertainty} | changes)
    names = [segment.name for segment in model.segments]
    return Draws(Outlook.of(model, months), model.uncertainty, names, seed)


def variants_of(uncertainty, **changes):
    (variants,) = draws_of(uncertainty, **changes).variants()
    return variants


def futures_of(draws, paths, **options):
    return list(draws.futures(paths, np.random.default_rng(0), **options))


def assert_evenly_normal(values, sd):
    np.testing.assert_allclose(np.sort(values), sd * NORMALS, atol=1e-9)


def test_a_range_holds_the_middle_nine_tenths():
    assert central_range(np.arange(201.0)[::-1]) == pytest.approx((10, 190))


def test_one_factor_moves_each_age_by_its_loading_and_the_bad_state_by_more():
    by_age = {"ages": [2, 4], "loadings": [[0.1], [0.3]], "own": 0}
    risks = variants_of(fit_with(default={"state": [0.15], "segments": {"all": by_age}})).risks
    good = np.log(risks.default[GOOD, :, 0] / 0.01)
    bad = np.log(risks.default[BAD, :, 0] / 0.02)
    factor = good[:, 0] / 0.1
    assert_evenly_normal(factor, 1)
    # The loadings are joined by a straight line, and are flat beyond its ends.
    np.testing.assert_allclose(good, np.outer(factor, [0.1, 0.1, 0.2, 0.3, 0.3]))
    np.testing.assert_allclose(bad, np.outer(factor, [0.25, 0.25, 0.35, 0.45, 0.45]))
    np.testing.assert_allclose(risks.prepayment, 0.03)


def test_the_second_half_of_the_draws_mirrors_the_first():
    risks = variants_of(fit_with(prepayment={"state": [0.2]})).risks
    errors = np.log(risks.prepayment[BAD, :, 0, 0] / 0.03)
    np.testing.assert_allclose(errors[200:], -errors[:200])
    assert 70 < np.count_nonzero(errors[:200] > 0) < 130


def two_segments():
    errors = {"all": NO_ERROR | {"own": 0.2}, "other": NO_ERROR | {"own": 0.35}}
    segments = [SEGMENT, SEGMENT | {"name": "other"}]
    return draws_of(fit_with({"segments": errors}, {"segments": errors}), segments=segments)


def test_segments_and_hazards_have_independent_errors_of_their_own():
    (variants,) = two_segments().variants()
    first, second = np.log(variants.risks.default[GOOD, :, :, 0].T / 0.01)
    prepayment = np.log(variants.risks.prepayment[GOOD, :, 0, 0] / 0.03)
    assert_evenly_normal(first, 0.2)
    assert_evenly_normal(second, 0.35)
    errors = np.array([first, second, prepayment])
    assert np.corrcoef(errors) == pytest.approx(np.eye(3), abs=0.2)
    assert np.corrcoef(np.abs(errors)) == pytest.approx(np.eye(3), abs=0.2)


def test_a_seed_gives_a_segment_the_same_errors_alone_as_with_others():
    both = two_segments()
    outlook = replace(both.outlook, risks=both.outlook.risks[:, 1:])
    alone = replace(both, outlook=outlook, segments=["other"])
    together = next(both.variants()).risks.default[:, :, 1:]
    assert not np.array_equal(next(replace(alone, seed=4).variants()).risks.default, together)
    assert np.array_equal(next(alone.variants()).risks.default, together)


def test_vintages_move_with_the_factors_that_they_load_on():
    errors = {
        "state": [0.2, 0],
        "segments": {"all": NO_ERROR | {"loadings": [[0, 0.1]]}},
        "vintages": [[0.3, 0], [-0.1, 0.4]],
    }
    vintages = {"starts": ["2020-01", "2021-01"], "default": [0.5, 1.2], "prepayment": [1.3, 0.9]}
    variants = variants_of(fit_with(errors), hazard_effects={"vintages": vintages})
    bad, good = variants.risks.default[:, :, 0, 0]
    first = np.log(bad / good / 2) / 0.2
    second = np.log(good / 0.01) / 0.1
    default, prepayment = variants.vintages
    np.testing.assert_allclose(default[:, 0], 0.5 * np.exp(0.3 * first))
    np.testing.assert_allclose(default[:, 1], 1.2 * np.exp(0.4 * second - 0.1 * first))
    np.testing.assert_allclose(prepayment, [[1.3, 0.9]] * 400)


@pytest.mark.parametrize(("pooled", "correlation"), [(True, 1), (False, 0)])
def test_recoveries_have_their_standard_errors_which_pooled_states_share(pooled, correlation):
    risks = variants_of(fit_with(recovery={"B": 0.05, "G": 0.02, "pooled": pooled})).risks
    bad, good = risks.recovery_mean[:, :, 0, 0] - 0.4
    assert_evenly_normal(bad, 0.05)
    assert_evenly_normal(good, 0.02)
    assert np.corrcoef(bad, good)[0, 1] == pytest.approx(correlation, abs=0.2)


def test_a_drawn_recovery_stays_between_nothing_and_all():
    risks = variants_of(fit_with(recovery={"B": 0.5, "G": 0.5, "pooled": True})).risks
    recoveries = np.sort(risks.recovery_mean[BAD, :, 0, 0])
    np.testing.assert_allclose(recoveries, np.clip(0.4 + 0.5 * NORMALS, 0, 1))


def test_each_draw_of_the_chain_is_used_in_turn_and_rolled_on_by_a_month():
    market = variants_of(fit_with(chain=[(0.9, 0.8, 1), (0.6, 0.95, 0), (0.7, 0.5, 1)])).market
    assert market.persistence.shape == (MONTHS, 2, 400, 1)
    stays = np.resize([[0.9, 0.8], [0.6, 0.95], [0.7, 0.5]], (400, 2))
    np.testing.assert_allclose(market.persistence[-1, :, :, 0].T, stays)
    np.testing.assert_allclose(market.p_bad[:, 0], np.resize([0.9, 0.05, 0.7], 400))


@pytest.mark.parametrize(("p_was_bad", "count"), [(0.3, 120), (0.301, 120), (0.302, 121)])
def test_the_last_month_was_bad_in_the_nearest_whole_number_of_draws(p_was_bad, count):
    market = variants_of(fit_with(chain=[(0.9, 0.8, p_was_bad)])).market
    np.testing.assert_allclose(np.sort(market.p_bad[:, 0]), [0.2] * (400 - count) + [0.9] * count)


def test_a_given_start_or_a_run_of_bad_months_holds_in_every_draw():
    draws = draws_of(fit_with(chain=[(0.6, 0.8, 0.5)]))
    assert (next(replace(draws, p_bad=0.25).variants()).market.p_bad == 0.25).all()
    forced = next(replace(draws, bad_months=3).variants()).market
    np.testing.assert_allclose(forced.p_bad_ahead()[:4, :, 0].T, [[1, 1, 1, 0.6]] * 400)


def test_monthly_shocks_are_lognormal_around_the_expected_level():
    uncertainty = fit_with(prepayment={"monthly_shock": 0.3})
    levels = variants_of(uncertainty, levels={"default": 1.4, "prepayment": 0.7}).market.levels
    np.testing.assert_allclose(levels[:, 0], 1.4)
    logs = np.log(levels[:, 1, :, 0] / 0.7)
    for month in logs:
        # A lognormal with a mean of 1 has its median at exp(−sd² / 2).
        assert_evenly_normal(month + 0.045, 0.3)
    assert np.corrcoef(logs) == pytest.approx(np.eye(MONTHS), abs=0.25)


def test_the_slow_level_keeps_part_of_its_past_and_takes_a_fresh_step():
    levels = variants_of(fit_with({"drift": [(0.8, 0.3, 0.5)]})).market.levels[:, 0, :, 0]
    before = 0.0
    variance = 0.0
    for level in levels:
        variance = 0.64 * variance + 0.09
        departure = np.log(level) + variance / 2
        assert_evenly_normal(departure - 0.8 * before, 0.3)
        before = departure


def test_draws_of_todays_level_fade_at_their_own_pace_and_average_one():
    drift = [(0.9, 0, 0.6), (0.5, 0, -0.4), (0.7, 0, 0.1)]
    levels = variants_of(fit_with({"drift": drift})).market.levels[:, 0, :, 0]
    second_month = np.exp([0.6 * 0.81, -0.4 * 0.25, 0.1 * 0.49])
    np.testing.assert_allclose(levels[1], np.resize(second_month / second_month.mean(), 400))


def test_the_error_in_todays_level_moves_with_the_other_errors_and_fades():
    variants = variants_of(fit_with({"state": [0.2], "level": [-0.3], "drift": [(0.8, 0, 0.5)]}))
    factor = np.log(variants.risks.default[BAD, :, 0, 0] / 0.02) / 0.2
    logs = np.log(variants.market.levels[:3, 0, :, 0])
    np.testing.assert_allclose(logs, np.outer([0.8, 0.64, 0.512], -0.3 * factor))


def test_a_level_that_wanders_wildly_stays_finite():
    levels = variants_of(fit_with({"drift": [(1, 20, 20)]}), months=200).market.levels
    assert np.isfinite(levels).all()


def test_each_path_has_its_own_steps_and_shocks():
    draws = draws_of(fit_with({"monthly_shock": 0.2, "drift": [(0.5, 0.3, 0)]}))
    (futures,) = futures_of(draws, 8000)
    assert futures.levels.shape == (MONTHS, 2, 400, 20)
    default = futures.levels[:2, 0].reshape(2, -1)
    assert default.mean(axis=1) == pytest.approx([1, 1], abs=0.015)
    # Half of the first step is left in the second month, and nothing of the first shock.
    expected = [[0.09 + 0.04, 0.045], [0.045, 0.0225 + 0.09 + 0.04]]
    assert np.cov(np.log(default)) == pytest.approx(np.array(expected), abs=0.007)


def test_the_economy_wanders_on_each_path_around_its_mean_effect():
    draws = draws_of(fit_with({"monthly_shock": 0.2}), economy=economy(step=0.5))
    (futures,) = futures_of(draws, 4000)
    default = futures.levels[:, 0].reshape(MONTHS, -1)
    assert default.mean(axis=1) == pytest.approx(np.ones(MONTHS), abs=0.04)
    # Unemployment is a random walk, so its variance grows with the months.
    variances = 0.04 + (SLOPE * 0.5) ** 2 * np.arange(1, MONTHS + 1)
    assert np.log(default).var(axis=1) == pytest.approx(variances, rel=0.1)


def test_each_variants_paths_follow_its_own_chain():
    # One draw stays Bad for good, and the other changes its state every month.
    (futures,) = futures_of(draws_of(fit_with(chain=[(1, 1, 1), (0, 0, 1)])), 1200)
    assert (futures.states[:, ::2] == BAD).all()
    assert (futures.states[:, 1::2].T == [GOOD, BAD, GOOD, BAD, GOOD]).all()


@pytest.mark.parametrize(("paths", "each"), [(1, 1), (400, 1), (401, 2), (1999, 5), (30_000, 75)])
def test_every_variant_has_as_many_paths_as_make_up_the_number_asked_for(paths, each):
    batches = futures_of(draws_of(fit_with(), months=1), paths)
    assert np.hstack([futures.states for futures in batches]).shape == (1, 400, each)


def test_batches_of_variants_are_the_same_variants_in_the_same_order():
    draws = draws_of(fit_with({"state": [0.2], "drift": [(1, 0, 0.6), (1, 0, -0.4), (1, 0, 0)]}))
    batches = futures_of(draws, 400, most_variants=140)
    assert [futures.states.shape[1] for futures in batches] == [140, 140, 120]
    (whole,) = draws.variants()
    hazards = np.hstack([futures.outlook.risks.default for futures in batches])
    levels = np.concatenate([futures.levels for futures in batches], axis=2)
    np.testing.assert_allclose(hazards, whole.risks.default)
    np.testing.assert_allclose(levels, whole.market.levels)


@pytest.mark.parametrize(("given", "p_bad"), [(None, 0.3), (0.8, 0.8), (0.0, 0.0)])
def test_a_model_without_errors_has_no_variants_and_draws_only_its_states(given, p_bad):
    draws = replace(draws_of(None, months=1, p_bad_now=0.3), p_bad=given)
    assert list(draws.variants()) == []
    batches = futures_of(draws, 23_456)
    assert all(futures.levels is None for futures in batches)
    states = np.concatenate([futures.states for futures in batches], axis=-1)
    assert states.shape == (1, 1, 23_456)
    assert np.mean(states == BAD) == pytest.approx(p_bad, abs=0.01)


def test_a_new_loan_meets_its_variants_risks_in_each_paths_state_and_level():
    outlook = draws_of(None, months=3).outlook.from_each([0, 0])
    tripled = np.array([1.0, 3.0])[:, None, None]
    outlook = outlook.scaled(Multipliers(default=tripled, recovery=np.ones_like(tripled)))
    # Three months of two variants, with two paths each.
    states = np.array([[BAD, GOOD, GOOD, BAD], [GOOD, GOOD, BAD, BAD], [BAD] * 4]).reshape(3, 2, 2)
    levels = np.ones((3, 2, 2, 2))
    levels[1, 0, 1, 0] = 1.5
    levels[0, 1, 0, 1] = 0.4
    risks = Futures(outlook, states, levels).of_new_loan(2)
    np.testing.assert_allclose(risks.default, [[0.02, 0.01, 0.03, 0.06], [0.01, 0.01, 0.09, 0.06]])
    np.testing.assert_allclose(risks.prepayment, [[0.03, 0.012, 0.03, 0.03], [0, 0, 0, 0]])
