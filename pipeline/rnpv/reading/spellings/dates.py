"""How a file spells its dates: decided once from their distinct values, then cast in SQL."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from rnpv.errors import InputError
from rnpv.reading.sql import literal

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
YEARS = (1950, 2149)
_SERIAL = r"\d{5}(?:[.,]\d+)?"
_CYCLE = r"(\d{1,2})-(\d{1,2})-(\d{4}|\d{2})"

# Rewrites that Python and DuckDB read alike. Only those that a file needs reach its SQL.
_REWRITES = (
    (r"(?i)(?:T|,? +)\d{1,2}:\d\d.*$", ""),
    (r"(?i)(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r"(?i)\b(sep)t\b", r"\1"),
    (r"^(\d{6}|\d{8})\.0$", r"\1"),
    ("[-/., \u00a0\u2010-\u2015]{2,}|[/., \u00a0\u2010-\u2015]", "-"),
    (r"^'|-$", ""),
    # A quarter stands for its last month.
    *(
        (rf"(?i)^(?:y?(\d{{4}}|\d\d)-?q{number}|q{number}-?(\d{{4}}|\d\d))$", rf"{month}-\1\2")
        for number, month in enumerate(("Mar", "Jun", "Sep", "Dec"), 1)
    ),
)
_FORMS = {
    r"\d{4}-\d\d?-\d\d?": "%Y-%m-%d",
    r"\d{4}-\d\d?": "%Y-%m",
    r"\d{4}M\d\d?": "%YM%m",
    r"\d\d?-\d{4}": "%m-%Y",
    r"(?:19|20)\d{6}": "%Y%m%d",
    r"(?:19|20)\d{4}": "%Y%m",
    r"[01]\d(?:19|20)\d\d": "%m%Y",
} | {
    shape.replace("@", name).replace("#", digits): form.replace("@", month).replace("#", year)
    for name, month in (("[A-Za-z]{3}", "%b"), ("[A-Za-z]{4,9}", "%B"))
    for digits, year in ((r"\d{2}", "%y"), (r"\d{4}", "%Y"))
    for shape, form in (
        ("@-#", "@-#"),
        (r"\d\d?-@-#", "%d-@-#"),
        (r"\d\d?@#", "%d@#"),
        (r"@-\d\d?-#", "@-%d-#"),
        (r"\d{4}-@", "%Y-@"),
        (r"\d{4}-@-\d\d?", "%Y-@-%d"),
    )
}


@dataclass(frozen=True)
class DateSpelling:
    """The forms that a file's dates take, each as (regular expression, strptime format)."""

    rewrites: tuple[tuple[str, str], ...]
    forms: tuple[tuple[str, str], ...]
    serials: bool
    order: str | None

    def cast(self, column: str) -> str:
        """SQL for the date, NULL where the text is not one."""
        text = column
        for pattern, replacement in self.rewrites:
            text = f"regexp_replace({text}, {literal(pattern)}, {literal(replacement)}, 'g')"
        # The shape is checked too, since strptime would take 2011-03 or 201103 in other ways.
        cases = [
            f"WHEN regexp_full_match({text}, {literal(shape)}) "
            f"THEN try_strptime({text}, {literal(form)})"
            for shape, form in self.forms
        ]
        if self.serials:
            days = f"try_cast(left({column}, 5) AS INTEGER)"
            cases.append(
                f"WHEN regexp_full_match({column}, '{_SERIAL}') THEN DATE '1899-12-30' + {days}"
            )
        return f"CASE {' '.join(cases)} END" if cases else "NULL::DATE"


def month_index(date: str) -> str:
    """SQL for a date's month index, NULL in a year that no loan file can mean."""
    month = f"date_diff('month', DATE '{YEARS[0]}-01-01', {date})"
    span = 12 * (YEARS[1] - YEARS[0] + 1)
    # Clamped and then blanked, so that the date is worked out only once.
    inside = f"nullif(nullif(least(greatest({month}, -1), {span}), -1), {span})"
    return f"({12 * YEARS[0]} + {inside})"


def spell_dates(
    values: Iterable[str], order: str | None, file: str, form: str | None = None
) -> DateSpelling:
    """The spelling of all a file's dates. `order` is the user's word on 01/02/2011.

    A mapping's `form` settles everything but the ISO dates that typed cells turn into.
    """
    if form:
        return _given_spelling(form)
    originals = sorted(values)
    serials = any(re.fullmatch(_SERIAL, value) for value in originals)
    texts, rewrites = _rewrite(originals)
    shapes = set(texts.values())
    forms = [(s, f) for s, f in _FORMS.items() if any(map(re.compile(s).fullmatch, shapes))]
    cyclic = {value: text for value, text in texts.items() if re.fullmatch(_CYCLE, text)}
    if not cyclic:
        return DateSpelling(rewrites, tuple(forms), serials, None)
    order = order or _infer_order(cyclic, file)
    for form in dict.fromkeys(_format(order, text) for text in cyclic.values()):
        forms.append((r"\d\d?-\d\d?-" + (r"\d{4}" if "%Y" in form else r"\d{2}"), form))
    return DateSpelling(rewrites, tuple(forms), serials, order)


def _given_spelling(form: str) -> DateSpelling:
    drop_times = () if "%M" in form else _REWRITES[:1]
    iso = () if form.startswith("%Y-") else ((r"\d{4}-\d\d-\d\d", "%Y-%m-%d"),)
    return DateSpelling(drop_times, (*iso, (".*", form)), False, None)


def _rewrite(values: Iterable[str]) -> tuple[dict[str, str], tuple[tuple[str, str], ...]]:
    """Each value in its plainest form, and the rewrites that changed any."""
    texts, needed = {value: value for value in values}, []
    for pattern, replacement in _REWRITES:
        rewritten = {value: re.sub(pattern, replacement, text) for value, text in texts.items()}
        if rewritten != texts:
            needed.append((pattern, replacement))
            texts = rewritten
    return texts, tuple(needed)


def _format(order: str, text: str) -> str:
    year = "%Y" if text[-4:].isdigit() else "%y"
    return "-".join(year if part == "y" else f"%{part}" for part in order)


def _infer_order(texts: dict[str, str], file: str) -> str:
    # Two-digit years come first only in dates written with dashes.
    year_first = all(re.fullmatch(r"\d\d-\d\d-\d\d", value[:9].strip()) for value in texts)
    readings = {order: _read(texts, order) for order in ORDERS if year_first or order != "ymd"}
    most = max(map(len, readings.values()))
    if most == 0:
        return "dmy"  # Every row is then rejected as an impossible date, with its line.
    possible = [order for order, dates in readings.items() if len(dates) == most]
    # One mistyped date must not turn a book of first-of-months into a book of Januaries.
    monthly = [o for o, dates in readings.items() if len(dates) >= 0.9 * most and _one_day(dates)]
    if len(monthly) == 1 and monthly[0] in possible:
        return monthly[0]
    best = readings[possible[0]]
    against = {value for dates in readings.values() for value in dates} - set(best)
    months = [{v: (d.year, d.month) for v, d in readings[order].items()} for order in possible]
    mixed = not year_first and len(against) > max(1, 0.01 * most)
    if not monthly and not mixed and all(reading == months[0] for reading in months):
        return possible[0]
    example = next((v for v, d in best.items() if d.day != d.month and d.day <= 12), min(texts))
    raise InputError(
        f'{file}: the dates do not settle whether "{example}" has its day or its month first. '
        f'Set "data.date_order" to {" or ".join(readings)}, or write dates as YYYY-MM-DD.'
    )


def _read(texts: dict[str, str], order: str) -> dict[str, datetime.datetime]:
    dates = {}
    for value, text in texts.items():
        try:
            dates[value] = datetime.datetime.strptime(text, _format(order, text))
        except ValueError:
            continue
    return dates


def _one_day(dates: dict[str, datetime.datetime]) -> bool:
    """Whether the dates keep to one day of the month while the month changes."""
    days = Counter(date.day for date in dates.values())
    months = {date.month for date in dates.values()}
    return len(months) >= 3 and max(days.values()) >= 0.9 * len(dates)
