"""A panel's monthly tables as one, with the way back from a row to its file and line."""

from collections.abc import Sequence
from dataclasses import dataclass

import duckdb
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import at, quote
from rnpv.reading.panel import meanings, runs
from rnpv.reading.panel.engine import Engine, PanelTable, fetch
from rnpv.reading.rejected import rejections
from rnpv.reading.sources.source import EARLIER
from rnpv.reading.spellings.statuses import unknown_statuses
from rnpv.reading.sql import trimmed


@dataclass(frozen=True)
class Panel:
    """A panel's monthly tables, the engine that reads them, and the local database."""

    db: duckdb.DuckDBPyConnection
    engine: Engine
    parts: Sequence[PanelTable]

    @property
    def name(self) -> str:
        """For messages about the whole."""
        first, more = self.parts[0].source.name, len(self.parts) - 1
        return f"{first} and {count_of(more, 'more file')}" if more else first

    @property
    def layout(self) -> Layout:
        """The layout that all the tables share."""
        return self.parts[0].source.layout

    def column_name(self, column: str) -> str:
        """The file's own name for a column of the panel."""
        part = self.parts[0]
        return ", ".join(part.source.header[i] for i in part.columns.get(column, ()))

    def fetch(self, name: str, query: str) -> pd.DataFrame:
        """The result of a query on the engine that gives few rows."""
        return fetch(self.engine, self.db, name, query)

    def put(self, name: str, frame: pd.DataFrame) -> None:
        """Give the engine a small table."""
        self.db.register("given", frame)
        self.engine.put(name, meanings.typed_query(frame, "given"))

    def bad_rows(self) -> pd.DataFrame:
        """The monthly rows that have a fault, as `rejections`. An unknown status stops the run."""
        bad = self.fetch("bad", runs.BAD_ROWS)
        if self.engine.knows_lines:
            bad = self._locate_bad_rows(int(bad["copies"].sum()))
        else:
            bad = bad.loc[bad.index.repeat(bad["copies"].astype("int64"))]
            bad = bad.assign(period=bad["own_month"], file=self.name, line=0)
        self._refuse_unknown_statuses(bad[bad["fault"] == meanings.UNKNOWN_STATUS])
        records = []
        for row in bad.astype(object).fillna("").to_dict("records"):
            column, cause = meanings.FAULTS[row["fault"]]
            value = (quote(row[column]) if row[column] else "a blank") + " " if column else ""
            place = (row["file"], row["line"], row["loan_id"], self.column_name(column))
            records.append((*place, value + cause, cause))
        return rejections(records)

    def first_lines(self, loans: Sequence[str]) -> dict[str, tuple[str, int]]:
        """Where each loan first appears, if the engine can tell."""
        unknown = dict.fromkeys(loans, (self.name, 0))
        if not self.engine.knows_lines or not loans:
            return unknown
        self.db.register("sought", pd.DataFrame({"loan": loans}))
        firsts = self._reread(
            "SELECT loan, min(row) AS row "
            f"FROM numbered JOIN sought ON loan = {trimmed('loan_id')} GROUP BY loan"
        ).drop_duplicates("loan")
        return unknown | {
            loan: (file, line) for loan, file, line in firsts[["loan", "file", "line"]].to_numpy()
        }

    def _locate_bad_rows(self, expected: int) -> pd.DataFrame:
        """The one pass keeps no line numbers, so the rows of the table `bad` are sought again."""
        same = " AND ".join(
            f"p.{k} IS NOT DISTINCT FROM b.{k}" for k in ("loan_id", "arrears", "status", "flaw")
        )
        flaw = f"nullif(flaw, '{EARLIER}') AS flaw"  # which the file itself does not show
        wanted = f"(SELECT DISTINCT loan_id, arrears, status, {flaw}, own_month, fault FROM bad) b"
        dated = "(b.own_month IS NULL OR b.own_month = coalesce(p.period, ''))"
        located = self._reread(
            "SELECT DISTINCT ON (row) p.*, fault "
            f"FROM numbered p JOIN {wanted} ON {same} AND {dated}"
        )
        if len(located) < expected:
            raise InputError(
                f"{self.name}: a second reading found only {len(located):,} of {expected:,} "
                "bad rows. Did a file change while it was being read?"
            )
        return located

    def _refuse_unknown_statuses(self, rows: pd.DataFrame) -> None:
        if len(rows):
            first, typed = rows.iloc[0], self.parts[0].source.typed
            place = at(first["file"], first["line"], self.column_name("status"), typed)
            counts = rows["status"].value_counts(sort=False).to_dict()
            raise unknown_statuses(self.layout, place, counts)

    def _reread(self, query: str) -> pd.DataFrame:
        """Run a query on each file's `numbered` rows, and add the file and line to its result."""
        self.db.execute("RESET preserve_insertion_order")
        tables = []
        for part in self.parts:
            numbered = f"SELECT row_number() OVER () - 1 AS row, * FROM ({part.select()})"
            rows = self.db.sql(f"WITH numbered AS ({numbered}) {query} ORDER BY row").df()
            places = part.source.places(rows["row"])
            lines = [places[row][1] for row in rows["row"]]
            tables.append(rows.assign(file=part.source.name, line=lines))
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
