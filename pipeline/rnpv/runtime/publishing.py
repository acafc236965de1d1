"""Results are made in a hidden folder, and then take the place of the earlier ones as a whole.

That folder lies inside the one that it is for, so renames can publish it wherever that is: the
working folder, a link or a mount point. All the earlier results leave before any new one arrives.
The first name leaves first and arrives last, so where it stands the set is complete.

A run holds a lock on its hidden folder, which the system frees when the run dies. That tells the
next run which ones to clear away, and whose half-finished publication to undo.
"""

import atexit
import ctypes
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from rnpv.errors import InputError
from rnpv.runtime.signals import exit_if_terminated, exit_on_sigterm, uninterrupted

_PREFIX = ".rnpv-draft-"  # every release must know what another left behind
_TURN = ".rnpv.lock"
_SECONDS_TO_LOCK = 60
_AT_FDCWD = -100  # as Linux defines these two
_RENAME_EXCHANGE = 2


class Publication:
    """Results in the making, in a hidden folder which only its owner can read."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.folder = root.parent
        self.new = root / "new"
        """The results, laid out as they will stand in `folder`."""
        self._old = root / "old"
        self._leaving = root / "leaving.json"
        self._arriving = root / "arriving.json"
        self._lock = FileLock(root / "lock")

    @classmethod
    def start(cls, folder: Path) -> "Publication":
        """A new one in `folder`, locked by this process."""
        publication = cls(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder)))
        publication._lock.acquire()
        publication.new.mkdir()
        return publication

    def publish(self, names: Sequence[str]) -> None:
        """Replace these paths in the folder with those in `new`. Any that it lacks are removed."""
        for name in names:
            if (self.folder / name).is_dir() and not (self.new / name).is_dir():
                raise InputError(f"{self.folder / name} is a folder, where a result must go.")
        flush_tree(self.new)
        exit_if_terminated()
        with uninterrupted(), _turn_to_publish(self.folder):
            if len(names) > 1 or not _swap(self.new / names[0], self.folder / names[0]):
                self._replace(names)
            _flush(self.folder)

    def _replace(self, names: Sequence[str]) -> None:
        arriving = [name for name in names if (self.new / name).exists()]
        try:
            _note(names, self._leaving)
            _move(names, self.folder, self._old)
            _note(arriving, self._arriving)
            _move(arriving[::-1], self.new, self.folder)
        except BaseException:
            self._undo()
            raise
        self._leaving.unlink()
        for name in names:
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):  # it goes only if it is now empty
                    (self.folder / parent).rmdir()

    def _undo(self) -> None:
        """Put the earlier results back, unless the folder holds a complete set."""
        if not self._leaving.exists():
            return
        names = json.loads(self._leaving.read_bytes())
        if not (self.folder / names[0]).exists():
            if self._arriving.exists():
                _move(json.loads(self._arriving.read_bytes()), self.folder, self.new)
                self._arriving.unlink()
            _move(names[::-1], self._old, self.folder)
        self._leaving.unlink()

    def discard(self) -> None:
        """Remove `root`, once it holds no earlier result that belongs in the folder."""
        try:
            if self._leaving.exists():
                with _turn_to_publish(self.folder):
                    self._undo()
        finally:
            self._lock.release()
        shutil.rmtree(self.root, ignore_errors=True)

    def discard_if_abandoned(self) -> None:
        """Raises filelock's Timeout, an OSError, while its run is alive."""
        unused = {path.name for path in self.root.iterdir()} <= {"lock"}
        if unused and time.time() - self.root.stat().st_mtime < _SECONDS_TO_LOCK:
            return  # its run may be about to lock it
        self._lock.acquire(timeout=0)
        self.discard()


@contextmanager
def open_publication(folder: Path) -> Iterator[Publication]:
    """One for `folder`, gone when the block ends. What dead runs left there goes first."""
    folder.mkdir(parents=True, exist_ok=True)
    publication = None
    with exit_on_sigterm():
        try:
            with uninterrupted():
                publication = Publication.start(folder)
            _clear_abandoned(publication)
            yield publication
        finally:
            with uninterrupted():
                if publication:
                    publication.discard()


def use_private_temporary_folder() -> None:
    """Keep this process's temporary files where the next run clears them, if this one dies."""
    with suppress(OSError):  # not every command needs a temporary folder
        with uninterrupted():
            publication = Publication.start(Path(tempfile.gettempdir()))
            atexit.register(publication.discard)
        tempfile.tempdir = str(publication.new)
        _clear_abandoned(publication)


def _clear_abandoned(own: Publication) -> None:
    owner = own.root.stat().st_uid
    if (own.folder / _TURN).exists():
        with uninterrupted(), _turn_to_publish(own.folder):
            pass  # taking a turn removes the file
    for path in own.folder.glob(".rnpv-*"):
        with suppress(OSError):  # in use, or cleared by another run just now
            if path == own.root or path.is_symlink() or path.stat().st_uid != owner:
                continue
            if path.name.startswith(_PREFIX):
                Publication(path).discard_if_abandoned()
            elif (path / "stages").is_dir() or not any(path.iterdir()):  # as rnpv 0.1 left them
                shutil.rmtree(path)


@contextmanager
def _turn_to_publish(folder: Path) -> Iterator[None]:
    """Wait while another run publishes here."""
    path = folder / _TURN
    with FileLock(path, mode=0o666):
        try:
            yield
        finally:
            with suppress(OSError):  # a waiting run sees that the file has gone, and makes another
                path.unlink()


def _move(names: Sequence[str], source: Path, target: Path) -> None:
    """Move, in order, each name that the source has and the target has not."""
    for name in names:
        if os.path.lexists(source / name) and not os.path.lexists(target / name):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).rename(target / name)


def _note(names: Sequence[str], path: Path) -> None:
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(list(names)), encoding="utf-8")
    _flush(unfinished)
    unfinished.replace(path)


def _swap(new: Path, target: Path) -> bool:
    """Put one file or folder in place in a single step, where the system can."""
    if not target.is_dir():
        new.replace(target)
        return True
    try:
        exchange = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):
        return False
    failed = exchange(_AT_FDCWD, os.fsencode(new), _AT_FDCWD, os.fsencode(target), _RENAME_EXCHANGE)
    return not failed


def flush_tree(folder: Path) -> None:
    """Write a folder through to the disk, so that a power cut cannot publish empty files."""
    for path in (*folder.rglob("*"), folder):
        _flush(path)


def _flush(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
