"""What each distinct spelling in a panel stands for. Both engines are told the same."""

import calendar
import datetime
from collections.abc import Collection

import duckdb
import numpy as np
import pandas as pd

from rnpv.histories.dates import YEARS, month_index, spell_dates
from rnpv.histories.faults import TOO_LONG
from rnpv.histories.layout import Layout, word_key
from rnpv.histories.outcomes import STRAY_GAP
from rnpv.histories.panel.rules import DEFAULT, MATURED, OPEN, PREPAID, SOLD
from rnpv.histories.panel.runs import BITS, KEYS, SAID
from rnpv.histories.source import LONG
from rnpv.histories.sql import SPACES
from rnpv.histories.typed import BLANKS, DASHES, days_to_instalments
from rnpv.params import DataParams

REMARK = -1
FAULTS = {
    1: ("", TOO_LONG),
    2: ("loan_id", "is not a loan id."),
    3: ("period", "is not a possible date."),
    4: ("period", "is years after the panel's other months."),
    5: ("arrears", "is not a count of instalments or days unpaid."),
    6: ("status", "is not a known status."),
}
"""By code, the column of the panel and the end of a sentence that starts with its value."""
UNKNOWN_STATUS = 6
_STATES = {
    "active": OPEN,
    "late": OPEN,
    "default": DEFAULT,
    "prepaid": PREPAID,
    "matured": MATURED,
    "sold": SOLD,
}
_MOST_UNPAID = 998
_NO_PLAN = ("", "0", "false", "f", "no", "n", "7", "9")  # 7 and 9 are the agencies' codes
_FLAGS = ("undated", "nameless", "forborne", "overdue", "defaults", "stated", "marked_late")
_TYPES = (
    dict.fromkeys((*SAID, "saying", "spelling"), "TEXT")
    | dict.fromkeys(_FLAGS, "BOOLEAN")
    | {"flag": "BIGINT"}
)


def typed_query(frame: pd.DataFrame, registered: str) -> str:
    """SQL for a registered frame, with types that do not depend on its being empty or blank."""
    columns = (f"{name}::{_TYPES.get(name, 'INT')} AS {name}" for name in frame)
    return f"SELECT {', '.join(columns)} FROM {registered}"


def calendar_of(months: dict[str, float]) -> pd.DataFrame:
    """spelling, known (its month), and the month's block and flag in a run's bits."""
    known = pd.Series(months, dtype=float).dropna().astype("int64")
    return pd.DataFrame({"spelling": known.index.astype(object), **_bits(known.to_numpy())})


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
    db: duckdb.DuckDBPyConnection,
    texts: Collection[str],
    layout: Layout,
    params: DataParams,
    name: str,
) -> dict[str, float]:
    """Each spelling's month index, or NaN."""
    bare = [text.strip(SPACES) for text in texts]
    dates = spell_dates(bare, params.date_order, name, layout.date_format)
    db.register("texts", pd.DataFrame({"text": pd.Series(bare, dtype=object)}))
    query = f"SELECT t, {month_index(dates.cast('t'))} FROM (SELECT text::TEXT AS t FROM texts)"
    found = dict(db.sql(query).fetchall())
    return {text: found[b] or np.nan for text, b in zip(texts, bare, strict=True)}


def explain(
    spellings: pd.DataFrame,
    months: dict[str, float],
    layout: Layout,
    params: DataParams,
    confirmation: int,
    period_names: Collection[str],
) -> pd.DataFrame:
    """A row for each row of `spellings`: its month, arrears and state, or its fault."""
    text = {k: spellings[k].astype(object).fillna("").str.strip(SPACES) for k in SAID[:4]}
    words = {k: text[k].map(word_key) for k in ("arrears", "status", "plan")}
    known = spellings["own_month"].map(months).astype(float)
    blank = {k: text[k].str.lower().isin(("", *BLANKS, *DASHES)) for k in ("arrears", "status")}

    meaning = text["status"].map({word: layout.status_of(word) for word in set(text["status"])})
    state = meaning.map(_STATES).astype(float).mask(meaning.isna() & blank["status"], OPEN)
    state[(state == OPEN) & words["arrears"].isin(map(word_key, layout.arrears_default))] = DEFAULT
    unpaid = text["arrears"].str.extract(r"^([0-9]{1,6})(?:[.,]0*)?\+?$")[0].astype(float)
    coded = words["arrears"].isin(map(word_key, layout.arrears_unknown + layout.arrears_default))
    unread = unpaid.isna() & ~blank["arrears"] & ~coded
    if "days_past_due" in layout.columns:
        unpaid = days_to_instalments(unpaid)
    unread |= (unpaid > _MOST_UNPAID) & ~coded
    unpaid = unpaid.mask(coded | unread)
    # A blank is 0 in a file that never writes 0, and otherwise not known.
    unpaid[blank["arrears"] & (meaning == "late")] = 1
    if not (unpaid == 0).any():
        unpaid[blank["arrears"] & (meaning != "late")] = 0
    forborne = words["plan"].isin(map(word_key, layout.forbearance_words))
    overdue = (unpaid > confirmation) & (params.forbearance_defaults | ~forborne)

    undated = spellings["own_month"].notna() & known.isna()
    remark = undated & (blank["arrears"] & blank["status"] | text["own_month"].isin(period_names))
    remark &= ~text["own_month"].str.contains(r"[0-9]{2}") | spellings["nameless"]
    first, last = (spellings[end].astype(float).fillna(known) for end in ("earliest", "latest"))
    conditions = {
        REMARK: remark,
        1: spellings["flaw"] == LONG,
        2: spellings["nameless"],
        3: undated,
        4: known > _last_usual_month(first, last, spellings["copies"]),
        5: unread,
        UNKNOWN_STATUS: state.isna(),
    }
    return spellings[[*KEYS, *SAID]].assign(
        **_bits(known.fillna(0).to_numpy(np.int64)),
        unpaid=unpaid.astype("Int64"),
        state=state.fillna(OPEN).astype("int64"),
        forborne=forborne,
        overdue=overdue,
        stated=meaning.notna(),
        marked_late=meaning == "late",
        defaults=(state == DEFAULT) | (state == OPEN) & overdue,
        fault=np.select(list(conditions.values()), list(conditions)),
    )


def unclear_plans(spellings: pd.DataFrame, layout: Layout) -> list[str]:
    """Values of the forbearance column that are neither a yes nor a usual no."""
    known = set(map(word_key, (*layout.forbearance_words, *_NO_PLAN, *BLANKS, *DASHES)))
    return sorted(
        text for text in spellings["plan"].dropna().unique() if word_key(text) not in known
    )


def _last_usual_month(first: pd.Series, last: pd.Series, copies: pd.Series) -> float:
    """One mistyped year would move `as_of`, and make every open loan seem to have vanished."""
    order = first.dropna().sort_values().index
    reach, rest = last[order].cummax().shift(), copies[order][::-1].cumsum()[::-1]
    stray = (first[order] - reach > STRAY_GAP) & (rest < 0.01 * copies.sum())
    return float(reach[stray].iloc[0]) if stray.any() else np.inf
