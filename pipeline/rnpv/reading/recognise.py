"""Which layout each table has, and for text, its separator and header."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from rnpv.basics.phrases import key
from rnpv.errors import InputError
from rnpv.reading.layouts.binding import list_columns
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.limits import check_columns
from rnpv.reading.sources.columnar import Columnar, ParquetFile
from rnpv.reading.sources.containers import Table
from rnpv.reading.sources.delimited import SEPARATORS, Delimited
from rnpv.reading.sources.files import TextFile
from rnpv.reading.sources.source import Source
from rnpv.reading.sources.workbooks import Sheet

_HEADER_WITHIN, _FIRST_ROW_WITHIN = 100, 5  # lines
_FEWEST, _FEWEST_OF_A_PUBLISHER, _CONVINCING = 3, 5, 6  # columns of one layout


class Unrecognised(InputError):
    """A table in no known layout. `source` reads it as far as that is possible."""

    def __init__(self, message: str, source: Source | None) -> None:
        super().__init__(message)
        self.source = source


@dataclass(frozen=True)
class _Header:
    """The names of a text file's columns, and where they stand."""

    names: tuple[str, ...]
    layout: Layout
    matches: int
    """How many of the layout's columns are among the names."""
    separator: str
    line: int
    """The last line above the rows; 0 where they start at once."""
    is_title: bool = False
    """Whether that line is a title, above fields that are known by position."""


def best_layout(header: Sequence[str], layouts: Sequence[Layout]) -> tuple[int, Layout]:
    """The layout of which a header names most columns, and how many."""
    scores = [0 if layout.headerless else layout.matches(header) for layout in layouts]
    # Other lenders' files share a few names with any publisher's.
    for number, layout in enumerate(layouts):
        if layout.complete and len(layouts) > 1 and scores[number] < _FEWEST_OF_A_PUBLISHER:
            scores[number] = 0
        if layout.is_ledger and "amount" not in layout.columns and not _is_ledger(header, layout):
            scores[number] = 0
    return max(scores), layouts[scores.index(max(scores))]


def _is_ledger(header: Sequence[str], layout: Layout) -> bool:
    """A file of loans may have an amount and a date too, but it has a term beside them."""
    keys = set(map(key, header))
    needed = (c for field, c in layout.columns.items() if field in ("payment", "payment_date"))
    return all(keys & set(map(key, column.all)) for column in needed) and not keys & {
        "term",
        "rate",
    }


def recognise(table: Table, layouts: Sequence[Layout], scratch: Path) -> Source:
    """The table as a source, or Unrecognised."""
    if isinstance(table, ParquetFile):
        check_columns(table.name, len(table.header))
        matches, layout = best_layout(table.header, layouts)
        typed = Columnar(table.name, table.header, layout, True, table, day_zero=table.day_zero)
        return known(typed, table.name, matches)
    if not isinstance(table, Sheet):
        return _recognise_text(table, False, layouts, scratch)
    source = _recognise_text(table.file, True, layouts, scratch)
    _check_cells(table, source)
    return replace(source, day_zero=table.day_zero)


def _check_cells(sheet: Sheet, source: Source) -> None:
    used = {key(name) for column in source.layout.columns.values() for name in column.all}
    for position, cell in sheet.uncalculated.items():
        if position < len(source.header) and key(heading := source.header[position]) in used:
            raise InputError(
                f'{source.name}, cell {cell}, column "{heading}": the formula has never been '
                "calculated. Open the workbook in a spreadsheet, let it recalculate, and save it."
            )
    if sheet.spoilt_dates:
        raise InputError(
            f"{source.name}: {sheet.spoilt_dates}. Read the original file, or write the dates as "
            "text in the form YYYY-MM-DD."
        )


def known(source: Source | None, name: str, matches: int) -> Source:
    """The source, if enough of its columns were recognised."""
    if source is None:
        raise Unrecognised(
            f"{name}: no header of a known layout was found. It does not look like a table, with "
            "cells separated by commas, semicolons, tabs or pipes.",
            None,
        )
    if matches < _FEWEST:
        raise Unrecognised(
            f"{name}: no header of a known layout was found. {list_columns(source.header)}", source
        )
    return source


def _recognise_text(
    file: TextFile, typed: bool, layouts: Sequence[Layout], scratch: Path
) -> Source:
    lines = list(islice(file.lines(), _HEADER_WITHIN))
    if not "".join(lines).strip():
        raise InputError(f"{file.name}: the file is empty.")
    header = (
        _header_by_position(lines, layouts)
        or _header_by_names(lines, layouts, file.name)
        or _likeliest_header(lines, layouts)
    )
    if header is None:
        _refuse_fixed_width(lines, file.name)
        return known(None, file.name, 0)
    check_columns(file.name, len(header.names))
    source = Delimited(
        name=file.name,
        header=header.names,
        layout=header.layout,
        typed=typed,
        opened=file,
        separator=header.separator,
        header_line=header.line,
        starts_clean=_starts_clean(file, header, lines[0]),
        scratch=scratch,
    )
    return known(source, file.name, header.matches)


def _refuse_fixed_width(lines: Sequence[str], file: str) -> None:
    if len(lines) > 1 and sum("  " in line.strip() for line in lines) > len(lines) / 2:
        raise InputError(
            f"{file}: this looks like fixed-width text, with cells set apart by spaces, which is "
            "not read. Export the loans with commas, semicolons, tabs or pipes between the cells."
        )


def _splits(lines: Sequence[str]) -> Iterator[tuple[int, str, tuple[str, ...]]]:
    """Each line's number, with each separator that it holds and the cells which that gives."""
    for number, line in enumerate(lines, 1):
        for separator in (s for s in SEPARATORS if s in line):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            yield number, separator, tuple(cell.strip().lstrip("\ufeff") for cell in cells)


def _header_by_position(lines: Sequence[str], layouts: Sequence[Layout]) -> _Header | None:
    """The agencies' files have no header, and are known by the look of an early row."""
    kinds = [(layout, kind) for layout in layouts for kind in layout.headerless]
    for number, separator, cells in _splits(lines[:_FIRST_ROW_WITHIN]):
        for layout, kind in kinds:
            if separator == "|" and (names := kind.header(cells)):
                titled = number > 1 and not any(cell.isdigit() for cell in lines[0].split("|"))
                return _Header(names, layout, _CONVINCING, separator, int(titled), titled)
    return None


def _header_by_names(lines: Sequence[str], layouts: Sequence[Layout], file: str) -> _Header | None:
    """The early line that names most of some layout's columns."""
    best, most, above = None, _FEWEST - 1, dict[str, tuple[str, ...]]()
    for number, separator, cells in _splits(lines):
        if best and most >= _CONVINCING and number > best.line + 1:
            break
        check_columns(file, len(cells))
        for names in _as_headers(cells, above.get(separator, ())):
            matches, layout = best_layout(names, layouts)
            if matches > most:
                best, most = _Header(names, layout, matches, separator, number), matches
        above[separator] = cells
    return best


def _as_headers(cells: tuple[str, ...], above: tuple[str, ...]) -> list[tuple[str, ...]]:
    """A line by itself, and as the lower of two: filled in from the upper, or added to it."""
    if len(above) < 2 or any(cell[:1].isdigit() for cell in (*cells, *above)):
        return [cells]
    pairs = list(zip_longest(above, cells, fillvalue=""))
    return [cells, tuple(b or a for a, b in pairs), tuple(f"{a} {b}".strip() for a, b in pairs)]


def _likeliest_header(lines: Sequence[str], layouts: Sequence[Layout]) -> _Header | None:
    """In no known layout, the first line of several names, so that a mapping can be drafted."""
    guess, most_names = None, 2
    for number, separator, cells in _splits(lines):
        names = sum(cell[:1].isalpha() and len(cell) <= 80 for cell in cells)
        if names > most_names and names > 0.6 * len(cells):
            matches, layout = best_layout(cells, layouts)
            guess, most_names = _Header(cells, layout, matches, separator, number), names
        if most_names >= 4:
            break
    return guess


def _starts_clean(file: TextFile, header: _Header, first_line: str) -> bool:
    """Whether the file is UTF-8, with nothing above its header and no padding in it."""
    padded = header.line > 0 and f"{header.separator} " in first_line
    return file.encoding == "utf-8" and header.line <= 1 and not (padded or header.is_title)
