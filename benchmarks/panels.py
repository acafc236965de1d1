"""The panel benchmark's file and peer: `panels.py write PATH TENS KIND`, or `group PATH`."""

import json
import sys
from pathlib import Path

import duckdb

LOANS = 330_000  # about ten million loan-months
_AGE = "date_diff('month', strptime(origination_date, '%Y-%m'), strptime(month, '%Y-%m'))"
_BALANCE = (
    "CASE WHEN status IN ('prepaid', 'matured') THEN 0 "
    f"ELSE round(amount * greatest(1 - {_AGE} / term, 0.01), 2) END AS balance"
)
KINDS = {
    "by loan": "FROM panel",
    "by loan, with balances": f"SELECT *, {_BALANCE} FROM panel",
    "by month": "FROM panel ORDER BY month, loan_id",
    "shuffled": "FROM panel ORDER BY hash(loan_id, month)",
}


def write(path: str, tens: int, kind: str) -> None:
    """A synthetic panel, repeated under new ids for each ten million rows."""
    from rnpv.synthetic.book import Recipe, simulate

    with duckdb.connect(config={"temp_directory": str(Path(path).with_suffix(".spill"))}) as db:
        db.register("panel", simulate(Recipe(LOANS)).panel())
        db.execute(f"CREATE TABLE one AS {KINDS[kind]}")
        copies = (
            " UNION ALL ".join(f"SELECT *, {copy} AS copy FROM one" for copy in range(tens))
            if kind.startswith("by loan")
            else f"SELECT *, unnest(range({tens})) AS copy FROM one"
        )
        renamed = f"SELECT * EXCLUDE copy REPLACE (loan_id || copy AS loan_id) FROM ({copies})"
        db.sql(renamed).write_csv(path)


def group_by(path: str) -> list[int]:
    """One row per loan from three columns, and from it the numbers of loans, rows and defaults."""
    with duckdb.connect() as db:
        db.execute(
            "CREATE TABLE loans AS SELECT loan_id, count(*) AS months, min(month), max(month), "
            "max(months_past_due) AS worst FROM read_csv(?) GROUP BY 1",
            [path],
        )
        totals = "SELECT count(*), sum(months), count(*) FILTER (worst > 3) FROM loans"
        return list(db.sql(totals).fetchall()[0])


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    else:
        print(json.dumps({"counts": group_by(sys.argv[2])}))
