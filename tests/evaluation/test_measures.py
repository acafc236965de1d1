"""A backtest's ranges against plain dice, and unknown recoveries by hand."""

import numpy as np
import pandas as pd
import pytest

from builders import paper_model, projected
from exports import read
from rnpv import Params
from rnpv.basics.months import parse_month
from rnpv.evaluation.backtest import forecast_ranges
from rnpv.valuation.defaulted import final_recoveries

MONTHS = 12
TERM = 60


def dice(loans, error, paths=20_000):
    """Principal that defaults and that prepays in a year, for interest-free loans of 6,000."""
    rng = np.random.default_rng(0)
    bad, alive = rng.random(paths) < 0.92, np.full(paths, loans)
    level, totals = np.exp(error * rng.standard_normal(paths)), np.zeros((2, paths))
    for month in range(MONTHS):
        default, prepayment = np.where(bad, 0.006, 0.003) * level, np.where(bad, 0.008, 0.010)
        failed = rng.binomial(alive, default)
        prepaid = rng.binomial(alive - failed, prepayment / (1 - default))
        totals += [100 * (TERM - month) * failed, 100 * (TERM - month - 1) * prepaid]
        alive, bad = alive - failed - prepaid, rng.random(paths) < np.where(bad, 0.92, 0.04)
    return totals


@pytest.mark.parametrize("error", [0, 0.3])
@pytest.mark.parametrize("loans", [600, 3000], ids=["singly", "pooled"])
def test_nine_outcomes_in_ten_fall_in_the_range(loans, error):
    def hazard(size):
        segment = {"ages": [1], "loadings": [[size]], "own": 0}
        return {
            "state": [0],
            "segments": {"all": segment},
            "monthly_shock": 0,
            "drift": [(1, 0, 0)],
        }

    known = {"chain": [(0.92, 0.96, 1)], "default": hazard(error), "prepayment": hazard(0)}
    model = paper_model(
        p_bad_now=0.92, uncertainty=known | {"recovery": {"B": 0, "G": 0, "pooled": True}}
    )
    terms = {"origination_date": "2020-01", "amount": 6000, "term": TERM, "rate": 0}
    tape = pd.DataFrame({"loan_id": range(loans), **terms, "status": "active", "event_date": ""})
    undiscounted = Params(valuation={"discount_rate": 0})
    ranges = forecast_ranges(projected(model, read(tape).history, undiscounted), [MONTHS])
    for measure, outcomes in zip(("defaults", "prepayments"), dice(loans, error), strict=True):
        low, high = ranges[MONTHS, measure]
        assert np.mean((low < outcomes) & (outcomes < high)) == pytest.approx(0.9, abs=0.04)


def test_open_and_blank_recoveries_count_at_the_mean_of_their_months_state():
    rows = [
        ("closed", "default", "2020-03", 90),
        ("blank", "default", "2020-04", None),
        ("open", "default", "2020-09", 10),
        ("paying", "active", None, None),
    ]
    tape = pd.DataFrame(rows, columns=["loan_id", "status", "event_date", "recovery"])
    terms = {"origination_date": "2020-01", "amount": 2400, "term": 24, "rate": 0}
    history = read(tape.assign(**terms), as_of="2021-06").history
    p_bad = pd.Series([1, 0.2], [parse_month("2020-04"), parse_month("2020-09")])
    assumptions = projected(paper_model(), history).assumptions
    owed = history.exposure_at_event
    filled = final_recoveries(history, assumptions, np.zeros(4, int), p_bad, owed, is_running=True)
    amounts = dict(zip(history.loans["loan_id"], filled.amount, strict=True))
    assert amounts == pytest.approx(
        {"closed": 90, "blank": 0.25 * 2200, "open": 0.37 * 1700, "paying": 0}
    )
    assert set(history.loans["loan_id"][filled.estimated]) == {"blank", "open"}
