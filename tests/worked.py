"""Books and models that are simple enough for a sum by hand.

A loan is 1,000 at no interest, repaid in one piece. A default loses 600 of it.
"""

import numpy as np
import pandas as pd

from builders import paper_model, projected
from exports import read
from rnpv import Params
from rnpv.impairment.allowance import measure_allowance

TODAY = "2025-12"
TERMS = {
    "origination_date": "2024-12",
    "amount": 1000,
    "term": 36,
    "rate": 0,
    "repayment": "interest_only",
}
SLOPE = 0.3
"""What a point of unemployment above 5 adds to the log of the default hazard."""
_NO_ERROR = {
    "state": [0],
    "segments": {"all": {"ages": [1], "loadings": [[0]], "own": 0}},
    "monthly_shock": 0,
    "drift": [(1, 0, 0)],
}
CERTAIN_FIT = {
    "chain": [(0.92, 0.96, 1)],
    "default": _NO_ERROR,
    "prepayment": _NO_ERROR,
    "recovery": {"B": 0, "G": 0, "pooled": True},
}


def flat_segment(default=0.01, prepayment=0.0, recovery=0.4, name="all", **where):
    """`default` is one monthly hazard, or those of the Bad and the Good state."""
    return {
        "name": name,
        "where": where,
        "default": dict(zip("BG", np.broadcast_to(default, 2).tolist(), strict=True)),
        "prepayment": dict.fromkeys("BG", prepayment),
        "recovery": {state: {"mean": recovery, "sd": 0} for state in "BG"},
    }


def flat_model(default=0.01, **changes):
    return paper_model(**{"segments": [flat_segment(default)], "format": 5} | changes)


def economy(scenarios=(), values=(5.0,) * 36, **rule):
    """Unemployment up to TODAY. Unless the `rule` says otherwise, it stays where it is."""
    series = {"first_month": "2023-01", "values": values, "normal": 5.0, **rule}
    driver = {
        "series": "unemployment",
        "kind": "gap",
        "knots": [-20, 20],
        "default": [-20 * SLOPE, 20 * SLOPE],
        "prepayment": [0, 0],
    }
    return {
        "as_of": TODAY,
        "series": {"unemployment": series},
        "drivers": [driver],
        "scenarios": scenarios,
    }


def loan(name, status="active", **cells):
    """One row of a tape."""
    return {"loan_id": name, "status": status, "event_date": None, "balance": 1000} | TERMS | cells


def tape(*rows):
    return pd.DataFrame(rows)


def pd_of(hazards):
    """The chance of default, from each month's hazard."""
    return 1 - np.prod(1 - np.array(hazards))


def loss(months, default=0.01):
    """The expected credit loss of one loan over some months."""
    return 600 * pd_of([default] * months)


def projection(loans, model=None, as_of=TODAY, **settings):
    """Half of the late loans default, unless the settings say otherwise."""
    valuation = {"late_roll_rates": [0.5], "paths": 2000} | settings.pop("valuation", {})
    params = Params(valuation=valuation, **settings)
    history = read(loans, **dict(params.reading) | {"as_of": as_of}).history
    return projected(model or flat_model(), history, params)


def provided(loans, model=None, basis="ifrs9", adjustments=(), as_of=TODAY, **rules):
    """The allowance."""
    rules |= {"basis": basis}
    own = projection(loans, model, as_of, allowance=rules, adjustments=adjustments)
    return measure_allowance(own.portfolio, own.assumptions, Params(allowance=rules).allowance)


def panel(stories, first="2025-01"):
    """A story has an entry for each month: the instalments unpaid, or the cells of its row."""
    rows = []
    for name, story in stories.items():
        for ahead, cells in enumerate(story):
            month = str(pd.Period(first) + ahead)
            given = cells if isinstance(cells, dict) else {"months_past_due": cells}
            usual = {"status": "active", "months_past_due": 0, "balance": 1000, "recovery": None}
            rows.append({"loan_id": name, "month": month, **TERMS, **usual, **given})
    return pd.DataFrame(rows)
