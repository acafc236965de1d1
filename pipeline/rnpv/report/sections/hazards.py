"""Default and prepayment by age, state and segment, and what else multiplies them."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import CALENDAR_MONTH, FIGURES, Figure, declared, variant
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import quoted
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import RATIO_AGE, Hazards, annual, confidence_interval
from rnpv.model.effects import RATE
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import (
    CAUSE_COLOURS,
    GREY,
    INK,
    SERIES,
    STATE_COLOURS,
    STATE_NAMES,
    against_the_fit,
    calendar_axis,
)
from rnpv.report.numbers import fixed, percent
from rnpv.report.results import FitResults

_ANNUAL = {"default": "PD", "prepayment": "CPR"}
_MULTIPLES = [Figure(cause, cause.capitalize(), "number", 2) for cause in _ANNUAL]
_TERMS_CHARTED = 2
_MONTHS_AHEAD = 36


def section(results: FitResults) -> Section:
    """The commonest terms are charted; the workbook has every curve."""
    hazards = results.hazards
    sizes = hazards.by_term.groupby("term")["at_risk"].sum()
    terms = sizes[sizes > 0].nlargest(_TERMS_CHARTED).index
    causes = list(_ANNUAL) if results.regimes.months["prepayments"].any() else ["default"]
    charts = [_curve_chart(results, cause, term) for term in terms for cause in causes]
    by_amount = {cause: fixed(hazards.size_effects[cause]["ratio"], 2) for cause in _ANNUAL}
    vintages = _cumulative_by_vintage(results)
    rates = _rate_labels(results.two_states)
    return Section(
        "hazards",
        "Default and prepayment",
        [
            Text(
                "A hazard is the share of the loans still on the book that default, or prepay, in "
                "one month. Compounded over twelve months, it is the annual probability of default "
                "(PD) or the conditional prepayment rate (CPR). These count loans, not balances. "
                "Valuation weighs loans by amount, which multiplies the default hazard by "
                f"{by_amount['default']} and the prepayment hazard by {by_amount['prepayment']}."
            ),
            _overpayment(results.metrics.get("overpayment", {})),
            Cautions(hazards.warnings),
            *charts[: len(causes)],
            _vintage_chart(vintages),
            Fold(
                "By term and segment",
                [
                    *charts[len(causes) :],
                    _segments(hazards.by_segment, rates),
                    _ratios(hazards.ratios) if len(hazards.ratios) else None,
                ],
            ),
        ],
        [_curves(hazards, rates), _vintage_table(vintages)],
    )


def _overpayment(fit: dict[str, Any]) -> Text | None:
    if not fit.get("pace"):
        return None
    is_habit = fit["credibility"] is not None and fit["credibility"] < 12
    habit = (
        "Those who are ahead tend to go on doing so."
        if is_habit
        else "Being ahead says little of who will do so next."
    )
    return Text(
        f"These are payoffs in full. Borrowers also pay {percent(fit['pace'])} on top of their "
        f"instalments, on average. {habit} Such partial prepayments count among those in the cash "
        "flows, and in the CPR there."
    )


def _curve_chart(results: FitResults, cause: str, term: int) -> Chart:
    hazards = results.hazards
    rows = hazards.by_term[(hazards.by_term["cause"] == cause) & (hazards.by_term["term"] == term)]
    if cause == "prepayment" and term > 1:
        rows = rows[rows["age"] < term]
    lines = [("Fitted", INK, rows)]
    if results.two_states:
        lines = [(STATE_NAMES[s], STATE_COLOURS[s], curve) for s, curve in rows.groupby("state")]
    oldest = next(group.observed_age for group in hazards.groups if group.term == term)

    def draw(axes: Axes) -> None:
        for name, colour, curve in lines:
            age = curve["age"]
            middle = 100 * annual(curve["hazard"])
            low, high = (
                100 * annual(edge) for edge in confidence_interval(curve["hazard"], curve["se"])
            )
            axes.fill_between(age, low, high, color=colour, alpha=0.16, linewidth=0)
            axes.plot(age[age <= oldest], middle[age <= oldest], color=colour, label=name)
            axes.plot(age[age >= oldest], middle[age >= oldest], ":", color=colour)
        axes.set(xlabel="Age, months", ylabel="% of loans a year", ylim=(0, None), xlim=(0, None))

    peaks = [
        f"{name} peaks at {percent(annual(curve['hazard'].max()))} a year"
        for name, _, curve in lines
    ]
    return Chart(
        f"Annual {cause} rate ({_ANNUAL[cause]}) by age, {hazards.loans_of(term)}",
        f"Fitted {cause} rates. {'; '.join(peaks)}.",
        draw,
        "For this term's mix of segments, in an average month and vintage, with 90% bands."
        + (" Dotted where extrapolated." if oldest < term - 1 else ""),
    )


def _cumulative_by_vintage(results: FitResults) -> pd.DataFrame:
    """Each year up to the age that all of its loans have reached."""
    check = results.reconciliation
    table = check.by_age[12 * check.by_age["year"] + 11 + check.by_age["age"] <= check.through]
    sums = table.groupby("year")[["actual", "model"]].cumsum()
    return table.assign(**sums.div(table["loans"], axis=0), year=table["year"].astype(str))


def _vintage_chart(table: pd.DataFrame) -> Chart | None:
    """A few years, evenly spread over those that are old and large enough."""
    sizes = table.groupby("year").agg(loans=("loans", "first"), ages=("age", "size"))
    is_old = sizes["ages"] >= min(6, sizes["ages"].max())
    years = sizes.index[is_old & (sizes["loans"] >= 0.05 * sizes["loans"].max())]
    if years.empty:
        return None
    shown = years[np.unique(np.linspace(0, len(years) - 1, len(SERIES)).round().astype(int))]
    return against_the_fit(
        "Defaults so far by year of lending, against the fit",
        table.rename(columns={"year": "name"}),
        {year: colour for year, (colour, _) in zip(shown, SERIES, strict=False)},
        "Actual against fitted.",
        "Solid lines are actual and dashed ones fitted. The workbook has every year.",
        wide=True,
    )


def _vintage_table(table: pd.DataFrame) -> FigureTable:
    return FigureTable(
        "Vintage curves",
        table,
        [
            Figure("year", "Year of lending"),
            "age",
            variant("loans", label="Loans made"),
            Figure("actual", "Defaulted so far", "share", 2),
            Figure("model", "Fitted", "share", 2),
        ],
        "Vintages",
    )


def _rate_labels(two_states: bool) -> dict[str, str]:
    """By column of hazards, such as default_B."""
    if not two_states:
        return {f"{cause}_G": cause.capitalize() for cause in _ANNUAL}
    return {
        f"{cause}_{state}": f"{cause.capitalize()}, {name}"
        for cause in _ANNUAL
        for state, name in STATE_NAMES.items()
    }


def _segments(by_segment: pd.DataFrame, rates: dict[str, str]) -> FigureTable:
    return FigureTable(
        "Experience by segment, and annual rates (PD and CPR)",
        by_segment.assign(segment=by_segment["name"], **annual(by_segment[list(rates)])),
        [
            "segment",
            Figure("loan_months", "Loan-months", "count"),
            "defaults",
            variant("prepayments", unit="count"),
            *(Figure(name, label, "share", 1) for name, label in rates.items()),
            variant("age", label="At age, months"),
        ],
        "Segments",
        "By count of loans, in finished months. Short loans are shown halfway through their term.",
    )


def _ratios(ratios: pd.DataFrame) -> FigureTable:
    low, high = confidence_interval(ratios["ratio"], ratios["se"], top=np.inf)
    return FigureTable(
        "Hazard ratios",
        ratios.assign(low=low, high=high),
        [
            Figure("effect", "Effect"),
            Figure("against", "Against"),
            Figure("cause", "Hazard"),
            Figure("ratio", "Ratio", "number", 2),
            Figure("se", "Standard error of its log", "number", 2),
            Figure("low", "90% interval, from", "number", 2),
            Figure("high", "to", "number", 2),
        ],
        "Hazard ratios",
        f"Segments are compared at an age of {RATIO_AGE} months. Errors are clustered by month.",
    )


def _curves(hazards: Hazards, rates: dict[str, str]) -> FigureTable:
    names = np.array([group.name for group in hazards.groups], object)
    columns = declared(["segment", "age"])
    for name, label in rates.items():
        columns.append(Figure(name, label, "share", 3))
        columns.append(Figure(f"{name}_se", "Standard error of its log", "number", 3))
    frame = hazards.curves.assign(segment=names[hazards.curves["group"]])
    return FigureTable("Monthly hazards by segment and age", frame, columns, "Hazards")


def effects(results: FitResults) -> Section | None:
    """The slow level, vintage, season and features, each as a multiple of the hazards."""
    hazards = results.hazards
    if hazards.past.empty:
        return None
    return Section(
        "effects",
        "Time and features",
        [
            Text(
                "Each effect here multiplies the hazards above. The slow level follows lasting "
                "moves that nothing else explains, and in the forecast half of it fades in two "
                f"years. Next month it stands at {fixed(hazards.levels['default'][0], 2)} for "
                f"defaults and {fixed(hazards.levels['prepayment'][0], 2)} for prepayments. The "
                "latest vintage, which stands for new loans too, multiplies defaults by "
                f"{fixed(hazards.vintages.default[-1], 2)}."
            ),
            _slow_level(hazards, results.as_of),
            _vintage_effects(hazards),
            Cautions(results.features.warnings),
            Fold(
                "Loan features, and the season",
                [*_features(results.features), _season(hazards, results.as_of)],
            ),
        ],
        [
            FigureTable(
                "The slow level", hazards.past, [CALENDAR_MONTH, *_MULTIPLES], "Slow level"
            ),
            FigureTable(
                "Vintage effects",
                pd.DataFrame(dict(hazards.vintages)),
                [Figure("starts", "Made from"), *_MULTIPLES],
                "Vintage effects",
            ),
        ],
    )


def _multiples_axis(axes: Axes, first: int, last: int) -> None:
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.set(ylabel="Multiple of the hazard", ylim=(0, None))
    calendar_axis(axes, first, last)


def _slow_level(hazards: Hazards, as_of: int) -> Chart:
    past = hazards.past
    ahead = as_of + np.arange(_MONTHS_AHEAD + 1)

    def draw(axes: Axes) -> None:
        for cause, colour in CAUSE_COLOURS.items():
            low, high = confidence_interval(past[cause], past[f"{cause}_se"], top=np.inf)
            axes.fill_between(past["month"], low, high, color=colour, alpha=0.14, linewidth=0)
            axes.plot(past["month"], past[cause], color=colour, label=cause.capitalize())
            forecast = hazards.levels[cause][:_MONTHS_AHEAD]
            axes.plot(ahead, [past[cause].iloc[-1], *forecast], ":", color=colour)
        _multiples_axis(axes, past["month"].iloc[0], ahead[-1])

    return Chart(
        "The slow level of each hazard, and its forecast",
        f"That of defaults ranged from {fixed(past['default'].min(), 2)} to "
        f"{fixed(past['default'].max(), 2)}.",
        draw,
        "With 90% bands. Dotted: the mean forecast.",
    )


def _vintage_effects(hazards: Hazards) -> Chart:
    vintages = hazards.vintages
    edges = [*map(parse_month, vintages.starts), parse_month(vintages.starts[-1]) + 6]

    def draw(axes: Axes) -> None:
        for cause, colour in CAUSE_COLOURS.items():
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


def _season(hazards: Hazards, as_of: int) -> FigureTable:
    months = (as_of + 1 + np.arange(12)) % 12 + 1
    frame = pd.DataFrame(dict(hazards.season), months).sort_index()
    frame["month"] = [calendar.month_name[month] for month in frame.index]
    return FigureTable(
        "Multiples of the hazards by month of the year", frame, ["month", *_MULTIPLES], "Season"
    )


def _features(fit: FeatureFit) -> list[Block]:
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
    columns = [Figure("feature", "Feature"), Figure("value", "Value")]
    if fit.table["loans"].notna().any():
        columns.append(FIGURES["loans"])
    return [
        Text(text),
        FigureTable(
            "Multiples of the hazards by feature, against the average loan",
            fit.table,
            columns + _MULTIPLES,
            "Features",
        ),
    ]
