"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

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
) -> "Params":
    """The params file, with the flags on top."""
    from rnpv.basics.checked import validate
    from rnpv.params import Params, load_params

    data: dict[str, Any] = load_params(path).model_dump()
    flags = {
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
