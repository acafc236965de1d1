"""Parquet files and pandas DataFrames as sources."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import duckdb
import pandas as pd

from rnpv.errors import InputError
from rnpv.reading.notes import Notes
from rnpv.reading.sources.source import Source
from rnpv.reading.sql import connect, identifier, literal, path_literal

MOMENT = "TIMESTAMP WITH TIME ZONE"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # how Spark and pyarrow name the folder of blanks


@dataclass(frozen=True)
class ParquetFile:
    """A file's columns, and those that folders named column=value add to it."""

    path: Path
    name: str
    columns: dict[str, str]
    """The type of each."""
    partitions: dict[str, str]
    rows: int
    day_zero: str | None = None

    @property
    def header(self) -> tuple[str, ...]:
        return (*self.columns, *self.partitions)


def open_parquet(path: Path, name: str, day_zero: str | None = None) -> ParquetFile:
    """Read the schema."""
    try:
        with connect() as db:
            columns = {row[0]: row[1] for row in db.sql(f"DESCRIBE FROM {_scan(path)}").fetchall()}
            [(rows,)] = db.sql(f"SELECT count(*) FROM {_scan(path)}").fetchall()
            # Spark writes moments as INT96, in UTC, and DuckDB takes those for local times.
            schema = f"parquet_schema({path_literal(path)})"
            old = db.sql(f"SELECT name FROM {schema} WHERE type = 'INT96'").fetchall()
            columns |= {column: MOMENT for (column,) in old if column in columns}
    except (duckdb.Error, OSError, UnicodeError):
        raise _damaged(name) from None
    pairs = (part.split("=", 1) for part in path.parent.parts if re.match(r"\w+=", part))
    partitions = {k: "" if v == _NO_VALUE else unquote(v) for k, v in pairs if k not in columns}
    return ParquetFile(path, name, columns, partitions, rows, day_zero)


def store_frame(frame: pd.DataFrame, path: Path) -> ParquetFile:
    """A DataFrame as a Parquet file of text, so that it is read by the same rules as any file."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
        frame = frame.loc[:, ~frame.columns.duplicated(keep="last")]
    names = [str(name) for name in frame.columns]
    if frame.empty:
        raise InputError("DataFrame: it holds no loans.")
    if len({name.lower() for name in names}) < len(names):
        raise InputError("DataFrame: two columns have the same name. Keep one.")
    columns = {name: _storable(frame.iloc[:, i]) for i, name in enumerate(names)}
    with connect() as db:
        db.register("frame", pd.DataFrame(columns))
        db.execute(f"COPY frame TO {literal(str(path))} (FORMAT parquet)")
    return open_parquet(path, "DataFrame")


def _storable(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_localize(None)
    if column.dtype.kind in "iufbM" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return column.astype(str).astype(object).where(column.notna(), None)


def _scan(path: Path) -> str:
    return f"read_parquet({path_literal(path)}, hive_partitioning = false)"


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: the Parquet file is damaged or cut short.")


@dataclass(frozen=True, eq=False)
class Columnar(Source):
    """A Parquet file, each value read as the text that spells it."""

    file: ParquetFile

    @property
    def path(self) -> Path:
        return self.file.path

    def select(self, positions: Sequence[int]) -> str:
        cells = ", ".join(f"{self._text(self.header[i])} AS c{i}" for i in positions)
        return f"SELECT NULL::TEXT AS flaw, {cells} FROM {_scan(self.file.path)}"

    def _text(self, name: str) -> str:
        if name in self.file.partitions:
            return f"nullif({literal(self.file.partitions[name])}, '')"
        text = f"{identifier(name)}::TEXT"
        if self.file.columns[name] in ("DOUBLE", "FLOAT"):
            # pandas holds whole numbers as floats once one is missing.
            whole = f"CASE WHEN suffix({text}, '.0') THEN ({text})[:-3] ELSE {text} END"
            return f"nullif({whole}, 'nan')"
        if self.file.columns[name] == MOMENT:
            return f"strftime(make_timestamp(epoch_us({identifier(name)})), '%Y-%m-%d %H:%M:%SZ')"
        return f"nullif({text}, '')"

    def rough_length(self) -> int:
        return self.file.rows

    def recover(self, error: duckdb.Error) -> None:
        if isinstance(error, duckdb.ParserException | duckdb.BinderException):
            raise error
        raise _damaged(self.name) from None

    def describe(self, notes: Notes) -> None:
        notes.understood.append(f"{self.name}: a table of {len(self.header)} typed columns.")
