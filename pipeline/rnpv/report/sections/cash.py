"""Expected cash flows, and the run-off."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from rnpv.report import drawing
from rnpv.report.blocks import TEXT, Chart, Section, Table, Text, percents
from rnpv.report.drawing import AMBER, GREEN, GREY, INK, PALE, PURPLE
from rnpv.report.numbers import month_name, percent
from rnpv.report.results import Results

_HEADINGS = {
    "interest": "Interest",
    "principal": "Principal",
    "prepayments": "Prepayments",
    "partial_prepayments": "Of those, partial",
    "charges": "Charges",
    "recoveries": "Recoveries",
    "servicing": "Servicing",
    "net": "Net cash",
    "discounted": "Discounted",
    "losses": "Losses",
    "balance": "Closing balance",
}


def section(results: Results) -> Section | None:
    """By year on the page, and by month in a fold."""
    book, numbers, flows = results.book, results.numbers, results.book.cash_flows
    if not book.loans:
        return None
    half = int(np.argmax(flows["balance"].to_numpy() <= book.balance / 2)) + 1
    optional = ("partial_prepayments", "charges", "servicing")
    used = {
        k: v for k, v in _HEADINGS.items() if k not in optional or (k in flows and flows[k].any())
    }
    sums, year = dict.fromkeys(used, "sum") | {"balance": "last"}, flows["month"].str[:4]
    years = flows.groupby(year).agg(sums)
    years.loc["Total"] = years.sum().drop("balance")
    money = results.amounts()
    columns = {name: (heading, money) for name, heading in used.items()}
    by_month = columns | ({"cpr": ("CPR", percents(1))} if "cpr" in flows else {})
    note = (
        "Recoveries count as they arrive, and losses in the month of default: they are defaulted "
        "principal that will not be recovered. Interest counts as it accrues, so principal is "
        "negative in a month without an instalment."
    )
    speed = f" Next month's CPR is {percent(flows['cpr'][0])}." if "cpr" in flows else ""
    return Section(
        "cash",
        "Cash flows",
        [
            Text(
                f"The book is expected to pay {numbers.money(flows['net'].sum())} in all, of which "
                f"{numbers.money(flows['net'][:12].sum())} within twelve months. Without new "
                f"lending, half of the balance is gone by {month_name(book.as_of + half)}.{speed}"
            ),
            _chart(results, "Expected cash by month", _draw_cash),
            _chart(results, "The balance running off, and the losses building up", _draw_run_off),
            Table(
                "Expected cash flows by year",
                years.reset_index(),
                {"month": ("Year", TEXT)} | columns,
                "Cash by year",
                note,
                total=True,
            ),
            Table(
                "Expected cash flows by month",
                flows,
                {"month": ("Month", TEXT)} | by_month,
                "Cash by month",
                note,
            ),
        ],
    )


def _chart(results: Results, title: str, draw: Callable[[Axes, Results], None]) -> Chart:
    last = month_name(results.as_of + len(results.book.cash_flows))
    alt = f"{title}, until {last}. The table below gives the figures."
    return Chart(title, alt, lambda axes: draw(axes, results))


def _draw_cash(axes: Axes, results: Results) -> None:
    flows = results.book.cash_flows
    unit, label = results.numbers.axis("A month", flows["net"].max())
    edges, bottom = results.as_of + 0.5 + np.arange(len(flows) + 1), np.zeros(len(flows))
    accrued = flows["principal"].clip(upper=0)  # interest that is not cash yet
    flows = flows.assign(
        principal=flows["principal"] - accrued, interest=flows["interest"] + accrued
    )
    for name, colour in (
        ("principal", PALE),
        ("interest", GREEN),
        ("prepayments", PURPLE),
        ("recoveries", AMBER),
    ):
        top = bottom + flows[name].to_numpy() / unit
        axes.stairs(top, edges, baseline=bottom, fill=True, color=colour, label=_HEADINGS[name])
        bottom = top
    axes.set(ylabel=label, ylim=(0, None))
    drawing.plain_numbers(axes.yaxis)
    drawing.calendar_axis(axes, results.as_of + 1, results.as_of + len(flows))


def _draw_run_off(axes: Axes, results: Results) -> None:
    book, flows = results.book, results.book.cash_flows
    unit, label = results.numbers.axis("Amount", book.balance)
    months = results.as_of + np.arange(len(flows) + 1)
    axes.plot(months, np.append(book.balance, flows["balance"]) / unit, color=INK, label="Balance")
    lost = np.append(0, flows["losses"].cumsum()) / unit
    axes.plot(months, lost, "--", color=GREY, label="Losses so far")
    axes.set(ylabel=label, ylim=(0, None))
    drawing.plain_numbers(axes.yaxis)
    drawing.calendar_axis(axes, months[0], months[-1])
