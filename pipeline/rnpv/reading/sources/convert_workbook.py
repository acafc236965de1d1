"""A program that writes each sheet of a workbook as CSV, and prints what it noticed as JSON.

It imports nothing of rnpv, so that it starts at once. `workbooks.py` runs it.
"""

import csv
import datetime
import json
import re
import sys
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import python_calamine as calamine

UNCALCULATED = "#UNCALCULATED"
_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>/]*)>(?=<(?:\w+:)?f|[^<]*<(?:\w+:)?v>#)(.*?)</(?:\w+:)?c>',
    re.DOTALL,
)
_TOTAL = re.compile(rb"(?:SUM|SUBTOTAL|AVERAGE|COUNTA?)\((?:\d+,)?(\$?[A-Z]+)\$?\d+:\1\$?\d+\)")
_TYPED_DATE = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.](?:\d{4}|\d\d)\b")

Rows = list[list[Any]]


class Xlsx:
    """What an xlsx file holds and calamine does not tell: formulas, errors and its first day."""

    def __init__(self, path: Path) -> None:
        self._path, self._book, self._parts = path, b"", dict[str, str]()
        with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as archive:
            self._book = archive.read("xl/workbook.xml")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.get("Target", "") for link in links}
            for sheet in ElementTree.fromstring(self._book).iterfind(".//{*}sheet"):
                link = next(value for key, value in sheet.items() if key.endswith("}id"))
                target = PurePosixPath("/xl", targets[link])
                self._parts[sheet.get("name", "")] = str(target).lstrip("/")

    def has(self, flag: bytes) -> bool:
        """Whether a property of the workbook is set."""
        return re.search(flag + rb'="(1|true)"', self._book) is not None

    def mark_cells(self, title: str, rows: Rows) -> dict[int, str]:
        """Write errors and uncalculated formulas into `rows`. Gives each column's first such."""
        if title not in self._parts:
            return {}
        with zipfile.ZipFile(self._path) as archive:
            cells = _CELL.findall(archive.read(self._parts[title]))
        results = [re.search(rb"v>([^<]+)</", body) for *_, body in cells]
        # Some writers store 0 for every result, and leave the work to whoever opens the file.
        zeros = self.has(b"fullCalcOnLoad") and all(not r or r[1] == b"0" for r in results)
        uncalculated: dict[int, str] = {}
        for (letters, line, kind, body), result in zip(cells, results, strict=True):
            row = int(line) - 1
            column = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))) - 1
            if result and b't="e"' in kind:
                _put(rows, row, column, result[1].decode())
            elif (zeros or not (result or b't="str"' in kind)) and not _TOTAL.search(body):
                _put(rows, row, column, UNCALCULATED)
                uncalculated.setdefault(column, (letters + line).decode())
        return uncalculated


def _put(rows: Rows, row: int, column: int, value: Any) -> None:
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def fill_merged(rows: Rows, ranges: Any) -> None:
    """A cell that is merged downwards holds for each of its rows."""
    for (top, left), (bottom, _) in ranges or ():
        if top < len(rows) and left < len(rows[top]):
            for row in range(top + 1, min(bottom + 1, len(rows))):
                _put(rows, row, left, rows[top][left])


def spoilt_dates(rows: Rows) -> str | None:
    """A spreadsheet turns text into dates by its own country's rules, and says nothing."""
    cells = [value for row in rows for value in row if isinstance(value, datetime.date)]
    days = {date.day for date in cells}
    if len(days) < 2:
        return None
    typed = [m for row in rows for v in row if isinstance(v, str) and (m := _TYPED_DATE.match(v))]
    by_chance = 0.4 ** len(cells) * 0.6 ** len(typed)
    all_later = all(max(int(match[1]), int(match[2])) > 12 for match in typed)
    if typed and all_later and max(days) <= 12 and by_chance < 0.05:
        return (
            "its date cells never pass the 12th, and its dates in text always do. So the "
            "spreadsheet swapped day and month wherever it could"
        )
    years, span = {date.year for date in cells}, max(days) - min(days) + 1
    like_years = len(years) == 1 and 1 < min(days) <= max(days) <= min(years) % 100
    if like_years and 2 * len(days) > span and (span / 28) ** len(cells) < 1e-4:
        return (
            f"all its dates lie in {min(years)}, on days {min(days)} to {max(days)}. So the "
            f"spreadsheet took years for days, as when Dec-{max(days):02} becomes {max(days)} "
            "December"
        )
    return None


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float) and value.is_integer():
        # A spreadsheet keeps fifteen digits, so a longer number is shown to be rounded.
        return str(int(value)) if abs(value) < 1e15 else f"{value:.14E}"
    return str(value).replace("\r", " ").replace("\n", " ")


def write(rows: Rows, path: Path) -> int:
    """Gives the width. Rows are padded only as far as those above, so a title stays short."""
    width = 0
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for row in rows:
            cells = list(map(_text, row))
            while cells and not cells[-1]:
                cells.pop()
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)) if cells else [])
    return width


def convert(path: Path, folder: Path, most_columns: int) -> list[dict[str, Any]]:
    """The fields of each `Sheet`."""
    with path.open("rb") as stream:  # by its contents, whatever its name
        book = calamine.CalamineWorkbook.from_filelike(stream)
    found, xlsx = [], Xlsx(path)
    for number, about in enumerate(book.sheets_metadata):
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_index(number)
        too_wide = sheet.width > most_columns
        rows: Rows = [] if too_wide else sheet.to_python(skip_empty_area=False)
        uncalculated = xlsx.mark_cells(about.name, rows)
        fill_merged(rows, sheet.merged_cell_ranges)
        if width := max(write(rows, folder / str(number)), sheet.width * too_wide):
            found.append(
                {
                    "file": str(number),
                    "title": about.name,
                    "width": width,
                    "hidden": about.visible != calamine.SheetVisibleEnum.Visible,
                    "uncalculated": uncalculated,
                    "spoilt_dates": spoilt_dates(rows),
                    "from_1904": xlsx.has(b"date1904"),
                }
            )
    return found


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[3]),) * 2)
    print(json.dumps(convert(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[4]))))
