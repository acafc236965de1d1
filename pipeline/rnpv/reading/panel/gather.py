"""A panel and any files of loan terms, gathered into typed tables with a row for each loan."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.fields import LATEST, TODAYS_TERMS
from rnpv.reading.layouts.binding import Attributes
from rnpv.reading.notes import Notes
from rnpv.reading.panel.columns import RECOVERY_FIELDS, PanelColumns, Slot, locate_columns
from rnpv.reading.panel.engine import DuckEngine, Engine, PanelTable, release_memory
from rnpv.reading.panel.facts import FACTS
from rnpv.reading.panel.join import join_loans, join_recoveries
from rnpv.reading.panel.monthly import Panel
from rnpv.reading.panel.reduce import reduce_panel
from rnpv.reading.sources.source import Source
from rnpv.reading.typed import TypedFile, cast_table


@dataclass(frozen=True)
class PanelMonths:
    """What a panel's monthly rows show of its loans."""

    facts: pd.DataFrame
    """For each loan, the FACTS, and `has_terms`: false if the files of loan terms leave it out."""
    recoveries: pd.DataFrame | None
    """loan (a row of `facts`), month, recovery, recovery_date and `unread:recovery`, in order of
    the first two. None without such a column."""
    rolls: pd.DataFrame
    """For each count of instalments `unpaid`, the `months` seen and the `failures` among them."""
    bad_rows: pd.DataFrame
    """The monthly rows that could not be read."""
    end: int
    """The last month that counts: `as_of` if it is set, and otherwise `latest`."""
    latest: int
    """The last month in the data."""
    superseded: int = 0
    """The rows whose loan has a later one in the same month."""


def gather(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    wanted: Attributes,
    params: DataParams,
    confirmation: int,
    scratch: Path,
    notes: Notes,
) -> tuple[TypedFile, PanelMonths]:
    """Reduce the tables that have a month, and join the others to them by loan id.

    Parameters
    ----------
    db, scratch
        The local database, and a folder for it to spill into.
    sources
        The monthly tables and any files of loan terms, all of one layout.
    wanted
        The columns or bands to carry along with each loan's terms.
    params
        Rows after `as_of` are only counted. `engine` chooses between DuckDB and Spark.
    confirmation
        A month with more instalments unpaid than this is marked as one of default.
    notes
        Collects how the panel was understood, and any warnings.

    Returns
    -------
    Each loan's terms, as a tape would give them, and what its months show, in the same order.
    """
    columns = locate_columns(sources, wanted)
    with closing(_engine(db, columns.parts, params, scratch)) as engine:
        panel = Panel(db, engine, columns.parts)
        reduction = reduce_panel(panel, columns.shape, params, confirmation, notes)
    changes = _changes(db, columns)
    joined = join_loans(panel, columns, reduction.status_is_final, notes)
    loans = cast_table(
        db, joined.table, joined, joined.binding, params, notes, None, reduction.date_order
    )
    _warn_of_changing_terms(changes, loans.rows, columns, notes)
    months = PanelMonths(
        recoveries=_recoveries(panel, columns, loans, reduction.date_order, params, notes),
        facts=_facts(db, columns),
        rolls=reduction.rolls,
        bad_rows=reduction.bad_rows,
        end=reduction.end,
        latest=reduction.latest,
        superseded=reduction.superseded,
    )
    release_memory(db)
    return loans, months


def _engine(
    db: duckdb.DuckDBPyConnection, parts: Sequence[PanelTable], params: DataParams, scratch: Path
) -> Engine:
    if params.engine == "duckdb" and not any(hasattr(part.source, "frame") for part in parts):
        return DuckEngine(db, parts, scratch)
    from rnpv.reading.panel.spark import SparkEngine

    return SparkEngine(db, parts)


def _changes(db: duckdb.DuckDBPyConnection, columns: PanelColumns) -> dict[Slot, int]:
    """For each term, segment and feature, the loans for which its text changes."""
    query = "SELECT count(*) FROM loans WHERE varies_{}"
    return {s: db.sql(query.format(name)).fetchall()[0][0] for s, name in columns.terms.items()}


def _warn_of_changing_terms(
    changes: dict[Slot, int], rows: pd.DataFrame, columns: PanelColumns, notes: Notes
) -> None:
    for slot, count in changes.items():
        if count and slot.kind == "field" and LATEST + slot.name in rows:  # 0.1 is 0.10
            first, last = (rows[name].astype(object) for name in (slot.name, LATEST + slot.name))
            count = int((last.notna() & (first != last)).sum())
        followed = slot.kind == "field"
        if count:
            which = "latest" if columns.takes_latest(slot) else "first"
            expected = slot.kind == "label" or (
                followed
                and (
                    slot.name in (*TODAYS_TERMS, "next_reset_date")
                    or columns.parts[0].source.layout.complete
                )
            )
            (notes.understood if expected else notes.warnings).append(
                Caution(
                    f'Column "{columns.headings[slot]}" changes from month to month for '
                    f"{count_of(count, 'loan')}. Each loan's {which} value was used"
                    + (" for its history, and the latest for today's terms." if followed else "."),
                    share=count / len(rows),
                    advice="Check those loans in the file.",
                )
            )


def _recoveries(
    panel: Panel,
    columns: PanelColumns,
    loans: TypedFile,
    order: str | None,
    params: DataParams,
    notes: Notes,
) -> pd.DataFrame | None:
    if not columns.recoveries:
        return None
    flows = join_recoveries(panel, columns)
    typed = cast_table(panel.db, flows.table, flows, flows.binding, params, notes, loans, order)
    dated = panel.db.sql(f"SELECT loan, month, superseded FROM {flows.table}").df()
    found = dated.join(typed.rows[[*RECOVERY_FIELDS, "unread:recovery"]])
    if params.recovery_rows is None and (found["superseded"] & (found["recovery"].abs() > 0)).any():
        raise InputError(
            f"{panel.name}: recoveries stand in several snapshots of one month. Set "
            '"data.recovery_rows" to monthly if each is the cash since the snapshot before, or to '
            "cumulative if it is the loan's total so far."
        )
    counts = ~found.pop("superseded") | (params.recovery_rows == "monthly")
    return found[counts]


def _facts(db: duckdb.DuckDBPyConnection, columns: PanelColumns) -> pd.DataFrame:
    """Single precision holds a month or a count exactly, in half the memory."""
    facts = ", ".join(f"coalesce({fact}::FLOAT, 'NaN') AS {fact}" for fact in FACTS)
    has_terms = "file IS NOT NULL" if columns.terms_files else "true"
    table = db.sql(f"SELECT {facts}, {has_terms} AS has_terms FROM joined")
    return pd.DataFrame(table.fetchnumpy(), copy=False)
