"""A project under DVC and git, which may not be installed.

Links show DVC the files which dvc.yaml cannot name, or which an experiment's copy lacks.
"""

import json
import logging
import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from rnpv.errors import InputError


def git(*arguments: str, folder: Path | None = None) -> str | None:
    """What the command prints in `folder` or the current one, or None if it fails."""
    try:
        done = subprocess.run(
            ["git", *arguments], cwd=folder, capture_output=True, text=True, timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.strip() if done.returncode == 0 else None


def project_of_experiment() -> Path | None:
    """The user's project, when this runs in the copy that `dvc exp run --temp` makes of it."""
    root = os.environ.get("DVC_ROOT")
    if root and Path.cwd().is_relative_to((Path(root) / ".dvc" / "tmp").resolve()):
        return Path(root)
    return None


def locate(path: str) -> str:
    """A file named in params.yaml. An experiment's copy has only those that git holds."""
    project = project_of_experiment()
    is_here = Path(path).exists() or Path(path.rpartition("#")[0]).is_file()
    return str(project / path) if project and not is_here else path


def link_mapping(mapping: str | None, folder: Path) -> None:
    """Keep a link to the mapping, if there is one, in a folder that dvc.yaml can always name.

    DVC hashes what a link points to, so the folder changes whenever the mapping does.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "README.txt").write_text(
        "mapping.yaml is a link to data.layout of params.yaml, if that is set.\n",
        encoding="utf-8",
        newline="\n",
    )
    link = folder / "mapping.yaml"
    link.unlink(missing_ok=True)
    if mapping is not None:
        _link(mapping, link, "data.layout")


def link_outside(files: Mapping[str, str], settings: Mapping[str, object], folder: Path) -> None:
    """The same for the series, scenarios and curve, in a subfolder for each of `settings`.

    The settings are written there too, since an older params.yaml has no such keys for DVC to find.
    """
    shutil.rmtree(folder, ignore_errors=True)
    for part, chosen in settings.items():
        (folder / part).mkdir(parents=True)
        (folder / part / "settings.json").write_text(json.dumps(chosen) + "\n", encoding="utf-8")
    for name, file in files.items():
        _link(file, folder / name, "valuation.curve" if name.endswith("curve") else "economy")


def _link(file: str, link: Path, setting: str) -> None:
    if not Path(file).is_file():
        raise InputError(f"{file}: there is no such file. params.yaml names it in {setting}.")
    # Relative where the user's path is, so that a copy of the project watches its own file.
    # Joining leaves an absolute one as it is.
    target = os.path.join(os.path.relpath(Path.cwd(), link.parent.resolve()), file)  # noqa: PTH118
    try:
        link.symlink_to(target)
    except OSError:
        shutil.copyfile(file, link)
        logging.getLogger("rnpv").warning(
            "No link can be made here, so run `dvc repro -f` when %s changes.", file
        )


def link_loans(loans: str) -> None:
    """In an experiment's copy of the project, link the loan files as they now are."""
    project = project_of_experiment()
    path = Path(os.path.normpath(loans))
    if project is None or path.is_absolute() or Path(f"{path}.dvc").exists():
        return
    if not path.parts or path.parts[0] == "..":
        raise InputError(
            f'"input" is {loans}, which an experiment cannot find from its copy of the project. '
            "Give the full path in params.yaml."
        )
    _keep_out_of_git(path)
    _link_files(project / path, path)


def _keep_out_of_git(path: Path) -> None:
    """DVC commits a stage's inputs with the experiment, unless git ignores them."""
    if excludes := git("rev-parse", "--git-path", "info/exclude"):
        Path(excludes).parent.mkdir(exist_ok=True)
        with Path(excludes).open("a", encoding="utf-8") as patterns:
            patterns.write(f"\n/{git('rev-parse', '--show-prefix')}{path.as_posix()}\n")


def _link_files(source: Path, target: Path) -> None:
    """File by file, since git would not take a link to a folder for the folder that it ignores."""
    if source.is_dir():
        for path in source.iterdir():
            _link_files(path, target / path.name)
    elif source.exists() and not os.path.lexists(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            target.symlink_to(source)
        except OSError:
            shutil.copyfile(source, target)
