"""The cash of a ledger, or of a panel without arrears, by loan and month."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, key, quoted
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.fields import LEDGER_FIELDS
from rnpv.reading.layouts.binding import Attributes, bind
from rnpv.reading.layouts.layout import Column, Layout, word_key
from rnpv.reading.limits import STRAY_GAP
from rnpv.reading.notes import Notes, at, quote
from rnpv.reading.sources.source import LONG, TOTAL, Source
from rnpv.reading.typed import TypedFile, cast_table

STANDARD_LEDGER = Layout.model_construct(
    name="ledger",
    columns={
        "loan_id": Column(names=("loan_id",)),
        "payment_date": Column(names=("payment_date", "transaction_date", "value_date", "date")),
        "payment": Column(names=("payment", "amount_paid", "payment_amount", "paid", "amount")),
        "payment_type": Column(names=("payment_type", "transaction_type", "txn_type", "type")),
    },
    required=("loan_id", "payment_date", "payment"),
)
_TYPES = {
    "payment": ("payment", "repayment", "instalment", "installment", "prepayment", "overpayment"),
    "payoff": ("payoff", "settlement", "early settlement"),
    "reversal": ("reversal", "returned", "refund"),
    "recovery": ("recovery",),
    "write_off": ("write-off", "charge-off"),
    "ignore": ("disbursement", "drawdown", "fee"),
}  # fmt: skip
_OF_A_PANEL = ("loan_id", "month", "payment", "balance", "recovery", "current_instalment")
COLUMNS = ("loan_id", "month", "payment", "recovery", "balance", "due", "written_off", "settled")
_FAILED = r"(?i)fail|bounce|declin|reject|revers|cancel|return|unpaid|void"


def ledger_layout(beside: Layout) -> Layout:
    """That of the ledger which goes with a table of loans."""
    if not beside.is_ledger:
        return STANDARD_LEDGER
    columns = {f: c for f, c in beside.columns.items() if f in ("loan_id", *LEDGER_FIELDS)}
    return beside.model_copy(update={"name": STANDARD_LEDGER.name, "columns": columns})


def read_payments(
    db: duckdb.DuckDBPyConnection, sources: Sequence[Source], params: DataParams, notes: Notes
) -> pd.DataFrame:
    """COLUMNS, for each row that has cash or a balance. A bad row stops the run.

    Passed over, it would make a loan that paid seem late.
    """
    tables = [_read(db, source, params, notes) for source in sources]
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def _read(
    db: duckdb.DuckDBPyConnection, source: Source, params: DataParams, notes: Notes
) -> pd.DataFrame:
    layout = source.layout
    binding = bind(layout, source.header, Attributes((), ()), source.name)
    date = "payment_date" if layout.is_ledger else "month"
    wanted = ("loan_id", *LEDGER_FIELDS) if layout.is_ledger else _OF_A_PANEL
    binding = replace(binding, fields={f: at for f, at in binding.fields.items() if f in wanted})
    for field, column in layout.columns.items():
        needed = field in ("loan_id", "payment") or (field in wanted and layout.required is None)
        if field not in binding.fields and (
            (needed and field != "current_instalment") or field == date
        ):
            raise InputError(f'{source.name}: there is no column "{column.all[0]}".')
    db.execute("DROP TABLE IF EXISTS cash")
    source.load(db, binding.positions, "cash")
    if layout.is_ledger:
        source.describe(notes)
    file = cast_table(db, "cash", source, binding, params, notes, bare=True)
    rows = file.rows.rename(columns={date: "month", "current_instalment": "due"})
    if source.date:
        rows["month"] = 12 * int(source.date[:4]) + int(source.date[5:7]) - 1
    undated = rows["month"].isna()
    is_total = rows["loan_id"].isna() | rows["loan_id"].where(undated, "").str.match(TOTAL)
    is_total |= rows["payment"].isna() & ~rows["loan_id"].where(undated, "0").str.contains(
        r"\d", na=False
    )
    if layout.is_ledger and (skipped := int((undated & is_total).sum())):
        notes.understood.append(
            f"{source.name}: skipped {count_of(skipped, 'line')} without a payment."
        )
    rows = rows[~(undated & is_total)]
    _refuse_bad_rows(rows, file, date, params)
    if layout.is_ledger:
        _refuse_failed_payments(db, source, binding.positions)
        rows = _by_type(rows, file, notes)
    else:
        rows = rows.assign(payment=_as_received(rows["payment"], source.name, notes))
        rows = rows.drop_duplicates([name for name in COLUMNS if name in rows])
    return rows.reindex(columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[1:], float))


def _refuse_bad_rows(rows: pd.DataFrame, file: TypedFile, date: str, params: DataParams) -> None:
    months, today = np.sort(rows["month"].dropna().unique()), datetime.date.today()
    gaps = months[1:][np.diff(months) > STRAY_GAP]
    late = rows["month"] >= (gaps[-1] if len(gaps) else 12 * today.year + today.month)
    checks = [
        ("loan_id", rows["flaw"] == LONG, "starts a row with more cells than the header."),
        ("loan_id", rows["loan_id"].isna(), "is not a loan id."),
        (date, rows["month"].isna(), "is not a possible date."),
        (
            date,
            late & (late.mean() < 0.01) & (not params.as_of),
            'is in the future, or years after the other dates. Mend it, or set "as_of".',
        ),
        *(
            (name.removeprefix("unread:"), rows[name], "is not a number.")
            for name in rows.columns[rows.columns.str.startswith("unread:")]
        ),
    ]
    for field, bad, cause in checks:
        for row in rows["row"][bad].tolist()[:1]:
            place = at(*file.source.places([row])[row], file.column(field), file.source.typed)
            text = file.text(field, [row])[row]
            raise InputError(f"{place}: {quote(text) if text else 'a blank'} {cause}")


def _by_type(rows: pd.DataFrame, file: TypedFile, notes: Notes) -> pd.DataFrame:
    """A ledger's one column of amounts, as payments, recoveries and write-offs."""
    kinds, amount, name = _kinds(rows, file), rows["payment"], file.source.name
    for row in rows["row"][amount.isna() & ~kinds.isin(["ignore", "write_off"])].tolist()[:1]:
        place = at(*file.source.places([row])[row], file.column("payment"), file.source.typed)
        raise InputError(f"{place}: a blank is not an amount. Write 0 if nothing was paid.")
    paid = _as_received(amount.where(kinds.isin(["payment", "payoff"])), name, notes)
    counts = [f"{count:,} {kind.replace('_', '-')}" for kind, count in kinds.value_counts().items()]
    notes.understood.append(f"{name}: its rows by kind are {', '.join(sorted(counts))}.")
    cells = ", ".join(f"c{i}" for i in file.binding.positions)
    [(distinct,)] = file.db.sql(
        f"SELECT count(*) FROM (SELECT DISTINCT {cells} FROM cash)"
    ).fetchall()
    if (repeated := len(file.rows) - distinct) > 0.01 * len(rows):
        notes.warnings.append(
            Caution(
                f"{name}: {count_of(repeated, 'row')} with the loan, date and amount of another, "
                "each counted as cash. If two extracts overlap, take out the repeats.",
                share=repeated / len(rows),
            )
        )
    return rows.assign(
        payment=paid.mask(kinds == "reversal", -amount.abs()),
        recovery=_as_received(amount.where(kinds == "recovery"), name, notes),
        written_off=amount.fillna(np.inf).where(kinds == "write_off"),
        settled=kinds == "payoff",
    )


def _as_received(amounts: pd.Series, file: str, notes: Notes) -> pd.Series:
    if (amounts < 0).sum() <= (amounts > 0).sum():
        return amounts
    notes.understood.append(f"{file}: cash received is written as negative amounts.")
    return -amounts


def _refuse_failed_payments(
    db: duckdb.DuckDBPyConnection, source: Source, used: Sequence[int]
) -> None:
    """A column that is not read may say that some rows were never cash."""
    for i, heading in enumerate(source.header):
        if i not in used and re.search("stat|result|outcome|type|kind", key(heading)):
            source.load(db, [i], "outcomes")
            query = f"SELECT min(c{i}) FROM outcomes WHERE regexp_matches(c{i}, '{_FAILED}')"
            [(word,)] = db.sql(query).fetchall()
            db.execute("DROP TABLE outcomes")
            if word and key(heading) not in map(key, source.layout.ignore):
                raise InputError(
                    f'{source.name}, column "{heading}": rows marked {quote(word)} would count as '
                    'cash. Take them out, or name the column as "payment_type" in a mapping.'
                )


def _kinds(rows: pd.DataFrame, file: TypedFile) -> pd.Series:
    if "payment_type" not in rows:
        return pd.Series("payment", rows.index)
    listed = [*_TYPES.items(), *file.source.layout.payment_types.items()]
    meanings = {word_key(word): kind for kind, words in listed for word in words}
    words = rows["payment_type"].fillna("")
    kinds = words.map({word: meanings.get(word_key(word)) for word in words.unique()})
    for row in rows["row"][kinds.isna()].tolist()[:1]:
        place = at(*file.source.places([row])[row], file.column("payment_type"), file.source.typed)
        raise InputError(
            f"{place}: no meaning is known for {quoted(words[kinds.isna()].unique(), 8)}. List "
            "each "
            f'under "payment_types" in a mapping, as one of {", ".join(_TYPES)}.'
        )
    return kinds
