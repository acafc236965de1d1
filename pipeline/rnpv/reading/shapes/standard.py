"""Which shape a file with the standard names has, where it is no tape or monthly panel."""

import re
from collections.abc import Sequence
from typing import Any

from rnpv.basics.phrases import key
from rnpv.reading.fields import REPORTED_DAYS
from rnpv.reading.layouts.layout import Column, Layout, standard_layout
from rnpv.reading.shapes.payments import STANDARD_LEDGER
from rnpv.reading.shapes.snapshots import date_of
from rnpv.reading.shapes.wide import periods_of
from rnpv.reading.sources.source import Source

_MONTHLY = {
    "months_past_due": ("months_past_due", "mpd"),
    "days_past_due": ("days_past_due", "dpd"),
    "status": ("status",),
    "balance": ("balance",),
    "recovery": ("recovery",),
    "forbearance": ("forbearance",),
    "payment": ("payment", "paid", "amount_paid"),
}
_DATED = "period|report|asof|snapshot|^date$"
_ARREARS = ("months_past_due", "days_past_due")


def standard_shape(sources: Sequence[Source], has_ledger: bool, order: str | None) -> Layout | None:
    """A variant of the standard layout, if the tables call for one."""
    names = {key(name) for source in sources for name in source.header}
    given = {f: Column(names=n) for f, n in _MONTHLY.items() if names & set(map(key, n))}
    if has_ledger:
        tape = standard_layout("tape")
        changes = {"columns": tape.columns | STANDARD_LEDGER.columns, "required": ("loan_id",)}
        return tape.model_copy(update=changes | {"name": "standard loans with a ledger"})
    if "eventdate" in names:
        return None
    if "month" in names:
        if "days_past_due" in given and "months_past_due" not in given:
            return _panel("standard panel in days", given, None)
        by_cash = "payment" in given and not given.keys() & {*_ARREARS, "status"}
        return _panel("standard panel of payments", given, None) if by_cash else None
    stems = {
        field: Column(names=(stem,))
        for field, spellings in _MONTHLY.items()
        for name in spellings
        for stem in (f"{name}*", f"*{name}")
        if any(_dated_columns(stem, source, order) > 1 for source in sources)
    }
    if stems.keys() & {*_ARREARS, "status", "payment"}:
        if _has_days_for_each_month(stems, sources, order):
            stems[REPORTED_DAYS] = stems["days_past_due"]
        return _panel("standard wide file", stems, "wide")
    dates = {date_of(source, order) for source in sources} - {None}
    undated = len(sources) > 2 and not any(re.search(_DATED, name) for name in names)
    if (len(dates) > 1 or (undated and "months_past_due" in given)) and given.keys() & {
        *_ARREARS,
        "status",
    }:
        return _panel("standard snapshots", given, "snapshots")
    return None


def _dated_columns(stem: str, source: Source, order: str | None) -> int:
    return sum(not period.isdigit() for period in periods_of(stem, source.header, order))


def _has_days_for_each_month(
    stems: dict[str, Column], sources: Sequence[Source], order: str | None
) -> bool:
    """Whether a wide file gives its arrears in days too, for the very same months."""
    if not stems.keys() >= set(_ARREARS):
        return False
    months = stems["months_past_due"].names[0]
    days = stems["days_past_due"].names[0]
    return all(
        periods_of(months, source.header, order).keys()
        == periods_of(days, source.header, order).keys()
        for source in sources
    )


def _panel(name: str, monthly: dict[str, Column], shape: str | None) -> Layout:
    """The standard panel, with these columns for what changes each month."""
    panel, arrears = standard_layout("panel"), [f for f in _ARREARS if f in monthly][:1]
    dropped = {
        *_ARREARS,
        *(["payment"] if arrears or "status" in monthly else []),
        *(["month"] if shape else []),
    }
    columns: dict[Any, Column] = {
        field: column
        for field, column in (*panel.columns.items(), *monthly.items())
        if field not in dropped or field in arrears
    }
    changes = {"name": name, "columns": columns, "shape": shape, "required": ("loan_id",)}
    return panel.model_copy(update=changes)
