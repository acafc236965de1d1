"""The table of rejected rows, and how a message sums it up."""

from collections.abc import Sequence

import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.reading.notes import at, quote

REJECTED_COLUMNS = ("file", "line", "loan_id", "column", "reason")
TOO_LONG = "the row has more cells than the header. Quote any cell that holds the separator."


def rejections(records: Sequence[tuple[str, int, str, str, str, str]]) -> pd.DataFrame:
    """REJECTED_COLUMNS and the `kind` of fault, in file order."""
    table = pd.DataFrame(sorted(records), columns=[*REJECTED_COLUMNS, "kind"])
    return table.astype({"line": "int64"})


def explain(rejected: pd.DataFrame, kinds: int, typed: bool) -> str:
    """The first row of each of the first few kinds of fault, and a count of the others."""
    lines, others = [], len(rejected)
    for _, rows in list(rejected.groupby(["column", "kind"], sort=False))[:kinds]:
        row, others = rows.iloc[0], others - len(rows)
        loan = "" if row["line"] else f" (loan {quote(row['loan_id'])})"
        lines.append(f"{at(row['file'], row['line'], row['column'], typed)}{loan}: {row['reason']}")
        if more := len(rows) - 1:
            lines.append(f"{count_of(more, 'more row has', 'more rows have')} this fault.")
    if others:
        lines.append(f"{count_of(others, 'row has another fault', 'rows have other faults')}.")
    return "\n".join(lines)
