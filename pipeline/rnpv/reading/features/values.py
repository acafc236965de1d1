"""Each feature as numbers or as categories, decided over all the files, and each label as text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of, key, listing
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.features.choice import Features
from rnpv.reading.fields import FEATURE_PREFIX
from rnpv.reading.layouts.binding import band_for
from rnpv.reading.notes import Notes, quote
from rnpv.reading.sources.columnar import Columnar
from rnpv.reading.sources.source import LONG, Source
from rnpv.reading.spellings.dates import spell_dates
from rnpv.reading.spellings.numerals import FeatureSpelling, spell_feature
from rnpv.reading.sql import literal
from rnpv.reading.typed import BLANKS, DASHES, TypedFile, banded, date_hints

_MOST_STRAYS = 0.02  # of the cells that are given
_DATE_IN_DIGITS = r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?\.0"
_NO_NUMBER = BLANKS + DASHES
_NO_CATEGORY = tuple(word for word in _NO_NUMBER if word != "none")  # as of collateral, an answer


@dataclass(frozen=True)
class _Numbers:
    """One file's cells of a feature, read as numbers."""

    file: TypedFile
    spelling: FeatureSpelling
    values: Floats
    """For each of the file's rows; NaN where blank or stray."""
    strays: Ints
    """The rows whose cell is neither blank nor a number."""


def feature_values(
    features: Features,
    files: Sequence[TypedFile],
    rows: pd.DataFrame,
    decimal: str | None,
    notes: Notes,
) -> dict[str, pd.Series]:
    """Read the features. No cell of one is a fault.

    Parameters
    ----------
    features
        Those to carry.
    files, rows
        The typed tables, and their rows end to end.
    decimal
        The decimal mark, if the user has stated it.
    notes
        Collects a warning for stray cells and doubtful spellings.

    Returns
    -------
    A column `feature:NAME` for each, aligned with `rows`: float64, or text with None for blanks.
    """
    return {
        FEATURE_PREFIX + name: (
            rows[features.fields[name]].astype("float64")
            if name in features.fields
            else _read(name, files, decimal, notes)
        )
        for name in features.names
    }


def _read(name: str, files: Sequence[TypedFile], decimal: str | None, notes: Notes) -> pd.Series:
    band = band_for(files[0].source.layout, name)
    parts = [_as_numbers(file, file.binding.features[name], decimal) for file in files]
    values = pd.Series(np.concatenate([part.values for part in parts]))
    strays = sum(len(part.strays) for part in parts)
    if band is None and strays > _MOST_STRAYS * (strays + values.count()):
        return pd.Series(np.concatenate([_as_text(file, name) for file in files]), dtype=object)
    _warn_of_strays(name, parts, notes)
    _warn_of_spellings(name, parts, notes)
    if band:
        return banded(values, band, None)
    return values.mask(values.isin(_missing_codes(files[0], name)))


def _missing_codes(file: TypedFile, name: str) -> list[float]:
    """Those that the layout's bands declare for a column."""
    bands = file.source.layout.bands.values()
    return [code for band in bands if key(band.column) == key(name) for code in band.missing]


def label_values(
    name: str, files: Sequence[TypedFile], sources: Sequence[Source], decimal: str | None
) -> pd.Series:
    """A label for the rows of `files` end to end: the cell's own text or its band, or None."""
    labels = pd.concat([_label(file, name, decimal) for file in files], ignore_index=True)
    if band_for(sources[0].layout, name) is None and _holds_decimals(name, sources):
        return labels.str.replace(r"\.0*$|(\.\d*[1-9])0+$", r"\1", regex=True)
    return labels


def as_understood(
    labels: pd.Series, name: str, files: Sequence[TypedFile], params: DataParams
) -> pd.Series | None:
    """A label with its numbers and dates written plainly; None if they are so already."""
    if band_for(files[0].source.layout, name):
        return None
    plain = pd.concat([_plain(file, name, params) for file in files], ignore_index=True)
    as_written = pd.to_numeric(labels, errors="coerce")
    is_same = (plain == labels) | (pd.to_numeric(plain, errors="coerce") == as_written)
    return None if (is_same | plain.isna()).all() else plain.fillna(labels)


def _plain(file: TypedFile, name: str, params: DataParams) -> pd.Series:
    """Each cell as a plain number, or else as an ISO date; missing where it is neither."""
    position = file.binding.labels.get(name)
    if position is None:
        return pd.Series([None] * len(file.rows), dtype=object)
    numbers = pd.Series(_as_numbers(file, position, params.decimal).values)
    if not numbers.dropna().map(repr).astype(str).str.fullmatch(_DATE_IN_DIGITS).all():
        is_code = numbers.isin(_missing_codes(file, name))
        return numbers.map(repr, na_action="ignore").astype(object).mask(is_code, "missing")
    cells = _cells(file, position, _NO_NUMBER)
    dated = f"SELECT DISTINCT cell FROM {cells} WHERE regexp_matches(cell, '[0-9].*[0-9]')"
    hints = replace(date_hints(file.source, params), likely_order=file.date_order)
    try:
        spelling = spell_dates([cell for (cell,) in file.db.sql(dated).fetchall()], name, hints)
    except InputError:  # a range on this column then says that it cannot compare them
        return pd.Series([None] * len(file.rows), dtype=object)
    query = f"SELECT row, ({spelling.cast('cell')})::DATE::TEXT AS cell FROM {cells}"
    return pd.Series(_shared_text(file, query), dtype=object)


def _label(file: TypedFile, name: str, decimal: str | None) -> pd.Series:
    position = file.binding.labels.get(name)
    if position is None:
        return pd.Series([None] * len(file.rows), dtype=object)
    if band := band_for(file.source.layout, name):
        return banded(pd.Series(_as_numbers(file, position, decimal).values), band, None)
    query = f"SELECT row, c{position} AS cell FROM {file.table}"
    return pd.Series(_shared_text(file, query), dtype=object)


def _holds_decimals(name: str, sources: Sequence[Source]) -> bool:
    """Whether a column has Parquet's type DECIMAL, whose text is padded with zeros."""
    return any(
        key(heading) == key(name) and kind.startswith("DECIMAL")
        for source in sources
        if isinstance(source, Columnar)
        for heading, kind in source.file.columns.items()
    )


def _cells(file: TypedFile, position: int, blanks: Sequence[str]) -> str:
    """SQL for `row` and `cell`, which is NULL where blank or out of place."""
    column, words = f"c{position}", ", ".join(map(literal, blanks))
    given = f"flaw IS DISTINCT FROM '{LONG}' AND lower({column}) NOT IN ({words})"
    return f"(SELECT row, CASE WHEN {given} THEN {column} END AS cell FROM {file.table})"


def _in_file_order(file: TypedFile, query: str) -> pd.DataFrame:
    return file.db.sql(query).df().set_index("row").reindex(file.rows["row"])


def _as_numbers(file: TypedFile, position: int, decimal: str | None) -> _Numbers:
    cells, source = _cells(file, position, _NO_NUMBER), file.source
    distinct = f"(SELECT DISTINCT cell FROM {cells})"
    usual = "." if source.typed or source.layout.headerless else file.decimal
    spelling = spell_feature(file.db, distinct, "cell", decimal, usual)
    read = _in_file_order(
        file,
        f"SELECT row, cell IS NOT NULL AS given, coalesce(number, 'NaN') AS number FROM {cells} "
        f"LEFT JOIN (SELECT cell, {spelling.cast('cell')} AS number FROM {distinct}) USING (cell)",
    )
    values = read["number"].where(np.isfinite(read["number"]))
    strays = read.index[read["given"] & values.isna()]
    return _Numbers(file, spelling, values.to_numpy(np.float64), strays.to_numpy())


def _as_text(file: TypedFile, name: str) -> np.ndarray:
    cells = _cells(file, file.binding.features[name], _NO_CATEGORY)
    return _shared_text(file, f"SELECT row, nfc_normalize(cell) AS cell FROM {cells}")


def _shared_text(file: TypedFile, query: str) -> np.ndarray:
    """Equal cells share one string, to spare memory."""
    codes, texts = pd.factorize(_in_file_order(file, query)["cell"])
    return np.array([*texts, None], object)[codes]


def _warn_of_strays(name: str, parts: Sequence[_Numbers], notes: Notes) -> None:
    first = next((part for part in parts if len(part.strays)), None)
    if first is None:
        return
    file, row = first.file, int(first.strays.min())
    cells = _cells(file, file.binding.features[name], _NO_NUMBER)
    query = f"SELECT cell FROM {cells} WHERE row = {row}"
    [(cell,)] = file.db.sql(query).fetchall()
    count = sum(len(part.strays) for part in parts)
    notes.warnings.append(
        Caution(
            f'The feature "{name}" holds numbers but for {count_of(count, "cell")}, read '
            "as missing, "
            f"such as {quote(cell)} in {file.source.name}.",
            "nothing",
        )
    )


def _warn_of_spellings(name: str, parts: Sequence[_Numbers], notes: Notes) -> None:
    if doubtful := next(filter(None, (part.spelling.doubtful for part in parts)), None):
        notes.warnings.append(
            Caution(
                f'The feature "{name}": the mark in {quote(doubtful)} could separate thousands or '
                "decimals. A decimal point was assumed; if that is wrong, set "
                '"data.decimal" to ",".',
                "losses",
            )
        )
    currencies = sorted({currency for part in parts for currency in part.spelling.currencies})
    if len(currencies) > 1:
        notes.warnings.append(
            Caution(
                f'The feature "{name}" is in {listing(currencies)}, which were read as '
                "one currency.",
                "losses",
            )
        )
