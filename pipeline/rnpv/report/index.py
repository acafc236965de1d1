"""The archive's index page: every month, and the trend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import Figure, variant
from rnpv.basics.months import parse_month
from rnpv.params import ReportParams
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Link
from rnpv.report.drawing import GREY, INK, STATE_COLOURS, calendar_axis, plain_numbers
from rnpv.report.numbers import Numbers, month_name
from rnpv.report.publish import MAX_ROWS, render


@dataclass(frozen=True)
class Entry:
    """One published month."""

    metrics: dict[str, Any]
    superseded: Sequence[str]
    """The folders of its earlier versions."""


def index_page(entries: Sequence[Entry], unreadable: Sequence[str], labels: ReportParams) -> str:
    """For months in order, oldest first."""
    numbers = Numbers(labels.currency)
    months = pd.DataFrame(map(_row, entries))
    damaged = [f"The files of {month} are damaged, so it is not listed." for month in unreadable]
    blocks: list[Block] = [Cautions(entries[-1].metrics.get("breaches", [])), Cautions(damaged)]
    if len(months) > 1:
        blocks.append(_value_chart(months, numbers))
        if months["p_bad"].notna().any():
            blocks.append(_state_chart(months))
    blocks.append(_table(months, numbers))
    return render(
        "index.html",
        open_rows=MAX_ROWS,
        title=labels.title,
        as_of=month_name(months["month"].iloc[-1]),
        blocks=blocks,
    )


def _table(months: pd.DataFrame, numbers: Numbers) -> FigureTable:
    return FigureTable(
        "Published months, newest first",
        months[::-1],
        [
            Figure("report", "Month"),
            Figure("verdict", "Verdict", "word"),
            "loans",
            "balance",
            "present_value",
            variant("low", label="9 outcomes in 10, from"),
            "high",
            "ecl_lifetime",
            Figure("p_bad", "Chance of Bad", "share"),
            Figure("checks", "Drift checks"),
            *([Figure("earlier", "Replaces")] if months["earlier"].any() else []),
        ],
        scale=numbers.scale(months["balance"].max()),
    )


def _value_chart(months: pd.DataFrame, numbers: Numbers) -> Chart:
    scale = numbers.scale(months["balance"].max())
    dates = months["month"]
    scaled = months[["low", "high", "present_value", "balance"]] / scale.divisor

    def draw(axes: Axes) -> None:
        axes.vlines(dates, scaled["low"], scaled["high"], INK, linewidth=1)
        axes.plot(dates, scaled["present_value"], "o-", color=INK, ms=3, label="Present value")
        axes.plot(dates, scaled["balance"], "--", color=GREY, label="Balance")
        axes.set_ylabel(f"Amount, {scale.name}")
        plain_numbers(axes.yaxis)
        calendar_axis(axes, dates.min(), dates.max())

    latest = numbers.money(months["present_value"].iloc[-1])
    return Chart(
        "Present value, and where 9 outcomes in 10 fall",
        f"The latest present value is {latest}.",
        draw,
    )


def _state_chart(months: pd.DataFrame) -> Chart:
    def draw(axes: Axes) -> None:
        axes.bar(months["month"], 100 * months["p_bad"].fillna(0), color=STATE_COLOURS["B"])
        axes.set(ylabel="Chance, %", ylim=(0, 100))
        calendar_axis(axes, months["month"].min(), months["month"].max())

    return Chart(
        "The chance of a Bad month ahead, as published",
        "The table below has each month's chance.",
        draw,
    )


def _row(entry: Entry) -> dict[str, Any]:
    metrics = entry.metrics
    book = metrics["book"]
    month = metrics["as_of"]
    outcome = book["ranges"].get("outcome", {})  # all that an earlier release gave
    band = book.get("band") or {end: book["balance"] + rnpv for end, rnpv in outcome.items()}
    return {
        "month": parse_month(month),
        "report": Link.to(f"{month}/report.html", month),
        "verdict": metrics.get("verdict"),
        **{key: book[key] for key in ("loans", "balance", "present_value", "ecl_lifetime")},
        **{end: band.get(end, math.nan) for end in ("low", "high")},
        "p_bad": math.nan if metrics["states"] == "one state" else metrics["p_bad_now"],
        "checks": _checks(month, metrics.get("breaches")),
        "earlier": _version_link(entry.superseded[-1]) if entry.superseded else "",
    }


def _checks(month: str, breaches: Sequence[str] | None) -> Link | str:
    if breaches is None:
        return "first month"
    verdict = f"{len(breaches)} breached" if breaches else "passed"
    return Link.to(f"{month}/report.html#checks", verdict)


def _version_link(folder: str) -> Link:
    return Link.to(f"{folder}/report.html", f"version {folder.rpartition('v')[2]}")
