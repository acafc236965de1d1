"""Each bad row's first fault, traced back to its file, line, column and value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.histories.layout import Layout
from rnpv.histories.quality import REJECTED_COLUMNS, at, quote
from rnpv.histories.source import LONG
from rnpv.histories.typed import DATES, TypedFile

TOO_LONG = "the row has more cells than the header. Quote any cell that holds the separator."


class Faults:
    """The faults of `rows`, the files' typed rows end to end, whose `file` indexes `files`."""

    def __init__(self, files: Sequence[TypedFile], rows: pd.DataFrame) -> None:
        self._files, self.name = files, files[0].source.name
        self._rows = rows
        self._causes: list[tuple[str, str]] = []
        self._cause = np.full(len(rows), -1)

    @property
    def sound(self) -> pd.Series:
        """True for each row that has no fault so far."""
        return pd.Series(self._cause < 0, self._rows.index)

    def add(self, where: pd.Series, field: str, cause: str) -> None:
        """Reject rows. `cause` finishes a sentence that starts with the field's value, if any."""
        self._cause[where.to_numpy(bool) & (self._cause < 0)] = len(self._causes)
        self._causes.append((field, cause))

    def note(self, where: pd.Series, sentences: list[str], text: str) -> None:
        """Add a sentence about some sound rows, if there are any. Their count goes in its {}."""
        if number := int((where & self.sound).sum()):
            sentences.append(text.format(count_of(number, "loan")))

    def table(self) -> pd.DataFrame:
        """The rejected rows in file order."""
        bad = self._rows[["file", "row", "loan_id"]].assign(cause=self._cause)[self._cause >= 0]
        records = []
        for number, in_file in bad.groupby("file"):
            file = self._files[number]
            places = file.source.places(in_file["row"])
            for index, rows in in_file.groupby("cause"):
                field, cause = self._causes[index]
                texts, column = file.text(field, rows["row"].tolist()), file.column(field)
                for row, loan in zip(rows["row"], rows["loan_id"].fillna(""), strict=True):
                    value = quote(texts[row]) if texts[row] else "a blank"
                    reason = f"{value} {cause}" if field else cause
                    records.append((*places[row], loan, column, reason, cause))
        return rejections(records)


def rejections(records: Sequence[tuple[str, int, str, str, str, str]]) -> pd.DataFrame:
    """REJECTED_COLUMNS and the `kind` of fault, in file order."""
    table = pd.DataFrame(sorted(records), columns=[*REJECTED_COLUMNS, "kind"])
    return table.astype({"line": "int64"})


def explain(rejected: pd.DataFrame, kinds: int, typed: bool) -> str:
    """The first row of each of the first few kinds of fault, and a count of the others."""
    lines, others = [], len(rejected)
    for _, rows in list(rejected.groupby(["column", "kind"], sort=False))[:kinds]:
        row, others = rows.iloc[0], others - len(rows)
        loan = f" (loan {quote(row['loan_id'])})" * (not row["line"])
        lines.append(f"{at(row['file'], row['line'], row['column'], typed)}{loan}: {row['reason']}")
        if more := len(rows) - 1:
            lines.append(f"{count_of(more, 'more row has', 'more rows have')} this fault.")
    if others:
        lines.append(f"{count_of(others, 'row has another fault', 'rows have other faults')}.")
    return "\n".join(lines)


def check_cells(rows: pd.DataFrame, layout: Layout, faults: Faults) -> None:
    """The faults that a row has on its own, in a tape or among a panel's loan terms."""
    faults.add(rows["flaw"] == LONG, "", TOO_LONG)
    ids, status = rows["loan_id"], rows["status"]
    if "loan_id" in (layout.columns if layout.required is None else layout.required):
        faults.add(ids.isna(), "loan_id", "is not a loan id.")
    faults.add(rows["origination_date"].isna(), "origination_date", "is not a possible date.")
    faults.add(rows["term"].isna(), "term", "is not a number of months.")
    is_open = status.isin(["active", "late"]) | status.isna()
    matters = {
        "event_date": status != "active",
        "recovery": status.isin(["default", "late"]),
        "months_past_due": is_open,
    }
    for name in rows.columns[rows.columns.str.startswith("unread:")]:
        field = name.removeprefix("unread:")
        cause = "is not a possible date." if field in DATES else "is not a number."
        faults.add(rows[name].fillna(False) & matters.get(field, True), field, cause)
    faults.add(is_open & (rows["balance"] < 0), "balance", "is a balance below zero.")
    # Ids in order, as a panel's are, show that they are unique without being hashed.
    if (listed := pd.Index(ids)).is_monotonic_increasing and listed.is_unique:
        return
    repeated = ids.notna() & faults.sound & ids.where(faults.sound).duplicated()
    if not layout.is_panel and repeated.mean() > 0.6:
        raise InputError(
            f"{faults.name}: most rows repeat the id of an earlier one. A monthly panel needs the "
            'columns "month" and "months_past_due"; tapes of several dates are read one at a time.'
        )
    faults.add(repeated, "loan_id", "is the id of an earlier row.")
