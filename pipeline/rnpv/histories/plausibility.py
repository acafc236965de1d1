"""A second look at what was read: most misreads give a book that no lender could have.

A rule stops the run where every figure would be nonsense, and otherwise warns.
"""

import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.data_params import DataParams
from rnpv.errors import InputError
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.histories.outcomes import Outcomes
from rnpv.reading.limits import MOST_INTEREST
from rnpv.reading.notes import Notes, quote
from rnpv.reading.tables import LoanTables

_EARLIEST_YEAR, _MOST_YEARS_AHEAD = 1980, 20
_FEWEST_EVENTS, _FEWEST_DEFAULTS = 30, 10
_SCIENTIFIC = r"\d(?:[.,]\d+)?[eE]\+\d\d"
_CUT_TO_15_DIGITS = r"\d{15}0+"
_IDS_SAMPLED, _LOANS_SAMPLED = 2_000, 50_000


def check_ids(tables: LoanTables, notes: Notes) -> None:
    """A spreadsheet keeps 15 digits of a number, and shows fewer. Loans then share an id."""
    ids = tables.rows["loan_id"].dropna()
    sample = ids.iloc[:: 1 + len(ids) // _IDS_SAMPLED].astype(str)
    long = sample[sample.str.fullmatch(r"\d{16,}")]
    rounded = sample[sample.str.fullmatch(_SCIENTIFIC)]
    if rounded.empty and len(long) >= 3 and long.str.fullmatch(_CUT_TO_15_DIGITS).all():
        rounded = long
    if rounded.empty:
        return
    message = (
        f'{tables.sources[0].name}, column "{tables.files[0].column("loan_id")}": ids such as '
        f"{quote(rounded.iloc[0])} look as if a spreadsheet has rounded them, so that different "
        "loans may share one. Export the file again, with the ids as text."
    )
    merged = tables.panel is not None and (tables.panel.facts["clash"] > 0).any()
    if merged or ids.duplicated().any() or (tables.panel and rounded is not long):
        raise InputError(message)
    notes.warnings.append(message)


def check_plausible(
    history: History, outcomes: Outcomes, tables: LoanTables, params: DataParams, notes: Notes
) -> None:
    """Apply every rule to a finished reading."""
    if not params.as_of:
        _check_latest_month(history.as_of, tables.sources[0].name, notes)
    step = 1 + len(history.loans) // _LOANS_SAMPLED
    sample = history.only(np.arange(0, len(history.loans), step))
    for rule in (_dear_credit, _bunched_events, _no_losses):
        notes.warnings.extend(rule(sample))
    notes.warnings.extend(_twin_segments(history))
    notes.warnings.extend(_current_in_arrears(outcomes, tables))


def _check_latest_month(month: int, file: str, notes: Notes) -> None:
    today, start = datetime.date.today(), f"{file}: the latest month is {format_month(month)}"
    remedy = (
        'Check how the dates are written: "data.day_zero" says whose day numbers they are, and a '
        'mapping\'s "blanks" lists dates that stand for none. If the month is right, set "as_of".'
    )
    if not _EARLIEST_YEAR <= month // 12 <= today.year + _MOST_YEARS_AHEAD:
        raise InputError(f"{start}, which no loan book is likely to have. {remedy}")
    if month >= 12 * today.year + today.month:
        notes.warnings.append(f"{start}, which is in the future. {remedy}")


def _dear_credit(history: History) -> Iterator[str]:
    rate, years = 12 * history.loans["monthly_rate"], history.loans["term"] / 12
    dear = rate * years > MOST_INTEREST
    if dear.mean() > 0.25:
        yield (
            f"{dear.mean():.0%} of the loans would pay about {rate[dear].median():.0%} a year "
            f'for {years[dear].median():.0f} years. Check "data.rate_unit", and that the term is '
            "in months."
        )


def _bunched_events(history: History) -> Iterator[str]:
    loans = history.loans
    monthly = loans.get("period", 1) <= 1
    for status, events in (("default", "defaults"), ("prepaid", "prepayments")):
        months = loans["event"][(loans["status"] == status) & monthly].to_numpy()
        if len(months) < _FEWEST_EVENTS:
            continue
        for step, words in ((12, "a year"), (6, "in six"), (3, "in three")):
            if np.bincount(months % step).max() > 0.9 * len(months):
                yield (
                    f"Nearly all {events} fall in one month {words}, so the seasons and states "
                    "that are fitted will be false. If each is dated at the end of the period in "
                    "which "
                    f'it happened, set "data.report_months" to {step}.'
                )
                return


def _no_losses(history: History) -> Iterator[str]:
    loans = history.loans
    known = ((loans["status"] == "default") & loans["recovery"].notna()).to_numpy()
    known = known & ~loans["workout_open"].to_numpy()
    if known.sum() >= _FEWEST_DEFAULTS:
        defaults = history.only(known)
        if (defaults.loans["recovery"] >= 0.98 * defaults.exposure_at_event).all():
            yield (
                "All defaults with a known outcome recover in full. Check that "
                "write-offs have a status of their own, and that the column of recoveries does not "
                "hold the amount written off."
            )


def _twin_segments(history: History) -> Iterator[str]:
    for name in history.segment_columns:
        spellings: dict[str, list[str]] = {}
        for value in sorted(history.loans[SEGMENT_PREFIX + name].unique()):
            spellings.setdefault(re.sub(r"\s+", "", value.casefold()), []).append(value)
        if twins := [value for alike in spellings.values() if len(alike) > 1 for value in alike]:
            yield (
                f'Column "{name}": {quoted(twins)} differ only by case or spacing, and are fitted '
                "as separate segments. If they are the same, spell them alike."
            )


def _current_in_arrears(outcomes: Outcomes, tables: LoanTables) -> Iterator[str]:
    """In a file with a word for late loans, the word for the others means that none is owed."""
    rows, layout = tables.rows, tables.layout
    if tables.panel:
        facts = tables.panel.facts
        marked = (facts["last_open"] == outcomes.end) & (facts["last_late"] != outcomes.end)
        unpaid, has_late = facts["last_unpaid"], facts["last_late"].notna().any()
    else:
        marked, unpaid = rows["status"] == "active", rows["months_past_due"]
        has_late = (rows["status"] == "late").any()
    words = pd.Series(layout.statuses.get("active", ()), dtype=object)
    says_current = words.str.fullmatch(r"(?i)current|up.?to.?date").all() and len(words)
    behind = marked & (unpaid > 1)
    if (has_late or says_current) and behind.sum() > 0.01 * marked.sum():
        yield (
            f"{count_of(int(behind.sum()), 'loan')} marked as current with two or more instalments "
            "unpaid: the arrears were believed. Check that the column counts this loan's own "
            "arrears today, and is not an amount, a past worst or a credit bureau's count."
        )
