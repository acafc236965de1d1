"""Where each loan begins. A date in the future never moves the valuation month."""

import datetime

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month, parse_month
from rnpv.data_params import DataParams
from rnpv.histories.contracts.stated import number
from rnpv.reading.faults import Faults
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

_FEWEST_TO_BELIEVE = 10  # events to come, in a file that is a projection and no mistake


def place_originations(
    tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """The rows, with each origination before its first instalment.

    A tape's loan that has only a first instalment, and that one still to come, is made by now.
    """
    rows = tables.rows
    if "first_payment_date" in rows:
        first, made = rows["first_payment_date"], rows["origination_date"]
        faults.add(first < made, "first_payment_date", "is before the loan's origination.")
        # The clock's first instalment falls in the month after the origination.
        rows = rows.assign(
            origination_date=made.mask(first == made, made - 1), in_advance=first == made
        )
    undated = number(rows, "undated", 0) > 0
    if tables.panel is None and (undated & faults.sound).any():
        as_of, made = parse_month(params.as_of) if params.as_of else 0, rows["origination_date"]
        events = (
            rows["event_date"].where(rows["status"] != "active").fillna(rows["last_payment_date"])
        )
        now = last_possible_month(made, events, as_of)
        sure = np.fmax(events, made.mask(undated))
        end = max(
            _last_sure_month(made[faults.sound], sure[faults.sound & (sure <= now)].max(), now),
            as_of,
        )
        faults.note(
            undated & (made > end),
            notes.warnings,
            f"{{}} with a first instalment after {format_month(end + 1)}: taken as made in "
            f"{format_month(end)}, the last month that the data shows, with interest accruing. If "
            'the tape is of a later month, set "as_of".',
        )
        rows = rows.assign(origination_date=made.mask(undated & (made > end), end))
    return rows


def last_possible_month(made: pd.Series, events: pd.Series, as_of: int) -> int:
    """This calendar month, unless `as_of` is later or the whole file is a projection."""
    now = max(parse_month(f"{datetime.date.today():%Y-%m}"), as_of)
    if (events > now).sum() >= _FEWEST_TO_BELIEVE or (made > now).mean() > 0.5:
        return int(np.fmax(events, made).max())
    return now


def _last_sure_month(made: pd.Series, sure: float, now: int) -> int:
    """`sure`, the last event or true origination, unless most loans would start after it."""
    if (made <= sure).mean() >= 0.5:
        return int(sure)
    return int(np.fmin(np.fmax(sure, made[made <= now].max()), now))
