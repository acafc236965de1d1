from dataclasses import replace

import numpy as np
import pytest

from rnpv.evaluation.reconciliation import reconcile


def check(fitted, model=None, history=None):
    return reconcile(
        model or fitted.model,
        history or fitted.history,
        fitted.regimes,
        fitted.hazards,
        fitted.recoveries.workout_months,
    )


def test_a_fitted_model_gives_back_its_history(fitted):
    found = check(fitted)
    assert found.model == pytest.approx(found.actual, rel=0.03)
    assert found.warnings == ()
    assert found.by_age["actual"].sum() == found.actual["defaults"]


def test_a_wrong_model_is_called_out(fitted):
    safe = [
        s.model_copy(update={"default": fitted.model.segments[2].default})
        for s in fitted.model.segments
    ]
    found = check(fitted, fitted.model.model_copy(update={"segments": safe}))
    assert "overstates" in found.warnings[0]


def test_sold_loans_and_late_entry_leave_the_gap_small(fitted):
    loans, sale = fitted.history.loans.copy(), fitted.history.as_of - 30
    sold = (loans.index % 2 == 0) & (loans["origination"] < sale) & (loans["event"] > sale)
    loans.loc[sold, ["status", "event"]] = "sold", sale
    loans["entry_age"] = np.where(loans.index % 3 == 0, 6, 0)
    loans = loans[loans["event"] - loans["origination"] > loans["entry_age"]]
    found = check(fitted, history=replace(fitted.history, loans=loans))
    assert found.model["interest"] == pytest.approx(found.actual["interest"], rel=0.015)
