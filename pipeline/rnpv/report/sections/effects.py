"""What moves the hazards beside age and segment: the slow level, vintage, season and features."""

import calendar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.months import parse_month
from rnpv.basics.phrases import quoted
from rnpv.estimation.hazards import confidence_interval
from rnpv.model.effects import RATE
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
)
from rnpv.report.drawing import GREY, INK, PURPLE
from rnpv.report.numbers import fixed
from rnpv.report.results import FitResults

_COLOURS = {"default": INK, "prepayment": PURPLE}
_MULTIPLES = {cause: (cause.capitalize(), decimals(2)) for cause in _COLOURS}
_AHEAD = 36


def section(results: FitResults) -> Section | None:
    """Each as a multiple of the hazards in the section before."""
    hazards = results.hazards
    if hazards.past.empty:
        return None
    text = (
        "Each effect here multiplies the hazards above. The slow level follows lasting moves that "
        "nothing else explains, and in the forecast half of it fades in two years. Next month it "
        f"stands at {fixed(hazards.levels['default'][0], 2)} for defaults and "
        f"{fixed(hazards.levels['prepayment'][0], 2)} for prepayments. The latest vintage, "
        "which stands for new loans too, multiplies defaults by "
        f"{fixed(hazards.vintages.default[-1], 2)}."
    )
    blocks: list[Block] = [
        Text(text),
        _slow_level(results),
        _vintages(results),
        Cautions(results.features.warnings),
        Fold("Loan features, and the season", [*_features(results), _season(results)]),
    ]
    starts = {"starts": ("Made from", TEXT)}
    annex = [
        Table(
            "The slow level", hazards.past, {"month": ("Month", MONTH)} | _MULTIPLES, "Slow level"
        ),
        Table(
            "Vintage effects",
            pd.DataFrame(dict(hazards.vintages)),
            starts | _MULTIPLES,
            "Vintage effects",
        ),
    ]
    return Section("effects", "Time and features", blocks, annex)


def _multiples_axis(axes: Axes, first: int, last: int) -> None:
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.set(ylabel="Multiple of the hazard", ylim=(0, None))
    drawing.calendar_axis(axes, first, last)


def _slow_level(results: FitResults) -> Chart:
    past, levels = results.hazards.past, results.hazards.levels
    ahead = results.as_of + np.arange(_AHEAD + 1)

    def draw(axes: Axes) -> None:
        for cause, colour in _COLOURS.items():
            low, high = confidence_interval(past[cause], past[f"{cause}_se"], top=np.inf)
            axes.fill_between(past["month"], low, high, color=colour, alpha=0.14, linewidth=0)
            axes.plot(past["month"], past[cause], color=colour, label=cause.capitalize())
            axes.plot(ahead, [past[cause].iloc[-1], *levels[cause][:_AHEAD]], ":", color=colour)
        _multiples_axis(axes, past["month"].iloc[0], ahead[-1])

    return Chart(
        "The slow level of each hazard, and its forecast",
        f"That of defaults ranged from {fixed(past['default'].min(), 2)} to "
        f"{fixed(past['default'].max(), 2)}.",
        draw,
        "With 90% bands. Dotted: the mean forecast.",
    )


def _vintages(results: FitResults) -> Chart:
    vintages = results.hazards.vintages
    edges = [*map(parse_month, vintages.starts), parse_month(vintages.starts[-1]) + 6]

    def draw(axes: Axes) -> None:
        for cause, colour in _COLOURS.items():
            values = getattr(vintages, cause)
            axes.stairs(
                values, edges, baseline=None, color=colour, lw=1.7, label=cause.capitalize()
            )
        _multiples_axis(axes, edges[0], edges[-1])

    return Chart(
        "The quality of each half-year's lending",
        f"Defaults ranged from {fixed(min(vintages.default), 2)} to "
        f"{fixed(max(vintages.default), 2)} times those of an average vintage.",
        draw,
        "Young vintages have shown little yet, and lean on the ones before.",
    )


def _season(results: FitResults) -> Table:
    months = (results.as_of + 1 + np.arange(12)) % 12 + 1
    frame = pd.DataFrame(dict(results.hazards.season), months).sort_index()
    frame["month"] = [calendar.month_name[month] for month in frame.index]
    return Table(
        "Multiples of the hazards by month of the year",
        frame,
        {"month": ("Month", TEXT)} | _MULTIPLES,
        "Season",
    )


def _features(results: FitResults) -> list[Block]:
    fit = results.features
    if fit.table.empty:
        return [Text("No loan feature is used. Name any with --feature.")]
    text = (
        f"Each loan's value allows for {quoted(fit.features.effects, 12)}. Effects are shrunk "
        "towards none where the data is thin, and are flat beyond the first and last value shown."
    )
    if RATE in fit.features.effects:
        text += (
            " The rate is measured against the usual one of the loan's own segment and quarter, in "
            "standard deviations (sd)."
        )
    columns = {"feature": ("Feature", TEXT), "value": ("Value", TEXT)}
    if fit.table["loans"].notna().any():
        columns["loans"] = ("Loans", WHOLE)
    title = "Multiples of the hazards by feature, against the average loan"
    return [
        Text(text),
        Table(title, fit.table, columns | _MULTIPLES, "Features"),
    ]
