"""From what the user names to sources of one layout."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from rnpv.errors import InputError
from rnpv.histories.columnar import store_frame
from rnpv.histories.containers import Sheet, Table, open_tables
from rnpv.histories.draft import with_draft
from rnpv.histories.files import find_files
from rnpv.histories.layout import Layout, built_in_layouts, key, load_layout
from rnpv.histories.quality import Notes
from rnpv.histories.recognise import Unrecognised, recognise
from rnpv.histories.source import Source
from rnpv.params import DataParams

Input: TypeAlias = str | Path | pd.DataFrame
Inputs: TypeAlias = Input | Sequence[Input]
"""Files, folders and DataFrames, of pandas or of Spark."""


def listed(inputs: Inputs) -> list[Any]:
    """One input or several, as a list."""
    return list(inputs) if isinstance(inputs, list | tuple) else [inputs]


def open_sources(inputs: Inputs, params: DataParams, scratch: Path, notes: Notes) -> list[Source]:
    """Every table of the input. Sheets without loans are passed over, if another sheet has them."""
    layouts = [load_layout(Path(params.layout))] if params.layout else built_in_layouts()
    paths = [given for given in listed(inputs) if isinstance(given, str | Path)]
    frames = [given for given in listed(inputs) if not isinstance(given, str | Path)]
    files = find_files(paths) if paths or not frames else []
    names = [path.name for path in files]
    tables: list[Table] = [
        table
        for path in files
        for table in open_tables(
            path, path.name if names.count(path.name) == 1 else str(path), params.encoding, scratch
        )
    ]
    sources = []
    for number, frame in enumerate(frames):
        if isinstance(frame, pd.DataFrame):
            tables.append(store_frame(frame, scratch / f"frame-{number}.parquet"))
        elif type(frame).__module__.startswith("pyspark"):
            from rnpv.histories.panel.spark import SparkFrame

            sources.append(SparkFrame.of(frame, layouts, scratch / f"frame-{number}.parquet"))
        else:
            raise InputError(f"Expected a path or a DataFrame, not a {type(frame).__name__}.")
    passed: list[tuple[Sheet, Unrecognised]] = []
    read = set()
    for table in tables:
        try:
            source = recognise(table, layouts, scratch)
            if isinstance(table, Sheet):
                if source.layout.matches(source.header) < 3:
                    raise Unrecognised(
                        f"{source.name}: no header of a known layout was found.", source
                    )
                read.add(table.workbook)
            sources.append(source)
        except Unrecognised as error:
            if not isinstance(table, Sheet):
                raise explained(error, error.source, params) from None
            passed.append((table, error))
    for sheet, reason in sorted(passed, key=lambda pair: -pair[0].file.path.stat().st_size):
        if sheet.workbook not in read:
            raise explained(reason, reason.source, params)
        notes.warnings.append(f"{sheet.file.name} has no header of loans, and was not read.")
    _settle_layout(sources)
    return sources


def explained(error: InputError, source: Source | None, params: DataParams) -> InputError:
    """A table that does not fit gets a draft mapping, unless the user has given one."""
    if params.layout:
        return InputError(f"{error}\nThe mapping is {params.layout}.")
    return error if source and source.layout.headerless else with_draft(error, source)


def _settle_layout(sources: Sequence[Source]) -> None:
    """A panel's file of loan terms looks like a tape, so it takes the panel's layout."""
    first = next((source for source in sources if source.layout.is_panel), sources[0])
    for other in sources:
        if (
            first.layout.is_panel
            and first.layout.matches(other.header) >= 2
            and (other.layout.name == "standard tape" and not first.layout.headerless)
        ):
            other.layout = first.layout
        if other.layout != first.layout:
            raise InputError(
                f"{first.name} and {other.name} have different layouts ({first.layout.name} and "
                f"{other.layout.name}). Read one layout at a time."
            )


def choose_segments(
    layout: Layout, sources: Sequence[Source], asked: Sequence[str] | None
) -> tuple[str, ...]:
    """The settings decide, then the layout. Hazards are always by term, so it is no segment."""
    if asked is None:
        asked = layout.segments
    if asked is None:
        usual = ["segment"] * any("segment" in map(key, source.header) for source in sources)
        asked = list(layout.bands) or usual
    return tuple({key(name): name.strip() for name in asked if key(name) != "term"}.values())


def become_tapes(sources: Sequence[Source]) -> bool:
    """Take a standard panel of one month for a tape with a report date, if it dates its events."""
    tape, *_ = built_in_layouts()
    dated = all("eventdate" in map(key, source.header) for source in sources)
    if not dated or sources[0].layout not in built_in_layouts():
        return False
    for source in sources:
        source.layout = tape
    return True
