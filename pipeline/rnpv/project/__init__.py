"""A DVC project for the installed package."""

from pathlib import Path

from rnpv import __version__
from rnpv.errors import InputError
from rnpv.reading.sources.files import EXAMPLE
from rnpv.runtime.git import git
from rnpv.synthetic.book import Recipe, simulate

_EXAMPLE_LOANS = 12_000
_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"
_IGNORED = "/data/raw/\n/data/stages/*\n!/data/stages/*.json\n/reports/*\n!/reports/metrics.json\n"


def write_project(folder: Path) -> None:
    """Nothing that exists is overwritten. Loan data is kept out of git."""
    here = Path(__file__).parent
    # DVC would run a template named dvc.yaml as a pipeline of the repository that holds it.
    templates = {"dvc.yaml": "stages.yaml", "params.yaml": "params.yaml", "README.md": "README.md"}
    files = {name: (here / template).read_text("utf-8") for name, template in templates.items()}
    files["rnpv-version.txt"] = f"rnpv {__version__}\n"
    if taken := [name for name in files if name != "README.md" and (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists, so nothing was written. Name a new folder.")
    raw = folder / "data" / "raw"
    raw.mkdir(parents=True, exist_ok=True)
    if not any(raw.iterdir()):
        simulate(Recipe(_EXAMPLE_LOANS)).tape().to_csv(
            raw / EXAMPLE, index=False, lineterminator="\n"
        )
    has_git = any(git(command, folder=folder) is not None for command in ("rev-parse", "init"))
    files |= {
        ".dvc/config": _CONFIG + "    no_scm = true\n" * (not has_git),
        ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
    }
    (folder / ".dvc").mkdir(exist_ok=True)
    for name, text in files.items():
        if not (folder / name).exists():
            (folder / name).write_text(text, encoding="utf-8")
    with (folder / ".gitignore").open("a", encoding="utf-8") as ignored:
        ignored.write("\n" * bool(ignored.tell()) + _IGNORED)
