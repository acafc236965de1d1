"""SAS and Stata files, through pandas."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from rnpv.errors import InputError
from rnpv.reading.limits import check_columns, check_unpacked
from rnpv.reading.sources.columnar import ParquetFile, open_parquet, store_frame
from rnpv.reading.sql import connect, literal, path_literal

_NAMES = {"sas": "SAS", "xport": "SAS transport", "stata": "Stata"}
_ROWS = 200_000


def open_statistical(
    path: Path, name: str, kind: str, encoding: str | None, folder: Path
) -> ParquetFile:
    """The file as Parquet, with Stata's value labels in place of their codes."""
    parts, size = list[Path](), 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about encodings and labels
            for chunk in _chunks(path, kind, encoding):
                check_columns(name, chunk.shape[1])
                size += 8 * chunk.size
                check_unpacked(name, path.stat().st_size, size)
                if len(chunk):
                    parts.append(store_frame(chunk, folder / f"{len(parts)}.parquet").path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas passes on whatever its parsers raise
        if getattr(error, "errno", None) not in (None, 22):
            raise
        raise InputError(f"{name}: the {_NAMES[kind]} file is damaged ({error!s:.80}).") from None
    if not parts:
        raise InputError(f"{name}: the file has a header but no loans.")
    with connect() as db:
        files, whole = ", ".join(map(path_literal, parts)), literal(str(folder / "whole.parquet"))
        scan = f"read_parquet([{files}], union_by_name = true, hive_partitioning = false)"
        db.execute(f"COPY (FROM {scan}) TO {whole} (FORMAT parquet)")
    return open_parquet(folder / "whole.parquet", name, day_zero="sas")


def _chunks(path: Path, kind: str, encoding: str | None) -> Iterator[pd.DataFrame]:
    reader: Any
    with path.open("rb") as stream:
        if kind == "stata":
            reader = pd.read_stata(stream, chunksize=_ROWS)
        else:
            form, usual = ("xport", "latin-1") if kind == "xport" else ("sas7bdat", "infer")
            reader = pd.read_sas(stream, format=form, chunksize=_ROWS, encoding=encoding or usual)
        rows = 0
        for chunk in reader:
            rows += len(chunk)
            # pandas reads a transport file's 0 as 5e-79.
            numbers = chunk.select_dtypes("float")
            yield chunk.assign(**numbers.mask(numbers.abs() < 1e-70, 0.0))
    expected = {"sas": "row_count", "stata": "_nobs"}.get(kind)
    if rows < getattr(reader, expected or "", 0) or (kind == "xport" and path.stat().st_size % 80):
        raise EOFError("it is cut short")
