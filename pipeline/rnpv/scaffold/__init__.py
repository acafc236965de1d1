"""The files that `rnpv init` writes: a DVC project for the installed package."""

from pathlib import Path

from rnpv import __version__
from rnpv.basics.checked import read_text
from rnpv.errors import InputError
from rnpv.params import AllowanceParams, DefaultParams, Params
from rnpv.reading.sources.files import EXAMPLE
from rnpv.runtime.dvc import git

_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"
_IGNORED = "/data/raw/\n/data/stages/*\n!/data/stages/*.json\n/reports/*\n!/reports/metrics.json\n"


def write_project(folder: Path) -> None:
    """Nothing that exists is overwritten. Loan data is kept out of git."""
    files = {
        # DVC would run a template named dvc.yaml as a pipeline of the repository that holds it.
        "dvc.yaml": _template("stages.yaml"),
        "params.yaml": _template("params.yaml"),
        "README.md": _template("README.md"),
        "rnpv-version.txt": f"rnpv {__version__}\n",
    }
    for name in files:
        if name != "README.md" and (folder / name).exists():
            raise InputError(f"{folder / name} exists, so nothing was written. Name a new folder.")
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


def _template(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _write_example(raw: Path) -> None:
    from rnpv.synthetic.book import Recipe, simulate

    raw.mkdir(parents=True, exist_ok=True)
    if not any(raw.iterdir()):
        simulate(Recipe(loans=12_000)).tape().to_csv(
            raw / EXAMPLE, index=False, lineterminator="\n"
        )


def upgrade_warnings(params: Params) -> list[str]:
    """What DVC would miss in the working folder's project, if an earlier release wrote it."""
    if not Path("dvc.yaml").is_file():
        return []
    text = read_text(Path("dvc.yaml"))
    mapping = params.data.layout
    missed = []
    outside = mapping and not Path(mapping).resolve().is_relative_to(Path(params.input).resolve())
    if outside and "stage sources" not in text:
        missed.append(str(mapping))
    if "rnpv stage regimes" in text and "valuation.late_roll_rates" not in text:
        if params.default != DefaultParams():
            missed.append('the "default" settings')
        if params.valuation.late_roll_rates:
            missed.append('"valuation.late_roll_rates" when it fits the hazards')
    if "stage outside" not in text and (
        params.outside_files or params.adjustments or params.allowance != AllowanceParams()
    ):
        missed.append("the series, scenarios, curve, adjustments and allowance")
    warnings = [
        f"DVC will not notice changes to {what}, since dvc.yaml is an older one. "
        "Run `rnpv init` on an empty folder, and copy its dvc.yaml over this one."
        for what in missed
    ]
    stamp = Path("rnpv-version.txt")
    if stamp.is_file() and read_text(stamp).split() != ["rnpv", __version__]:
        warnings.append(
            f"{stamp} names another version than this one, {__version__}, so DVC may keep stages "
            f"that the other ran. Run `rnpv --version > {stamp}`, and then `dvc repro`."
        )
    return warnings
