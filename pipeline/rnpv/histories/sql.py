"""An offline DuckDB connection, and quoting so that a user's text stays text."""

import duckdb


def connect() -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and prints nothing."""
    db = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    )
    db.execute("SET enable_progress_bar = false")
    return db


def literal(text: str) -> str:
    """`text` as an SQL string."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"
