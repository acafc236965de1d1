"""Loans whose payments a second file lists."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import annuity
from rnpv.contracts.rates import internal_rate
from rnpv.contracts.schedules import LevelSchedules, ListedSchedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.histories.contracts.agreement import RATE_TOLERANCE
from rnpv.histories.contracts.columns import as_columns, listed_schedules
from rnpv.histories.contracts.stated import number
from rnpv.reading.faults import Faults
from rnpv.reading.limits import LONGEST_TERM
from rnpv.reading.notes import Notes


def with_own_schedules(
    rows: pd.DataFrame, flows: pd.DataFrame, stated_rate: Floats, faults: Faults, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows with these loans' terms and rates, and their payments: loan_id, age and payment.

    A schedule that repays the amount at about the stated monthly rate, or has none, sets the rate.
    One that starts too late for that lists only what is to come: it keeps the stated rate, and the
    months before it are filled with the level payment that leads up to it.
    """
    if len(strays := flows["loan_id"][~flows["loan_id"].isin(rows["loan_id"])].unique()):
        notes.warnings.append(
            f"The schedules of {count_of(len(strays), 'loan')} that the loan files lack were not "
            f"used: {quoted(strays)}."
        )
    loans = rows[["loan_id", "origination_date"]].assign(unit=number(rows, "exchange_rate", 1))
    flows = flows.merge(loans[faults.sound], on="loan_id")
    flows = flows.assign(age=flows["month"] - flows["origination_date"])
    flows = flows.assign(payment=flows["payment"] * flows["unit"])
    first = rows["loan_id"].map(flows.groupby("loan_id")["age"].min())
    last = rows["loan_id"].map(flows[flows["payment"] > 0].groupby("loan_id")["age"].max())
    faults.add(first < 0, "loan_id", "has a scheduled payment before its origination.")
    faults.add(first.notna() & last.isna(), "loan_id", "has a schedule without any payment.")
    faults.add(last > LONGEST_TERM, "loan_id", f"has a schedule of over {LONGEST_TERM} months.")
    own = (first.notna() & faults.sound).to_numpy()
    flows = flows[flows["loan_id"].isin(rows["loan_id"][own]) & (flows["payment"] > 0)]
    flows = flows.assign(age=flows["age"].clip(lower=1).astype("int64"))[
        ["loan_id", "age", "payment"]
    ]
    rows = rows.assign(own_schedule=own)
    if not own.any():
        return rows, flows

    theirs = rows[own].assign(term=last[own].clip(lower=1).astype("int64"))
    payments, amount = listed_schedules(theirs, flows).payments, theirs["amount"].to_numpy()
    x, unlisted = stated_rate[own], first[own].clip(lower=1).to_numpy(np.int64) - 1
    implied = internal_rate(1.0, payments / amount)
    whole = (12 * np.abs(implied - x) <= RATE_TOLERANCE) | (np.isnan(x) & (implied > -1e-4))
    missing = amount - ListedSchedules.of(payments, np.nan_to_num(x)).principal
    partial = ~whole & np.isfinite(x) & (unlisted > 0) & (missing > 0)
    faults.add(
        rows.index.isin(theirs.index[~whole & ~partial]),
        "loan_id",
        "has a schedule that does not repay its amount at its rate. Give the rate with a schedule "
        "of only the payments to come, and leave it blank where a whole schedule is to set it.",
    )
    rate = np.where(whole, implied, np.nan_to_num(x))
    filler = np.where(partial, missing / annuity(rate, np.maximum(unlisted, 1)), 0.0)
    payments += filler * (np.arange(len(payments))[:, None] < unlisted)
    age, place = np.nonzero(payments)
    ids = theirs["loan_id"].to_numpy()[place]
    flows = pd.DataFrame({"loan_id": ids, "age": age + 1, "payment": payments[age, place]})

    level = LevelSchedules.repaying(amount, rate, theirs["term"].to_numpy())
    for name, values in as_columns(ShapedSchedules.level(level), "period" in rows).items():
        rows.loc[own, name] = values
    faults.note(own, notes.understood, "{} with a schedule of its own, which overrules its terms.")
    return rows, flows.sort_values(["loan_id", "age"], ignore_index=True)
