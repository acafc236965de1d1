"""Which layout each table has, and for text, its separator and header."""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from rnpv.errors import InputError
from rnpv.histories.binding import list_columns
from rnpv.histories.columnar import Columnar, ParquetFile
from rnpv.histories.containers import Sheet, Table
from rnpv.histories.delimited import SEPARATORS, Delimited
from rnpv.histories.files import TextFile
from rnpv.histories.layout import Layout
from rnpv.histories.limits import check_columns
from rnpv.histories.source import Source

_HEADER_WITHIN, _FIRST_ROW_WITHIN = 100, 5  # lines
_CONVINCING = 6  # columns of one layout


class Unrecognised(InputError):
    """A table in no known layout. `source` reads it as far as that is possible."""

    def __init__(self, message: str, source: Source | None) -> None:
        super().__init__(message)
        self.source = source


def best_layout(header: Sequence[str], layouts: Sequence[Layout]) -> tuple[int, Layout]:
    """The layout of which a header names most columns, and how many."""
    scores = [0 if layout.headerless else layout.matches(header) for layout in layouts]
    return max(scores), layouts[scores.index(max(scores))]


def recognise(table: Table, layouts: Sequence[Layout], scratch: Path) -> Source:
    """The table as a source, or Unrecognised."""
    source: Source | None
    if isinstance(table, ParquetFile):
        matches, layout = best_layout(table.header, layouts)
        name, source = table.name, Columnar(table.name, table.header, layout, True, table)
    else:
        file = table.file if isinstance(table, Sheet) else table
        name, (matches, source) = file.name, _text(file, isinstance(table, Sheet), layouts, scratch)
    check_columns(name, len(source.header) if source else 0)
    return known(source, name, matches)


def known(source: Source | None, name: str, matches: int) -> Source:
    """The source, if enough of its columns were recognised."""
    if source is None:
        raise Unrecognised(
            f"{name}: no header of a known layout was found. It does not look like a table, with "
            "cells separated by commas, semicolons, tabs or pipes.",
            None,
        )
    if matches < 2:
        raise Unrecognised(
            f"{name}: no header of a known layout was found. {list_columns(source.header)}", source
        )
    return source


def _rows(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(lines, 1):
        for separator in (s for s in SEPARATORS if s in line):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            yield number, separator, [cell.strip().lstrip("\ufeff") for cell in cells]


def _text(
    file: TextFile, typed: bool, layouts: Sequence[Layout], scratch: Path
) -> tuple[int, Delimited | None]:
    """The header is the early line that names most of some layout's columns."""
    lines = list(islice(file.lines(), _HEADER_WITHIN))
    if not "".join(lines).strip():
        raise InputError(f"{file.name}: the file is empty.")

    def source(header: Sequence[str], layout: Layout, separator: str, line: int) -> Delimited:
        clean = (
            file.encoding == "utf-8" and line <= 1 and not (line and f"{separator} " in lines[0])
        )
        return Delimited(
            file.name, tuple(header), layout, typed, file, separator, line, clean, scratch
        )

    for number, separator, cells in _rows(lines[:_FIRST_ROW_WITHIN]):
        for layout in layouts if separator == "|" else ():
            for header in filter(None, (kind.header(cells) for kind in layout.headerless)):
                titled = number > 1 and not any(cell.isdigit() for cell in lines[0].split("|"))
                found = source(header, layout, separator, int(titled))
                found.direct &= not titled
                return _CONVINCING, found
    most, best, widest, guess = 1, None, 2, None
    for number, separator, cells in _rows(lines):
        check_columns(file.name, len(cells))
        matches, layout = best_layout(cells, layouts)
        if matches > most:
            most, best = matches, source(cells, layout, separator, number)
        names = sum(cell[:1].isalpha() and len(cell) <= 80 for cell in cells)
        if names > widest and names > 0.6 * len(cells) and not (guess and widest >= 4):
            widest, guess = names, source(cells, layout, separator, number)
        if most >= _CONVINCING:
            break
    return most, best or guess
