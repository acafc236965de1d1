"""Break-even rates, yields, fees, schedules and the frontier."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from builders import paper_loan, paper_model, random_loan, random_model
from rnpv import InputError, Loan, frontier, price

SHAPES = [{}, {"balloon": 3000}, {"interest_only": 12}, {"interest_only": 48}]
COSTS = {"upfront_fee": -120, "servicing_cost": 4, "prepayment_charge": [0.03, 0.01]}


def model_with(default, prepayment=0, recovery=0):
    both = lambda value: dict.fromkeys("BG", value)  # noqa: E731
    segment = {
        "name": "all",
        "default": both(default),
        "prepayment": both(prepayment),
        "recovery": both({"mean": recovery, "sd": 0}),
    }
    return paper_model(segments=[segment])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("discount_rate", [0, 0.07])
def test_a_loan_at_its_break_even_rate_has_a_mean_of_zero(shape, discount_rate):
    model = paper_model(p_bad_now=0.4)
    quotes = price(model, Loan.level(8500, 48, rate=0.12, **shape, **COSTS), [discount_rate])
    for case, quote in enumerate(quotes):
        fair = Loan.level(8500, 48, rate=quote.break_even_rate, **shape, **COSTS)
        assert price(model, fair, [discount_rate])[case].mean == pytest.approx(0, abs=1e-7)


@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_any_schedule_breaks_even_when_scaled_and_at_its_expected_yield(seed):
    rng = np.random.default_rng(seed)
    model, loan = random_model(rng, 20, top=0.03), random_loan(rng, 20)
    quote = price(model, loan, [0.05])[2]
    flows = loan.instalments_at(np.array([quote.break_even_rate / 12]))[:, 0]
    assert flows / flows[-1] == pytest.approx(loan.instalments / loan.instalments[-1])
    fair = Loan(loan.amount, flows, loan.prepayment_charge)
    assert price(model, fair, [0.05])[2].mean == pytest.approx(0, abs=1e-7)
    if -0.5 < quote.expected_yield < 1:
        assert price(model, loan, [quote.expected_yield])[2].mean == pytest.approx(0, abs=1e-7)


def test_break_even_under_a_constant_hazard_has_a_closed_form():
    # (1 + x)·(1 − λ·(1 − Z)) = 1 + y, whatever the term or the prepayments.
    quote = price(model_with(0.01, 0.02, 0.4), paper_loan(), [0.06])[0]
    assert quote.break_even_rate == pytest.approx(12 * (1.06 ** (1 / 12) / (1 - 0.006) - 1))


def test_a_loan_that_never_pays_has_no_break_even_rate_or_yield():
    quote = price(model_with(1), paper_loan(), [0.06])[0]
    assert (quote.break_even_rate, quote.expected_yield) == (None, None)


def test_fees_and_servicing_by_hand():
    loan = Loan(100, [60, 60], upfront_fee=3, servicing_cost=2)
    quote = price(model_with(0.1), loan, [0.0])[0]
    values, chances = np.array([-2, 56, 116]) - 97, np.array([0.1, 0.09, 0.81])
    assert quote.contractual_npv == pytest.approx(19)
    assert quote.mean == pytest.approx(chances @ values)
    assert quote.sd**2 == pytest.approx(chances @ (values - quote.mean) ** 2)


def test_schedules_by_hand():
    assert Loan.level(1200, 3, rate=0.12, interest_only=3).instalments == pytest.approx(
        [12, 12, 1212]
    )
    assert Loan.level(1200, 3, rate=0, interest_only=1).instalments == pytest.approx([0, 600, 600])
    assert Loan.level(1200, 3, rate=0, balloon=900).instalments == pytest.approx([100, 100, 1000])
    assert Loan.level(1200, 2, instalment=200, balloon=900).instalments == pytest.approx(
        [200, 1100]
    )


@pytest.mark.parametrize(
    "terms",
    [{"balloon": 2000}, {"interest_only": 13}, {"upfront_fee": 1e3}, {"servicing_cost": -1}],
)
def test_impossible_terms_are_refused(terms):
    with pytest.raises(InputError):
        Loan.level(1000, 12, rate=0.1, **terms)


def test_the_frontier_of_one_period_loans_is_a_binomial_quantile():
    point = frontier(model_with(0.01), Loan(100, [105]), [200], 0.03)[0]
    survivors = 200 - stats.binom.ppf(0.97, 200, 0.01)
    assert point.discount_rate == pytest.approx((1.05 * survivors / 200) ** 12 - 1, rel=1e-3)


def test_the_frontier_counts_servicing_and_the_spread_of_recoveries():
    # Every loan defaults at once, so 100 loans bring in the mean of 100 recoveries, less their
    # cost.
    recovery = {"mean": 0.9, "sd": 0.1}
    segment = model_with(1).segments[0].model_dump() | {"recovery": dict.fromkeys("BG", recovery)}
    point = frontier(paper_model(segments=[segment]), Loan(100, [120], servicing_cost=3), [100])[0]
    size = 0.9 * 0.1 / (0.1**2 / 100) - 1
    cash = 120 * stats.beta.ppf(0.05, 0.9 * size, 0.1 * size) - 3
    assert (1 + point.discount_rate) ** (1 / 12) == pytest.approx(cash / 100, abs=0.002)


def test_the_frontier_rises_with_size_and_stays_under_the_expected_yield():
    model, loan = paper_model(), paper_loan()
    one, *points = frontier(model, loan, [1, 64, 512, 10**6])[:4]
    assert one.discount_rate is None
    rates = [point.discount_rate for point in points]
    assert rates == sorted(rates)
    assert rates[-1] < price(model, loan, [0.05])[0].expected_yield
    # At 64 loans the value is nearly normal, so the exact moments put the same point near 5%.
    quote = price(model, loan, [rates[0]], [64])[0]
    assert stats.norm.cdf(-quote.mean / quote.sd) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("term", [240, 360, 1200])
def test_break_even_of_one_distant_payment(term):
    loan = Loan(10_000, [0] * (term - 1) + [10_000 * 1.007**term])
    quote = price(model_with(0.01, 0.02, 0.4), loan, [0.06])[0]
    assert quote.break_even_rate == pytest.approx(12 * (1.06 ** (1 / 12) / (1 - 0.006) - 1))


def test_a_quotes_ratios_by_hand():
    """The loan pays 150 next month, or nothing. A Bad month doubles the chance of nothing."""
    segment = model_with(0).segments[0].model_dump() | {"default": {"B": 0.2, "G": 0.1}}
    model = paper_model(segments=[segment], p_bad_now=0.5)
    now = price(model, Loan(100, [150]), 0, 4)[2]
    variance = 150**2 * 0.15 * 0.85
    covariance = 7.5**2
    sd = np.sqrt(4 * variance + 12 * covariance)
    expected = {
        "contractual_npv": 200,
        "mean": 110,
        "sd": sd,
        "cv": sd / 110,
        "covariance": covariance,
        "correlation": covariance / variance,
        "cv_limit": 7.5 / 27.5,
        "default_loss": 90,
        "prepayment_loss": 0,
        "expected_yield": 1.275**12 - 1,
    }
    assert {name: getattr(now, name) for name in expected} == pytest.approx(expected)
    certain = price(model_with(0), Loan(100, [100]), 0)[0]
    assert (certain.cv, certain.cv_limit, certain.correlation) == (None, None, None)


@pytest.mark.parametrize("payment", [99.5, 100, 100.005, 101, 130])
def test_the_frontier_of_a_certain_loan_is_its_yield(payment):
    point = frontier(model_with(0), Loan(100, [payment]), 1, 0.5)[0]
    expected = pytest.approx((payment / 100) ** 12 - 1, rel=0.002, abs=1e-9)
    assert (point.discount_rate, point.se) == ((expected, 0) if payment >= 100 else (None, None))


@pytest.mark.parametrize("chance", [0.0009, 0.51])
def test_a_chance_of_loss_outside_its_limits_is_refused(chance):
    with pytest.raises(InputError, match=r"from 0.001 to 0.5"):
        frontier(model_with(0), Loan(100, [101]), 1, chance)


def test_a_rarer_loss_is_simulated_on_more_paths():
    """A hundred paths lie in the tail at any chance, so the error hardly grows."""
    model = model_with(0.01, recovery=0.9)
    common, rare = (frontier(model, Loan(100, [105]), 10**5, c)[0] for c in (0.05, 0.001))
    assert 0.3 < rare.se / common.se < 1.5
