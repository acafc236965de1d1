"""Each loan's cash by month, and whether it can bear the weight: a gap would look like arrears."""

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.errors import InputError
from rnpv.histories.contracts.settle import Contracts
from rnpv.reading.faults import Faults
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

_FEWEST_TO_JUDGE = 10  # loans
_PART_MONTH, _MISSING_MONTH = 0.75, 0.5  # of the next month's payers
_USUAL_PAYMENT = (0.88, 1.01, 1.5)  # instalments
_MOST_SILENT = 0.1  # of the loans


def by_loan_and_month(
    tables: LoanTables, rows: pd.DataFrame, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """The cash in the currency of the results, with `loan` for the id's row."""
    cash = tables.payments
    assert cash is not None
    ids = rows["loan_id"].dropna().drop_duplicates()
    loan = cash["loan_id"].map(pd.Series(ids.index, ids.to_numpy()))
    if (unknown := loan.isna()).any() and tables.layout.is_ledger:
        sentence = (
            f"The ledger has {count_of(int(unknown.sum()), 'row')} for loans that are not in "
            f"{faults.name}, such as {quoted(cash['loan_id'][unknown].unique()[:2])}."
        )
        if unknown.mean() > 0.5:
            raise InputError(f"{sentence} Check that both files write their ids alike.")
        notes.warnings.append(Caution(f"{sentence} They were left out.", share=unknown.mean()))
    cash = cash[~unknown].drop(columns="loan_id").assign(loan=loan[~unknown].astype("int64"))
    money = ["payment", "recovery", "balance", "due", "written_off"]
    if "exchange_rate" in rows:
        cash[money] = cash[money].mul(rows["exchange_rate"].to_numpy()[cash["loan"]], axis=0)
    if tables.layout.is_ledger:
        cash = _from_origination(cash, rows, faults, notes)
    if not (cash["payment"] > 0).any():
        raise InputError(f"{tables.sources[-1].name}: no payment of any loan was found.")
    by_month = cash.groupby(["loan", "month"])
    sums = by_month[["payment", "recovery", "written_off"]].sum(min_count=1)
    return sums.join(by_month.agg({"balance": "min", "due": "max", "settled": "max"})).reset_index()


def _from_origination(
    cash: pd.DataFrame, rows: pd.DataFrame, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """Without the payouts, which a ledger with no types lists like any other cash."""
    start = rows["origination_date"].to_numpy()[cash["loan"]]
    made = start + np.asarray(rows.get("in_advance", 0 * rows["amount"]), float)[cash["loan"]]
    share = cash["payment"].abs() / rows["amount"].to_numpy()[cash["loan"]]
    lent = share.between(0.85, 1.0001) & (cash["month"] <= made)
    if lent.sum() > cash["loan"].nunique() / 2:
        notes.understood.append(
            "A row for about the amount lent, as the loan is made, is its payout."
        )
        cash = cash.assign(payment=cash["payment"].mask(lent))
    early = cash["loan"][(cash["month"] < made - 1) & (cash["payment"] > 0)]
    faults.add(rows.index.isin(early), "origination_date", "is after a payment in the ledger.")
    return cash.assign(month=np.fmax(cash["month"], start))


def check_size_of_payments(
    cash: pd.DataFrame, contracts: Contracts, tables: LoanTables, faults: Faults, notes: Notes
) -> None:
    """Most loans pay just their instalment."""
    rows = contracts.rows
    paid = cash[(cash["payment"] > 0) & faults.sound.to_numpy()[cash["loan"]]]
    paid = paid.iloc[:: 1 + len(paid) // 50_000]
    loan = paid["loan"].to_numpy()
    age = (paid["month"] - rows["origination_date"].to_numpy()[loan]).clip(lower=1).astype("int64")
    due = paid["due"].fillna(
        pd.Series(contracts.schedules[loan].payment(age.to_numpy()), paid.index)
    )
    if paid["loan"][due > 0].nunique() < _FEWEST_TO_JUDGE:
        return
    least, usual, most = _USUAL_PAYMENT
    ratio = float((paid["payment"] / due)[due > 0].median())
    start = f"{tables.sources[-1].name}: the usual payment is {ratio:,.2f} times the instalment."
    if not least <= ratio <= most:
        raise InputError(
            f"{start} Give each month's own cash, principal and interest together, in the same "
            "unit as the loans. If the loans are not level and monthly, give their contracts."
        )
    if ratio > usual and tables.layout.is_ledger:
        notes.warnings.append(
            f"{start} The rest counts as overpayment, and lowers the balances. If it is for fees "
            "or insurance, take it out."
        )


def first_whole_month(cash: pd.DataFrame, rows: pd.DataFrame, tables: LoanTables) -> int:
    """Where the record of payments starts. A month missing after that stops the run.

    A month is judged by the loans that pay in the next one, and that owed an instalment in it.
    """
    paid = cash.loc[cash["payment"] > 0, ["loan", "month"]]
    before = paid.assign(month=paid["month"] - 1)
    owed = before["month"] >= first_due(rows).to_numpy()[before["loan"]]
    if "period" in rows:
        owed &= rows["period"].to_numpy()[before["loan"]] <= 1
    if not tables.layout.is_ledger:
        owed &= before["month"] >= cash.groupby("loan")["month"].min()[before["loan"]].to_numpy()
    both = before[owed].merge(paid.assign(paid=1.0), how="left").fillna({"paid": 0.0})
    months = both.groupby("month")["paid"].agg(["mean", "size"])
    share = months["mean"][months["size"] >= _FEWEST_TO_JUDGE]
    leading = (share < _PART_MONTH).cummin() & tables.layout.is_ledger
    for month in share.index[(share < _MISSING_MONTH) & ~leading][:1]:
        raise InputError(
            f"{tables.sources[-1].name}: only {share[month]:.0%} of the loans that pay in the "
            f"month after have a payment in {format_month(int(month))}, so the record of payments "
            "seems to have a gap. If they were all excused, cash cannot show who is late: give "
            "the arrears."
        )
    if leading.all() and len(share) > 3:
        return int(cash["month"].min())  # borrowers who often miss, and no late start
    return int(share.index[leading].max() + 1 if leading.any() else paid["month"].min())


def first_due(rows: pd.DataFrame) -> pd.Series:
    """The month of each loan's first instalment."""
    return rows["origination_date"] + rows.get("deferral", 0) + np.ceil(rows.get("period", 1))


def check_silent_loans(silent: pd.Series, faults: Faults, notes: Notes) -> None:
    """Loans that are old enough to be in default, and that the ledger never mentions."""
    count, remedy = int((silent & faults.sound).sum()), "If the ledger is incomplete, mend it."
    if count >= _FEWEST_TO_JUDGE and count > _MOST_SILENT * faults.sound.sum():
        raise InputError(
            f"{faults.name}: the ledger has no row at all for {count:,} of its loans. {remedy} If "
            "they never paid, give each a row with a payment of 0."
        )
    faults.note(
        silent, notes.warnings, f"The ledger has no row for {{}}: counted as never paying. {remedy}"
    )
