"""From each loan's cash to the monthly rows that a panel would have given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.errors import InputError
from rnpv.histories.contracts.settle import Contracts
from rnpv.histories.ledger.accounts import ACTIVE, DEFAULT, PREPAID, SOLD, Accounts, Cash
from rnpv.params import DataParams
from rnpv.reading.faults import Faults
from rnpv.reading.fields import STATUSES
from rnpv.reading.notes import Notes
from rnpv.reading.panel import facts as states
from rnpv.reading.panel.derived import reduce_derived
from rnpv.reading.tables import LoanTables

_FEWEST_TO_JUDGE = 20  # loans


def with_derived_months(
    contracts: Contracts, tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> tuple[Contracts, LoanTables]:
    """The same loans, as those of a panel whose months were worked out from `tables.payments`."""
    rows, is_ledger = contracts.rows, tables.layout.is_ledger
    cash = _by_loan_and_month(tables, rows, faults, notes)
    latest = int(max(cash["month"].max(), 0))
    end = min(parse_month(params.as_of), latest) if params.as_of else latest
    if params.as_of and parse_month(params.as_of) > latest:
        raise InputError(
            f"{faults.name}: the payments end in {format_month(latest)}, so they say nothing of "
            f"{params.as_of}. Choose an earlier as_of."
        )
    first, last = _months_observed(cash, rows, is_ledger, end, faults, notes)
    cash = cash[cash["month"] <= end]
    if not (faults.sound & (first <= end)).any():
        return contracts, tables
    months = _run_accounts(cash, contracts, tables, first.where(faults.sound), last, end)
    if not params.as_of:
        _check_last_month_is_whole(months, end, faults.name)
    panel, balances = reduce_derived(months, rows.index, tables.confirmation_months)
    facts = panel.facts
    later = cash.iloc[:0] if tables.panel is None else tables.panel.facts["rows_later"]
    panel = replace(
        panel,
        facts=facts.assign(
            first_month=facts["first_month"].fillna(first.where(first > end)),
            rows_later=0 if tables.panel is None else later,
        ),
        end=end,
        latest=latest,
    )
    changes = dict(balances.items()) | {"status": rows["status"].where(rows.index < 0)}
    if is_ledger:
        _compare_statuses(rows["status"], facts, end == latest, faults, notes)
        stated = rows["balance"].where(
            (rows["balance"] > 0) & (balances["balance"] > 0) & (end == latest)
        )
        changes["balance"] = stated.fillna(balances["balance"])
    of_file = (
        tables.rows["balance"].where(pd.Series(end == latest, rows.index))
        if is_ledger
        else changes["balance"]
    )
    typed = tables.rows.assign(status=changes["status"], balance=of_file)
    return replace(contracts, rows=rows.assign(**changes)), replace(tables, rows=typed, panel=panel)


def _by_loan_and_month(
    tables: LoanTables, rows: pd.DataFrame, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """The cash in the currency of the results, with `loan` for the id's row."""
    cash = tables.payments
    assert cash is not None
    ids = rows["loan_id"].dropna().drop_duplicates()
    loan = cash["loan_id"].map(pd.Series(ids.index, ids.to_numpy()))
    if (unknown := loan.isna()).any() and tables.layout.is_ledger:
        strays = cash["loan_id"][unknown].unique()
        sentence = (
            f"The ledger has {count_of(int(unknown.sum()), 'row')} for loans that are not in "
            f"{faults.name}, such as {quoted(strays[:2])}."
        )
        if unknown.mean() > 0.5:
            raise InputError(f"{sentence} Check that both files write their ids alike.")
        notes.warnings.append(f"{sentence} They were left out.")
    cash = cash[~unknown].drop(columns="loan_id").assign(loan=loan[~unknown].astype("int64"))
    money, of_loan = ["payment", "recovery", "balance", "due"], rows.loc[cash["loan"]]
    if "exchange_rate" in rows:
        cash[money] = cash[money].mul(of_loan["exchange_rate"].to_numpy(), axis=0)
    made = of_loan["origination_date"].to_numpy() + np.asarray(of_loan.get("in_advance", 0), float)
    if tables.layout.is_ledger:
        whole = np.isclose(cash["payment"].abs(), of_loan["amount"], rtol=0, atol=0.005)
        lent = whole & (cash["month"] <= made).to_numpy()
        if lent.sum() > cash["loan"].nunique() / 2:
            notes.understood.append(
                "A row for the whole amount, as the loan is made, is its payout."
            )
            cash, made = cash[~lent], made[~lent]
        early = rows.index.isin(cash["loan"][cash["month"] < made - 1])
        faults.add(early, "origination_date", "is after a payment in the ledger.")
        cash = cash.assign(
            month=np.fmax(cash["month"], rows["origination_date"].to_numpy()[cash["loan"]])
        )
    by_month = cash.groupby(["loan", "month"])
    sums = by_month[["payment", "recovery"]].sum(min_count=1)
    return sums.join(
        by_month.agg({"balance": "min", "due": "max", "written_off": "max"})
    ).reset_index()


def _months_observed(
    cash: pd.DataFrame, rows: pd.DataFrame, is_ledger: bool, end: int, faults: Faults, notes: Notes
) -> tuple[pd.Series, pd.Series]:
    """Each loan's first month and its last. In a ledger, silence means that nothing was paid."""
    made = rows["origination_date"]
    if cash.empty:
        raise InputError(f"{faults.name}: no payment of any of its loans was found.")
    first = cash.groupby("loan")["month"].min().reindex(rows.index)
    if not is_ledger:
        seen = cash[cash["month"] <= end].groupby("loan")["month"]
        if (seen.max() - seen.min() + 1).sum() > 1.5 * seen.size().sum():
            raise InputError(
                f"{faults.name}: arrears can be worked out only from every month's payments, and "
                "many months are missing. Give the arrears, or a ledger of the payments."
            )
        return first, seen.max().reindex(rows.index)
    start = int(cash["month"].min())
    older = made + 1 + rows.get("deferral", 0) + np.ceil(rows.get("period", 1)) < start
    faults.note(
        older & first.isna(),
        notes.warnings,
        f"Left out {{}} made before the ledger starts in {format_month(start)}, and with no "
        "payment in it.",
    )
    faults.leave_out(older & first.isna() & faults.sound)
    faults.note(
        older,
        notes.warnings,
        f"{{}} made before the ledger starts in {format_month(start)}: taken to be on schedule "
        "then.",
    )
    return made.mask(older, start), pd.Series(end, rows.index)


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
    cash = cash[cash["loan"].isin(rows.index)]
    cash = cash.assign(place=place[cash["loan"]].to_numpy())
    last_cash = (
        cash[cash["payment"] > 0].groupby("loan")["month"].max().reindex(rows.index).to_numpy()
    )
    closed_at, closed_as = (part[used] for part in _stated_closings(tables))
    made, term = (rows[name].to_numpy(np.int64) for name in ("origination_date", "term"))
    accounts = Accounts(contracts.schedules[used], term, tables.confirmation_months)
    by_month, parts = dict(list(cash.groupby("month"))), []
    for month in range(int(starts.min()), end + 1):
        here = by_month.get(month, cash.iloc[:0])
        cells = {
            name: _spread(here, name, len(rows))
            for name in ("payment", "recovery", "balance", "due", "written_off")
        }
        closing = np.where(
            cells.pop("written_off") > 0, DEFAULT, np.where(closed_at <= month, closed_as, 0)
        )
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


def _compare_statuses(
    stated: pd.Series, facts: pd.DataFrame, is_today: bool, faults: Faults, notes: Notes
) -> None:
    repaid, failed = facts["ending"] == states.PREPAID, facts["defaulted"].notna()
    differs = (stated.isin(["prepaid", "matured"]) & ~repaid) | ((stated == "default") & ~failed)
    differs |= (stated == "active") & (repaid | facts["written_off"].notna())
    faults.note(
        differs & is_today,
        notes.warnings,
        "The cash does not bear out the status of {}. The cash was believed: check that the ledger "
        "is complete.",
    )
