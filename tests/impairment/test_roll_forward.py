"""A month's roll-forward against sums by hand."""

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import Params
from rnpv.impairment.roll_forward import EXPENSE
from rnpv.monitoring.comparison import roll_allowance
from rnpv.monitoring.snapshot import Bridge, Snapshot
from worked import SLOPE, economy, flat_model, loan, loss, panel, tape

YEAR = loss(12)


def month(as_of, loans, model=None, basis="ifrs9", overlay=0, **settings):
    overlays = [{"amount": overlay, "reason": "Floods"}]
    allowance = {"basis": basis, "overlays": overlays}
    params = Params(valuation={"late_roll_rates": [0.5]}, allowance=allowance, **settings)
    history = read(loans, as_of=as_of).history
    return Snapshot(history, model or flat_model(), params, pd.DataFrame(), 0.0)


def assert_rolls(then, now, expected):
    """`expected` has the three stages of each cause that is not 0."""
    table = roll_allowance(Bridge(then, now)).set_index("cause")
    for cause, row in table[["stage_1", "stage_2", "stage_3"]].iterrows():
        assert row.tolist() == pytest.approx(expected.get(cause, [0, 0, 0])), cause
    return table


def test_new_repaid_failed_and_moved_loans_and_a_refit():
    then = month("2025-12", tape(*map(loan, "abcd")))
    later = tape(
        loan("a"),
        loan("b", forbearance="yes"),
        loan("c", "prepaid", event_date="2026-01", balance=0),
        loan("d", "default", event_date="2026-01", balance=0),
        loan("e"),
    )
    refitted = loss(12, 0.02)
    expected = {
        "opening": [4 * YEAR, 0, 0],
        "new_loans": [refitted, 0, 0],
        "repaid": [-YEAR, 0, 0],
        "transfers": [-YEAR, YEAR, 0],
        "remeasured": [0, loss(23) - YEAR, 0],
        "refit": [refitted - YEAR, loss(23, 0.02) - loss(23), 0],
        "write_off_losses": [1000 - YEAR, 0, 0],
        "written_off": [-1000, 0, 0],
        "closing": [2 * refitted, loss(23, 0.02), 0],
    }
    table = assert_rolls(then, month("2026-01", later, flat_model(0.02), overlay=25), expected)
    assert table["overlay"][["opening", "overlay", "closing"]].tolist() == [0, 25, 25]


GONE = {"status": "default", "balance": 0}
EVENTFUL = panel(
    {
        "sound": [0] * 13,
        "lost": [0] * 7 + [1, 2, 3, 4, 5, GONE | {"recovery": 250}],
        "cured": [0] * 7 + [1, 2, 3, 4, 5, 0],
        "found": [1, 2, 3, 4, GONE | {"recovery": 0}, *[GONE] * 7, GONE | {"recovery": 150}],
    }
)


def test_a_write_off_a_recovery_and_a_cure():
    """As in docs/allowance.md. The workout of `lost` brings 250, and 750 is written off."""
    expected = {
        "opening": [YEAR, 0, 1200],
        "transfers": [0, 600, -600],
        "remeasured": [0, loss(23) - 600, 0],
        "write_off_losses": [0, 0, 150],
        "recovery_gains": [0, 0, -150],
        "written_off": [0, 0, -750],
        "recovered": [0, 0, 150],
        "closing": [YEAR, loss(23), 0],
    }
    table = assert_rolls(month("2025-12", EVENTFUL), month("2026-01", EVENTFUL), expected)
    total = table["total"]
    expense = total["closing"] - total["opening"] + 750 - 150
    assert total[list(EXPENSE)].sum() == pytest.approx(expense)


@pytest.mark.parametrize("first", ["2025-11", "2025-12"])
@pytest.mark.parametrize(("months_paid", "written_off"), [(0, 2500), (1, 2300)])
def test_a_loan_is_written_off_at_what_it_owed_when_it_failed(first, months_paid, written_off):
    """The lender's balance was 2,500, where 12 instalments of 100 leave 2,400 by the schedule."""
    start = pd.Period(first)
    terms = {"repayment": "level", "amount": 3600, "origination_date": str(start - 12)}
    then = month(first, tape(loan("a", balance=2500, **terms)))
    failed = loan("a", "default", event_date=str(start + 1 + months_paid), balance=0, **terms)
    table = roll_allowance(Bridge(then, month(str(start + 3), tape(failed)))).set_index("cause")
    assert table["total"]["written_off"] == pytest.approx(-written_off)


def test_under_cecl_a_recovery_that_was_expected_is_no_gain():
    """Half of the usual 400 comes a month after the write-off, and half a month later."""
    loans = panel({"gone": [0] * 11 + [GONE | {"recovery": 0}, GONE | {"recovery": 200}]})
    model = flat_model(workouts={"timing": [0, 0.5, 0.5]})
    expected = {"opening": [0, 0, -400], "recovered": [0, 0, 200], "closing": [0, 0, -200]}
    assert_rolls(*(month(m, loans, model, "cecl") for m in ("2025-12", "2026-01")), expected)


def test_time_the_economy_and_an_adjustment_each_have_their_row():
    loans = tape(loan("a", forbearance="yes"))
    then = month("2025-12", loans, flat_model(economy=economy()))
    worse = economy(values=[5.0] * 36 + [6.0]) | {"as_of": "2026-01"}
    judged = [{"default": 2, "reason": "A plant has closed"}]
    now = month("2026-01", loans, flat_model(economy=worse), adjustments=judged)
    hazard = 0.01 * np.exp(SLOPE)
    expected = {
        "opening": [0, loss(24), 0],
        "ageing": [0, loss(23) - loss(24), 0],
        "economy": [0, loss(23, hazard) - loss(23), 0],
        "adjustments": [0, loss(23, 2 * hazard) - loss(23, hazard), 0],
        "closing": [0, loss(23, 2 * hazard), 0],
    }
    assert_rolls(then, now, expected)


def test_a_change_of_basis_is_a_change_of_method():
    loans = tape(loan("a"))
    stages = {str(stage): {"allowance": YEAR * (stage == 1)} for stage in (1, 2, 3)}
    published = {"allowance": {"stages": stages, "overlay": 0}}
    then = Snapshot(**vars(month("2025-12", loans)) | {"published": published})
    expected = {
        "opening": [YEAR, 0, 0],
        "method": [loss(24) - YEAR, 0, 0],
        "ageing": [loss(23) - loss(24), 0, 0],
        "closing": [loss(23), 0, 0],
    }
    assert_rolls(then, month("2026-01", loans, basis="cecl"), expected)
