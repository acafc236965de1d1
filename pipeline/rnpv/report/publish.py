"""The files that a run leaves for its readers. The page needs no network and no JavaScript."""

import datetime
import io
import itertools
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.figure
import numpy as np
import pandas as pd
import xlsxwriter
from markupsafe import Markup

from rnpv import __version__
from rnpv.basics.figures import Figure
from rnpv.basics.months import format_month
from rnpv.params import GRADES
from rnpv.report.blocks import Block, Chart, FigureTable, Section, flattened
from rnpv.report.drawing import NARROW, WIDE, to_figure, to_svg
from rnpv.report.numbers import MISSING, month_name, show
from rnpv.report.results import FitResults, Results
from rnpv.report.sections import (
    allowance,
    breakdown,
    evaluation,
    hazards,
    judgement,
    monthly,
    pricing,
    provenance,
    recoveries,
    regimes,
    scenarios,
    summary,
    value,
)
from rnpv.report.verdict import judge
from rnpv.runtime.records import rounded, write_csv, write_json

MAX_ROWS = 250
OPEN_ROWS = 16
_HEADING_ROW = 3  # of each sheet

# In the page's order. Each makes a section from the results, or None if it does not apply.
OF_THE_VALUE = (
    monthly.walk,
    monthly.checks,
    value.section,
    judgement.adjustments,
    value.defaulted,
    breakdown.cash_flows,
    breakdown.contributions,
    scenarios.section,
    scenarios.economy,
    allowance.section,
    pricing.section,
)
OF_THE_FIT = (regimes.section, hazards.section, hazards.effects, recoveries.section)


def write_report(results: Results, out: Path, copies: Sequence[Path]) -> None:
    """Write the report, its workbook, regimes.csv and metrics.json, and add `copies` to them."""
    out.mkdir(parents=True, exist_ok=True)
    title = results.params.report.title
    verdict = judge(results)
    in_order = [
        summary.section(results, verdict),
        *(make(results) for make in OF_THE_VALUE),
        *(make(results.fit) for make in OF_THE_FIT if results.fit),
        judgement.given_model(results),
        summary.rules(verdict),
        evaluation.backtest(results),
        evaluation.reconciliation(results.fit) if results.fit else None,
        provenance.data(results),
        provenance.method(results),
        evaluation.validation(results),
    ]
    sections = [section for section in in_order if section]
    page = render("report.html", title=title, as_of=month_name(results.as_of), sections=sections)
    (out / "report.html").write_text(page, encoding="utf-8", newline="\n")
    (out / "tables.xlsx").write_bytes(_workbook(title, results.as_of, sections))
    dated = results.months.assign(month=results.months["month"].map(format_month))
    write_csv(dated, out / "regimes.csv", decimals=6)
    write_json(results.metrics | verdict.metrics(), out / "metrics.json")
    for path in copies:
        shutil.copyfile(path, out / path.name)


def charts_of_the_fit(results: FitResults) -> dict[str, matplotlib.figure.Figure]:
    """By title."""
    sections = filter(None, (make(results) for make in OF_THE_FIT))
    blocks = flattened([block for section in sections for block in section.blocks])
    return {block.title: to_figure(block) for block in blocks if isinstance(block, Chart)}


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
        version=__version__,
        GRADES=GRADES,
        OPEN_ROWS=open_rows,
    )
    return environment.get_template(template).render(**context)


def _cells(table: FigureTable) -> list[list[str]]:
    """A table that is cut short keeps its total."""
    columns = table.figures
    frame = table.frame[[figure.name for figure in columns]]
    if len(frame) > MAX_ROWS:
        last = -1 if table.total else MAX_ROWS - 1
        frame = frame.iloc[[*range(MAX_ROWS - 1), last]]

    def cell(figure: Figure, value: Any) -> str:
        return MISSING if pd.isna(value) else show(figure, value, table.scale)

    return [list(map(cell, columns, row)) for row in frame.itertuples(index=False)]


def _runs(blocks: Sequence[Block]) -> list[tuple[bool, Sequence[Block]]]:
    """Neighbouring narrow charts share a row."""
    narrow = itertools.groupby(
        [block for block in blocks if block],
        lambda block: isinstance(block, Chart) and not block.wide,
    )
    return [(is_narrow, list(run)) for is_narrow, run in narrow]


def _workbook(title: str, as_of: int, sections: Sequence[Section]) -> bytes:
    """A contents sheet, then each table in real numbers. Text stays text, never a formula."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # Dated by the data and not the clock, so that the same input gives the same bytes.
        created = datetime.datetime(as_of // 12, as_of % 12 + 1, 1)
        book.set_properties({"title": title, "created": created})
        contents = book.add_worksheet("Contents")
        contents.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 14}))
        contents.set_column(0, 1, 28)
        contents.set_column(2, 2, 90)
        blocks = ((s, block) for s in sections for block in flattened([*s.blocks, *s.annex]))
        tables = [
            (s, block) for s, block in blocks if isinstance(block, FigureTable) and block.sheet
        ]
        for row, (section, table) in enumerate(tables, 2):
            contents.write_url(row, 0, f"internal:'{table.sheet}'!A1", string=table.sheet)
            contents.write_string(row, 1, section.title)
            contents.write_string(row, 2, table.title)
            _write_sheet(book, table)
    return file.getvalue()


def _write_sheet(book: xlsxwriter.Workbook, table: FigureTable) -> None:
    sheet = book.add_worksheet(table.sheet)
    sheet.write_string(0, 0, table.title, book.add_format({"bold": True}))
    sheet.write_string(1, 0, table.note)
    sheet.freeze_panes(_HEADING_ROW + 1, 1)
    for column, figure in enumerate(table.figures):
        values = rounded(table.frame[figure.name].tolist())
        top = {
            "bold": True,
            "bottom": 1,
            "text_wrap": True,
            "align": "right" if figure.is_number else "",
        }
        sheet.write_string(_HEADING_ROW, column, figure.label, book.add_format(top))
        shape = book.add_format({"num_format": _number_format(figure)})
        widths = [
            len(show(figure, value, table.scale)) for value in values[:200] if not pd.isna(value)
        ]
        sheet.set_column(column, column, min(max([12, *widths]) + 3, 100))
        for index in np.flatnonzero(table.frame[figure.name].notna()).tolist():
            row = _HEADING_ROW + 1 + index
            if figure.is_number:
                sheet.write_number(row, column, values[index], shape)
            else:
                sheet.write_string(row, column, show(figure, values[index]), shape)


def _number_format(figure: Figure) -> str:
    """As the page shows the figure, in Excel's notation."""
    if not figure.is_number:
        return "@"
    if figure.unit == "rate":
        return "0.00%"
    zero = f"{0:.{figure.decimals}f}"
    digits = f"#,##{zero}"
    if figure.unit == "share":
        digits = zero = f"{zero}%"
    return f"+{digits};-{digits};{zero}" if figure.signed else digits
