"""Where one table keeps a layout's fields."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from rnpv.errors import InputError
from rnpv.histories.layout import ALWAYS_REQUIRED, STANDS_FOR, Band, Layout, key


class MissingColumns(InputError):
    """A table lacks columns that its layout needs."""


@dataclass(frozen=True)
class Binding:
    """The positions of each field's columns, and of each segment's."""

    fields: dict[str, tuple[int, ...]]
    segments: dict[str, int]

    @property
    def positions(self) -> list[int]:
        """All that are used. The first column is among them, since totals are labelled there."""
        return sorted({0, *self.segments.values(), *(i for f in self.fields.values() for i in f)})


def band_for(layout: Layout, segment: str) -> Band | None:
    """The bands that make a segment, if any do."""
    return next((band for name, band in layout.bands.items() if key(name) == key(segment)), None)


def bind(layout: Layout, header: Sequence[str], segments: Sequence[str], file: str) -> Binding:
    """Find what the header has of the layout's fields and of the segments."""

    def find(*names: str) -> int | None:
        found = [i for i, name in enumerate(header) if key(name) in map(key, names)]
        found = [
            i for i in found if header[i] in names and len(found) > 1 and layout.required is None
        ] or found
        if len(found) > 1:
            both = " and ".join(f'{i + 1} ("{header[i]}")' for i in found)
            raise InputError(f'{file}: columns {both} could each be "{names[0]}". Keep one.')
        return found[0] if found else None

    fields = {}
    for name, column in layout.columns.items():
        parts = [find(*column.names)] if column.names else list(map(find, column.all))
        if None not in parts:
            fields[STANDS_FOR.get(name, name)] = tuple(i for i in parts if i is not None)
    places = {n: find(band.column if (band := band_for(layout, n)) else n) for n in segments}
    return Binding(fields, {name: i for name, i in places.items() if i is not None})


def require(
    layout: Layout,
    bindings: Sequence[Binding],
    header: Sequence[str],
    segments: Sequence[str],
    file: str,
) -> None:
    """Say which columns are missing from all of `bindings`, whose columns `header` lists."""
    have = {field for binding in bindings for field in binding.fields}
    named = {key(name) for column in layout.columns.values() for name in column.all}
    spare = [name for name in header if name and key(name) not in named]
    faults = []
    for name, column in layout.columns.items():
        field = STANDS_FOR.get(name, name)
        needed = layout.required is None or name in layout.required or field in ALWAYS_REQUIRED
        if needed and field not in have:
            absent = [n for n in column.names[:1] or column.all if key(n) not in map(key, header)]
            faults += [
                f'there is no column "{n}".{_nearest(n, spare)}' for n in absent or column.all
            ]
    if not {"instalment", "rate"} & have and not faults:
        names = [c.all[0] for f, c in layout.columns.items() if f in ("instalment", "rate")]
        hint = next(filter(None, (_nearest(name, spare) for name in names)), "")
        either = '" or "'.join(names)
        faults.append(f'there is no column "{either}"; one of them is needed.{hint}')
    faults += [
        f'there is no column "{band.column if (band := band_for(layout, name)) else name}" to '
        f"segment by.{_nearest(name, [*spare, *layout.bands])}"
        for name in segments
        if not any(name in binding.segments for binding in bindings)
    ]
    if faults:
        lines = [f"{file}: {fault}" for fault in faults]
        kind = InputError if "segment by" in faults[0] else MissingColumns
        raise kind("\n".join([*lines, f"Layout: {layout.name}. {list_columns(header)}"]))


def list_columns(header: Sequence[str]) -> str:
    """A sentence that lists a file's columns."""
    names = [name[:40] for name in dict.fromkeys(header) if not name.startswith("field ")]
    more = f" and {len(names) - 200} more" if len(names) > 200 else ""
    return f"The file's columns are: {', '.join(names[:200])}{more}."


def _nearest(name: str, spare: Sequence[str]) -> str:
    keys = {key(column): column for column in spare}
    close = difflib.get_close_matches(key(name), keys, n=1) or [k for k in keys if key(name) in k]
    return f' Did you mean "{keys[close[0]]}"?' if close else ""
