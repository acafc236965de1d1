"""The archive on disk. A month appears whole, by one rename, or not at all."""

import ctypes
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from rnpv.archive import manifest
from rnpv.errors import InputError

_MONTH = re.compile(r"[0-9]{4}-[0-9]{2}")
_HERE, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE on Linux


@dataclass(frozen=True)
class Archive:
    """An archive that this process has locked."""

    root: Path

    @property
    def scratch(self) -> Path:
        """Work in progress, on the archive's own disk so that a rename can publish it."""
        return self.root / ".unfinished"

    def months(self) -> list[str]:
        """Those published, oldest first."""
        return sorted(
            p.name for p in self.root.iterdir() if _MONTH.fullmatch(p.name) and p.is_dir()
        )

    def before(self, month: str) -> str | None:
        """The latest month published before this one."""
        return max((earlier for earlier in self.months() if earlier < month), default=None)

    def superseded(self, month: str) -> list[Path]:
        """A month's earlier versions, oldest first."""
        found = (self.root / "superseded").glob(f"{month}.v*")
        return sorted(found, key=lambda path: (len(path.name), path.name))

    def publish(self, finished: Path, month: str) -> None:
        """Move a finished folder into place. A version that is there already is kept."""
        target = self.root / month
        _sync(finished)
        if target.exists():
            self._keep(month)
            if not _exchange(finished, target):
                target.rename(self.root / f".replaced-{month}")
                finished.rename(target)
        else:
            finished.rename(target)
        _flush(self.root)

    def _keep(self, month: str) -> None:
        earlier, current = self.superseded(month), self.root / month
        if earlier and manifest.load_manifest(earlier[-1]) == manifest.load_manifest(current):
            return  # kept by a job that then died
        copy = shutil.copytree(current, self.scratch / "copy")
        _sync(copy)
        number = int(earlier[-1].suffix[2:]) + 1 if earlier else 1
        (self.root / "superseded").mkdir(exist_ok=True)
        copy.rename(self.root / "superseded" / f"{month}.v{number}")

    def write(self, name: str, text: str) -> None:
        """Replace a file beside the months in one step, unless it already says this."""
        target, content = self.root / name, text.encode()
        if not target.is_file() or target.read_bytes() != content:
            (self.scratch / name).write_bytes(content)
            _flush(self.scratch / name)
            (self.scratch / name).replace(target)

    def tidy(self) -> None:
        """Clear away what a job left behind, and put back a month that it had moved aside."""
        for aside in self.root.glob(".replaced-*"):
            target = self.root / aside.name.removeprefix(".replaced-")
            if target.exists():
                shutil.rmtree(aside)
            else:
                aside.rename(target)
        shutil.rmtree(self.scratch, ignore_errors=True)


@contextmanager
def locked(root: Path) -> Iterator[Archive]:
    """The archive, for one job at a time. The system frees the lock when a job dies."""
    root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(root / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{root}: another job is running on this archive. Try again when it has ended."
        ) from None
    archive = Archive(root)
    try:
        archive.tidy()
        archive.scratch.mkdir()
        yield archive
    finally:
        archive.tidy()
        lock.release()


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    try:
        swap = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):
        return False
    return bool(swap(_HERE, os.fsencode(one), _HERE, os.fsencode(other), _EXCHANGE) == 0)


def _sync(folder: Path) -> None:
    for path in (*folder.rglob("*"), folder):
        _flush(path)


def _flush(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
