"""A file's text as typed columns, each cast once in SQL, with the way back to line and value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import pandas as pd

from rnpv.errors import InputError
from rnpv.histories.dates import ORDERS, month_index, spell_dates
from rnpv.histories.delimited import CUT, LONG, SEPARATORS, SHORT, Delimited, load_text
from rnpv.histories.history import SEGMENT_PREFIX
from rnpv.histories.layout import Binding, bind, key
from rnpv.histories.numerals import cast_term, spell_numbers
from rnpv.histories.quality import Notes, quote
from rnpv.histories.sql import literal
from rnpv.params import DataParams
from rnpv.phrases import count_of
from rnpv.validation import suggestion

DATES = ("origination_date", "event_date", "last_payment_date")
NUMBERS = (
    "amount", "instalment", "rate", "instalments_received", "recovery", "balance", "cash_received",
)  # fmt: skip
_BLANKS = r"('na', 'n/a', '#n/a', '<na>', 'nan', 'nat', 'null', 'none', '\n', '.')"
_DASHES = "('-', '--', '–', '—')"


@dataclass(frozen=True)
class TypedFile:
    """The rows of a file that are loans, good or bad.

    `rows` has `row`, `flaw`, `percent_sign`, the segments and every field of a layout, missing
    where blank or absent. `unread:FIELD` is true where a date or number was given but not read.
    """

    source: Delimited
    binding: Binding
    rows: pd.DataFrame
    db: duckdb.DuckDBPyConnection
    table: str

    def column(self, field: str) -> str:
        """The file's own name for a field."""
        return ", ".join(self.source.header[i] for i, _ in self.binding.fields.get(field, ()))

    def text(self, field: str, rows: Sequence[int]) -> dict[int, str]:
        """What the file says for a field in some rows."""
        cells = ", ".join(f"c{i}" for i, _ in self.binding.fields.get(field, ())) or "NULL"
        self.db.register("wanted", pd.DataFrame({"row": rows}))
        query = f"SELECT row, concat_ws(', ', {cells}) FROM {self.table} JOIN wanted USING (row)"
        return dict(self.db.sql(query).fetchall())


def read_typed(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Delimited,
    segments: Sequence[str],
    params: DataParams,
    notes: Notes,
) -> TypedFile:
    """Load a file into `table`, set aside the lines that are not loans, and cast the rest."""
    binding = bind(source.layout, source.header, segments, source.name)
    used = {i for parts in binding.fields.values() for i, _ in parts}
    load_text(db, source, sorted({0, *used, *binding.segments.values()}), table)
    _describe(source, notes)
    _set_aside_remarks(db, table, source, binding, sorted({0, *used}), notes)
    if not db.sql(f"FROM {table} LIMIT 1").fetchall():
        raise InputError(f"{source.name}: the file has a header but no loans.")

    cells = _cast_cells(db, table, source, binding, params, notes)
    casts = _fields(db, table, source, binding)
    query = (
        f"SELECT row, flaw, {', '.join(casts.values())} FROM "
        f"(SELECT *, {', '.join(f'{cast} AS {c}_cast' for c, cast in cells.items())} FROM {table}) "
        "ORDER BY row"
    )
    rows = db.sql(query).df().set_axis(["row", "flaw", *casts], axis=1)
    if short := int((rows["flaw"] == SHORT).sum()):
        notes.warnings.append(
            f"{source.name}: {count_of(short, 'row')} with fewer cells than the header; "
            "the missing last cells were read as blank."
        )
    return TypedFile(source, binding, rows, db, table)


def _describe(source: Delimited, notes: Notes) -> None:
    file = source.file
    notes.understood.append(
        f"{source.name}: {'gzipped ' * file.gzipped}{file.encoding.upper()} text separated by "
        f"{SEPARATORS[source.separator]}, with its header on line {source.header_line}."
    )
    if file.encoding_guessed:
        notes.warnings.append(
            f"{source.name} is not UTF-8 and was read as Windows-1252. "
            'If names look wrong, set "data.encoding".'
        )


def _set_aside_remarks(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Delimited,
    binding: Binding,
    used: Sequence[int],
    notes: Notes,
) -> None:
    """Remove empty rows, totals, units, remarks and repeated headers. None has a loan's status."""
    status, term, amount = (binding.fields[f][0][0] for f in ("status", "term", "amount"))
    text = f"concat_ws(' ', {', '.join(f'c{i}' for i in used)})"
    total, bare_id = r"(?i)^(grand |sub-?)?(totals?|sum)\b", r"^\S*\d\S*( [-\d/.]+)?$"
    remark = f"""
        CASE WHEN c{status} IS NULL THEN
            regexp_matches({text}, '{total}') OR NOT regexp_matches({text}, '[0-9]')
            OR (c{term} IS NULL AND c{amount} IS NULL AND NOT regexp_matches({text}, '{bare_id}'))
        WHEN c{status} = {literal(source.header[status])} THEN
            c{term} = {literal(source.header[term])}
        ELSE starts_with(c{status}, '--') AND regexp_full_match({text}, '[-+ ]+') END"""
    found = db.sql(f"SELECT {text} FROM {table} WHERE {remark} ORDER BY row").fetchall()
    if found:
        db.execute(f"DELETE FROM {table} WHERE {remark}")
        example = next((f", such as {quote(words)}" for (words,) in found if words), "")
        notes.understood.append(
            f"{source.name}: skipped {count_of(len(found), 'line')} without a loan{example}."
        )


def _aligned(table: str) -> str:
    """Rows whose cells are out of place have no say in how a column is spelt."""
    return f"(FROM {table} WHERE coalesce(flaw, '') NOT IN ('{LONG}', '{CUT}'))"


def _cast_cells(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Delimited,
    binding: Binding,
    params: DataParams,
    notes: Notes,
) -> dict[str, str]:
    """SQL that casts each column of dates or numbers, its spelling decided once."""
    fields = {f: [(f"c{i}", sign) for i, sign in parts] for f, parts in binding.fields.items()}
    sound = _aligned(table)

    def distinct(column: str) -> list[Any]:
        query = f"SELECT DISTINCT {column} FROM {sound} WHERE {column} IS NOT NULL"
        return [value for (value,) in db.sql(query).fetchall()]

    dated = [column for field in DATES for column, _ in fields.get(field, ())]
    dates = spell_dates({v for c in dated for v in distinct(c)}, params.date_order, source.name)
    places = {
        f"c{i}": f'{source.name}, column "{source.header[i]}"'
        for field in NUMBERS
        for i, _ in binding.fields.get(field, ())
    }
    rate = fields["rate"][0][0] if "rate" in fields else None
    numbers = spell_numbers(db, sound, places, rate, params.decimal)
    if dates.order:
        notes.understood.append(f"{source.name}: dates are written {ORDERS[dates.order]}.")
    if dates.serials:
        notes.understood.append(f"{source.name}: five-digit dates are Excel day numbers.")
    if any(spelling.decimal == "," for spelling in numbers.values()):
        notes.understood.append(f"{source.name}: numbers have a decimal comma.")

    term = fields["term"][0][0]
    casts = {c: spelling.cast(c) for c, spelling in numbers.items()}
    return casts | {c: dates.cast(c) for c in dated} | {term: cast_term(term)}


def _fields(
    db: duckdb.DuckDBPyConnection, table: str, source: Delimited, binding: Binding
) -> dict[str, str]:
    """SQL for each column of TypedFile.rows, from the text cN and its cast cN_cast."""
    first = {field: parts[0][0] for field, parts in binding.fields.items()}
    casts = {
        "loan_id": f"c{first['loan_id']}" if "loan_id" in first else "NULL::TEXT",
        "status": _cast_status(db, _aligned(table), source, first["status"]),
        "percent_sign": f"contains(c{first['rate']}, '%') IS TRUE" if "rate" in first else "false",
    }
    for field in (*DATES, "term", *NUMBERS):
        terms, unread = [], []
        for i, sign in binding.fields.get(field, ()):
            value = month_index(f"c{i}_cast") if field in DATES else f"c{i}_cast"
            terms.append(f"{sign} * ({value})::DOUBLE")
            unread.append(
                f"CASE WHEN isfinite({value}) THEN false ELSE {_given(f'c{i}', field)} END"
            )
        casts[field] = " + ".join(terms) or "NULL::DOUBLE"
        casts[f"unread:{field}"] = " OR ".join(unread) or "false"
    for name, i in binding.segments.items():
        casts[SEGMENT_PREFIX + name] = f"coalesce(nfc_normalize(c{i}), '(blank)')"
    return casts


def _given(column: str, field: str) -> str:
    given = f"{column} IS NOT NULL AND lower({column}) NOT IN {_BLANKS}"
    # Spreadsheets show zero as a dash, and a recovery of zero is not an unknown one.
    return given if field == "recovery" else f"{given} AND {column} NOT IN {_DASHES}"


def _cast_status(db: duckdb.DuckDBPyConnection, rows: str, source: Delimited, position: int) -> str:
    """SQL for the standard status. An unknown word stops: it would drop one kind of outcome."""
    words = {word: status for status, words in source.layout.statuses.items() for word in words}
    known = {key(word): status for word, status in words.items()}
    column = f"c{position}"
    found = db.sql(
        f"SELECT {column}, min(row), count(*) FROM {rows} WHERE {column} IS NOT NULL "
        "GROUP BY 1 ORDER BY 2"
    ).fetchall()
    if unknown := [entry for entry in found if key(entry[0]) not in known]:
        word, row, _ = unknown[0]
        message = (
            f"{source.name}, line {source.lines_of([row])[row]:,}, "
            f'column "{source.header[position]}": {quote(word)} is not a known status. '
            f"{suggestion(word, list(words))}"
        )
        if more := sum(entry[2] for entry in unknown) - 1:
            listed = ", ".join(quote(entry[0]) for entry in unknown[:8])
            message += f"\n{count_of(more, 'more row has', 'more rows have')} this fault: {listed}."
        raise InputError(message)
    cases = "".join(f" WHEN {literal(word)} THEN '{known[key(word)]}'" for word, _, _ in found)
    return f"CASE {column}{cases} END" if cases else "NULL::TEXT"
