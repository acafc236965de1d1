"""The flags that commands share. Each is stated once, with the setting that it sets."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rnpv

Command = Callable[..., None]

# These set no setting, so a command takes them as parameters of its own.
LoanFiles = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Loan files, or folders of them.")
]
WithBacktest = Annotated[bool, Option("--backtest", help="Add the backtest, which takes longer.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
MODEL = Option("--model", metavar="FILE", help="A model.json.")
GivenModel = Annotated[
    Path | None, Option("--model", metavar="FILE", help="Use this model.json in place of a fit.")
]


@dataclass(frozen=True)
class Flag:
    """An option of the command line that overrides a setting of params.yaml."""

    setting: str
    """As section.key."""
    kind: Any
    """The type that is parsed. A list repeats, and a bool is a switch."""
    metavar: str | None
    help: str
    convert: Callable[[Any], Any] = lambda value: value
    """From what was typed to the setting's value. None leaves the setting alone."""


def _if_set(value: Any) -> Any:
    """Neither a switch that is off nor a script's empty variable overrides a setting."""
    return value or None


def _series(pairs: list[str]) -> dict[str, str]:
    files = {}
    for pair in pairs:
        role, _, file = pair.partition("=")
        if not file:
            raise rnpv.InputError(
                f'--series takes ROLE=FILE, as in unemployment=UNRATE.csv, and not "{role}".'
            )
        if role in files:
            raise rnpv.InputError(f'--series names "{role}" twice.')
        files[role] = file
    return files


def _scenario(text: str) -> dict[str, str]:
    file, equals, weight = text.rpartition("=")
    if not equals or Path(text).is_file():
        return {"file": text}
    if re.fullmatch(r"\d+(\.\d+)?%", weight):
        weight = str(float(weight.removesuffix("%")) / 100)
    return {"file": file, "weight": weight}


FLAGS = {
    "--as-of": Flag(
        "data.as_of", str, "YYYY-MM", "The valuation month. Default: the data's latest."
    ),
    "--segment": Flag("data.segments", list[str], "COLUMN", "A column to segment by. Repeats."),
    "--feature": Flag(
        "data.features", list[str], "COLUMN", "A number or category that bears on risk. Repeats."
    ),
    "--layout": Flag("data.layout", Path, "FILE", "A mapping for a layout of your own.", str),
    "--engine": Flag("data.engine", str, "duckdb|spark", "What reduces a monthly panel.", _if_set),
    "--currency": Flag(
        "data.currency",
        str,
        "CODE",
        "Read only the loans in this currency, such as EUR.",
        _if_set,
    ),
    "--default-rate": Flag(
        "default.assumption",
        float,
        "RATE",
        "Assume this annual PD, such as 0.01, in place of a fit.",
    ),
    "--recovery": Flag(
        "recovery.assumption",
        float,
        "SHARE",
        "Assume this share of exposure is recovered, such as 0.3.",
        lambda share: {"mean": share},
    ),
    "--series": Flag(
        "economy.series",
        list[str],
        "ROLE=FILE",
        "An outside series, such as unemployment=UNRATE.csv. Repeats.",
        _series,
    ),
    "--scenario": Flag(
        "economy.scenarios",
        list[str],
        "FILE[=WEIGHT]",
        "Paths of the series. Repeats.",
        lambda texts: [_scenario(text) for text in texts],
    ),
    "--discount-rate": Flag(
        "valuation.discount_rate", float, "RATE", "Annual effective: 0.06 for 6%. Default: 0.06."
    ),
    "--curve": Flag("valuation.curve", Path, "FILE", "Discount by these zero or par rates.", str),
    "--spread": Flag("valuation.spread", float, "RATE", "Over the curve: 0.02 for 2 points."),
    "--basis": Flag(
        "allowance.basis", str, "cecl|ifrs9", "That of the allowance for credit losses."
    ),
    "--date": Flag(
        "backtest.dates",
        list[str],
        "YYYY-MM",
        "Forecast from here. Repeats. Default: some Decembers.",
    ),
    "--every": Flag("backtest.every", int, "MONTHS", "Or from every date this many months apart."),
    "--known-economy": Flag(
        "backtest.known_economy", bool, None, "Give each forecast the series' true path.", _if_set
    ),
    "--fail-on": Flag(
        "limits.verdict", str, "care|do-not-rely", "Exit 3 on this verdict, or a worse one."
    ),
}

_PARAMS = Flag("", Path, "FILE", "Settings, as in params.yaml.")

READING = ("--as-of", "--segment", "--layout", "--engine", "--currency")
FITTING = ("--feature", "--default-rate", "--recovery")
ECONOMY = ("--series", "--scenario")
DISCOUNTING = ("--discount-rate", "--curve", "--spread")


def takes(*spellings: str, default_file: Path | None = None) -> Callable[[Command], Command]:
    """Give a command --params and these FLAGS. Its parameter `params` receives the result."""
    options = [_option("--params", _PARAMS, default_file)]
    options += [_option(spelling, FLAGS[spelling]) for spelling in spellings]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_params(params: Path | None, **arguments: Any) -> None:
            typed = {spelling: arguments.pop(_identifier(spelling)) for spelling in spellings}
            command(params=_settings(params, typed), **arguments)

        # Typer finds a command's options in its signature and annotations.
        own = [p for p in inspect.signature(command).parameters.values() if p.name != "params"]
        with_params.__signature__ = inspect.Signature(own + options)  # type: ignore[attr-defined]
        with_params.__annotations__ = {p.name: p.annotation for p in own + options}
        return with_params

    return decorate


def _identifier(spelling: str) -> str:
    return spelling.removeprefix("--").replace("-", "_")


def _option(spelling: str, flag: Flag, default: Any = None) -> inspect.Parameter:
    return inspect.Parameter(
        _identifier(spelling),
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[
            flag.kind | None, Option(spelling, metavar=flag.metavar, help=flag.help)
        ],
    )


def _settings(file: Path | None, typed: dict[str, Any]) -> "rnpv.Params":
    """The params file, with the flags on top."""
    from rnpv.basics.checked import validate

    settings = rnpv.load_params(file).model_dump()
    given = {spelling: value for spelling, value in typed.items() if value not in (None, [])}
    if "--discount-rate" in given:
        if "--curve" in given:
            raise rnpv.InputError(
                "Give --discount-rate or --curve, and not both. --spread adds to a curve."
            )
        settings["valuation"] |= {"curve": None, "spread": 0.0}
    for spelling, text in given.items():
        section, key = FLAGS[spelling].setting.split(".")
        value = FLAGS[spelling].convert(text)
        if spelling == "--series":  # the file's series stay, in the roles that are not named
            settings[section][key] |= value
        elif value is not None:
            settings[section][key] = value
    return validate(rnpv.Params, settings, "Command line")
