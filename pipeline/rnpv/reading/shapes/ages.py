"""A panel whose months are each loan's age, rewritten by the calendar."""

from collections.abc import Sequence
from pathlib import Path

import duckdb

from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.layouts.binding import Attributes, Binding, bind
from rnpv.reading.notes import Notes
from rnpv.reading.shapes.rewritten import rewrite
from rnpv.reading.sources.source import Source
from rnpv.reading.typed import cast_table


def by_calendar(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    wanted: Attributes,
    params: DataParams,
    scratch: Path,
    notes: Notes,
) -> list[Source]:
    """The sources, with each age replaced by the month in which the loan reached it."""
    bindings = {
        source: bind(source.layout, source.header, wanted, source.name) for source in sources
    }
    db.execute("CREATE TABLE made (loan TEXT, month INT)")
    for source, binding in bindings.items():
        if {"loan_id", "origination_date"} <= binding.fields.keys():
            _add_originations(db, source, binding, params)
    if not db.sql("FROM made LIMIT 1").fetchall():
        raise InputError(
            f"{sources[0].name}: ages count from each loan's origination_date, and none was found."
        )
    notes.understood.append("Months are ages: 0 is the month of the loan's origination.")
    return [
        _dated(db, source, binding, scratch)
        if {"loan_id", "month"} <= binding.fields.keys()
        else source
        for source, binding in bindings.items()
    ]


def _add_originations(
    db: duckdb.DuckDBPyConnection, source: Source, binding: Binding, params: DataParams
) -> None:
    dates = Binding({f: binding.fields[f] for f in ("loan_id", "origination_date")}, {}, {})
    source.load(db, dates.positions, "every")
    cells = ", ".join(f"c{i}" for i in dates.positions)
    db.execute(f"CREATE TABLE starts AS SELECT DISTINCT 0 AS row, flaw, {cells} FROM every")
    db.register("found", cast_table(db, "starts", source, dates, params, Notes(), bare=True).rows)
    db.execute("INSERT INTO made SELECT loan_id, origination_date FROM found")
    db.execute("DROP TABLE every; DROP TABLE starts")


def _dated(
    db: duckdb.DuckDBPyConnection, source: Source, binding: Binding, scratch: Path
) -> Source:
    """An age that is no whole number stays as it is, and is rejected as a date."""
    [loan], [age] = binding.fields["loan_id"][:1], binding.fields["month"][:1]
    source.load(db, binding.positions, "aged")
    whole = rf"regexp_full_match(c{age}, '\d{{1,3}}(\.0+)?')"
    month = f"(month + CASE WHEN {whole} THEN c{age}::DOUBLE::INT END)"
    text = f"coalesce(printf('%d-%02d-01', {month} // 12, {month} % 12 + 1), c{age})"
    cells = {
        source.header[i]: text if i == age else f"c{i}"
        for i in binding.positions
        if source.header[i]
    }
    starts = "SELECT loan, min(month) AS month FROM made GROUP BY loan"
    query = f"FROM aged LEFT JOIN ({starts}) ON loan = c{loan}"
    table = rewrite(db, source, cells, query, source.layout, scratch)
    db.execute("DROP TABLE aged")
    return table
