"""A panel and any files of loan terms, joined into one table with a row for each loan."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.histories.binding import Binding, bind, require
from rnpv.histories.panel.engine import DuckEngine, Engine, Part, release_memory
from rnpv.histories.panel.reduce import Panel, Reduction
from rnpv.histories.panel.rules import FACTS
from rnpv.histories.panel.runs import Shape
from rnpv.histories.quality import Notes
from rnpv.histories.remarks import load_loans
from rnpv.histories.source import Source
from rnpv.histories.sql import literal, trimmed
from rnpv.histories.typed import DASHES, TypedFile, cast_table
from rnpv.params import DataParams

_MONTHLY = {
    "loan_id": "loan_id",
    "period": "month",
    "arrears": "months_past_due",
    "status": "status",
    "plan": "forbearance",
    "balance": "balance",
}
"""The columns that the rules name, and the fields that fill them."""
_TERMS = ("origination_date", "amount", "term", "instalment", "rate")
_RECOVERY = ("recovery", "recovery_date")
Slot = tuple[str, int]
"""A field and which of its columns, or a segment and −1."""


@dataclass(frozen=True)
class Gathered:
    """A panel's loans, ready for their outcomes to be settled."""

    loans: TypedFile
    facts: pd.DataFrame
    """What the months said of each row of `loans`, and whether its `terms` were found."""
    recoveries: pd.DataFrame | None
    """loan (a row of `loans`), month, recovery, recovery_date and `unread:recovery`, in order of
    the first two. None without such a column."""
    reduction: Reduction


@dataclass(eq=False)
class _Joined(Source):
    """The joined table. A fault is placed in the file of terms if it lies there."""

    panel: Panel
    term_files: Sequence[Source]
    table: str

    def select(self, positions: Sequence[int]) -> str:
        return f"SELECT flaw, {', '.join(f'c{i}' for i in positions)} FROM {self.table}"

    def describe(self, notes: Notes) -> None:
        """Its parts have been described."""

    def places(self, rows: Iterable[int]) -> dict[int, tuple[str, int]]:
        db = self.panel.db
        db.register("wanted", pd.DataFrame({"row": list(rows)}))
        found = db.sql(f"SELECT row, c0, file, line FROM {self.table} JOIN wanted USING (row)").df()
        inline = found[found["file"].isna()]
        lines = self.panel.first_lines(inline["c0"].tolist())
        places = {row: lines[loan] for row, loan in zip(inline["row"], inline["c0"], strict=True)}
        for number, part in found.groupby("file"):
            at = self.term_files[int(number)].places(part["line"].astype(int))
            places |= {
                row: at[int(line)] for row, line in zip(part["row"], part["line"], strict=True)
            }
        return places


def _slots(binding: Binding, fields: Sequence[str]) -> dict[Slot, int]:
    return {(f, n): i for f in fields for n, i in enumerate(binding.fields.get(f, ()))} | {
        (name, -1): i for name, i in binding.segments.items()
    }


def _binding(slots: Sequence[Slot]) -> Binding:
    fields = {
        f: tuple(i for i, s in enumerate(slots) if s[0] == f and s[1] >= 0)
        for f, n in slots
        if n == 0
    }
    return Binding(fields, {name: i for i, (name, n) in enumerate(slots) if n < 0})


def gather(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    segments: Sequence[str],
    params: DataParams,
    confirmation: int,
    scratch: Path,
    notes: Notes,
) -> Gathered:
    """Reduce the tables that have a month, and join the others to them by loan id."""
    layout = sources[0].layout
    bound = {source: bind(layout, source.header, segments, source.name) for source in sources}
    monthly = [source for source in sources if "month" in bound[source].fields]
    others = [source for source in sources if source not in monthly]
    if not monthly and layout.headerless:
        raise InputError(
            f"{sources[0].name}: this is {layout.name}'s file of loan terms. Name the monthly "
            "performance file too."
        )
    for source in monthly or sources:
        if layout.headerless and not others and "amount" not in bound[source].fields:
            raise InputError(
                f"{source.name}: this is {layout.name}'s monthly performance file. Name the "
                "origination file too."
            )
        for pair in [[source, other] for other in others] or [[source]]:
            header = [name for table in pair for name in table.header]
            require(layout, [bound[table] for table in pair], header, segments, pair[-1].name)
    for source in sources:
        for field in ("loan_id", "months_past_due")[: 1 + (source in monthly)]:
            if field not in bound[source].fields:
                raise InputError(f"{source.name}: there is no column for the {field}.")

    in_panel = {field for source in monthly for field in bound[source].fields}
    beside = [*_TERMS, *(f for f in ("status", "recovery", "balance") if f not in in_panel)]
    given = {s: _slots(bound[s], beside) for s in others}
    outside = list(dict.fromkeys(slot for slots in given.values() for slot in slots))
    held = {s: _slots(bound[s], [*_TERMS, *_RECOVERY]) for s in monthly}
    inside = [
        s for s in dict.fromkeys(k for slots in held.values() for k in slots) if s not in outside
    ]
    column = {slot: f"v{number}" for number, slot in enumerate(inside)}
    flows = [slot for slot in inside if slot[0] in _RECOVERY and slot[1] >= 0]
    terms = [slot for slot in inside if slot not in flows]
    names = {slot: s.header[i] for s, slots in (held | given).items() for slot, i in slots.items()}
    parts = [
        Part(
            source,
            {name: bound[source].fields.get(field, ()) for name, field in _MONTHLY.items()}
            | {column[s]: (held[source][s],) if s in held[source] else () for s in inside},
        )
        for source in monthly
    ]
    engine = _engine(db, parts, params, scratch)
    panel = Panel(
        db,
        engine,
        parts,
        Shape([column[s] for s in terms], [column[s] for s in flows], "balance" in in_panel),
    )
    try:
        reduction = panel.reduce(params, confirmation, notes)
    finally:
        engine.close()
    _note_changes(db, {column[slot]: names[slot] for slot in terms}, notes)

    cells = {("loan_id", 0): "loan"} | {slot: trimmed(f"l.{column[slot]}") for slot in terms}
    for field in ("balance", *["status"] * reduction.status_is_final):
        if field in in_panel:
            cells[field, 0], names[field, 0] = trimmed(f"l.{field}"), panel.column_name(field)
    cells |= {slot: f"t.s{number}" for number, slot in enumerate(outside)}
    names["loan_id", 0] = panel.column_name("loan_id")
    _join(
        db, cells, [(s, bound[s], [given[s].get(slot) for slot in outside]) for s in others], notes
    )

    def cast(table: str, slots: Sequence[Slot], decimal: str | None = None) -> TypedFile:
        header, typed = tuple(names[slot] for slot in slots), all(s.typed for s in sources)
        name = others[0].name if others and table == "joined" else panel.name
        source = _Joined(name, header, layout, typed, panel, others, table)
        return cast_table(db, table, source, _binding(slots), params, notes, decimal)

    facts = ", ".join(f"coalesce({fact}::FLOAT, 'NaN') AS {fact}" for fact in FACTS)
    found = db.sql(f"SELECT {facts}, file IS NOT NULL OR {not others} AS terms FROM joined")
    loans, recoveries = cast("joined", list(cells)), None
    if flows:
        _place_flows(db, [column[slot] for slot in flows])
        recoveries = (
            db.sql("SELECT loan, month FROM flows")
            .df()
            .join(cast("flows", flows, loans.decimal).rows[[*_RECOVERY, "unread:recovery"]])
        )
    gathered = Gathered(loans, pd.DataFrame(found.fetchnumpy(), copy=False), recoveries, reduction)
    release_memory(db)
    return gathered


def _place_flows(db: duckdb.DuckDBPyConnection, columns: Sequence[str]) -> None:
    """Create `flows`: each recovery's text, by row of `joined`. A dash means that nothing came."""
    dashes = ", ".join(map(literal, DASHES))
    texts = ", ".join(f"{trimmed(column)} AS {column}" for column in columns)
    cells = ", ".join(
        f"CASE WHEN {column} NOT IN ({dashes}) THEN {column} END AS c{n}"
        for n, column in enumerate(columns)
    )
    db.execute(f"""
        CREATE TABLE flows AS SELECT row_number() OVER () - 1 AS row, NULL::TEXT AS flaw, * FROM (
            SELECT j.row AS loan, earliest AS month, {cells}
            FROM (SELECT row, c0 FROM joined) j
            JOIN (SELECT loan, earliest, {texts} FROM recoveries) r ON c0 = r.loan ORDER BY ALL)""")


def _engine(
    db: duckdb.DuckDBPyConnection, parts: Sequence[Part], params: DataParams, scratch: Path
) -> Engine:
    if params.engine == "duckdb" and not any(hasattr(part.source, "frame") for part in parts):
        return DuckEngine(db, parts, scratch)
    from rnpv.histories.panel.spark import SparkEngine

    return SparkEngine(db, parts)


def _join(
    db: duckdb.DuckDBPyConnection,
    cells: dict[Slot, str],
    term_files: Sequence[tuple[Source, Binding, Sequence[int | None]]],
    notes: Notes,
) -> None:
    """Create `joined`: the text c0, c1, … that a tape would have, and the facts."""
    selects = []
    for number, (source, binding, positions) in enumerate(term_files):
        load_loans(db, f"t{number}", source, binding, notes)
        texts = "".join(
            f", {'NULL::TEXT' if i is None else f'c{i}'} AS s{n}" for n, i in enumerate(positions)
        )
        loan = f"c{binding.fields['loan_id'][0]} AS loan"
        selects.append(f"SELECT {loan}, {number} AS file, row AS line, flaw {texts} FROM t{number}")
    none = "SELECT NULL::INT AS file, NULL::INT AS line, NULL::TEXT AS flaw"
    tables = (
        f"loans l FULL JOIN ({' UNION ALL '.join(selects)}) t USING (loan) "
        "ORDER BY file, line, loan"
        if selects
        else f"loans l, ({none}) t ORDER BY loan"
    )
    texts = ", ".join(f"{cell} AS c{n}" for n, cell in enumerate(cells.values()))
    columns = ", ".join(["file, line, flaw", texts, *FACTS])
    db.execute(
        f"CREATE TABLE sorted AS SELECT {columns} FROM {tables}; "
        "CREATE VIEW joined AS SELECT rowid AS row, * FROM sorted; DROP TABLE loans"
    )


def _note_changes(db: duckdb.DuckDBPyConnection, names: dict[str, str], notes: Notes) -> None:
    for column, name in names.items():
        [(count,)] = db.sql(f"SELECT count(*) FROM loans WHERE varies_{column}").fetchall()
        if count:
            notes.warnings.append(
                f'Column "{name}" changes from month to month for {count_of(count, "loan")}. '
                "Each loan's first value was used."
            )
