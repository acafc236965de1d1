"""What each default still has on the book, and what was written off and recovered in a period.

References
----------
ASC 326-20-35-8: a write-off is deducted from the allowance at the amount written off.
"""

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, quoted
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
        off. In a tape that keeps balances for ever, a workout that is over counts as written off.
    dropped
        The file's balance for such a workout.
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
    principal = Overpayments.of(history).exposure_at_default[history.in_default] / (
        1 + loans["monthly_rate"]
    )
    remembered = pd.Series(number(loans, "owed_on_leaving"), loans.index)
    rescaled = (remembered / principal).mask(number(loans, "exposure") > 0).fillna(1.0)
    cash = loans["recovery"].fillna(0)
    if history.receipts is not None:
        received = history.receipts[history.receipts["cash"]].groupby("loan_id")["amount"].sum()
        is_second = number(loans, "second_event") > 0  # its receipts also hold those of the first
        cash = cash.where(is_second, loans["loan_id"].map(received).fillna(0))
    stated = loans["balance"].fillna(0).clip(lower=0)
    reported = number(loans, "exposure") / (1 + loans["monthly_rate"])
    is_gross = np.isclose(reported, stated)
    carried = (stated - cash.clip(lower=0) * is_gross).clip(lower=0)
    is_over = np.zeros(len(loans), bool)
    is_loss = np.ones(len(loans), bool)
    if "written_off" in loans:
        is_loss = loans["written_off"].notna() | loans["workout_open"]
    if "closed" not in loans:
        has_ended = loans["recovery"].notna() & ~failed.open_workouts(workout_months)
        is_over = is_gross & has_ended & _keeps_balances(history)
    accounts = {
        "principal": remembered.fillna(principal),
        "rescaled": rescaled,
        "cash": cash,
        "carried": carried * ~is_over,
        "dropped": stated * is_over,
        "is_loss": is_loss,
        "is_sold": number(loans, "sold") > 0,
        "event": loans["event"],
    }
    return pd.DataFrame(accounts).set_axis(loans["loan_id"])


def _keeps_balances(tape: History) -> bool:
    """Whether written-off loans still show theirs: as stated, or as most that recovered do."""
    if "balance_is_permanent" in tape.loans:
        return bool(tape.loans["balance_is_permanent"].any())
    return bool((tape.loans["balance"][tape.loans["recovery"] > 0] > 0).mean() > 0.5)


def movements(
    then: History, now: History, balances: pd.Series, impaired: pd.Series, workout_months: int
) -> tuple[pd.DataFrame, list[str]]:
    """What was written off and recovered in a period, and warnings of what the file leaves open.

    Parameters
    ----------
    then, now
        The book at the period's two ends.
    balances
        By loan_id, those of the loans that were outstanding `then`.
    impaired
        The same for the loans that were in stage 3.
    workout_months
        For how long a workout counts as open.

    Returns
    -------
    `written_off` and `recovered` by loan_id, for each loan that stands written off `now`, or did
    `then` and has come back.
    """
    before = default_accounts(then, workout_months)
    after = default_accounts(now, workout_months)
    status = now.loans.set_index("loan_id")["status"]
    kept = status.index[status != "sold"]
    gone = impaired[~impaired.index.isin(kept) & (impaired > 0)]
    returned = _returned(before[before.index.isin(kept)], after, then.as_of)
    parts = [
        _of_write_offs(then, now, before.drop(returned.index), after, balances, impaired.index),
        returned.to_frame("recovered"),
        pd.DataFrame({"written_off": gone, "unexplained": gone}),
    ]
    columns = ["written_off", "recovered", "unexplained"]
    parts = [part.reindex(columns=columns).astype(float) for part in parts]
    table = pd.concat(parts).groupby(level=0).sum()
    presumed = table.pop("unexplained")
    return table, [*_on_presumed_losses(presumed), *_on_unexplained_falls(before, after)]


def _written_off(accounts: pd.DataFrame) -> pd.DataFrame:
    return accounts[(accounts["carried"] == 0) & accounts["is_loss"]]


def _of_write_offs(
    then: History,
    now: History,
    before: pd.DataFrame,
    after: pd.DataFrame,
    balances: pd.Series,
    impaired: pd.Index,
) -> pd.DataFrame:
    """The `movements` of the loans that stand written off `now`."""
    after = _written_off(after)
    before = before.reindex(after.index)
    # An old default that is new to the file is a restatement, and no event of the period.
    is_restated = ~after.index.isin(then.loans["loan_id"]) & (after["event"] <= then.as_of)
    # Cash that came before the default was confirmed is in the opening balance already.
    cash = after["cash"] - before["cash"].fillna(cash_between(now, after["event"], then.as_of))
    if now.rewound_from:  # its recoveries have no dates, and may have come long after
        cash *= 0
    # A loan that paid instalments within the period defaulted on less than it owed at the start.
    opening = balances.reindex(after.index).where(after["event"] <= then.as_of + 1)
    owed = before["carried"].fillna(opening).fillna(after["principal"])
    # What a workout brings in before it is closed repays the loan, and the rest is written off.
    month = now.loans.set_index("loan_id").reindex(after.index, columns=["written_off"]).squeeze(1)
    was_worked_out = after.index.isin(impaired) | (month > after["event"] + now.confirmation_months)
    proceeds = (cash - cash_between(now, month + 1, now.as_of)).clip(0, owed) * was_worked_out
    written_off = owed - proceeds
    is_unexplained = after["is_sold"] & (after["cash"] == 0)
    table = {
        "written_off": written_off,
        "recovered": cash - proceeds,
        "unexplained": written_off * is_unexplained,
    }
    return pd.DataFrame(table).mul(~is_restated, axis=0)


def cash_between(history: History, first: pd.Series, last: int) -> pd.Series:
    """By loan_id, the dated recoveries from each loan's month `first` to the month `last`."""
    if history.receipts is None:
        return pd.Series(0.0, first.index)
    receipts = history.receipts[history.receipts["cash"]]
    within = receipts[receipts["month"].between(receipts["loan_id"].map(first), last)]
    return within.groupby("loan_id")["amount"].sum().reindex(first.index, fill_value=0.0)


def _returned(before: pd.DataFrame, after: pd.DataFrame, as_of: int) -> pd.Series:
    """What came back of the loans that stood written off at `as_of`, and have since left that.

    One that cured or was repaid has made good all that was lost, even if it then defaulted again.
    """
    before = _written_off(before)
    after = after.reindex(before.index)
    is_same_default = after["is_loss"].eq(True) & (after["event"] <= as_of)
    on_the_book_again = after["carried"] + after["cash"] - before["cash"]
    unrecovered = (before["principal"] - before["cash"]).clip(lower=0)
    amount = on_the_book_again.where(is_same_default, unrecovered)
    # One that was only presumed to be written off has recovered nothing by being counted again.
    is_put_back = (after["carried"] > 0) & (before["dropped"] == 0)
    return amount[~is_same_default | is_put_back]


def _on_presumed_losses(amounts: pd.Series) -> list[str]:
    return _caution(
        amounts,
        "The roll-forward writes off {loans} in stage 3 in full, {amount} in all. The file no "
        "longer holds them or calls them sold, and gives no proceeds as a default's recovery. The "
        "provision expense is too high by anything that they fetched.",
        advice="Keep them in the file, as repaid or as defaults with their recovery.",
    )


def _on_unexplained_falls(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    on_the_book = after[after["carried"] > 0]
    change = on_the_book[["carried", "cash"]] - before[["carried", "cash"]]
    return _caution(
        -change.sum(axis=1, skipna=False),
        "The balances of {loans} in default fell by {amount} more than they recovered. The "
        "roll-forward takes that as repaid. If it was written down, the write-offs and the "
        "provision expense are both too low by so much.",
        advice="Add any partial write-offs in your ledger to both.",
    )


def _caution(amounts: pd.Series, text: str, advice: str) -> list[str]:
    """One about the loans with an amount, if there are any."""
    amounts = amounts[amounts >= 1]
    text = text.format(loans=count_of(len(amounts), "loan"), amount=f"{amounts.sum():,.0f}")
    largest = f" The largest: {quoted(amounts.nlargest(3).index)}."
    return [Caution(text + largest, "nothing", advice=advice)] if len(amounts) else []
