"""The archive on disk: which months it holds, which are new or damaged, and how one is added."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from rnpv import __version__
from rnpv.basics.checked import read_json
from rnpv.basics.months import parse_month
from rnpv.errors import InputError
from rnpv.histories.store import load_reading
from rnpv.model import load_model
from rnpv.monitoring.manifest import InputFiles, Manifest, hash_file, load_manifest
from rnpv.monitoring.snapshot import Snapshot
from rnpv.params import Params
from rnpv.runtime.publishing import Publication, flush_tree, open_publication

HISTORY = "history"
_MONTH = re.compile(r"[0-9]{4}-[0-9]{2}")
_SNAPSHOT_FILES = ("model.json", "regimes.csv", "metrics.json", f"{HISTORY}/")


@dataclass(frozen=True)
class Outcome:
    """What the monthly job did."""

    folder: Path
    published: bool
    """False where the month was there already, from the same input."""
    metrics: dict[str, Any]

    @property
    def breaches(self) -> list[str]:
        """A sentence for each drift check that failed."""
        return list(self.metrics.get("breaches", []))

    @property
    def verdict(self) -> str | None:
        """How far to trust the month. None if a release without verdicts published it."""
        return self.metrics.get("verdict")


@dataclass(frozen=True)
class Archive:
    """An archive that this process has locked."""

    root: Path
    draft: Publication

    @property
    def scratch(self) -> Path:
        """A folder for work that is never published."""
        return self.draft.root / "scratch"

    def draft_of(self, month: str) -> Path:
        """Where a month is put together for `publish`."""
        return self.draft.new / month

    def months(self) -> list[str]:
        """Those published, oldest first."""
        folders = (path for path in self.root.iterdir() if path.is_dir())
        return sorted(path.name for path in folders if _MONTH.fullmatch(path.name))

    def before(self, month: str) -> str | None:
        """The latest month published before this one."""
        return max((earlier for earlier in self.months() if earlier < month), default=None)

    def superseded(self, month: str) -> list[Path]:
        """A month's earlier versions, oldest first."""
        versions = (self.root / "superseded").glob(f"{month}.v*")
        return sorted(versions, key=lambda path: (len(path.name), path.name))

    def needs_publishing(
        self, month: str, files: InputFiles, params: Params, *, replace: bool, backtest: bool
    ) -> bool:
        """Whether these files and settings add anything. Only `replace` may change a month."""
        if month not in self.months():
            return True
        manifest = load_manifest(self.root / month)
        if manifest.made_from(files.hashes, params):
            return replace and self._is_out_of_date(manifest, backtest)
        if not replace:
            what = "settings" if manifest.made_from(files.hashes, manifest.params) else "input"
            raise InputError(
                f"{self.root / month} is already published from different {what}. Add --replace "
                "to publish again; the earlier version is kept."
            )
        return True

    def _is_out_of_date(self, manifest: Manifest, backtest: bool) -> bool:
        """Whether the same input would now give a month other than the one that stands."""
        previous = self.before(manifest.as_of)
        if previous and load_manifest(self.root / previous).created > manifest.created:
            return True
        return (
            manifest.versions["rnpv"] != __version__
            or (backtest and not manifest.backtest)
            or _first_damaged(self.root / manifest.as_of) is not None
        )

    def publish(self, month: str) -> None:
        """Move a finished month into place. A version that is there already is kept."""
        if (self.root / month).exists():
            self._keep(month)
        self.draft.publish([month])

    def _keep(self, month: str) -> None:
        earlier = self.superseded(month)
        current = self.root / month
        if earlier and load_manifest(earlier[-1]) == load_manifest(current):
            return  # kept by a job that then died
        copy = shutil.copytree(current, self.scratch / "copy")
        flush_tree(copy)
        number = int(earlier[-1].suffix.removeprefix(".v")) + 1 if earlier else 1
        (self.root / "superseded").mkdir(exist_ok=True)
        copy.rename(self.root / "superseded" / f"{month}.v{number}")

    def write(self, name: str, text: str) -> None:
        """Replace a file beside the months in one step, unless it already says this."""
        target = self.root / name
        content = text.encode()
        if not target.is_file() or target.read_bytes() != content:
            (self.draft.new / name).write_bytes(content)
            self.draft.publish([name])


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
    try:
        _repair_after_first_release(root)
        with open_publication(root) as draft:
            yield Archive(root, draft)
    finally:
        lock.release()


def _repair_after_first_release(root: Path) -> None:
    """Clear away what a killed job of rnpv 0.1 left, and put back a month that it moved aside."""
    for aside in root.glob(".replaced-*"):
        target = root / aside.name.removeprefix(".replaced-")
        if target.exists():
            shutil.rmtree(aside)
        else:
            aside.rename(target)
    shutil.rmtree(root / ".unfinished", ignore_errors=True)


def _first_damaged(folder: Path, prefixes: tuple[str, ...] = ("",)) -> str | None:
    """The first of a month's files, among those that start so, that is no longer as published."""
    for file in load_manifest(folder).outputs:
        path = folder / file.name
        if not file.name.startswith(prefixes):
            continue
        if not path.is_file() or hash_file(path, file.name) != file:
            return file.name
    return None


def require_intact(folder: Path) -> None:
    """Refuse to build on a month whose snapshot is not as it was published."""
    if name := _first_damaged(folder, _SNAPSHOT_FILES):
        raise InputError(
            f"{folder / name} is missing or has changed since it was published, and this month is "
            "compared with it. Restore it, or publish that month again with --replace."
        )


def load_snapshot(folder: Path) -> Snapshot:
    """A published month, as the next month needs it."""
    metrics = read_json(folder / "metrics.json")
    months = pd.read_csv(folder / "regimes.csv", converters={"month": parse_month})
    reading = load_reading(folder / HISTORY)
    return Snapshot(
        reading.history,
        load_model(folder / "model.json"),
        load_manifest(folder).params,
        months.set_index("month"),
        metrics["book"]["present_value"],
        [(late, outstanding) for late, outstanding in metrics.get("earlier_arrears", [])],
        metrics,
        reading.rejected["loan_id"].tolist(),
    )
