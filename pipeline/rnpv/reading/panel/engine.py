"""What runs a panel's SQL: the interface, and DuckDB on this machine."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import duckdb
import pandas as pd

from rnpv.reading.panel.packing import DUCKDB_MACROS
from rnpv.reading.panel.runs import Dialect
from rnpv.reading.sources.source import Source
from rnpv.reading.sql import literal, trimmed

_LEAST_MEMORY, _MEMORY_PER_THREAD = 800 << 20, 200 << 20
_MEMORY_PER_ROW = 32  # bytes: what the runs of a shuffled panel take, at about nine rows to a run
_MEMORY_PER_RUN = 700  # bytes: what a group-by by loan takes, with room left for `runs` itself


@dataclass(frozen=True)
class PanelTable:
    """One table of a panel, and the positions of the columns that make each column of `panel`."""

    source: Source
    columns: dict[str, tuple[int, ...]]

    @property
    def positions(self) -> list[int]:
        return sorted({i for positions in self.columns.values() for i in positions})

    def projection(self) -> list[str]:
        """SQL from the source's columns to the panel's."""
        cells = {
            n: ", ".join(f"c{i}" for i in at) or "CAST(NULL AS STRING)"
            for n, at in self.columns.items()
        } | ({"period": literal(self.source.date)} if self.source.date else {})
        texts = (f"coalesce({c}) AS {n}" if ", " in c else f"{c} AS {n}" for n, c in cells.items())
        return ["flaw", *texts]

    def select(self) -> str:
        """DuckDB's SQL for this part of the panel."""
        return f"SELECT {', '.join(self.projection())} FROM ({self.source.select(self.positions)})"


class Engine(Dialect, Protocol):
    """Runs SQL over the view `panel`, and hands small results to the local database."""

    knows_lines: bool

    def scan(self, name: str, query: str) -> None:
        """Keep the result of a query that reads `panel` itself."""

    def define(self, name: str, query: str, keep: bool = False) -> None:
        """Name a query, and keep its result if it is used often."""

    def by_loan(self, name: str, query: Callable[[str], str]) -> None:
        """Keep a row for each `loan`. `query` takes a condition that picks some of the loans."""

    def put(self, name: str, query: str) -> None:
        """Make a small table from the local database."""

    def hand_over(self, name: str) -> None:
        """Make a table of the same name in the local database."""

    def close(self) -> None:
        """Free what was kept."""


class DuckEngine:
    """The local database itself, held to a memory limit and spilling to `scratch`."""

    knows_lines = True
    trimmed = staticmethod(trimmed)

    def __init__(
        self, db: duckdb.DuckDBPyConnection, parts: Sequence[PanelTable], scratch: Path
    ) -> None:
        self._db, self._parts = db, parts
        wanted = max(_LEAST_MEMORY, _MEMORY_PER_ROW * sum(p.source.rough_length() for p in parts))
        # DuckDB's own limits respect a container's and Slurm's, so they are only ever lowered.
        allowed, threads = _own_limits(db)
        self._memory = memory = min(wanted, allowed, max(_LEAST_MEMORY, allowed * 5 // 8))
        self._may_fit = memory == wanted
        self._allow_spilling = f"SET temp_directory = {literal(str(scratch / 'spill'))}"
        db.execute(f"{self._allow_spilling}; {DUCKDB_MACROS}")
        db.execute(f"SET max_expression_depth = {1000 + 10 * len(parts)}")
        # An unsniffed file is taken to be tiny, and would become the hashed side of each join.
        db.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
        db.execute(f"SET threads = {min(threads, max(memory // _MEMORY_PER_THREAD, 1))}")
        db.execute(f"SET memory_limit = '{memory >> 20}MiB'; SET preserve_insertion_order = false")

    def joined(self, texts: Sequence[str]) -> str:
        return f"concat({', '.join(texts)})"

    def scan(self, name: str, query: str) -> None:
        try:
            self._scan(name, query)
        except duckdb.OutOfMemoryException:
            raise
        except duckdb.Error:
            for part in self._parts:
                try:
                    self._db.execute(f"SELECT max(hash(*COLUMNS(*))) FROM ({part.select()})")
                except duckdb.Error as error:
                    part.source.recover(error)
            self._scan(name, query)

    def _scan(self, name: str, query: str) -> None:
        self.define("panel", " UNION ALL ".join(part.select() for part in self._parts))
        if not (self._may_fit and self._keep_without_spilling(name, query)):
            self.define(name, query, keep=True)

    def _keep_without_spilling(self, name: str, query: str) -> bool:
        """A group-by that may spill does so with memory to spare, and takes twice as long."""
        try:
            self._db.execute("SET temp_directory = ''")
        except duckdb.NotImplementedException:  # something has spilt already
            return False
        try:
            self._db.execute(f"CREATE OR REPLACE TABLE {name} AS {query}")
        except duckdb.OutOfMemoryException:
            self._may_fit = False
        finally:
            self._db.execute(self._allow_spilling)
        return self._may_fit

    def define(self, name: str, query: str, keep: bool = False) -> None:
        self._run(f"CREATE OR REPLACE {'TABLE' if keep else 'VIEW'} {name} AS {query}")

    def by_loan(self, name: str, query: Callable[[str], str]) -> None:
        """Aggregates of text cannot spill to disk, so a large book is taken a part at a time."""
        [(runs,)] = self._db.sql("SELECT count(*) FROM runs").fetchall()
        passes = 1 + runs * _MEMORY_PER_RUN // self._memory
        chosen = [f"hash(loan) % {passes} = {n}" for n in range(passes)] if passes > 1 else ["TRUE"]
        self.define(name, query(chosen[0]), keep=True)
        for condition in chosen[1:]:
            self._run(f"INSERT INTO {name} {query(condition)}")

    def _run(self, statement: str) -> None:
        try:
            self._db.execute(statement)
        except duckdb.OutOfMemoryException:
            self._db.execute("RESET memory_limit")
            self._db.execute(statement)

    def put(self, name: str, query: str) -> None:
        self.define(name, query, keep=True)

    def hand_over(self, name: str) -> None:
        """It is there already."""

    def close(self) -> None:
        for name in ("runs", "marks", "first_terms"):
            self._db.execute(f"DROP TABLE IF EXISTS {name}")
        self._db.execute("RESET preserve_insertion_order")


def _own_limits(db: duckdb.DuckDBPyConnection) -> tuple[int, int]:
    """Bytes and threads."""
    query = "SELECT current_setting('memory_limit'), current_setting('threads')"
    [(memory, threads)] = db.sql(query).fetchall()
    size, unit = memory.split()
    return int(float(size) * 1024 ** "bKMGTP".index(unit[0])), int(threads)


def release_memory(db: duckdb.DuckDBPyConnection) -> None:
    """Make DuckDB hand back the pages that it has cached, before pandas needs them."""
    [(limit,)] = db.sql("SELECT current_setting('memory_limit')").fetchall()
    with contextlib.suppress(duckdb.OutOfMemoryException):
        db.execute(f"SET memory_limit = '{min(_own_limits(db)[0], 200 << 20) >> 10}KiB'")
    db.execute(f"SET memory_limit = {literal(limit)}")


def fetch(engine: Engine, db: duckdb.DuckDBPyConnection, name: str, query: str) -> pd.DataFrame:
    """The result of a query that gives few rows."""
    engine.define(name, query, keep=True)
    engine.hand_over(name)
    return db.table(name).df()
