"""A reading on disk: history.json, rejected.csv and Parquet tables, the same bytes every time."""

import json
import logging
from pathlib import Path
from typing import Any, Literal

import duckdb
import pandas as pd

from rnpv.basics.checked import Checked, read_text, validate
from rnpv.basics.months import format_month, parse_month
from rnpv.basics.values import Month
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.history import LABEL_PREFIX, FileBalance, History
from rnpv.histories.quality import Quality, Reading, TooManyRejected
from rnpv.histories.read import read_history
from rnpv.reading.inputs import Inputs
from rnpv.reading.sql import connect, identifier, literal, path_literal
from rnpv.runtime.records import write_csv

log = logging.getLogger("rnpv")
_TABLES = ("own_schedules", "receipts")
_TEXT_COLUMNS = ("file", "loan_id", "column", "reason")


class _Record(Checked):
    format: Literal[1, 2, 3, 4, 5]
    as_of: Month
    rewound_from: Month | None
    confirmation_months: int
    segment_columns: tuple[str, ...]
    roll_rates: tuple[float, ...]
    feature_columns: tuple[str, ...] = ()
    observed_from: Month | None = None
    tables: tuple[Literal["own_schedules", "receipts"], ...] = ()
    """Those beside the loans."""
    file_balance: FileBalance | None = None
    label_columns: tuple[str, ...] = ()
    file_columns: tuple[str, ...] = ()
    quality: Quality


def read_listing_rejects(inputs: Inputs, params: DataParams, listing: Path | None) -> Reading:
    """`read_history`, with the bad rows written to `listing` if there are too many to go on."""
    log.info("Reading the loans")
    try:
        return read_history(inputs, params)
    except TooManyRejected as error:
        if listing is None:
            raise
        write_csv(error.rejected, listing)
        raise TooManyRejected(f"{error}\nAll are listed in {listing}.", error.rejected) from None


def save_reading(reading: Reading, folder: str | Path) -> None:
    """Write a reading's files into `folder`."""
    folder, history = Path(folder), reading.history
    folder.mkdir(parents=True, exist_ok=True)
    beside: dict[Any, Any] = {name: getattr(history, name) for name in _TABLES}
    beside = {name: table for name, table in beside.items() if table is not None}
    loans = history.loans.rename(columns=_stored_names(history.label_columns), copy=False)
    with connect() as db:
        db.execute("SET threads = 1")  # Row groups would otherwise depend on the machine.
        for name, table in {"loans": loans, **beside}.items():
            db.register("stored", table)
            target = literal(str(folder.absolute() / f"{name}.parquet"))
            db.execute(f"COPY ({_typed(table)}) TO {target} (FORMAT parquet, COMPRESSION zstd)")
    record = _Record(
        format=5,
        as_of=format_month(history.as_of),
        rewound_from=_written(history.rewound_from),
        confirmation_months=history.confirmation_months,
        segment_columns=history.segment_columns,
        roll_rates=history.roll_rates,
        feature_columns=history.feature_columns,
        observed_from=_written(history.observed_from),
        tables=tuple(beside),
        file_balance=history.file_balance,
        label_columns=history.label_columns,
        file_columns=history.file_columns,
        quality=reading.quality,
    )
    text = json.dumps(record.model_dump(), indent=2) + "\n"
    (folder / "history.json").write_text(text, encoding="utf-8", newline="\n")
    write_csv(reading.rejected, folder / "rejected.csv")


def _stored_names(labels: tuple[str, ...]) -> dict[str, str]:
    """Numbered names for the labels that differ only in case, which DuckDB takes for one column."""
    lowered = [name.lower() for name in labels]
    return {
        LABEL_PREFIX + name: f"{number}:{LABEL_PREFIX}{name}"
        for number, name in enumerate(labels)
        if lowered.count(name.lower()) > 1
    }


def _typed(loans: pd.DataFrame) -> str:
    """SQL for a table. Text that is missing throughout would otherwise be stored as numbers."""
    columns = (
        f"{identifier(name)}::TEXT AS {identifier(name)}" if kind == "object" else identifier(name)
        for name, kind in zip(loans.columns, loans.dtypes, strict=True)
    )
    return f"SELECT {', '.join(columns)} FROM stored"


def _written(month: int | None) -> str | None:
    return None if month is None else format_month(month)


def load_reading(folder: str | Path) -> Reading:
    """Read back what `save_reading` wrote."""
    folder = Path(folder)
    path = folder / "history.json"
    text = read_text(path)
    try:
        data = json.loads(text)
        names = ["loans", *(name for name in _TABLES if name in data.get("tables", ()))]
        with connect() as db:
            sources = {name: path_literal(folder / f"{name}.parquet") for name in names}
            tables = {
                name: db.sql(f"FROM read_parquet({source}, hive_partitioning = false)").df()
                for name, source in sources.items()
            }
        rejected = pd.read_csv(folder / "rejected.csv", dtype=str, keep_default_na=False)
        plain = {column: rejected[column].str.removeprefix("'") for column in _TEXT_COLUMNS}
        rejected = rejected.assign(**plain).astype({"line": "int64"})
    except (OSError, ValueError, KeyError, AttributeError, TypeError, duckdb.Error) as error:
        raise InputError(
            f"{folder}: the saved history is damaged ({error}). Read the loans again."
        ) from None
    record = validate(_Record, data, path)
    own_names = {stored: name for name, stored in _stored_names(record.label_columns).items()}
    history = History(
        tables.pop("loans").rename(columns=own_names, copy=False),
        parse_month(record.as_of),
        record.confirmation_months,
        record.segment_columns,
        parse_month(record.rewound_from) if record.rewound_from else None,
        record.roll_rates,
        record.feature_columns,
        parse_month(record.observed_from) if record.observed_from else None,
        file_balance=record.file_balance,
        label_columns=record.label_columns,
        file_columns=record.file_columns,
        **tables,
    )
    return Reading(history, record.quality, rejected)
