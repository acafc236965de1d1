"""A panel's monthly recoveries, as one discounted amount for each default."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.contracts.discounting import discount_factor
from rnpv.contracts.schedules import LevelSchedules
from rnpv.errors import InputError
from rnpv.histories.panel.delinquency import Cures
from rnpv.histories.panel.exits import Exits
from rnpv.params import DataParams
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes
from rnpv.reading.panel.gather import PanelMonths

_FEWEST_TO_JUDGE = 10  # loans


@dataclass(frozen=True)
class Recoveries:
    """What each default has recovered, and whether more is to come."""

    amount: pd.Series
    """Discounted to the month of default. NaN if unknown, or if the loan did not default."""
    workout_open: pd.Series


def settle_recoveries(
    loans: pd.DataFrame,
    cures: Cures,
    exits: Exits,
    months: PanelMonths,
    layout: Layout,
    params: DataParams,
    notes: Notes,
) -> Recoveries:
    """A cure recovers its exposure at default (EAD), and any other default its cash.

    A loan that cured and defaulted again also recovers what it paid down in between.
    """
    defaulted = loans["status"] == "default"
    lost = defaulted & ~cures.cured
    exposure = _exposure(loans, loans["event"])
    cash, awaited = _cash(loans.assign(exposure=exposure), lost, months, layout, params, notes)
    discount = discount_factor(loans["monthly_rate"], cures.redefault_month - loans["event"])
    exposed_again = discount * _exposure(loans, cures.redefault_month)
    amount = (cash + exposure - exposed_again).mask(cures.cured, exposure)
    # What the buyer of a defaulted loan recovers is not known.
    sold_unrecovered = exits.sold & lost & (amount == 0)
    return Recoveries(
        amount=amount.where(defaulted & ~sold_unrecovered),
        workout_open=lost & (exits.on_book | (awaited & exits.written_off)),
    )


def _exposure(loans: pd.DataFrame, month: pd.Series) -> pd.Series:
    """Each loan's EAD, were its first unpaid instalment that of `month`."""
    schedules = LevelSchedules.paying(loans["instalment"], loans["monthly_rate"], loans["term"])
    return pd.Series(schedules.exposure(month - loans["origination_date"]), loans.index)


def _cash(
    loans: pd.DataFrame,
    lost: pd.Series,
    months: PanelMonths,
    layout: Layout,
    params: DataParams,
    notes: Notes,
) -> tuple[pd.Series, pd.Series]:
    """The cash that each lost loan recovered, discounted, and whether it is still awaited."""
    none_awaited = pd.Series(False, loans.index)
    if months.recoveries is None:
        return loans["recovery"], none_awaited
    flows = _flows_of_lost_loans(months.recoveries, loans, lost, notes)
    unread = _unread(flows, loans.index, notes)
    if "recovery_date" in layout.columns:
        flows = _dated_by_receipt(flows, months.end if params.as_of else np.inf)
    flows = _monthly_cash(flows.dropna(subset="recovery"), params, notes)
    delay = (flows["month"] - flows["event"]).clip(lower=0)
    discounted = flows["recovery"] * discount_factor(flows["monthly_rate"], delay)
    total = discounted.groupby(flows["loan"]).sum().reindex(loans.index).astype(float)
    if layout.blank_recovery == "open":
        return total.mask(unread), total.isna() & ~unread
    # A column that is blank throughout says nothing, which is not to say that nothing came.
    return (total.fillna(0) if len(flows) else total).mask(unread), none_awaited


def _flows_of_lost_loans(
    flows: pd.DataFrame, loans: pd.DataFrame, lost: pd.Series, notes: Notes
) -> pd.DataFrame:
    counted, ids = lost.to_numpy()[flows["loan"]], loans["loan_id"]
    strays = flows["loan"][(flows["recovery"].abs() > 0) & ~counted]
    if len(strays) and (count := len(set(ids.take(strays)) - set(ids[lost]))):
        notes.warnings.append(
            f"The recovery of {count_of(count, 'loan')} not in default was ignored."
        )
    return flows[counted].join(loans[["event", "monthly_rate", "exposure"]], on="loan")


def _unread(flows: pd.DataFrame, loans: pd.Index, notes: Notes) -> np.ndarray:
    unread: np.ndarray = loans.isin(flows["loan"][flows["unread:recovery"]])
    if unread.any():
        notes.warnings.append(
            f"The recovery of {count_of(int(unread.sum()), 'loan')} is not a number: left unknown."
        )
    return unread


def _dated_by_receipt(flows: pd.DataFrame, last_month: float) -> pd.DataFrame:
    flows = flows.assign(month=flows["recovery_date"]).dropna(subset="month")
    return flows[flows["month"] <= last_month].sort_values(["loan", "month"], kind="stable")


def _monthly_cash(flows: pd.DataFrame, params: DataParams, notes: Notes) -> pd.DataFrame:
    """The flows, with running totals turned into each month's cash."""
    nonzero = flows[flows["recovery"] != 0]
    if not _cumulative(nonzero, params, notes):
        return flows
    increase = nonzero.groupby("loan")["recovery"].diff()
    return nonzero.assign(recovery=increase.fillna(nonzero["recovery"]))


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
    _refuse_likely_totals(flows)
    advice = (
        "Each row's recovery is read as that month's cash. If it is a running total, set "
        '"data.recovery_rows" to cumulative.'
    )
    by_loan = flows.groupby("loan")["recovery"]
    if (by_loan.min() == by_loan.max()).mean() > 0.9:
        notes.warnings.append(f"Each loan's recovery is the same in every month. {advice}")
    else:
        notes.understood.append(advice)
    return False


def _refuse_likely_totals(flows: pd.DataFrame) -> None:
    by_loan = flows.groupby("loan")["recovery"]
    never_falls = ~(by_loan.diff() < 0).groupby(flows["loan"]).any()
    grows = (by_loan.last() > 1.05 * by_loan.first()).mean() > 0.5
    excessive = (by_loan.sum() > flows.groupby("loan")["exposure"].first()).mean() > 0.1
    if len(never_falls) >= _FEWEST_TO_JUDGE and never_falls.mean() > 0.95 and (grows or excessive):
        raise InputError(
            "Each loan's recovery never falls from month to month, so it could be a running total "
            'or the month\'s cash. Set "data.recovery_rows" to cumulative or monthly.'
        )
