"""Layouts: YAML mappings from a lender's columns and status words onto the standard tape."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from rnpv.errors import InputError
from rnpv.params import OneOrMore
from rnpv.validation import Checked, read_yaml, validate

FieldName = Literal[
    "loan_id", "origination_date", "amount", "term", "instalment", "rate", "status", "event_date",
    "last_payment_date", "instalments_received", "recovery", "balance", "cash_received",
]  # fmt: skip
Status = Literal["active", "late", "default", "prepaid", "matured", "sold"]
ALWAYS_REQUIRED = ("origination_date", "amount", "term", "status")


class Total(Checked):
    """A field that is the sum of some columns less others."""

    add: tuple[str, ...]
    subtract: tuple[str, ...] = ()


class Layout(Checked):
    """How one kind of file maps onto the standard tape. A list of names offers alternatives."""

    name: str
    confirmation_months: int = 3
    columns: dict[FieldName, Total | str | tuple[str, ...]]
    required: tuple[FieldName, ...] = ()
    statuses: dict[Status, Annotated[tuple[str, ...], OneOrMore]]
    trust: Literal["instalment", "rate"] | None = None
    late_becomes_default: bool = True

    def names(self, field: FieldName) -> tuple[str, ...]:
        """Every column name that the field may draw on."""
        source = self.columns.get(field, ())
        if isinstance(source, Total):
            return source.add + source.subtract
        return (source,) if isinstance(source, str) else source

    def matches(self, header: Sequence[str]) -> int:
        """How many of this layout's columns a row names."""
        return len({key(n) for f in self.columns for n in self.names(f)} & set(map(key, header)))


@dataclass(frozen=True)
class Binding:
    """Where one file keeps each field, as (column position, sign), and each segment."""

    fields: dict[str, tuple[tuple[int, int], ...]]
    segments: dict[str, int]


@cache
def built_in_layouts() -> tuple[Layout, ...]:
    """The layouts that are recognised without a setting."""
    paths = sorted((Path(__file__).parent / "layouts").glob("*.yaml"), reverse=True)
    return tuple(validate(Layout, read_yaml(path), path.name) for path in paths)


def key(name: str) -> str:
    """A name without its case, spacing, punctuation or a harmless unit."""
    return re.sub(r"\((months|usd|eur|gbp)\)|[\W_]+", "", name.casefold())


def bind(layout: Layout, header: Sequence[str], segments: Sequence[str], file: str) -> Binding:
    """Find the layout's fields and the segments in a header, or say which are missing."""

    def find(*names: str) -> int | None:
        found = [i for i, name in enumerate(header) if key(name) in map(key, names)]
        if len(found) > 1:
            both = " and ".join(f'{i + 1} ("{header[i]}")' for i in found)
            raise InputError(f'{file}: columns {both} could each be "{names[0]}". Keep one.')
        return found[0] if found else None

    fields: dict[str, tuple[tuple[int, int], ...]] = {}
    missing: list[str] = []
    for field, source in layout.columns.items():
        if isinstance(source, Total):
            parts = [(n, find(n), -1 if n in source.subtract else 1) for n in layout.names(field)]
        else:
            parts = [(layout.names(field)[0], find(*layout.names(field)), 1)]
        found = tuple((i, sign) for _, i, sign in parts if i is not None)
        if len(found) == len(parts):
            fields[field] = found
        elif field in ALWAYS_REQUIRED or field in layout.required:
            missing += [name for name, i, _ in parts if i is None]

    taken = {i for parts in fields.values() for i, _ in parts}
    spare = [name for i, name in enumerate(header) if i not in taken and name]
    faults = [f'there is no column "{name}".{_nearest(name, spare)}' for name in missing]
    if not {"instalment", "rate"} & set(fields) and "instalment" not in layout.required:
        one, other = layout.names("instalment")[0], layout.names("rate")[0]
        hint = _nearest(one, spare) or _nearest(other, spare)
        faults.append(f'there is no column "{one}" or "{other}"; one of them is needed.{hint}')
    places = {name: find(name) for name in segments}
    faults += [
        f'there is no column "{name}" to segment by.{_nearest(name, spare)}'
        for name, i in places.items()
        if i is None
    ]
    if faults:
        lines = [f"{file}: {fault}" for fault in faults]
        raise InputError("\n".join([*lines, f"Layout: {layout.name}. {list_columns(header)}"]))
    return Binding(fields, {name: i for name, i in places.items() if i is not None})


def list_columns(header: Sequence[str]) -> str:
    """A sentence that lists a file's columns."""
    more = f" and {len(header) - 30} more" if len(header) > 30 else ""
    return f"The file's columns are: {', '.join(name[:40] for name in header[:30])}{more}."


def _nearest(name: str, spare: Sequence[str]) -> str:
    keys = {key(column): column for column in spare}
    close = difflib.get_close_matches(key(name), keys, n=1) or [k for k in keys if key(name) in k]
    return f' Did you mean "{keys[close[0]]}"?' if close else ""
