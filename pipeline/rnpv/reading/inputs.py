"""From what the user names to sources of one layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import quoted
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading import own_schedules
from rnpv.reading.drafts.draft import with_advice
from rnpv.reading.layouts.layout import Layout, built_in_layouts, load_layout
from rnpv.reading.notes import Notes
from rnpv.reading.recognise import Unrecognised, recognise
from rnpv.reading.shapes.payments import ledger_layout
from rnpv.reading.shapes.standard import standard_shape
from rnpv.reading.sources.columnar import store_frame
from rnpv.reading.sources.containers import Table, open_tables
from rnpv.reading.sources.files import find_files
from rnpv.reading.sources.source import Source
from rnpv.reading.sources.workbooks import Sheet

Input: TypeAlias = str | Path | pd.DataFrame
Inputs: TypeAlias = Input | Sequence[Input]
"""Files, folders and DataFrames, of pandas or of Spark."""


@dataclass(frozen=True)
class Sources:
    """The tables of an input, by what they hold."""

    loans: tuple[Source, ...]
    """At least one, and all of the same layout."""
    schedules: tuple[Source, ...]
    ledgers: tuple[Source, ...]


def listed(inputs: Inputs) -> list[Any]:
    """One input or several, as a list."""
    return list(inputs) if isinstance(inputs, list | tuple) else [inputs]


def open_sources(inputs: Inputs, params: DataParams, scratch: Path, notes: Notes) -> Sources:
    """Find every table of the input, and recognise its layout.

    Parameters
    ----------
    inputs
        Files, folders and DataFrames.
    params
        Of these, `layout` and `encoding` are used.
    scratch
        A folder to unpack into, which must outlive the sources.
    notes
        Collects a warning for each sheet that is passed over.
    """
    layouts = [load_layout(Path(params.layout))] if params.layout else built_in_layouts()
    paths = [given for given in listed(inputs) if isinstance(given, str | Path)]
    frames = [given for given in listed(inputs) if not isinstance(given, str | Path)]
    in_files = _open_files(paths, params.encoding, scratch) if paths or not frames else []
    in_files = _without_hidden_sheets(in_files, notes)
    in_pandas, in_spark = _open_frames(frames, layouts, scratch)
    tables, schedule = [*in_files, *in_pandas], own_schedules.schedule_layout(layouts[0])
    ledger, several = ledger_layout(layouts[0]), len(tables) + len(in_spark) > 1
    if layouts[0].is_ledger:  # it comes first, as the loans' layout names its columns too
        known = [schedule, ledger, *layouts]
    else:
        known = [*layouts, *([schedule] if several else []), *([] if params.layout else [ledger])]
    local = _recognise_all(tables, known, params.layout, scratch, notes)
    schedules = tuple(source for source in local if source.layout is schedule)
    ledgers = tuple(s for s in local if s.layout is ledger)
    if len(schedules) + len(ledgers) == len(local) and not in_spark:
        _refuse_lone_ledger(ledgers)
        local, schedules = _recognise_all(tables, layouts, params.layout, scratch, notes), ()
    loans = [*in_spark, *(source for source in local if source not in (*schedules, *ledgers))]
    if all(source.layout.name.startswith("standard") for source in loans) and not params.layout:
        shaped = standard_shape(loans, bool(ledgers), params.date_order)
        loans = [replace(source, layout=shaped) for source in loans] if shaped else loans
    _check_ledger(loans[0], ledgers)
    return Sources(_in_one_layout(loans), schedules, ledgers)


def _refuse_lone_ledger(ledgers: Sequence[Source]) -> None:
    if ledgers:
        raise InputError(
            f"{ledgers[0].name}: this is a ledger of payments. Name the table of loans too, with "
            "each one's id, origination_date, amount, term and rate."
        )


def _check_ledger(loans: Source, ledgers: Sequence[Source]) -> None:
    if loans.layout.is_ledger and not ledgers:
        wanted = [c.all[0] for c in ledger_layout(loans.layout).columns.values()]
        raise InputError(
            f"{loans.name}: the mapping describes a ledger, and no table has its columns "
            f"{quoted(wanted)}. Name that file too."
        )
    if ledgers and not loans.layout.is_ledger:
        raise InputError(
            f"{ledgers[0].name}: this is a ledger of payments, which goes with a table of loans in "
            "the standard names, or with a mapping that names its columns."
        )


def _open_files(paths: Sequence[str | Path], encoding: str | None, scratch: Path) -> list[Table]:
    """Messages call a file by its name alone, unless another has the same."""
    files = find_files(paths)
    names = [path.name for path in files]
    tables = []
    for path in files:
        name = path.name if names.count(path.name) == 1 else str(path)
        tables += open_tables(path, name, encoding, scratch)
    return tables


def _without_hidden_sheets(tables: Sequence[Table], notes: Notes) -> list[Table]:
    shown = {table.workbook for table in tables if isinstance(table, Sheet) and not table.hidden}
    hidden = [t for t in tables if isinstance(t, Sheet) and t.hidden and t.workbook in shown]
    notes.warnings.extend(
        Caution(f"{sheet.file.name} is hidden, and was not read.", "nothing") for sheet in hidden
    )
    return [table for table in tables if table not in hidden]


def _open_frames(
    frames: Sequence[Any], layouts: Sequence[Layout], scratch: Path
) -> tuple[list[Table], list[Source]]:
    """Those of pandas, stored as files, and those of Spark, which stay where they are."""
    in_pandas: list[Table] = []
    in_spark = []
    for number, frame in enumerate(frames):
        copy = scratch / f"frame-{number}.parquet"
        if isinstance(frame, pd.DataFrame):
            in_pandas.append(store_frame(frame, copy))
        elif type(frame).__module__.startswith("pyspark"):
            from rnpv.reading.panel.spark import SparkFrame

            in_spark.append(SparkFrame.of(frame, layouts, copy))
        else:
            raise InputError(f"Expected a path or a DataFrame, not a {type(frame).__name__}.")
    return in_pandas, in_spark


def _recognise_all(
    tables: Sequence[Table],
    layouts: Sequence[Layout],
    mapping: str | None,
    scratch: Path,
    notes: Notes,
) -> list[Source]:
    """A sheet without loans is passed over, if another sheet of its workbook has them."""
    sources, workbooks_with_loans = [], set()
    passed_over: list[tuple[Sheet, Unrecognised]] = []
    for table in tables:
        try:
            sources.append(recognise(table, layouts, scratch))
        except Unrecognised as error:
            if not isinstance(table, Sheet):
                raise with_advice(error, error.source, mapping) from None
            passed_over.append((table, error))
        else:
            if isinstance(table, Sheet):
                workbooks_with_loans.add(table.workbook)
    # The largest sheet is the likeliest to hold the loans, so it is the one that gets a draft.
    for sheet, reason in sorted(passed_over, key=lambda pair: -pair[0].file.path.stat().st_size):
        if sheet.workbook not in workbooks_with_loans:
            raise with_advice(reason, reason.source, mapping)
        notes.warnings.append(
            Caution(f"{sheet.file.name} has no header of loans, and was not read.", "nothing")
        )
    return sources


def _in_one_layout(sources: Sequence[Source]) -> tuple[Source, ...]:
    leader = next((source for source in sources if source.layout.is_panel), sources[0])
    for other in sources:
        if other.layout != leader.layout and not _holds_loan_terms(other, leader.layout):
            raise InputError(
                f"{leader.name} and {other.name} have different layouts ({leader.layout.name} and "
                f"{other.layout.name}). Read one layout at a time."
            )
    return tuple(replace(source, layout=leader.layout) for source in sources)


def _holds_loan_terms(source: Source, layout: Layout) -> bool:
    """A panel's file of loan terms looks like a tape when it is seen alone."""
    return (
        layout.is_panel
        and not layout.headerless
        and source.layout.name == "standard tape"
        and layout.matches(source.header) >= 2
    )
