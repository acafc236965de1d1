"""A file or sheet for each month, dated by its own name or by its folder's."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rnpv.basics.phrases import count_of, key
from rnpv.errors import InputError
from rnpv.reading.notes import Notes
from rnpv.reading.shapes.names import dates_in
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.month_names import in_english

_FOLDERS = 3  # as in year/month/day


def date_snapshots(sources: Sequence[Source], order: str | None, notes: Notes) -> list[Source]:
    """The sources, each with its date. One without the monthly columns holds loan terms."""
    columns = sources[0].layout.columns
    field = next(
        (f for f in ("months_past_due", "days_past_due", "payment") if f in columns), "status"
    )
    telling = set(map(key, next(c for f, c in columns.items() if f == field).all))
    monthly = [s for s in sources if telling & set(map(key, s.header))] or list(sources)
    dates = {source: date_of(source, order) for source in monthly}
    for source in (source for source, date in dates.items() if date is None):
        raise InputError(
            f"{source.name}: a snapshot takes its date from its name or its folder's, and they "
            "show no single date. Rename it, as in loans_2025-12.csv or loans_2025-12-31.csv."
        )
    first, *_, last = sorted(2 * [str(date)[:7] for date in dates.values()])
    notes.understood.append(
        f"{count_of(len(dates), 'snapshot')}, dated by name from {first} to {last}."
    )
    return [replace(source, date=dates.get(source)) for source in sources]


def date_of(source: Source, order: str | None) -> str | None:
    """The date in the last parts of a table's name and path that hold one."""
    parts = re.split(r"[/\\]| \[", source.name)
    if (path := source.path) and path.name == source.name.split(" [")[0]:
        parts = [*path.absolute().parent.parts[-_FOLDERS:], *parts]
    if in_english(parts[-1].rstrip("]").partition(".")[0]):  # a month without its year
        return None
    for start in reversed(range(len(parts))):
        if dates := dates_in("/".join(parts[start:]), order or source.layout.date_order):
            one_month = len({(date.year, date.month) for date in dates}) == 1
            return max(dates).isoformat() if one_month else None
    return None
