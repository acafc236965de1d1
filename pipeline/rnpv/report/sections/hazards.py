"""Default and prepayment by age, state and segment."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.estimation.hazards import RATIO_AGE, annual, confidence_interval
from rnpv.report.blocks import (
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
)  # fmt: skip
from rnpv.report.drawing import INK, SERIES, STATE_COLOURS, STATE_NAMES
from rnpv.report.numbers import fixed, percent
from rnpv.report.results import FitResults

CAUSES = ("default", "prepayment")
_ANNUAL = {"default": "PD", "prepayment": "CPR"}
TERMS_CHARTED = 2


def section(results: FitResults) -> Section:
    """The commonest terms are charted; the workbook has every curve."""
    hazards = results.hazards
    sizes = hazards.by_term.groupby("term")["at_risk"].sum()
    terms = sizes[sizes > 0].nlargest(TERMS_CHARTED).index
    seen = CAUSES if results.regimes.months["prepayments"].any() else CAUSES[:1]
    charts = [_curve_chart(results, cause, term) for term in terms for cause in seen]
    sizes_text = [fixed(hazards.size_effects[cause]["ratio"], 2) for cause in CAUSES]
    blocks: list[Block] = [
        Text(
            "A hazard is the share of the loans still on the book that default, or prepay, in one "
            "month. Compounded over twelve months, it is the annual probability of default (PD) "
            "or the conditional prepayment rate (CPR). These count loans, not balances."
            " Valuation weighs loans by amount, which multiplies the default hazard by "
            f"{sizes_text[0]} and the prepayment hazard by {sizes_text[1]}."
        ),
        *_overpayment(results),
        Cautions(hazards.warnings),
        *charts[: len(seen)],
        *_vintage_chart(results),
    ]
    detail: list[Block] = [*charts[len(seen) :], _segments(results)]
    if len(hazards.ratios):
        detail.append(_ratios(results))
    blocks.append(Fold("By term and segment", detail))
    return Section(
        "hazards", "Default and prepayment", blocks, [_curves(results), _vintages(results)]
    )


def _states(results: FitResults, cause: str, term: int) -> list[tuple[str, str, pd.DataFrame]]:
    """Each state's name, colour and curve."""
    table = results.hazards.by_term
    chosen = table[(table["cause"] == cause) & (table["term"] == term)]
    if cause == "prepayment" and term > 1:
        chosen = chosen[chosen["age"] < term]
    if not results.regimes.two_states:
        return [("Fitted", INK, chosen)]
    return [(STATE_NAMES[s], STATE_COLOURS[s], curve) for s, curve in chosen.groupby("state")]


def _overpayment(results: FitResults) -> list[Text]:
    fit = results.metrics.get("overpayment", {})
    if not fit.get("pace"):
        return []
    habit = fit["credibility"] is not None and fit["credibility"] < 12
    return [
        Text(
            f"These are payoffs in full. Borrowers also pay {percent(fit['pace'])} on top of their "
            f"instalments, on average. "
            + (
                "Those who are ahead tend to go on doing so. "
                if habit
                else "Being ahead says little of who will do so next. "
            )
            + "Such partial prepayments count among those in the cash flows, and in the CPR there."
        )
    ]


def _curve_chart(results: FitResults, cause: str, term: int) -> Chart:
    states = _states(results, cause, term)
    seen = next(g.observed_age for g in results.hazards.groups if g.term == term)
    peaks = [
        f"{name} peaks at {percent(annual(curve['hazard'].max()))} a year"
        for name, _, curve in states
    ]
    return Chart(
        f"Annual {cause} rate ({_ANNUAL[cause]}) by age, {results.hazards.loans_of(term)}",
        f"Fitted {cause} rates. {'; '.join(peaks)}.",
        partial(_draw_curves, states=states, seen=seen),
        "For this term's mix of segments, in an average month and vintage, with 90% bands."
        + (" Dotted where extrapolated." if seen < term - 1 else ""),
    )


def _draw_curves(axes: Axes, states: list[tuple[str, str, pd.DataFrame]], seen: int) -> None:
    for name, colour, curve in states:
        age, middle = curve["age"], 100 * annual(curve["hazard"])
        low, high = (
            100 * annual(edge) for edge in confidence_interval(curve["hazard"], curve["se"])
        )
        axes.fill_between(age, low, high, color=colour, alpha=0.16, linewidth=0)
        axes.plot(age[age <= seen], middle[age <= seen], color=colour, label=name)
        axes.plot(age[age >= seen], middle[age >= seen], ":", color=colour)
    axes.set(xlabel="Age, months", ylabel="% of loans a year", ylim=(0, None), xlim=(0, None))


def _cumulative_by_vintage(results: FitResults) -> pd.DataFrame:
    """Each year up to the age that all of its loans have reached."""
    check = results.reconciliation
    table = check.by_age[12 * check.by_age["year"] + 11 + check.by_age["age"] <= check.through]
    sums = table.groupby("year")[["actual", "model"]].cumsum()
    return table.assign(**sums.div(table["loans"], axis=0), year=table["year"].astype(str))


def _vintage_chart(results: FitResults) -> list[Chart]:
    table = _cumulative_by_vintage(results)
    sizes = table.groupby("year").agg(loans=("loans", "first"), ages=("age", "size"))
    years = sizes.index[
        (sizes["ages"] >= min(6, sizes["ages"].max()))
        & (sizes["loans"] >= 0.05 * sizes["loans"].max())
    ]
    shown = (
        list(years[np.unique(np.linspace(0, len(years) - 1, len(SERIES)).round().astype(int))])
        if len(years)
        else []
    )

    def draw(axes: Axes) -> None:
        for year, (colour, _) in zip(shown, SERIES, strict=False):
            own = table[table["year"] == year]
            axes.plot(own["age"], 100 * own["actual"], color=colour, label=year)
            axes.plot(own["age"], 100 * own["model"], "--", color=colour, linewidth=1.1)
        axes.set(xlabel="Age, months", ylabel="% of loans made", ylim=(0, None), xlim=(0, None))

    ends = table.groupby("year").last()
    figures = (
        f"{y}: {percent(ends['actual'][y])} against {percent(ends['model'][y])}" for y in shown
    )
    note = "Solid lines are actual and dashed ones fitted. The workbook has every year."
    title = "Defaults so far by year of lending, against the fit"
    return (
        [Chart(title, f"Actual against fitted. {'; '.join(figures)}.", draw, note, wide=True)]
        if shown
        else []
    )


def _vintages(results: FitResults) -> Table:
    columns = {
        "year": ("Year of lending", TEXT),
        "age": ("Age, months", WHOLE),
        "loans": ("Loans made", WHOLE),
        "actual": ("Defaulted so far", percents(2)),
        "model": ("Fitted", percents(2)),
    }
    return Table("Vintage curves", _cumulative_by_vintage(results), columns, "Vintages")


def _rate_columns(results: FitResults) -> dict[str, str]:
    if not results.regimes.two_states:
        return {f"{cause}_G": cause.capitalize() for cause in CAUSES}
    return {f"{c}_{s}": f"{c.capitalize()}, {n}" for c in CAUSES for s, n in STATE_NAMES.items()}


def _segments(results: FitResults) -> Table:
    hazards, rates = results.hazards, _rate_columns(results)
    frame = hazards.by_segment
    frame = frame.assign(**annual(frame[list(rates)]))
    columns = {
        "name": ("Segment", TEXT),
        "loan_months": ("Loan-months", WHOLE),
        "defaults": ("Defaults", WHOLE),
        "prepayments": ("Prepayments", WHOLE),
        **{name: (heading, percents(1)) for name, heading in rates.items()},
        "age": ("At age, months", WHOLE),
    }
    title = "Experience by segment, and annual rates (PD and CPR)"
    note = (
        "By count of loans, in finished months. Short loans are shown halfway through their term."
    )
    return Table(title, frame, columns, "Segments", note)


def _ratios(results: FitResults) -> Table:
    ratios = results.hazards.ratios
    low, high = confidence_interval(ratios["ratio"], ratios["se"], top=np.inf)
    columns = {
        "effect": ("Effect", TEXT),
        "against": ("Against", TEXT),
        "cause": ("Hazard", TEXT),
        "ratio": ("Ratio", decimals(2)),
        "se": ("Standard error of its log", decimals(2)),
        "low": ("90% interval, from", decimals(2)),
        "high": ("to", decimals(2)),
    }
    note = f"Segments are compared at an age of {RATIO_AGE} months. Errors are clustered by month."
    return Table("Hazard ratios", ratios.assign(low=low, high=high), columns, "Hazard ratios", note)


def _curves(results: FitResults) -> Table:
    hazards = results.hazards
    names = np.array([group.name for group in hazards.groups], object)
    columns = {"segment": ("Segment", TEXT), "age": ("Age, months", WHOLE)}
    for name, heading in _rate_columns(results).items():
        columns[name] = (heading, percents(3))
        columns[f"{name}_se"] = ("Standard error of its log", decimals(3))
    frame = hazards.curves.assign(segment=names[hazards.curves["group"]])
    return Table("Monthly hazards by segment and age", frame, columns, "Hazards")
