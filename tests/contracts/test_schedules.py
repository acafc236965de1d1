import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.loan import Loan
from rnpv.contracts.rates import internal_rate, level_instalment, level_rate
from rnpv.contracts.schedules import LevelSchedules, ListedSchedules
from rnpv.errors import InputError


@given(st.floats(-0.01, 0.6), st.integers(1, 600))
def test_rate_and_instalment_are_inverses(rate, term):
    instalment = level_instalment(5000, rate, term)
    assert level_rate(5000, instalment, term) == pytest.approx(rate, abs=1e-12)
    assert Loan(5000, np.full(term, instalment)).monthly_rate == pytest.approx(rate, abs=1e-12)


def test_exposure_at_both_ends():
    loan = Loan(1000, [0, 100, 0, 1100])
    assert loan.exposure[0] == pytest.approx(1000 * (1 + loan.monthly_rate))
    assert loan.exposure[-1] == 1100


def test_a_schedule_by_hand():
    # 1,000 at 10% a month: nothing is paid, then 210, then the 1,100 that is left.
    loan = ListedSchedules.of(np.array([0, 210, 1100.0]), 0.1)
    assert [loan.balance(m) for m in range(5)] == pytest.approx([1000, 1100, 1000, 0, 0])
    assert [loan.exposure(m) for m in range(1, 5)] == pytest.approx([1100, 1210, 1100, 0])
    assert [loan.interest(m) for m in range(5)] == pytest.approx([0, 100, 210, 310, 310])
    assert loan.after(1).principal == pytest.approx(1100)


@given(st.integers(0, 10**6))
def test_the_closed_forms_of_level_loans_equal_their_listed_payments(seed):
    rng = np.random.default_rng(seed)
    term, rate = rng.integers(1, 40, 6), rng.choice([0, -0.002, 0.01, 0.2], 6)
    level = LevelSchedules.repaying(rng.uniform(100, 900, 6), rate, term)
    payments = level.instalment * (np.arange(term.max())[:, None] < term)
    listed, months = ListedSchedules.of(payments, rate, term), rng.integers(1, 45, 6)
    for figure in ("payment", "balance", "exposure", "paid", "interest"):
        for month in (months, 3):
            ours, theirs = (getattr(s, figure)(month) for s in (level, listed))
            assert ours == pytest.approx(theirs, abs=1e-7), figure
    ours, theirs = (s.after(months)[[4, 1]] for s in (level, listed))
    assert ours.principal == pytest.approx(theirs.principal)
    assert ours.remaining.tolist() == theirs.remaining.tolist()


def test_a_curve_by_hand():
    curve = DiscountCurve((1.1**12 - 1, 1.25**12 - 1))
    assert curve.factors(3) == pytest.approx([1 / 1.1, 0.8 / 1.1, 0.64 / 1.1])
    assert curve.present_value(np.array([11, 11])) == pytest.approx(18)
    assert curve.after(5).factors(1) == pytest.approx([0.8])
    assert DiscountCurve.flat(0.05).shifted(0.01).factors(12)[-1] == pytest.approx(1 / 1.06)


def test_internal_rates_of_several_cases_on_both_sides_of_zero():
    flows = np.array([[110, 0, 50, -1, 100], [0, 81, 50, -1, 0.0]])
    assert internal_rate(100, flows) == pytest.approx([0.1, -0.1, 0, np.nan, 0], nan_ok=True)


def test_flows_that_never_repay_have_no_rate():
    assert np.isnan(internal_rate(100, np.array([-1.0, -1.0])))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Loan(0, [1]), "positive"),
        (lambda: Loan(float("nan"), [1]), "positive"),
        (lambda: Loan(100, []), "term"),
        (lambda: Loan(100, [50, -1]), "Instalments"),
        (lambda: Loan(100, [60, 60], 2), "0.02 for 2%"),
        (lambda: Loan.level(100, 12), "either"),
        (lambda: Loan.level(100, 12, rate=0.1, instalment=9), "either"),
        (lambda: Loan(100, [1e-3]).monthly_rate, "units"),
    ],
)
def test_impossible_contracts_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
