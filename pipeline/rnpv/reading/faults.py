"""Each bad row's first fault, traced back to its file, line, column and value."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.reading.fields import DATES, FLOATING_FIELDS, IGNORED, LATEST, WORDS
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes, quote
from rnpv.reading.rejected import TOO_LONG, rejections
from rnpv.reading.sources.source import LONG
from rnpv.reading.spellings.words import REVOLVING, unknown_word
from rnpv.reading.tables import LoanTables

_SOUND, _LEFT_OUT = -1, -2
_OVERPAID = 0.1  # of the amount lent


class Faults:
    """Collects the first fault of each of the tables' rows, as one check follows another."""

    def __init__(self, tables: LoanTables) -> None:
        self._files, self._rows = tables.files, tables.rows
        self.name = tables.files[0].source.name
        self._causes: list[tuple[str, str]] = []
        self._cause = np.full(len(tables.rows), _SOUND)

    @property
    def sound(self) -> pd.Series:
        """True for each row that has no fault so far."""
        return pd.Series(self._cause == _SOUND, self._rows.index)

    @property
    def left_out(self) -> pd.Series:
        """True for each row that the user does not want read."""
        return pd.Series(self._cause == _LEFT_OUT, self._rows.index)

    def leave_out(self, where: pd.Series) -> None:
        """Set rows aside, so that they are neither used nor faulted."""
        self._cause[np.asarray(where, bool)] = _LEFT_OUT

    def add(self, where: ArrayLike, field: str, cause: str) -> None:
        """Reject rows. `cause` finishes a sentence that starts with the field's value, if any."""
        self._cause[np.asarray(where, bool) & (self._cause == _SOUND)] = len(self._causes)
        self._causes.append((field, cause))

    def note(self, where: ArrayLike, sentences: list[str], text: str) -> None:
        """Add a sentence about some sound rows, if there are any. Their count goes in its {}."""
        hit, amounts = np.asarray(where, bool) & self.sound, self._rows["amount"].abs()
        if number := int(hit.sum()):
            share = amounts[hit].sum() / amounts.sum() if amounts[hit].any() else hit.mean()
            advice = "" if ". " in text else "Check those loans in the file."
            text = text.format(count_of(number, "loan"))
            sentences.append(Caution(text, share=min(1.0, share), advice=advice))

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


def check_cells(tables: LoanTables, faults: Faults, notes: Notes) -> None:
    """Reject the rows that lack a needed cell, have one that cannot be read, or repeat an id."""
    rows, layout = tables.rows, tables.layout
    _leave_out_unwanted(tables, faults, notes)
    if tables.panel:
        without_terms = ~tables.panel.facts["has_terms"]
        faults.add(without_terms, "loan_id", "is in the panel, but not in the file of loan terms.")
    faults.add(rows["flaw"] == LONG, "", TOO_LONG)
    if "loan_id" in (layout.columns if layout.required is None else layout.required):
        faults.add(rows["loan_id"].isna(), "loan_id", "is not a loan id.")
    if "repayment" in rows:
        faults.add(
            rows["repayment"] == REVOLVING,
            "repayment",
            "is revolving credit, which has no schedule and cannot be valued. Leave it out.",
        )
    faults.add(rows["origination_date"].isna(), "origination_date", "is not a possible date.")
    faults.add(rows["term"].isna(), "term", "is not a number of months.")
    _check_values(rows, faults)
    _check_balances(tables, faults)
    _check_ids_differ(rows["loan_id"], layout, faults)


def _check_values(rows: pd.DataFrame, faults: Faults) -> None:
    """A cell that the loan's status makes irrelevant may hold anything."""
    status = rows["status"]
    is_open = status.isin(["active", "late"]) | status.isna()
    matters = {
        "event_date": status != "active",
        "recovery": status.isin(["default", "late"]),
        "months_past_due": is_open,
    } | dict.fromkeys(("current_rate", "current_instalment", "remaining_months"), is_open)
    matters |= dict.fromkeys(FLOATING_FIELDS, is_open) | {"ltv": False}
    matters["maturity_date"] = rows.get("term_by_dates", False)
    for name in rows.columns[rows.columns.str.startswith("unread:")]:
        field = name.removeprefix("unread:")
        kind = field.removeprefix(LATEST)
        cause = "is not a possible date." if kind in DATES else "is not a number."
        if kind in WORDS and kind != "currency":
            cause = unknown_word(kind)
        faults.add(rows[name].fillna(False) & matters.get(kind, True), field, cause)


def _check_balances(tables: LoanTables, faults: Faults) -> None:
    """A loan that was repaid with a little to spare may end below zero."""
    rows = tables.rows
    wrong = (rows["status"].isin(["active", "late"]) | rows["status"].isna()) & (
        rows["balance"] < 0
    )
    if tables.panel:
        facts = tables.panel.facts
        paid_down = facts["last_funded"].notna() & (rows["balance"] > -_OVERPAID * rows["amount"])
        wrong &= ~paid_down & facts["ended"].isna() & facts["written_off"].isna()
    faults.add(wrong, "balance", "is a balance below zero.")


def _leave_out_unwanted(tables: LoanTables, faults: Faults, notes: Notes) -> None:
    layout, ignored = tables.layout, tables.rows["status"] == IGNORED
    if tables.panel:
        facts = tables.panel.facts
        ignored |= facts["ignored"] > 0
        if (
            layout.without_months or ("leave_out" if layout.shape == "wide" else "")
        ) == "leave_out":
            unreported = facts["first_month"].isna() & (
                tables.rows["origination_date"] < tables.panel.end
            )
            faults.note(unreported, notes.warnings, "Left out {} that no month reports on.")
            faults.leave_out(unreported)
    faults.note(ignored, notes.warnings, "Left out {} with a status that the mapping ignores.")
    faults.leave_out(ignored)


def _check_ids_differ(ids: pd.Series, layout: Layout, faults: Faults) -> None:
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
