"""Finding the input files, and opening each as text whatever its packing and encoding."""

import codecs
import collections
import functools
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from rnpv.errors import InputError
from rnpv.reading.limits import LONGEST_LINE, check_unpacked, line_too_long

EXAMPLE = "synthetic-loans.csv"
"""Passed over in a folder with other loan files, so that it never mixes with real ones."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPOT_CHECK = 32 << 20  # characters of a large, plain file


@dataclass(frozen=True)
class TextFile:
    """A file that is known to unpack, and to decode at least at its start."""

    path: Path
    name: str
    """As messages give it."""
    gzipped: bool
    encoding: str
    encoding_guessed: bool

    def open(self) -> TextIO:
        """The text, with its line ends as they are."""
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        if self.gzipped:
            return io.TextIOWrapper(gzip.GzipFile(self.path), encoding, newline="")
        return self.path.open(encoding=encoding, newline="")

    def lines(self) -> Iterator[str]:
        """Each line, none beyond the limit."""
        with self.open() as stream:
            read = functools.partial(stream.readline, LONGEST_LINE + 1)
            for number, line in enumerate(iter(read, ""), 1):
                if len(line) > LONGEST_LINE:
                    raise line_too_long(self.name, number)
                yield line


def find_files(inputs: Sequence[str | Path]) -> list[Path]:
    """The files named, and the data files in the folders named, each once."""
    by_target: dict[Path, Path] = {}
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
            by_target.setdefault(path.resolve(), path)
    if not by_target:
        raise InputError("No input was given. Name a loan file or a folder of them.")
    return list(by_target.values())


def inspect_file(path: Path, name: str, encoding: str | None, whole: bool = False) -> TextFile:
    """Work out a file's packing and encoding. A byte-order mark overrules `encoding`."""
    try:
        with path.open("rb") as stream:
            gzipped = stream.read(2) == b"\x1f\x8b"
        with gzip.open(path) if gzipped else path.open("rb") as stream:
            start = stream.read(4096)
        known = _marked_encoding(start) or encoding
        if b"\0" in start and not (known or "").startswith(("utf-16", "utf-32")):
            raise InputError(f"{name}: this is not a text file. Save the loans as CSV.")
        for tried in [known] if known else ["utf-8", "cp1252"]:
            file = TextFile(path, name, gzipped, tried, not known and tried != "utf-8")
            if _decodes(file, whole or gzipped or tried != "utf-8"):
                return file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: the gzip archive is damaged or cut short.") from None
    raise InputError(
        f"{name}: this is not {known or 'UTF-8 or Windows-1252'} text throughout. "
        'Save it as UTF-8, or set "data.encoding", such as cp1250.'
    )


def is_clutter(name: str) -> bool:
    """Whether a file in a folder or archive is of a kind that never holds loans."""
    return name.lower().startswith((".", "~$", "__macosx", "_success", "_metadata", "readme")) or (
        name.lower().endswith(
            (".md", ".dvc", ".yaml", ".yml", ".pdf", ".docx", "thumbs.db", "desktop.ini")
        )
    )


def _data_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if not is_clutter(path.name):
            files += _data_files(path) if path.is_dir() else [path]
    return [path for path in files if path.name != EXAMPLE] or files


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(file: TextFile, whole: bool) -> bool:
    """Reading to the end also checks a gzip's checksum, so no cut archive is half read."""
    size, seen, line = file.path.stat().st_size, 0, 0
    try:
        with file.open() as stream:
            while (whole or seen < _SPOT_CHECK) and (text := stream.read(1 << 20)):
                seen += len(text)
                check_unpacked(file.name, size, seen)
                body = text.rstrip("\r\n")
                end = max(body.rfind("\n"), body.rfind("\r"))
                line = len(body) - end - 1 if end >= 0 else line + len(body)
    except UnicodeError:
        return False
    # DuckDB drops a last line that is too long, where it refuses any other.
    if line > LONGEST_LINE or not (file.gzipped or _ends_in_a_short_line(file.path)):
        collections.deque(file.lines(), 0)  # which raises at that line
    return True


def _ends_in_a_short_line(path: Path) -> bool:
    with path.open("rb") as stream:
        start = stream.seek(max(path.stat().st_size - LONGEST_LINE - 2, 0))
        end = stream.read().rstrip(b"\r\n")
    return not start or b"\n" in end or b"\r" in end
