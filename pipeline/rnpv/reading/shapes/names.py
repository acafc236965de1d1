"""The date in the name of a file, folder, sheet or column."""

import datetime
import re
from contextlib import suppress

from rnpv.reading.spellings.month_names import ENGLISH, in_english

_YEAR, _MONTH, _DAY = r"(?P<y>(?:19|20)\d\d)", r"(?P<m>0[1-9]|1[0-2])", r"(?P<d>[0-3]\d)"
_GAP, _WORD = r"[-_./ ]", r"(?<![^\W\d_])(?P<word>[^\W\d_]{3,10})(?![^\W\d_])"
_FORMS = (
    rf"{_YEAR}{_GAP}?{_MONTH}{_GAP}?{_DAY}(?:\d{{6}})?",
    rf"(?P<a>\d\d){_GAP}?(?P<b>\d\d){_GAP}?{_YEAR}",
    rf"{_WORD}{_GAP}?(?P<d>\d\d?),?{_GAP}{_YEAR}",
    rf"{_YEAR}(?:{_GAP}?m|/month=|{_GAP})(?P<m>1[0-2]|0?[1-9])(?:/day={_DAY})?",
    rf"{_YEAR}{_MONTH}",
    rf"{_YEAR}{_GAP}?q(?P<q>[1-4])",
    rf"q(?P<q>[1-4]){_GAP}?{_YEAR}",
    rf"{_MONTH}{_GAP}?{_YEAR}",
    rf"(?:{_DAY}{_GAP}?)?{_WORD}{_GAP}{{0,2}}{_YEAR}",
    rf"{_YEAR}{_GAP}?{_WORD}",
    rf"{_DAY}{_GAP}?{_WORD}{_GAP}?(?P<yy>\d\d)",
    rf"{_WORD}[-_']?(?P<yy>\d\d)(?!{_GAP}\d)",
)


def dates_in(name: str, order: str | None = None, whole: bool = False) -> list[datetime.date]:
    """Every date that a name holds, or the one that it is. A month stands for its first day."""
    found = []
    for form in _FORMS:
        pattern = f"^{form}$" if whole else rf"(?<!\d){form}(?!\d)"
        for match in re.finditer(pattern, name, re.IGNORECASE):
            if date := _date(match.groupdict(), order):
                found.append(date)
            if date or "a" in match.groupdict():
                name = name.replace(match[0], "#" * len(match[0]), 1)
    return found


def _date(parts: dict[str, str | None], order: str | None) -> datetime.date | None:
    number = {name: int(text) for name, text in parts.items() if text and name != "word"}
    month, day = number.get("m") or 3 * number.get("q", 0), number.get("d", 1)
    if word := parts.get("word"):
        month = ENGLISH.index(english) + 1 if (english := in_english(word)) else 0
    if "a" in number:
        a, b = number["a"], number["b"]
        if a != b and max(a, b) <= 12 and order is None:
            return None
        day, month = (b, a) if b > 12 or (a <= 12 and order == "mdy") else (a, b)
    if 2000 + number.get("yy", 0) > datetime.date.today().year:  # a day, then
        return None
    with suppress(ValueError):
        return datetime.date(number.get("y") or 2000 + number["yy"], month, day)
    return None
