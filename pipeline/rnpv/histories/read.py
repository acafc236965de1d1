"""From loan files to a history: find, decode, type, check, and account for every row."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.errors import InputError
from rnpv.histories.binding import MissingColumns, bind, require
from rnpv.histories.contracts import annual_rates, settle_contracts
from rnpv.histories.definitions import definitions
from rnpv.histories.faults import Faults, check_cells, explain
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.histories.inputs import Inputs, become_tapes, choose_segments, explained, open_sources
from rnpv.histories.limits import MOST_SEGMENTS
from rnpv.histories.outcomes import settle_outcomes
from rnpv.histories.panel.gather import gather
from rnpv.histories.panel.settle import settle_panel
from rnpv.histories.quality import (
    REJECTED_COLUMNS,
    AmountTally,
    Notes,
    Quality,
    Reading,
    RowTally,
    Tally,
    TooManyRejected,
)
from rnpv.histories.remarks import load_loans
from rnpv.histories.rewind import rewind
from rnpv.histories.source import Source
from rnpv.histories.sql import connect
from rnpv.histories.typed import TypedFile, UnknownStatus, cast_table
from rnpv.params import DataParams


@dataclass(frozen=True)
class _Settled:
    """Every loan that was read, with its outcome if it is `sound`."""

    rows: pd.DataFrame
    sound: pd.Series
    rejected: pd.DataFrame
    latest: int
    """The last month in the data."""
    end: int
    """The month at which the outcomes stand."""
    tally: RowTally | None = None
    roll_rates: tuple[float, ...] = ()


def read_history(inputs: Inputs, params: DataParams) -> Reading:
    """Read files, folders or DataFrames of one layout into one row per loan, at `params.as_of`.

    Raises InputError for input that cannot be read, and its subclass TooManyRejected when the
    bad rows exceed `params.max_rejected_share` by count or by amount.
    """
    notes = Notes()
    with (
        pd.option_context("mode.copy_on_write", True, "future.no_silent_downcasting", True),
        tempfile.TemporaryDirectory(prefix="rnpv-") as folder,
    ):
        sources = open_sources(inputs, params, Path(folder), notes)
        layout = sources[0].layout
        segments = choose_segments(layout, sources, params.segments)
        given = params.confirmation_months
        confirmation = layout.confirmation if given is None else given
        with connect() as db:
            try:
                if layout.is_panel:
                    found = _panel(db, sources, segments, params, confirmation, Path(folder), notes)
                else:
                    found = _tape(db, sources, segments, params, confirmation, notes)
            except (MissingColumns, UnknownStatus) as error:
                named = (source for source in sources if str(error).startswith(source.name))
                raise explained(error, next(named, None), params) from None
        _judge(found, params.max_rejected_share, sources[0].typed, notes)
        rows, sound = found.rows, found.sound
        used = sound & ~rows["later"]
        loans = _loans(rows if used.all() else rows[used], sources, segments, notes)

    if loans.empty:
        raise InputError(f"as_of {params.as_of} is before the first loan of {sources[0].name}.")
    history = History(loans, found.end, confirmation, segments, roll_rates=found.roll_rates)
    as_of = parse_month(params.as_of) if params.as_of else None
    _remark_on_dates(history, found.latest, as_of, notes)
    if as_of is not None:
        history = rewind(history, as_of)
    later = rows["later"] | (rows["origination_date"] > history.as_of)
    amounts = {
        "read": rows["amount"],
        "used": history.loans["amount"],
        "rejected": rows["amount"][~sound],
        "after_as_of": rows["amount"][sound & later],
    }
    quality = Quality(
        layout=sources[0].layout.name,
        files=tuple(source.name for source in sources),
        loans=Tally(**{part: len(lent) for part, lent in amounts.items()}),
        amount=AmountTally(**{part: _total(lent) for part, lent in amounts.items()}),
        rows=found.tally,
        definitions=definitions(sources[0].layout, params, history),
        understood=tuple(dict.fromkeys(notes.understood)),
        warnings=tuple(notes.warnings),
    )
    return Reading(history, quality, found.rejected[list(REJECTED_COLUMNS)])


def _contracts(
    files: Sequence[TypedFile], params: DataParams, notes: Notes, termless: pd.Series | None = None
) -> tuple[pd.DataFrame, Faults]:
    """The files' rows end to end, with their terms checked."""
    layout = files[0].source.layout
    unit = params.rate_unit or layout.rate_unit
    parts = [f.rows.assign(file=n, rate=annual_rates(f, unit, notes)) for n, f in enumerate(files)]
    rows = pd.concat(parts, ignore_index=True)
    faults = Faults(files, rows)
    if termless is not None:
        faults.add(termless, "loan_id", "is in the panel, but not in the file of loan terms.")
    check_cells(rows, layout, faults)
    return rows.assign(
        **settle_contracts(rows, params.trust or layout.trust, faults, notes)
    ), faults


def _tape(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    segments: Sequence[str],
    params: DataParams,
    confirmation: int,
    notes: Notes,
) -> _Settled:
    files, layout = [], sources[0].layout
    for number, source in enumerate(sources):
        binding = bind(layout, source.header, segments, source.name)
        require(layout, [binding], source.header, segments, source.name)
        load_loans(db, f"t{number}", source, binding, notes)
        files.append(cast_table(db, f"t{number}", source, binding, params, notes))
    if params.engine == "spark":
        notes.understood.append("A tape already has one row per loan, so Spark was not needed.")
    rows, faults = _contracts(files, params, notes)
    as_of = parse_month(params.as_of) if params.as_of else None
    outcomes, latest = settle_outcomes(rows, layout, as_of, confirmation, faults, notes)
    rows = rows.assign(**outcomes, entry_age=0, workout_open=False, cured=False, later=False)
    return _Settled(rows, faults.sound, faults.table(), latest, max(latest, as_of or 0))


def _panel(
    db: duckdb.DuckDBPyConnection,
    sources: Sequence[Source],
    segments: Sequence[str],
    params: DataParams,
    confirmation: int,
    scratch: Path,
    notes: Notes,
) -> _Settled:
    found = gather(db, sources, segments, params, confirmation, scratch, notes)
    facts, reduction = found.facts, found.reduction
    if facts["first_month"].min() == reduction.latest:
        if become_tapes(sources):
            return _tape(db, sources, segments, params, confirmation, notes)
        notes.warnings.append(
            "The panel has one month only, so every default and payoff is dated from it. If this "
            'is a tape with a report date, leave "month" out of its mapping.'
        )
    rows, faults = _contracts([found.loans], params, notes, termless=~facts["terms"])
    rows = rows.assign(**settle_panel(rows, found, sources[0].layout, params, faults, notes))
    sound = faults.sound
    # A loan whose terms are given twice has its months counted once.
    counted = facts[["rows_seen", "rows_later", "months_seen"]].fillna(0).astype("int64")
    again = ~sound & rows["loan_id"].isin(rows["loan_id"][sound]) if not sound.all() else ~sound
    kept, lost = counted[sound].sum(), counted[~sound & ~again].sum()
    parts = {
        "used": int(kept["months_seen"]),
        "repeated": int(kept["rows_seen"] - kept["months_seen"]),
        "after_as_of": int(kept["rows_later"]),
        "rejected": int(lost["rows_seen"] + lost["rows_later"]) + len(reduction.bad_rows),
    }
    if parts["repeated"]:
        notes.understood.append(f"{count_of(parts['repeated'], 'repeated row')} counted once.")
    rejected = pd.concat([reduction.bad_rows, faults.table()], ignore_index=True)
    rejected = rejected.sort_values(list(REJECTED_COLUMNS), ignore_index=True)
    tally = RowTally(read=sum(parts.values()), **parts)
    return _Settled(
        rows, sound, rejected, reduction.latest, reduction.end, tally, reduction.roll_rates
    )


def _total(amounts: pd.Series) -> float:
    """Summed exactly, so that the order of the rows cannot change a digit."""
    return round(math.fsum(amounts[amounts.abs() < 1e100].abs().tolist()), 2)


def _judge(found: _Settled, limit: float, typed: bool, notes: Notes) -> None:
    rows, rejected, bad = found.rows, found.rejected, ~found.sound
    if rejected.empty:
        return
    by_count = bad.mean() if len(rows) else 1.0
    by_amount = _total(rows["amount"][bad]) / (_total(rows["amount"]) or 1)
    extent = (
        f"{bad.sum():,} of {count_of(len(rows), 'loan' if found.tally else 'row')} "
        f"({by_count:.2%} by count, {by_amount:.2%} by amount)"
    )
    by_row = 0.0
    if tally := found.tally:
        by_row = tally.rejected / tally.read
        monthly = f"{tally.rejected:,} of {count_of(tally.read, 'monthly row')} ({by_row:.2%})"
        extent = f"{extent} and {monthly}" if bad.any() else monthly
    if max(by_count, by_amount, by_row) > limit or by_count == 1:
        advice = (
            "No loan is left."
            if by_count == 1
            else (f'The limit is {100 * limit:g}%: mend them, or raise "data.max_rejected_share".')
        )
        raise TooManyRejected(
            f"{explain(rejected, 5, typed)}\nRejected {extent}. {advice}",
            rejected[list(REJECTED_COLUMNS)],
        )
    first = explain(rejected, 1, typed).replace("\n", " ")
    notes.warnings.append(f"Left out {extent}. {first}")


def _loans(
    rows: pd.DataFrame, sources: Sequence[Source], segments: Sequence[str], notes: Notes
) -> pd.DataFrame:
    """The columns that History documents, in order of origination and id."""
    nameless = rows["loan_id"].isna()
    unnamed = rows[["file", "row"]][nameless]
    made_up = [
        f"{sources[f].name}#{r + 1}" for f, r in zip(unnamed["file"], unnamed["row"], strict=True)
    ]
    if made_up:
        notes.understood.append(
            f"{count_of(len(made_up), 'loan')} without an id: named by file and row."
        )
    in_default = rows["status"] == "default"
    share = (rows["recovery"] / rows["amount"])[in_default].dropna()
    for odd, what in ((share < 0, "negative"), (share > 1.5, "far above the amount lent")):
        if odd.mean() > 0.3:
            notes.warnings.append(f"{odd.mean():.0%} of recoveries are {what}. Check that column.")
    if stray := int((~in_default & (rows["recovery"].abs() > 0)).sum()):
        notes.warnings.append(
            f"The recovery of {count_of(stray, 'loan')} not in default was ignored."
        )
    loans = pd.DataFrame(
        {
            "loan_id": rows["loan_id"]
            .astype(object)
            .mask(nameless, pd.Series(made_up, unnamed.index, object)),
            "origination": rows["origination_date"].astype("int64"),
            "amount": rows["amount"],
            "term": rows["term"].astype("int64"),
            "instalment": rows["instalment"],
            "monthly_rate": rows["monthly_rate"],
            "status": rows["status"].astype(object),
            "event": rows["event"].astype("int64"),
            "entry_age": rows["entry_age"].astype("int64"),
            "recovery": rows["recovery"].where(in_default),
            "balance": rows["balance"],
            "cash_received": rows["cash_received"],
            "unpaid": rows["unpaid"].astype("int64"),
            "workout_open": rows["workout_open"],
            "cured": rows["cured"],
        }
        | {SEGMENT_PREFIX + name: rows[SEGMENT_PREFIX + name].astype(object) for name in segments},
        copy=False,
    )
    columns = [SEGMENT_PREFIX + name for name in segments]
    if columns and (count := rows.groupby(columns, observed=True).ngroups) > MOST_SEGMENTS:
        raise InputError(
            f"{sources[0].name}: segmenting by {quoted(segments)} gives {count:,} segments, and "
            f'the limit is {MOST_SEGMENTS:,}. Use fewer columns, or "bands" in a mapping.'
        )
    if not loans["loan_id"].is_monotonic_increasing:
        loans = loans.sort_values("loan_id", kind="stable")
    return loans.sort_values("origination", kind="stable", ignore_index=True)


def _remark_on_dates(history: History, latest: int, as_of: int | None, notes: Notes) -> None:
    ends, loans = format_month(latest), history.loans
    if as_of is None:
        notes.understood.append(f"as_of is {ends}, the latest month in the data.")
    elif as_of < latest:
        notes.understood.append(
            f"The data runs to {ends} and was rewound to {format_month(as_of)}."
            + " Recoveries have no dates, so they include cash received since."
            * (history.as_of > as_of)
        )
    elif as_of > latest + 2:
        notes.warnings.append(
            f"as_of {format_month(as_of)} is {as_of - latest} months after the latest date in the "
            f"data, {ends}. Those months count as months in which no loan defaulted or prepaid."
        )
    young = loans["origination"] + loans["term"] > history.as_of
    if young.mean() > 0.1 and not history.is_running:
        notes.warnings.append(
            f"No loan is still open, though {young.mean():.0%} have not reached their term. "
            "If open loans were left out of the file, every hazard will be too high."
        )
