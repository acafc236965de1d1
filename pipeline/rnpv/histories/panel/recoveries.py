"""A panel's monthly recoveries, as one discounted amount for each default."""

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.histories.layout import Layout
from rnpv.histories.panel.gather import Gathered
from rnpv.histories.quality import Notes
from rnpv.params import DataParams

_FEWEST_TO_JUDGE = 10


def total_recoveries(
    loans: pd.DataFrame,
    found: Gathered,
    layout: Layout,
    params: DataParams,
    lost: pd.Series,
    notes: Notes,
) -> tuple[pd.Series, pd.Series]:
    """What each loan recovered, discounted to its default, and whether that is still awaited."""
    nothing = pd.Series(False, loans.index)
    if found.recoveries is None:
        return loans["recovery"], nothing
    flows = found.recoveries
    counted = lost.to_numpy()[flows["loan"]]
    strays = flows["loan"][(flows["recovery"].abs() > 0) & ~counted]
    ids = loans["loan_id"]
    if len(strays) and (stray := len(set(ids.take(strays)) - set(ids[lost]))):
        notes.warnings.append(
            f"The recovery of {count_of(stray, 'loan')} not in default was ignored."
        )
    flows = flows[counted].join(loans[["event", "monthly_rate", "owed"]], on="loan")
    unread = loans.index.isin(flows["loan"][flows["unread:recovery"]])
    if unread.any():
        notes.warnings.append(
            f"The recovery of {count_of(int(unread.sum()), 'loan')} is not a number: left unknown."
        )
    if "recovery_date" in layout.columns:
        flows = flows.assign(month=flows["recovery_date"]).dropna(subset="month")
        flows = flows[flows["month"] <= (found.reduction.end if params.as_of else np.inf)]
        flows = flows.sort_values(["loan", "month"], kind="stable")
    flows = flows.dropna(subset="recovery")
    if _cumulative(flows[flows["recovery"] != 0], params, notes):
        flows = flows[flows["recovery"] != 0]
        flows = flows.assign(
            recovery=flows.groupby("loan")["recovery"].diff().fillna(flows["recovery"])
        )
    delay = (flows["month"] - flows["event"]).clip(lower=0)
    today = (flows["recovery"] / (1 + flows["monthly_rate"]) ** delay).groupby(flows["loan"]).sum()
    total = today.reindex(loans.index).astype(float)
    if layout.blank_recovery == "open":
        return total.mask(unread), total.isna() & ~unread
    return (total.fillna(0) if len(flows) else total).mask(unread), nothing


def _cumulative(flows: pd.DataFrame, params: DataParams, notes: Notes) -> bool:
    """Whether a loan's recovery is its total so far, and not the month's cash."""
    if params.recovery_rows:
        return params.recovery_rows == "cumulative"
    flows = flows[flows["loan"].duplicated(keep=False)]
    if flows.empty:
        return False
    if (flows["month"] < flows["event"]).groupby(flows["loan"]).any().mean() > 0.5:
        notes.understood.append("Recoveries stand in the rows before default too: read as totals.")
        return True
    by_loan = flows.groupby("loan")["recovery"]
    never_falls = ~(by_loan.diff() < 0).groupby(flows["loan"]).any()
    grows = (by_loan.last() > 1.05 * by_loan.first()).mean() > 0.5
    excessive = (by_loan.sum() > flows.groupby("loan")["owed"].first()).mean() > 0.1
    if len(never_falls) >= _FEWEST_TO_JUDGE and never_falls.mean() > 0.95 and (grows or excessive):
        raise InputError(
            "Each loan's recovery never falls from month to month, so it could be a running total "
            'or the month\'s cash. Set "data.recovery_rows" to cumulative or monthly.'
        )
    repeats = (by_loan.min() == by_loan.max()).mean() > 0.9
    (notes.warnings if repeats else notes.understood).append(
        "Each loan's recovery is the same in every month. "
        * bool(repeats)
        + "Each row's recovery is read as that month's cash. If it is a running total, set "
        '"data.recovery_rows" to cumulative.'
    )
    return False
