"""What to charge for new loans, what each is worth, and how many it takes to be safe."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from rnpv.basics.figures import FIGURES, Figure, declared, variant
from rnpv.basics.phrases import count_of, quoted
from rnpv.params import ValuationParams
from rnpv.report.blocks import Block, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import (
    AMBER,
    GREY,
    INK,
    SERIES,
    STATE_NAMES,
    labels,
    named_rows,
    rows_height,
)
from rnpv.report.numbers import fixed, rate
from rnpv.report.results import Results
from rnpv.report.sections.value import discounting
from rnpv.valuation.new_loans import STOPPED, NewLoans

_SEGMENTS_CHARTED = 20
_SEGMENTS_IN_FULL = 8


def in_brief(results: Results) -> str:
    """Which segments earn less than the discount rate at their latest rates."""
    new = results.new_loans.headline
    hurdle = discounting(results.book)
    if new.empty:
        stopped = set(results.new_loans.not_priced.values()) == {STOPPED}
        why = (
            "nothing was lent in the last 12 months"
            if stopped
            else "no segment that still lends has enough history"
        )
        return f"No new loan is priced: {why}."
    short = new.sort_values("lent", ascending=False).query("mean < 0")["segment"]
    start = "At the latest lending rates, a typical new loan is expected to earn"
    if 0 < len(short) < len(new):
        where = f"{len(short)} of the {len(new)} segments priced"
        return f"{start} less than {hurdle} in {where}: {quoted(short, 3)}."
    where = f" in all {len(new)} segments priced" if len(new) > 1 else ""
    return f"{start} {'less' if len(short) else 'more'} than {hurdle}{where}."


def section(results: Results) -> Section:
    """Break-even against actual rates. Typical loans and portfolios of them fold away."""
    new = results.new_loans
    brief = in_brief(results)
    if new.typical.empty:
        return Section("pricing", "Pricing", [Text(brief)])
    states = STATE_NAMES if results.two_states else {}
    unsure = len(new.headline.query("mean_low < 0 < mean_high"))
    doubt = f" For {count_of(unsure, 'segment')}, the 90% range leaves it open." if unsure else ""
    reasons = pd.Series(new.not_priced, dtype=object)
    by_size: list[Block] = []
    if new.quotes["loans"].nunique() > 1:
        by_size = [_risk_by_size(new, results.two_states), _frontier_chart(new)]
    return Section(
        "pricing",
        "Pricing",
        [
            Text(
                f"{brief}{doubt} The break-even rate is the lending rate at which a loan would "
                f"earn just the discount rate. {_costs(results.params.valuation)}"
            ),
            *(
                Text(f"Not priced, with {reason}: {quoted(segments.index, 6)}.")
                for reason, segments in reasons.groupby(reasons)
            ),
            _rates_chart(new, brief),
            Fold("Break-even rates and yields", [_break_even(new, states)]),
            _typical_loans(new, states),
            Fold("How many loans it takes to be safe", [*by_size, _frontier(new)]),
        ],
        [_portfolios(new, states)],
    )


def _costs(given: ValuationParams) -> str:
    if not (given.upfront_fee_share or given.servicing_cost or any(given.prepayment_charge)):
        return "No fees or running costs are counted."
    return (
        f"It counts an upfront fee of {rate(given.upfront_fee_share)}, servicing of "
        f"{fixed(given.servicing_cost, 2)} a month and a first-month prepayment charge of "
        f"{rate(given.prepayment_charge[0])}."
    )


def _largest(loans: pd.DataFrame, count: int) -> pd.DataFrame:
    """The segments that lent most, in their usual order."""
    return loans.nlargest(count, "lent").sort_index()


def _if_cut(new: NewLoans, count: int) -> str:
    return f" The {count} segments that lent most are shown." if len(new.typical) > count else ""


def _rates_chart(new: NewLoans, alt: str) -> Chart:
    loans = _largest(new.headline, _SEGMENTS_CHARTED)

    def draw(axes: Axes) -> None:
        rows = named_rows(axes, list(loans["segment"]))
        axes.hlines(
            rows, 100 * loans["break_even_low"], 100 * loans["break_even_high"], GREY, linewidth=1.2
        )
        axes.plot(
            100 * loans["break_even_rate"], rows, "|", color=INK, ms=10, mew=2, label="Break-even"
        )
        pays = loans["mean"] >= 0
        for chosen, colour, marker, name in (
            (pays, INK, "o", "Actual"),
            (~pays, AMBER, "D", "Actual, below it"),
        ):
            if chosen.any():
                axes.plot(
                    100 * loans["rate"][chosen],
                    rows[chosen],
                    marker,
                    color=colour,
                    ms=6,
                    label=name,
                )
        axes.set_xlabel("Nominal rate, % a year")

    return Chart(
        "Actual against break-even rates, by segment",
        alt,
        draw,
        "Lines are the 90% ranges of the break-even rates." + _if_cut(new, _SEGMENTS_CHARTED),
        wide=True,
        height=rows_height(len(loans)),
    )


def _by_start(quotes: pd.DataFrame, index: list[str], names: list[str]) -> pd.DataFrame:
    """A column for each figure and starting state, such as "mean B"."""
    wide = quotes.pivot(index=index, columns="start", values=names)
    return wide.set_axis([f"{name} {start}" for name, start in wide.columns], axis=1)


def _break_even(new: NewLoans, states: dict[str, str]) -> FigureTable:
    by_start = _by_start(new.single, ["segment"], ["break_even_rate", "expected_yield"])
    frame = new.headline.join(by_start, "segment")

    def from_states(name: str) -> list[Figure]:
        return [
            variant(name, name=f"{name} {s}", label=f"From {word}") for s, word in states.items()
        ]

    columns = declared(
        [
            "segment",
            variant("rate", label="Actual rate"),
            "break_even_rate",
            "break_even_low",
            "break_even_high",
            *from_states("break_even_rate"),
            "expected_yield",
            *from_states("expected_yield"),
        ]
    )
    note = (
        "Rates are nominal and yields effective. The borrower's risk is held as it is while the "
        "rate changes."
    )
    if any(frame[figure.name].hasnans for figure in columns):
        note += " A dash: no such rate exists."
    return FigureTable("Break-even rates and expected yields", frame, columns, "Break-even", note)


def _typical_loans(new: NewLoans, states: dict[str, str]) -> Fold:
    """One table for all segments, then the paper's tables for the largest."""
    frame = new.headline.join(_by_start(new.single, ["segment"], ["mean"]), "segment")
    is_varied = "contract" in frame and (frame["contract"] != "level, monthly").any()
    gain = "A negative loss is a gain: that loan's rate is below the discount rate."
    largest = _largest(new.typical, _SEGMENTS_IN_FULL)["segment"]
    which = f", for the {len(largest)} largest segments" if len(largest) < len(new.typical) else ""
    quotes = new.quotes.groupby("segment")
    return Fold(
        "The value of a typical loan",
        [
            Text(
                "A new loan's mean RNPV falls short of its contractual value by what defaults "
                "cost, and by the margin that prepayments cut short. A typical loan has its "
                "segment's median amount and mean rate over the last twelve months in which it "
                "lent, and its commonest kind of contract."
            ),
            FigureTable(
                f"One typical loan of each segment today, discounted at {rate(new.discount_rate)}",
                frame,
                [
                    "segment",
                    *([Figure("contract", "Contract")] if is_varied else []),
                    "amount",
                    "rate",
                    "contractual_npv",
                    "default_loss",
                    "prepayment_loss",
                    "mean",
                    "mean_low",
                    "mean_high",
                    "sd",
                    *(Figure(f"mean {s}", f"Mean, {word}", "money") for s, word in states.items()),
                ],
                "New loans",
                gain if (frame["prepayment_loss"] < 0).any() else "",
            ),
            Fold(
                f"Every discount rate and portfolio size{which}",
                [Fold(name, _paper_tables(quotes.get_group(name), states)) for name in largest],
            ),
        ],
    )


def _paper_tables(quotes: pd.DataFrame, states: dict[str, str]) -> list[Block]:
    """Each figure stands three times across the page, so its heading is short."""
    starts = states | {"now": "Today"}

    def table(
        title: str, rows: pd.DataFrame, index: list[str], figures: list[Figure], note: str = ""
    ) -> FigureTable:
        wide = _by_start(rows, index, [figure.name for figure in figures])
        columns = declared(index)
        for start, word in starts.items():
            for figure in figures:
                label = f"{figure.label}, {word}" if states else figure.label
                columns.append(replace(figure, name=f"{figure.name} {start}", label=label))
        return FigureTable(title, wide.reset_index(), columns, note=note)

    spread = [
        variant("mean", label="Mean"),
        FIGURES["sd"],
        variant("cv", label="Ratio", decimals=2),
    ]
    return [
        table(
            "Any two loans, by discount rate and starting state",
            quotes[quotes["loans"] == 1],
            ["discount_rate", "contractual_npv"],
            [
                variant("covariance", label="Covariance"),
                variant("correlation", decimals=4),
                variant("cv_limit", label="Limit", decimals=2),
            ],
            "The ratio of standard deviation to mean falls towards the limit as the portfolio "
            "grows. A dash: the mean is not positive, so the ratio has no meaning.",
        ),
        *(
            table(f"Portfolios, discounted at {rate(discount_rate)}", rows, ["loans"], spread)
            for discount_rate, rows in quotes.groupby("discount_rate")
        ),
    ]


def _portfolios(new: NewLoans, states: dict[str, str]) -> FigureTable:
    """Every quote, for the workbook."""
    starts = states | {"now": "Today"}
    return FigureTable(
        "Portfolios of each segment's typical loan",
        new.quotes[new.quotes["start"].isin(starts)].replace({"start": starts}),
        [
            "segment",
            "discount_rate",
            Figure("start", "Starting state"),
            "loans",
            "contractual_npv",
            "default_loss",
            "prepayment_loss",
            "mean",
            "sd",
            "cv",
            "cv_limit",
            "covariance",
            "correlation",
        ],
        "Portfolios",
    )


def _lines(new: NewLoans) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The typical loan of each segment that is charted, with the look of its line."""
    loans = _largest(new.typical, len(SERIES))
    names = labels(list(loans["segment"]), 24)
    for loan, name, (colour, marker) in zip(loans.itertuples(), names, SERIES, strict=False):
        yield loan, {"color": colour, "marker": marker, "ms": 4, "label": name}


def _size_axis(axes: Axes, new: NewLoans) -> None:
    sizes = np.unique(new.quotes["loans"])
    ticks = sizes[:: math.ceil(len(sizes) / 5)]
    axes.set(xscale="log", xlabel="Loans in the portfolio", xlim=(sizes[0] / 1.3, sizes[-1] * 1.3))
    axes.set_xticks(ticks, [fixed(size) for size in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _risk_by_size(new: NewLoans, two_states: bool) -> Chart:
    quotes = new.quotes[
        (new.quotes["start"] == "now") & (new.quotes["discount_rate"] == new.discount_rate)
    ]

    def draw(axes: Axes) -> None:
        for loan, look in _lines(new):
            own = quotes[quotes["segment"] == loan.segment]
            axes.plot(own["loans"], 100 * own["sd"] / own["loans"] / loan.amount, **look)
            if two_states:
                floor = 100 * own["covariance"].iloc[0] ** 0.5 / loan.amount
                axes.axhline(floor, color=look["color"], linestyle=":", linewidth=1.2)
        _size_axis(axes, new)
        axes.set(ylabel="Standard deviation, % of amount lent")
        if quotes["sd"].min() > 0:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_locator(NullLocator())

    note = (
        "Exact, from states and single loans. Dotted: the systematic floor."
        if two_states
        else "With one state there is no systematic floor."
    )
    return Chart(
        "Risk falls as a portfolio grows" + (", down to a floor" if two_states else ""),
        "The standard deviation per amount lent against the number of loans. The workbook has the "
        "figures.",
        draw,
        note + _if_cut(new, len(SERIES)),
        height=3.3,
    )


def _frontier_chart(new: NewLoans) -> Chart | None:
    charted = _largest(new.typical, len(SERIES))["segment"]
    points = new.frontier[new.frontier["segment"].isin(charted)]
    if points["discount_rate"].isna().all():
        return None

    def draw(axes: Axes) -> None:
        for loan, look in _lines(new):
            own = points[points["segment"] == loan.segment]
            axes.plot(own["loans"], 100 * own["discount_rate"], **look)
        _size_axis(axes, new)
        axes.axhline(100 * new.discount_rate, color=GREY, linestyle="--", linewidth=1)
        axes.set(ylabel="Discount rate, % a year", ylim=(min(0, 110 * new.discount_rate), None))

    return Chart(
        "The highest discount rate at which the chance of loss is "
        f"{rate(points['loss_chance'].iloc[0])} at most",
        "The frontier against the number of loans. The table below gives the figures.",
        draw,
        "Below a line, a loss is less likely than that. Dashed: the rate in use.",
        height=3.3,
    )


def _frontier(new: NewLoans) -> FigureTable:
    points = new.frontier
    wide = points.pivot(index="segment", columns="loans", values="discount_rate")
    sizes = [Figure(str(size), count_of(size, "loan"), "share", 1) for size in wide.columns]
    wide = wide.loc[points["segment"].unique()].rename(columns=str)
    wide["se"] = points.groupby("segment")["se"].max()
    note = (
        "From today's state. Here a loss means earning less than that rate. A dash: the chance "
        "is higher even when nothing is discounted."
    )
    if len(wide) < len(new.typical):
        note += f" For the {len(wide)} segments that lent most; the price command gives any other."
    return FigureTable(
        f"The frontier: the highest discount rate for a {rate(points['loss_chance'].iloc[0])} "
        "chance of loss",
        wide.reset_index(),
        ["segment", *sizes, Figure("se", "Largest simulation error", "share", 1)],
        "Frontier",
        note,
    )
