"""The panel benchmark's file and peers: `panels.py write PATH TENS ORDER`, `narrow|wide PATH`."""

import json
import sys
from pathlib import Path

import duckdb

LOANS = 330_000  # about ten million loan-months
_NARROW = "count(*) AS months, min(month), max(month), max(months_past_due) AS worst"
_WIDE = (
    f"{_NARROW}, sum(recovery), any_value(COLUMNS('date|amount|term|rate|instal|segment|status'))"
)


def write(path: str, tens: int, order: str) -> None:
    """A synthetic panel, repeated under new ids for each ten million rows."""
    from rnpv.simulate import Recipe, simulate

    with duckdb.connect(config={"temp_directory": str(Path(path).with_suffix(".spill"))}) as db:
        db.register("panel", simulate(Recipe(LOANS)).panel())
        shuffled = order == "shuffled"
        db.execute(f"CREATE TABLE one AS FROM panel {'ORDER BY hash(loan_id, month)' * shuffled}")
        copies = (
            f"SELECT *, unnest(range({tens})) AS copy FROM one"
            if shuffled
            else " UNION ALL ".join(f"SELECT *, {copy} AS copy FROM one" for copy in range(tens))
        )
        renamed = f"SELECT * EXCLUDE copy REPLACE (loan_id || copy AS loan_id) FROM ({copies})"
        db.sql(renamed).write_csv(path)


def group_by(path: str, aggregates: str) -> list[int]:
    """One row per loan, and from it the numbers of loans, rows and defaults."""
    with duckdb.connect() as db:
        db.execute(
            f"CREATE TABLE loans AS SELECT loan_id, {aggregates} FROM read_csv(?) GROUP BY 1",
            [path],
        )
        return list(
            db.sql(
                "SELECT count(*), sum(months), count(*) FILTER (worst > 3) FROM loans"
            ).fetchall()[0]
        )


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    else:
        print(
            json.dumps(
                {"counts": group_by(sys.argv[2], _WIDE if sys.argv[1] == "wide" else _NARROW)}
            )
        )
