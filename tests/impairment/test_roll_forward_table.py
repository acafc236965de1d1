"""A roll-forward in which every cause moves the allowance, cell by cell against sums by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import Params
from rnpv.impairment.roll_forward import EXPENSE
from rnpv.monitoring.comparison import roll_allowance
from rnpv.monitoring.snapshot import Bridge, Snapshot
from worked import SLOPE, economy, flat_model, loan, loss, tape

OLD = 0.01
IN_NEW_ECONOMY = OLD * np.exp(SLOPE)
REFITTED = 1.3 * IN_NEW_ECONOMY
ADJUSTED = 1.1 * REFITTED
"""The monthly hazard at each step from last month's assumptions to today's."""
PUBLISHED = [411.5, 93.25, 702.75, 17.5]


def owing(name, amount, status="active", **cells):
    return loan(name, status, **{"amount": amount, "balance": amount} | cells)


def snapshot(as_of, rows, model, overlay, **settings):
    allowance = {"basis": "ifrs9", "overlays": [{"amount": overlay, "reason": "Floods"}]}
    history = read(tape(*rows), as_of=as_of).history
    return Snapshot(history, model, Params(allowance=allowance, **settings), pd.DataFrame(), 0.0)


@pytest.fixture(scope="module")
def table():
    """Unemployment rises by a point, the refit adds 30% to the hazard, and an adjustment 10%."""
    lost_long_ago = {"event_date": "2025-03", "balance": 0}
    december = [
        owing("steady", 1300),
        owing("forborne", 700, forbearance="yes"),
        owing("worse", 1900),
        owing("better", 400, forbearance="yes"),
        owing("repaid", 2300),
        owing("rejected", 300, forbearance="yes"),
        owing("lost", 1100, "default", event_date="2025-08"),
        owing("found", 900, "default", recovery=50, **lost_long_ago),
    ]
    january = [
        *december[:2],
        owing("worse", 1900, forbearance="yes"),
        owing("better", 400),
        owing("repaid", 2300, "prepaid", event_date="2026-01", balance=0),
        owing("lost", 1100, "default", event_date="2025-08", balance=0, recovery=270),
        owing("found", 900, "default", recovery=50.25, **lost_long_ago),
        owing("new", 3100, origination_date="2026-01"),
        owing("new and lost", 130, "default", event_date="2026-01", balance=0),
        owing("readable again", 500),
    ]
    stages = {str(stage): {"allowance": PUBLISHED[stage - 1]} for stage in (1, 2, 3)}
    then = replace(
        snapshot("2025-12", december, flat_model(OLD, economy=economy()), overlay=0),
        published={"allowance": {"stages": stages, "overlay": PUBLISHED[-1]}},
        rejected=["readable again"],
    )
    worse = economy(values=[5.0] * 36 + [6.0]) | {"as_of": "2026-01"}
    judged = [{"default": 1.1, "reason": "A plant has closed"}]
    now = snapshot("2026-01", january, flat_model(1.3 * OLD, economy=worse), 43, adjustments=judged)
    rolled, _ = roll_allowance(Bridge(then, replace(now, rejected=["rejected"])))
    return rolled.set_index("cause")


def of_loans_that_stayed(hazard):
    """In January: 1,300 + 400 in stage 1, and 700 + 1,900 in stage 2. `loss` is that of 1,000."""
    return np.array([1.7 * loss(12, hazard), 2.6 * loss(23, hazard), 0, 0])


def test_every_cause_by_stage_and_in_total(table):
    year = loss(12)
    adjusted_year = loss(12, ADJUSTED)
    remade = [(1.3 + 1.9 + 2.3) * year, (0.7 + 0.4 + 0.3) * loss(24), 0.6 * 1100, 17.5]
    net_to_stage_2 = 1.9 * year - 0.4 * loss(24)
    expected = {
        "opening": PUBLISHED,
        "method": np.subtract(remade, PUBLISHED),
        "new_loans": [3.1 * adjusted_year, 0, 0, 0],
        "repaid": [-2.3 * year, 0, 0, 0],
        "left_out": [0.5 * adjusted_year, -0.3 * loss(24), 0, 0],
        "transfers": [-net_to_stage_2, net_to_stage_2, 0, 0],
        "remeasured": [0.4 * (year - loss(24)), 1.9 * (loss(23) - year), 0, 0],
        "ageing": [0, 0.7 * (loss(23) - loss(24)), 0, 0],
        "economy": of_loans_that_stayed(IN_NEW_ECONOMY) - of_loans_that_stayed(OLD),
        "refit": of_loans_that_stayed(REFITTED) - of_loans_that_stayed(IN_NEW_ECONOMY),
        "adjustments": of_loans_that_stayed(ADJUSTED) - of_loans_that_stayed(REFITTED),
        "write_off_losses": [0, 0, 1100 - 270 - 660 + 130, 0],
        "recovery_gains": [0, 0, -0.25, 0],
        "overlay": [0, 0, 0, 43 - 17.5],
        "written_off": [0, 0, 270 - 1100 - 130, 0],
        "recovered": [0, 0, 0.25, 0],
        "closing": [(1.7 + 3.1 + 0.5) * adjusted_year, 2.6 * loss(23, ADJUSTED), 0, 43],
    }
    assert table.columns.tolist() == ["stage_1", "stage_2", "stage_3", "overlay", "total"]
    assert table.index.tolist() == list(expected)
    for cause, cells in expected.items():
        assert table.loc[cause].tolist() == pytest.approx([*cells, sum(cells)]), cause


def test_the_provision_expense_is_every_cause_but_what_was_written_off_and_recovered(table):
    assert set(table.index) - set(EXPENSE) == {"opening", "written_off", "recovered", "closing"}


def test_what_does_not_move_is_exactly_0(table):
    assert table.loc["transfers", "total"] == 0
    assert table.loc["ageing", "stage_1"] == 0
