"""The sections as one HTML file that needs no network and no JavaScript."""

import itertools
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from rnpv.basics.figures import Figure
from rnpv.report.blocks import Block, Chart, Table
from rnpv.report.drawing import NARROW, WIDE, to_svg
from rnpv.report.numbers import MISSING, show

MAX_ROWS = 250
OPEN_ROWS = 16


def render(template: str, open_rows: int = OPEN_ROWS, **context: Any) -> str:
    """Fill a template. Everything but the charts' own SVG is escaped."""
    numbers = itertools.count(1)

    def svg(chart: Chart, wide: bool) -> Markup:
        return Markup(to_svg(chart, WIDE if wide else NARROW, f"c{next(numbers)}-"))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rnpv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        svg=svg,
        cells=_cells,
        runs=_runs,
        kind=lambda block: type(block).__name__,
        OPEN_ROWS=open_rows,
    )
    return environment.get_template(template).render(**context)


def _cells(table: Table) -> list[list[str]]:
    """A table that is cut short keeps its total."""
    figures = table.figures
    frame = table.frame[[figure.name for figure in figures]]
    if len(frame) > MAX_ROWS:
        last = -1 if table.total else MAX_ROWS - 1
        frame = frame.iloc[[*range(MAX_ROWS - 1), last]]

    def cell(figure: Figure, value: Any) -> str:
        return MISSING if pd.isna(value) else show(figure, value, table.scale)

    return [list(map(cell, figures, row)) for row in frame.itertuples(index=False)]


def _runs(blocks: Sequence[Block]) -> list[tuple[bool, Sequence[Block]]]:
    """Neighbouring narrow charts share a row."""
    narrow = itertools.groupby(
        filter(None, blocks), lambda block: isinstance(block, Chart) and not block.wide
    )
    return [(is_narrow, list(run)) for is_narrow, run in narrow]
