"""Which changes in the defaults' recoveries correct the past, and are no cash of the period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.histories.history import History
from rnpv.impairment.accounts import cash_between, default_accounts

_CENT = 0.01
_FEWEST_FOR_A_RULE = 2  # workouts


def continued(then: History, now: History) -> History:
    """Today's history, with what only last month's shows of its defaults."""
    failed = then.as_last_defaulted.only(then.in_default).loans.set_index("loan_id")
    now = _with_forced_sales(failed, now)
    start = now.first_month
    if then.receipts is None or now.receipts is None or start <= then.first_month:
        return now
    # A panel that holds only the latest months has not restated the dates and cash before them.
    loans = now.loans
    earlier = loans["loan_id"].map(failed["event"])
    is_same = now.in_default & (loans["event"] <= start) & earlier.notna()
    event = np.where(is_same, earlier, loans["event"]).astype(np.int64)
    old, new = then.receipts, now.receipts
    lost = old[old["cash"] & (old["month"] < start) & old["loan_id"].isin(loans["loan_id"])]
    receipts = pd.concat([lost, new[new["month"] >= start]]) if len(lost) else new
    return replace(now, loans=loans.assign(event=event), receipts=receipts)


def _with_forced_sales(failed: pd.DataFrame, now: History) -> History:
    """A default that a tape now calls prepaid or sold, with a new recovery, ended in that sum."""
    if "proceeds" not in now.loans:
        return now
    loans = now.loans.copy()
    ids = loans["loan_id"]
    ended = loans["proceeds"] > ids.map(failed["recovery"].fillna(0))
    loans.loc[ended, ["status", "balance"]] = ["default", 0.0]
    loans.loc[ended, "recovery"] = loans["proceeds"]
    loans.loc[ended, "event"] = failed["event"][ids[ended]].to_numpy()
    return replace(now, loans=loans)


def corrections(then: History, now: History, workout_months: int, longest: int) -> pd.DataFrame:
    """A row for each loan that is in the same default at both dates, by loan_id.

    `longest` is the number of months after a default by which the model expects all its cash.

    Returns
    -------
    earlier
        What it had recovered `then`.
    restated
        The change in that.
    late
        On a tape, a rise that is taken as new cash, though its workout should have been over.
    """
    before = default_accounts(then, workout_months)
    after = default_accounts(now, workout_months).reindex(before.index)
    before = before[after["event"] <= then.as_of]
    if then.receipts is not None and now.receipts is not None:
        was, is_now = (cash_between(each, before["event"], then.as_of) for each in (then, now))
        table = pd.DataFrame({"restated": is_now - was, "late": 0.0})
    else:
        is_open = then.loans.set_index("loan_id")["workout_open"][before.index]
        is_old = then.as_of - before["event"] > max(workout_months, longest)
        table = _undated(before["cash"], after["cash"][before.index], is_old & ~is_open)
    return table.mask(table.abs() < _CENT, 0.0).assign(earlier=before["cash"])


def _undated(was: pd.Series, is_now: pd.Series, is_over: pd.Series) -> pd.DataFrame:
    """A fall is a correction, unless it goes below 0: that is a workout's costs.

    Late cash keeps coming, so a rise is one only if most finished workouts have changed. Their
    usual share of change then holds for the open ones too, and the rest is the period's cash.
    """
    change = is_now.clip(lower=0) - was.clip(lower=0)
    is_over = is_over & (was > 0)
    changed = (change[is_over].abs() >= _CENT).sum()
    is_general = changed >= _FEWEST_FOR_A_RULE and changed > is_over.sum() / 2
    usual = (change / was)[is_over].median() if is_general else 0.0
    restated = change.clip(upper=usual * was.clip(lower=0)).mask(is_over & is_general, change)
    return pd.DataFrame({"restated": restated, "late": (change - restated) * is_over})
