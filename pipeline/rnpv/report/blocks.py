"""What a section is made of. The page and the workbook are both drawn from these."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.months import format_month
from rnpv.report.numbers import Numbers, fixed, percent, rate


@dataclass(frozen=True)
class Style:
    """How a column reads on the page, and its number format in the workbook."""

    show: Callable[[Any], str]
    excel: str | None
    """None for text."""
    unit: str = ""
    """What the page has divided by. The workbook holds the full amount."""


class Link(str):
    """A cell that leads to a file beside the page."""

    href: str

    @classmethod
    def to(cls, href: str, text: str) -> "Link":
        """The text, with its target."""
        link = cls(text)
        link.href = href
        return link


TEXT = Style(lambda value: value if isinstance(value, Link) else str(value), None)
WORD = Style(lambda text: str(text).capitalize(), None)
MONTH = Style(format_month, None)
WHOLE = Style(fixed, "#,##0")
RATE = Style(rate, "0.00%")
SIGNED = Style(lambda value: fixed(value, 0, signed=True), "+#,##0;-#,##0;0")


def decimals(count: int) -> Style:
    """A plain number."""
    return Style(lambda value: fixed(value, count), "#,##0." + "0" * count)


def amounts(numbers: Numbers, size: float, signed: bool = False) -> Style:
    """Money in one unit, to about four significant figures of `size`."""
    unit, name = numbers.unit(size)
    places = min(max(3 - math.floor(math.log10(max(abs(size) / unit, 1))), 0), 2)
    return Style(
        lambda v: fixed(v / unit, places, signed), (SIGNED if signed else WHOLE).excel, name
    )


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

    @property
    def unit(self) -> str:
        """Of the amounts on the page."""
        return next((style.unit for _, style in self.columns.values() if style.unit), "")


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
class Ruling:
    """The verdict, with its reason."""

    kind: ClassVar = "ruling"
    grade: int
    title: str
    text: str


@dataclass(frozen=True)
class Findings:
    """In order, each as how much it touches, what it is, and what to do."""

    kind: ClassVar = "findings"
    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is asked for."""

    kind: ClassVar = "fold"
    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Figure:
    """A headline figure, with what qualifies it."""

    label: str
    text: str
    detail: str
    metric: str
    """Its path in metrics.json."""


@dataclass(frozen=True)
class Figures:
    """Headline figures in a row."""

    kind: ClassVar = "figures"
    items: Sequence[Figure]


@dataclass(frozen=True)
class Columns:
    """Two runs of blocks, side by side where there is room."""

    kind: ClassVar = "columns"
    left: Sequence["Block"]
    right: Sequence["Block"]


Block = Table | Chart | Text | Bullets | Cautions | Ruling | Findings | Fold | Figures | Columns


@dataclass(frozen=True)
class Section:
    """A part of the page, with its entry in the navigation."""

    anchor: str
    title: str
    blocks: Sequence[Block]
    annex: Sequence[Table] = ()
    """Tables for the workbook alone: the figures behind the charts."""


def flattened(blocks: Sequence[Block]) -> Iterator[Block]:
    """Every block, folded away or not."""
    for block in blocks:
        yield from flattened(block.blocks) if isinstance(block, Fold) else [block]
