"""The DVC pipeline, in a copy of the project."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from builders import ROOT, rnpv

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
# These check settings and pass files and messages along; they compute no figure.
PLUMBING = {"cli", "blas.py", "uncertainty.py", "validation.py", "workspace.py"}


def call(folder, *command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "PYTHONPATH": str(folder / "pipeline")}
    env["DVC_SITE_CACHE_DIR"] = str(folder.parent / "site-cache")
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # bytecode must not look like a change of code
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def repro(folder):
    return re.findall(r"Running stage '(\w+)'", call(folder, "dvc", "repro"))


def test_repro_matches_run_and_reruns_only_what_changed(tmp_path, example_run):
    project = tmp_path / "project"
    skipped = (
        ".git",
        ".venv",
        "cache",
        "tmp",
        "stages",
        "reports",
        "out",
        "__pycache__",
        ".*_cache",
    )
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(*skipped))
    call(project, "git", "init", "-q")
    call(project, "git", "add", "-A")
    call(
        project, "git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-qm", "t"
    )

    assert repro(project) == list(STAGES)
    for name in ("metrics.json", "model.json", "regimes.csv", "report.html", "tables.xlsx"):
        assert (project / "reports" / name).read_bytes() == (example_run / name).read_bytes(), name
    assert set(call(project, "git", "status", "--porcelain").split()) <= {"M", "dvc.lock"}
    assert repro(project) == []

    params = project / "params.yaml"
    params.write_text(params.read_text().replace("discount_rate: 0.06", "discount_rate: 0.09"))
    assert repro(project) == ["value", "report"]


def test_init_writes_the_same_pipeline_for_the_installed_package(tmp_path):
    project = tmp_path / "project"
    assert rnpv("init", project).exit_code == 0
    assert rnpv("init", project).exit_code == 2
    assert (project / "params.yaml").read_text() == (ROOT / "params.yaml").read_text()
    for name, stage in yaml.safe_load((project / "dvc.yaml").read_text())["stages"].items():
        deps = [dep for dep in STAGES[name]["deps"] if "${code}" not in dep]
        assert stage == STAGES[name] | {"deps": [*deps, "rnpv-version.txt"]}

    assert (
        rnpv("simulate", project / "data/raw/mine.csv", "--loans", 900, "--months", 48).exit_code
        == 0
    )
    assert repro(project) == list(STAGES)
    assert json.loads((project / "reports/metrics.json").read_text())["loans"]["read"] == 900
    assert "reports/metrics.json" in call(project, "git", "status", "--porcelain", "-uall")
    assert "mine.csv" not in call(project, "git", "status", "--porcelain", "-uall")


def test_each_stage_lists_the_code_that_it_runs(tmp_path, monkeypatch):
    package = ROOT / "pipeline" / "rnpv"
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "params.yaml", tmp_path)
    assert rnpv("simulate", "data/raw/loans.csv", "--loans", 1500, "--months", 48).exit_code == 0
    for name, stage in STAGES.items():
        listed = [Path(d.replace("${code}", str(package))) for d in stage["deps"] if "${code}" in d]
        listed += [package / part for part in PLUMBING]
        ran = set()

        def note(frame, event, _, ran=ran):
            if event == "call" and frame.f_code.co_flags & 1:  # a function, not an import
                ran.add(frame.f_code.co_filename)

        sys.setprofile(note)
        try:
            result = rnpv("stage", name, "--work", tmp_path / "work", "--out", tmp_path / "out")
        finally:
            sys.setprofile(None)
        assert result.exit_code == 0, result.output
        ours = {Path(file) for file in ran if Path(file).is_relative_to(package)}
        assert ours, "the profile saw none of the package"
        assert not {f.name for f in ours if not any(map(f.is_relative_to, listed))}, name
