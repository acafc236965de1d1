"""Several cells as one text, in SQL that DuckDB and Spark read alike.

A group-by holds 16 bytes for each text that it groups by, however short. Packed into one, a row's
cells take less than half the memory.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass

DUCKDB_MACROS = "CREATE MACRO get(items, n) AS items[n + 1]; CREATE MACRO size(items) AS len(items)"
"""Spark's names for what DuckDB spells otherwise."""


@dataclass(frozen=True)
class Packing:
    """The marks that part sections, and the cells within one. An empty cell is a NULL."""

    section_mark: str = "\x1e"
    cell_mark: str = "\x1f"

    @classmethod
    def unique(cls) -> "Packing":
        """Longer marks, for a panel whose own text holds the usual ones."""
        return cls(f"<{uuid.uuid4().hex}>", f"<{uuid.uuid4().hex}>")

    def pieces(self, sections: Sequence[Sequence[str]]) -> list[str]:
        """The SQL of each cell and mark, to be joined end to end."""
        pieces = []
        for cells in sections:
            for number, cell in enumerate(cells or ["''"]):
                pieces += [f"'{self.cell_mark if number else self.section_mark}'", cell]
        return pieces[1:]

    def sections(self, packed: str) -> str:
        """SQL for the list of a text's sections."""
        return f"split({packed}, '{self.section_mark}')"

    def cells(self, section: str) -> str:
        """SQL for the list of a section's cells."""
        return f"split({section}, '{self.cell_mark}')"

    def holds_mark(self, packed: str, listed: str, sections: Sequence[Sequence[str]]) -> str:
        """SQL for whether some cell held a mark, so that the text cannot be taken apart."""
        marks = len(self.cell_mark) * sum(len(cells[1:]) for cells in sections)
        counted = f"length({packed}) - length(replace({packed}, '{self.cell_mark}', ''))"
        return f"size({listed}) <> {len(sections)} OR {counted} <> {marks}"


def items(listed: str, names: Sequence[str]) -> dict[str, str]:
    """SQL for each item of a list, NULL where it is empty."""
    return {name: f"nullif(get({listed}, {n}), '')" for n, name in enumerate(names)}
