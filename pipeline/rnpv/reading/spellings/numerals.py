"""How a file spells its numbers: decided once for each column, then cast in SQL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import duckdb

from rnpv.errors import InputError
from rnpv.reading.sql import literal

_SAMPLE = 20_000  # distinct values
_PLAIN = r"-?\d+(\.\d+)?"
_ONLY_DECIMAL = r"\.(\d\d?|\d{4,})$|^0\."
_CURRENCY = r"(?:US|R|C|A)?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|PLN|INR|kr\.?|zł"
_DECORATION = _CURRENCY + r"|[\s\p{Zs}'’]"


def _pattern(decimal: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return literal(rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class NumberSpelling:
    """A column's decimal mark, and whether it holds nothing but digits and that mark."""

    decimal: str
    plain: bool
    is_rate: bool
    evident: bool
    """Whether the column's own values show the mark."""
    currency: str | None = None
    """The sign or code that its amounts carry."""

    def cast(self, column: str) -> str:
        """SQL for the column as DOUBLE, NULL where it is not a number."""
        if self.plain:
            return f"try_cast({column} AS DOUBLE)"
        bare, group = _bare(column, self.is_rate), "," if self.decimal == "." else "."
        return (
            f"CASE WHEN regexp_full_match({bare}, {_NUMBER[self.decimal]}) THEN "
            f"try_cast(replace(replace({bare}, '{group}', ''), ',', '.') AS DOUBLE) END"
        )


@dataclass(frozen=True)
class FeatureSpelling:
    """A feature's decimal mark. Its cells may have thousands, a currency or a percent sign."""

    decimal: str
    doubtful: str | None
    """A cell that could be either of two numbers, if the mark had to be assumed."""
    currencies: tuple[str, ...]

    def cast(self, column: str) -> str:
        """SQL for the column as DOUBLE, NULL where it is not a number."""
        simple = _PLAIN if self.decimal == "." else r"-?\d+"
        in_full = NumberSpelling(self.decimal, plain=False, is_rate=True, evident=False)
        return (
            f"CASE WHEN regexp_full_match({column}, '{simple}') THEN try_cast({column} AS DOUBLE) "
            f"WHEN regexp_matches({column}, '[0-9]') THEN {in_full.cast(column)} END"
        )


@dataclass(frozen=True)
class _Evidence:
    points: int
    commas: int
    either: str | None
    plain: bool
    currencies: list[str]

    @property
    def mark(self) -> str | None:
        if not (self.commas or self.points):
            return None
        return "," if self.commas > self.points else "."


def spell_numbers(
    db: duckdb.DuckDBPyConnection,
    table: str,
    places: Mapping[str, str],
    rates: Sequence[str],
    decimal: str | None,
    usual: str | None,
) -> dict[str, NumberSpelling]:
    """The spelling of each column in `places`, which says how a message refers to it.

    1,234 may be either of two numbers. The column's other values decide, then the other columns,
    then the `usual` mark of a kind of file that has one.
    """
    evidence = {column: _weigh(db, table, column, column in rates) for column in places}
    marks = {column: seen.mark for column, seen in evidence.items() if seen.mark}
    in_file = set(marks.values())
    spellings = {}
    for column, seen in evidence.items():
        if len(seen.currencies) > 1:
            raise InputError(
                f"{places[column]}: amounts are in {' and '.join(seen.currencies)}. "
                "Convert them to one currency, or value each currency's loans apart."
            )
        mark = decimal or marks.get(column) or (min(in_file) if len(in_file) == 1 else usual)
        if mark is None and seen.either:
            raise InputError(
                f'{places[column]}: the mark in "{seen.either}" could separate thousands or '
                'decimals. Set "data.decimal" to "." or ",".'
            )
        mark = mark or "."
        spellings[column] = NumberSpelling(
            mark,
            seen.plain and mark == ".",
            column in rates,
            column in marks,
            next(iter(seen.currencies), None),
        )
    return spellings


def spell_feature(
    db: duckdb.DuckDBPyConnection, table: str, column: str, decimal: str | None, usual: str | None
) -> FeatureSpelling:
    """The spelling of a column that may not hold numbers at all, so that no doubt is an error."""
    sample = (
        f"(SELECT replace({column}, '%', '') AS cell FROM {table} WHERE {column} IS NOT NULL "
        f"ORDER BY hash({column}) LIMIT {_SAMPLE})"
    )
    seen = _weigh(db, sample, "cell", is_rate=False)
    mark = decimal or seen.mark or usual
    return FeatureSpelling(mark or ".", None if mark else seen.either, tuple(seen.currencies))


def cast_term(column: str, unit: str | None) -> str:
    """SQL for a whole number of months. A bare cast would round 1.6 up to 2."""
    if unit == "years":
        pattern = r"(?i)^(\d{1,3}(?:[.,]\d+)?)\s*(?:years?|yrs?|y)?$"
        years = f"replace(regexp_extract({column}, {literal(pattern)}, 1), ',', '.')"
        months = f"12 * try_cast({years} AS DOUBLE)"
        return f"CASE WHEN abs({months} - round({months})) < 0.1 THEN round({months}) END"
    pattern = r"(?i)^\+?(\d{1,6})(?:[.,]0{1,2}|\.0{4,})?[\s\p{Zs}]*(?:months?|mths?|mos?|m)?$"
    return f"try_cast(regexp_extract({column}, {literal(pattern)}, 1) AS INTEGER)"


def _bare(column: str, is_rate: bool) -> str:
    """The number without its currency, spacing or percent sign, and with its minus in front."""
    noise = literal(f"{_DECORATION}|%" if is_rate else _DECORATION)
    text = f"replace(regexp_replace({column}, {noise}, '', 'g'), '−', '-')"
    return rf"regexp_replace({text}, '^\((.+)\)$|^(.+)-$', '-\1\2')"


def _weigh(db: duckdb.DuckDBPyConnection, table: str, column: str, is_rate: bool) -> _Evidence:
    [(odd, marked)] = db.sql(
        f"SELECT count(*) FILTER (NOT regexp_full_match({column}, '{_PLAIN}')), "
        f"count(*) FILTER (regexp_matches({column}, '{_ONLY_DECIMAL}')) FROM {table}"
    ).fetchall()
    if marked and not odd:  # the usual case, for which the full weighing is slow
        return _Evidence(marked, 0, None, True, [])
    # No rate has thousands, so any mark in one is decimal.
    point, comma = ("'[-+\\d.]+'", "'[-+\\d,]+'") if is_rate else (_NUMBER["."], _NUMBER[","])
    points, commas, either, plain, currencies = db.sql(
        f"""
        SELECT count(*) FILTER (point AND NOT comma), count(*) FILTER (comma AND NOT point),
               min(text) FILTER (point AND comma AND regexp_matches(bare, '[.,]')),
               bool_and(regexp_full_match(text, '{_PLAIN}')),
               list(DISTINCT currency) FILTER (currency <> '' AND (point OR comma))
        FROM (SELECT text, {_bare("text", is_rate)} AS bare,
                     regexp_full_match(bare, {point}) AS point,
                     regexp_full_match(bare, {comma}) AS comma,
                     regexp_extract(text, {literal(_CURRENCY)}) AS currency
              FROM (SELECT DISTINCT {column} AS text FROM {table} WHERE {column} IS NOT NULL))
        """
    ).fetchall()[0]
    return _Evidence(points, commas, either, plain is not False, sorted(currencies or []))
