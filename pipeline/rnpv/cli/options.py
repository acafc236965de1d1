"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rnpv.errors import InputError

if TYPE_CHECKING:
    from rnpv.params import Params

Inputs = Annotated[list[Path], Argument(metavar="INPUT...", help="Loan files, or folders of them.")]
ParamsFile = Annotated[
    Path | None, Option("--params", metavar="FILE", help="Settings, as in params.yaml.")
]
AsOf = Annotated[
    str | None,
    Option("--as-of", metavar="YYYY-MM", help="The valuation month. Default: the data's latest."),
]
Segments = Annotated[
    list[str] | None,
    Option("--segment", metavar="COLUMN", help="A column to segment by. Repeats."),
]
Features = Annotated[
    list[str] | None,
    Option("--feature", metavar="COLUMN", help="A number or category that bears on risk. Repeats."),
]
DefaultRate = Annotated[
    float | None,
    Option(metavar="RATE", help="Assume this annual PD, such as 0.01, in place of a fit."),
]
Recovery = Annotated[
    float | None,
    Option(metavar="SHARE", help="Assume this share of exposure is recovered, such as 0.3."),
]
LayoutFile = Annotated[
    Path | None, Option("--layout", metavar="FILE", help="A mapping for a layout of your own.")
]
Engine = Annotated[
    str | None, Option("--engine", metavar="duckdb|spark", help="What reduces a monthly panel.")
]
Currency = Annotated[
    str | None, Option(metavar="CODE", help="Read only the loans in this currency, such as EUR.")
]
DiscountRate = Annotated[
    float | None, Option(metavar="RATE", help="Annual effective: 0.06 for 6%. Default: 0.06.")
]
Series = Annotated[
    list[str] | None,
    Option(
        "--series",
        metavar="ROLE=FILE",
        help="An outside series, such as unemployment=UNRATE.csv. Repeats.",
    ),
]
Scenarios = Annotated[
    list[str] | None,
    Option("--scenario", metavar="FILE[=WEIGHT]", help="Paths of the series. Repeats."),
]
Curve = Annotated[
    Path | None, Option("--curve", metavar="FILE", help="Discount by these zero or par rates.")
]
Spread = Annotated[float | None, Option(metavar="RATE", help="Over the curve: 0.02 for 2 points.")]
Basis = Annotated[
    str | None,
    Option("--basis", metavar="cecl|ifrs9", help="That of the allowance for credit losses."),
]
WithBacktest = Annotated[bool, Option("--backtest", help="Add the backtest, which takes longer.")]
ModelFile = Annotated[Path, Option("--model", metavar="FILE", help="A model.json.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def settings(
    path: Path | None,
    as_of: str | None = None,
    segments: list[str] | None = None,
    recovery: float | None = None,
    discount_rate: float | None = None,
    layout: Path | None = None,
    engine: str | None = None,
    dates: list[str] | None = None,
    features: list[str] | None = None,
    default_rate: float | None = None,
    every: int | None = None,
    currency: str | None = None,
    *,
    series: list[str] | None = None,
    scenarios: list[str] | None = None,
    curve: Path | None = None,
    spread: float | None = None,
    basis: str | None = None,
    known_economy: bool = False,
    fail_on: str | None = None,
) -> "Params":
    """The params file, with the flags on top."""
    from rnpv.basics.checked import validate
    from rnpv.params import Params, load_params

    data: dict[str, Any] = load_params(path).model_dump()
    if discount_rate is not None:
        if curve:
            raise InputError(
                "Give --discount-rate or --curve, and not both. --spread adds to a curve."
            )
        data["valuation"] |= {"curve": None, "spread": 0.0}
    flags = {
        ("economy", "series"): data["economy"]["series"] | _series(series) if series else None,
        ("economy", "scenarios"): list(map(_scenario, scenarios)) if scenarios else None,
        ("valuation", "curve"): curve and str(curve),
        ("valuation", "spread"): spread,
        ("allowance", "basis"): basis,
        ("backtest", "known_economy"): known_economy or None,
        ("limits", "verdict"): fail_on,
        ("data", "as_of"): as_of,
        ("data", "layout"): layout and str(layout),
        ("data", "engine"): engine or None,
        ("data", "currency"): currency or None,
        ("data", "segments"): segments or None,
        ("data", "features"): features or None,
        ("default", "assumption"): default_rate,
        ("recovery", "assumption"): None if recovery is None else {"mean": recovery},
        ("valuation", "discount_rate"): discount_rate,
        ("backtest", "dates"): dates or None,
        ("backtest", "every"): every,
    }
    for (section, key), value in flags.items():
        if value is not None:
            data[section][key] = value
    return validate(Params, data, "Command line")


def _series(flags: list[str]) -> dict[str, str]:
    pairs = [flag.partition("=") for flag in flags]
    for role, _, file in pairs:
        if not file:
            raise InputError(
                f'--series takes ROLE=FILE, as in unemployment=UNRATE.csv, and not "{role}".'
            )
        if sum(other == role for other, _, _ in pairs) > 1:
            raise InputError(f'--series names "{role}" twice.')
    return {role: file for role, _, file in pairs}


def _scenario(flag: str) -> dict[str, str]:
    file, mark, weight = flag.rpartition("=")
    if re.fullmatch(r"\d+(\.\d+)?%", weight):
        weight = str(float(weight[:-1]) / 100)
    return {"file": file, "weight": weight} if mark and not Path(flag).is_file() else {"file": flag}
