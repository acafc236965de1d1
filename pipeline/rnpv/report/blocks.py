"""What a section is made of. The page and the workbook are both drawn from these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from matplotlib.axes import Axes

from rnpv.months import format_month
from rnpv.report.numbers import fixed, percent


@dataclass(frozen=True)
class Style:
    """How a column reads on the page, and its number format in the workbook."""

    show: Callable[[Any], str]
    excel: str | None
    """None for text."""


TEXT = Style(str, None)
MONTH = Style(format_month, None)
WHOLE = Style(fixed, "#,##0")
SIGNED = Style(lambda value: fixed(value, 0, signed=True), "+#,##0;-#,##0;0")


def decimals(count: int) -> Style:
    """A plain number."""
    return Style(lambda value: fixed(value, count), "#,##0." + "0" * count)


def percents(count: int, signed: bool = False) -> Style:
    """A fraction, shown as a percentage."""
    excel = f"0.{'0' * count}%" if count else "0%"
    return Style(
        lambda v: percent(v, count, signed), f"+{excel};-{excel};{excel}" if signed else excel
    )


@dataclass(frozen=True)
class Table:
    """Rows under a title. `columns` maps the frame's columns to a heading and a style."""

    kind: ClassVar = "table"
    title: str
    frame: pd.DataFrame
    columns: dict[str, tuple[str, Style]]
    sheet: str | None = None
    """Its name in the workbook. None if its figures stand in another table's sheet."""
    note: str = ""
    total: bool = False
    """Whether the last row sums the others."""


@dataclass(frozen=True)
class Chart:
    """A picture whose title says what it shows, and whose `alt` says it without the picture."""

    kind: ClassVar = "chart"
    title: str
    alt: str
    draw: Callable[[Axes], None]
    note: str = ""
    wide: bool = False
    height: float = 3.0
    """In inches, at a width of about 5."""


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    kind: ClassVar = "text"
    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    kind: ClassVar = "bullets"
    items: Sequence[str]


@dataclass(frozen=True)
class Cautions:
    """Warnings, set beside the figures that they undermine."""

    kind: ClassVar = "cautions"
    items: Sequence[str]


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is asked for."""

    kind: ClassVar = "fold"
    title: str
    blocks: Sequence["Block"]


Block = Table | Chart | Text | Bullets | Cautions | Fold


@dataclass(frozen=True)
class Section:
    """A part of the page, with its entry in the navigation."""

    anchor: str
    title: str
    blocks: Sequence[Block]
    annex: Sequence[Table] = ()
    """Tables for the workbook alone: the figures behind the charts."""
