"""A DVC project for the installed package."""

from pathlib import Path

from rnpv import __version__
from rnpv.basics.checked import read_text
from rnpv.errors import InputError
from rnpv.params import AllowanceParams, DefaultParams, Params
from rnpv.reading.sources.files import EXAMPLE
from rnpv.runtime.git import git

_HERE = Path(__file__).parent
_EXAMPLE_LOANS = 12_000
_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"
_IGNORED = "/data/raw/\n/data/stages/*\n!/data/stages/*.json\n/reports/*\n!/reports/metrics.json\n"


def write_project(folder: Path) -> None:
    """Nothing that exists is overwritten. Loan data is kept out of git."""
    files = _templates()
    if taken := [name for name in files if name != "README.md" and (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists, so nothing was written. Name a new folder.")
    _write_example(folder / "data" / "raw")
    has_git = any(git(command, folder=folder) is not None for command in ("rev-parse", "init"))
    files[".dvc/config"] = _CONFIG if has_git else _CONFIG + "    no_scm = true\n"
    files[".dvc/.gitignore"] = "/config.local\n/tmp\n/cache\n"
    (folder / ".dvc").mkdir(exist_ok=True)
    for name, text in files.items():
        if not (folder / name).exists():
            (folder / name).write_text(text, encoding="utf-8")
    with (folder / ".gitignore").open("a", encoding="utf-8") as ignored:
        ignored.write("\n" + _IGNORED if ignored.tell() else _IGNORED)


def _templates() -> dict[str, str]:
    # DVC would run a template named dvc.yaml as a pipeline of the repository that holds it.
    templates = {"dvc.yaml": "stages.yaml", "params.yaml": "params.yaml", "README.md": "README.md"}
    files = {name: (_HERE / template).read_text("utf-8") for name, template in templates.items()}
    return files | {"rnpv-version.txt": f"rnpv {__version__}\n"}


def _write_example(raw: Path) -> None:
    from rnpv.synthetic.book import Recipe, simulate

    raw.mkdir(parents=True, exist_ok=True)
    if not any(raw.iterdir()):
        tape = simulate(Recipe(_EXAMPLE_LOANS)).tape()
        tape.to_csv(raw / EXAMPLE, index=False, lineterminator="\n")


def upgrade_warnings(params: Params) -> list[str]:
    """What DVC would miss in the working folder's project, if an earlier release wrote it."""
    mapping, pipeline = params.data.layout, Path("dvc.yaml")
    if not pipeline.is_file():
        return []
    text, missed = read_text(pipeline), []
    outside = mapping and not Path(mapping).resolve().is_relative_to(Path(params.input).resolve())
    if outside and "stage sources" not in text:
        missed.append(str(mapping))
    if "rnpv stage regimes" in text and "valuation.late_roll_rates" not in text:
        if params.default != DefaultParams():
            missed.append('the "default" settings')
        if params.valuation.late_roll_rates:
            missed.append('"valuation.late_roll_rates" when it fits the hazards')
    if "stage outside" not in text and (
        params.outside_files or params.allowance != AllowanceParams()
    ):
        missed.append("the series, scenarios, curve and allowance")
    advice = "Run `rnpv init` on an empty folder, and copy its dvc.yaml over this one."
    warnings = [
        f"DVC will not notice changes to {what}, since dvc.yaml is an older one. {advice}"
        for what in missed
    ]
    stamp = Path("rnpv-version.txt")
    if stamp.is_file() and read_text(stamp).split() != ["rnpv", __version__]:
        warnings.append(
            f"{stamp} names another version than this one, {__version__}, so DVC may keep stages "
            f"that the other ran. Run `rnpv --version > {stamp}`, and then `dvc repro`."
        )
    return warnings
