"""A table that was rewritten into another shape, with the way back to its own lines."""

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import duckdb

from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes, at
from rnpv.reading.rejected import TOO_LONG
from rnpv.reading.sources.columnar import Columnar, open_parquet
from rnpv.reading.sources.source import LONG, Source
from rnpv.reading.sql import connect, identifier, literal, path_literal

MONTH = "month of the row"
"""The heading of the column of months in a rewritten table."""
_ROW = "row of the file"


@dataclass(frozen=True, eq=False)
class Rewritten(Columnar):
    """A Parquet copy, each of whose rows comes from one row of `origin`."""

    origin: Source

    def describe(self, notes: Notes) -> None:
        self.origin.describe(notes)

    def places(self, rows: Iterable[int]) -> dict[int, tuple[str, int]]:
        with connect() as db:
            query = f'SELECT "{_ROW}" AS row FROM read_parquet({path_literal(self.file.path)})'
            origins = db.sql(query).fetchnumpy()["row"]
        own = {row: int(origins[row]) for row in rows}
        places = self.origin.places(own.values())
        return {row: places[there] for row, there in own.items()}


def rewrite(
    db: duckdb.DuckDBPyConnection,
    origin: Source,
    cells: Mapping[str, str],
    query: str,
    layout: Layout,
    scratch: Path,
) -> Source:
    """Store `cells`, which are SQL by heading. `query` also gives `row` and `flaw`."""
    for (row,) in db.sql(f"SELECT row FROM ({query}) WHERE flaw = '{LONG}' LIMIT 1").fetchall():
        raise InputError(f"{at(*origin.places([row])[row], typed=origin.typed)}: {TOO_LONG}")
    path = Path(tempfile.mkdtemp(dir=scratch)) / "rewritten.parquet"
    columns = ", ".join(f"{cell}::TEXT AS {identifier(name)}" for name, cell in cells.items())
    rows = f'SELECT {columns}, row AS "{_ROW}" FROM ({query})'
    db.execute(f"COPY ({rows}) TO {literal(str(path))} (FORMAT parquet)")
    file = open_parquet(path, origin.name)
    return Rewritten(
        origin.name, file.header[:-1], layout, origin.typed, file, origin, day_zero=origin.day_zero
    )
