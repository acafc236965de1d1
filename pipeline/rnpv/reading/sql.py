"""An offline DuckDB connection, and quoting so that a user's text stays text."""

import glob
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import duckdb

SPACES = " \t\r\n\u00a0"


@contextmanager
def connect() -> Iterator[duckdb.DuckDBPyConnection]:
    """An in-memory database that downloads nothing and prints nothing."""
    offline = dict.fromkeys(("autoinstall_known_extensions", "autoload_known_extensions"), False)
    with duckdb.connect(config={**offline}) as db:
        db.execute("SET enable_progress_bar = false")
        try:
            yield db
        except duckdb.OutOfMemoryException:
            raise MemoryError from None
        except duckdb.IOException as error:  # such as a full disk
            raise OSError(str(error).splitlines()[0]) from None


def literal(text: str) -> str:
    """`text` as an SQL string."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def path_literal(path: Path) -> str:
    """A file's path for a read function, which would take [ or * in it as a pattern."""
    return literal(glob.escape(str(path.absolute())))


def identifier(name: str) -> str:
    """`name` as an SQL column name."""
    return '"' + name.replace('"', '""') + '"'


def named(columns: Mapping[str, str]) -> str:
    """More columns for a SELECT, from their names and SQL, each after a comma."""
    return "".join(f", {value} AS {name}" for name, value in columns.items())


def trimmed(column: str) -> str:
    """Trimming costs more than parsing the file, so only cells that may need it are trimmed."""
    ends = " AND ".join(f"unicode({end}) BETWEEN 33 AND 159" for end in (column, f"{column}[-1]"))
    return f"CASE WHEN {ends} THEN {column} ELSE nullif(trim({column}, '{SPACES}'), '') END"
