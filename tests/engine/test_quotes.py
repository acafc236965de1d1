"""A new loan's ranges, overpayments and frontier, on loans short enough for a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from rnpv import Loan
from rnpv.engine import quotes
from rnpv.engine.frontier import frontier_points
from rnpv.engine.quotes import Application, quote
from worked import CERTAIN_FIT, flat_model, flat_segment

ONE_PERCENT_A_MONTH = 1.01**12 - 1
RANGES = ("mean_low", "mean_high", "break_even_low", "break_even_high")


def application(loan, default=0.0, prepayment=0.0, recovery=0.4, **changes):
    model = flat_model(segments=[flat_segment(default, prepayment, recovery)], **changes)
    return Application(model, model.segments[0], loan)


def unsure_of_recovery():
    """A Bad month follows with a chance of 0.7, and the recovery is 0.4 give or take 0.05."""
    error = {"B": 0.05, "G": 0.05, "pooled": True}
    uncertainty = CERTAIN_FIT | {"chain": [(0.7, 0.9, 1)], "recovery": error}
    return application(Loan(100, [125]), (0.2, 0.1), uncertainty=uncertainty, p_bad_now=0.7)


def annual_yield(outlay, flows):
    def surplus(rate):
        return sum(cash / (1 + rate) ** (n / 12) for n, cash in enumerate(flows, 1)) - outlay

    return optimize.brentq(surplus, 0, 1000)


def frontier_of(applied, size, chance=0.05, start="now"):
    (point,) = frontier_points(applied, [start], [size], chance, seed=1)
    return point


def test_a_quotes_ranges_are_its_figures_at_the_ends_of_the_recoverys_range():
    reach = 0.05 * stats.norm.ppf(0.95)
    found = quote(unsure_of_recovery(), [ONE_PERCENT_A_MONTH], [3], seed=1)
    assert [each.start for each in found] == ["B", "G", "now"]
    for each, pd in zip(found, (0.2, 0.1, 0.17), strict=True):
        # The share of the one instalment that is expected to come in.
        least = 1 - pd * (0.6 + reach)
        most = 1 - pd * (0.6 - reach)
        assert each.mean_low == pytest.approx(3 * (125 * least / 1.01 - 100), abs=0.1)
        assert each.mean_high == pytest.approx(3 * (125 * most / 1.01 - 100), abs=0.1)
        assert each.break_even_rate == pytest.approx(12 * (1.01 / (1 - pd * 0.6) - 1))
        assert each.break_even_low == pytest.approx(12 * (1.01 / most - 1), abs=0.004)
        assert each.break_even_high == pytest.approx(12 * (1.01 / least - 1), abs=0.004)


def test_only_the_rates_wanted_in_full_have_ranges_and_a_break_even_rate():
    for each in quote(unsure_of_recovery(), [0.03, 0.08], [1], seed=1, in_full=[0.08]):
        missing = [getattr(each, name) is None for name in ("break_even_rate", *RANGES)]
        assert missing == [each.discount_rate == 0.03] * 5


def test_a_model_without_errors_quotes_no_ranges():
    for each in quote(application(Loan(100, [125]), 0.1), [0.05], [1], seed=1):
        assert [getattr(each, name) for name in RANGES] == [None] * 4


def test_a_quote_with_every_cost_by_hand():
    # At 10% a month, 210 is repaid by two instalments of 121. Recoveries come a month late.
    loan = Loan(210, [121, 121], 0.02, upfront_fee=7, servicing_cost=3)
    applied = application(loan, 0.1, 0.2, workouts={"timing": [0, 1]})
    cash = {
        "early default": (0.1, [-3, 0.4 * 231, 0]),
        "prepayment": (0.2, [1.02 * 231 - 3, 0, 0]),
        "late default": (0.07, [118, -3, 0.4 * 121]),
        "maturity": (0.63, [118, 118, 0]),
    }
    chances = np.array([chance for chance, _ in cash.values()])
    flows = np.array([by_month for _, by_month in cash.values()])
    values = flows @ 1.01 ** -np.arange(1, 4) - 203
    mean = chances @ values
    shortfalls = chances * (values[3] - values)
    expected = {
        "contractual_npv": 5 * values[3],
        "mean": 5 * mean,
        "sd": np.sqrt(5 * chances @ (values - mean) ** 2),
        "default_loss": 5 * (shortfalls[0] + shortfalls[2]),
        "prepayment_loss": 5 * shortfalls[1],
        "expected_yield": annual_yield(203, chances @ flows),
    }
    found = quote(applied, [ONE_PERCENT_A_MONTH], [5], seed=1)[0]
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected)


def test_the_margin_that_overpayment_costs_counts_as_lost_to_prepayment():
    # Paying 181.50 of the 231 owed leaves 49.50, which grows to 54.45. So 235.95 comes, not 242.
    applied = application(Loan(210, [121, 121]), overpayment={"pace": 0.5})
    found = quote(applied, [0], [3], seed=1)[0]
    assert found.contractual_npv == pytest.approx(3 * 32)
    assert found.mean == pytest.approx(3 * 25.95)
    assert found.prepayment_loss == pytest.approx(3 * 6.05)


@pytest.mark.parametrize("monthly_rate", [-0.045, -0.04, 0.005, 0.3, 0.83, 0.84])
def test_a_break_even_rate_is_sought_from_minus_fifty_to_a_thousand_percent(monthly_rate):
    # A loan without risk breaks even at the discount rate itself.
    found = quote(application(Loan(100, [110])), [(1 + monthly_rate) ** 12 - 1], [1], seed=1)[0]
    nominal = 12 * monthly_rate
    assert found.break_even_rate == (pytest.approx(nominal) if -0.5 < nominal < 10 else None)


def test_a_gain_or_a_risk_of_a_few_cents_still_has_its_ratios():
    found = quote(application(Loan(1000, [1000.03]), 1e-5, recovery=0.99), [0], [1], seed=1)[0]
    sd = 10.0003 * np.sqrt(1e-5 * (1 - 1e-5))
    assert found.cv == pytest.approx(sd / (0.03 - 10.0003e-5))
    assert (found.correlation, found.cv_limit) == (0, 0)


@pytest.mark.parametrize("amount", [0.003, 731, 7.31e13])
def test_rounding_is_taken_for_neither_gain_nor_risk_in_any_unit_of_money(amount):
    loan = Loan.level(amount, 7, rate=0.12)
    for rate in (ONE_PERCENT_A_MONTH, ONE_PERCENT_A_MONTH - 1e-13):
        found = quote(application(loan, prepayment=0.1), [rate], [1], seed=1)[0]
        assert (found.cv, found.cv_limit, found.correlation) == (None, None, None)


@pytest.mark.parametrize("amount", [0.003, 731, 7.31e13])
def test_the_break_even_rate_makes_up_for_the_expected_loss_in_any_unit_of_money(amount):
    # Each month loses 5% × 60% of what is owed, whatever the term and the prepayments.
    applied = application(Loan.level(amount, 7, rate=0.6), 0.05, 0.1)
    found = quote(applied, [ONE_PERCENT_A_MONTH], [1], seed=1)[0]
    assert found.break_even_rate == pytest.approx(12 * (1.01 / 0.97 - 1))
    assert found.correlation == 0


@pytest.mark.parametrize("error", [{"mean": 1e-4}, {"variance": -1e-3}, {"mean": np.nan}])
def test_no_price_is_given_if_the_two_routes_disagree(monkeypatch, error):
    sound = quotes.forward_moments

    def faulty(*arguments):
        moments = sound(*arguments)
        return replace(moments, **{name: getattr(moments, name) + by for name, by in error.items()})

    monkeypatch.setattr(quotes, "forward_moments", faulty)
    with pytest.raises(ArithmeticError, match="The two routes disagree"):
        quote(application(Loan(100, [125]), 0.1), [0.05], [1], seed=1)


def test_the_frontier_of_a_vast_portfolio_is_the_yield_of_its_expected_cash():
    loan = Loan(210, [121, 121], 0.02, upfront_fee=7, servicing_cost=3)
    applied = application(loan, 0.1, 0.3, 0.7, workouts={"timing": [0.25, 0.75]})
    # 231 is owed in the first month. Six loans in ten go on to the second, and then owe 121.
    first_recovery = 0.1 * 0.7 * 231
    second_recovery = 0.06 * 0.7 * 121
    flows = [
        0.6 * 121 + 0.3 * 1.02 * 231 - 3 + 0.25 * first_recovery,
        0.54 * 121 - 0.6 * 3 + 0.75 * first_recovery + 0.25 * second_recovery,
        0.75 * second_recovery,
    ]
    point = frontier_of(applied, 10**12)
    assert point.discount_rate == pytest.approx(annual_yield(203, flows), rel=5e-4)


@pytest.mark.parametrize("growth", [0.0003, 0.004, 0.0171, 0.06, 0.35, 1.7])
def test_the_frontier_of_a_safe_loan_is_its_own_rate_however_low_or_high(growth):
    point = frontier_of(application(Loan(0.7, [0.7 * (1 + growth)])), 1)
    assert (1 + point.discount_rate) ** (1 / 12) - 1 == pytest.approx(growth, rel=0.002)


def test_a_yield_beyond_all_reason_is_given_as_a_very_high_one():
    assert 1000 < frontier_of(application(Loan(100, [900])), 1).discount_rate < 9**12


@pytest.mark.parametrize(
    ("start", "chance", "pd"), [("B", 0.4, 0.1), ("G", 0.1, 0), ("now", 0.2, 0.1), ("now", 0.4, 0)]
)
def test_the_frontier_is_set_by_the_bad_state_only_if_that_is_likely_enough(start, chance, pd):
    applied = application(Loan(100, [110]), (0.1, 0), p_bad_now=0.3)
    point = frontier_of(applied, 10**12, chance, start)
    assert (point.segment, point.start, point.loans) == ("all", start, 10**12)
    assert point.loss_chance == chance
    assert point.discount_rate == pytest.approx((1.1 * (1 - 0.6 * pd)) ** 12 - 1, rel=0.001)


def test_the_spread_of_recoveries_shrinks_with_the_root_of_the_number_of_defaults():
    recovery = {state: {"mean": 0.8, "sd": 0.3} for state in "BG"}
    model = flat_model(segments=[flat_segment(1) | {"recovery": recovery}])
    point = frontier_of(Application(model, model.segments[0], Loan(100, [130])), 900)
    # Every loan defaults, so the mean recovery is nearly normal, with a spread of 0.3 / 30.
    recovered = (1 + point.discount_rate) ** (1 / 12) / 1.3
    assert recovered == pytest.approx(stats.norm.ppf(0.05, 0.8, 0.01), abs=0.002)


def test_there_is_no_frontier_where_a_loss_is_too_likely_even_at_a_rate_of_zero():
    applied = application(Loan(100, [110]), 0.2)
    too_strict = frontier_of(applied, 1, 0.1)
    assert (too_strict.discount_rate, too_strict.se) == (None, None)
    assert frontier_of(applied, 1, 0.3).discount_rate == pytest.approx(1.1**12 - 1, rel=0.002)


def test_the_error_of_a_frontier_at_the_edge_of_a_loss_looks_no_lower_than_a_rate_of_zero():
    # A fifth of the paths lose, so the four standard errors around 21% span both outcomes.
    point = frontier_of(application(Loan(100, [110]), 0.2), 1, 0.21)
    assert point.se == pytest.approx((1.1**12 - 1) / 4, rel=0.002)
