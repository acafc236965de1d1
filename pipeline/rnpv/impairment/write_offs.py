"""What was written off and recovered in a period.

References
----------
ASC 326-20-35-8: a write-off is deducted from the allowance at the amount written off.
"""

import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, quoted
from rnpv.histories.history import History
from rnpv.impairment.accounts import cash_between, default_accounts
from rnpv.impairment.corrections import corrections

_USUAL_LATE_CASH = 0.005  # of all earlier recoveries


def movements(
    then: History,
    now: History,
    balances: pd.Series,
    impaired: pd.Series,
    workout_months: int,
    longest: int = 0,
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
    workout_months, longest
        For how long a workout counts as open, and as for `corrections`.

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
    changes = corrections(then, now, workout_months, longest)
    restated = changes["restated"]
    corrected = before.assign(cash=before["cash"].add(restated, fill_value=0.0))
    parts = [
        _of_write_offs(then, now, corrected.drop(returned.index), after, balances, impaired.index),
        returned.to_frame("recovered"),
        pd.DataFrame({"written_off": gone, "unexplained": gone}),
    ]
    columns = ["written_off", "recovered", "unexplained"]
    parts = [part.reindex(columns=columns).astype(float) for part in parts]
    table = pd.concat(parts).groupby(level=0).sum()
    presumed = table.pop("unexplained")
    warnings = [
        *_on_presumed_losses(presumed),
        *_on_unexplained_falls(before, after),
        *_on_restated_cash(restated.reindex(_written_off(after).index)),
        *_on_late_cash(changes),
    ]
    return table, warnings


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
    is_put_back = (after["carried"] > 0) & ~before["is_presumed"]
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


def _on_restated_cash(changes: pd.Series) -> list[str]:
    return _caution(
        changes.abs(),
        "The earlier recoveries of {loans} in default were restated, by "
        f"{changes.sum():+,.0f} in all. That is no cash of this period, so the roll-forward "
        "leaves it out of the amounts recovered and the provision expense.",
        advice="If your ledger books the correction in this period, allow for it in both.",
    )


def _on_late_cash(changes: pd.DataFrame) -> list[str]:
    is_unusual = changes["late"].sum() > _USUAL_LATE_CASH * changes["earlier"].abs().sum()
    return _caution(
        changes["late"] * is_unusual,
        "The amount recovered includes {amount} on {loans} whose workouts should be over. A tape "
        "does not date its recoveries. If these correct earlier months, that amount is too high "
        "and the provision expense too low by so much.",
        advice='If you collect for longer, raise "recovery.workout_months".',
    )


def _caution(amounts: pd.Series, text: str, advice: str) -> list[str]:
    """One about the loans with an amount, if there are any."""
    amounts = amounts[amounts >= 1]
    text = text.format(loans=count_of(len(amounts), "loan"), amount=f"{amounts.sum():,.0f}")
    largest = f" The largest: {quoted(amounts.nlargest(3).index)}."
    return [Caution(text + largest, "nothing", advice=advice)] if len(amounts) else []
