"""From what the user names to one typed table, with a row for each loan."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import pandas as pd

from rnpv.basics.phrases import key
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.drafts.draft import with_advice
from rnpv.reading.features.choice import choose_features
from rnpv.reading.features.values import as_understood, feature_values, label_values
from rnpv.reading.fields import LABEL_PREFIX, UNDERSTOOD
from rnpv.reading.inputs import Inputs, open_sources
from rnpv.reading.layouts.binding import Attributes, MissingColumns, bind, require
from rnpv.reading.layouts.layout import Layout, standard_layout
from rnpv.reading.layouts.optional import with_optional_columns, with_reported_days
from rnpv.reading.lookalikes import warn_of_unused
from rnpv.reading.notes import Notes
from rnpv.reading.own_schedules import read_own_schedules
from rnpv.reading.panel.gather import PanelMonths, gather
from rnpv.reading.remarks import load_loans
from rnpv.reading.shapes.ages import by_calendar
from rnpv.reading.shapes.payments import read_payments
from rnpv.reading.shapes.snapshots import date_snapshots
from rnpv.reading.shapes.wide import lengthen
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.rates import as_fractions
from rnpv.reading.spellings.statuses import UnknownStatus
from rnpv.reading.sql import connect
from rnpv.reading.typed import TypedFile, cast_table


@dataclass(frozen=True)
class LoanTables:
    """Every loan that the input lists, good or bad, typed but not yet judged."""

    rows: pd.DataFrame
    """The rows of `files` end to end. `file` indexes them, and rates are fractions."""
    files: tuple[TypedFile, ...]
    """A tape's files, or the one table that a panel was reduced to."""
    panel: PanelMonths | None
    """What a panel's months show of each row. None for a tape."""
    sources: tuple[Source, ...]
    """The tables as the user gave them."""
    segments: tuple[str, ...]
    features: tuple[str, ...]
    """Those that are carried, each in the column `feature:NAME` of `rows`."""
    confirmation_months: int
    """More instalments unpaid than this is default."""
    own_schedules: pd.DataFrame | None
    """loan_id, month and payment, from any file of schedules."""
    payments: pd.DataFrame | None = None
    """The cash from which the months are to be worked out, if the layout says so."""
    labels: tuple[str, ...] = ()
    """Those that were found, each in the column `label:NAME` of `rows`."""
    file_columns: tuple[str, ...] = ()
    """As in History."""

    @property
    def layout(self) -> Layout:
        """The layout by which the rows were read."""
        return self.files[0].source.layout


@contextmanager
def read_tables(inputs: Inputs, params: DataParams, notes: Notes) -> Iterator[LoanTables]:
    """Read files, folders or DataFrames of one layout into typed rows, one for each loan.

    This is a context manager, since tracing a bad row to its line needs the unpacked files.

    Parameters
    ----------
    inputs
        A tape or a monthly panel, in one table or many.
    params
        The mapping, segments, features and engine, and the settings that decide doubtful spellings.
    notes
        Collects how the input was understood, and any warnings.

    Yields
    ------
    The typed rows and, for a panel, what its months show of each.

    Raises
    ------
    InputError
        If the input cannot be read. Its subclass UnknownLayout carries a draft mapping.
    """
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder, connect() as db:
        scratch = Path(folder)
        opened = open_sources(inputs, params, scratch, notes)
        sources = with_reported_days(with_optional_columns(opened.loans, params.ltv))
        layout = sources[0].layout
        segments = _choose_segments(sources, params.segments)
        features = choose_features(sources, params.features, segments, notes)
        wanted = Attributes(segments, features.in_columns, tuple(dict.fromkeys(params.labels)))
        given = params.confirmation_months
        confirmation = layout.confirmation if given is None else given
        with _advice_on_mappings(sources, params):
            long = _with_months(db, sources, wanted, params, scratch, notes)
            if layout.is_panel:
                files, panel = _panel(db, long, wanted, params, confirmation, scratch, notes)
            else:
                files, panel = _tape(db, sources, wanted, params, notes), None
        rows = _end_to_end(files, params, notes)
        rows = rows.assign(**feature_values(features, files, rows, params.decimal, notes))
        found = {name for file in files for name in file.binding.labels}
        labels = tuple(name for name in wanted.labels if name in found)
        for name in labels:
            rows[LABEL_PREFIX + name] = label_values(name, files, sources, params.decimal)
        on_offer = () if labels == wanted.labels else _names_on_offer(sources)
        for name in [name for name in labels if name in params.compared]:
            twin = as_understood(rows[LABEL_PREFIX + name], name, files, params)
            if twin is not None:
                rows[LABEL_PREFIX + name + UNDERSTOOD] = twin
                labels += (name + UNDERSTOOD,)
        warn_of_unused(db, sources, notes)
        own = read_own_schedules(db, opened.schedules, params, notes)
        monthly = [source for source in long if source.date or _has_months(source)]
        cash = (
            read_payments(db, opened.ledgers or monthly, params, notes)
            if layout.by_payments
            else None
        )
        every = (*sources, *opened.schedules, *opened.ledgers)
        yield LoanTables(
            rows,
            files,
            panel,
            every,
            segments,
            features.names,
            confirmation,
            own,
            cash,
            labels,
            on_offer,
        )


def _with_months(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    wanted: Attributes,
    params: DataParams,
    scratch: Path,
    notes: Notes,
) -> Sequence[Source]:
    """A panel's tables, with a row for each loan and a calendar month for each row."""
    layout = sources[0].layout
    by_age = layout.is_panel and layout.period_zero == "origination"
    in_spark = any(hasattr(source, "frame") for source in sources)
    if (in_spark and (layout.shape or by_age)) or (
        layout.by_payments and (in_spark or params.engine == "spark")
    ):
        raise InputError(
            f"{sources[0].name}: Spark does not read this shape of input. Read it from files, with "
            "the DuckDB engine."
        )
    if layout.shape == "snapshots":
        return date_snapshots(sources, params.date_order, notes)
    if layout.shape == "wide":
        sources = lengthen(db, sources, params.date_order, scratch, notes)
    return by_calendar(db, sources, wanted, params, scratch, notes) if by_age else sources


def _has_months(source: Source) -> bool:
    return "month" in bind(source.layout, source.header, Attributes((), ()), source.name).fields


def _choose_segments(sources: Sequence[Source], asked: Sequence[str] | None) -> tuple[str, ...]:
    """The settings decide, then the layout. Hazards are always by term, so it is no segment."""
    layout = sources[0].layout
    if asked is None:
        asked = layout.segments
    if asked is None:
        has_usual_column = any("segment" in map(key, source.header) for source in sources)
        asked = list(layout.bands) or (["segment"] if has_usual_column else [])
    return tuple({key(name): name.strip() for name in asked if key(name) != "term"}.values())


def _names_on_offer(sources: Sequence[Source]) -> tuple[str, ...]:
    """The columns and bands that a label could name."""
    layout = sources[0].layout
    headings = [name for source in sources for name in source.header if name]
    if layout.headerless:
        headings = [name for name in headings if not name.startswith("field ")]
    keys = set(map(key, headings))
    bands = [name for name, band in layout.bands.items() if key(band.column) in keys]
    return tuple(dict.fromkeys([*headings, *bands]))


@contextmanager
def _advice_on_mappings(sources: Sequence[Source], params: DataParams) -> Iterator[None]:
    try:
        yield
    except (MissingColumns, UnknownStatus) as error:
        at_fault = (source for source in sources if str(error).startswith(source.name))
        raise with_advice(error, next(at_fault, None), params.layout) from None


def _tape(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    wanted: Attributes,
    params: DataParams,
    notes: Notes,
) -> tuple[TypedFile, ...]:
    files = []
    for number, source in enumerate(sources):
        binding = bind(source.layout, source.header, wanted, source.name)
        require(source.layout, [binding], source.header, wanted, source.name)
        load_loans(db, f"t{number}", source, binding, notes)
        files.append(cast_table(db, f"t{number}", source, binding, params, notes))
    if params.engine == "spark":
        notes.understood.append("A tape already has one row per loan, so Spark was not needed.")
    return tuple(files)


def _panel(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    wanted: Attributes,
    params: DataParams,
    confirmation: int,
    scratch: Path,
    notes: Notes,
) -> tuple[tuple[TypedFile, ...], PanelMonths | None]:
    """A standard panel of one month that dates its events is a tape with a report date."""
    loans, months = gather(db, sources, wanted, params, confirmation, scratch, notes)
    if months.facts["first_month"].min() != months.latest:
        return (loans,), months
    dates_events = all("eventdate" in map(key, source.header) for source in sources)
    if dates_events and sources[0].layout.name == standard_layout("panel").name:
        tapes = [replace(source, layout=standard_layout("tape")) for source in sources]
        return _tape(db, with_reported_days(tapes), wanted, params, notes), None
    notes.warnings.append(
        "The panel has one month only, so every default and payoff is dated from it. If this "
        'is a tape with a report date, leave "month" out of its mapping.'
    )
    return (loans,), months


def _end_to_end(files: Sequence[TypedFile], params: DataParams, notes: Notes) -> pd.DataFrame:
    unit = params.rate_unit or files[0].source.layout.rate_unit
    parts = []
    for number, file in enumerate(files):
        rates = as_fractions(file.rows, file.source.name, file.column, unit, notes)
        for name, fixed in file.source.layout.fixed.items():
            if name in rates:  # a fraction already
                rates[name] = rates[name].mask(file.rows[name] == fixed, fixed)
        parts.append(file.rows.assign(file=number, **rates))
    return pd.concat(parts, ignore_index=True)
