"""The book under other futures: named scenarios, single inputs, and paths of the economy."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.arrays import Z_90
from rnpv.basics.figures import CALENDAR_MONTH, Figure, variant
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import quoted
from rnpv.estimation.experience import CAUSES
from rnpv.model.economy import Driver, Economy
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import (
    AMBER,
    GREEN,
    GREY,
    INK,
    PURPLE,
    calendar_axis,
    change_bars,
    labels,
    money_by_month,
    plain_numbers,
)
from rnpv.report.numbers import fixed, percent
from rnpv.report.results import Results
from rnpv.valuation.scenarios import BASE, DOWNTURN_MONTHS, DRIVERS, in_words

_OUTCOMES = ("present_value", "change", "ecl_12_months", "ecl_lifetime")
_MOST_BARS = 12
_FEWEST_ROWS = 8  # so that two charts side by side are mostly of one height
_COLOURS = (INK, GREEN, PURPLE, AMBER, GREY)
_PAST_MONTHS = 180
_QUARTERS = 20


def section(results: Results) -> Section | None:
    """Changes in the expected value, each against the model as fitted."""
    book = results.book
    if not book.loans:
        return None

    def bars(when: str, change: pd.Series) -> Chart:
        return change_bars(
            f"The change in value {when}", change, results.numbers, fewest_rows=_FEWEST_ROWS
        )

    moves = _wrong_way(book.sensitivities)
    text = f"Of the moves in single inputs below, {quoted(moves.index[:1])} costs most."
    charts = [bars("when one input moves the wrong way", moves)]
    stressed = book.scenarios[1:].dropna().set_index("name")
    if len(stressed):
        worst = stressed.iloc[stressed["change"].argmin()]
        text = (
            f"The worst scenario, {quoted([worst.name])}, changes the value by "
            f"{results.numbers.change(worst['change'])} and leaves it "
            f"{'above' if worst['mean'] >= 0 else 'below'} the balance. {text}"
        )
        charts.insert(0, bars("under each scenario", stressed["change"].nsmallest(_MOST_BARS)))
    scenarios = FigureTable(
        "Scenarios",
        book.scenarios,
        ["name", Figure("settings", "What changes"), *_OUTCOMES],
        "Scenarios",
        "Multipliers and haircuts last for the book's whole life. A scenario has no probability.",
        scale=results.scale,
    )
    sensitivities = FigureTable(
        "One input at a time",
        book.sensitivities,
        [
            Figure("input", "Input"),
            Figure("down", "First case"),
            variant("change", name="change_down", label="Change in value"),
            Figure("up", "Second case"),
            variant("change", name="change_up", label="Change in value"),
        ],
        "Sensitivities",
        scale=results.scale,
    )
    return Section(
        "scenarios",
        "Scenarios",
        [
            Text(text),
            Text(_reverse_stress(results)),
            *charts,
            scenarios,
            Fold("One input at a time, both ways", [sensitivities]),
        ],
    )


def _reverse_stress(results: Results) -> str:
    book = results.book
    stress = book.stress
    if book.mean <= 0:
        return (
            "Reverse stress test: the book is worth no more than its balance already, so it has "
            "no margin to lose."
        )
    margin = f"the book's margin of {results.numbers.money(book.mean, 2)} over its balance"
    if stress.default_multiple is None:
        return f"Reverse stress test: no plausible rise in defaults alone wipes out {margin}."
    text = (
        f"Reverse stress test: {DOWNTURN_MONTHS} months of defaults at "
        f"{stress.default_multiple:.2f} times the forecast would wipe out {margin}."
    )
    if stress.worst and stress.worst_multiple is not None:
        text += (
            f" So would a downturn {stress.worst_multiple:.2f} times as deep as "
            f"{quoted([stress.worst])}, measured by its effect on the log hazards."
        )
    return text


def _wrong_way(table: pd.DataFrame) -> pd.Series:
    case = table["up"].where(table["change_up"] < table["change_down"], table["down"])
    change = table[["change_down", "change_up"]].min(axis=1).set_axis(table["input"] + " " + case)
    return change.sort_values(kind="stable")


def economy(results: Results) -> Section | None:
    """The outside series, what they do to the hazards, and the book under other paths of them."""
    fitted = results.model.economy
    stress = results.book.stress
    if not fitted.series and stress.scenarios.empty:
        return None
    blocks: list[Block] = []
    if fitted.series:
        blocks += [
            Text(
                f"The hazards follow {quoted(fitted.series, 8)}. A series is projected from its "
                "own past. The value is the mean over those futures, and their spread is in the "
                "tail. The states, the slow level and the hazard curves elsewhere in this report "
                "show what the economy leaves."
            ),
            Cautions(results.fit.economy_warnings if results.fit else ()),
            _drivers(fitted),
        ]
    ltv = fitted.driver("ltv")
    if ltv and ltv.recovery:
        blocks.append(Text(_on_recoveries(ltv)))
    annex = []
    if len(stress.paths):
        blocks += [_series(results, name) for name in fitted.series]
        annex = [
            FigureTable(
                "Each series under each scenario",
                stress.paths,
                [
                    "name",
                    Figure("series", "Series"),
                    CALENDAR_MONTH,
                    Figure("value", "Value", "number", 3),
                ],
                "Series",
            )
        ]
    if len(stress.scenarios) > 1:
        blocks += [
            _losses(results),
            Text(_most_losses(results)),
            Cautions(stress.warnings),
            FigureTable(
                "The book under each scenario",
                stress.scenarios,
                ["name", "weight", *_OUTCOMES],
                "Economic scenarios",
                "After its last date, a scenario returns to normal by the projection's rule. "
                "Fixed-rate loans are discounted at today's rates in all.",
                scale=results.scale,
            ),
            _by_quarter(stress.losses),
        ]
    return Section("economy", "The economy", blocks, annex)


def _on_recoveries(ltv: Driver) -> str:
    slope = (ltv.recovery[-1] - ltv.recovery[0]) / (ltv.knots[-1] - ltv.knots[0])
    return (
        f"A loan-to-value that is a tenth higher changes the recovery by "
        f"{percent(1.1**slope - 1, 1, signed=True)} of itself. The section on recoveries shows "
        "past defaults. Future ones recover more or less, by their own loan-to-value."
    )


def _step(driver: Driver, fitted: Economy) -> tuple[float, str]:
    """A move of the driver that is easy to picture."""
    if driver.kind == "incentive":
        return 1.0, "1 point more"
    if driver.kind == "ltv" or fitted.series[driver.series].logged:
        return float(np.log(1.1)), "A tenth higher"
    size = float(f"{np.ptp(driver.knots) / 12:.1g}")
    return size, f"{size:g} higher"


def _drivers(fitted: Economy) -> FigureTable:
    rows = []
    for driver in fitted.drivers:
        size, move = _step(driver, fitted)
        row = {
            "driver": f"{driver.series}: {DRIVERS[driver.kind]}",
            "range": " to ".join(map(in_words(driver, fitted), driver.fitted_range or ())),
            "move": move,
        }
        for cause, slope, error, prior in zip(
            CAUSES, driver.slopes, driver.errors, driver.priors, strict=True
        ):
            mean, low, high, before = (
                percent(np.expm1(size * each), 1, signed=True)
                for each in (slope, slope - Z_90 * error, slope + Z_90 * error, prior)
            )
            row[cause] = f"{mean} ({low} to {high}); prior {before}" if error else "none"
        rows.append(row)
    return FigureTable(
        "What each driver does to the hazards",
        pd.DataFrame(rows),
        [
            Figure("driver", "Driver"),
            Figure("range", "Fitted over"),
            Figure("move", "Move"),
            Figure("default", "Defaults"),
            Figure("prepayment", "Prepayments"),
        ],
        "Drivers",
        "The mean effect over the history, with its 90% range. Where it is close to the prior, "
        "the loans may have told little.",
    )


def _plot_scenarios(axes: Axes, names: pd.Series, rows: pd.DataFrame, column: str) -> None:
    """A line by month for each of the first few scenarios, with the model's own on top."""
    shown = list(names)[: len(_COLOURS)]
    lines = list(zip(shown, labels(shown), _COLOURS, strict=False))
    for name, label, colour in reversed(lines):
        own = rows[rows["name"] == name]
        axes.plot(own["month"], own[column], color=colour, label=label)


def _series(results: Results, name: str) -> Chart:
    stress = results.book.stress
    now = results.model.economy.month
    recent = stress.paths[stress.paths["month"] > now - _PAST_MONTHS]
    paths = recent[recent["series"] == name]
    own = paths[paths["name"] == BASE].set_index("month")

    def draw(axes: Axes) -> None:
        axes.fill_between(own.index, own["low"], own["high"], color=INK, alpha=0.1, linewidth=0)
        _plot_scenarios(axes, stress.scenarios["name"], paths, "value")
        axes.axvline(now, color=GREY, linewidth=0.8, linestyle="--")
        plain_numbers(axes.yaxis)
        calendar_axis(axes, own.index.min(), own.index.max())

    return Chart(
        f"The series {quoted([name])}, and its futures",
        f"It stands at {fixed(own['value'][now], 1)}, and is projected to "
        f"{fixed(own['value'][own.index.max()], 1)} in five years.",
        draw,
        "Shaded: the projection's 90% band.",
    )


def _losses(results: Results) -> Chart:
    stress = results.book.stress
    losses = stress.losses.groupby("name", sort=False).head(_QUARTERS)
    scale = results.numbers.scale(losses["losses"].max())
    months = losses["quarter"].map(parse_month)

    def draw(axes: Axes) -> None:
        rows = losses.assign(month=months, scaled=losses["losses"] / scale.divisor)
        _plot_scenarios(axes, stress.scenarios["name"], rows, "scaled")
        money_by_month(axes, f"Losses, {scale.name}", months.min(), months.max())

    return Chart(
        "Expected losses in each quarter",
        _most_losses(results),
        draw,
        "By the quarter of default, and not discounted. The first includes loans that are late "
        "now.",
    )


def _most_losses(results: Results) -> str:
    numbers = results.numbers
    table = results.book.stress.scenarios.set_index("name")
    worst = table[1:]["ecl_lifetime"].idxmax()
    text = (
        f"The scenario with most losses is {quoted([worst])}. Its lifetime credit loss is "
        f"{numbers.money(table['ecl_lifetime'][worst], 2)}, against "
        f"{numbers.money(table['ecl_lifetime'][BASE], 2)} as modelled, and it changes the value by "
        f"{numbers.change(table['change'][worst])}."
    )
    weighted = results.book.stress.weighted_value
    if weighted is not None:
        change = numbers.change(weighted - table["present_value"][BASE])
        text += f" By their weights, the scenarios change it by {change}."
    return text


def _by_quarter(losses: pd.DataFrame) -> Fold:
    names = list(losses["name"].unique())
    wide = losses.pivot(index="quarter", columns="name", values="losses")[names]
    quarters_with_losses = len(np.trim_zeros(wide.max(axis=1).round().to_numpy(), "b"))
    # Numbered, since a user's name for a scenario could be that of another column.
    columns = [Figure(f"scenario {number}", name, "money") for number, name in enumerate(names)]
    wide.columns = [figure.name for figure in columns]
    frame = wide.head(max(quarters_with_losses, 1)).reset_index()
    title = "Expected losses by quarter"
    return Fold(
        title,
        [
            FigureTable(
                title, frame, [Figure("quarter", "Quarter to"), *columns], "Losses by quarter"
            )
        ],
    )
