"""Lines of a table of loans that are not loans: empty rows, totals, units, repeated headers."""

import duckdb

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.reading.layouts.binding import Binding
from rnpv.reading.notes import Notes, quote
from rnpv.reading.sources.source import SHORT, TOTAL, Source
from rnpv.reading.sql import literal

_BARE_ID = r"^\S*\d\S*( [-\d/.]+)?$"


def load_loans(
    db: duckdb.DuckDBPyConnection, table: str, source: Source, binding: Binding, notes: Notes
) -> None:
    """Load a table with a row for each loan, less its remarks."""
    source.load(db, binding.positions, table)
    source.describe(notes)
    _delete_remarks(db, table, source, binding, notes)
    query = f"SELECT count(*), count(*) FILTER (flaw = '{SHORT}') FROM {table}"
    [(loans, short)] = db.sql(query).fetchall()
    if not loans:
        raise InputError(f"{source.name}: the file has a header but no loans.")
    note_short_rows(source.name, short, notes)


def _delete_remarks(
    db: duckdb.DuckDBPyConnection, table: str, source: Source, binding: Binding, notes: Notes
) -> None:
    """No remark has a loan's status, so that column anchors the test where there is one."""
    fields = {field: positions[0] for field, positions in binding.fields.items()}
    anchor = next(
        fields[f] for f in ("status", "origination_date", "term", "loan_id") if f in fields
    )
    term, amount = (fields.get(field, anchor) for field in ("term", "amount"))
    used = sorted({0, *(i for positions in binding.fields.values() for i in positions)})
    text = f"concat_ws(' ', {', '.join(f'c{i}' for i in used)})"
    remark = f"""
        CASE WHEN c{anchor} IS NULL THEN
            regexp_matches({text}, '{TOTAL}') OR NOT regexp_matches({text}, '[0-9]')
            OR (c{term} IS NULL AND c{amount} IS NULL AND NOT regexp_matches({text}, '{_BARE_ID}'))
        WHEN c{fields.get("loan_id", anchor)} IS NULL AND NOT regexp_matches({text}, '[0-9]') THEN
        true WHEN c{anchor} = {literal(source.header[anchor])} THEN
            c{term} = {literal(source.header[term])}
        ELSE starts_with(c{anchor}, '--') AND regexp_full_match({text}, '[-+ ]+') END"""
    remarks = db.sql(f"SELECT {text} FROM {table} WHERE {remark} ORDER BY row").fetchall()
    if remarks:
        db.execute(f"DELETE FROM {table} WHERE {remark}")
        example = next((f", such as {quote(words)}" for (words,) in remarks if words), "")
        notes.understood.append(
            f"{source.name}: skipped {count_of(len(remarks), 'line')} without a loan{example}."
        )


def note_short_rows(name: str, count: int, notes: Notes) -> None:
    """Warn of rows that end early, if there are any."""
    if count:
        notes.warnings.append(
            Caution(
                f"{name}: {count_of(count, 'row')} with fewer cells than the header; "
                "the missing last cells were read as blank.",
                "nothing",
            )
        )
