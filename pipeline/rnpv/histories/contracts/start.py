"""Where each loan begins. A date in the future never moves the valuation month."""

import datetime

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.params import DataParams
from rnpv.reading.faults import Faults
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

_FEWEST_TO_BELIEVE = 10  # events to come, in a file that is a projection and no mistake


def place_originations(
    tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """The rows, with each origination before its first instalment and none but real ones to come.

    `later` marks a tape's loans that are yet to be made.
    """
    rows = tables.rows
    if "first_payment_date" in rows:
        first, made = rows["first_payment_date"], rows["origination_date"]
        faults.add(first < made, "first_payment_date", "is before the loan's origination.")
        # The clock's first instalment falls in the month after the origination.
        rows = rows.assign(origination_date=made.mask(first == made, made - 1))
    if tables.panel:
        return rows
    as_of = parse_month(params.as_of) if params.as_of else 0
    field = "event_date" if "event_date" in tables.layout.columns else "last_payment_date"
    events = rows[field].where((rows["status"] != "active") | (field != "event_date"))
    now = max(_this_month(), as_of)
    if (events > now).sum() >= _FEWEST_TO_BELIEVE or not (rows["origination_date"] <= now).any():
        now = int(np.fmax(events, rows["origination_date"]).max())
    faults.add(events > now, field, 'is in the future. If it is right, set "as_of".')
    undated = rows.get("undated", pd.Series(False, rows.index)).fillna(False).astype(bool)
    later = (rows["origination_date"] > now) & ~undated
    faults.note(later, notes.warnings, "{} with an origination in the future: not yet in the book.")
    if (undated & faults.sound).any():
        made = rows["origination_date"]
        end = max(_last_sure_month(made, events, undated, faults.sound & ~later, now), as_of)
        faults.note(
            undated & (made > end),
            notes.warnings,
            f"{{}} with a first instalment after {format_month(end + 1)}: taken as made in "
            f"{format_month(end)}, the last month that the data shows, with interest accruing. If "
            'the tape is of a later month, set "as_of".',
        )
        rows = rows.assign(origination_date=made.mask(undated & (made > end), end))
    return rows.assign(later=later)


def _this_month() -> int:
    return parse_month(f"{datetime.date.today():%Y-%m}")


def _last_sure_month(
    made: pd.Series, events: pd.Series, undated: pd.Series, sound: pd.Series, now: int
) -> int:
    """That of the last event or true origination, unless most loans would start after it."""
    sure = np.fmax(events, made.mask(undated))[sound].max()
    if (made[sound] <= sure).mean() >= 0.5:
        return int(sure)
    return int(np.fmin(np.fmax(sure, made[sound & (made <= now)].max()), now))
