"""A history as it would have stood in an earlier month."""

from dataclasses import replace

import numpy as np

from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.histories.contracts.current import CURRENT
from rnpv.histories.history import FROM_MONTHS, SECOND_DEFAULT, History
from rnpv.histories.truncation import check_observed


def rewind(history: History, as_of: int) -> History:
    """Forget all that happened after `as_of`, except what confirmed defaults went on to recover.

    Recoveries carry no dates, so they cannot be cut at `as_of`.

    Parameters
    ----------
    history
        The book at a later month.
    as_of
        The month to go back to.

    Returns
    -------
    The loans made by then. Later events are undone, a default not yet confirmed is delinquent
    (`late`), and balances, cash totals and changes of terms are unknown.
    """
    if as_of == history.as_of:
        return history
    if as_of > history.as_of:
        raise InputError(
            f"The history ends in {format_month(history.as_of)}, "
            f"so it cannot be rewound to {format_month(as_of)}."
        )
    check_observed(history.observed_from, as_of)
    loans = history.loans[history.loans["origination"] <= as_of].reset_index(drop=True)
    if loans.empty:
        first = format_month(history.loans["origination"].min())
        raise InputError(f"as_of {format_month(as_of)} is before the first loan, made in {first}.")
    event = loans["event"]
    unconfirmed = (loans["status"] == "default") & (event > as_of - history.confirmation_months)
    status = loans["status"].mask(unconfirmed, "late").mask(event > as_of, "active")
    if "exposure" in loans:
        loans["exposure"] = loans["exposure"].where(status == "default")
    loans = loans.assign(
        status=status,
        event=event.clip(upper=as_of),
        recovery=loans["recovery"].where(status == "default"),
        unpaid=(as_of - event + 1).where(status == "late", 0),
        workout_open=loans["workout_open"] & (status == "default"),
        cured=False,
        balance=np.nan,
        cash_received=np.nan,
    )
    only_of_today = [*CURRENT, *FROM_MONTHS, *SECOND_DEFAULT.values(), "forborne", "days_past_due"]
    return replace(
        history,
        loans=loans.drop(columns=only_of_today, errors="ignore"),
        as_of=as_of,
        rewound_from=history.rewound_from or history.as_of,
        receipts=None,
        file_balance=None,
    )
