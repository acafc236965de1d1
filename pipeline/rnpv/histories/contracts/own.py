"""Loans whose payments a second file lists."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import annuity
from rnpv.contracts.rates import internal_rate
from rnpv.contracts.schedules import LevelSchedules, ListedSchedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.histories.contracts.agreement import RATE_TOLERANCE
from rnpv.histories.contracts.columns import as_columns, listed_schedules, regular_schedules
from rnpv.histories.contracts.stated import number
from rnpv.reading.faults import Faults
from rnpv.reading.limits import LONGEST_TERM
from rnpv.reading.notes import Notes

_LEAST_SHARE = 0.9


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
            Caution(
                f"The schedules of {count_of(len(strays), 'loan')} that the loan files lack were "
                f"not used: {quoted(strays)}.",
                "nothing",
            )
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
    # After a reset the internal rate lies between the first rate and today's, which then applies.
    today = number(theirs, "current_rate")
    reset = np.isfinite(today) & (unlisted == 0) & ~((implied - x) * (implied - today) > 1e-12)
    x = np.where(np.isnan(today), x, today)
    whole &= ~reset
    missing = amount - ListedSchedules.of(payments, np.nan_to_num(x)).principal
    partial = ~whole & np.isfinite(x) & (unlisted > 0) & (missing > 0)
    faults.add(
        rows.index.isin(theirs.index[~whole & ~partial & ~reset]),
        "loan_id",
        "has a schedule that does not repay its amount at its rate. Check that every payment is "
        "there once. One of only the payments to come needs the loan's rate.",
    )
    # Such a schedule gives the balance, unless the file does. A cut one would give too little.
    usual = regular_schedules(rows[own]).balance(unlisted)
    short = ListedSchedules.of(payments, np.nan_to_num(x)).balance(unlisted) < _LEAST_SHARE * usual
    faults.add(
        rows.index.isin(theirs.index[partial & short & theirs["balance"].isna()]),
        "loan_id",
        "has a schedule that repays far less than its terms leave owing. Check that it is "
        "complete, or give the loan's balance.",
    )
    faults.note(
        rows.index.isin(theirs.index[whole & np.isnan(x) & (unlisted > 0)]),
        notes.warnings,
        "The schedules of {} without a rate start late, and were taken as whole, with nothing due "
        "before. If they list only the payments to come, give the rate.",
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
