"""One look for every chart, and its SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from rnpv.basics.months import format_month
from rnpv.report.blocks import Chart
from rnpv.report.numbers import Numbers, percent

# From Okabe and Ito's colour-blind-safe set. Vermilion and blue are kept for the two states.
STATE_COLOURS = {"B": "#d55e00", "G": "#0072b2"}
STATE_NAMES = {"B": "Bad", "G": "Good"}
INK = "#1d2733"
GREY = "#66707c"
PALE = "#c9cfd6"
GREEN = "#009e73"
AMBER = "#e69f00"
PURPLE = "#cc79a7"
CAUSE_COLOURS = {"default": INK, "prepayment": PURPLE}
SERIES = ((INK, "o"), (GREEN, "s"), (AMBER, "^"), (PURPLE, "D"))
"""Colours and markers for things that are not states."""

_STYLE: dict[Any, Any] = {
    "figure.facecolor": "none",
    "axes.facecolor": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "rnpv",
    "text.parse_math": False,  # a segment may be named $x$
    "font.family": "DejaVu Sans",  # wider than the page's font, so labels never outgrow their room
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.7,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "ytick.major.size": 0,
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
}
NARROW = 4.9  # inches
WIDE = 10.0


class _Shown(Figure):
    """A figure that a notebook displays without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110, facecolor="white")
        return image.getvalue()


@contextmanager
def _drawn(chart: Chart, width: float) -> Iterator[Figure]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _Shown((width, chart.height), dpi=72, layout="constrained")
        chart.draw(figure.add_subplot())
        _legend(figure, width)
        yield figure


def to_figure(chart: Chart) -> Figure:
    """The chart on its own, with its title."""
    with _drawn(chart, WIDE if chart.wide else 1.3 * NARROW) as figure:
        figure.axes[0].set_title(chart.title, loc="left", fontsize=10, weight="bold")
        return figure


def to_svg(chart: Chart, width: float, prefix: str) -> str:
    """The chart as inline SVG, with ids that no other chart on the page has."""
    with _drawn(chart, width) as figure:
        text = io.StringIO()
        # Laid out here, once: savefig would draw the whole chart an extra time to do it.
        canvas = FigureCanvasSVG(figure)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine("none")
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        canvas.print_svg(text, metadata=metadata)
    svg = text.getvalue()
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(
        r"<svg[^>]*(viewBox=\"[^\"]*\")[^>]*>", r'<svg \1 aria-hidden="true">', svg, count=1
    )
    return re.sub(r"<[^>]+>\s*", lambda tag: _tidy(tag[0], prefix), svg)


def _tidy(tag: str, prefix: str) -> str:
    """Only tags are rewritten, so that users' text between them stays as it is."""
    tag = re.sub(r'^<g id="[^"]*"', "<g", tag.strip())
    tag = re.sub(r'( id="|url\(#|href="#)', rf"\g<1>{prefix}", tag)
    tag = re.sub(r"font-family: [^;\"]*;? ?", "", tag)
    return re.sub(r"\s+", " ", re.sub(r"(\d\.\d\d)\d+(?=[\s\")])", r"\1", tag))


def _legend(figure: Figure, width: float) -> None:
    """Above the plot, where it can cover nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        longest = max(map(len, entries))
        columns = max(1, min(len(entries), int(width / (0.5 + 0.075 * longest))))
        figure.legend(entries.values(), entries.keys(), loc="outside upper left", ncols=columns)


def calendar_axis(axes: Axes, first: int, last: int) -> None:
    """Ticks at Januaries, or at months where the span is short."""
    room = axes.figure.bbox.width / axes.figure.dpi
    steps = (1, 3, 6, 12, 24, 36, 60, 120, 240, 600)
    fitting = (
        step for step in steps if (last - first + 1) / step <= room * (1.5 if step >= 12 else 0.9)
    )
    step = next(fitting, steps[-1])
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda m, _: format_month(round(m))[: 4 if step >= 12 else 7])
    )
    axes.set_xlim(first - 0.5, last + 0.5)


def plain_numbers(axis: Any, whole: bool = False) -> None:
    """Thousands separators, and no powers of ten."""
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(
        FuncFormatter(lambda v, _: f"{round(v, 9) + 0:,.10g}".replace("-", "−"))
    )


def labels(names: Sequence[str], most: int = 28) -> list[str]:
    """Users' names for ticks or a legend: on one line, short, and still all different."""
    lines = ["".join(c if c.isprintable() else " " for c in name) for name in names]
    for tail in (12, most // 2 + 5, most - 2, 1):
        cut = [n if len(n) <= most else f"{n[: most - tail - 1]}…{n[-tail:]}" for n in lines]
        if len(set(cut)) == len(cut):
            break
    else:
        cut = [f"{number}. {name}" for number, name in enumerate(cut, 1)]
    # A legend hides a name that starts with an underscore.
    return [("\N{ZERO WIDTH SPACE}" if name.startswith("_") else "") + name for name in cut]


def named_rows(axes: Axes, names: list[str]) -> np.ndarray:
    """Set up a chart with a row for each name, first at the top; return the rows' positions."""
    rows = np.arange(len(names))
    axes.set_yticks(rows, labels(names))
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")
    plain_numbers(axes.xaxis)
    return rows


def rows_height(count: int) -> float:
    """The height of a chart with `count` named rows."""
    return max(1.9, 1.1 + 0.25 * count)


def money_by_month(axes: Axes, label: str, first: int, last: int) -> None:
    """Set up a chart of amounts from 0 upwards, over a span of months."""
    axes.set(ylabel=label, ylim=(0, None))
    plain_numbers(axes.yaxis)
    calendar_axis(axes, first, last)


def change_bars(
    title: str,
    change: pd.Series,
    numbers: Numbers,
    alt: str = "",
    fewest_rows: int = 0,
    wide: bool = False,
) -> Chart:
    """A bar for each named change in value, with its figure in a column of its own at the right."""
    scale = numbers.scale(change.abs().max())
    texts = [numbers.change(value) for value in change]

    def draw(axes: Axes) -> None:
        rows = named_rows(axes, list(change.index))
        colours = [GREEN if value > 0 else GREY for value in change]
        axes.barh(rows, change / scale.divisor, 0.62, color=colours)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlabel(f"Change, {scale.name}")
        axes.locator_params(axis="x", nbins=4)
        axes.secondary_yaxis("right").set_ticks(rows, texts)
        axes.child_axes[-1].spines["right"].set_visible(False)

    listed = "; ".join(f"{name}: {text}" for name, text in zip(change.index, texts, strict=True))
    return Chart(
        title, alt or listed, draw, wide=wide, height=rows_height(max(len(change), fewest_rows))
    )


def against_the_fit(
    title: str,
    curves: pd.DataFrame,
    colours: dict[str, str],
    alt: str,
    note: str,
    wide: bool = False,
) -> Chart:
    """Shares of the loans made, by age: `actual` solid and `model` dashed, for each `name`."""
    by_name = {name: curves[curves["name"] == name] for name in colours}

    def draw(axes: Axes) -> None:
        for name, own in by_name.items():
            axes.plot(own["age"], 100 * own["actual"], color=colours[name], label=name.capitalize())
            axes.plot(own["age"], 100 * own["model"], "--", color=colours[name], linewidth=1.1)
        axes.set(xlabel="Age, months", ylabel="% of loans made", ylim=(0, None), xlim=(0, None))

    ends = curves.groupby("name").last().loc[list(colours)].itertuples()
    figures = [f"{end.Index}: {percent(end.actual)} against {percent(end.model)}" for end in ends]
    return Chart(title, f"{alt} {'; '.join(figures)}.", draw, note, wide)
