"""A built wheel works away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from builders import ROOT


@pytest.mark.slow
def test_the_wheel_simulates_and_runs(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    ignore = shutil.ignore_patterns("*.egg-info", "__pycache__")
    shutil.copytree(ROOT / "pipeline", source / "pipeline", ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=env, check=True, capture_output=True, text=True
        )

    assert python("-c", "import rnpv; print(rnpv.__file__)").stdout.startswith(str(site))
    python("-m", "rnpv", "simulate", "loans.csv")
    python("-m", "rnpv", "run", "loans.csv", "--out", "out")
    assert "<svg" in (tmp_path / "out" / "report.html").read_text("utf-8")
