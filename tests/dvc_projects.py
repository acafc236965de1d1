"""Real dvc and git, run in a project of a test's own."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from builders import ROOT


def call(folder, *command):
    """All that a command prints. A copy of the repository runs its own code."""
    source = folder / "pipeline" if (folder / "pipeline").exists() else ROOT / "pipeline"
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(source),
        "DVC_SITE_CACHE_DIR": str(folder.parent / "site-cache"),
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # bytecode must not look like a change of code
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def commit(folder):
    """Commit everything that git does not ignore."""
    call(folder, "git", "init", "-q")
    call(folder, "git", "config", "user.name", "Test")
    call(folder, "git", "config", "user.email", "test@example.org")
    call(folder, "git", "add", "-A")
    call(folder, "git", "commit", "-qm", "Save the project")


def repro(folder, *targets):
    """The stages that `dvc repro` runs. Its order of independent ones varies from run to run."""
    return set(re.findall(r"Running stage '(\w+)'", call(folder, "dvc", "repro", *targets)))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def ingested(folder):
    """The metrics of the `ingest` stage."""
    return json.loads((folder / "data/stages/ingest.json").read_text())
