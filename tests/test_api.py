"""What the commands leave in the user's folders when they finish, fail or are stopped."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from builders import PAPER_MODEL, rnpv

pytestmark = pytest.mark.slow
# The command line, which says so and waits when it reaches a function.
PAUSING = """
import pkgutil, sys, time
owner, name = sys.argv.pop(1).rsplit(".", 1)
def pause(*_, **__):
    print("paused", flush=True)
    time.sleep(60)
setattr(pkgutil.resolve_name(owner), name, pause)
from rnpv.cli import main
main()
"""
UNPACKED = "duckdb.connect"
PUBLISHING = "rnpv.runtime.publishing.flush_tree"
RUN = ("run", "loans.csv.gz", "--out", "out")


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    loans = folder / "loans.csv.gz"
    assert rnpv("simulate", loans, "--loans", 900, "--months", 48).exit_code == 0
    assert rnpv("run", loans, "--out", folder / "out").exit_code == 0
    (folder / "params.yaml").write_text("input: loans.csv.gz\nreport: {title: Another}")
    (folder / "tmp").mkdir()
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    """The working folder: loans, the results of a run on them, and an empty TMPDIR."""
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "copy"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "copy" / "tmp"))
    return tmp_path / "copy"


def stop(point, arguments, number):
    command = [sys.executable, "-c", PAUSING, point, *map(os.fspath, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"paused\n", process.stderr.read()
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    return process.returncode


@pytest.mark.parametrize(
    ("point", "arguments"),
    [
        (UNPACKED, RUN),
        ("rnpv.estimation.calibrate.fit_recoveries", RUN),
        (PUBLISHING, RUN),
        (UNPACKED, ("check", "loans.csv.gz")),
        (PUBLISHING, ("stage", "report", "--work", "out/stages", "--out", "out")),
        (PUBLISHING, ("book", "loans.csv.gz", "--model", PAPER_MODEL, "--out", "out")),
        (
            "rnpv.estimation.calibrate.experience_of",
            ("recalibrate", "loans.csv.gz", "--archive", "out"),
        ),
    ],
)
def test_sigterm_exits_143_and_leaves_no_trace(folder, point, arguments):
    before = contents(folder)
    assert stop(point, arguments, signal.SIGTERM) == 143
    (folder / "out" / ".lock").unlink(missing_ok=True)  # an archive keeps its empty lock file
    assert contents(folder) == before


def test_the_next_run_clears_what_sigkill_left(folder):
    before = contents(folder)
    for point in ("rnpv.estimation.calibrate.experience_of", UNPACKED):
        stop(point, RUN, signal.SIGKILL)
        assert len(list(folder.glob("*/.rnpv-*"))) == 2  # in the output folder, and in TMPDIR
    subprocess.run([sys.executable, "-m", "rnpv", *RUN], check=True, capture_output=True)
    assert contents(folder) == before


def test_a_run_removes_an_earlier_backtest_and_nothing_of_the_users(folder):
    before = set(contents(folder))
    assert rnpv(*RUN, "--backtest").exit_code == 0
    assert (folder / "out/stages/backtest/backtest.json").exists()
    (folder / "out/stages/notes.txt").write_text("mine")
    assert rnpv(*RUN).exit_code == 0
    assert [path.name for path in set(contents(folder)) - before] == ["notes.txt"]


@pytest.mark.parametrize("command", [("run",), ("book", "--model", PAPER_MODEL)])
def test_an_input_is_never_replaced_by_a_result(folder, command):
    assert rnpv("simulate", "loan_values.csv", "--loans", 900, "--months", 48).exit_code == 0
    before = contents(folder)
    result = rnpv(*command, "loan_values.csv", "--out", ".")
    assert (result.exit_code, "part of the input" in result.stderr) == (2, True)
    assert contents(folder) == before


def test_the_bad_rows_of_a_failed_run_are_listed_apart_from_earlier_results(folder):
    before = contents(folder / "out")
    header = "loan_id,origination_date,amount,term,rate,status,event_date\n"
    (folder / "bad.csv").write_text(
        header + "1,2020-01,100,12,0.1,active,\n2,2020-01,100,many,0.1,active,\n"
    )
    assert "failed-run-rejected.csv" in rnpv("run", "bad.csv", "--out", "out").stderr
    assert before.items() < contents(folder / "out").items()
    assert rnpv(*RUN).exit_code == 0
    assert contents(folder / "out") == before
