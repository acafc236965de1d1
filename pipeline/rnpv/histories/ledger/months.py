"""From each loan's cash to the monthly rows that a panel would have given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month, parse_month
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.contracts.settle import Contracts
from rnpv.histories.ledger.accounts import ACTIVE, DEFAULT, PREPAID, SOLD, Accounts, Cash
from rnpv.histories.ledger.cash import (
    by_loan_and_month,
    check_silent_loans,
    check_size_of_payments,
    first_due,
    first_whole_month,
)
from rnpv.reading.faults import Faults
from rnpv.reading.fields import STATUSES
from rnpv.reading.notes import Notes
from rnpv.reading.panel import facts as states
from rnpv.reading.panel.derived import reduce_derived
from rnpv.reading.panel.gather import PanelMonths
from rnpv.reading.tables import LoanTables

_FEWEST_TO_JUDGE = 20  # loans


def with_derived_months(
    contracts: Contracts, tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> tuple[Contracts, LoanTables]:
    """The same loans, as those of a panel whose months were worked out from `tables.payments`."""
    rows, is_ledger = contracts.rows, tables.layout.is_ledger
    cash = by_loan_and_month(tables, rows, faults, notes)
    if not faults.sound.any():
        return contracts, tables
    latest = int(cash["month"].max())
    end = parse_month(params.as_of) if params.as_of else latest
    if not rows["origination_date"][faults.sound].min() <= end <= latest:
        raise InputError(
            f"{faults.name}: its loans' payments run to {format_month(latest)}, and say nothing "
            f"of {params.as_of}. Choose another as_of."
        )
    check_size_of_payments(cash, contracts, tables, faults, notes)
    first, last = _months_observed(cash, rows, tables, end, faults, notes)
    if not (faults.sound & (first <= end)).any():
        raise InputError(f"{faults.name}: no loan has a payment by {format_month(end)}.")
    if is_ledger:
        undated = (rows["status"] == "sold") & rows["event_date"].isna()
        faults.add(undated, "event_date", "leaves the sale without a date.")
    cash = cash[cash["month"] <= end]
    months = _run_accounts(cash, contracts, tables, first.where(faults.sound), last, end)
    if not params.as_of:
        _check_last_month_is_whole(months, end, faults.name)
    panel, balances = reduce_derived(
        months, rows.index, tables.confirmation_months, params.arrears_unpaid
    )
    facts = panel.facts.assign(
        first_month=panel.facts["first_month"].fillna(first.where(first > end)),
        rows_later=0 if tables.panel is None else tables.panel.facts["rows_later"],
    )
    panel = replace(panel, facts=facts, end=end, latest=latest)
    status, balance = rows["status"].where(rows.index < 0), balances["balance"]
    in_file = balance
    if is_ledger:
        notes.understood.append("The rows counted are loan-months, worked out from the ledger.")
        in_file = rows["balance"] * (1 if end == latest else np.nan)
        balance = in_file.where((in_file > 0) & (balance > 0)).fillna(balance)
        if end == latest:
            _compare_outcomes(rows, panel, faults, notes)
    settled = rows.assign(
        status=status, balance=balance, balance_at_default=balances["balance_at_default"]
    )
    typed = tables.rows.assign(status=status, balance=in_file)
    return replace(contracts, rows=settled), replace(tables, rows=typed, panel=panel)


def _months_observed(
    cash: pd.DataFrame,
    rows: pd.DataFrame,
    tables: LoanTables,
    end: int,
    faults: Faults,
    notes: Notes,
) -> tuple[pd.Series, pd.Series]:
    """Each loan's first month and its last. In a ledger, silence means that nothing was paid."""
    if not tables.layout.is_ledger:
        seen = cash[cash["month"] <= end].groupby("loan")["month"]
        if (seen.max() - seen.min() + 1).sum() > 1.5 * seen.size().sum():
            raise InputError(
                f"{faults.name}: arrears can be worked out only from every month's payments, and "
                "many months are missing. Give the arrears, or a ledger of the payments."
            )
        first_whole_month(cash, rows, tables)
        first = cash.groupby("loan")["month"].min()
        return first.reindex(rows.index), seen.max().reindex(rows.index)
    start, due = first_whole_month(cash, rows, tables), first_due(rows)
    older = due + 1 < start
    pays = rows.index.isin(cash["loan"][(cash["month"] >= start) & (cash["payment"] > 0)])
    made = f"{{}} made before the ledger starts in {format_month(start)}"
    faults.note(older & ~pays, notes.warnings, f"Left out {made}, and with no payment since.")
    faults.leave_out(older & ~pays & faults.sound)
    faults.note(older, notes.warnings, f"{made}: taken to be on schedule then.")
    overdue = due + tables.confirmation_months <= end
    check_silent_loans(overdue & ~rows.index.isin(cash["loan"]), faults, notes)
    return rows["origination_date"].mask(older, start), pd.Series(end, rows.index)


def _run_accounts(
    cash: pd.DataFrame,
    contracts: Contracts,
    tables: LoanTables,
    first: pd.Series,
    last: pd.Series,
    end: int,
) -> pd.DataFrame:
    """loan, month, unpaid, status, balance and recovery."""
    used = (first <= end).to_numpy()
    rows, starts, stops = contracts.rows[used], first[used].to_numpy(), last[used].to_numpy()
    place = pd.Series(np.arange(len(rows)), rows.index)
    assert tables.payments is not None
    final = tables.payments["month"].max()
    cash = cash[cash["loan"].isin(rows.index)]
    cash = cash.assign(place=place[cash["loan"]].to_numpy())
    last_cash = (
        cash[cash["payment"].abs() > 0]
        .groupby("loan")["month"]
        .max()
        .reindex(rows.index)
        .to_numpy()
    )
    closed_at, closed_as = (part[used] for part in _stated_closings(tables))
    is_repaid = rows["status"].isin(["prepaid", "matured"]).to_numpy() & (end == final)
    made, term = (rows[name].to_numpy(np.int64) for name in ("origination_date", "term"))
    accounts = Accounts(contracts.schedules[used], term, tables.confirmation_months)
    by_month, parts = dict(list(cash.groupby("month"))), []
    for month in range(int(starts.min()), end + 1):
        here = by_month.get(month, cash.iloc[:0])
        cells = {
            name: _spread(here, name, len(rows))
            for name in ("payment", "recovery", "balance", "due", "written_off", "settled")
        }
        closing = np.where(closed_at <= month, closed_as, 0)
        cells["settled"] = np.fmax(cells["settled"], is_repaid)
        now = Cash(**cells, closing=closing, is_last=last_cash <= month)
        was_open, was_in_default = accounts.status == ACTIVE, accounts.in_default
        on = (starts <= month) & (month <= stops)
        accounts.enter(starts == month, month - made, now)
        accounts.move_on(on, month - made, now)
        after_default = np.where(was_in_default | (accounts.status == DEFAULT), now.payment, 0)
        received = np.nan_to_num(after_default), np.nan_to_num(now.recovery)
        shown = on & (was_open | ((accounts.status == DEFAULT) & (sum(received) != 0)))
        columns = {
            "loan": rows.index.to_numpy(),
            "unpaid": accounts.unpaid,
            "status": accounts.status,
            "balance": accounts.balance.round(2),
            "paid": received[0],
            "recovery": received[1],
        }
        parts.append(
            pd.DataFrame({name: v[shown] for name, v in columns.items()}).assign(month=month)
        )
    return _with_recoveries(pd.concat(parts, ignore_index=True), tables.confirmation_months)


def _spread(here: pd.DataFrame, name: str, loans: int) -> Floats:
    values = np.full(loans, np.nan)
    values[here["place"]] = here[name]
    return values


def _stated_closings(tables: LoanTables) -> tuple[Floats, Floats]:
    """When and how each loan left, where the file says so. No cash shows a sale."""
    if tables.panel is None:
        sold = tables.rows["event_date"].where(tables.rows["status"] == "sold")
        return sold.to_numpy(float), np.full(len(sold), float(SOLD))
    facts = tables.panel.facts
    month = np.fmin(facts["ended"], facts["defaulted"])
    how = np.where(
        month == facts["ended"], np.where(facts["ending"] == states.SOLD, SOLD, PREPAID), DEFAULT
    )
    return month.to_numpy(float), how.astype(float)


def _with_recoveries(months: pd.DataFrame, confirmation: int) -> pd.DataFrame:
    """What a default pays is a recovery, unless it went on to cure or to pay off."""
    good = (months["status"] != DEFAULT) & (months["unpaid"] <= confirmation)
    last_good = months["month"].where(good).groupby(months["loan"]).transform("max")
    paid = months.pop("paid").where(~(months["month"] <= last_good), 0)
    recovery = (months["recovery"] + paid).round(2)
    return months.assign(
        status=pd.Categorical.from_codes(months["status"], STATUSES),
        recovery=recovery.where((recovery != 0) | (months["status"] == DEFAULT)),
    )


def _check_last_month_is_whole(months: pd.DataFrame, end: int, name: str) -> None:
    """An extract that stops in mid-month would make most loans seem late."""
    recent = months[months["month"].isin([end - 1, end]) & (months["status"] == "active")]
    missed = (recent["unpaid"] == 1).groupby(recent["month"]).agg(["mean", "sum"])
    if len(missed) == 2 and missed["sum"][end] >= _FEWEST_TO_JUDGE:
        before, now = missed["mean"]
        if now > max(2 * before, before + 0.1):
            raise InputError(
                f"{name}: {now:.0%} of the open loans missed their payment in {format_month(end)}, "
                f"against {before:.0%} the month before. If the data stops in mid-month, set as_of "
                f"to {format_month(end - 1)}; if that month is whole, to {format_month(end)}."
            )


def _compare_outcomes(rows: pd.DataFrame, panel: PanelMonths, faults: Faults, notes: Notes) -> None:
    stated, facts = rows["status"], panel.facts
    repaid, failed = facts["ending"] == states.PREPAID, facts["defaulted"].notna()
    differs = (stated.isin(["prepaid", "matured"]) & ~repaid) | ((stated == "default") & ~failed)
    differs |= (stated == "active") & (repaid | facts["written_off"].notna())
    assert panel.recoveries is not None
    cash = panel.recoveries.groupby("loan")["recovery"].sum().reindex(rows.index, fill_value=0)
    differs |= failed & (rows["recovery"] - cash > 0.05 * rows["amount"])
    faults.note(
        differs,
        notes.warnings,
        "The cash does not bear out the status or recovery of {}. The cash was believed: check "
        "that the ledger is complete.",
    )
