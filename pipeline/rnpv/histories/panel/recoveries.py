"""A panel's monthly recoveries, as dated receipts for each default."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.discounting import discount_factor
from rnpv.contracts.schedules import Schedules
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.panel.delinquency import Cures
from rnpv.histories.panel.exits import Exits, LastReport
from rnpv.histories.workouts import scheduled_ages
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes
from rnpv.reading.panel.gather import PanelMonths

_FEWEST_TO_JUDGE = 10  # loans
_MANY_BLANKS = 0.25
_MOST_OF_THE_DOUBT = 0.75
_MOST_RECOVERED = 1.5  # of the exposure


@dataclass(frozen=True)
class PanelDefaults:
    """A panel's loans, with their status, event and reported `exposure`, and what followed."""

    loans: pd.DataFrame
    schedules: Schedules
    cures: Cures
    exits: Exits
    last: LastReport
    is_carried: pd.Series
    """Whether its balance shows that the loan is on the book, whatever its status."""
    keeps_balances: bool
    """Whether the file goes on giving the balance of a loan that was written off."""

    def scheduled(self, month: pd.Series) -> pd.Series:
        """Each loan's EAD by its schedule, were its first unpaid instalment that of `month`."""
        ages = scheduled_ages(self.loans, month)
        return pd.Series(self.schedules.exposure(ages), self.loans.index)


@dataclass(frozen=True)
class PanelRecoveries:
    """What each default has recovered, and whether more is to come."""

    amount: pd.Series
    """NaN if unknown, or if the loan did not default."""
    workout_open: pd.Series
    closed: pd.Series
    written_off: pd.Series
    receipts: pd.DataFrame | None
    """As in History. None if the recoveries have no dates."""
    second_defaults: pd.DataFrame
    """History's columns of SECOND_DEFAULT."""


def settle_recoveries(
    workouts: PanelDefaults, months: PanelMonths, layout: Layout, params: DataParams, notes: Notes
) -> PanelRecoveries:
    """A cure recovers its exposure at default (EAD), and any other default its cash.

    A loan that cured and defaulted again also recovers what it paid down in between.
    """
    loans, cures, exits, facts = workouts.loans, workouts.cures, workouts.exits, months.facts
    defaulted, event = loans["status"] == "default", loans["event"]
    lost, scheduled = defaulted & ~cures.cured, workouts.scheduled(event)
    exposure = loans["exposure"].fillna(scheduled)
    flows, cash, awaited = _cash(
        loans.assign(exposure=exposure), lost, months, layout, params, notes
    )
    again = lost & (cures.redefault_month > event)
    rate = loans["monthly_rate"]
    discount = discount_factor(rate, cures.redefault_month - event)
    owed_again = exposure * workouts.scheduled(cures.redefault_month) / scheduled
    exposed_again = discount * owed_again
    cash_again = cash
    if flows is not None:
        is_earlier = flows["month"] < flows["loan"].map(cures.redefault_month)
        earlier = flows[is_earlier].groupby("loan")["recovery"].sum()
        cash_again = cash - earlier.reindex(loans.index, fill_value=0.0)
    by_balance = (loans["balance"].where(loans["balance"] > 0) + cash_again.fillna(0)) * (1 + rate)
    second = {
        "second_event": cures.redefault_month,
        "second_exposure": np.fmin(owed_again, by_balance),
        "second_recovery": cash_again,
    }
    second_defaults = pd.DataFrame(second).where(again)
    amount = (cash + (exposure - exposed_again).where(again, 0)).mask(cures.cured, exposure)
    # What the buyer of a defaulted loan recovers is not known.
    amount = amount.where(defaulted & ~(exits.sold & lost & (amount == 0)) & ~cures.unexplained)
    in_workout = workouts.is_carried & ~exits.sold & ~exits.paid_off
    is_written_off = exits.written_off & ~in_workout
    is_open = lost & (exits.on_book | in_workout | (awaited & is_written_off))
    if flows is not None and not (
        params.blank_recovery or "blank_recovery" in layout.model_fields_set
    ):
        _note_blanks(lost & is_written_off, cash, months, notes)

    caught_up = facts["caught_up"].fillna(exits.month).where(defaulted & (cures.cured | again))
    month_of_write_off = _month_of_write_off(workouts, months)
    left = workouts.last.emptied.fillna(facts["last_month"] + 1)
    if workouts.keeps_balances:
        left = np.fmin(left, month_of_write_off)
    if flows is not None and (params.blank_recovery or layout.blank_recovery) == "open":
        left = flows.groupby("loan")["month"].max().reindex(loans.index).fillna(left)
    # A loan that was reinstated had no open workout while it stood written off.
    cleared = facts["first_cleared"].where(facts["last_funded"].notna())
    closed = left.where(lost & ~is_open & (left <= months.end))
    closed = closed.mask(cures.cured, np.fmin(caught_up, cleared))
    # A payoff that brings a recovery, and not the whole debt, writes off the rest.
    left_unpaid = is_written_off | exits.sold | (exits.paid_off & (cash > 0))
    written_off = month_of_write_off.where(lost & left_unpaid)
    if flows is None:
        return PanelRecoveries(amount, is_open, closed, written_off, None, second_defaults)
    credits = [(caught_up, exposure), (cures.redefault_month.where(again), -exposed_again)]
    parts = [flows.assign(amount=flows["recovery"], cash=True)] + [
        pd.DataFrame({"loan": loans.index, "month": month, "amount": sum_, "cash": False}).dropna()
        for month, sum_ in credits
    ]
    receipts = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    receipts = receipts.assign(loan_id=loans["loan_id"].to_numpy()[receipts["loan"]])
    receipts = receipts[receipts["amount"] != 0][["loan_id", "month", "amount", "cash"]]
    receipts = receipts.astype({"month": "int64"})
    return PanelRecoveries(amount, is_open, closed, written_off, receipts, second_defaults)


def _month_of_write_off(workouts: PanelDefaults, months: PanelMonths) -> pd.Series:
    """Not before its balance is gone: by its statuses, or else its sale, payoff or rows' end."""
    exits = workouts.exits
    facts = months.facts
    by_status = facts["write_off_began"].fillna(facts["written_off"])
    unfunded = np.minimum(facts["last_funded"] + 1, months.end)
    if not workouts.keeps_balances:
        by_status = by_status.mask(unfunded > by_status, unfunded)
    by_rows = workouts.last.month.mask(exits.vanished, facts["last_month"] + 1)
    return by_status.fillna(by_rows).where(exits.written_off, exits.month)


def _cash(
    loans: pd.DataFrame,
    lost: pd.Series,
    months: PanelMonths,
    layout: Layout,
    params: DataParams,
    notes: Notes,
) -> tuple[pd.DataFrame | None, pd.Series, pd.Series]:
    """The lost loans' dated cash if it has dates, each one's total, and whether it is awaited."""
    none_awaited = pd.Series(False, loans.index)
    if months.recoveries is None:
        return None, loans["recovery"], none_awaited
    flows = _flows_of_lost_loans(months.recoveries, loans, lost, notes)
    unread = _unread(flows, loans.index, notes)
    ends = np.fmin(flows["settlement_date"], flows["recovery_date"])
    last_month = months.end if params.as_of else np.inf
    settled = loans.index.isin(flows["loan"][ends <= last_month])
    if "recovery_date" in layout.columns:
        flows = _dated_by_receipt(flows, last_month)
    flows = flows.dropna(subset="recovery")
    flows = flows if layout.by_payments else _monthly_cash(flows, params, notes)
    total = flows["recovery"].groupby(flows["loan"]).sum().reindex(loans.index).astype(float)
    if (params.blank_recovery or layout.blank_recovery) == "open":
        return flows, total.mask(unread), total.isna() & ~unread & ~settled
    # A column that is blank throughout says nothing, which is not to say that nothing came.
    return flows, (total.fillna(0) if len(flows) else total).mask(unread), none_awaited


def _note_blanks(
    written_off: pd.Series, cash: pd.Series, months: PanelMonths, notes: Notes
) -> None:
    """Count the write-offs whose recovery is taken for 0 although no row says so."""
    assert months.recoveries is not None
    given = months.recoveries.dropna(subset="recovery")["loan"]
    if count := int((written_off & (cash == 0) & ~cash.index.isin(given)).sum()):
        many = count > _MANY_BLANKS * written_off.sum()
        (notes.warnings if many else notes.understood).append(
            Caution(
                f"The recovery of {count_of(count, 'loan')} of the {written_off.sum():,} written "
                "off is "
                "blank, and counts as 0. If their workouts are still open, set "
                '"data.blank_recovery" '
                "to open; if nothing came, to zero.",
                "recoveries",
                count / written_off.sum(),
            )
        )


def _flows_of_lost_loans(
    flows: pd.DataFrame, loans: pd.DataFrame, lost: pd.Series, notes: Notes
) -> pd.DataFrame:
    counted, ids = lost.to_numpy()[flows["loan"]], loans["loan_id"]
    strays = flows["loan"][(flows["recovery"].abs() > 0) & ~counted]
    if len(strays) and (
        count := len(set(ids.take(strays)) - set(ids[loans["status"] == "default"]))
    ):
        notes.warnings.append(
            Caution(
                f"The recovery of {count_of(count, 'loan')} not in default was ignored.", "nothing"
            )
        )
    return flows[counted].join(loans[["event", "exposure"]], on="loan")


def _unread(flows: pd.DataFrame, loans: pd.Index, notes: Notes) -> np.ndarray:
    unread: np.ndarray = loans.isin(flows["loan"][flows["unread:recovery"]])
    if unread.any():
        notes.warnings.append(
            Caution(
                f"The recovery of {count_of(int(unread.sum()), 'loan')} is not a number: left "
                "unknown.",
                "recoveries",
                unread.mean(),
            )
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
    all_cash = flows["recovery"].abs().sum()
    flows = flows[flows["loan"].duplicated(keep=False)]
    if flows.empty:
        return False
    if (flows["month"] < flows["event"]).groupby(flows["loan"]).any().mean() > 0.5:
        notes.understood.append("Recoveries stand in the rows before default too: read as totals.")
        return True
    by_loan = flows.groupby("loan")["recovery"]
    never_falls = ~(by_loan.diff() < 0).groupby(flows["loan"]).any()
    as_cash = by_loan.sum()
    as_totals = by_loan.last()
    exposure = flows.groupby("loan")["exposure"].first()
    grows = (as_totals > 1.05 * by_loan.first()).mean() > 0.5
    excessive = (as_cash > exposure).mean() > 0.1
    is_likely = len(as_cash) >= _FEWEST_TO_JUDGE and (grows or excessive)
    is_impossible = (as_cash > _MOST_RECOVERED * exposure).mean() > 0.1
    if never_falls.mean() > 0.95 and (is_likely or is_impossible):
        raise InputError(
            "Each loan's recovery never falls from month to month, so it could be a running total "
            'or the month\'s cash. Set "data.recovery_rows" to cumulative or monthly.'
        )
    advice = (
        "Each row's recovery is read as that month's cash. If it is a running total, set "
        '"data.recovery_rows" to cumulative.'
    )
    in_doubt = (as_cash - as_totals).abs()
    if in_doubt[never_falls].sum() <= _MOST_OF_THE_DOUBT * in_doubt.sum():
        notes.understood.append(advice)
        return False
    notes.warnings.append(
        Caution(
            f"The recovery of {count_of(int(never_falls.sum()), 'loan')} never falls from month "
            f"to month. It comes to {as_cash[never_falls].sum():,.0f} as monthly cash, and to "
            f"{as_totals[never_falls].sum():,.0f} as running totals. {advice}",
            "recoveries",
            in_doubt[never_falls].sum() / all_cash,
        )
    )
    return False
