"""What to charge for new loans, and how many of them it takes to be safe."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from rnpv.basics.phrases import count_of, quoted
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, Block, Chart, Fold, Section, Table, Text, percents
from rnpv.report.drawing import AMBER, GREY, INK, SERIES
from rnpv.report.numbers import fixed, rate
from rnpv.report.results import Results
from rnpv.report.sections import new_loans, value
from rnpv.valuation.new_loans import STOPPED


def in_brief(results: Results) -> str:
    """Which segments earn less than the discount rate at their latest rates."""
    new, hurdle = results.new_loans.headline, value.discounting(results)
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
    if new.typical.empty:
        return Section("pricing", "Pricing", [Text(in_brief(results))])
    headline = new.headline
    unsure = int(((headline["mean_low"] < 0) & (headline["mean_high"] > 0)).sum())
    doubt = f" For {count_of(unsure, 'segment')}, the 90% range leaves it open." if unsure else ""
    by_size: list[Block] = [_frontier(results)]
    if new.quotes["loans"].nunique() > 1:
        by_size[:0] = [_risk_by_size(results), *_frontier_chart(results)]
    blocks: list[Block] = [
        Text(
            f"{in_brief(results)}{doubt} The break-even rate is the lending rate at which a loan "
            f"would earn just the discount rate. {_costs(results)}"
        ),
        *_not_priced(results),
        _chart(results),
        Fold("Break-even rates and yields", [_break_even(results)]),
        Fold("The value of a typical loan", new_loans.tables(results)),
        Fold("How many loans it takes to be safe", by_size),
    ]
    return Section("pricing", "Pricing", blocks, [new_loans.portfolios(results)])


def _not_priced(results: Results) -> list[Text]:
    reasons = pd.Series(results.new_loans.not_priced, dtype=object)
    return [
        Text(f"Not priced, with {reason}: {quoted(segments.index, 6)}.")
        for reason, segments in reasons.groupby(reasons)
    ]


def _costs(results: Results) -> str:
    given = results.params.valuation
    if not (given.upfront_fee_share or given.servicing_cost or any(given.prepayment_charge)):
        return "No fees or running costs are counted."
    return (
        f"It counts an upfront fee of {rate(given.upfront_fee_share)}, servicing of "
        f"{fixed(given.servicing_cost, 2)} a month and a first-month prepayment charge of "
        f"{rate(given.prepayment_charge[0])}."
    )


def _chart(results: Results, most: int = 20) -> Chart:
    """The `most` segments that lent most."""
    every = results.new_loans.headline
    new = every.nlargest(most, "lent").sort_index()

    def draw(axes: Axes) -> None:
        rows = drawing.named_rows(axes, list(new["segment"]))
        ends = 100 * new["break_even_low"], 100 * new["break_even_high"]
        axes.hlines(rows, *ends, GREY, linewidth=1.2)
        axes.plot(
            100 * new["break_even_rate"], rows, "|", color=INK, ms=10, mew=2, label="Break-even"
        )
        for pays, colour, marker, name in (
            (True, INK, "o", "Actual"),
            (False, AMBER, "D", "Actual, below it"),
        ):
            if (chosen := (new["mean"] >= 0) == pays).any():
                axes.plot(
                    100 * new["rate"][chosen], rows[chosen], marker, color=colour, ms=6, label=name
                )
        axes.set_xlabel("Nominal rate, % a year")

    return Chart(
        "Actual against break-even rates, by segment",
        in_brief(results),
        draw,
        "Lines are the 90% ranges of the break-even rates."
        + (f" The {most} segments that lent most are shown." if len(every) > most else ""),
        wide=True,
        height=drawing.rows_height(len(new)),
    )


def _break_even(results: Results) -> Table:
    new = results.new_loans
    by_state = new.single.pivot(
        index="segment", columns="start", values=["break_even_rate", "expected_yield"]
    )
    by_state.columns = [" ".join(pair) for pair in by_state.columns]
    frame, share = new.headline.join(by_state, "segment"), percents(1)
    states = {"B": "Bad", "G": "Good"} if results.regimes.two_states else {}
    columns = {
        "segment": ("Segment", TEXT),
        "rate": ("Actual rate", share),
        "break_even_rate": ("Break-even rate", share),
        "break_even_low": ("90% range, from", share),
        "break_even_high": ("to", share),
        **{f"break_even_rate {s}": (f"From {name}", share) for s, name in states.items()},
        "expected_yield": ("Expected yield", share),
        **{f"expected_yield {s}": (f"From {name}", share) for s, name in states.items()},
    }
    note = (
        "Rates are nominal and yields effective. The borrower's risk is held as it is while the "
        "rate changes."
        + (" A dash: no such rate exists." if frame[list(columns)].isna().any().any() else "")
    )
    return Table("Break-even rates and expected yields", frame, columns, "Break-even", note)


def _largest(results: Results) -> pd.DataFrame:
    return results.new_loans.typical.nlargest(len(SERIES), "lent").sort_index()


def _by_size(
    results: Results, axes: Axes, draw: Callable[[pd.Series, dict[str, Any]], None]
) -> None:
    loans = _largest(results)
    names = drawing.labels(list(loans["segment"]), 24)
    for (_, loan), name, (colour, marker) in zip(loans.iterrows(), names, SERIES, strict=False):
        draw(loan, {"color": colour, "marker": marker, "ms": 4, "label": name})
    sizes = np.unique(results.new_loans.quotes["loans"])
    ticks = sizes[:: -(-len(sizes) // 5)]
    axes.set(xscale="log", xlabel="Loans in the portfolio", xlim=(sizes[0] / 1.3, sizes[-1] * 1.3))
    axes.set_xticks(ticks, [fixed(size) for size in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _shown(results: Results) -> str:
    more = len(results.new_loans.typical) > len(SERIES)
    return f" The {len(SERIES)} segments that lent most are shown." if more else ""


def _risk_by_size(results: Results) -> Chart:
    new, two = results.new_loans, results.regimes.two_states
    quotes = new.quotes[
        (new.quotes["start"] == "now") & (new.quotes["discount_rate"] == new.discount_rate)
    ]

    def draw(axes: Axes) -> None:
        def line(loan: pd.Series, look: dict[str, Any]) -> None:
            own = quotes[quotes["segment"] == loan["segment"]]
            axes.plot(own["loans"], 100 * own["sd"] / own["loans"] / loan["amount"], **look)
            if two:
                floor = 100 * own["covariance"].iloc[0] ** 0.5 / loan["amount"]
                axes.axhline(floor, color=look["color"], linestyle=":", linewidth=1.2)

        _by_size(results, axes, line)
        axes.set(ylabel="Standard deviation, % of amount lent")
        if quotes["sd"].min() > 0:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_locator(NullLocator())

    note = (
        "Exact, from states and single loans. Dotted: the systematic floor."
        if two
        else "With one state there is no systematic floor."
    )
    return Chart(
        "Risk falls as a portfolio grows" + (", down to a floor" if two else ""),
        "The standard deviation per amount lent against the number of loans. The workbook has the "
        "figures.",
        draw,
        note + _shown(results),
        height=3.3,
    )


def _frontier_chart(results: Results) -> list[Chart]:
    new = results.new_loans
    points = new.frontier[new.frontier["segment"].isin(_largest(results)["segment"])]
    if points["discount_rate"].isna().all():
        return []

    def draw(axes: Axes) -> None:
        def line(loan: pd.Series, look: dict[str, Any]) -> None:
            own = points[points["segment"] == loan["segment"]]
            axes.plot(own["loans"], 100 * own["discount_rate"], **look)

        _by_size(results, axes, line)
        axes.axhline(100 * new.discount_rate, color=GREY, linestyle="--", linewidth=1)
        axes.set(ylabel="Discount rate, % a year", ylim=(min(0, 110 * new.discount_rate), None))

    return [
        Chart(
            "The highest discount rate at which the chance of loss is "
            f"{rate(points['loss_chance'].iloc[0])} at most",
            "The frontier against the number of loans. The table below gives the figures.",
            draw,
            "Below a line, a loss is less likely than that. Dashed: the rate in use.",
            height=3.3,
        )
    ]


def _frontier(results: Results) -> Table:
    points = results.new_loans.frontier
    wide = points.pivot(index="segment", columns="loans", values="discount_rate")
    sizes = {f"n{size}": (count_of(size, "loan"), percents(1)) for size in wide.columns}
    wide = wide.loc[points["segment"].unique()].set_axis(list(sizes), axis=1)
    wide["se"] = points.groupby("segment")["se"].max()
    columns = {
        "segment": ("Segment", TEXT),
        **sizes,
        "se": ("Largest simulation error", percents(1)),
    }
    title = (
        f"The frontier: the highest discount rate for a {rate(points['loss_chance'].iloc[0])} "
        "chance of loss"
    )
    note = (
        "From today's state. Here a loss means earning less than that rate. A dash: the chance "
        "is higher even when nothing is discounted."
    )
    if len(wide) < len(results.new_loans.typical):
        note += f" For the {len(wide)} segments that lent most; the price command gives any other."
    return Table(title, wide.reset_index(), columns, "Frontier", note)
