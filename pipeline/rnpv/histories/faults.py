"""Each bad row's first fault, traced back to its file, line, column and value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rnpv.histories.quality import REJECTED_COLUMNS, quote
from rnpv.histories.typed import TypedFile
from rnpv.phrases import count_of


class Faults:
    """The faults of `rows`, the files' typed rows end to end, whose `file` indexes `files`."""

    def __init__(self, files: Sequence[TypedFile], rows: pd.DataFrame) -> None:
        self._files = files
        self._rows = rows
        self._causes: list[tuple[str, str]] = []
        self._cause = np.full(len(rows), -1)

    @property
    def sound(self) -> pd.Series:
        """True for each row that has no fault so far."""
        return pd.Series(self._cause < 0, self._rows.index)

    def add(self, where: pd.Series, field: str, cause: str) -> None:
        """Reject rows. `cause` finishes a sentence that starts with the field's value."""
        self._cause[where.to_numpy(bool) & (self._cause < 0)] = len(self._causes)
        self._causes.append((field, cause))

    def table(self) -> pd.DataFrame:
        """The rejected rows in file order."""
        bad = self._rows[["file", "row", "loan_id"]].assign(cause=self._cause)[self._cause >= 0]
        records = []
        for number, in_file in bad.groupby("file"):
            file = self._files[number]
            lines = file.source.lines_of(in_file["row"])
            for index, rows in in_file.groupby("cause"):
                field, cause = self._causes[index]
                texts, column = file.text(field, rows["row"].tolist()), file.column(field)
                for row, loan in zip(rows["row"], rows["loan_id"].fillna(""), strict=True):
                    value = quote(texts[row]) if texts[row] else "a blank"
                    reason = f"{value if field else 'the row'} {cause}"
                    records.append((number, lines[row], file.source.name, loan, column, reason))
        listed = [(name, line, *rest) for _, line, name, *rest in sorted(records)]
        return pd.DataFrame(listed, columns=list(REJECTED_COLUMNS)).astype({"line": "int64"})

    def explain(self, table: pd.DataFrame, kinds: int) -> str:
        """The first row of each of the first few kinds of fault, and a count of the others."""
        causes = pd.Series(self._cause[self._cause >= 0])
        shown = causes.drop_duplicates().head(kinds)
        lines = []
        for position, cause in shown.items():
            row = table.iloc[position]
            column = f', column "{row["column"]}"' if row["column"] else ""
            lines.append(f"{row['file']}, line {row['line']:,}{column}: {row['reason']}")
            if more := int((causes == cause).sum()) - 1:
                lines.append(f"{count_of(more, 'more row has', 'more rows have')} this fault.")
        if others := int((~causes.isin(shown)).sum()):
            lines.append(f"{count_of(others, 'row has another fault', 'rows have other faults')}.")
        return "\n".join(lines)
