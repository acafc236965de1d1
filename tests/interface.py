"""What users can rely on: the names, flags, fields and files of whichever rnpv is importable.

To record a release's, run this file with that release on the path, and name a folder for the lists:

    PYTHONPATH=release/pipeline python tests/interface.py tests/released/0.4.0
"""

import csv
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import pydantic
import typer
from typer.testing import CliRunner

import rnpv
from rnpv.cli import app

SAMPLES = Path(__file__).parent / "released"
LOANS = SAMPLES / "2025-12.csv"
MODELS = {"fitted": SAMPLES / "archive-1/2025-11/model.json", "written": SAMPLES / "model-1.json"}
DATE = "2024-06"


def parameters(function):
    """Each parameter as `name`, `name=default` or, if it is keyword-only, `*name=default`."""
    described = []
    for name, parameter in inspect.signature(function).parameters.items():
        star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        described.append(star + name + default)
    return described


def members(value):
    """Public attributes, and the parameters of methods. Inherited ones are not ours to keep."""
    described = {}
    for name in sorted(set(dir(value)) - {*dir(pydantic.BaseModel), *dir(dict)}):
        if not name.startswith("_"):
            member = getattr(value, name)
            described[name] = parameters(member) if inspect.isroutine(member) else None
    return described


def commands():
    root = typer.main.get_command(app)
    return {
        name: [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        for name, command in {"rnpv": root, **root.commands}.items()
    }


def python_names(outcome):
    model, loan = rnpv.load_model(MODELS["fitted"]), rnpv.Loan.level(8500, 36, rate=0.12)
    params = rnpv.Params()
    results = {
        "Loan": loan,
        "Model": model,
        "Params": params,
        **{f"Params.{name}": part for name, part in params if isinstance(part, pydantic.BaseModel)},
        "Quote": rnpv.price(model, loan, 0.06)[0],
        "FrontierPoint": rnpv.frontier(model, loan, [8], loss_chance=0.05)[0],
        "BookValue": rnpv.value_book(LOANS, model),
        "Backtest": rnpv.backtest(LOANS, rnpv.Params(backtest={"dates": [DATE]})),
        "Outcome": outcome,
        "FittedModel": rnpv.fit(LOANS),
        "CheckResult": rnpv.check(LOANS),
    }
    names = {name: getattr(rnpv, name) for name in rnpv.__all__}
    called = {name: parameters(names[name]) for name in names.keys() - {"InputError", "Params"}}
    return {"rnpv": dict.fromkeys(names) | called} | {k: members(v) for k, v in results.items()}


def fields(data, place=""):
    """The dotted path of every field in some JSON."""
    if isinstance(data, list):
        return sorted({path for item in data for path in fields(item, f"{place}[]")})
    if isinstance(data, dict) and data:
        return sorted(path for key in data for path in fields(data[key], f"{place}.{key}"))
    return [place]


def printed(*arguments, exits=(0,)):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code in exits, result.output
    return json.loads(result.stdout) if "--json" in arguments else None


def outputs(folder, month):
    """The fields that the commands print, and the files that they write with their own fields."""
    model = ("--model", MODELS["fitted"])
    loan = ("--amount", 8500, "--term", 36, "--rate", 0.12, "--loans", 8, "--loss-chance", 0.05)
    printed("simulate", folder / "panel.csv", "--panel", "--loans", 300, "--months", 36)
    (folder / "two-states.yaml").write_text("regimes: {bad_periods: [[2023-06, 2024-05]]}")
    printed("run", LOANS, "--out", folder / "run", "--params", folder / "two-states.yaml")
    shown = {
        "check": printed("check", LOANS, "--json"),
        "check of a panel": printed("check", folder / "panel.csv", "--json"),
        "price": printed("price", *model, *loan, "--json"),
        "book": printed("book", LOANS, *model, "--out", folder / "book", "--json"),
        "backtest": printed("backtest", LOANS, "--date", DATE, "--json"),
    }
    described = {name: fields(data) for name, data in shown.items()}
    for name, root in (("run", folder / "run"), ("book", folder / "book"), ("month", month)):
        for path in filter(Path.is_file, root.iterdir()):
            described[f"{name}/{path.name}"] = _fields_of_file(path)
    described |= outputs_with_an_economy(folder)
    return described | {"month/history": sorted(p.name for p in (month / "history").iterdir())}


def outputs_with_an_economy(folder):
    """The same with series, scenarios, a curve and an allowance, over two months of a panel."""
    economy = folder / "economy"
    recipe = ("--panel", "--loans", 500, "--months", 48, "--economy", economy)
    panel = folder / "monthly.csv"
    curve = ("--curve", SAMPLES / "format-4/curve.csv")
    outside = (
        *("--series", f"unemployment={economy}/synthetic-unemployment.csv"),
        *("--scenario", f"{economy}/synthetic-downturn.csv=0.4"),
        *("--scenario", f"{economy}/synthetic-upturn.csv=0.6"),
        *curve,
    )
    printed("simulate", panel, *recipe)
    for month in ("2025-11", "2025-12"):
        job = ("recalibrate", panel, "--as-of", month, "--archive", folder / "months")
        printed(*job, *outside, "--basis", "ifrs9", exits=(0, 3))
    month = folder / "months/2025-12"
    fitted = (panel, "--model", month / "model.json", *curve, "--json")
    shown = {
        "book with an economy": printed("book", *fitted),
        "allowance": printed("allowance", *fitted, "--out", folder / "allowance"),
    }
    described = {name: fields(data) for name, data in shown.items()}
    for name, root in (("allowance", folder / "allowance"), ("month with an economy", month)):
        for path in filter(Path.is_file, root.iterdir()):
            described[f"{name}/{path.name}"] = _fields_of_file(path)
    return described


def _fields_of_file(path):
    if path.suffix == ".json":
        return fields(json.loads(path.read_text("utf-8")))
    return next(csv.reader(path.read_text("utf-8").splitlines())) if path.suffix == ".csv" else []


def values():
    """The mean and standard deviation that each stored model gives a new loan and the book."""
    described = {}
    for name, path in MODELS.items():
        model = rnpv.load_model(path)
        quotes = rnpv.price(model, rnpv.Loan.level(8500, 36, rate=0.12), 0.06, [1, 64])
        for quote in quotes:
            described[f"{name}: {quote.segment}, {quote.start}, {quote.loans}"] = [
                quote.mean,
                quote.sd,
            ]
        book = rnpv.value_book(LOANS, model)
        described[f"{name}: book"] = [book.mean, book.sd]
    return described


def next_month(folder):
    """The monthly job's outcome on a copy of the stored archive."""
    return rnpv.recalibrate(LOANS, shutil.copytree(SAMPLES / "archive-1", folder / "archive"))


def record(target):
    with tempfile.TemporaryDirectory() as scratch:
        outcome = next_month(Path(scratch))
        lists = {
            "commands": commands(),
            "python": python_names(outcome),
            "outputs": outputs(Path(scratch), outcome.folder),
            "values": values(),
        }
    target.mkdir(exist_ok=True)
    for name, data in lists.items():
        lines = [
            f" {json.dumps(key)}: {json.dumps(data[key], sort_keys=True)}" for key in sorted(data)
        ]
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
