"""What a section is made of. The page and the workbook are both drawn from these."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rnpv.basics.figures import Figure, declared
from rnpv.report.numbers import Scale

if TYPE_CHECKING:  # the terminal prints tables, and should not wait for matplotlib
    from matplotlib.axes import Axes


class Link(str):
    """A cell that leads to a file beside the page."""

    href: str

    @classmethod
    def to(cls, href: str, text: str) -> "Link":
        """The text, with its target."""
        link = cls(text)
        link.href = href
        return link


@dataclass(frozen=True)
class FigureTable:
    """Rows under a title."""

    title: str
    frame: pd.DataFrame
    columns: Sequence[str | Figure]
    """Those of the frame that are shown: names in FIGURES, or figures of this table's own."""
    sheet: str | None = None
    """Its name in the workbook. None if its figures stand in another table's sheet."""
    note: str = ""
    total: bool = False
    """Whether the last row sums the others."""
    scale: Scale | None = None
    """Of the money on the page. The workbook holds the full amounts."""

    @property
    def figures(self) -> list[Figure]:
        """Each column's label and unit."""
        return declared(self.columns)


@dataclass(frozen=True)
class Chart:
    """A picture whose title says what it shows, and whose `alt` says it without the picture."""

    title: str
    alt: str
    draw: Callable[["Axes"], None]
    note: str = ""
    wide: bool = False
    height: float = 3.0
    """In inches, at a width of about 5."""


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Cautions:
    """Warnings, set beside the figures that they undermine."""

    items: Sequence[str]


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is asked for."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Headline:
    """A figure at the top of the page, with what qualifies it."""

    label: str
    text: str
    detail: str
    metric: str
    """Its path in metrics.json."""


@dataclass(frozen=True)
class FirstScreen:
    """Headline figures over two columns, one led by the verdict and one by the main findings."""

    headlines: Sequence[Headline]
    grade: int
    """A position in GRADES."""
    reason: str
    left: Sequence["Block"]
    findings: Sequence[tuple[str, str, str]]
    """In order, each as how much it touches, what it is, and what to do."""
    right: Sequence["Block"]


Block = FigureTable | Chart | Text | Bullets | Cautions | Fold | FirstScreen | None
"""None stands for a block that does not apply to this book, and is passed over."""


@dataclass(frozen=True)
class Section:
    """A part of the page, with its entry in the navigation."""

    anchor: str
    title: str
    blocks: Sequence[Block]
    annex: Sequence[FigureTable | None] = ()
    """Tables for the workbook alone: the figures behind the charts."""


def flattened(blocks: Sequence[Block]) -> Iterator[Block]:
    """Every block, folded away or not."""
    for block in blocks:
        yield from flattened(block.blocks) if isinstance(block, Fold) else [block]
