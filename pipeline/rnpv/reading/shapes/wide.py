"""A row for each loan with columns for each month, turned into a row for each loan and month."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import duckdb

from rnpv.basics.phrases import count_of, quoted
from rnpv.errors import InputError
from rnpv.reading.layouts.binding import Attributes, Binding, bind, list_columns
from rnpv.reading.layouts.layout import Column, Layout
from rnpv.reading.notes import Notes
from rnpv.reading.remarks import load_loans
from rnpv.reading.shapes.names import dates_in
from rnpv.reading.shapes.rewritten import MONTH, rewrite
from rnpv.reading.sources.source import Source
from rnpv.reading.sql import literal
from rnpv.reading.typed import BLANKS

_EDGES = " _-.:()[]"


def periods_of(stem: str, header: Sequence[str], order: str | None = None) -> dict[str, int]:
    """For a name such as BAL*, the position of each month's column, by its date or number."""
    before, _, after = (re.escape(part.strip(_EDGES)) for part in stem.partition("*"))
    found: dict[str, int] = {}
    for position, heading in enumerate(header):
        if match := re.fullmatch(f"{before}(.+){after}", heading.strip(), re.IGNORECASE):
            text = match[1].strip(_EDGES).removesuffix(" 00:00:00")
            dates = [date.isoformat() for date in dates_in(text, order, whole=True)]
            counts = [str(int(text))] if re.fullmatch("[0-9]{1,3}", text) else []
            for period in (dates or counts)[:1]:
                if period in found:
                    raise InputError(
                        f'The columns "{header[found[period]]}" and "{heading}" are of one month.'
                    )
                found[period] = position
    return found


def lengthen(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    order: str | None,
    scratch: Path,
    notes: Notes,
) -> list[Source]:
    """Each wide table as a monthly one and, where it holds them, as a table of loan terms."""
    wide = sources[0].layout
    layout = wide.model_copy(update={"columns": {**wide.columns, "month": Column(names=(MONTH,))}})
    tables, seen = [], set()
    for source in sources:
        stems = {
            s: periods_of(s, source.header, order or wide.date_order) for s in wide.monthly_stems
        }
        binding = bind(wide, source.header, Attributes((), ()), source.name)
        if any(stems.values()):
            tables.append(_monthly(db, source, binding, stems, layout, scratch, notes))
            seen |= {stem for stem, periods in stems.items() if periods}
        if "amount" in binding.fields or not any(stems.values()):
            tables.append(replace(source, layout=layout))
    if missing := [stem for stem in wide.monthly_stems if stem not in seen]:
        raise InputError(
            f"{sources[0].name}: no column is named {quoted(missing)}, with a month or a number "
            f"for the *. {list_columns(sources[0].header)}"
        )
    return tables


def _monthly(
    db: duckdb.DuckDBPyConnection,
    source: Source,
    binding: Binding,
    stems: dict[str, dict[str, int]],
    layout: Layout,
    scratch: Path,
    notes: Notes,
) -> Source:
    """A month in which all of a loan's cells are blank has no row."""
    periods = sorted({p for columns in stems.values() for p in columns}, key=lambda p: (len(p), p))
    _check_wide(source, binding, stems, periods)
    positions = tuple(i for columns in stems.values() for i in columns.values())
    keys = {
        f: at
        for f, at in binding.fields.items()
        if f in ("loan_id", "origination_date", "term", "amount")
    }
    load_loans(db, "wide", source, Binding(keys, {str(i): i for i in positions}, {}), Notes())
    lists = {"period": list(map(literal, periods))} | {
        f"s{number}": [f"c{at[period]}" if period in at else "NULL::TEXT" for period in periods]
        for number, at in enumerate(stems.values())
    }
    unnested = ", ".join(f"unnest([{', '.join(cells)}]) AS {name}" for name, cells in lists.items())
    blanks = ", ".join(literal(word.lower()) for word in (*BLANKS, *layout.blanks))
    given = " OR ".join(f"lower({name}) NOT IN ({blanks})" for name in list(lists)[1:])
    loan = keys["loan_id"][0]
    query = f"FROM (SELECT row, flaw, c{loan} AS loan, {unnested} FROM wide) WHERE {given}"
    if (balance := layout.columns.get("balance")) and balance.all[0] in stems:
        # Months before a loan was made are often filled with zeros.
        held = " OR ".join(f"regexp_matches({name}, '[^0., -]')" for name in list(lists)[1:])
        order = "PARTITION BY row ORDER BY length(period), period"
        query += f" QUALIFY bool_or({held}) OVER ({order})"
    cells = {source.header[loan]: "loan", MONTH: "period"} | dict(
        zip(stems, list(lists)[1:], strict=True)
    )
    table = rewrite(db, source, cells, query, layout, scratch)
    db.execute("DROP TABLE wide")
    notes.understood.append(
        f"{source.name}: {quoted(stems)} stand for the columns of "
        f"{count_of(len(periods), 'month')}."
    )
    return table


def _check_wide(
    source: Source, binding: Binding, stems: dict[str, dict[str, int]], periods: list[str]
) -> None:
    if "loan_id" not in binding.fields:
        raise InputError(f"{source.name}: there is no column for the loan_id.")
    if any(map(str.isdigit, periods)) and not source.layout.period_zero:
        raise InputError(
            f"{source.name}: the months of {quoted(stems)} are numbers. Say in the mapping what "
            'they count from, as in "period_zero: 2017-05" or "period_zero: origination".'
        )
    for stem, columns in stems.items():
        if len(columns) < len(periods) / 2:
            raise InputError(
                f'{source.name}: "{stem}" has columns for {len(columns)} of the file\'s '
                f"{len(periods)} months. Keep each month's columns together in one file."
            )
