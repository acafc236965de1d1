"""Where one table keeps a layout's fields."""

import dataclasses
import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from rnpv.basics.phrases import key
from rnpv.errors import InputError
from rnpv.reading.fields import CONTRACT_FIELDS, FOLLOWS_FROM, LEDGER_FIELDS, STANDS_FOR, FieldName
from rnpv.reading.layouts.layout import Band, Column, Layout


class MissingColumns(InputError):
    """A table lacks columns that its layout needs."""


@dataclass(frozen=True)
class Attributes:
    """The columns or bands that are wanted beside the layout's fields."""

    segments: tuple[str, ...]
    features: tuple[str, ...]
    labels: tuple[str, ...] = ()
    """Unlike the others, these may be missing."""


@dataclass(frozen=True)
class Binding:
    """The positions of each field's columns, and of each segment's, feature's and label's."""

    fields: dict[str, tuple[int, ...]]
    segments: dict[str, int]
    features: dict[str, int]
    labels: dict[str, int] = dataclasses.field(default_factory=dict)

    @property
    def positions(self) -> list[int]:
        """All that are used. The first column is among them, since totals are labelled there."""
        of_fields = (i for positions in self.fields.values() for i in positions)
        of_attributes = (*self.segments.values(), *self.features.values(), *self.labels.values())
        return sorted({0, *of_attributes, *of_fields})


def band_for(layout: Layout, attribute: str) -> Band | None:
    """The bands that make a segment or feature, if any do."""
    return next((band for name, band in layout.bands.items() if key(name) == key(attribute)), None)


def bind(layout: Layout, header: Sequence[str], wanted: Attributes, file: str) -> Binding:
    """Find what the header has of the layout's fields, and of the segments and features."""

    def find(*names: str) -> int | None:
        alike = [i for i, name in enumerate(header) if key(name) in map(key, names)]
        # A user's mapping names its columns exactly, which tells two similar headings apart.
        exact = [i for i in alike if header[i] in names] if layout.required is None else []
        candidates = exact or alike
        if len(candidates) > 1:
            both = " and ".join(f'{i + 1} ("{header[i]}")' for i in candidates)
            raise InputError(f'{file}: columns {both} could each be "{names[0]}". Keep one.')
        return candidates[0] if candidates else None

    fields = {}
    for name, column in _own_columns(layout).items():
        names = column.names
        if layout.required is not None and name in (*CONTRACT_FIELDS, *LEDGER_FIELDS):
            names = tuple(n for n in names if key(n) in map(key, header))[:1] or names
        parts = [find(*names)] if names else list(map(find, column.all))
        if None not in parts:
            fields[STANDS_FOR.get(name, name)] = tuple(i for i in parts if i is not None)

    def place(names: Sequence[str]) -> dict[str, int]:
        places = {name: find(column_for(layout, name)) for name in names}
        return {name: i for name, i in places.items() if i is not None}

    return Binding(fields, place(wanted.segments), place(wanted.features), place(wanted.labels))


def _own_columns(layout: Layout) -> dict[FieldName, Column]:
    """Those of one table: a layout of loans also names its ledger's."""
    of_loans = layout.is_ledger and "amount" in layout.columns
    return {f: c for f, c in layout.columns.items() if not (of_loans and f in LEDGER_FIELDS)}


def require(
    layout: Layout,
    bindings: Sequence[Binding],
    header: Sequence[str],
    wanted: Attributes,
    file: str,
) -> None:
    """Say which columns are missing from all of `bindings`, whose columns `header` lists."""
    have = {field for binding in bindings for field in binding.fields}
    named = {key(name) for column in layout.columns.values() for name in column.all}
    spare = [name for name in header if name and key(name) not in named]
    of_fields = _missing_fields(layout, have, header, spare)
    placed = {name for binding in bindings for name in (*binding.segments, *binding.features)}
    purposes = {"to segment by": wanted.segments, "to use as a feature": wanted.features}
    of_attributes = [
        f'there is no column "{column_for(layout, name)}" {purpose}.'
        + (_nearest(name, [*spare, *layout.bands]) or _nearest(name, header))
        for purpose, names in purposes.items()
        for name in names
        if name not in placed
    ]
    if faults := of_fields + of_attributes:
        lines = [f"{file}: {fault}" for fault in faults]
        kind = MissingColumns if of_fields else InputError
        raise kind("\n".join([*lines, f"Layout: {layout.name}. {list_columns(header)}"]))


def column_for(layout: Layout, attribute: str) -> str:
    """The column that a segment or feature is read from."""
    band = band_for(layout, attribute)
    return band.column if band else attribute


def _missing_fields(
    layout: Layout, have: set[str], header: Sequence[str], spare: Sequence[str]
) -> list[str]:
    """A sentence for each, which suggests one of the `spare` columns where it can."""
    faults = []
    if layout.required is not None:
        have = have | {field for field, other in FOLLOWS_FROM.items() if other in have}
    for name, column in _own_columns(layout).items():
        field = STANDS_FOR.get(name, name)
        needed = (
            layout.required is None or name in layout.required or field in layout.always_required
        )
        if needed and field not in have:
            absent = [n for n in column.names[:1] or column.all if key(n) not in map(key, header)]
            faults += [
                f'there is no column "{n}".{_nearest(n, spare)}' for n in absent or column.all
            ]
    if faults or {"instalment", "rate"} & have:
        return faults
    names = [c.all[0] for f, c in layout.columns.items() if f in ("instalment", "rate")]
    hint = next(filter(None, (_nearest(name, spare) for name in names)), "")
    either = '" or "'.join(names)
    return [f'there is no column "{either}"; one of them is needed.{hint}']


def list_columns(header: Sequence[str]) -> str:
    """A sentence that lists a file's columns."""
    names = [name[:40] for name in dict.fromkeys(header) if not name.startswith("field ")]
    more = f" and {len(names) - 200} more" if len(names) > 200 else ""
    return f"The file's columns are: {', '.join(names[:200])}{more}."


def _nearest(name: str, spare: Sequence[str]) -> str:
    keys = {key(column): column for column in spare}
    close = difflib.get_close_matches(key(name), keys, n=1) or [k for k in keys if key(name) in k]
    return f' Did you mean "{keys[close[0]]}"?' if close else ""
