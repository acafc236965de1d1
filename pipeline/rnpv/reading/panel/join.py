"""A reduced panel joined to its files of loan terms, as the text that a tape would have."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import duckdb
import pandas as pd

from rnpv.reading.layouts.binding import Binding
from rnpv.reading.notes import Notes
from rnpv.reading.panel.columns import PanelColumns, Slot, TermsFile, binding_of
from rnpv.reading.panel.facts import FACTS
from rnpv.reading.panel.monthly import Panel
from rnpv.reading.remarks import load_loans
from rnpv.reading.sources.source import Source
from rnpv.reading.sql import literal, trimmed
from rnpv.reading.typed import DASHES


@dataclass(frozen=True, eq=False)
class Joined(Source):
    """A table made from the reduced panel. A fault is placed in the file of terms, if any."""

    table: str
    binding: Binding
    panel: Panel
    terms_files: Sequence[TermsFile]

    def select(self, positions: Sequence[int]) -> str:
        return f"SELECT flaw, {', '.join(f'c{i}' for i in positions)} FROM {self.table}"

    def describe(self, notes: Notes) -> None:
        """Its parts have been described."""

    def places(self, rows: Iterable[int]) -> dict[int, tuple[str, int]]:
        db = self.panel.db
        db.register("wanted", pd.DataFrame({"row": list(rows)}))
        query = f"SELECT row, c0, file, line FROM {self.table} JOIN wanted USING (row)"
        origins = db.sql(query).df()
        inline = origins[origins["file"].isna()]
        lines = self.panel.first_lines(inline["c0"].tolist())
        places = {row: lines[loan] for row, loan in zip(inline["row"], inline["c0"], strict=True)}
        for number, part in origins.groupby("file"):
            at = self.terms_files[int(number)].source.places(part["line"].astype(int))
            places |= {
                row: at[int(line)] for row, line in zip(part["row"], part["line"], strict=True)
            }
        return places


def join_loans(panel: Panel, columns: PanelColumns, status_is_final: bool, notes: Notes) -> Joined:
    """Create `joined`: each loan's text c0, c1, … and its FACTS."""
    closing_fields = ["balance", "status"] if status_is_final else ["balance"]
    closing = [field for field in closing_fields if field in columns.monthly_fields]
    latest = {
        slot._replace(kind="latest"): f"last_{name}" for slot, name in _changing(panel.db, columns)
    }
    reported = {Slot(field): (field, field) for field in closing}
    if "balance" in closing:
        reported[Slot("balance_at_default")] = ("balance_at_default", "balance")
    if "remaining_months" in columns.monthly_fields:
        reported[Slot("remaining_months")] = ("months_left", "months_left")
    cells = (
        {Slot("loan_id"): "loan"}
        | {slot: trimmed(_cell(slot, columns)) for slot in columns.terms}
        | {slot: trimmed(f"l.{name}") for slot, name in latest.items()}
        | {slot: trimmed(f"l.{name}") for slot, (name, _) in reported.items()}
        | {slot: f"t.s{number}" for number, slot in enumerate(columns.from_terms_files)}
    )
    texts = ", ".join(f"{cell} AS c{number}" for number, cell in enumerate(cells.values()))
    tables = _loans_with_terms(panel.db, columns, notes)
    panel.db.execute(
        "CREATE TABLE joined AS SELECT row_number() OVER () - 1 AS row, * FROM "
        f"(SELECT file, line, flaw, {texts}, {', '.join(FACTS)} FROM {tables}); DROP TABLE loans"
    )
    headings = (
        {Slot("loan_id"): panel.column_name("loan_id"), **columns.headings}
        | {slot: columns.headings[slot._replace(kind="field")] for slot in latest}
        | {slot: panel.column_name(column) for slot, (_, column) in reported.items()}
    )
    name = columns.terms_files[0].source.name if columns.terms_files else panel.name
    return _source(name, "joined", {slot: headings[slot] for slot in cells}, panel, columns)


def _cell(slot: Slot, columns: PanelColumns) -> str:
    """SQL for a slot's value. Only that of a changing loan has a last one."""
    name = columns.terms[slot]
    return f"coalesce(l.last_{name}, l.{name})" if columns.takes_latest(slot) else f"l.{name}"


def _changing(db: duckdb.DuckDBPyConnection, columns: PanelColumns) -> list[tuple[Slot, str]]:
    """The terms that change for some loan, with their names in SQL."""
    followed = [(s, n) for s, n in columns.terms.items() if s.kind == "field"]
    query = "FROM loans WHERE varies_{} LIMIT 1"
    varies = {slot.name for slot, name in followed if db.sql(query.format(name)).fetchall()}
    return [(slot, name) for slot, name in followed if slot.name in varies]


def join_recoveries(panel: Panel, columns: PanelColumns) -> Joined:
    """Create `flows`: each recovery's text, by row of `joined`. A dash means that nothing came."""
    dashes, names = ", ".join(map(literal, DASHES)), columns.recoveries.values()
    texts = ", ".join(f"{trimmed(name)} AS {name}" for name in names)
    cells = ", ".join(
        f"CASE WHEN {name} NOT IN ({dashes}) THEN {name} END AS c{number}"
        for number, name in enumerate(names)
    )
    panel.db.execute(f"""
        CREATE TABLE flows AS SELECT row_number() OVER () - 1 AS row, NULL::TEXT AS flaw, * FROM (
            SELECT j.row AS loan, earliest AS month, superseded_on IS NOT NULL AS superseded,
            {cells} FROM (SELECT row, c0 FROM joined) j JOIN (SELECT loan, earliest, superseded_on,
            {texts} FROM recoveries) r ON c0 = r.loan
            ORDER BY ALL)""")
    headings = {slot: columns.headings[slot] for slot in columns.recoveries}
    return _source(panel.name, "flows", headings, panel, columns)


def _loans_with_terms(db: duckdb.DuckDBPyConnection, columns: PanelColumns, notes: Notes) -> str:
    """Load the files of loan terms. Gives the SQL that sets them, as t, beside the loans, as l."""
    if not columns.terms_files:
        nothing = "SELECT NULL::INT AS file, NULL::INT AS line, NULL::TEXT AS flaw"
        return f"loans l, ({nothing}) t ORDER BY loan"
    selects = []
    for number, file in enumerate(columns.terms_files):
        load_loans(db, f"t{number}", file.source, file.binding, notes)
        positions = map(file.positions.get, columns.from_terms_files)
        texts = "".join(
            f", {'NULL::TEXT' if i is None else f'c{i}'} AS s{n}" for n, i in enumerate(positions)
        )
        loan = f"c{file.binding.fields['loan_id'][0]} AS loan"
        selects.append(f"SELECT {loan}, {number} AS file, row AS line, flaw {texts} FROM t{number}")
    terms = " UNION ALL ".join(selects)
    return f"loans l FULL JOIN ({terms}) t USING (loan) ORDER BY file, line, loan"


def _source(
    name: str, table: str, headings: Mapping[Slot, str], panel: Panel, columns: PanelColumns
) -> Joined:
    sources = [part.source for part in columns.parts] + [f.source for f in columns.terms_files]
    return Joined(
        name=name,
        header=tuple(headings.values()),
        layout=panel.layout,
        typed=all(source.typed for source in sources),
        day_zero=sources[0].day_zero,
        table=table,
        binding=binding_of(list(headings)),
        panel=panel,
        terms_files=columns.terms_files,
    )
