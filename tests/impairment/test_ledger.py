"""Write-offs and recoveries, against the ledger of a synthetic lender."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from exports import read
from rnpv import Params
from rnpv.monitoring.comparison import roll_allowance
from rnpv.monitoring.snapshot import Bridge, Snapshot
from worked import flat_model

END = pd.Period("2026-06")


def life_of(name, rng):
    """A loan's monthly rows, each with what the lender `wrote_off` and later `got_back`."""
    made = END - int(rng.integers(3, 34))
    term = int(rng.choice([18, 36]))
    terms = {"loan_id": name, "origination_date": str(made), "amount": 9000, "term": term}
    unpaid = 0
    proceeds = 0.0
    event = None
    status = "active"
    for age in range((END - made).n + 1):
        money = {"balance": 0.0, "recovery": 0.0, "wrote_off": 0.0, "got_back": 0.0}
        dice, luck = rng.random(2)
        if status == "default":
            money["recovery"] = money["got_back"] = 100.0 * (dice < 0.2)
        elif status in ("active", "late"):
            pays = (dice < 0.18 and not proceeds) if unpaid else (dice > 0.08 or not age)
            unpaid = 0 if pays else unpaid + 1
            event = made + min(age - max(unpaid - 1, 0), term)
            paid = min(age - unpaid, term)
            owed = round(9000 * (1 - 1.01 ** (paid - term)) / (1 - 1.01**-term) - proceeds, 2)
            if unpaid >= 5 and luck < 0.25:
                money["recovery"] = round(0.1 * owed, 2)
            proceeds += money["recovery"]
            owed -= money["recovery"]
            if unpaid >= 6 and rng.random() < 0.35:
                status = "default"
                money["wrote_off"] = owed
            elif age and not unpaid and (age >= term or luck < 0.01):
                status = "prepaid" if age < term else "matured"
            else:
                status = "late" if unpaid else "active"
                money["balance"] = owed
        else:
            return
        state = {"status": status, "months_past_due": unpaid * (status == "late")}
        dates = {"month": str(made + age), "event_date": None if status == "active" else str(event)}
        yield terms | {"rate": 0.12} | state | dates | money


def as_panel(rows):
    return rows.drop(columns=["event_date", "wrote_off", "got_back"])


def as_tape(rows):
    loans = rows.assign(recovery=rows.groupby("loan_id")["recovery"].cumsum())
    loans = loans.groupby("loan_id").tail(1)
    status = loans["status"].mask(loans["months_past_due"] > 3, "default")
    loans = loans.assign(status=status, recovery=loans["recovery"].where(status == "default"))
    return loans.drop(columns=["month", "months_past_due", "wrote_off", "got_back"])


@pytest.mark.parametrize(("export", "basis"), [(as_panel, "cecl"), (as_tape, "ifrs9")])
def test_each_month_writes_off_and_recovers_what_the_lender_did(export, basis):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame([row for number in range(300) for row in life_of(f"L{number}", rng)])
    ledger = rows.groupby("month")[["wrote_off", "got_back"]].sum().tail(4)
    assert ledger[1:].sum().min() > 1000
    model = flat_model(workouts={"timing": [0] * 5 + [0.025] * 40})  # it never stops collecting
    params = Params(allowance={"basis": basis})
    snapshots = {}
    for month in ledger.index:
        history = read(export(rows[rows["month"] <= month]), as_of=month).history
        snapshots[month] = Snapshot(history, model, params, pd.DataFrame(), 0.0)
    for before, month in pairwise(ledger.index):
        table, warnings = roll_allowance(Bridge(snapshots[before], snapshots[month]))
        total = table.set_index("cause")["total"]
        moved = [-total["written_off"], total["recovered"]]
        assert moved == pytest.approx(ledger.loc[month].tolist(), abs=0.05)
        assert (warnings, total["left_out"]) == ((), 0)
