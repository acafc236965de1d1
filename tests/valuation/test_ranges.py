"""Ranges against closed forms, with one source of uncertainty at a time.

The figures here move one way with each source. So the ends of a 90% range are the figure under the
models at that source's 5% and 95% points, which are written out and valued exactly.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from books import roll_dice
from builders import paper_model, projected, value_history
from exports import read
from rnpv import Loan, Params, frontier, price
from rnpv.engine import draws
from rnpv.valuation import ranges as ranges_module

Z = stats.norm.ppf(0.95)
QUICK = Params(valuation={"paths": 2000}, scenarios=[])
LOAN = Loan.level(8500, 24, rate=0.15)
RISKS = {"default": (0.012, 0.004), "prepayment": (0.02, 0.03), "recovery": (0.25, 0.4)}
CLOSE = 0.1
"""Of a range's half-width. An 80% range is 22% narrower."""


def model(default=(1, 1), prepayment=(1, 1), recovery=(0, 0), **changes):
    """With each state's hazards multiplied, and its recovery shifted."""
    means = np.add(RISKS["recovery"], recovery)
    segment = {
        "name": "all",
        "default": dict(zip("BG", np.multiply(RISKS["default"], default), strict=True)),
        "prepayment": dict(zip("BG", np.multiply(RISKS["prepayment"], prepayment), strict=True)),
        "recovery": {s: {"mean": mean, "sd": 0.1} for s, mean in zip("BG", means, strict=True)},
    }
    return paper_model(**{"segments": [segment], "p_bad_now": 0.92} | changes)


def hazard_error(common=0.0, state=0.0, own=0.0, shock=0.0, drift=((1, 0, 0),)):
    segment = {"ages": [1], "loadings": [[common]], "own": own}
    return {"state": [state], "segments": {"all": segment}, "monthly_shock": shock, "drift": drift}


def uncertain(changes=None, **sources):
    none = {
        "chain": [(0.92, 0.96, 1.0)],
        "default": hazard_error(),
        "prepayment": hazard_error(),
        "recovery": {"B": 0, "G": 0, "pooled": True},
    }
    return model(uncertainty=none | sources, **changes or {})


def both(change):
    return change, change


POINTS = stats.norm.ppf((np.arange(400) + 0.5) / 400)
STAYS = 0.85 + 0.04 * POINTS
GROWING = {"ages": [1, 24], "loadings": [[0], [0.8]], "own": 0}
FADING = 0.3 * 0.9 ** np.arange(1, 25)
SOURCES = {
    "the common error in defaults": (
        {"default": hazard_error(common=0.3)},
        lambda z: model(default=both(np.exp(0.3 * z))),
    ),
    "a segment's own error": (
        {"default": hazard_error(own=0.3)},
        lambda z: model(default=both(np.exp(0.3 * z))),
    ),
    "the error in the state's effect": (
        {"default": hazard_error(state=0.4)},
        lambda z: model(default=(np.exp(0.4 * z), 1)),
    ),
    "an error that grows with age": (
        {"default": hazard_error() | {"segments": {"all": GROWING}}},
        lambda z: model(levels={"default": np.exp(z * np.linspace(0, 0.8, 24)).tolist()}),
    ),
    "the slow level": (
        {"default": hazard_error(drift=[(0.9, 0, 0.3 * z) for z in POINTS])},
        lambda z: model(levels={"default": np.exp(z * FADING - FADING**2 / 2).tolist()}),
    ),
    "the error in today's slow level": (
        {"default": hazard_error(drift=[(0.9, 0, 0)]) | {"level": [0.3]}},
        lambda z: model(levels={"default": np.exp(z * FADING).tolist()}),
    ),
    "a vintage's error, which partly offsets the common one": (
        {"default": hazard_error(common=0.5) | {"vintages": [[-0.2]]}},
        lambda z: model(default=both(np.exp(0.3 * z))),
    ),
    "the error in prepayments": (
        {"prepayment": hazard_error(common=0.3)},
        lambda z: model(prepayment=both(np.exp(0.3 * z))),
    ),
    "the error in recoveries": (
        {"recovery": {"B": 0.05, "G": 0.02, "pooled": True}},
        lambda z: model(recovery=(0.05 * z, 0.02 * z)),
    ),
    "the persistence": (
        {"chain": [(stay, 0.96, 1.0) for stay in STAYS]},
        lambda z: model(persistence={"B": 0.85 + 0.04 * z, "G": 0.96}, p_bad_now=0.85 + 0.04 * z),
    ),
}


@pytest.fixture(autouse=True)
def many_draws(monkeypatch):
    monkeypatch.setattr(draws, "COUNT", 4000)


@pytest.fixture(scope="module")
def history():
    terms = {"origination_date": "2020-01", "amount": 8500, "term": 24, "rate": 0.15}
    tape = pd.DataFrame({"loan_id": range(2500), **terms, "status": "active", "event_date": ""})
    return read(tape).history


def assert_ends(ends, expected):
    low, high = sorted(expected)
    assert high > low
    assert tuple(ends) == pytest.approx((low, high), abs=CLOSE * (high - low) / 2)


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_the_books_ranges_their_ends(history, source):
    errors, at = SOURCES[source]
    ranges = value_history(uncertain(**errors), history, QUICK).ranges
    extremes = [value_history(at(z), history, QUICK) for z in (-Z, Z)]
    for name in ("present_value", "mean", "ecl_12_months", "ecl_lifetime", "expected_yield"):
        assert_ends(ranges[name], [getattr(extreme, name) for extreme in extremes])


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_a_price_its_ends(source):
    errors, at = SOURCES[source]
    quote = price(uncertain(**errors), LOAN, 0.06, 10)[2]
    extremes = [price(at(z), LOAN, 0.06, 10)[2] for z in (-Z, Z)]
    assert_ends((quote.mean_low, quote.mean_high), [q.mean for q in extremes])
    assert_ends(
        (quote.break_even_low, quote.break_even_high), [q.break_even_rate for q in extremes]
    )


@pytest.mark.parametrize("moves", [{"shock": 0.1}, {"drift": [(0.9, 0.03, 0)]}])
def test_shocks_and_steps_still_to_come_add_up_over_the_months(moves):
    # To first order, the value is linear in each month's log level.
    def mean(month):
        levels = [1.01 if h == month else 1 for h in range(25)]
        return price(model(levels={"default": levels}), LOAN, 0.06)[2].mean

    slopes = (np.array([mean(month) for month in range(24)]) - mean(None)) / 0.01
    lags = np.subtract.outer(np.arange(24), np.arange(24))
    reach = 0.1 * np.eye(24) if "shock" in moves else 0.03 * np.tril(0.9**lags)
    quote = price(uncertain(default=hazard_error(**moves)), LOAN, 0.06)[2]
    half_width = Z * np.linalg.norm(slopes @ reach)
    assert_ends((quote.mean_low, quote.mean_high), mean(None) + np.array([-1, 1]) * half_width)


def test_an_unknown_state_spans_the_two_starts_and_a_fixed_one_does_not(history):
    unsure = uncertain(chain=[(0.92, 0.96, 0.5)])
    after = [value_history(model(p_bad_now=p), history, QUICK).mean for p in (0.92, 0.04)]
    assert value_history(unsure, history, QUICK).ranges["mean"] == pytest.approx(after)
    fixed = value_history(unsure, history, QUICK, "G")
    assert fixed.ranges["mean"] == pytest.approx(both(fixed.mean))
    bad, good, _ = price(unsure, LOAN, 0.06)
    assert (bad.mean_low, good.mean_high) == pytest.approx((bad.mean, good.mean))


def test_the_range_of_the_standard_deviation_follows_the_models_at_the_ends(history):
    errors, at = SOURCES["the common error in defaults"]
    value = value_history(uncertain(**errors), history, QUICK)
    extremes = [value_history(at(z), history, QUICK) for z in (-Z, Z)]
    assert_ends(value.ranges["sd"], [extreme.sd for extreme in extremes])


def test_outcomes_carry_the_models_own_spread_and_its_errors_together(history):
    certain = value_history(uncertain(), history, QUICK)
    assert certain.ranges["mean"] == pytest.approx(both(certain.mean))
    fall = certain.tail.set_index("confidence")["value_at_risk"][0.95]
    assert certain.ranges["outcome"][0] == pytest.approx(certain.mean - fall, abs=0.02 * fall)
    unsure = value_history(uncertain(default=hazard_error(common=0.3)), history, QUICK)
    width = {name: np.ptp(unsure.ranges[name]) for name in ("mean", "outcome")}
    expected = np.hypot(width["mean"], np.ptp(certain.ranges["outcome"]))
    assert width["outcome"] == pytest.approx(expected, rel=0.08)


def test_each_states_recovery_errs_on_its_own_unless_they_are_pooled():
    def width(bad, good):
        quote = price(uncertain(recovery={"B": bad, "G": good, "pooled": False}), LOAN, 0.06)[2]
        return quote.mean_high - quote.mean_low

    assert width(0.02, 0.1) == pytest.approx(np.hypot(width(0.02, 0), width(0, 0.1)), rel=0.06)


def test_in_a_certain_market_outcomes_match_plain_dice(history):
    """All the spread is then the loans' own luck, which grows with the defaults."""
    certain = {"persistence": {"B": 1, "G": 1}, "p_bad_now": 1.0}
    errors = {"chain": [(1, 1, 1)], "default": hazard_error(common=0.5)}
    few = history.only(np.arange(40))
    value = value_history(uncertain(certain, **errors), few, QUICK)
    extremes = [value_history(model(both(np.exp(0.5 * z)), **certain), few, QUICK) for z in (-Z, Z)]
    assert value.ranges["sd"][0] == pytest.approx(extremes[0].sd, rel=0.1)
    assert value.ranges["sd"][1] > 1.25 * value.sd
    loans = projected(model(), few).positions
    dice = np.concatenate(
        [
            roll_dice(model(both(np.exp(0.5 * z)), **certain), loans, 1.06 ** (-1 / 12), 300, seed)
            for seed, z in enumerate(POINTS[2::5])
        ]
    )
    ends = np.quantile(dice - value.balance, [0.05, 0.95])
    assert value.ranges["outcome"] == pytest.approx(ends, abs=0.035 * np.ptp(ends))


def test_the_chance_of_loss_is_that_of_a_value_below_the_balance(history):
    certain = {"persistence": {"B": 1, "G": 1}, "p_bad_now": 1.0}
    params = Params(valuation={"discount_rate": 0.05}, scenarios=[])
    value = value_history(uncertain(certain, chain=[(1, 1, 1)]), history, params)
    normal = stats.norm.cdf(-value.mean / value.sd)
    assert not 0.4 < normal < 0.6
    assert value.chance_of_loss == pytest.approx(normal, abs=0.015)
    reach = Z * (normal * (1 - normal) / value.paths) ** 0.5
    ends = np.subtract(value.ranges["chance_of_loss"], value.chance_of_loss)
    assert ends == pytest.approx([-reach, reach], rel=0.1)


@pytest.mark.slow
def test_ranges_from_a_sample_of_cohorts_are_centred_on_the_exact_figure(book, monkeypatch):
    monkeypatch.setattr(ranges_module, "_COHORT_MONTHS", 200)
    value = value_history(uncertain(), read(book.tape()).history, QUICK)
    for name in ("mean", "ecl_lifetime", "expected_yield"):
        assert value.ranges[name] == pytest.approx(both(getattr(value, name))), name


def test_scenarios_and_sensitivities_are_the_models_written_out(history):
    def change(**changes):
        return value_history(model(**changes), history, QUICK).mean - value.mean

    stress = {"default_multiplier": 2, "prepayment_multiplier": 0.5, "recovery_haircut": 0.2}
    params = Params(valuation={"paths": 1000}, scenarios=[{"name": "stress", **stress}])
    value = value_history(model(), history, params)
    written = change(default=both(2), prepayment=both(0.5), recovery=(-0.05, -0.08))
    assert value.scenarios["change"][1] == pytest.approx(written)
    moves = value.sensitivities.set_index("input").loc["Default hazard"]
    assert moves["change_up"] == pytest.approx(change(default=both(1.2)))
    assert moves["change_down"] == pytest.approx(change(default=both(0.8)))


def dice_with_everything(loans, paths):
    """Identical loans, with an error in the default hazard, a slow level, shocks and the states."""
    rng, instalment, x = np.random.default_rng(5), LOAN.instalments[0], LOAN.monthly_rate
    error, shift = np.exp(0.2 * rng.standard_normal(paths)), 0.05 * rng.standard_normal(paths)
    alive, bad, level = np.full(paths, loans), rng.random(paths) < 0.92, np.zeros(paths)
    values, owed, variance = np.full(paths, -8500.0 * loans), 8500.0, 0.0
    for month in range(1, 25):
        level, variance = 0.95 * level + 0.1 * rng.standard_normal(paths), 0.95**2 * variance + 0.01
        moves = np.exp(level - variance / 2 + 0.2 * rng.standard_normal(paths) - 0.02)
        default, prepayment, z = (np.where(bad, *pair) for pair in RISKS.values())
        failed = rng.binomial(alive, default * error * moves)
        prepaid = rng.binomial(
            alive - failed, prepayment * (month < 24) / (1 - default * error * moves)
        )
        recovered = failed * (z + shift) + 0.1 * failed**0.5 * rng.standard_normal(paths)
        alive, exposure = alive - failed - prepaid, owed * (1 + x)
        values += 1.06 ** (-month / 12) * (alive * instalment + (recovered + prepaid) * exposure)
        owed, bad = exposure - instalment, rng.random(paths) < np.where(bad, 0.92, 0.04)
    return values


EVERYTHING = {
    "default": hazard_error(common=0.2, shock=0.2, drift=[(0.95, 0.1, 0)]),
    "recovery": {"B": 0.05, "G": 0.05, "pooled": True},
}


@pytest.mark.parametrize("loans", [150, 2500])
def test_the_tail_carries_everything_that_the_model_holds_uncertain(history, loans):
    params = Params(valuation={"paths": 20_000}, scenarios=[])
    value = value_history(uncertain(**EVERYTHING), history.only(np.arange(loans)), params)
    dice, tail = dice_with_everything(loans, 100_000), value.tail.iloc[-1]
    edge = np.quantile(dice, 0.01)
    assert value.simulated_singly == (loans if loans < 2000 else 0)
    assert value.total_sd == pytest.approx(dice.std(), rel=0.03)
    assert value.total_sd > 1.15 * value.sd
    assert value.ranges["outcome"] == pytest.approx(
        np.quantile(dice, [0.05, 0.95]), abs=0.1 * dice.std()
    )
    assert tail["value_at_risk"] == pytest.approx(value.mean - edge, rel=0.05)
    assert tail["expected_shortfall"] == pytest.approx(
        value.mean - dice[dice < edge].mean(), rel=0.06
    )
    assert value.chance_of_loss == pytest.approx(np.mean(dice < 0), abs=0.015)
    reach = tail["value_at_risk_high"] - tail["value_at_risk_low"]
    assert reach == pytest.approx(2 * Z * tail["value_at_risk_se"])
    assert 0 < reach < 0.2 * tail["value_at_risk"]


def test_the_frontier_carries_it_too():
    # At the frontier's discount rate, the stated share of portfolios is worth less than was lent.
    chance = np.mean(dice_with_everything(2500, 100_000) < 0)
    sure, unsure = (frontier(m, LOAN, 2500, chance)[2] for m in (model(), uncertain(**EVERYTHING)))
    assert unsure.discount_rate == pytest.approx(0.06, abs=0.0015)
    assert abs(sure.discount_rate - 0.06) > 0.0015
