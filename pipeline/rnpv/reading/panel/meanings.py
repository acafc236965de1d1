"""What each distinct spelling in a panel stands for. Both engines are told the same."""

import calendar
import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pandas as pd

from rnpv.data_params import DataParams
from rnpv.reading.fields import IGNORED
from rnpv.reading.layouts.layout import Layout, word_key
from rnpv.reading.limits import STRAY_GAP
from rnpv.reading.panel.facts import DEFAULT, MATURED, OPEN, PREPAID, REMARK, SOLD, SUPERSEDED
from rnpv.reading.panel.runs import BITS, KEYS, PERFORMANCE
from rnpv.reading.rejected import TOO_LONG
from rnpv.reading.sources.source import EARLIER, LONG, TOTAL
from rnpv.reading.spellings.dates import YEARS, DateHints, spell_dates
from rnpv.reading.sql import SPACES
from rnpv.reading.typed import BLANKS, DASHES, days_to_instalments

_TOO_LONG, _NO_ID, _NO_DATE, _STRAY_DATE, _NO_COUNT, UNKNOWN_STATUS = range(1, 7)
FAULTS = {
    _TOO_LONG: ("", TOO_LONG),
    _NO_ID: ("loan_id", "is not a loan id."),
    _NO_DATE: ("period", "is not a possible date."),
    _STRAY_DATE: ("period", "is years after the panel's other months."),
    _NO_COUNT: ("arrears", "is not a count of instalments or days unpaid."),
    UNKNOWN_STATUS: ("status", "is not a known status."),
}
"""By code, the column of the panel and the end of a sentence that starts with its value."""
_STATES = {
    "active": OPEN,
    "late": OPEN,
    "default": DEFAULT,
    "prepaid": PREPAID,
    "matured": MATURED,
    "sold": SOLD,
    IGNORED: SOLD,
}
_MOST_UNPAID = 998
_NO_PLAN = ("", "0", "false", "f", "no", "n", "7", "9")  # 7 and 9 are the agencies' codes
_FLAGS = (
    "undated",
    "without_id",
    "forborne",
    "overdue",
    "in_arrears",
    "defaults",
    "stated",
    "marked_late",
    "ignored",
    "total",
)
_TYPES = (
    dict.fromkeys((*PERFORMANCE, "performance", "spelling"), "TEXT")
    | dict.fromkeys(_FLAGS, "BOOLEAN")
    | {"flag": "BIGINT"}
)


def typed_query(frame: pd.DataFrame, registered: str) -> str:
    """SQL for a registered frame, with types that do not depend on its being empty or blank."""
    columns = (f"{name}::{_TYPES.get(name, 'INT')} AS {name}" for name in frame)
    return f"SELECT {', '.join(columns)} FROM {registered}"


@dataclass(frozen=True)
class Calendar:
    """The spellings of a panel's months."""

    months: dict[str, float]
    """The month index of each, or NaN."""
    moments: dict[str, int] = field(default_factory=dict)
    """Each one's place in time, where they were read from the panel itself."""
    order: str | None = None
    """Whether they have the day or the month first."""


def calendar_of(spelt: Calendar) -> pd.DataFrame:
    """spelling, moment, known (its month), and the month's block and flag in a run's bits."""
    known = pd.Series(spelt.months, dtype=float).dropna().astype("int64")
    moments = [spelt.moments.get(text, 0) for text in known.index]
    spellings = known.index.astype(object)
    return pd.DataFrame({"spelling": spellings, "moment": moments, **_bits(known.to_numpy())})


def _bits(known: np.ndarray) -> dict[str, np.ndarray]:
    return {"known": known, "block": known // BITS, "flag": np.left_shift(1, known % BITS)}


def usual_months(sample: Collection[str], layout: Layout) -> dict[str, float] | None:
    """Every month up to next year in the usual spellings, if the sample uses them.

    This spares a pass over the panel to list its months.
    """
    forms = {
        "%Y-%m": "{0}-{1:02}",
        "%Y-%m-%d": "{0}-{1:02}-01",
        "%Y-%m-%d ": "{0}-{1:02}-{2}",
        "%Y%m": "{0}{1:02}",
        "%m%Y": "{1:02}{0}",
    }
    months: dict[str, float] = {
        form.format(year, month, calendar.monthrange(year, month)[1]): year * 12 + month - 1
        for name, form in forms.items()
        if layout.date_format in (None, name.strip())
        for year in range(YEARS[0], datetime.date.today().year + 2)
        for month in range(1, 13)
    }
    return months if sample and sum(text in months for text in sample) > 0.9 * len(sample) else None


def read_months(
    db: duckdb.DuckDBPyConnection, texts: Collection[str], hints: DateHints, name: str
) -> Calendar:
    """The month of each spelling."""
    bare = [text.strip(SPACES) for text in texts]
    dates = spell_dates(bare, name, hints)
    db.register("texts", pd.DataFrame({"text": pd.Series(bare, dtype=object)}))
    query = f"SELECT t, {dates.month('t')}, epoch({dates.cast('t')})"
    found = db.sql(f"{query} FROM (SELECT text::TEXT AS t FROM texts)").fetchall()
    months = {text: month or np.nan for text, month, _ in found}
    times = {text: (day or 0, _time_of_day(text)) for text, _, day in found}
    places = {time: place for place, time in enumerate(sorted(set(times.values())))}
    pairs = list(zip(texts, bare, strict=True))
    moments = {text: places[times[plain]] for text, plain in pairs}
    return Calendar({text: months[plain] for text, plain in pairs}, moments, dates.order)


def _time_of_day(text: str) -> str:
    time = re.search(r"\d\d:\d\d(:\d\d)?", text)
    return time[0] if time and time[0].strip("0:") else ""


def explain(
    spellings: pd.DataFrame,
    months: dict[str, float],
    layout: Layout,
    params: DataParams,
    confirmation: int,
    month_heading: str,
) -> pd.DataFrame:
    """A row for each row of `spellings`: its month, delinquency and state, or its fault."""
    month, arrears, status, plan = (
        spellings[cell].astype(object).fillna("").str.strip(SPACES)
        for cell in ("own_month", "arrears", "status", "plan")
    )
    blanks = [word.lower() for word in layout.blanks]
    arrears, status, plan = (
        c.mask(c.str.lower().isin(blanks), "") for c in (arrears, status, plan)
    )
    known = spellings["own_month"].map(months).astype(float)
    stated = status.map({word: layout.status_of(word) for word in set(status)})
    state = stated.map(_STATES).astype(float).mask(stated.isna() & _is_blank(status), OPEN)
    state = state.mask((state == OPEN) & _is_among(arrears, layout.arrears_default), DEFAULT)
    unpaid, unread = _instalments_unpaid(arrears, stated == "late", layout, params.grace_days)
    forborne = _is_among(plan, layout.forbearance_words)
    overdue = (unpaid > confirmation) & (params.forbearance_defaults | ~forborne)
    days = _days_past_due(spellings["reported_days"], arrears, unpaid, layout)
    in_arrears = np.fmax(unpaid, stated == "late") >= params.arrears_unpaid
    if params.arrears_days is not None:
        in_arrears = in_arrears.mask(days.notna(), days > params.arrears_days)

    undated = spellings["own_month"].notna() & known.isna()
    says_nothing = _is_blank(arrears) & _is_blank(status) | (month == month_heading)
    no_loan_month = ~month.str.contains(r"[0-9]{2}") | spellings["without_id"]
    faults = {
        REMARK: undated
        & (says_nothing & no_loan_month | spellings["total"] | (month.str.match(TOTAL))),
        SUPERSEDED: (spellings["flaw"] == EARLIER) & state.notna() & ~spellings["without_id"],
        _TOO_LONG: spellings["flaw"] == LONG,
        _NO_ID: spellings["without_id"],
        _NO_DATE: undated,
        _STRAY_DATE: known > _last_usual_month(spellings, known),
        _NO_COUNT: unread,
        UNKNOWN_STATUS: state.isna(),
    }
    return spellings[[*KEYS, *PERFORMANCE]].assign(
        **_bits(known.fillna(0).to_numpy(np.int64)),
        unpaid=unpaid.astype("Int64"),
        state=state.fillna(OPEN).astype("int64"),
        forborne=forborne,
        overdue=overdue,
        days_past_due=days.astype("Int64"),
        in_arrears=in_arrears,
        stated=stated.notna(),
        marked_late=stated == "late",
        ignored=stated == IGNORED,
        defaults=(state == DEFAULT) | (state == OPEN) & overdue,
        fault=np.select(list(faults.values()), list(faults)),
    )


def _is_blank(texts: pd.Series) -> pd.Series:
    return texts.str.lower().isin(("", *BLANKS, *DASHES))


def _is_among(texts: pd.Series, words: Collection[str]) -> pd.Series:
    return texts.map(word_key).isin(map(word_key, words))


def _as_count(texts: pd.Series) -> pd.Series:
    """Instalments or days, NaN if the text is no whole number. Below 0, a loan is paid ahead."""
    whole_number = r"^(-?[0-9]{1,6})(?:[.,]0*)?(?:\+|[eE][-+]?0+|(?<=^0)E-[0-9]+)?$"
    return texts.str.extract(whole_number, expand=False).astype(float).clip(lower=0)


def _days_past_due(
    reported: pd.Series, arrears: pd.Series, unpaid: pd.Series, layout: Layout
) -> pd.Series:
    """From the arrears if those are in days, and otherwise from any column beside them."""
    if "days_past_due" not in layout.columns or layout.arrears_codes:
        return _as_count(reported.astype(object).fillna("").str.strip(SPACES))
    days = _as_count(arrears).where(unpaid.notna())
    return days.mask(_is_blank(arrears) & (unpaid == 0), 0)


def _instalments_unpaid(
    arrears: pd.Series, marked_late: pd.Series, layout: Layout, grace_days: int
) -> tuple[pd.Series, pd.Series]:
    """The delinquency in instalments, NaN if unknown, and whether its text could not be read."""
    blank = _is_blank(arrears)
    coded = _is_among(arrears, layout.arrears_unknown + layout.arrears_default)
    unpaid = _as_count(arrears)
    if "days_past_due" in layout.columns:
        unpaid = days_to_instalments(unpaid, grace_days)
    if layout.arrears_codes:
        codes = {word_key(code): count for code, count in layout.arrears_codes.items()}
        unpaid = arrears.map(word_key).map(codes).astype(float)
    unread = (unpaid.isna() & ~blank | (unpaid > _MOST_UNPAID)) & ~coded
    unpaid = unpaid.mask(coded | unread).mask(blank & marked_late, 1)
    # A blank is 0 in a file that never writes 0, and otherwise not known.
    if not (unpaid == 0).any():
        unpaid = unpaid.mask(blank & ~marked_late, 0)
    return unpaid, unread


def unclear_plans(spellings: pd.DataFrame, layout: Layout) -> list[str]:
    """Values of the forbearance column that are neither a yes nor a usual no."""
    known = set(
        map(word_key, (*layout.forbearance_words, *layout.blanks, *_NO_PLAN, *BLANKS, *DASHES))
    )
    return sorted(
        text for text in spellings["plan"].dropna().unique() if word_key(text) not in known
    )


def _last_usual_month(spellings: pd.DataFrame, known: pd.Series) -> float:
    """One mistyped year would move `as_of`, and make every open loan seem to have vanished."""
    first, last = (spellings[end].astype(float).fillna(known) for end in ("earliest", "latest"))
    copies = spellings["copies"]
    order = first.dropna().sort_values().index
    reach, rest = last[order].cummax().shift(), copies[order][::-1].cumsum()[::-1]
    stray = (first[order] - reach > STRAY_GAP) & (rest < 0.01 * copies.sum())
    return float(reach[stray].iloc[0]) if stray.any() else np.inf
