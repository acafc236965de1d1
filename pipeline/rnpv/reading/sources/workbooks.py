"""Workbooks of any kind, as a CSV file for each sheet."""

import json
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rnpv.errors import InputError
from rnpv.reading.limits import MOST_COLUMNS, WORKBOOK_MEMORY, check_columns, check_unpacked
from rnpv.reading.sources.files import TextFile

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, as CSV with a line for each row."""

    file: TextFile
    workbook: str
    hidden: bool
    uncalculated: dict[int, str]
    """By column from 0, its first cell whose formula has no result."""
    spoilt_dates: str | None
    """What shows that the spreadsheet misread its dates when they were put in."""
    day_zero: str | None
    """"1904", if its days count from then."""


def is_workbook(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether a zip is an xlsx, xlsb or ods file. Any other document is an error."""
    names = set(archive.namelist())
    if names & {"xl/workbook.xml", "xl/workbook.bin"}:
        return True
    if "mimetype" in names and b"spreadsheet" in archive.read("mimetype"):
        return True
    if names & {"mimetype", "[Content_Types].xml", "Index/Document.iwa"}:
        raise InputError(f"{name}: this is a document, but not a workbook. Save the loans as xlsx.")
    return False


def open_workbook(path: Path, name: str, folder: Path) -> list[Sheet]:
    """The sheets that hold anything.

    They are converted in a process of their own. Its parser is native code, which a damaged file
    can crash, and which would fill the memory for one stray cell in a sheet's far corner.
    """
    script = Path(__file__).with_name("convert_workbook.py")
    arguments = map(str, (script, path, folder, WORKBOOK_MEMORY, MOST_COLUMNS))
    done = subprocess.run([sys.executable, "-P", *arguments], capture_output=True, check=False)
    if done.returncode:
        raise _failure(path, name, done.stderr.decode(errors="replace"))
    sheets = [_sheet(name, folder, found) for found in json.loads(done.stdout)]
    check_unpacked(name, path.stat().st_size, sum(s.file.path.stat().st_size for s in sheets))
    if not sheets:
        raise InputError(f"{name}: the workbook is empty.")
    return sheets


def _sheet(workbook: str, folder: Path, found: dict[str, Any]) -> Sheet:
    name = f"{workbook} [{found['title']}]"
    check_columns(name, found["width"])
    return Sheet(
        TextFile(folder / found["file"], name, False, "utf-8", False),
        workbook,
        found["hidden"],
        {int(column): cell for column, cell in found["uncalculated"].items()},
        found["spoilt_dates"],
        "1904" if found["from_1904"] else None,
    )


def _failure(path: Path, name: str, log: str) -> Exception:
    last = log.strip().rpartition("\n")[2]
    if last.startswith(("OSError", "ModuleNotFoundError", "ImportError")):
        return OSError(last.partition(": ")[2])
    if "password" in log.lower() or _ENCRYPTED in path.read_bytes():
        return InputError(f"{name}: the workbook needs a password. Save a copy without one.")
    if "memory" in log.lower():
        return InputError(
            f"{name}: the workbook is damaged, or a sheet spans too many cells to hold. Delete any "
            "stray cells far from the table, or save it as CSV."
        )
    return InputError(f"{name}: the workbook is damaged, or is another kind of Office file.")
