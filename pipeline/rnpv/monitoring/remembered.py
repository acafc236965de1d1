"""What last month's file showed of each loan, and today's no longer does."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.read import read_history
from rnpv.impairment.accounts import cash_between, default_accounts
from rnpv.impairment.staging import arrears_rules
from rnpv.params import Params
from rnpv.reading.inputs import Inputs
from rnpv.valuation.portfolio import Portfolio

log = logging.getLogger("rnpv")


def remembering(history: History, before: History, params: Params) -> History:
    """With `owed_on_leaving`, and any lost `last_in_arrears`. Only the allowance reads them."""
    live = Portfolio.of(before).loans.set_index("loan_id")
    columns = {"owed_on_leaving": _owed_on_leaving(history, before, live, params)}
    behind = history.loans["loan_id"].map(_last_in_arrears(before, live, params))
    if "last_in_arrears" in history.loans:
        behind = history.loans["last_in_arrears"].fillna(behind[behind < history.first_month])
    columns["last_in_arrears"] = behind
    return replace(history, loans=history.loans.assign(**columns))


def with_earlier_balances(
    history: History, before: History, inputs: Inputs, settings: DataParams
) -> History:
    """A panel with `earlier_balance`, by reading it again as it stood at last month's date."""
    if not all("closed" in each.loans for each in (history, before)):
        return history
    as_then = settings.model_copy(update={"as_of": format_month(before.as_of)})
    try:
        again = read_history(inputs, as_then).history.loans.set_index("loan_id")
    except InputError as error:
        log.warning("Last month's balances cannot be compared with today's file. %s", error)
        return history
    earlier = history.loans["loan_id"].map(again["balance"])
    return replace(history, loans=history.loans.assign(earlier_balance=earlier))


def _last_in_arrears(before: History, live: pd.DataFrame, params: Params) -> pd.Series:
    """By loan_id, the month."""
    behind = live.index[pd.DataFrame(arrears_rules(live, params.allowance, 2)).any(axis=1)]
    was_behind = before.loans["loan_id"].isin(behind) | before.in_default
    months = np.where(was_behind, before.as_of, number(before.loans, "last_in_arrears"))
    return pd.Series(months, before.loans["loan_id"])


def _owed_on_leaving(
    history: History, before: History, live: pd.DataFrame, params: Params
) -> pd.Series:
    """For each default whose balance is gone: its last one, with what it had recovered by then."""
    history = history.as_last_defaulted
    loans = history.loans
    ids = loans["loan_id"]
    accounts = default_accounts(before, params.recovery.workout_months)
    in_workout = (accounts["carried"] + accounts["cash"])[accounts["carried"] > 0]
    earlier = pd.Series(number(before.loans, "owed_on_leaving"), before.loans["loan_id"])
    last_balance = ids.map(live["balance"][live["reported"]])
    last_balance += cash_between(history, loans["event"].set_axis(ids), before.as_of).to_numpy()
    # One that went on paying after last month's file owed less by the time that it failed.
    at_default = Overpayments.of(history).principal_at_default
    has_paid_since = loans["event"] > before.as_of + 1
    last_balance = last_balance.mask(has_paid_since, np.minimum(last_balance, at_default))
    owed = last_balance.fillna(ids.map(in_workout)).fillna(ids.map(earlier))
    return owed.where(history.in_default & ~(loans["balance"] > 0))
