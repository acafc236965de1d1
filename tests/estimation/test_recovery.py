from dataclasses import replace

import numpy as np
import pytest

from rnpv.errors import InputError
from rnpv.estimation.recovery import StateRecovery, fit_recoveries
from rnpv.params import RecoveryParams


def refit(fitted, share, **params):
    loans = fitted.history.loans
    loans = loans.assign(recovery=share * fitted.history.exposure_at_event)
    history = replace(fitted.history, loans=loans)
    return fit_recoveries(history, fitted.regimes, RecoveryParams(**params))


@pytest.mark.parametrize(("mean", "beta"), [(0.25, (59 / 64, 177 / 64)), (0.4, (2, 3))])
def test_the_papers_betas(mean, beta):
    assert StateRecovery(mean, 0.2, 0, 0, False, np.zeros(0)).beta == pytest.approx(beta)


def test_the_simulated_recoveries_are_found(fitted):
    for state, mean in (("B", 0.25), ("G", 0.4)):
        found = fitted.recoveries.states[state]
        assert abs(found.mean - mean) < 3 * found.se + 0.01
        assert found.sd == pytest.approx(0.2, abs=0.03)


def test_open_workouts_do_not_lower_the_mean(fitted):
    recent = fitted.history.as_of - fitted.history.loans["event"] < 12
    found = refit(fitted, np.where(recent, 0.0, 0.5))
    assert found.states["G"].mean == pytest.approx(0.5, abs=0.005)
    assert found.open == (recent & (fitted.history.loans["status"] == "default")).sum() > 0


def test_all_or_nothing_recoveries_are_clipped_and_have_no_beta(fitted):
    found = refit(fitted, np.where(fitted.history.loans.index % 2, -0.1, 1.3))
    assert found.clipped_low + found.clipped_high == found.closed
    assert found.states["G"].beta is None
    assert any("No beta" in warning for warning in found.warnings)


def test_no_recoveries_need_an_assumption(fitted):
    with pytest.raises(InputError, match="State an assumption"):
        refit(fitted, np.nan)
    found = refit(fitted, np.nan, assumption={"mean": 0.3, "sd": 0.1})
    assert (found.assumed, found.states["B"].mean, found.states["G"].sd) == (True, 0.3, 0.1)
