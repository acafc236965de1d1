"""The monthly job: what it publishes, and that no failure harms what is published."""

import errno
import json
import shutil
import signal
import subprocess
import sys

import pytest

from builders import rnpv
from exports import write
from rnpv import api, stages
from rnpv.monitoring.archive import locked
from rnpv.monitoring.manifest import load_manifest
from rnpv.runtime import publishing
from rnpv.synthetic.book import Recipe, simulate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_charts")]
BOOK = simulate(Recipe(loans=1500, months=60, seed=2))
# A job that is killed when it reaches a function.
DIES = """
import os, pkgutil, signal, sys
import rnpv.report.publish
rnpv.report.publish.to_svg = lambda *_: ""
owner, name = sys.argv[1].rsplit(".", 1)
setattr(pkgutil.resolve_name(owner), name, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
rnpv.recalibrate(sys.argv[2], sys.argv[3], replace=True)
"""


def tape(path, month, skip=0):
    return write(BOOK.tape(month).drop(columns="segment")[skip:], path / f"{month}-{skip}.csv")


def contents(root, pattern="20*/**/*"):
    return {p.relative_to(root): p.read_bytes() for p in root.glob(pattern) if p.is_file()}


@pytest.fixture(scope="module")
def published(tmp_path_factory, blank_charts):
    path = tmp_path_factory.mktemp("job")
    for month in ("2025-10", "2025-11"):
        result = rnpv("recalibrate", tape(path, month), "--archive", path / "archive")
        assert result.exit_code == 0, result.output
        assert "\x1b" not in result.stderr
    return path / "archive"


@pytest.fixture
def archive(published, tmp_path):
    return shutil.copytree(published, tmp_path / "archive")


def test_a_month_has_its_manifest_walk_and_place_in_the_index(published):
    manifest, first = load_manifest(published / "2025-11"), published / "2025-10"
    assert (manifest.previous, manifest.inputs[0].name) == ("2025-10", "2025-11-0.csv")
    assert {"report.html", "model.json", "history/loans.parquet"} <= {
        f.name for f in manifest.outputs
    }
    before, after = (
        json.loads((f / "metrics.json").read_text()) for f in (first, published / "2025-11")
    )
    change = after["book"]["present_value"] - before["book"]["present_value"]
    assert sum(after["walk"]["steps"].values()) == pytest.approx(change, abs=0.05)
    assert after["walk"]["steps"]["method"] == pytest.approx(0, abs=1e-7 * after["walk"]["opening"])
    assert 'href="2025-10/report.html"' in (published / "index.html").read_text()


def test_the_same_input_again_changes_nothing(archive, tmp_path):
    before = contents(archive, "**/*")
    result = rnpv(
        "recalibrate",
        tape(tmp_path, "2025-11").rename(tmp_path / "x.csv"),
        "--archive",
        archive,
        "--replace",
    )
    assert (result.exit_code, "unchanged" in result.stdout) == (0, True)
    assert contents(archive, "**/*") == before


@pytest.mark.parametrize("can_swap", [True, False])
def test_other_input_needs_the_flag_and_keeps_the_old_version(
    archive, tmp_path, monkeypatch, can_swap
):
    if not can_swap:
        monkeypatch.setattr(publishing, "_swap", lambda *_: False)
    old, arguments = (
        contents(archive / "2025-11", "**/*"),
        (tape(tmp_path, "2025-11", 40), "--archive", archive),
    )
    refused = rnpv("recalibrate", *arguments)
    assert (refused.exit_code, "--replace" in refused.stderr) == (2, True)
    result = rnpv("recalibrate", *arguments, "--replace")
    assert result.exit_code == 3  # the forty loans are missed
    assert "Limit breached. 40 loans" in (archive / "2025-11" / "report.html").read_text()
    assert contents(archive / "superseded" / "2025-11.v1", "**/*") == old
    assert {p.name for p in archive.glob(".*")} <= {".lock"}


def test_a_job_killed_at_any_point_harms_nothing(archive, tmp_path):
    before, other = contents(archive), tape(tmp_path, "2025-11", 1)
    for point in ("stages.save_reading", "api.write_manifest", "runtime.publishing._swap"):
        job = subprocess.run([sys.executable, "-c", DIES, f"rnpv.{point}", other, archive])
        assert job.returncode == -signal.SIGKILL
        assert contents(archive) == before, point
    assert rnpv("recalibrate", other, "--archive", archive, "--replace").exit_code == 0
    assert [p.name for p in (archive / "superseded").iterdir()] == ["2025-11.v1"]
    assert {p.name for p in archive.glob(".*")} <= {".lock"}


def test_a_month_that_the_first_release_moved_aside_is_put_back(archive, tmp_path):
    before = contents(archive)
    (archive / "2025-11").rename(archive / ".replaced-2025-11")
    (archive / ".unfinished" / "stages").mkdir(parents=True)
    assert rnpv("recalibrate", tape(tmp_path, "2025-11"), "--archive", archive).exit_code == 0
    assert contents(archive) == before
    assert {p.name for p in archive.glob(".*")} <= {".lock"}


def test_bad_files_full_disks_and_moving_input_harm_nothing(archive, tmp_path, monkeypatch):
    before, good = contents(archive, "**/*"), tape(tmp_path, "2025-12")

    def fails(path, message):
        result = rnpv("recalibrate", path, "--archive", archive)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
        assert contents(archive, "**/*") == before

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "cut.csv").write_bytes(good.read_bytes()[:-30])
    fails(tmp_path / "cut.csv", "cut off")
    with locked(archive):
        refused = rnpv("recalibrate", good, "--archive", archive)
    assert (refused.exit_code, "another job" in refused.stderr) == (2, True)
    with monkeypatch.context() as patch:
        patch.setattr(stages, "write_csv", full)
        fails(good, "No space left")
    with monkeypatch.context() as patch:
        patch.setattr(api, "write_manifest", lambda *_: good.write_bytes(good.read_bytes() + b"\n"))
        fails(good, "changed during the run")
    assert rnpv("recalibrate", good, "--archive", archive).exit_code == 0


def test_a_month_that_was_tampered_with_is_not_built_on(archive, tmp_path):
    (archive / "2025-11" / "model.json").write_text("{}")
    result = rnpv("recalibrate", tape(tmp_path, "2025-12"), "--archive", archive)
    assert (result.exit_code, "has changed since" in result.stderr) == (2, True)


def test_an_older_month_that_is_damaged_does_not_stop_the_job(archive, tmp_path):
    (archive / "2025-10" / "metrics.json").unlink()
    assert rnpv("recalibrate", tape(tmp_path, "2025-11"), "--archive", archive).exit_code == 0
    assert "2025-10 are damaged" in (archive / "index.html").read_text()


def test_a_rerun_names_the_missing_file_when_no_month_can_be_read(archive, tmp_path):
    for path in archive.glob("20*/metrics.json"):
        path.unlink()
    result = rnpv("recalibrate", tape(tmp_path, "2025-11"), "--archive", archive)
    assert (result.exit_code, "metrics.json: cannot be read" in result.stderr) == (2, True)
