"""Which of the features that the user names are carried, and why the others are not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import key
from rnpv.reading.fields import OUTCOME_FIELDS
from rnpv.reading.layouts.binding import band_for, column_for
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes
from rnpv.reading.sources.source import Source

_BY_STANDARD_NAME = ("amount", "term")
_TELLING = {"loan_id": "id", **OUTCOME_FIELDS}


@dataclass(frozen=True)
class Features:
    """The features to carry."""

    names: tuple[str, ...]
    fields: Mapping[str, str]
    """The standard field, for those that the layout reads anyway."""

    @property
    def in_columns(self) -> tuple[str, ...]:
        """Those that need a column of their own."""
        return tuple(name for name in self.names if name not in self.fields)


def choose_features(
    sources: Sequence[Source], asked: Sequence[str] | None, segments: Sequence[str], notes: Notes
) -> Features:
    """The settings decide, then the layout. Each feature that is left out gets a note."""
    layout = sources[0].layout
    header = {key(name) for source in sources for name in source.header}
    distinct = {key(name): name.strip() for name in (layout.features if asked is None else asked)}
    names, fields = [], {}
    for name in distinct.values():
        field = _field_behind(name, layout, header)
        left_out = f'The feature "{name}" is not used'
        if field in _TELLING:
            notes.warnings.append(Caution(f"{left_out}: {_why_it_tells(field)}", "nothing"))
        elif key(name) in map(key, segments):
            notes.understood.append(f"{left_out}: it is already a segment.")
        elif field == "rate":
            notes.understood.append(
                f'The feature "{name}" is not needed: the fit uses each loan\'s rate by itself.'
            )
        else:
            names.append(name)
            if field in _BY_STANDARD_NAME:
                fields[name] = field
    return Features(tuple(names), fields)


def _field_behind(name: str, layout: Layout, header: set[str]) -> str | None:
    """The standard field that a feature would repeat or give away, if any."""
    is_band, wanted = band_for(layout, name) is not None, key(column_for(layout, name))
    if not is_band and wanted in ("rate", *_BY_STANDARD_NAME):
        return wanted
    in_file = {
        field: column
        for field, column in layout.columns.items()
        if header & set(map(key, column.all))
    }
    if wanted not in header:
        return next((f for f in in_file if f in _TELLING and key(f) == wanted), None)
    if wanted == key("event_date"):  # a panel of one month turns out to be read by it
        return "event_date"
    reading = [field for field, column in in_file.items() if wanted in map(key, column.all)]
    telling = [field for field in reading if field in _TELLING]
    # A band of a field, or one part of a sum, is not the field itself.
    same = [f for f in reading if not is_band and (f == "rate" or in_file[f].names)]
    return next(iter(telling + same), None)


def _why_it_tells(field: str) -> str:
    if field == "loan_id":
        return "it is the loan's id, which would give each loan's own outcome away."
    return (
        f"it tells the loan's {_TELLING[field]}, which gives the outcome away. "
        "Use only what was known when the loan was made."
    )
