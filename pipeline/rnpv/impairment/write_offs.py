"""What each default still has on the book, and what was written off and recovered in a period.

References
----------
ASC 326-20-35-8: a write-off is deducted from the allowance at the amount written off.
"""

import numpy as np
import pandas as pd

from rnpv.histories.contracts.stated import number
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments


def default_accounts(history: History, workout_months: int) -> pd.DataFrame:
    """A row for each default that has not cured, by loan_id.

    Returns
    -------
    principal
        What it owed when it defaulted.
    cash
        What it has recovered since.
    carried
        Its balance on the book. A tape may keep a default's whole exposure as its balance for ever,
        so there its recoveries are taken off, and a workout that is over counts as written off.
    dropped
        The file's balance for such a workout.
    is_loss
        Whether it is written off once it carries nothing. If not, it was repaid or sold.
    """
    history = history.as_last_defaulted
    failed = history.only(history.in_default)
    loans = failed.loans
    principal = Overpayments.of(history).exposure_at_default[history.in_default] / (
        1 + loans["monthly_rate"]
    )
    cash = loans["recovery"].fillna(0)
    if history.receipts is not None:
        received = history.receipts[history.receipts["cash"]].groupby("loan_id")["amount"].sum()
        is_second = number(loans, "second_event") > 0  # its receipts also hold those of the first
        cash = cash.where(is_second, loans["loan_id"].map(received).fillna(0))
    stated = loans["balance"].fillna(0).clip(lower=0)
    carried = stated
    is_over = np.zeros(len(loans), bool)
    is_loss = np.ones(len(loans), bool)
    if "written_off" in loans:
        is_loss = loans["written_off"].notna() | loans["workout_open"]
    if "closed" not in loans:
        reported = number(loans, "exposure") / (1 + loans["monthly_rate"])
        carried = np.fmin(stated, reported - cash).clip(lower=0)
        recovered = history.loans[history.loans["recovery"] > 0]
        if (recovered["balance"] > 0).mean() > 0.5:  # so it does not clear them when they end
            is_gross = np.isclose(reported, stated)
            is_over = is_gross & loans["recovery"].notna() & ~failed.open_workouts(workout_months)
    accounts = {
        "principal": principal,
        "cash": cash,
        "carried": carried * ~is_over,
        "dropped": stated * is_over,
        "is_loss": is_loss,
    }
    return pd.DataFrame(accounts).set_axis(loans["loan_id"])


def movements(
    then: History, now: History, balances: pd.Series, workout_months: int
) -> pd.DataFrame:
    """For each loan that stands written off `now`: what was `written_off` and `recovered` since.

    Parameters
    ----------
    then, now
        The book at the period's two ends.
    balances
        By loan_id, those that the allowance was measured on `then`.
    workout_months
        For how long a workout counts as open.
    """
    after = default_accounts(now, workout_months).query("carried == 0 and is_loss")
    before = default_accounts(then, workout_months).reindex(after.index)
    loans = now.as_last_defaulted.loans.set_index("loan_id").loc[after.index]
    # An old default that is new to the file is a restatement, and no event of the period.
    is_restated = ~after.index.isin(then.loans["loan_id"]) & (loans["event"] <= then.as_of)
    cash = after["cash"] - before["cash"].fillna(0)
    if now.rewound_from:  # its recoveries have no dates, and may have come long after
        cash *= 0
    # A loan that paid instalments within the period defaulted on less than it owed at the start.
    opening = balances.reindex(after.index).where(loans["event"] <= then.as_of + 1)
    from_live_book = opening.fillna(after["principal"])
    # What a workout brings in before it is closed repays the loan, and the rest is written off.
    in_workout = before["carried"] > 0
    proceeds = cash.clip(0, before["carried"]).where(in_workout, 0.0)
    written_off = (before["carried"] - proceeds).fillna(from_live_book)
    table = pd.DataFrame({"written_off": written_off, "recovered": cash - proceeds})
    return table.mul(~is_restated, axis=0)
