"""Finding the input files, and opening each as text whatever its packing and encoding."""

import codecs
import gzip
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from rnpv.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}


@dataclass(frozen=True)
class TextFile:
    """A file that is known to unpack and decode from end to end."""

    path: Path
    gzipped: bool
    encoding: str
    encoding_guessed: bool

    def open(self) -> TextIO:
        """The text, with its line ends as they are."""
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        if self.gzipped:
            return io.TextIOWrapper(gzip.GzipFile(self.path), encoding, newline="")
        return self.path.open(encoding=encoding, newline="")


def find_files(inputs: Sequence[str | Path]) -> list[Path]:
    """The files named, and the data files in the folders named, each once."""
    found: dict[Path, Path] = {}
    for given in map(Path, inputs):
        try:
            if not given.exists():
                raise InputError(f"{given}: there is no such file or folder.")
            paths = _data_files(given) if given.is_dir() else [given]
        except OSError as error:
            raise InputError(f"{given}: cannot be read ({error.strerror}).") from None
        if not paths:
            raise InputError(f"{given}: this folder holds no loan files.")
        for path in paths:
            if not path.is_file():
                raise InputError(f"{path}: this is not a regular file. Save the data to a file.")
            found.setdefault(path.resolve(), path)
    if not found:
        raise InputError("No input was given. Name a loan file or a folder of them.")
    return list(found.values())


def inspect_file(path: Path, encoding: str | None) -> TextFile:
    """Work out a file's packing and encoding. A byte-order mark overrules `encoding`."""
    try:
        with path.open("rb") as stream:
            gzipped = stream.read(2) == b"\x1f\x8b"
        with gzip.open(path) if gzipped else path.open("rb") as stream:
            start = stream.read(4096)
        if kind := _NOT_TEXT.get(start[:4]):
            raise InputError(f"{path.name}: this is {kind}. Save the loans as CSV.")
        known = _marked_encoding(start) or encoding
        if b"\0" in start and not (known or "").startswith(("utf-16", "utf-32")):
            raise InputError(f"{path.name}: this is not a text file. Save the loans as CSV.")
        for name in [known] if known else ["utf-8", "cp1252"]:
            file = TextFile(path, gzipped, name, encoding_guessed=not known and name != "utf-8")
            if _decodes(file):
                return file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name}: the gzip archive is damaged or cut short.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    raise InputError(
        f"{path.name}: this is not {known or 'UTF-8 or Windows-1252'} text throughout. "
        'Save it as UTF-8, or set "data.encoding", such as cp1250.'
    )


def _data_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if not name.startswith((".", "~$", "readme")) and not name.endswith((".md", ".dvc")):
            files += _data_files(path) if path.is_dir() else [path]
    return files


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(file: TextFile) -> bool:
    """Reading to the end also checks a gzip's checksum, so no cut archive is half read."""
    try:
        with file.open() as stream:
            while stream.read(1 << 20):
                pass
    except UnicodeError:
        return False
    return True
