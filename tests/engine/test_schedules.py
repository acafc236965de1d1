import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpv.contracts.loan import Loan
from rnpv.engine.schedules import internal_rate, level_instalment, level_rate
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


def test_flows_that_never_repay_have_no_rate():
    assert internal_rate(100, np.array([-1.0, -1.0])) is None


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
