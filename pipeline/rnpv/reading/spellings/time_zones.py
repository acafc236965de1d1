"""Dates that were stored as moments in UTC, where a month's first or last day may be in another."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo

_IN_UTC = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?(?:Z|UTC|\+00(?::?00)?)"
)
_HOUR = 3600  # seconds


def month_shifts(values: Iterable[str], zone: str | None) -> dict[str, int]:
    """The values whose local month is the next (1) or the one before (−1).

    Without a `zone`, moments that are all at one local midnight, or all a second before it, show
    the offset. Any others stay in UTC. A time with an offset of its own is local already.
    """
    moments = {}
    for value in values:
        if match := _IN_UTC.fullmatch(value):
            with suppress(ValueError):
                moments[value] = datetime.datetime.fromisoformat(f"{match[1]}T{match[2]}Z")
    if zone:
        local = {
            value: moment.astimezone(ZoneInfo(zone))
            for value, moment in moments.items()
            if 1 < moment.year < 9999
        }
    else:
        days = _days_to_local(moments.values())
        local = {
            value: moment + days for value, moment in moments.items() if 1 < moment.year < 9999
        }
    shifts = {
        value: (date.month - moments[value].month + 1) % 12 - 1 for value, date in local.items()
    }
    return {value: shift for value, shift in shifts.items() if shift}


def _days_to_local(moments: Iterable[datetime.datetime]) -> datetime.timedelta:
    times = {_HOUR * m.hour + 60 * m.minute + m.second for m in moments}
    if not times or max(times) - min(times) > _HOUR:  # summer time moves midnight by an hour
        return datetime.timedelta()
    east = all(time % 900 == 0 for time in times) and max(times) > 12 * _HOUR
    west = all(time % 900 == 899 for time in times) and max(times) < 12 * _HOUR
    return datetime.timedelta(days=east - west)
