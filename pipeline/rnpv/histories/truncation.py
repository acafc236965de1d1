"""Left truncation: no loan is at risk before the first month in which every exit is recorded."""

from dataclasses import replace

import numpy as np

from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.purges import find_purge


def truncate(history: History) -> tuple[History, str | None]:
    """Start a history where its exits do, if closed loans were purged from it.

    Parameters
    ----------
    history
        The whole book, before any rewinding. One that has an `observed_from` is left as it is.

    Returns
    -------
    The history and a warning with the evidence, or the same history and None.
    """
    if history.observed_from is None and (purge := find_purge(history)):
        return observe_from(history, purge.observed_from), purge.warning
    return history, None


def observe_from(history: History, month: int) -> History:
    """Put each loan at risk only from `month`. One that ended before keeps only its recovery."""
    check_observed(month, history.as_of)
    loans = history.loans
    unseen = np.minimum(month - 1 - loans["origination"], last_age_at_risk(loans, history.as_of))
    entry_age = np.maximum(loans["entry_age"], unseen)
    return replace(history, loans=loans.assign(entry_age=entry_age), observed_from=month)


def check_observed(observed_from: int | None, as_of: int) -> None:
    """Refuse a valuation month before which nothing can be learnt."""
    if observed_from is not None and as_of < observed_from:
        raise InputError(
            f"as_of {format_month(as_of)} is before {format_month(observed_from)}, the first month "
            "in which every exit is recorded: loans that closed earlier are missing from the data. "
            'Choose a later as_of or, if none is missing, set "data.observed_from" to an earlier '
            "month."
        )
