"""From loan files to a history: find, decode, type, check, and account for every row."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rnpv.errors import InputError
from rnpv.histories.contracts import annual_rates, settle_contracts
from rnpv.histories.delimited import CUT, LONG, Delimited, find_header
from rnpv.histories.faults import Faults
from rnpv.histories.files import find_files, inspect_file
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.histories.layout import Layout, built_in_layouts, key
from rnpv.histories.outcomes import settle_outcomes
from rnpv.histories.quality import (
    AmountTally,
    Notes,
    Quality,
    Reading,
    Tally,
    TooManyRejected,
)
from rnpv.histories.rewind import rewind
from rnpv.histories.sql import connect
from rnpv.histories.typed import DATES, NUMBERS, read_typed
from rnpv.months import format_month, parse_month
from rnpv.params import DataParams
from rnpv.phrases import count_of

Inputs = str | Path | Sequence[str | Path]


def read_history(inputs: Inputs, params: DataParams) -> Reading:
    """Read files or folders of one layout into one row per loan, as at `params.as_of`.

    Raises InputError for input that cannot be read, and its subclass TooManyRejected when the
    bad rows exceed `params.max_rejected_share` by count or by amount.
    """
    paths = find_files([inputs] if isinstance(inputs, str | Path) else inputs)
    sources = [find_header(inspect_file(p, params.encoding), built_in_layouts()) for p in paths]
    layout, segments = _one_layout(sources), _segments(sources, params.segments)
    as_of = parse_month(params.as_of) if params.as_of else None
    confirmation = params.confirmation_months
    if confirmation is None:
        confirmation = layout.confirmation_months
    notes = Notes()

    with connect() as db:
        files = [read_typed(db, f"t{n}", s, segments, params, notes) for n, s in enumerate(sources)]
        rows = pd.concat(
            [
                f.rows.assign(file=n, rate=annual_rates(f, params.rate_unit, notes))
                for n, f in enumerate(files)
            ],
            ignore_index=True,
        )
        faults = Faults(files, rows)
        _check_cells(rows, layout, faults)
        rows = rows.assign(**settle_contracts(rows, params.trust or layout.trust, faults, notes))
        outcomes, latest = settle_outcomes(rows, layout, as_of, confirmation, faults, notes)
        rejected = faults.table()
    _judge(rows, faults, rejected, params.max_rejected_share, notes)

    loans = _loans(rows.assign(**outcomes)[faults.sound], sources, segments, notes)
    history = History(loans, max(latest, as_of or 0), confirmation, segments)
    _remark_on_dates(history, latest, as_of, notes)
    if as_of is not None:
        history = rewind(history, as_of)

    amounts = {
        "read": rows["amount"],
        "used": history.loans["amount"],
        "rejected": rows["amount"][~faults.sound],
        "after_as_of": loans["amount"][loans["origination"] > history.as_of],
    }
    quality = Quality(
        layout=layout.name,
        files=tuple(source.name for source in sources),
        loans=Tally(**{part: len(lent) for part, lent in amounts.items()}),
        amount=AmountTally(**{part: _total(lent) for part, lent in amounts.items()}),
        understood=tuple(notes.understood),
        warnings=tuple(notes.warnings),
    )
    return Reading(history, quality, rejected)


def _one_layout(sources: Sequence[Delimited]) -> Layout:
    first = sources[0]
    for other in sources:
        if other.layout != first.layout:
            raise InputError(
                f"{first.name} and {other.name} have different layouts ({first.layout.name} and "
                f"{other.layout.name}). Read one layout at a time."
            )
    return first.layout


def _segments(sources: Sequence[Delimited], asked: Sequence[str] | None) -> tuple[str, ...]:
    if asked is None:
        return ("segment",) if any("segment" in map(key, s.header) for s in sources) else ()
    # Hazards are always by term, so it needs no segment of its own.
    return tuple({key(name): name.strip() for name in asked if key(name) != "term"}.values())


def _check_cells(rows: pd.DataFrame, layout: Layout, faults: Faults) -> None:
    faults.add(rows["flaw"] == CUT, "", "stops short at the end of the file. Was the file cut off?")
    faults.add(
        rows["flaw"] == LONG,
        "",
        "has more cells than the header. Quote any cell that holds the separator.",
    )
    ids, status = rows["loan_id"], rows["status"]
    if "loan_id" in layout.required:
        faults.add(ids.isna(), "loan_id", "is not a loan id.")
    faults.add(status.isna(), "status", "is not a status.")
    faults.add(rows["origination_date"].isna(), "origination_date", "is not a possible date.")
    faults.add(rows["term"].isna(), "term", "is not a number of months.")
    matters = {"event_date": status != "active", "recovery": status.isin(["default", "late"])}
    for field in (*DATES, *NUMBERS):
        cause = "is not a possible date." if field in DATES else "is not a number."
        faults.add(rows[f"unread:{field}"] & matters.get(field, True), field, cause)
    is_open = status.isin(["active", "late"])
    faults.add(is_open & (rows["balance"] < 0), "balance", "is a balance below zero.")
    faults.add(
        ids.notna() & ids.where(faults.sound).duplicated(),
        "loan_id",
        "is the id of an earlier row.",
    )


def _total(amounts: pd.Series) -> float:
    """Summed exactly, so that the order of the rows cannot change a digit."""
    return round(math.fsum(amounts[amounts.abs() < 1e100].abs()), 2)


def _judge(
    rows: pd.DataFrame, faults: Faults, rejected: pd.DataFrame, limit: float, notes: Notes
) -> None:
    if rejected.empty:
        return
    by_count = len(rejected) / len(rows)
    by_amount = _total(rows["amount"][~faults.sound]) / (_total(rows["amount"]) or 1)
    extent = (
        f"{len(rejected):,} of {count_of(len(rows), 'row')} "
        f"({by_count:.2%} by count, {by_amount:.2%} by amount)"
    )
    if max(by_count, by_amount) > limit or by_count == 1:
        advice = (
            "No loan is left."
            if by_count == 1
            else (f'The limit is {100 * limit:g}%: mend them, or raise "data.max_rejected_share".')
        )
        raise TooManyRejected(
            f"{faults.explain(rejected, 5)}\nRejected {extent}. {advice}", rejected
        )
    first = faults.explain(rejected, 1).replace("\n", " ")
    notes.warnings.append(f"Left out {extent}. {first}")


def _loans(
    rows: pd.DataFrame, sources: Sequence[Delimited], segments: Sequence[str], notes: Notes
) -> pd.DataFrame:
    """The columns that History documents, in order of origination and id."""
    unnamed = rows[rows["loan_id"].isna()]
    made_up = [
        f"{sources[f].name}#{r + 1}" for f, r in zip(unnamed["file"], unnamed["row"], strict=True)
    ]
    if made_up:
        notes.understood.append(
            f"{count_of(len(made_up), 'loan')} without an id: named by file and row."
        )
    in_default = rows["status"] == "default"
    if stray := int((~in_default & (rows["recovery"].abs() > 0)).sum()):
        notes.warnings.append(
            f"The recovery of {count_of(stray, 'loan')} not in default was ignored."
        )
    loans = pd.DataFrame(
        {
            "loan_id": rows["loan_id"]
            .astype(object)
            .mask(rows["loan_id"].isna(), pd.Series(made_up, unnamed.index, object)),
            "origination": rows["origination_date"].astype("int64"),
            "amount": rows["amount"],
            "term": rows["term"].astype("int64"),
            "instalment": rows["instalment"],
            "monthly_rate": rows["monthly_rate"],
            "status": rows["status"],
            "event": rows["event"].astype("int64"),
            "entry_age": 0,
            "recovery": rows["recovery"].where(in_default),
            "balance": rows["balance"],
            "cash_received": rows["cash_received"],
            "cured": False,
        }
        | {SEGMENT_PREFIX + name: rows[SEGMENT_PREFIX + name] for name in segments}
    )
    return loans.sort_values(["origination", "loan_id"], kind="stable", ignore_index=True)


def _remark_on_dates(history: History, latest: int, as_of: int | None, notes: Notes) -> None:
    ends, loans = format_month(latest), history.loans
    if as_of is None:
        notes.understood.append(f"as_of is {ends}, the latest month in the data.")
    elif as_of < latest:
        notes.understood.append(
            f"The data runs to {ends} and was rewound to {format_month(as_of)}. "
            "Recoveries have no dates, so they include cash received since."
        )
    elif as_of > latest + 2:
        notes.warnings.append(
            f"as_of {format_month(as_of)} is {as_of - latest} months after the latest date in the "
            f"data, {ends}. Those months count as months in which no loan defaulted or prepaid."
        )
    young = loans["origination"] + loans["term"] > history.as_of
    if young.mean() > 0.1 and not loans["status"].isin(["active", "late"]).any():
        notes.warnings.append(
            f"No loan is still open, though {young.mean():.0%} have not reached their term. "
            "If open loans were left out of the file, every hazard will be too high."
        )
