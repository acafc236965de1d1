"""How a file spells its dates: decided once from their distinct values, then cast in SQL."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rnpv.errors import InputError
from rnpv.reading.spellings.month_names import in_english
from rnpv.reading.spellings.time_zones import month_shifts
from rnpv.reading.sql import literal

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
YEARS = (1950, 2149)
_SERIAL = r"\d{5}(?:[.,]\d+)?"
_EXCELS_1985 = 31048
_PERIOD = r"-?\d{1,3}(?:\.0+)?"
DAY_ZERO = {"excel": "1899-12-30", "1904": "1904-01-01", "sas": "1960-01-01"}
_NO_YEAR = "(?:9999|2999|2099|0001|0000|1753|1899|1900)"
PLACEHOLDER = (
    rf"{_NO_YEAR}[-/.]\d\d?[-/.]\d\d?(?:[T ].*)?|(?:9999|2099)-12"
    rf"|(?:3[01][-/.]12|12[-/.]3[01]|0?[01][-/.]0?[01])[-/.]{_NO_YEAR}(?: .*)?"
    r"|(?i:31[- ]?dec[- ]?(?:9999|2099).*)|9999(?:1231|12|9999|99)|20991231|19000101"
    r"|0+|00:00:00|2958465"
)
"""What systems write for no date."""
_CYCLE = r"(\d{1,2})-(\d{1,2})-(\d{4}|\d{2})"

# Rewrites that Python and DuckDB read alike. Only those that a file needs reach its SQL.
_REWRITES = (
    (r"(?i)(?:T|,? +)\d{1,2}:\d\d.*$", ""),
    (r"^(\d\d?[^:]*[^:\d]\d{2,4}):\d\d:\d\d.*$", r"\1"),  # SAS
    (r"^(\d{4})m", r"\1M"),  # Stata
    (r"(?i) del? ", " "),
    (r"^1er ", "1 "),
    (r"(?i)(\d)(?:st|nd|rd|th)\b", r"\1"),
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
        ("@#", "@#"),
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
    serials: str | None
    """Whose day numbers there are, if any."""
    order: str | None
    period_zero: int | None = None
    shifts: dict[str, int] = field(default_factory=dict)
    """The moments in UTC that fall in another month locally."""

    def month(self, column: str) -> str:
        """SQL for the month index."""
        month = month_index(self.cast(column))
        for shift in set(self.shifts.values()):
            moved = ", ".join(literal(value) for value, by in self.shifts.items() if by == shift)
            month += f" + {shift} * ({column} IN ({moved}))::INT"
        if self.period_zero is None:
            return month
        counted = f"{self.period_zero} + try_cast({column} AS INT)"
        return f"CASE WHEN regexp_full_match({column}, '{_PERIOD}') THEN {counted} ELSE {month} END"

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
            date = f"DATE '{DAY_ZERO[self.serials]}' + try_cast(left({column}, 5) AS INTEGER)"
            cases.append(f"WHEN regexp_full_match({column}, '{_SERIAL}') THEN {date}")
        return f"CASE {' '.join(cases)} END" if cases else "NULL::DATE"


def month_index(date: str) -> str:
    """SQL for a date's month index, NULL in a year that no loan file can mean."""
    month = f"date_diff('month', DATE '{YEARS[0]}-01-01', {date})"
    span = 12 * (YEARS[1] - YEARS[0] + 1)
    # Clamped and then blanked, so that the date is worked out only once.
    inside = f"nullif(nullif(least(greatest({month}, -1), {span}), -1), {span})"
    return f"({12 * YEARS[0]} + {inside})"


@dataclass(frozen=True)
class DateHints:
    """What the settings, the mapping or the container say of a file's dates."""

    order: str | None = None
    """The user's word on 01/02/2011."""
    likely_order: str | None = None
    """That of the file's other dates, for where these leave a doubt."""
    form: str | None = None
    """It settles everything but the ISO dates that typed cells turn into."""
    day_zero: str | None = None
    time_zone: str | None = None
    period_zero: int | None = None
    """The month from which small whole numbers count."""


def spell_dates(values: Iterable[str], file: str, hints: DateHints) -> DateSpelling:
    """The spelling of all a file's dates."""
    originals = sorted(values)
    spelling = (
        _given_spelling(hints.form) if hints.form else _found_spelling(originals, file, hints)
    )
    shifts = month_shifts(originals, hints.time_zone)
    return replace(spelling, period_zero=hints.period_zero, shifts=shifts)


def _found_spelling(originals: list[str], file: str, hints: DateHints) -> DateSpelling:
    serials, order = _day_zero(originals, file, hints.day_zero), hints.order
    _refuse_dates_without_years(originals, file)
    texts, rewrites = _rewrite(originals)
    shapes = set(texts.values())
    forms = [(s, f) for s, f in _FORMS.items() if any(map(re.compile(s).fullmatch, shapes))]
    cyclic = {value: text for value, text in texts.items() if re.fullmatch(_CYCLE, text)}
    if not cyclic:
        return DateSpelling(rewrites, tuple(forms), serials, None)
    order = order or _infer_order(cyclic, file, hints.likely_order)
    for form in dict.fromkeys(_format(order, text) for text in cyclic.values()):
        forms.append((r"\d\d?-\d\d?-" + (r"\d{4}" if "%Y" in form else r"\d{2}"), form))
    return DateSpelling(rewrites, tuple(forms), serials, order)


def _day_zero(values: list[str], file: str, stated: str | None) -> str | None:
    days = [int(value[:5]) for value in values if re.fullmatch(_SERIAL, value)]
    if days and not stated and max(days) < _EXCELS_1985 and len(days) > len(values) / 2:
        years = (int(DAY_ZERO[kind][:4]) + int(max(days) / 365.25) for kind in ("excel", "sas"))
        raise InputError(
            f"{file}: its dates are day numbers up to {max(days)}. That is {next(years) + 1} to "
            f"Excel, and {next(years)} to SAS or Stata. "
            'Set "data.day_zero" to excel or sas.'
        )
    return (stated or "excel") if days else None


def _refuse_dates_without_years(values: list[str], file: str) -> None:
    bare = [value for value in values if re.fullmatch(r"\d\d?-[A-Za-z]{3}", value)]
    if len(bare) > len(values) / 2:
        raise InputError(
            f'{file}: a date such as "{bare[0]}" has no year. A spreadsheet does that to a month '
            "and year, such as Dec-16. Export the file again without opening it or, if the number "
            'is the year, write date_format: "%y-%b" in a mapping.'
        )


def _given_spelling(form: str) -> DateSpelling:
    drop_times = () if "%M" in form else _REWRITES[:1]
    iso = () if form.startswith("%Y-%d") else ((r"\d{4}-\d\d-\d\d", "%Y-%m-%d"),)
    return DateSpelling(drop_times, (*iso, (".*", form)), None, None)


def _rewrite(values: Iterable[str]) -> tuple[dict[str, str], tuple[tuple[str, str], ...]]:
    """Each value in its plainest form, and the rewrites that changed any."""
    texts, needed = {value: value for value in values}, []
    words = {word for value in texts for word in re.findall(r"[^\W\d_]{3,}", value)}
    # Only whole words, since one name may start another.
    names = [
        (f"(^|[-/., 0-9]){word}([-/., 0-9]|$)", rf"\1{english}\2")
        for word in sorted(words)
        if (english := in_english(word)) and english.lower() != word.lower()
    ]
    for pattern, replacement in (*names, *_REWRITES):
        rewritten = {value: re.sub(pattern, replacement, text) for value, text in texts.items()}
        if rewritten != texts:
            needed.append((pattern, replacement))
            texts = rewritten
    return texts, tuple(needed)


def _format(order: str, text: str) -> str:
    year = "%Y" if text[-4:].isdigit() else "%y"
    return "-".join(year if part == "y" else f"%{part}" for part in order)


def _infer_order(texts: dict[str, str], file: str, likely: str | None) -> str:
    # Two-digit years come first only in dates written with dashes.
    year_first = all(re.fullmatch(r"\d\d-\d\d-\d\d", value[:9].strip()) for value in texts)
    readings = {order: _read(texts, order) for order in ORDERS if year_first or order != "ymd"}
    most = max(map(len, readings.values()))
    if most == 0:
        return "dmy"  # Every row is then rejected as an impossible date, with its line.
    possible = [order for order, dates in readings.items() if len(dates) == most]
    if likely in possible:
        return likely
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
