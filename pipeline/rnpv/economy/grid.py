"""A small table of dates and numbers, in any container and spelling that a loan file may have."""

import csv
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.errors import InputError
from rnpv.reading.layouts.layout import key, standard_layout
from rnpv.reading.limits import check_columns
from rnpv.reading.notes import at, quote
from rnpv.reading.sources.columnar import Columnar, ParquetFile
from rnpv.reading.sources.containers import open_tables
from rnpv.reading.sources.delimited import SEPARATORS
from rnpv.reading.sources.files import TextFile
from rnpv.reading.sources.workbooks import Sheet
from rnpv.reading.spellings.dates import DateHints, spell_dates
from rnpv.reading.spellings.numerals import spell_numbers
from rnpv.reading.sql import connect
from rnpv.reading.typed import BLANKS, DASHES

_MOST_ROWS = 200_000


@dataclass(frozen=True)
class Grid:
    """`cells` has a column for each position of `header`, and the file's lines for its index."""

    name: str
    header: tuple[str, ...]
    cells: pd.DataFrame

    def find(self, pattern: str) -> list[int]:
        """The columns whose names match, in lower case and without spaces."""
        return [i for i, heading in enumerate(self.header) if re.search(pattern, key(heading))]

    def refuse(self, position: int, bad: np.ndarray, cause: str) -> None:
        """Stop at the first of some cells."""
        for line, text in self.cells[position][bad].head(1).items():
            place = at(self.name, int(line), self.header[position])
            raise InputError(f"{place}: {quote(text) if text else 'a blank'} {cause}")

    def numbers(self, position: int) -> Floats:
        """NaN where a cell is blank. A percent sign is passed over."""
        texts = self.cells[position]
        blank = texts.str.lower().isin(("", *BLANKS, *DASHES)).to_numpy()
        with connect() as db:
            db.register("given", pd.DataFrame({"c": texts.mask(blank, None).astype(object)}))
            db.execute("CREATE TABLE t AS SELECT replace(c::TEXT, '%', '') AS c FROM given")
            place = {"c": at(self.name, 0, self.header[position])}
            cast = spell_numbers(db, "t", place, [], None, ".")["c"].cast("c")
            values = db.sql(f"SELECT {cast} AS c FROM t").df()["c"].to_numpy(float)
        self.refuse(position, ~np.isfinite(values) & ~blank, "is not a number.")
        return np.asarray(values)

    def dates(self) -> tuple[int, pd.Series] | None:
        """The first column of dates, with a date for each row. A quarter's is in its last month."""
        for position in dict.fromkeys([*self.find("date|period|month|quarter|time"), *self.cells]):
            texts = self.cells[position].str.replace(r"^(\d{4}):(?=[Qq])", r"\1 ", regex=True)
            if texts.str.fullmatch(r"-?\d{0,4}([.,]\d+)?%?").mean() > 0.5:
                continue
            if (found := _dates(texts, self.name)).notna().mean() > 0.5:
                self.refuse(position, found.isna().to_numpy(), "is not a date.")
                return position, found
        return None


def _dates(texts: pd.Series, file: str) -> pd.Series:
    try:
        spelling = spell_dates(set(texts), file, DateHints())
    except InputError as error:
        raise InputError(f"{str(error).partition(' Set ')[0]} Write dates as YYYY-MM-DD.") from None
    with connect() as db:
        db.register("given", pd.DataFrame({"c": texts.astype(object)}))
        query = f"SELECT ({spelling.cast('c')})::DATE AS c FROM (SELECT c::TEXT AS c FROM given)"
        return pd.to_datetime(db.sql(query).df()["c"]).set_axis(texts.index)


def read_grid(file: str) -> Grid:
    """The longest table in a file. Titles above it, and notes and empty rows, are passed over."""
    path = Path(file)
    if not path.is_file():
        raise InputError(f"{file}: there is no such file.")
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder:
        tables = open_tables(path, path.name, None, Path(folder))
        grids = [_grid(table.file if isinstance(table, Sheet) else table) for table in tables]
    grid = max(grids, key=lambda grid: len(grid.cells))
    if grid.cells.empty:
        raise InputError(f"{path.name}: no table was found, with a header above rows of figures.")
    return grid


def _grid(table: TextFile | ParquetFile) -> Grid:
    if isinstance(table, ParquetFile):
        source = Columnar(table.name, table.header, standard_layout("tape"), True, table)
        with connect() as db:
            query = f"{source.select(range(len(table.header)))} LIMIT {_MOST_ROWS + 1}"
            rows = [
                table.header,
                *([cell or "" for cell in row[1:]] for row in db.sql(query).fetchall()),
            ]
    else:
        lines = list(islice(table.lines(), _MOST_ROWS + 1))
        # A decimal comma may be commoner than the separator, but it is never in every line.
        counts = {s: sum(s in line for line in lines[:200]) for s in reversed(SEPARATORS)}
        rows = []
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=max(counts, key=counts.__getitem__)))
    if len(rows) > _MOST_ROWS:
        raise InputError(f"{table.name}: over {_MOST_ROWS:,} rows, which no series needs.")
    numbered = {n: [cell.strip() for cell in row] for n, row in enumerate(rows, 1)}
    numbered = {n: row for n, row in numbered.items() if sum(map(bool, row)) > 1 or _has_date(row)}
    figures = [
        n
        for n, row in numbered.items()
        if any(re.fullmatch(r"[-−+(]?[\d.,' ]*\d\)? ?%?", c) for c in row)
    ]
    if not figures:
        return Grid(table.name, (), pd.DataFrame())
    above = [row for n, row in numbered.items() if n < figures[0] and not _has_date(row)]
    width = max(len(numbered[n]) for n in figures[:1])
    check_columns(table.name, width)
    named = [row for row in above if row[0] or len(above) == 1] or [
        [f"column {i + 1}" for i in range(width)]
    ]
    header = named[-1]
    body = {
        n: row
        for n, row in numbered.items()
        if (n >= figures[0] or _has_date(row)) and row != header
    }
    body = {n: row for n, row in body.items() if not re.match(r"(?i)(total|source|note)", row[0])}
    for line, row in body.items():
        if any(row[len(header) :]):
            raise InputError(f"{at(table.name, line)}: this row has more cells than the header.")
    cells = {n: (row + [""] * len(header))[: len(header)] for n, row in body.items()}
    return Grid(table.name, tuple(header), pd.DataFrame.from_dict(cells, orient="index"))


def _has_date(row: list[str]) -> bool:
    return bool(row) and bool(re.match(r"\d{1,4}[-/. ]?[\dQqMm]", row[0])) and len(row[0]) < 26
