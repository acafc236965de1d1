"""Each route against the other, against every market path, and against a simulation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from books import monthly
from builders import paper_loan, paper_model, random_loan, random_model
from rnpv.contracts.loan import Loan
from rnpv.engine.moments import backward_moments
from rnpv.engine.outcomes import forward_moments, outcome_probabilities
from rnpv.valuation.pricing import price

seeds = st.integers(0, 2**32)


def both_routes(model, loan, rate):
    risks, market = model.segments[0].risks(loan.term), model.market(loan.term)
    outcomes = outcome_probabilities(risks, market)
    moments = backward_moments(loan, risks, market, monthly(rate)).blend(model.p_bad_now)
    forward = forward_moments(loan, risks, outcomes, monthly(rate))
    return outcomes, forward, (moments.mean - loan.amount, moments.variance, moments.covariance)


def enumerate_paths(model, loan, rate):
    """Mean, variance and pair covariance from the model's definition alone."""
    segment, n, v = model.segments[0], loan.term, 1 / (1 + rate)
    first = second = product = 0.0
    for path in itertools.product("BG", repeat=n):
        weight = model.p_bad_now if path[0] == "B" else 1 - model.p_bad_now
        for h in range(1, n):
            stay = getattr(model.persistence, path[h - 1])[h - 1]
            weight *= stay if path[h] == path[h - 1] else 1 - stay
        alive, paid, mean, square = 1.0, -loan.amount, 0.0, 0.0
        for h, state in enumerate(path):
            owed = sum(r / (1 + loan.monthly_rate) ** j for j, r in enumerate(loan.instalments[h:]))
            owed *= v ** (h + 1)
            default = getattr(segment.default, state)[h]
            prepay = getattr(segment.prepayment, state)[h] if h < n - 1 else 0.0
            z = getattr(segment.recovery, state)
            lost, repaid = paid + z.mean[h] * owed, paid + (1 + loan.prepayment_charge[h]) * owed
            mean += alive * (default * lost + prepay * repaid)
            square += alive * (default * (lost**2 + (z.sd[h] * owed) ** 2) + prepay * repaid**2)
            alive *= 1 - default - prepay
            paid += loan.instalments[h] * v ** (h + 1)
        mean, square = mean + alive * paid, square + alive * paid**2
        first, second, product = (
            first + weight * mean,
            second + weight * square,
            product + weight * mean**2,
        )
    return first, second - first**2, product - first**2


@given(seeds, st.integers(1, 120), st.sampled_from([0.0, -0.001, 0.004, 0.02]))
def test_routes_agree_on_random_models(seed, term, rate):
    rng = np.random.default_rng(seed)
    loan = random_loan(rng, term)
    outcomes, forward, (mean, variance, _) = both_routes(random_model(rng, term), loan, rate)
    assert forward.mean == pytest.approx(mean, rel=1e-10)
    assert forward.variance == pytest.approx(variance, rel=1e-10)
    total = outcomes.default.sum() + outcomes.prepayment.sum() + outcomes.maturity
    assert total == pytest.approx(1, abs=1e-12)


@given(seeds, st.integers(1, 7))
def test_routes_agree_with_every_market_path(seed, term):
    rng = np.random.default_rng(seed)
    model, loan = random_model(rng, term), random_loan(rng, term)
    _, forward, backward = both_routes(model, loan, 0.005)
    expected = enumerate_paths(model, loan, 0.005)
    assert backward == pytest.approx(expected, rel=1e-10, abs=1e-9)
    assert (forward.mean, forward.variance) == pytest.approx(expected[:2], rel=1e-10, abs=1e-9)


@pytest.mark.slow
def test_routes_agree_with_simulated_pairs():
    rng, paths, term = np.random.default_rng(1), 400_000, 12
    stark = {"default": {"B": 0.2, "G": 0.01}, "prepayment": {"B": 0.01, "G": 0.05}}
    model = paper_model(
        p_bad_now=0.4, segments=[{**paper_model().segments[0].model_dump(), **stark}]
    )
    loan = Loan.level(1000, term, rate=0.15, prepayment_charge=0.02)
    bad, alive = rng.random(paths) < 0.4, np.ones((2, paths), bool)
    value = np.full((2, paths), -1000.0)
    for h in range(term):
        u, default = rng.random((2, paths)), np.where(bad, 0.2, 0.01)
        z = rng.beta(np.where(bad, 59 / 64, 2), np.where(bad, 177 / 64, 3), (2, paths))
        ends = u < default + np.where(bad, 0.01, 0.05) * (h < term - 1)
        cash = np.where(
            ends, np.where(u < default, z, 1.02) * loan.exposure[h], loan.instalments[h]
        )
        value += alive * cash / 1.004 ** (h + 1)
        alive &= ~ends
        bad = rng.random(paths) < np.where(bad, 0.92, 0.04)
    _, forward, backward = both_routes(model, loan, 0.004)
    centred = value - value.mean()
    samples = (value[0], centred[0] ** 2, centred[0] * centred[1])
    checks = [*zip(backward, samples, strict=True), (forward.mean, samples[0])]
    for exact, sample in [*checks, (forward.variance, samples[1])]:
        assert abs(sample.mean() - exact) < 4 * sample.std() / paths**0.5


@given(seeds, st.integers(1, 60))
@pytest.mark.slow
def test_losses_make_up_the_gap_to_the_contractual_value(seed, term):
    rng = np.random.default_rng(seed)
    for q in price(random_model(rng, term), random_loan(rng, term), [0.0, 0.07], [1, 9]):
        assert q.default_loss + q.prepayment_loss == pytest.approx(q.contractual_npv - q.mean)


def test_prepayment_costs_nothing_when_discounting_at_the_contractual_rate():
    loan = paper_loan()
    quote = price(paper_model(), loan, [(1 + loan.monthly_rate) ** 12 - 1])[0]
    assert quote.prepayment_loss == pytest.approx(0, abs=1e-8)
    assert quote.mean == pytest.approx(-quote.default_loss)
    assert quote.cv is None and quote.cv_limit is None


def test_riskless_interest_free_loan_at_a_zero_rate():
    safe = {**paper_model().segments[0].model_dump(), "default": {"B": 0, "G": 0}}
    quote = price(paper_model(segments=[safe]), Loan.level(1200, 12, rate=0), [0])[0]
    assert (quote.mean, quote.sd) == pytest.approx((0, 0), abs=1e-9)
    assert quote.correlation is None
