"""Archives and workbooks, opened down to the tables that they hold."""

import csv
import datetime
import shutil
import tempfile
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from rnpv.errors import InputError
from rnpv.reading.limits import ARCHIVE_DEPTH, check_columns, check_unpacked
from rnpv.reading.sources.columnar import ParquetFile, open_parquet
from rnpv.reading.sources.files import TextFile, inspect_file, is_clutter

_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, as CSV with a line for each row."""

    file: TextFile
    workbook: str


Table = TextFile | ParquetFile | Sheet


def open_tables(
    path: Path, name: str, encoding: str | None, scratch: Path, depth: int = 0
) -> list[Table]:
    """The tables in a file, which is known by its first bytes and never by its name."""
    try:
        with path.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if start == b"PAR1":
        return [open_parquet(path, name)]
    if start not in (b"PK\x03\x04", b"PK\x05\x06"):
        return [inspect_file(path, name, encoding)]
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(name, path.stat().st_size, sum(m.file_size for m in archive.infolist()))
            is_workbook = "xl/workbook.xml" in archive.namelist()
            members = [] if is_workbook else _unzip(archive, name, folder, depth)
    except InputError:
        raise
    except (*_BAD_ARCHIVE, OSError) as error:
        if getattr(error, "errno", None) not in (None, 22):  # a seek to nowhere is damage
            raise
        raise InputError(f"{name}: the zip archive or workbook is damaged or cut short.") from None
    if is_workbook:
        return list(_sheets(path, name, folder))
    return [
        table
        for member, inner in members
        for table in open_tables(member, f"{name}/{inner}", encoding, scratch, depth + 1)
    ]


def _unzip(archive: zipfile.ZipFile, name: str, folder: Path, depth: int) -> list[tuple[Path, str]]:
    """Members are written under names of our own, so none can land outside `folder`."""
    if depth >= ARCHIVE_DEPTH:
        raise InputError(f"{name}: archives are nested more than {ARCHIVE_DEPTH} deep.")
    if "mimetype" in archive.namelist() or "[Content_Types].xml" in archive.namelist():
        raise InputError(f"{name}: this is a document, but not an xlsx workbook. Save it as one.")
    members = [
        member
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if not member.is_dir() and not any(map(is_clutter, PurePosixPath(member.filename).parts))
    ]
    if not members:
        raise InputError(f"{name}: this archive holds no loan files.")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{name}: this archive needs a password. Unpack it first.")
    needed = sum(member.file_size for member in members)
    if needed > shutil.disk_usage(folder).free:
        raise InputError(
            f"{name}: unpacking needs {needed / 1e9:,.1f} GB, and the temporary folder has less. "
            "Point TMPDIR at a larger disk."
        )
    for number, member in enumerate(members):
        with archive.open(member) as packed, (folder / str(number)).open("wb") as target:
            shutil.copyfileobj(packed, target, 1 << 20)
    return [(folder / str(number), member.filename) for number, member in enumerate(members)]


def _sheets(path: Path, name: str, folder: Path) -> list[Sheet]:
    import openpyxl

    sheets = []
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for number, sheet in enumerate(book.worksheets):
                copy = TextFile(
                    folder / str(number), f"{name} [{sheet.title}]", False, "utf-8", False
                )
                if _write_sheet(sheet, copy):
                    sheets.append(Sheet(copy, name))
    except (InputError, OSError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{name}: the workbook is damaged ({error!s:.80}).") from None
    if not sheets:
        raise InputError(f"{name}: the workbook is empty.")
    return sheets


def _write_sheet(sheet: Any, copy: TextFile) -> bool:
    """Whether anything was there. Rows are padded, since a workbook leaves out empty cells."""
    sheet.reset_dimensions()  # other programs record them wrongly
    width = 0
    with copy.path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for row in sheet.iter_rows(values_only=True):
            cells = list(map(_cell, row))
            while cells and not cells[-1]:
                cells.pop()
            check_columns(copy.name, len(cells))
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)) if cells else [])
    return width > 0


def _cell(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else str(value).replace("\r", " ").replace("\n", " ")
