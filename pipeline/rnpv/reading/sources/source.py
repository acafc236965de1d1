"""A table of loan data, whatever holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import duckdb

from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes
from rnpv.reading.sql import trimmed

SHORT, LONG = "short", "long"
"""A row's `flaw`: it has fewer or more cells than the header."""
EARLIER = "earlier"
"""That of a panel's row whose loan has a later one in the same month."""
TOTAL = r"(?i)^(grand |sub-?)?(totals?|sum)\b"


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """Named columns, read as text."""

    name: str
    header: tuple[str, ...]
    layout: Layout
    typed: bool
    """Whether numbers were stored as numbers, in rows rather than on lines."""
    day_zero: str | None = field(default=None, kw_only=True)
    """Whose day numbers its container uses, if not Excel's."""
    date: str | None = field(default=None, kw_only=True)
    """That of a snapshot, as YYYY-MM-DD, from the name of its file or folder."""

    @abstractmethod
    def select(self, positions: Sequence[int]) -> str:
        """DuckDB's SQL for the rows in order: `flaw`, and the text c0, c1, … (NULL if empty)."""

    @abstractmethod
    def describe(self, notes: Notes) -> None:
        """Say how the table was understood."""

    @property
    def path(self) -> Path | None:
        """The file that holds it, if one does."""
        return None

    def rough_length(self) -> int:
        """About how many rows there are, without reading them; 0 if that cannot be told."""
        return 0

    def recover(self, error: duckdb.Error) -> None:
        """After `select` has failed: prepare a more careful one, or explain the failure."""
        raise error

    def places(self, rows: Iterable[int]) -> dict[int, tuple[str, int]]:
        """The file and line of some rows, which count from 0."""
        return {row: (self.name, row + 1) for row in rows}

    def load(
        self, db: duckdb.DuckDBPyConnection, positions: Sequence[int], table: str, limit: int = 0
    ) -> None:
        """Create `table`: `row`, `flaw`, and the trimmed text."""
        cells = ", ".join(f"{trimmed(f'c{i}')} AS c{i}" for i in positions)
        start = f"CREATE TABLE {table} AS SELECT row_number() OVER () - 1 AS row, flaw, {cells}"
        end = f"LIMIT {limit}" if limit else ""
        try:
            db.execute(f"{start} FROM ({self.select(positions)} {end})")
        except duckdb.OutOfMemoryException:
            raise
        except duckdb.Error as error:
            self.recover(error)
            self.load(db, positions, table, limit)
