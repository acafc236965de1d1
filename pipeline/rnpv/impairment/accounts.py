"""What each default owed, what it has recovered, and what it still has on the book."""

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
        What it owed when it defaulted; or when it left the book, if the archive shows that.
    rescaled
        That over the principal on which its recovery is projected, where that is a schedule's.
    cash
        What it has recovered since.
    carried
        Its balance on the book. Where that has stayed at the exposure, its recoveries are taken
        off.
    dropped
        Its balance in a file that keeps those of written-off loans, if it is one of them.
    is_presumed
        Whether only its age says so. A tape's workout that is over counts as written off.
    is_loss
        Whether it is written off once it carries nothing. If not, it was repaid.
    is_sold
        Whether it was sold or its rows stop, so that no more cash is the lender's.
    event
        The month of its first unpaid instalment.
    """
    history = history.as_last_defaulted
    failed = history.only(history.in_default)
    loans = failed.loans
    principal = Overpayments.of(history).principal_at_default[history.in_default]
    principal = principal.set_axis(loans.index)
    remembered = pd.Series(number(loans, "owed_on_leaving"), loans.index)
    rescaled = (remembered / principal).mask(number(loans, "exposure") > 0).fillna(1.0)
    cash = loans["recovery"].fillna(0)
    if history.receipts is not None:
        received = history.receipts[history.receipts["cash"]].groupby("loan_id")["amount"].sum()
        is_second = number(loans, "second_event") > 0  # its receipts also hold those of the first
        cash = cash.where(is_second, loans["loan_id"].map(received).fillna(0))
    stated = loans["balance"].fillna(0).clip(lower=0)
    is_gross = np.isclose(failed.reported_principal, stated)
    carried = (stated - cash.clip(lower=0) * is_gross).clip(lower=0)
    is_loss = np.ones(len(loans), bool)
    if "written_off" in loans:
        is_loss = loans["written_off"].notna() | loans["workout_open"]
    has_ended = loans["recovery"].notna() & ~failed.open_workouts(workout_months)
    is_presumed = is_gross & has_ended & ("closed" not in loans and history.keeps_balances)
    is_dated = (number(loans, "balance_is_permanent") > 0) & (number(loans, "written_off") > 0)
    is_over = is_presumed | is_dated
    accounts = {
        "principal": remembered.fillna(principal),
        "rescaled": rescaled,
        "cash": cash,
        "carried": carried * ~is_over,
        "dropped": stated * is_over,
        "is_presumed": is_presumed,
        "is_loss": is_loss,
        "is_sold": number(loans, "sold") > 0,
        "event": loans["event"],
    }
    return pd.DataFrame(accounts).set_axis(loans["loan_id"])


def cash_between(history: History, first: pd.Series, last: int) -> pd.Series:
    """By loan_id, the dated recoveries from each loan's month `first` to the month `last`."""
    if history.receipts is None:
        return pd.Series(0.0, first.index)
    receipts = history.receipts[history.receipts["cash"]]
    within = receipts[receipts["month"].between(receipts["loan_id"].map(first), last)]
    return within.groupby("loan_id")["amount"].sum().reindex(first.index, fill_value=0.0)
