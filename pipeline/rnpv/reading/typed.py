"""A table's text as typed columns, each cast once in SQL, with the way back to line and value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import duckdb
import numpy as np
import pandas as pd

from rnpv.basics.months import parse_month
from rnpv.basics.phrases import quoted
from rnpv.data_params import DataParams
from rnpv.reading.contract_fields import read_contract_fields
from rnpv.reading.fields import (
    CONTRACT_FIELDS,
    DATES,
    FOLLOWS_FROM,
    IGNORED,
    LATEST,
    LEDGER_FIELDS,
    NUMBERS,
    PERCENTAGES,
    REPORTED_DAYS,
    SEGMENT_PREFIX,
    SPANS,
    STATUSES,
    WORDS,
)
from rnpv.reading.layouts.binding import Binding, band_for
from rnpv.reading.layouts.layout import Band, Column, Layout
from rnpv.reading.limits import MOST_SEGMENTS
from rnpv.reading.notes import Notes, at
from rnpv.reading.sources.source import LONG, Source
from rnpv.reading.spellings.dates import ORDERS, PLACEHOLDER, DateHints, DateSpelling, spell_dates
from rnpv.reading.spellings.numerals import NumberSpelling, cast_term, spell_numbers
from rnpv.reading.spellings.statuses import unknown_statuses
from rnpv.reading.sql import literal, named

BLANKS = (
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "\\n",
    ".",
    "nd",
    "nd1",
    "nd2",
    "nd3",
    "nd5",
)
DASHES = ("-", "--", "–", "—")
NO_SEGMENT = "(blank)"


@dataclass(frozen=True)
class TypedFile:
    """The rows of a table that are loans, good or bad.

    `rows` has `row`, `flaw`, the segments and every field of a layout, missing where blank or
    absent. Of the optional contract fields it has only those given. `unread:FIELD` is true where a
    value was given but not read, and `percent:FIELD` where a rate has its sign.
    """

    source: Source
    binding: Binding
    rows: pd.DataFrame
    db: duckdb.DuckDBPyConnection
    table: str
    decimal: str | None
    """The decimal mark, if the numbers show it."""
    currencies: frozenset[str]
    """The sign or code that the amounts lent carry, if any."""
    date_order: str | None

    def _positions(self, field: str) -> tuple[int, ...]:
        if field.startswith(SEGMENT_PREFIX):
            return (self.binding.segments[field.removeprefix(SEGMENT_PREFIX)],)
        fields = self.binding.fields
        return fields.get(field) or fields.get(FOLLOWS_FROM.get(field, ""), ())

    def column(self, field: str) -> str:
        """The file's own name for a field."""
        return ", ".join(self.source.header[i] for i in self._positions(field))

    def text(self, field: str, rows: Sequence[int]) -> dict[int, str]:
        """What the file says for a field in some rows."""
        cells = ", ".join(f"c{i}" for i in self._positions(field)) or "NULL"
        self.db.register("wanted", pd.DataFrame({"row": rows}))
        query = f"SELECT row, concat_ws(', ', {cells}) FROM {self.table} JOIN wanted USING (row)"
        return dict(self.db.sql(query).fetchall())


def cast_table(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Source,
    binding: Binding,
    params: DataParams,
    notes: Notes,
    like: "TypedFile | None" = None,
    likely_order: str | None = None,
    bare: bool = False,
) -> TypedFile:
    """Cast `table`, which holds the text that `Source.load` gives.

    Doubts are settled by `like`, another part of the same file, and by `likely_order`. A `bare`
    table has no rows of loans, and gets only the fields that it binds.
    """
    decimal, hints = like and like.decimal, date_hints(source, params)
    hints = replace(hints, likely_order=likely_order or (like.date_order if like else None))
    _clear_blanks(db, table, source, binding, notes)
    usual = decimal or ("." if source.typed or source.layout.headerless else None)
    dates = _date_spelling(db, table, source, binding, hints)
    numbers = _number_spellings(db, table, source, binding, params.decimal, usual)
    _describe_spellings(source.name, dates, numbers, notes)
    cells = _cast_cells(source.layout, binding, dates, numbers)
    marks = {spelling.decimal for spelling in numbers.values() if spelling.evident}
    signs = (numbers[f"c{i}"].currency for i in _positions(binding, ["amount"]))
    casts = _fields(db, table, source, binding)
    inner = named({f"{column}_cast": cast for column, cast in cells.items()})
    query = f"SELECT row, flaw, {', '.join(casts.values())} FROM (SELECT * {inner} FROM {table})"
    query += " ORDER BY row" if "OVER ()" in query else ""
    rows = db.sql(query).df()
    rows.columns = ["row", "flaw", *casts]
    if not bare:
        _standardise(rows, source.layout, binding, params.grace_days)
        read_contract_fields(rows, source, binding, notes)
    return TypedFile(
        source,
        binding,
        rows,
        db,
        table,
        marks.pop() if len(marks) == 1 else None,
        frozenset(filter(None, signs)),
        dates.order,
    )


def _standardise(rows: pd.DataFrame, layout: Layout, binding: Binding, grace_days: int) -> None:
    """Add the absent fields, and convert those given as another. In place, to spare memory."""
    for field in (*DATES, "term", *NUMBERS):
        if field not in rows and field not in (*CONTRACT_FIELDS, *LEDGER_FIELDS, "month"):
            rows[field], rows[f"unread:{field}"] = np.nan, False
    if "days_past_due" in layout.columns:
        rows["days_past_due"] = rows["months_past_due"].clip(lower=0)
        rows["months_past_due"] = days_to_instalments(rows["months_past_due"], grace_days)
    elif REPORTED_DAYS in rows:
        days = rows.pop(REPORTED_DAYS)
        rows["days_past_due"] = days.where(np.isfinite(days)).clip(lower=0)
        # A standard tape goes by its statuses and dates, so the days only stand in for a date.
        undated = (rows["status"] == "late") & rows["event_date"].isna()
        unpaid = days_to_instalments(rows["days_past_due"], grace_days).clip(lower=1)
        rows["months_past_due"] = unpaid.where(undated & ~rows["unread:event_date"])
    for name in binding.segments:
        if band := band_for(layout, name):
            rows[SEGMENT_PREFIX + name] = banded(rows[SEGMENT_PREFIX + name], band, NO_SEGMENT)


def days_to_instalments(days: pd.Series, grace_days: int) -> pd.Series:
    """Past the grace period, up to 31 days is one instalment unpaid, 32 to 62 is two, and so on."""
    return np.ceil(days / 31).mask(days.between(0, grace_days), 0)


def banded(values: pd.Series, band: Band, unknown: str | None) -> pd.Series:
    """The label of each value's band, or `unknown`."""
    known = values.notna() & ~values.isin(band.missing)
    labels = np.array(band.labels, object)[np.searchsorted(band.edges, values, side="right")]
    return pd.Series(np.where(known, labels, np.array(unknown, object)), values.index, object)


def _aligned(table: str) -> str:
    """Rows whose cells are out of place have no say in how a column is spelt."""
    return f"(FROM {table} WHERE flaw IS DISTINCT FROM '{LONG}')"


def date_hints(source: Source, params: DataParams) -> DateHints:
    """All that is known of a table's dates before they are seen."""
    layout = source.layout
    counted = layout.period_zero not in (None, "origination")
    return DateHints(
        order=params.date_order or layout.date_order,
        form=layout.date_format,
        day_zero=params.day_zero or source.day_zero,
        time_zone=params.time_zone,
        period_zero=parse_month(str(layout.period_zero)) if counted else None,
    )


def _clear_blanks(
    db: duckdb.DuckDBPyConnection, table: str, source: Source, binding: Binding, notes: Notes
) -> None:
    """Empty the cells that hold a placeholder for a date, or one of the mapping's blank words."""
    tests, layout = {}, source.layout
    for i in _positions(binding, DATES):
        test = f"regexp_full_match(c{i}, {literal(PLACEHOLDER)})"
        tests[i] = test + (f" AND length(c{i}) > 3" if layout.period_zero else "")
    own = ", ".join(literal(word.lower()) for word in layout.blanks)
    for i in binding.positions if own else ():
        tests[i] = f"lower(c{i}) IN ({own}) OR {tests.get(i, 'false')}"
    for i, test in tests.items():
        values = db.sql(f"FROM (SELECT DISTINCT c{i} FROM {table}) WHERE {test}").fetchall()
        if values:
            listed = ", ".join(literal(value) for (value,) in values)
            db.execute(f"UPDATE {table} SET c{i} = NULL WHERE c{i} IN ({listed})")
            words = quoted(sorted(value for (value,) in values))
            notes.understood.append(
                f'{source.name}, column "{source.header[i]}": {words} read as blank.'
            )


def _cast_cells(
    layout: Layout, binding: Binding, dates: DateSpelling, numbers: dict[str, NumberSpelling]
) -> dict[str, str]:
    """SQL that casts each column of dates or numbers."""
    return (
        {f"c{i}": cast_term(f"c{i}", "months") for i in _positions(binding, SPANS)}
        | {f"c{i}": cast_term(f"c{i}", layout.term_unit) for i in _positions(binding, ["term"])}
        | {column: spelling.cast(column) for column, spelling in numbers.items()}
        | {f"c{i}": dates.month(f"c{i}") for i in _positions(binding, DATES)}
    )


def _positions(binding: Binding, fields: Sequence[str]) -> list[int]:
    """Those of some fields' columns, their latest values included."""
    bound = binding.fields.items()
    return [i for name, at in bound if name.removeprefix(LATEST) in fields for i in at]


def _date_spelling(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Source,
    binding: Binding,
    hints: DateHints,
) -> DateSpelling:
    columns = (f"c{i}" for i in _positions(binding, DATES))
    queries = (f"SELECT DISTINCT {c} FROM {_aligned(table)} WHERE {c} IS NOT NULL" for c in columns)
    texts = {text for query in queries for (text,) in db.sql(query).fetchall()}
    return spell_dates(texts, source.name, hints)


def _number_spellings(
    db: duckdb.DuckDBPyConnection,
    table: str,
    source: Source,
    binding: Binding,
    decimal: str | None,
    usual: str | None,
) -> dict[str, NumberSpelling]:
    banded = [i for name, i in binding.segments.items() if band_for(source.layout, name)]
    numeric = [*_positions(binding, NUMBERS), *banded]
    places = {f"c{i}": f'{source.name}, column "{source.header[i]}"' for i in numeric}
    rates = [f"c{i}" for i in (*_positions(binding, PERCENTAGES), *banded)]
    return spell_numbers(db, _aligned(table), places, rates, decimal, usual)


def _describe_spellings(
    file: str, dates: DateSpelling, numbers: dict[str, NumberSpelling], notes: Notes
) -> None:
    if dates.order:
        notes.understood.append(f"{file}: dates are written {ORDERS[dates.order]}.")
    if dates.serials:
        whose = {"excel": "Excel", "1904": "Excel's 1904", "sas": "SAS or Stata"}[dates.serials]
        notes.understood.append(f"{file}: five-digit dates are {whose} day numbers.")
    if dates.shifts:
        notes.understood.append(
            f"{file}: times are in UTC, and were moved to their local day, which for some is in "
            'another month. "data.time_zone" names the zone.'
        )
    if any(spelling.decimal == "," for spelling in numbers.values()):
        notes.understood.append(f"{file}: numbers have a decimal comma.")


def _fields(
    db: duckdb.DuckDBPyConnection, table: str, source: Source, binding: Binding
) -> dict[str, str]:
    """SQL for each column of TypedFile.rows, from the text cN and its cast cN_cast."""
    text = {f: f"coalesce({', '.join(f'c{i}' for i in at)})" for f, at in binding.fields.items()}
    status = (
        _cast_status(db, table, source, binding, text["status"]) if "status" in text else "NULL"
    )
    casts = {
        "loan_id": text.get("loan_id", "NULL::TEXT"),
        "status": f"({status})::ENUM({', '.join(map(literal, (*STATUSES, IGNORED)))})",
        "percent:rate": "false",
    }
    for name, positions in binding.fields.items():
        field = name.removeprefix(LATEST)
        if field in (*DATES, *SPANS, *NUMBERS):
            casts[name] = _combined(_column_of(source.layout, field), positions)
            casts[f"unread:{name}"] = " OR ".join(_unread(i, field) for i in positions)
        if field in PERCENTAGES:
            casts[f"percent:{name}"] = f"contains({text[name]}, '%') IS TRUE"
        if field in (*WORDS, "payment_type", "index", "forbearance"):
            casts[name] = text[name]
        if field == REPORTED_DAYS:
            casts[name] = f"try_cast(rtrim({text[name]}, '+') AS DOUBLE)"
    for name, i in binding.segments.items():
        if band_for(source.layout, name):
            casts[SEGMENT_PREFIX + name] = f"c{i}_cast"
            casts[f"unread:{SEGMENT_PREFIX}{name}"] = _unread(i, name)
        else:
            value = f"coalesce(nfc_normalize(c{i}), '{NO_SEGMENT}')"
            casts[SEGMENT_PREFIX + name] = _shared(db, table, value)
    return casts


def _shared(db: duckdb.DuckDBPyConnection, table: str, text: str) -> str:
    """Text of few values as an enumeration, so that pandas holds each value once."""
    values = db.sql(f"SELECT DISTINCT {text} FROM {table} LIMIT {MOST_SEGMENTS + 1}").fetchall()
    if not 0 < len(values) <= MOST_SEGMENTS or any("\0" in value for (value,) in values):
        return text
    return f"({text})::ENUM({', '.join(literal(value) for (value,) in values)})"


def _column_of(layout: Layout, field: str) -> Column | None:
    return next((column for name, column in layout.columns.items() if name == field), None)


def _combined(column: Column | None, positions: Sequence[int]) -> str:
    """In a sum a blank is 0, unless every part is blank."""
    values = [f"c{i}_cast::DOUBLE" for i in positions]
    first = f"coalesce({', '.join(values)})"
    if column is None or not (column.add or column.subtract):
        return first
    add, subtract = (
        " + ".join(["0", *(f"coalesce({value}, 0)" for value in part)])
        for part in (values[: len(column.add)], values[len(column.add) :])
    )
    total = f"{add} - ({subtract})"
    if column.signed:
        # One row may have a loss on the sale or a refund of costs, so all rows vote on the signs.
        way = f"CASE WHEN sum(sign({add}) - sign({subtract})) OVER () < 0 THEN -1 ELSE 1 END"
        total = f"{way} * ({add} + {subtract})"
    return f"CASE WHEN {first} IS NOT NULL THEN {total} END"


def _unread(position: int, field: str) -> str:
    # Spreadsheets show zero as a dash, and a recovery of zero is not an unknown one.
    blanks = ", ".join(map(literal, BLANKS if field == "recovery" else BLANKS + DASHES))
    given = f"c{position} IS NOT NULL AND lower(c{position}) NOT IN ({blanks})"
    return f"CASE WHEN isfinite(c{position}_cast) THEN false ELSE {given} END"


def _cast_status(
    db: duckdb.DuckDBPyConnection, table: str, source: Source, binding: Binding, column: str
) -> str:
    words = db.sql(
        f"SELECT {column}, min(row), count(*) FROM {_aligned(table)} WHERE {column} IS NOT NULL "
        "GROUP BY 1 ORDER BY 2"
    ).fetchall()
    meanings = {word: source.layout.status_of(word) for word, _, _ in words}
    if unknown := [entry for entry in words if meanings[entry[0]] is None]:
        row, name = unknown[0][1], source.header[binding.fields["status"][0]]
        place = at(*source.places([row])[row], name, source.typed)
        raise unknown_statuses(source.layout, place, {word: count for word, _, count in unknown})
    cases = "".join(f" WHEN {literal(word)} THEN '{status}'" for word, status in meanings.items())
    blank = source.layout.status_of("")
    return (
        f"CASE coalesce({column}, '') WHEN '' THEN {literal(blank) if blank else 'NULL'}{cases} END"
    )
