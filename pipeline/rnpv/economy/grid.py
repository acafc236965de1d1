"""A small table of dates and numbers, in any container and format that a loan file may have."""

import csv
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.phrases import key, quoted
from rnpv.errors import InputError
from rnpv.reading.layouts.layout import standard_layout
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
_FEWEST_ROWS = 8  # a shorter table beside a longer one is taken for notes
_FIGURE = re.compile(r"[-−+(]?[\d.,' ]*\d([eE][-+]?\d+)?\)? ?(%|[bB][pP][sS]?)?")
_YEAR = "^(year|yr)$"
_PART_OF_YEAR = "^(month|quarter|qtr|period)$"
_DATE_FORMATS = {
    r"^(\d{4}):(?=[Qq])": r"\1 ",
    r"^(\d{4})[- ]?([A-Za-z]{3,9})$": r"\2 \1",
    r"^([1-4])[Qq](\d{4})$": r"\2 Q\1",
}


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
        if bad.any():
            line, text = next(self.cells[position][bad].items())
            place = at(self.name, int(line), self.header[position])
            raise InputError(f"{place}: {quote(text) if text else 'a blank'} {cause}")

    def numbers(self, position: int, is_rate: bool = False) -> Floats:
        """NaN where a cell is blank. A % or bp is passed over. A rate has no thousands."""
        texts = self.cells[position].str.replace(r"(?i)(?<=\d) ?bps?$", "", regex=True)
        blank = texts.str.lower().isin(("", ":", *BLANKS, *DASHES)).to_numpy()
        with connect() as db:
            db.register("given", pd.DataFrame({"c": texts.mask(blank, None).astype(object)}))
            db.execute("CREATE TABLE t AS SELECT replace(c::TEXT, '%', '') AS c FROM given")
            place = {"c": at(self.name, 0, self.header[position])}
            cast = spell_numbers(db, "t", place, ["c"] if is_rate else [], None, ".")["c"].cast("c")
            values = db.sql(f"SELECT {cast} AS c FROM t").df()["c"].to_numpy(float)
        self.refuse(position, ~np.isfinite(values) & ~blank, "is not a number.")
        return np.asarray(values)

    def dates(self, repeated: bool = False) -> pd.Series | None:
        """The first column of dates, named by its position. A quarter's date is in its last month.

        One that is the same in every row, as a date of download is, counts only if `repeated`.
        """
        for position in dict.fromkeys([*self.find("date|period|month|quarter|time"), *self.cells]):
            texts = self._as_dates(position)
            is_constant = len(texts) > 1 and texts.nunique() == 1 and not repeated
            if is_constant or texts.str.fullmatch(r"-?\d{0,4}([.,]\d+)?%?").mean() > 0.5:
                continue
            dates = _dates(texts, self.name)
            if dates.notna().mean() > 0.5:
                self.refuse(position, dates.isna().to_numpy(), "is not a date.")
                return dates.rename(position)
        return None

    def _as_dates(self, position: int) -> pd.Series:
        """With statisticians' formats made plain, and a year joined to its month or quarter."""
        texts = self.cells[position]
        parts = self.find(_PART_OF_YEAR)
        if parts and position in self.find(_YEAR):
            part = self.cells[parts[0]].str.replace(r"^[QqMm](?=\d)", "", regex=True)
            is_quarter = key(self.header[parts[0]]).startswith("q")
            texts = texts + (" Q" + part if is_quarter else "-" + part.str.zfill(2))
        elif position in self.find(f"{_YEAR}|^date$"):
            texts = texts.str.replace(r"^((19|20)\d\d)$", r"\1-12", regex=True)
        return texts.replace(_DATE_FORMATS, regex=True)

    @property
    def figures(self) -> list[int]:
        """The columns that may hold a series: those of numbers that are no part of a date."""
        of_dates = self.find(_YEAR) + self.find(_PART_OF_YEAR)
        return [
            position
            for position, cells in self.cells.items()
            if position not in of_dates and cells.str.fullmatch(_FIGURE.pattern).any()
        ]


def months_of(dates: pd.Series) -> pd.Series:
    """The index of each date's calendar month."""
    return 12 * dates.dt.year + dates.dt.month - 1


def as_fractions(rates: Floats, headings: str) -> Floats:
    """Rates in percent, basis points or fractions. The headings say which, or else their size."""
    if re.search(r"(?i)(?<![a-z])bps?(?![a-z])|basis.?points", headings):
        return rates / 1e4
    known = rates[np.isfinite(rates)]
    top = np.abs(known).max(initial=0)
    # Rates that are all under a quarter of a percent differ by more than fractions ever do.
    looks_percent = top > 0.25 or (top > 0.1 and np.ptp(known) > 0.07)
    says_percent = re.search(r"(?i)%|per.?cent|pct|treasury rate", headings)
    return rates / 100 if says_percent or looks_percent else rates


def _dates(texts: pd.Series, file: str) -> pd.Series:
    try:
        date_format = spell_dates(set(texts), file, DateHints())
    except InputError as error:
        raise InputError(f"{str(error).partition(' Set ')[0]} Write dates as YYYY-MM-DD.") from None
    with connect() as db:
        db.register("given", pd.DataFrame({"c": texts.astype(object)}))
        query = f"SELECT ({date_format.cast('c')})::DATE AS c FROM (SELECT c::TEXT AS c FROM given)"
        return pd.to_datetime(db.sql(query).df()["c"]).set_axis(texts.index)


def read_grid(file: str, heading: str = "^$") -> Grid:
    """The table in a file; of several, the one with a column that matches `heading`.

    Titles above it, and notes and empty rows, are passed over.
    """
    path = Path(file)
    if not path.is_file():
        raise InputError(f"{file}: there is no such file.")
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder:
        tables = open_tables(path, path.name, None, Path(folder))
        grids = [_grid(table.file if isinstance(table, Sheet) else table) for table in tables]
    grid = max(grids, key=lambda grid: len(grid.cells))
    if grid.cells.empty:
        raise InputError(f"{path.name}: no table was found, with a header above rows of figures.")
    long = [other for other in grids if other is grid or len(other.cells) >= _FEWEST_ROWS]
    chosen = [other for other in long if other.find(heading)] or long
    if len(chosen) > 1:
        raise InputError(
            f"{path.name} holds several tables, {quoted([other.name for other in chosen])}. Save "
            "the one that is meant in a file of its own, or name a series as FILE#COLUMN."
        )
    return chosen[0]


def _rows(table: TextFile | ParquetFile) -> Sequence[Sequence[str]]:
    """As text, and no more than one beyond the limit."""
    if isinstance(table, ParquetFile):
        source = Columnar(table.name, table.header, standard_layout("tape"), True, table)
        with connect() as db:
            rows = db.sql(source.select(range(len(table.header)))).limit(_MOST_ROWS + 1).fetchall()
        return [table.header, *([cell or "" for cell in cells] for _flaw, *cells in rows)]
    lines = list(islice(table.lines(), _MOST_ROWS + 1))
    # A decimal comma may be commoner than the separator, but it is never in every line.
    separator = max(reversed(SEPARATORS), key=lambda s: sum(s in line for line in lines[:200]))
    try:
        return list(csv.reader(lines, delimiter=separator))
    except csv.Error:
        return []


def _grid(table: TextFile | ParquetFile) -> Grid:
    """The header is the last row of words above the first figure."""
    rows = {line: [cell.strip() for cell in row] for line, row in enumerate(_rows(table), 1)}
    if len(rows) > _MOST_ROWS:
        raise InputError(f"{table.name}: over {_MOST_ROWS:,} rows, which no series needs.")
    rows = {line: row for line, row in rows.items() if sum(map(bool, row)) > 1 or _has_date(row)}
    first = next((line for line, row in rows.items() if any(map(_FIGURE.fullmatch, row))), None)
    if first is None:
        return Grid(table.name, (), pd.DataFrame())
    check_columns(table.name, len(rows[first]))
    above = [row for line, row in rows.items() if line < first and not _has_date(row)]
    headers = [row for row in above if row[0] or len(above) == 1]
    header = headers[-1] if headers else [f"column {i + 1}" for i in range(len(rows[first]))]
    cells = {}
    for line, row in rows.items():
        is_data = (line >= first or _has_date(row)) and row != header
        if is_data and not re.match(r"(?i)(total|source|note)", row[0]):
            if any(row[len(header) :]):
                raise InputError(
                    f"{at(table.name, line)}: this row has more cells than the header."
                )
            cells[line] = (row + [""] * len(header))[: len(header)]
    return Grid(table.name, tuple(header), pd.DataFrame.from_dict(cells, orient="index"))


def _has_date(row: list[str]) -> bool:
    """Whether it starts with one. A cell longer than a timestamp with its zone is a note."""
    return bool(row) and bool(re.match(r"\d{4}|\d{1,2}[-/. Qq]\d", row[0])) and len(row[0]) < 26
