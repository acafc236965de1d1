"""Which layout each table has, and for text, its separator and header."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rnpv.errors import InputError
from rnpv.reading.layouts.binding import list_columns
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.limits import check_columns
from rnpv.reading.sources.columnar import Columnar, ParquetFile
from rnpv.reading.sources.containers import Sheet, Table
from rnpv.reading.sources.delimited import SEPARATORS, Delimited
from rnpv.reading.sources.files import TextFile
from rnpv.reading.sources.source import Source

_HEADER_WITHIN, _FIRST_ROW_WITHIN = 100, 5  # lines
_FEWEST, _FEWEST_IN_SHEET, _CONVINCING = 2, 3, 6  # columns of one layout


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
    return max(scores), layouts[scores.index(max(scores))]


def recognise(table: Table, layouts: Sequence[Layout], scratch: Path) -> Source:
    """The table as a source, or Unrecognised."""
    if isinstance(table, ParquetFile):
        check_columns(table.name, len(table.header))
        matches, layout = best_layout(table.header, layouts)
        return known(Columnar(table.name, table.header, layout, True, table), table.name, matches)
    if not isinstance(table, Sheet):
        return _recognise_text(table, False, layouts, scratch)
    source = _recognise_text(table.file, True, layouts, scratch)
    # A workbook's summary sheet may well name two of the columns.
    if source.layout.matches(source.header) < _FEWEST_IN_SHEET:
        raise Unrecognised(f"{source.name}: no header of a known layout was found.", source)
    return source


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
    best, most = None, _FEWEST - 1
    for number, separator, cells in _splits(lines):
        check_columns(file, len(cells))
        matches, layout = best_layout(cells, layouts)
        if matches > most:
            best, most = _Header(cells, layout, matches, separator, number), matches
        if most >= _CONVINCING:
            break
    return best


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
