"""The monthly recalibration."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rnpv import __version__, stages
from rnpv.archive.folder import Archive, locked
from rnpv.archive.manifest import FileHash, hash_file, input_files, load_manifest, write_manifest
from rnpv.basics.checked import read_json
from rnpv.basics.months import parse_month
from rnpv.errors import InputError
from rnpv.estimation.regimes import Regimes
from rnpv.histories.store import load_reading
from rnpv.model import load_model
from rnpv.monitoring.outturn import outturn_checks
from rnpv.monitoring.review import Review
from rnpv.monitoring.snapshot import Snapshot
from rnpv.monitoring.stability import stability_checks
from rnpv.monitoring.walk import walk
from rnpv.params import Params
from rnpv.reading.inputs import listed
from rnpv.runtime.records import load, save, write_json
from rnpv.runtime.workspace import Workspace

log = logging.getLogger("rnpv")
_HISTORY = "history"
_ARREARS_MONTHS = 5
_NEEDED = ("model.json", "regimes.csv", "metrics.json", f"{_HISTORY}/")


@dataclass(frozen=True)
class Outcome:
    """What the job did."""

    folder: Path
    published: bool
    """False where the month was there already, from the same input."""
    metrics: dict[str, Any]

    @property
    def breaches(self) -> list[str]:
        """A sentence for each drift check that failed."""
        return list(self.metrics.get("breaches", []))


def recalibrate(
    inputs: str | Path | Sequence[str | Path],
    archive: str | Path,
    params: Params | None = None,
    *,
    replace: bool = False,
    backtest: bool = False,
) -> Outcome:
    """Publish the input's latest month in `archive`, and compare it with the month before.

    `replace` allows other input or settings for a month that is published. Its earlier version
    is kept.
    """
    params, paths, root = params or Params(), listed(inputs), Path(archive)
    if not all(isinstance(path, str | Path) for path in paths):
        raise InputError("The monthly job needs files, since it records their hashes.")
    if any(root.resolve().is_relative_to(Path(path).resolve()) for path in paths):
        raise InputError(f"{root}: the archive lies inside the input. Keep them apart.")
    with locked(root) as held:
        stamps = _stamps(paths, params)
        hashes = [hash_file(path, path.name) for path in stamps]
        work = Workspace(
            held.scratch / "stages", held.scratch / "month", root / "rejected.csv", paths
        )
        try:
            stages.ingest(work, params)
        except InputError:
            _require_unchanged(paths, params, stamps, hashes)
            raise
        month = read_json(work.metrics("ingest"))["as_of"]
        needed = _is_new(held, month, hashes, params, replace, backtest)
        if needed:
            previous = held.before(month)
            then = _published(root / previous) if previous else None
            for stage in stages.FITS:
                stage(work, params)
            if backtest:
                stages.backtest(work, params)
            if then:
                _review(then, work, params)
            stages.report(work, params)
            shutil.move(work.reading, work.out / _HISTORY)
            write_manifest(work.out, month, previous, hashes, params, backtest)
            _require_unchanged(paths, params, stamps, hashes)
            log.info("Publishing %s", month)
            held.publish(work.out, month)
        _write_index(held)
        work.rejected.unlink(missing_ok=True)
        return Outcome(root / month, needed, read_json(root / month / "metrics.json"))


def _stamps(paths: Sequence[str | Path], params: Params) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in input_files(paths, params)}


def _require_unchanged(
    paths: Sequence[str | Path], params: Params, stamps: dict[Path, int], hashes: list[FileHash]
) -> None:
    now, before = _stamps(paths, params), dict(zip(stamps, hashes, strict=True))
    for path in {**stamps, **now}:
        if stamps.get(path) != now.get(path) or hash_file(path, path.name) != before[path]:
            raise InputError(
                f"{path} changed during the run, so nothing was published. "
                "Run again once the export has finished."
            ) from None


def _is_new(
    held: Archive, month: str, hashes: list[FileHash], params: Params, replace: bool, backtest: bool
) -> bool:
    if month not in held.months():
        return True
    manifest = load_manifest(held.root / month)
    if manifest.made_from(hashes, params):
        previous = held.before(month)
        moved = previous and load_manifest(held.root / previous).created > manifest.created
        stale = manifest.versions["rnpv"] != __version__ or (backtest and not manifest.backtest)
        return replace and bool(moved or stale or _damaged(held.root / month))
    if not replace:
        what = "settings" if manifest.made_from(hashes, manifest.params) else "input"
        raise InputError(
            f"{held.root / month} is already published from different {what}. Add --replace to "
            "publish again; the earlier version is kept."
        )
    return True


def _damaged(folder: Path, parts: tuple[str, ...] = ("",)) -> str | None:
    """The first of some published files that is no longer as it was."""
    for file in load_manifest(folder).outputs:
        path = folder / file.name
        if file.name.startswith(parts) and not (
            path.is_file() and hash_file(path, file.name) == file
        ):
            return file.name
    return None


def _published(folder: Path) -> Snapshot:
    if name := _damaged(folder, _NEEDED):
        raise InputError(
            f"{folder / name} is missing or has changed since it was published, and this month is "
            "compared with it. Restore it, or publish that month again with --replace."
        )
    metrics = read_json(folder / "metrics.json")
    months = pd.read_csv(folder / "regimes.csv", converters={"month": parse_month})
    return Snapshot(
        load_reading(folder / _HISTORY).history,
        load_model(folder / "model.json"),
        load_manifest(folder).params,
        months.set_index("month"),
        metrics["book"]["present_value"],
        [(count, held) for count, held in metrics.get("earlier_arrears", [])],
    )


def _review(then: Snapshot, work: Workspace, params: Params) -> None:
    log.info("Comparing with the month before")
    now = Snapshot(
        load_reading(work.reading).history,
        load_model(work.model),
        params,
        load(Regimes, work.regimes).months.set_index("month"),
        read_json(work.metrics("value"))["book"]["present_value"],
    )
    checks = pd.DataFrame(map(vars, [*outturn_checks(then, now), *stability_checks(then, now)]))
    arrears = (*then.earlier_arrears, then.new_arrears)[-_ARREARS_MONTHS:] * then.arrears_like(now)
    ends = then.present_value, now.present_value
    review = Review(then.history.as_of, *ends, walk(then, now), checks, arrears)
    save(review, work.review)
    write_json(review.metrics(), work.metrics("review"))


def _write_index(held: Archive) -> None:
    from rnpv.report.index import Entry, index_page

    entries, unreadable = [], []
    for month in held.months():
        try:
            metrics, labels = (
                read_json(held.root / month / "metrics.json"),
                load_manifest(held.root / month).params.report,
            )
        except InputError as error:
            log.warning("%s", error)
            unreadable.append(month)
        else:
            earlier = [path.relative_to(held.root).as_posix() for path in held.superseded(month)]
            entries.append(Entry(metrics, earlier))
    if entries:
        held.write("index.html", index_page(entries, unreadable, labels))
