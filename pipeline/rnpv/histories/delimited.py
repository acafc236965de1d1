"""A delimited file's dialect and header, and its rows as a DuckDB table of text."""

import csv
import glob
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import duckdb

from rnpv.errors import InputError
from rnpv.histories.files import TextFile
from rnpv.histories.layout import Layout, list_columns
from rnpv.histories.sql import literal

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
SHORT, LONG, CUT = "short", "long", "cut"
_HEADER_WITHIN = 100  # lines
_LONGEST_HEADER = 100_000  # characters


@dataclass(frozen=True)
class Delimited:
    """A text file whose separator, header and layout are known."""

    file: TextFile
    separator: str
    header: tuple[str, ...]
    header_line: int
    padded: bool
    layout: Layout

    @property
    def name(self) -> str:
        return self.file.path.name

    def records(self) -> Iterator[tuple[int, list[str], bool]]:
        """Each row under the header: its first line, its cells, and whether a line end follows."""
        last = ""

        def lines(stream: Iterable[str]) -> Iterator[str]:
            nonlocal last
            for last in islice(stream, self.header_line, None):
                # The csv module refuses the spaces that pad a quoted cell on its right.
                yield padding.sub('"', last) if '" ' in last else last

        padding = re.compile(f'" +(?=[{self.separator}\r\n]|$)')
        line = self.header_line + 1
        with self.file.open() as stream:
            reader = csv.reader(
                lines(stream), delimiter=self.separator, skipinitialspace=True, strict=True
            )
            try:
                for cells in reader:
                    if cells:
                        yield line, cells, last.endswith(("\n", "\r"))
                    line = self.header_line + reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self.name}, line {line:,}: this row cannot be split into cells ({error}). "
                    "Look for a quotation mark that is never closed, or a file cut short."
                ) from None

    def lines_of(self, rows: Iterable[int]) -> dict[int, int]:
        """The line on which each row starts. DuckDB does not say, so only faults pay for it."""
        wanted = set(rows)
        records = islice(self.records(), max(wanted, default=-1) + 1)
        return {row: record[0] for row, record in enumerate(records) if row in wanted}


def find_header(file: TextFile, layouts: Sequence[Layout]) -> Delimited:
    """Take as header the early line that names most of some layout's columns."""
    with file.open() as stream:
        lines = [stream.readline(_LONGEST_HEADER) for _ in range(_HEADER_WITHIN)]
    if not "".join(lines).strip():
        raise InputError(f"{file.path.name}: the file is empty.")
    best, most, widest = None, 1, [""]
    for number, line in enumerate(lines, 1):
        for separator in (s for s in SEPARATORS if s in line):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            header = [cell.strip().lstrip("\ufeff") for cell in cells]
            widest = max(widest, header, key=len)
            for layout in layouts:
                if (matches := layout.matches(header)) > most:
                    padded = f"{separator} " in line
                    best = Delimited(file, separator, tuple(header), number, padded, layout)
                    most = matches
        if most >= 6:
            break
    if best is None:
        seen = list_columns(widest) if len(widest) > 1 else "It does not look like a table."
        raise InputError(
            f"{file.path.name}: no header of a known layout was found. {seen}\n"
            "A standard tape has the columns loan_id, origination_date, amount, term, "
            "instalment or rate, status and event_date."
        )
    return best


def load_text(
    db: duckdb.DuckDBPyConnection, source: Delimited, positions: Sequence[int], table: str
) -> None:
    """Create `table`: `row` from 0, `flaw`, and the trimmed text c0, c1, ... (NULL if blank)."""

    def create(path: Path, names: Sequence[str], flaw: str, dialect: str) -> None:
        types = ", ".join(f"'{name}': 'VARCHAR'" for name in names)
        cells = ", ".join(f"{_trimmed(f'c{i}')} AS c{i}" for i in positions)
        db.execute(
            f"CREATE OR REPLACE TABLE {table} AS "
            f"SELECT row_number() OVER () - 1 AS row, {flaw} AS flaw, {cells} "
            f"FROM read_csv({literal(glob.escape(str(path.absolute())))}, columns = {{{types}}}, "
            f"auto_detect = false, hive_partitioning = false, strict_mode = true, "
            f"""quote = '"', escape = '"', {dialect})"""
        )

    file = source.file
    if file.encoding == "utf-8" and source.header_line == 1 and not source.padded:
        packing = "gzip" if file.gzipped else "none"
        dialect = f"header = true, delim = {literal(source.separator)}, compression = '{packing}'"
        try:
            create(file.path, [f"c{i}" for i in range(len(source.header))], "NULL::TEXT", dialect)
        except duckdb.Error:
            pass  # Footers, ragged rows or mixed line ends: the tidy copy copes, or names the line.
        else:
            return
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder:
        tidy = Path(folder) / "tidy.csv"
        _write_tidy(source, positions, tidy)
        names = ["flaw", *(f"c{i}" for i in positions)]
        create(tidy, names, "flaw", "header = true, delim = ','")


def _trimmed(column: str) -> str:
    """Trimming costs more than parsing the file, so only cells that may need it are trimmed."""
    ends = " AND ".join(f"unicode({end}) BETWEEN 33 AND 159" for end in (column, f"{column}[-1]"))
    return f"CASE WHEN {ends} THEN {column} ELSE nullif(trim({column}, ' \t\r\n\u00a0'), '') END"


def _write_tidy(source: Delimited, positions: Sequence[int], path: Path) -> None:
    """Copy the wanted columns as strict UTF-8 CSV, one row for each record."""
    width = len(source.header)
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["flaw", *positions])  # DuckDB takes the line end from the first line.
        for _, cells, ended in source.records():
            flaw = ""
            if len(cells) < width:
                flaw = SHORT if ended else CUT
                cells += [""] * (width - len(cells))
            elif "".join(cells[width:]).strip():
                flaw = LONG
            writer.writerow([flaw, *(cells[i] for i in positions)])
