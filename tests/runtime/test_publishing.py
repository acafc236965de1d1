"""Results are published whole, whenever a run is stopped, and nothing of the user's is lost."""

import errno
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from rnpv import InputError
from rnpv.runtime import publishing
from rnpv.runtime.publishing import open_publication

NAMES = ["report", "model", "stages/backtest/record", "stages/loans", "extra"]
OLD = dict.fromkeys(NAMES[:4], "old")
NEW = dict.fromkeys(["report", "model", "stages/loans", "extra"], "new")
USERS = {"notes.txt": "mine", "stages/script.py": "mine", ".rnpv-settings/keep": "mine"}
# Publishes NEW, and signals itself just before its nth change to the disk.
SIGNALLED = f"""
import os, sys
from pathlib import Path
from rnpv.runtime.publishing import open_publication
folder, number, countdown = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])

def count(event, _):
    global countdown
    if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir"):
        countdown -= 1
        if countdown == 0:
            os.kill(os.getpid(), number)

sys.addaudithook(count)
with open_publication(folder) as publication:
    for name, text in {NEW}.items():
        (publication.new / name).parent.mkdir(exist_ok=True)
        (publication.new / name).write_text(text)
    publication.publish({NAMES})
"""


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


def publish(folder, files):
    with open_publication(folder) as publication:
        fill(publication.new, files)
        publication.publish(NAMES)


def signalled_folders(tmp_path, number):
    """A folder and an exit code for each point at which the signal can come."""
    for point in range(1, 200):
        folder = fill(tmp_path / str(point), OLD | USERS)
        command = [sys.executable, "-c", SIGNALLED, folder, str(number.value), str(point)]
        code = subprocess.run(command).returncode
        if code == 0:
            assert point > 20
            return
        yield folder, code
    pytest.fail("the run never ended")


@pytest.mark.parametrize("named", ["plainly", "as a dot", "by a link"])
def test_earlier_results_go_and_the_users_files_stay(tmp_path, monkeypatch, named):
    folder = fill(tmp_path / "out", OLD | USERS)
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.chdir(folder)
    publish({"plainly": folder, "as a dot": Path(), "by a link": tmp_path / "link"}[named], NEW)
    assert files_in(Path()) == NEW | USERS
    assert not (folder / "stages" / "backtest").exists()
    assert (tmp_path / "link").is_symlink()


def test_nothing_is_written_or_renamed_outside_the_folder(tmp_path):
    """So it may be a mount point, in a parent that cannot be written."""
    folder = fill(tmp_path / "out", OLD)
    before = tmp_path.stat().st_mtime_ns, folder.stat().st_ino
    publish(folder, NEW)
    assert (tmp_path.stat().st_mtime_ns, folder.stat().st_ino) == before


@pytest.mark.slow
def test_sigkill_never_mixes_two_runs_and_the_next_run_repairs_the_folder(tmp_path):
    incomplete = 0
    for folder, code in signalled_folders(tmp_path, signal.SIGKILL):
        assert code == -signal.SIGKILL
        visible = {name: text for name, text in files_in(folder).items() if name in NAMES}
        assert len(set(visible.values())) <= 1
        assert visible in (OLD, NEW) or "report" not in visible
        incomplete += visible not in (OLD, NEW)
        for hidden in folder.glob(".rnpv-draft-*"):
            os.utime(hidden, (0, 0))
        with open_publication(folder):
            pass
        assert files_in(folder) in (OLD | USERS, NEW | USERS)
        assert not list(folder.glob(".rnpv-draft-*"))
    assert incomplete >= 7


@pytest.mark.slow
def test_sigterm_leaves_one_whole_run_and_nothing_hidden(tmp_path):
    for folder, code in signalled_folders(tmp_path, signal.SIGTERM):
        assert code in (143, -signal.SIGTERM)  # the latter before there is anything to clear up
        assert files_in(folder) in (OLD | USERS, NEW | USERS)
        assert not list(folder.glob(".rnpv-draft-*"))


@pytest.mark.parametrize("failing", ["model", "extra"])
def test_a_file_that_cannot_be_moved_leaves_the_earlier_results(tmp_path, monkeypatch, failing):
    rename = Path.rename

    def refuse(source, target):
        if source.name == failing:
            raise PermissionError(errno.EACCES, "The file is open in another program")
        return rename(source, target)

    fill(tmp_path, OLD)
    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(PermissionError):
        publish(tmp_path, NEW)
    assert files_in(tmp_path) == OLD


def test_a_users_folder_with_the_name_of_a_result_is_not_replaced(tmp_path):
    fill(tmp_path, {"model/mine": "mine"})
    with pytest.raises(InputError, match="is a folder"):
        publish(tmp_path, NEW)
    assert files_in(tmp_path) == {"model/mine": "mine"}


def test_what_the_first_release_left_is_cleared(tmp_path):
    fill(tmp_path, {".rnpv-k3_x9a0q/stages/ingest/loans.parquet": "loans"} | USERS)
    (tmp_path / ".rnpv-a81kd0zz").mkdir()
    publish(tmp_path, NEW)
    assert [path.name for path in tmp_path.glob(".*")] == [".rnpv-settings"]


def test_a_run_leaves_the_publication_of_a_living_one_alone(tmp_path):
    with open_publication(tmp_path) as slower:
        fill(slower.new, NEW)
        publish(tmp_path, OLD)
        slower.publish(NAMES)
    assert files_in(tmp_path) == NEW


def test_runs_take_turns_to_publish(tmp_path):
    waiting = threading.Thread(target=publish, args=(fill(tmp_path, OLD), NEW))
    with publishing._turn_to_publish(tmp_path):
        waiting.start()
        waiting.join(0.3)
        assert (tmp_path / "report").read_text() == "old"
    waiting.join()
    assert files_in(tmp_path) == NEW
