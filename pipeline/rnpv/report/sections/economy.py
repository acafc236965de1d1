"""The outside series, what they do to the hazards, and the book under other paths of them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.months import parse_month
from rnpv.basics.phrases import quoted
from rnpv.model.economy import Driver, Economy
from rnpv.report import drawing
from rnpv.report.blocks import (
    MONTH,
    TEXT,
    WHOLE,
    Block,
    Cautions,
    Chart,
    Fold,
    Section,
    Table,
    Text,
    decimals,
    percents,
)
from rnpv.report.drawing import AMBER, GREEN, GREY, INK, PURPLE
from rnpv.report.numbers import fixed, percent
from rnpv.report.results import Results
from rnpv.valuation.stress_result import BASE, DRIVERS, in_words

_COLOURS = (GREEN, PURPLE, AMBER, GREY)
_PAST_MONTHS, _QUARTERS, _Z_90 = 180, 20, 1.645


def section(results: Results) -> Section | None:
    """Only where the model has series."""
    economy, stress = results.model.economy, results.book.stress
    if not economy.series and stress.scenarios.empty:
        return None
    text = (
        f"The hazards follow {quoted(economy.series, 8)}. A series is projected from its "
        "own past. The "
        "value is the mean over those futures, and their spread is in the tail. The states, the "
        "slow level and the hazard curves elsewhere in this report show what the economy leaves."
    )
    blocks: list[Block] = []
    if economy.series:
        blocks += [Text(text), Cautions(results.economy_warnings), _drivers(economy)]
    if (ltv := economy.driver("ltv")) and ltv.recovery:
        blocks.append(Text(_on_recoveries(ltv)))
    annex = []
    if len(stress.paths):
        blocks += [_series(results, name) for name in economy.series]
        columns = {
            "name": ("Scenario", TEXT),
            "series": ("Series", TEXT),
            "month": ("Month", MONTH),
            "value": ("Value", decimals(3)),
        }
        annex = [Table("Each series under each scenario", stress.paths, columns, "Series")]
    if len(stress.scenarios) > 1:
        blocks += [
            _losses(results),
            Text(_in_brief(results)),
            Cautions(stress.warnings),
            _values(results),
            _by_quarter(results),
        ]
    return Section("economy", "The economy", blocks, annex)


def _on_recoveries(ltv: Driver) -> str:
    slope = (ltv.recovery[-1] - ltv.recovery[0]) / (ltv.knots[-1] - ltv.knots[0])
    return (
        f"A loan-to-value that is a tenth higher changes the recovery by "
        f"{percent(1.1**slope - 1, 1, signed=True)} of itself. The section on recoveries shows "
        "past defaults. Future ones recover more or less, by their own loan-to-value."
    )


def _step(driver: Driver, economy: Economy) -> tuple[float, str]:
    """A move of the driver that is easy to picture."""
    if driver.kind == "incentive":
        return 1.0, "1 point more"
    if driver.kind == "ltv" or economy.series[driver.series].logged:
        return float(np.log(1.1)), "A tenth higher"
    size = float(f"{np.ptp(driver.knots) / 12:.1g}")
    return size, f"{size:g} higher"


def _drivers(economy: Economy) -> Table:
    rows = []
    for driver in economy.drivers:
        (size, move), show = _step(driver, economy), in_words(driver, economy)
        row = {"driver": f"{driver.series}: {DRIVERS[driver.kind]}", "move": move}
        row["range"] = " to ".join(map(show, driver.fitted_range or ()))
        for cause, slope, error, prior in zip(
            ("default", "prepayment"), driver.slopes, driver.errors, driver.priors, strict=True
        ):
            mean, low, high, before = (
                percent(np.expm1(size * s), 1, signed=True)
                for s in (slope, slope - _Z_90 * error, slope + _Z_90 * error, prior)
            )
            row[cause] = f"{mean} ({low} to {high}); prior {before}" if error else "none"
        rows.append(row)
    headings = {
        "driver": "Driver",
        "range": "Fitted over",
        "move": "Move",
        "default": "Defaults",
        "prepayment": "Prepayments",
    }
    return Table(
        "What each driver does to the hazards",
        pd.DataFrame(rows),
        {name: (heading, TEXT) for name, heading in headings.items()},
        "Drivers",
        "The mean effect over the history, with its 90% range. Where it is close to the prior, "
        "the loans may have told little.",
    )


def _names(results: Results) -> dict[str, tuple[str, str]]:
    """The label and colour of the own projection, and of the first few scenarios."""
    names = list(results.book.stress.scenarios["name"])[: 1 + len(_COLOURS)]
    return dict(zip(names, zip(drawing.labels(names), (INK, *_COLOURS), strict=False), strict=True))


def _series(results: Results, name: str) -> Chart:
    paths, now = results.book.stress.paths, results.model.economy.month
    paths = paths[(paths["series"] == name) & (paths["month"] > now - _PAST_MONTHS)]
    own = paths[paths["name"] == BASE]

    def draw(axes: Axes) -> None:
        axes.fill_between(own["month"], own["low"], own["high"], color=INK, alpha=0.1, linewidth=0)
        for scenario, (label, colour) in reversed(_names(results).items()):
            rows = paths[paths["name"] == scenario]
            axes.plot(rows["month"], rows["value"], color=colour, label=label)
        axes.axvline(now, color=GREY, linewidth=0.8, linestyle="--")
        drawing.plain_numbers(axes.yaxis)
        drawing.calendar_axis(axes, own["month"].min(), own["month"].max())

    today, last = (
        fixed(own["value"][own["month"] == m].iloc[0], 1) for m in (now, own["month"].max())
    )
    return Chart(
        f"The series {quoted([name])}, and its futures",
        f"It stands at {today}, and is projected to {last} in five years.",
        draw,
        "Shaded: the projection's 90% band.",
    )


def _losses(results: Results) -> Chart:
    losses = results.book.stress.losses.groupby("name", sort=False).head(_QUARTERS)
    unit, label = results.numbers.axis("Losses", losses["losses"].max())
    months = losses["quarter"].map(parse_month)

    def draw(axes: Axes) -> None:
        for scenario, (name, colour) in reversed(_names(results).items()):
            own = losses["name"] == scenario
            axes.plot(months[own], losses["losses"][own] / unit, color=colour, label=name)
        axes.set(ylabel=label, ylim=(0, None))
        drawing.plain_numbers(axes.yaxis)
        drawing.calendar_axis(axes, months.min(), months.max())

    return Chart(
        "Expected losses in each quarter",
        _in_brief(results),
        draw,
        "By the quarter of default, and not discounted. The first includes loans that are late "
        "now.",
    )


def _in_brief(results: Results) -> str:
    stress, money = results.book.stress, results.numbers.money
    table = stress.scenarios.set_index("name")
    worst = table[1:]["ecl_lifetime"].idxmax()
    text = (
        f"The scenario with most losses is {quoted([worst])}. Its lifetime credit loss is "
        f"{money(table['ecl_lifetime'][worst], 2)}, against "
        f"{money(table['ecl_lifetime'][BASE], 2)} as modelled, and it changes the value by "
        f"{money(table['change'][worst], 2, signed=True)}."
    )
    if (value := stress.weighted_value) is not None:
        change = money(value - table["present_value"][BASE], 2, signed=True)
        text += f" By their weights, the scenarios change it by {change}."
    return text


def _values(results: Results) -> Table:
    money, change = (results.amounts(s) for s in (False, True))
    return Table(
        "The book under each scenario",
        results.book.stress.scenarios,
        {
            "name": ("Scenario", TEXT),
            "weight": ("Weight", percents(0)),
            "present_value": ("Present value", money),
            "change": ("Change", change),
            "ecl_12_months": ("Credit loss, 12 months", money),
            "ecl_lifetime": ("Credit loss, lifetime", money),
        },
        "Economic scenarios",
        "After its last date, a scenario returns to normal by the projection's rule. Fixed-rate "
        "loans are discounted at today's rates in all.",
    )


def _by_quarter(results: Results) -> Fold:
    losses = results.book.stress.losses
    names = list(losses["name"].unique())
    wide = losses.pivot(index="quarter", columns="name", values="losses")[names]
    wide = wide[: len(np.trim_zeros(wide.max(axis=1).round().to_numpy(), "b")) or 1]
    wide = wide.set_axis([f"s{n}" for n in range(len(names))], axis=1).reset_index()
    columns = {"quarter": ("Quarter to", TEXT)} | {
        f"s{n}": (name, WHOLE) for n, name in enumerate(names)
    }
    title = "Expected losses by quarter"
    return Fold(title, [Table(title, wide, columns, "Losses by quarter")])
