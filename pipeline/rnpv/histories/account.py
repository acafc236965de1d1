"""Every loan and monthly row accounted for: used, rejected, or after the valuation month."""

import math
from dataclasses import dataclass

import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.definitions import definitions
from rnpv.histories.history import History
from rnpv.histories.outcomes import Outcomes
from rnpv.histories.quality import AmountTally, Quality, RowTally, Tally, TooManyRejected
from rnpv.reading.faults import Faults
from rnpv.reading.notes import Notes
from rnpv.reading.panel.gather import PanelMonths
from rnpv.reading.rejected import REJECTED_COLUMNS, explain
from rnpv.reading.tables import LoanTables


@dataclass(frozen=True)
class Rejected:
    """What is left out, once every check has been made."""

    loans: pd.Series
    """True for each of the typed rows that has a fault."""
    reasons: pd.DataFrame
    """REJECTED_COLUMNS and the `kind` of fault, for those and for a panel's bad monthly rows."""
    monthly_rows: RowTally | None
    """None for a tape."""
    left_out: pd.Series
    """True for each row that the user does not want read."""

    @property
    def unused(self) -> pd.Series:
        """Either of those."""
        return self.loans | self.left_out

    @property
    def listing(self) -> pd.DataFrame:
        """The reasons as the user gets them."""
        return self.reasons[list(REJECTED_COLUMNS)]


def list_rejected(tables: LoanTables, faults: Faults, notes: Notes) -> Rejected:
    """Trace each fault to its file and line."""
    bad = ~faults.sound & ~faults.left_out
    if tables.panel is None:
        return Rejected(bad, faults.table(), None, faults.left_out)
    tally = _tally_monthly_rows(tables.panel, tables.rows["loan_id"], faults)
    if repeated := tally.repeated - tables.panel.superseded:
        notes.understood.append(f"{count_of(repeated, 'repeated row')} counted once.")
    reasons = pd.concat([tables.panel.bad_rows, faults.table()], ignore_index=True)
    reasons = reasons.sort_values(list(REJECTED_COLUMNS), ignore_index=True)
    return Rejected(bad, reasons, tally, faults.left_out)


def check_rejected_share(
    rejected: Rejected, tables: LoanTables, limit: float, notes: Notes
) -> None:
    """Warn of what is left out, or stop if it exceeds `limit` by count, amount or monthly row."""
    if rejected.left_out.all() and len(rejected.left_out):
        raise InputError(f"{tables.sources[0].name}: every loan is left out. {notes.warnings[-1]}")
    if rejected.reasons.empty:
        return
    bad, amounts, tally = rejected.loans, tables.rows["amount"], rejected.monthly_rows
    by_count = bad[~rejected.left_out].mean() if len(bad) else 1.0
    by_amount = _total(amounts[bad]) / (_total(amounts) or 1)
    by_row = tally.rejected / tally.read if tally else 0.0
    extent = _extent(rejected, by_count, by_amount, by_row)
    typed = tables.sources[0].typed
    if by_count == 1:
        advice = "No loan is left."
    elif max(by_count, by_amount, by_row) > limit:
        advice = f'The limit is {100 * limit:g}%: mend them, or raise "data.max_rejected_share".'
    else:
        first = explain(rejected.reasons, 1, typed).replace("\n", " ")
        notes.warnings.append(
            Caution(
                f"Left out {extent}. {first}",
                share=max(by_count, by_amount),
                advice="Mend the rows in rejected.csv.",
            )
        )
        return
    raise TooManyRejected(
        f"{explain(rejected.reasons, 5, typed)}\nRejected {extent}. {advice}", rejected.listing
    )


def account_for_loans(
    history: History,
    outcomes: Outcomes,
    rejected: Rejected,
    tables: LoanTables,
    params: DataParams,
    notes: Notes,
) -> Quality:
    """The tallies of a finished reading, with its definitions and notes."""
    rows = outcomes.rows
    later = rows["later"] | (rows["origination_date"] > history.as_of)
    amounts = {
        "read": rows["amount"],
        "used": history.loans["amount"],
        "rejected": rows["amount"][rejected.loans],
        "after_as_of": rows["amount"][~rejected.unused & later],
        "left_out": rows["amount"][rejected.left_out],
    }
    return Quality(
        layout=tables.layout.name,
        files=tuple(source.name for source in tables.sources),
        loans=Tally(**{part: len(lent) for part, lent in amounts.items()}),
        amount=AmountTally(**{part: _total(lent) for part, lent in amounts.items()}),
        rows=rejected.monthly_rows,
        definitions=definitions(tables.layout, params, history),
        understood=tuple(dict.fromkeys(notes.understood)),
        warnings=tuple(notes.warnings),
    )


def _tally_monthly_rows(months: PanelMonths, ids: pd.Series, faults: Faults) -> RowTally:
    sound, unwanted = faults.sound, faults.left_out
    counts = months.facts[["rows_seen", "rows_later", "months_seen"]].fillna(0).astype("int64")
    # A loan whose terms are given twice has its months counted once.
    bad = ~sound if sound.all() else ~sound & ~unwanted & ~ids.isin(ids[sound])
    kept, lost, apart = (counts[part].sum() for part in (sound, bad, unwanted))
    parts = {
        "used": int(kept["months_seen"]),
        "repeated": int(kept["rows_seen"] - kept["months_seen"]) + months.superseded,
        "after_as_of": int(kept["rows_later"]),
        "rejected": int(lost["rows_seen"] + lost["rows_later"]) + len(months.bad_rows),
        "left_out": int(apart["rows_seen"] + apart["rows_later"]),
    }
    return RowTally(read=sum(parts.values()), **parts)


def _extent(rejected: Rejected, by_count: float, by_amount: float, by_row: float) -> str:
    bad, tally = rejected.loans, rejected.monthly_rows
    loans = (
        f"{bad.sum():,} of {count_of(len(bad), 'loan' if tally else 'row')} "
        f"({by_count:.2%} by count, {by_amount:.2%} by amount)"
    )
    if tally is None:
        return loans
    monthly = f"{tally.rejected:,} of {count_of(tally.read, 'monthly row')} ({by_row:.2%})"
    return f"{loans} and {monthly}" if bad.any() else monthly


def _total(amounts: pd.Series) -> float:
    """Summed exactly, so that the order of the rows cannot change a digit."""
    return round(math.fsum(amounts[amounts.abs() < 1e100].abs().tolist()), 2)
