"""tables.xlsx: every table, with real numbers, so that a reader can tie the figures out."""

import datetime
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xlsxwriter

from rnpv.basics.figures import Figure
from rnpv.report.blocks import Section, Table, flattened
from rnpv.report.numbers import show
from rnpv.runtime.records import rounded

_HEADING_ROW = 3


def build_workbook(title: str, as_of: int, sections: Sequence[Section]) -> bytes:
    """A contents sheet, then a sheet for each table. Text stays text, never a formula."""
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
        tables = [(s, block) for s, block in blocks if isinstance(block, Table) and block.sheet]
        for row, (section, table) in enumerate(tables, 2):
            contents.write_url(row, 0, f"internal:'{table.sheet}'!A1", string=table.sheet)
            contents.write_string(row, 1, section.title)
            contents.write_string(row, 2, table.title)
            _write_sheet(book, table)
    return file.getvalue()


def _write_sheet(book: xlsxwriter.Workbook, table: Table) -> None:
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
