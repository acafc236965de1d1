"""Packed files and archives, opened down to the tables that they hold."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from rnpv.errors import InputError
from rnpv.reading.limits import ARCHIVE_DEPTH, check_unpacked
from rnpv.reading.sources.columnar import ParquetFile, open_parquet
from rnpv.reading.sources.files import TextFile, inspect_file, is_clutter
from rnpv.reading.sources.formats import START, Format, format_of
from rnpv.reading.sources.statistical import open_statistical
from rnpv.reading.sources.workbooks import Sheet, is_workbook, open_workbook

Table = TextFile | ParquetFile | Sheet
_DAMAGE = (
    zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, NotImplementedError,
    ValueError,
)  # fmt: skip
_STREAMS: dict[Format, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}


@dataclass(frozen=True)
class _Member:
    """A file in an archive."""

    name: str
    size: int
    open: Callable[[], IO[bytes] | None]


def open_tables(
    path: Path, name: str, encoding: str | None, scratch: Path, depth: int = 0
) -> list[Table]:
    """The tables in a file, which is known by its first bytes and never by its name."""
    kind = _format(path, name)
    if kind in _STREAMS:
        with _damage(name, kind), _STREAMS[kind](path) as stream:
            inner = format_of(stream.read(START), name)
        if inner in _STREAMS:
            raise InputError(f"{name}: this is packed twice over. Unpack it first.")
        if kind == "gzip" and inner is None:  # the engines read that as it is
            return [inspect_file(path, name, encoding)]
        path, kind = _unpacked(path, name, kind, scratch), inner
    if kind is None:
        return [inspect_file(path, name, encoding)]
    if kind == "parquet":
        return [open_parquet(path, name)]
    folder = Path(tempfile.mkdtemp(dir=scratch))
    if kind in ("sas", "xport", "stata"):
        return [open_statistical(path, name, kind, encoding, folder)]
    members = None if kind == "xls" else _extracted(path, name, kind, folder, depth)
    if members is None:
        return list(open_workbook(path, name, folder))
    return [
        table
        for member, inner_name in members
        for table in open_tables(member, f"{name}/{inner_name}", encoding, scratch, depth + 1)
    ]


def _format(path: Path, name: str) -> Format | None:
    try:
        with path.open("rb") as stream:
            return format_of(stream.read(START), name)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


@contextmanager
def _damage(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        if getattr(error, "errno", None) not in (None, 22):  # a seek to nowhere is damage
            raise
        what = "zip archive or workbook" if kind == "zip" else f"{kind} archive"
        raise InputError(f"{name}: the {what} is damaged or cut short.") from None


def _unpacked(path: Path, name: str, kind: Format, scratch: Path) -> Path:
    copy, size = Path(tempfile.mkdtemp(dir=scratch)) / "unpacked", path.stat().st_size
    with _damage(name, kind), _STREAMS[kind](path) as packed, copy.open("wb") as target:
        for block in iter(partial(packed.read, 1 << 20), b""):
            target.write(block)
            check_unpacked(name, size, target.tell())
    return copy


def _extracted(
    path: Path, name: str, kind: Format, folder: Path, depth: int
) -> list[tuple[Path, str]] | None:
    """Each member's copy and name; None for a zip that is a workbook."""
    with _damage(name, kind):
        if kind == "tar":
            with tarfile.open(path, "r:") as tar:
                files = [m for m in tar.getmembers() if m.isfile()]
                _require_end_of_tar(tar, path)
                members = [_Member(m.name, m.size, partial(tar.extractfile, m)) for m in files]
                return _copy_members(members, path, name, folder, depth)
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            check_unpacked(name, path.stat().st_size, sum(entry.file_size for entry in entries))
            if is_workbook(archive, name):
                return None
            _require_readable(entries, name)
            members = [_Member(e.filename, e.file_size, partial(archive.open, e)) for e in entries]
            return _copy_members(members, path, name, folder, depth)


def _require_end_of_tar(tar: tarfile.TarFile, path: Path) -> None:
    """tarfile takes a cut or a damaged header for the end, and would drop the later members."""
    with path.open("rb") as stream:
        stream.seek(tar.offset)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError


def _require_readable(entries: list[zipfile.ZipInfo], name: str) -> None:
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{name}: this archive needs a password. Unpack it first.")
    for method in {entry.compress_type for entry in entries} & _METHODS.keys():
        raise InputError(
            f"{name}: this zip is packed with {_METHODS[method]}, which is not read. Unpack it "
            "first, with 7-Zip or the program that made it."
        )


def _copy_members(
    members: list[_Member], path: Path, name: str, folder: Path, depth: int
) -> list[tuple[Path, str]]:
    """Members are written under names of our own, so none can land outside `folder`."""
    if depth >= ARCHIVE_DEPTH:
        raise InputError(f"{name}: archives are nested more than {ARCHIVE_DEPTH} deep.")
    wanted = [m for m in members if not any(map(is_clutter, PurePosixPath(m.name).parts))]
    if not wanted:
        raise InputError(f"{name}: this archive holds no loan files.")
    needed = sum(member.size for member in wanted)
    check_unpacked(name, path.stat().st_size, needed)
    if needed > shutil.disk_usage(folder).free:
        raise InputError(
            f"{name}: unpacking needs {needed / 1e9:,.1f} GB, and the temporary folder has less. "
            "Point TMPDIR at a larger disk."
        )
    copies = []
    for number, member in enumerate(sorted(wanted, key=lambda member: member.name)):
        packed = member.open()
        assert packed is not None
        with packed, (folder / str(number)).open("wb") as target:
            shutil.copyfileobj(packed, target, 1 << 20)
        copies.append((folder / str(number), member.name.removeprefix("./")))
    return copies
