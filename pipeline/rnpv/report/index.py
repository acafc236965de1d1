"""The archive's index page: every month, and the trend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from rnpv import __version__
from rnpv.basics.months import parse_month
from rnpv.params import ReportParams
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, WHOLE, Block, Cautions, Chart, Link, Table, amounts, percents
from rnpv.report.drawing import GREY, INK, STATE_COLOURS
from rnpv.report.numbers import Numbers, month_name
from rnpv.report.page import MAX_ROWS, render


@dataclass(frozen=True)
class Entry:
    """One published month."""

    metrics: dict[str, Any]
    superseded: Sequence[str]
    """The folders of its earlier versions."""


def index_page(entries: Sequence[Entry], unreadable: Sequence[str], labels: ReportParams) -> str:
    """For months in order, oldest first."""
    numbers, table = Numbers(labels.currency), pd.DataFrame(map(_row, entries))
    money = amounts(numbers, table["balance"].max())
    unit, label = numbers.axis("Amount", table["balance"].max())
    columns = {
        "report": ("Month", TEXT),
        "loans": ("Loans", WHOLE),
        "balance": ("Balance", money),
        "present_value": ("Present value", money),
        "low": ("90% range, from", money),
        "high": ("to", money),
        "ecl": ("Lifetime credit loss", money),
        "p_bad": ("Chance of Bad", percents(0)),
        "checks": ("Drift checks", TEXT),
    }
    if table["earlier"].any():
        columns["earlier"] = ("Replaces", TEXT)

    def draw_value(axes: Axes) -> None:
        axes.vlines(table["month"], table["low"] / unit, table["high"] / unit, INK, linewidth=1)
        axes.plot(
            table["month"],
            table["present_value"] / unit,
            "o-",
            color=INK,
            ms=3,
            label="Present value",
        )
        axes.plot(table["month"], table["balance"] / unit, "--", color=GREY, label="Balance")
        axes.set_ylabel(label)
        drawing.plain_numbers(axes.yaxis)
        drawing.calendar_axis(axes, table["month"].min(), table["month"].max())

    def draw_state(axes: Axes) -> None:
        axes.bar(table["month"], 100 * table["p_bad"].fillna(0), color=STATE_COLOURS["B"])
        axes.set(ylabel="Chance, %", ylim=(0, 100))
        drawing.calendar_axis(axes, table["month"].min(), table["month"].max())

    latest = table.iloc[-1]
    charts = [
        Chart(
            "Present value, with its 90% range",
            f"The latest present value is {numbers.money(latest['present_value'])}.",
            draw_value,
        )
    ]
    if table["p_bad"].notna().any():
        title = "The chance of a Bad month ahead, as published"
        charts.append(Chart(title, "The table below has each month's chance.", draw_state))
    blocks: list[Block] = [
        Cautions(entries[-1].metrics.get("breaches", [])),
        Cautions(
            [f"The files of {month} are damaged, so it is not listed." for month in unreadable]
        ),
        *(charts if len(table) > 1 else ()),
        Table("Published months, newest first", table[::-1], columns),
    ]
    return render(
        "index.html",
        open_rows=MAX_ROWS,
        title=labels.title,
        as_of=month_name(latest["month"]),
        blocks=blocks,
        version=__version__,
    )


def _row(entry: Entry) -> dict[str, Any]:
    metrics, book, name = entry.metrics, entry.metrics["book"], entry.metrics["as_of"]
    breaches, nan = metrics.get("breaches"), float("nan")
    verdict = f"{len(breaches)} breached" if breaches else "passed"
    return {
        "month": parse_month(name),
        "report": Link.to(f"{name}/report.html", name),
        **{key: book[key] for key in ("loans", "balance", "present_value")},
        **book["ranges"].get("present_value", {"low": nan, "high": nan}),
        "ecl": book["ecl_lifetime"],
        "p_bad": nan if metrics["states"] == "one state" else metrics["p_bad_now"],
        "checks": "first month"
        if breaches is None
        else Link.to(f"{name}/report.html#checks", verdict),
        "earlier": next(
            (
                Link.to(f"{f}/report.html", f"version {f.rpartition('v')[2]}")
                for f in entry.superseded[::-1]
            ),
            "",
        ),
    }
