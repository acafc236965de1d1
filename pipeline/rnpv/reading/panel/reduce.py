"""Run the SQL over a panel's tables, and leave one row per loan in the local database."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.reading.notes import Notes
from rnpv.reading.panel import facts, meanings, runs
from rnpv.reading.panel.monthly import Panel
from rnpv.reading.panel.packing import Packing
from rnpv.reading.rejected import rejections
from rnpv.reading.remarks import note_short_rows
from rnpv.reading.sources.delimited import Delimited
from rnpv.reading.sources.source import SHORT
from rnpv.reading.typed import date_hints

_SAMPLE = 2000  # rows
_FILES_DESCRIBED = 3


@dataclass(frozen=True)
class Reduction:
    """What the reduction shows, beside the tables `loans` and `recoveries`."""

    end: int
    """The last month that counts."""
    latest: int
    """The last month in the data."""
    status_is_final: bool
    """Whether every row of a loan carries the status that it ended with."""
    rolls: pd.DataFrame
    """For each count of instalments `unpaid`, the `months` seen and the `failures` among them."""
    bad_rows: pd.DataFrame
    superseded: int
    """The rows whose loan has a later one in the same month."""
    date_order: str | None


def reduce_panel(
    panel: Panel, shape: runs.PanelExtras, params: DataParams, confirmation: int, notes: Notes
) -> Reduction:
    """One pass over the panel where its months are plainly spelt and never repeat."""
    usual = meanings.usual_months(_sample_of_months(panel), panel.layout)
    calendar = meanings.Calendar(usual) if usual else _own_calendar(panel, params)
    as_of = parse_month(params.as_of) if params.as_of else runs.NO_END
    for repeats in (False, True):
        if repeats and usual:
            calendar = _own_calendar(panel, params)
        packed, spellings = _collapse(
            panel, replace(shape, repeats_months=repeats), calendar, as_of
        )
        meant = _interpret(panel, spellings, calendar, params, confirmation)
        _define_explained(panel, packed, meant, as_of)
        status_is_final = _mark_loans(panel, packed, meant, as_of)
        panel.engine.define("coverage", facts.COVERAGE, keep=True)
        if repeats or not panel.fetch("repeats", facts.REPEATS)["repeats"].any():
            break
    _describe(panel, spellings.assign(fault=meant["fault"]), notes)
    bad_rows = panel.bad_rows() if (meant["fault"] > 0).any() else rejections([])
    latest = _latest_month(spellings, meant, as_of, panel.name)
    _hand_over_loans(panel, packed, status_is_final)
    end = _last_report(panel, as_of, latest, notes)
    rolls = panel.fetch("rolls", facts.rolls(confirmation, end))
    superseded = int(spellings["copies"][meant["fault"] == facts.SUPERSEDED].sum())
    return Reduction(end, latest, status_is_final, rolls, bad_rows, superseded, calendar.order)


def _own_calendar(panel: Panel, params: DataParams) -> meanings.Calendar:
    panel.engine.scan("periods", "SELECT DISTINCT period FROM panel WHERE period IS NOT NULL")
    panel.engine.hand_over("periods")
    return _read_months(panel, panel.db.table("periods").df()["period"].tolist(), params)


def _read_months(panel: Panel, texts: list[str], params: DataParams) -> meanings.Calendar:
    hints = date_hints(panel.parts[0].source, params)
    return meanings.read_months(panel.db, texts, hints, panel.name)


def _last_report(panel: Panel, as_of: int, latest: int, notes: Notes) -> int:
    """`as_of`, or the month before it in which the panel last reported."""
    if as_of >= latest:
        return latest
    [(reported,)] = panel.db.sql("SELECT max(last_month) FROM loans").fetchall()
    if reported is None or reported == as_of:
        return as_of
    notes.warnings.append(
        Caution(
            f"The panel has no report for {format_month(as_of)}, so the book is read as it stood "
            f"in {format_month(reported)}.",
            "nothing",
        )
    )
    return int(reported)


def _sample_of_months(panel: Panel) -> list[str]:
    source = panel.parts[0].source
    if source.date:
        return [str(part.source.date) for part in panel.parts]
    if not isinstance(source, Delimited):
        return []
    position = panel.parts[0].columns["period"][0]
    rows = (cells for _, cells, _ in islice(source.records(), _SAMPLE))
    return [cells[position] for cells in rows if len(cells) > position]


def _collapse(
    panel: Panel, usual: runs.PanelExtras, calendar: meanings.Calendar, as_of: int
) -> tuple[runs.PanelExtras, pd.DataFrame]:
    """Make `runs`. Gives the shape that they have, and their distinct spellings."""
    panel.put("calendar", meanings.calendar_of(calendar))
    for shape in (usual, replace(usual, packing=Packing.unique())):
        panel.engine.scan("runs", runs.collapse(shape, panel.engine, as_of))
        spellings = panel.fetch("spellings", runs.spellings(shape))
        if not spellings["holds_mark"].any():
            break
    return shape, spellings.astype({"copies": "int64"})


def _interpret(
    panel: Panel,
    spellings: pd.DataFrame,
    calendar: meanings.Calendar,
    params: DataParams,
    confirmation: int,
) -> pd.DataFrame:
    spelt = spellings["own_month"].dropna().unique()
    unusual = [text for text in spelt if text not in calendar.months]
    months = calendar.months | _read_months(panel, unusual, params).months
    heading = panel.column_name("period")
    return meanings.explain(spellings, months, panel.layout, params, confirmation, heading)


def _define_explained(
    panel: Panel, shape: runs.PanelExtras, meant: pd.DataFrame, as_of: int
) -> None:
    panel.put("meanings", meant)
    panel.engine.define("explained", runs.explained(shape, as_of))


def _describe(panel: Panel, spellings: pd.DataFrame, notes: Notes) -> None:
    # A panel may have a file for every month, so only the first few are described.
    warnings_only = Notes([], notes.warnings)
    for number, part in enumerate(panel.parts):
        part.source.describe(notes if number < _FILES_DESCRIBED else warnings_only)
    remark = spellings["fault"] == facts.REMARK
    if remark.all():
        raise InputError(f"{panel.name}: the file has a header but no loans.")
    if skipped := int(spellings["copies"][remark].sum()):
        notes.understood.append(
            f"{panel.name}: skipped {count_of(skipped, 'line')} without a loan's month."
        )
    if earlier := int(spellings["copies"][spellings["fault"] == facts.SUPERSEDED].sum()):
        notes.understood.append(
            f"{panel.name}: of several snapshots in a month, each loan's last counts. That passes "
            f"over {count_of(earlier, 'row')}."
        )
    if unclear := meanings.unclear_plans(spellings[spellings["fault"] == 0], panel.layout):
        notes.warnings.append(
            Caution(
                f'{panel.name}, column "{panel.column_name("plan")}": {quoted(unclear)} read as no '
                'forbearance. Write yes, or list it under "forbearance_words" in a mapping.',
                "nothing",
            )
        )
    short = spellings["copies"][(spellings["flaw"] == SHORT) & ~remark].sum()
    note_short_rows(panel.name, int(short), notes)


def _latest_month(spellings: pd.DataFrame, meant: pd.DataFrame, as_of: int, name: str) -> int:
    """The last month of any sound row, which `as_of` must not pass."""
    months = spellings["latest"].astype(float).fillna(meant["known"])[meant["fault"] == 0]
    latest = int(months.max()) if len(months) else 0
    if runs.NO_END > as_of > latest > 0:
        raise InputError(
            f"{name}: the panel ends in {format_month(latest)}, so it says nothing of "
            f"{format_month(as_of)}. Choose an earlier as_of."
        )
    return latest


def _mark_loans(panel: Panel, shape: runs.PanelExtras, meant: pd.DataFrame, as_of: int) -> bool:
    """Make `marks`. Gives whether every row of a loan carries the status that it ended with."""
    panel.engine.by_loan("marks", partial(facts.marks, shape, False))
    [(seen_to_change, always_closed)] = panel.fetch("closings", facts.CLOSINGS).to_numpy()
    if seen_to_change or not always_closed:
        return False
    # Such a status says nothing of its month, so delinquency alone marks the defaults.
    all_open = meant.assign(state=facts.OPEN, defaults=meant["overdue"])
    _define_explained(panel, shape, all_open, as_of)
    panel.engine.by_loan("marks", partial(facts.marks, shape, True))
    return True


def _hand_over_loans(panel: Panel, shape: runs.PanelExtras, status_is_final: bool) -> None:
    engine = panel.engine
    engine.by_loan("first_terms", partial(facts.first_terms, shape))
    engine.define("spells", facts.spells(shape, panel.layout.default_lag_months))
    engine.define("loans", facts.loans(shape, status_is_final), keep=True)
    engine.hand_over("loans")
    if shape.recoveries:
        engine.define("recoveries", facts.recoveries(shape), keep=True)
        engine.hand_over("recoveries")
