"""What a published month was made from."""

import datetime
import hashlib
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from rnpv import __version__
from rnpv.basics.checked import Checked, read_json, validate
from rnpv.basics.values import Month
from rnpv.errors import InputError
from rnpv.model import Model, load_model
from rnpv.params import Params, split_column
from rnpv.reading.sources.files import find_files
from rnpv.runtime.dvc import git

NAME = "manifest.json"
_RECORDS_DATING = 5  # the first format of model that does
_PACKAGES = ("duckdb", "hmmlearn", "lifelines", "numpy", "pandas", "scipy", "matplotlib")


class FileHash(Checked):
    """One file's contents."""

    name: str
    bytes: int
    sha256: str


class Manifest(Checked):
    """Enough to make the month again, and to tell whether its files are as published."""

    format: Literal[1] = 1
    as_of: Month
    previous: Month | None
    """The month that the walk and the checks start from."""
    created: str
    inputs: tuple[FileHash, ...]
    """The loan files, and any mapping, series, scenarios, curve and given model."""
    outputs: tuple[FileHash, ...]
    params: Params
    backtest: bool
    seed: int
    versions: dict[str, str]
    git_commit: str | None
    git_dirty: bool | None

    def made_from(self, inputs: Sequence[FileHash], params: Params) -> bool:
        """Whether the contents and settings are these. Names and places do not count."""
        hashes = [sorted(file.sha256 for file in files) for files in (self.inputs, inputs)]
        return hashes[0] == hashes[1] and _deciding(self.params) == _deciding(params)


def _deciding(params: Params) -> dict[str, Any]:
    params = params.with_files(lambda file: f"file#{split_column(file)[1]}")
    return params.model_dump(
        exclude={"input": True, "data": {"layout", "engine", "as_of"}, "limits": {"verdict"}}
    )


def hash_file(path: Path, name: str) -> FileHash:
    """Read a file through."""
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
        return FileHash(name=name, bytes=stream.tell(), sha256=digest)


@dataclass(frozen=True)
class InputFiles:
    """Every file that the reading depends on, as it was when the job began."""

    given: tuple[str | Path, ...]
    states: dict[Path, tuple[int, FileHash]]
    """Each file's time of modification and contents."""
    model: Model | None = None
    """One that was given in place of a fit."""

    @classmethod
    def of(
        cls, inputs: Sequence[str | Path], params: Params, model: Model | None = None
    ) -> "InputFiles":
        """The loan files, and any mapping, series, scenarios and curve."""
        given = (*inputs, params.data.layout) if params.data.layout else tuple(inputs)
        given += tuple(params.outside_files.values())
        return cls(given, _states(given), model)

    @property
    def hashes(self) -> list[FileHash]:
        """As the manifest records them."""
        hashes = [contents for _, contents in self.states.values()]
        if self.model:
            text = self.model.to_json().encode()
            digest = hashlib.sha256(text).hexdigest()
            hashes.append(FileHash(name="given model", bytes=len(text), sha256=digest))
        return hashes

    def require_unchanged(self) -> None:
        """Refuse to go on if a file has since been written, added or removed."""
        now = _states(self.given)
        for path in self.states | now:
            if self.states.get(path) != now.get(path):
                raise InputError(
                    f"{path} changed during the run, so nothing was published. "
                    "Run again once the export has finished."
                ) from None


def _states(given: Sequence[str | Path]) -> dict[Path, tuple[int, FileHash]]:
    files = find_files(given)
    return {path: (path.stat().st_mtime_ns, hash_file(path, path.name)) for path in files}


def write_manifest(
    folder: Path,
    as_of: str,
    previous: str | None,
    inputs: Sequence[FileHash],
    params: Params,
    backtest: bool,
) -> None:
    """Describe the finished month in `folder`."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    commit = git("rev-parse", "HEAD")
    manifest = Manifest(
        as_of=as_of,
        previous=previous,
        created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        inputs=tuple(inputs),
        outputs=tuple(hash_file(path, path.relative_to(folder).as_posix()) for path in files),
        params=params,
        backtest=backtest,
        seed=params.valuation.seed,
        versions={"rnpv": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        git_commit=commit,
        git_dirty=bool(git("status", "--porcelain", "--untracked-files=no")) if commit else None,
    )
    (folder / NAME).write_text(manifest.model_dump_json(indent=1) + "\n", encoding="utf-8")


def load_manifest(folder: Path) -> Manifest:
    """That of a published month."""
    return validate(Manifest, read_json(folder / NAME), folder / NAME)


def unchanged_scenarios(folder: Path | None, params: Params) -> dict[tuple[str, str], bool]:
    """By file and name, whether each of a published month's scenarios kept its dates.

    Only for the files that are as they were then, and whose dating the user had left to rnpv.
    """
    if folder is None:
        return {}
    model = load_model(folder / "model.json")
    if model.format < _RECORDS_DATING:
        return {}
    manifest = load_manifest(folder)
    read_then = {
        (file.sha256, setting.name)
        for setting in manifest.params.economy.scenarios
        for file in manifest.inputs
        if setting.file and Path(setting.file).name == file.name and not setting.keep_dates
    }
    return {
        (setting.file, scenario.name): scenario.keeps_dates
        for setting in params.economy.scenarios
        if setting.file and (hash_file(Path(setting.file), "").sha256, setting.name) in read_then
        for scenario in model.economy.scenarios
        if setting.name in (None, scenario.name)
    }
