"""Some rows of an unknown table, each column read as words, numbers or months on demand."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice

import duckdb
import numpy as np
import pandas as pd

from rnpv.errors import InputError
from rnpv.reading.sources.delimited import Delimited
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.dates import PLACEHOLDER, DateHints, spell_dates
from rnpv.reading.spellings.numerals import cast_term, spell_numbers
from rnpv.reading.sql import connect, literal

_CELLS, _MOST_COLUMNS, _MOST_WORDS, _ROWS_CHECKED = 5_000_000, 300, 40, 2000


class Sample:
    """The table `sample` gives the commonest values, and its part `some` is checked row by row."""

    def __init__(self, db: duckdb.DuckDBPyConnection, source: Source) -> None:
        self._db, self.header = db, source.header[:_MOST_COLUMNS]
        self.damage: InputError | None = None
        """What stopped the rows from being read to their end."""
        positions = range(len(self.header))
        try:
            source.load(db, positions, "sample", limit=_CELLS // len(positions))
        except InputError as error:
            self.damage = error
            self._load_sound_rows(source)
        db.execute(f"CREATE TABLE part AS FROM sample ORDER BY hash(row) LIMIT {_ROWS_CHECKED}")
        self._read: dict[str, pd.Series] = {}

    def _load_sound_rows(self, source: Source) -> None:
        rows: list[list[str]] = []
        if isinstance(source, Delimited):
            with suppress(InputError):
                for _, cells, _ in islice(source.records(), _ROWS_CHECKED):
                    rows.append(cells[: len(self.header)])
        names = [f"c{i}" for i in range(len(self.header))]
        whole = [row for row in rows if len(row) == len(names)]
        self._db.register("sound", pd.DataFrame(whole, columns=names, dtype=object))
        cells_sql = ", ".join(f"nullif(trim({name}::TEXT), '') AS {name}" for name in names)
        self._db.execute(
            f"CREATE TABLE sample AS SELECT row_number() OVER () AS row, {cells_sql} FROM sound"
        )

    @cached_property
    def commonest(self) -> list[list[str]]:
        """Each column's values, the commonest first."""
        query = (
            "SELECT c{0} FROM sample WHERE c{0} IS NOT NULL GROUP BY 1 ORDER BY count(*) DESC, 1"
        )
        tops = (
            self._db.sql(f"{query.format(i)} LIMIT {_MOST_WORDS}").fetchall()
            for i in range(len(self.header))
        )
        return [[value[:80] for (value,) in rows] for rows in tops]

    def repeats(self, position: int) -> bool:
        """Whether most rows have a value that another has too."""
        query = f"SELECT count(DISTINCT c{position}) < 0.7 * count(c{position}) FROM sample"
        return bool(self._db.sql(query).fetchall()[0][0])

    def words(self, position: int) -> pd.Series:
        """The text, empty where blank."""
        return self._column(f"coalesce(c{position}, '')")

    def numbers(self, position: int) -> pd.Series:
        """NaN where a cell is none. A percent sign, or a word for months, is passed over."""
        cell = f"c{position}"
        text = f"(SELECT replace({cell}, '%', '') AS {cell} FROM part)"
        try:
            [spelling] = spell_numbers(self._db, text, {cell: ""}, [], None, ".").values()
        except InputError:
            return self._column("NULL::DOUBLE")
        bare = f"replace({cell}, '%', '')"
        return self._column(f"coalesce({spelling.cast(bare)}, {cast_term(cell, 'months')})::DOUBLE")

    def months(self, position: int) -> pd.Series:
        """NaN where a cell is no date. A doubt over day and month is not settled here."""
        cell, texts = f"c{position}", set(self.words(position)) - {""}
        for order in (None, "dmy"):
            with suppress(InputError):
                month = spell_dates(texts, "", DateHints(order=order)).month(cell)
                real = f"NOT regexp_full_match({cell}, {literal(PLACEHOLDER)})"
                return self._column(f"CASE WHEN {real} THEN {month} END::DOUBLE")
        return self._column("NULL::DOUBLE")

    def _column(self, sql: str) -> pd.Series:
        if sql not in self._read:
            values = self._db.sql(f"SELECT {sql} AS cell FROM part").df()["cell"]
            self._read[sql] = values.where(values.notna(), np.nan)
        return self._read[sql]


@contextmanager
def sample_of(source: Source) -> Iterator[Sample]:
    """The first rows of a table, or those before its damage."""
    with connect() as db:
        yield Sample(db, source)
