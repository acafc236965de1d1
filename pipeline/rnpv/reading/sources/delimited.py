"""A delimited text file as a source."""

import csv
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import duckdb

from rnpv.basics.cautions import Caution
from rnpv.errors import InputError
from rnpv.reading.limits import LONGEST_LINE
from rnpv.reading.notes import Notes
from rnpv.reading.sources.files import TextFile, inspect_file
from rnpv.reading.sources.source import LONG, SHORT, TOTAL, Source
from rnpv.reading.sql import literal, path_literal

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_USUAL_PACKING = 10  # of a gzipped panel

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


@dataclass(frozen=True)
class Plain:
    """A strict UTF-8 file that an engine can read for itself."""

    path: Path
    separator: str
    has_header: bool
    gzipped: bool
    names: Sequence[str]
    """Of all its columns: c0, c1, …, and `flaw` in a tidy copy."""


@dataclass
class _Cache:
    """What only a reading of the whole file shows, kept so that it is learnt once."""

    needs_tidying: bool = False
    redecoded: TextFile | None = None
    """The file in another encoding, where the first held only for its start."""
    copies: dict[tuple[int, ...], Plain] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Delimited(Source):
    """DuckDB reads a clean file directly. Any other is first copied into strict form."""

    opened: TextFile
    separator: str
    header_line: int
    """0 where there is none."""
    starts_clean: bool
    scratch: Path
    _cache: _Cache = field(default_factory=_Cache, repr=False)

    @property
    def file(self) -> TextFile:
        """The file, in the encoding that has held so far."""
        return self._cache.redecoded or self.opened

    @property
    def path(self) -> Path:
        return self.opened.path

    @property
    def direct(self) -> bool:
        """Whether an engine can read the file itself, as far as is known."""
        return self.starts_clean and not self._cache.needs_tidying

    def plain(self, positions: Sequence[int]) -> Plain:
        """The file itself if it is clean, and otherwise a tidy copy of the wanted columns."""
        if not self.direct:
            return self.tidy_copy(positions)
        names = [f"c{i}" for i in range(len(self.header))]
        has_header = bool(self.header_line)
        return Plain(self.file.path, self.separator, has_header, self.file.gzipped, names)

    def tidy_copy(self, positions: Sequence[int]) -> Plain:
        """The wanted columns in strict form, after a `flaw` for each row."""
        copies, wanted = self._cache.copies, tuple(positions)
        if wanted not in copies:
            path = Path(tempfile.mkdtemp(dir=self.scratch)) / "tidy.csv"
            try:
                self._write_tidy(positions, path)
            except UnicodeError:
                self._cache.redecoded = inspect_file(self.file.path, self.name, None, whole=True)
                self._write_tidy(positions, path)
            copies[wanted] = Plain(path, ",", True, False, ["flaw", *(f"c{i}" for i in positions)])
        return copies[wanted]

    def select(self, positions: Sequence[int]) -> str:
        plain = self.plain(positions)
        types = ", ".join(f"'{name}': 'VARCHAR'" for name in plain.names)
        flaw = "NULL::TEXT AS flaw" if self.direct else "flaw"
        return f"""
            SELECT {flaw}, {", ".join(f"c{i}" for i in positions)}
            FROM read_csv({path_literal(plain.path)}, columns = {{{types}}}, auto_detect = false,
                hive_partitioning = false, strict_mode = true, quote = '"', escape = '"',
                header = {plain.has_header}, delim = {literal(plain.separator)},
                compression = '{"gzip" if plain.gzipped else "none"}',
                max_line_size = {LONGEST_LINE * (1 if self.direct else 8)})"""

    def rough_length(self) -> int:
        size = self.file.path.stat().st_size * (_USUAL_PACKING if self.file.gzipped else 1)
        sample = list(islice(self.file.lines(), self.header_line, self.header_line + 1000))
        return size * len(sample) // max(sum(map(len, sample)), 1)

    def recover(self, error: duckdb.Error) -> None:
        """Footers, ragged rows or mixed line ends: the tidy copy copes, or names the line."""
        if not self.direct:
            raise InputError(f"{self.name}: cannot be read. {str(error).splitlines()[0]}") from None
        self._cache.needs_tidying = True

    def describe(self, notes: Notes) -> None:
        if self.typed:
            notes.understood.append(f"{self.name}: its header is in row {self.header_line}.")
            return
        header = f"its header on line {self.header_line}" if self.header_line else "no header"
        packing = "gzipped " if self.file.gzipped else ""
        notes.understood.append(
            f"{self.name}: {packing}{self.file.encoding.upper()} text "
            f"separated by {SEPARATORS[self.separator]}, with {header}."
        )
        if self.file.encoding_guessed:
            notes.warnings.append(
                Caution(
                    f"{self.name} is not UTF-8 and was read as Windows-1252. "
                    'If names look wrong, set "data.encoding".',
                    "nothing",
                )
            )

    def records(self) -> Iterator[tuple[int, list[str], bool]]:
        """Each row under the header: its first line, its cells, and whether a line end follows."""
        last = ""

        def lines() -> Iterator[str]:
            nonlocal last
            for last in islice(self.file.lines(), self.header_line, None):
                # The csv module refuses the spaces that pad a quoted cell on its right.
                yield padding.sub('"', last) if '" ' in last else last

        padding = re.compile(f'" +(?=[{self.separator}\r\n]|$)')
        line = self.header_line + 1
        reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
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

    def places(self, rows: Iterable[int]) -> dict[int, tuple[str, int]]:
        """DuckDB does not say on which line a row starts, so only faults pay for finding it."""
        wanted = set(rows)
        records = islice(self.records(), max(wanted, default=-1) + 1)
        return {row: (self.name, line) for row, (line, _, _) in enumerate(records) if row in wanted}

    def _write_tidy(self, positions: Sequence[int], path: Path) -> None:
        width, usual = len(self.header), set()
        with path.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
            writer.writerow(["flaw", *positions])  # DuckDB takes the line end from the first line.
            for line, cells, ended in self.records():
                flaw = ""
                if len(cells) < width:
                    if not ended and len(cells) not in usual and not _is_remark(cells):
                        raise InputError(
                            f"{self.name}, line {line:,}: the file ends in mid-row, after "
                            f"{len(cells)} of {width} cells. It was cut off, so export or copy it "
                            "again."
                        )
                    usual.add(len(cells))
                    flaw = SHORT
                    cells += [""] * (width - len(cells))
                elif "".join(cells[width:]).strip():
                    flaw = LONG
                writer.writerow([flaw, *(cells[i] for i in positions)])


def _is_remark(cells: list[str]) -> bool:
    """Whether a short last line is a footer: a total, or a first cell of several words."""
    text = "".join(cells).strip()
    return not text or bool(re.match(TOTAL, cells[0]) or re.match(r"\S+ +\S", cells[0]))
