"""The book's value taken apart: its cash by month, and its risk by segment and vintage."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import CASH, FIGURES, Figure, declared, variant
from rnpv.basics.phrases import quoted
from rnpv.report.blocks import Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import (
    AMBER,
    GREEN,
    GREY,
    INK,
    PALE,
    PURPLE,
    money_by_month,
    named_rows,
    rows_height,
)
from rnpv.report.numbers import Numbers, Scale, month_name, percent
from rnpv.report.results import Results
from rnpv.valuation.book_value import BookValue

_SHOWN_IF_ANY = ("partial_prepayments", "charges", "servicing")
_CASH_COLOURS = {"principal": PALE, "interest": GREEN, "prepayments": PURPLE, "recoveries": AMBER}
_PARTS_CHARTED = 14


def cash_flows(results: Results) -> Section | None:
    """By year on the page, and by month in a fold."""
    book = results.book
    if not book.loans:
        return None
    flows = book.cash_flows
    money = results.numbers.money
    unused = [name for name in _SHOWN_IF_ANY if name not in flows or not flows[name].any()]
    amounts = [figure.name for figure in CASH if figure.name not in unused]
    years = flows.groupby(flows["month"].str[:4]).agg(
        dict.fromkeys(amounts, "sum") | {"balance": "last"}
    )
    years.loc["Total"] = years[amounts].sum()
    columns = declared([*amounts, variant("balance", label="Closing balance")])
    by_month = declared(["month", *columns])
    half_life = int(np.argmax(flows["balance"].to_numpy() <= book.balance / 2)) + 1
    text = (
        f"The book is expected to pay {money(flows['net'].sum())} in all, of which "
        f"{money(flows['net'][:12].sum())} within twelve months. Without new lending, half of the "
        f"balance is gone by {month_name(book.as_of + half_life)}."
    )
    if "cpr" in flows:
        by_month.append(Figure("cpr", "CPR", "share", 1))
        text += f" Next month's CPR is {percent(flows['cpr'][0])}."
    note = (
        "Recoveries count as they arrive, and losses in the month of default: they are defaulted "
        "principal that will not be recovered. Interest counts as it accrues, so principal is "
        "negative in a month without an instalment."
    )

    def chart(title: str, draw: Callable[[Axes, BookValue, Numbers], None]) -> Chart:
        last = month_name(book.as_of + len(flows))
        return Chart(
            title,
            f"{title}, until {last}. The table below gives the figures.",
            lambda axes: draw(axes, book, results.numbers),
        )

    return Section(
        "cash",
        "Cash flows",
        [
            Text(text),
            chart("Expected cash by month", _draw_cash),
            chart("The balance running off, and the losses building up", _draw_run_off),
            FigureTable(
                "Expected cash flows by year",
                years.reset_index(),
                [Figure("month", "Year"), *columns],
                "Cash by year",
                note,
                total=True,
                scale=results.scale,
            ),
            FigureTable(
                "Expected cash flows by month",
                flows,
                by_month,
                "Cash by month",
                note,
                scale=results.scale,
            ),
        ],
    )


def _draw_cash(axes: Axes, book: BookValue, numbers: Numbers) -> None:
    flows = book.cash_flows
    scale = numbers.scale(flows["net"].max())
    accrued = flows["principal"].clip(upper=0)  # interest that is not cash yet
    flows = flows.assign(
        principal=flows["principal"] - accrued, interest=flows["interest"] + accrued
    )
    edges = book.as_of + 0.5 + np.arange(len(flows) + 1)
    bottom = np.zeros(len(flows))
    for name, colour in _CASH_COLOURS.items():
        top = bottom + flows[name].to_numpy() / scale.divisor
        axes.stairs(top, edges, baseline=bottom, fill=True, color=colour, label=FIGURES[name].label)
        bottom = top
    money_by_month(axes, f"A month, {scale.name}", book.as_of + 1, book.as_of + len(flows))


def _draw_run_off(axes: Axes, book: BookValue, numbers: Numbers) -> None:
    scale = numbers.scale(book.balance)
    balance = np.append(book.balance, book.cash_flows["balance"])
    lost = np.append(0, book.cash_flows["losses"].cumsum())
    months = book.as_of + np.arange(len(balance))
    axes.plot(months, balance / scale.divisor, color=INK, label="Balance")
    axes.plot(months, lost / scale.divisor, "--", color=GREY, label="Losses so far")
    money_by_month(axes, f"Amount, {scale.name}", months[0], months[-1])


def contributions(results: Results) -> Section | None:
    """By segment and by vintage. Each loan's are in loan_values.csv."""
    book = results.book
    if not book.loans:
        return None
    text = (
        "A part's contribution to the standard deviation is its covariance with the whole book, "
        "over the book's standard deviation, so the parts add up. loan_values.csv has each "
        "loan's."
    )
    if book.sd and len(book.by_segment) > 1:
        top = book.by_segment.loc[book.by_segment["sd_contribution"].idxmax()]
        text = (
            f"The segment {quoted([top['segment']])} carries the most risk: "
            f"{percent(top['sd_contribution'] / book.sd, 0)} of the standard deviation, on "
            f"{percent(top['balance'] / book.balance, 0)} of the balance. {text}"
        )
    parts = {"segment": book.by_segment, "vintage": book.by_vintage}
    charts = [_shares(key, table) for key, table in parts.items() if len(table) > 1 and book.sd]
    tables = [_parts(key, table, results.scale) for key, table in parts.items()]
    return Section(
        "contributions", "Contributions", [Text(text), *charts, Fold("The figures", tables)]
    )


def _shares(key: str, table: pd.DataFrame) -> Chart:
    shown = table.set_index(key)[["balance", "sd_contribution"]]
    largest = shown.index.isin(shown["sd_contribution"].nlargest(_PARTS_CHARTED).index)
    shares = (100 * shown / shown.sum())[largest]

    def draw(axes: Axes) -> None:
        rows = named_rows(axes, list(shares.index))
        axes.barh(rows - 0.19, shares["balance"], 0.38, color=PALE, label="Balance")
        axes.barh(
            rows + 0.19, shares["sd_contribution"], 0.38, color=INK, label="Standard deviation"
        )
        axes.set_xlabel("% of the book's")

    return Chart(
        f"Each {key}'s share of the balance and of the risk",
        f"Shares by {key}. The table below gives the figures.",
        draw,
        "" if largest.all() else f"The {len(shares)} of {len(table)} with most risk are shown.",
        height=rows_height(len(shares)),
    )


def _parts(key: str, table: pd.DataFrame, scale: Scale) -> FigureTable:
    total = table.drop(columns=key).sum().to_dict() | {key: "Total"}
    frame = pd.concat([table, pd.DataFrame([total])])
    frame["margin"] = frame["mean"] / frame["balance"].where(frame["balance"] > 0)
    return FigureTable(
        f"Contributions by {key}",
        frame,
        [
            key,
            "loans",
            "balance",
            "mean",
            Figure("margin", "Of balance", "share", 1, signed=True),
            "sd_contribution",
            "ecl_12_months",
            "ecl_lifetime",
        ],
        f"By {key}",
        total=True,
        scale=scale,
    )
