"""Users' own judgement, laid over a model: what an adjustment is, and which loans it covers."""

import calendar
import datetime
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from rnpv.basics.checked import Checked
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import count_of, key
from rnpv.basics.values import Count, Factor, Month, as_list
from rnpv.errors import InputError

STANDARD_COLUMNS = ("loan_id", "term", "amount", "origination_date")
"""Those that select loans by what was understood, whatever the file calls them."""
_ANSWERS = {
    True: ("true", "yes", "y", "t", "on", "1"),
    False: ("false", "no", "n", "f", "off", "0"),
}
"""YAML reads several of these words as true or false."""
FACTORS = ("default", "prepayment", "recovery")
_LARGEST_USUAL_FACTOR = 10


def _is_date(value: object) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", str(value)))


def is_text(wanted: object) -> bool:
    """Whether a listed value is to be matched letter by letter."""
    return isinstance(wanted, str | bool) and not _is_date(wanted)


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan


def _beyond(value: object, mark: object) -> float:
    """Above 0 if a value lies after a mark, and NaN if they cannot be compared.

    Dates are compared as far as both go, so any day of 2025 is at the mark 2025. A mark may
    leave out the hyphens, as in 202504.
    """
    if not _is_date(value):
        return _number(value) - _number(mark)
    date = re.fullmatch(r"(\d{4})(?:-?(0[1-9]|1[0-2]))?(?:-?(\d\d))?", str(mark))
    if date is None or (date[3] and not date[2]):
        return math.nan
    parts = zip(str(value).split("-"), filter(None, date.groups()), strict=False)
    return next((int(ours) - int(theirs) for ours, theirs in parts if ours != theirs), 0)


def is_comparable(value: object) -> bool:
    """Whether it is a plain number or an ISO date, which a range can place."""
    return _beyond(value, value) == 0


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected a value, a list of values or a range, found {value!r:.40}.")
    return value.strip() if isinstance(value, str) else value


def _condition(given: Any) -> Any:
    if not isinstance(given, dict):
        return [_plain(value) for value in as_list(given) or [None]]
    ends = {end: _plain(value) for end, value in given.items()}
    if not ends or ends.keys() - {"from", "to"} or not all(map(is_comparable, ends.values())):
        raise ValueError('a range has "from", "to" or both, each a plain number or YYYY-MM.')
    return ends


def _splits_a_month(condition: Any) -> bool:
    """Whether it names a day, other than a range's first or last of a month."""
    for end, mark in condition.items() if isinstance(condition, dict) else enumerate(condition):
        date = re.fullmatch(r"(\d{4})-?(0[1-9]|1[0-2])-?(\d\d)", str(mark))
        if date:
            _, last_day = calendar.monthrange(int(date[1]), int(date[2]))
            if (end, int(date[3])) not in (("from", 1), ("to", last_day)):
                return True
    return False


def _in_words(value: object) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)


def _stated(reason: str) -> str:
    if not reason.strip():
        raise ValueError("an adjustment needs its reason.")
    return reason.strip()


def admits(condition: Any, value: object) -> bool:
    """Whether a loan's value is in a list of values, or in a range with its ends.

    Text matches the same text. A number matches however it is written, so 36 matches "36.0".
    """
    if not isinstance(condition, dict):
        return any(_equals(value, wanted) for wanted in condition)
    is_late_enough = "from" not in condition or _beyond(value, condition["from"]) >= 0
    return is_late_enough and ("to" not in condition or _beyond(value, condition["to"]) <= 0)


def _equals(value: object, wanted: object) -> bool:
    if isinstance(wanted, bool):
        return str(value).lower() in _ANSWERS[wanted]
    is_code = re.fullmatch(r"0\d+", str(value))
    return str(value) == wanted if is_code or is_text(wanted) else _beyond(value, wanted) == 0


def matches(listed: Sequence[Any], values: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """Each pair of a listed value and a loan's value that it `admits`.

    A list may hold thousands of loan ids, so only values with the same `_likeness` are compared.
    """
    alike = defaultdict(list)
    for wanted in listed:
        as_a_year = _likeness(str(wanted)[:4])
        for likeness in {_likeness(wanted), as_a_year}:
            alike[likeness].append(wanted)
    for value in values if listed else ():
        candidates = alike.get(_likeness(value), ())
        yield from ((wanted, value) for wanted in candidates if _equals(value, wanted))


def _likeness(value: object) -> float | str:
    """Something that equal values always share: their number, year, answer or text."""
    text = str(value).lower()
    number = _number(text[:4] if _is_date(text) else text)
    answers = (float(answer) for answer, words in _ANSWERS.items() if text in words)
    return next(answers, text if math.isnan(number) else number)


def _verdict(condition: Any, value: object) -> bool | None:
    """`admits` for a typed value, in which 90% is 90. None if a range cannot place it."""
    plain = str(value).removesuffix("%")
    if isinstance(condition, dict) and not is_comparable(plain):
        return None
    return admits(condition, value) or (is_comparable(plain) and admits(condition, plain))


class Adjustment(Checked):
    """Factors on the hazards and the recovery of the loans that match, with the reason for them."""

    where: dict[str, Annotated[Any, PlainValidator(_condition)]] = Field({})
    """By column, a list of values or a range. A loan must meet them all."""
    default: Factor = 1.0
    prepayment: Factor = 1.0
    recovery: Factor = 1.0
    months: Annotated[Count, Field(ge=1)] | None = None
    """For how long after each valuation it holds. By default, for the loans' whole life."""
    until: Month | None = None
    """Or the last calendar month in which it holds."""
    reason: Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_stated)]

    @model_validator(mode="after")
    def _one_end(self) -> "Adjustment":
        if self.months and self.until:
            raise ValueError('give "months" or "until", and not both.')
        return self

    def dated(self, as_of: int | None) -> "Adjustment":
        """With its end as `months` after a valuation, which are 0 or less once it has passed."""
        if self.until is None:
            return self
        if as_of is None:
            raise InputError(
                f'The adjustment "{self.reason}" lasts until {self.until}, and the model has no '
                '"as_of" to count from. Give --as-of, or "months" instead.'
            )
        return self.model_copy(update={"months": parse_month(self.until) - as_of})

    def after(self, months: int) -> "Adjustment":
        """What is left of a `dated` one, `months` later."""
        left = None if self.months is None else self.months - months
        return self.model_copy(update={"months": left})

    @property
    def has_ended(self) -> bool:
        """Whether a `dated` one holds in none of the months ahead."""
        return self.months is not None and self.months <= 0

    def covers(self, segment: str, facts: Mapping[str, Sequence[object]]) -> bool | None:
        """Whether it covers a new loan; None if that depends on more than is known.

        The loan is in the model's `segment` of that name, and has one of each column's `facts`.
        """
        known = {key(column): values for column, values in {"segment": [segment], **facts}.items()}
        verdicts = [
            {_verdict(condition, value) for value in known.get(key(column), ())}
            for column, condition in self.where.items()
            if not (column == "segment" and admits(condition, segment))
        ]
        if {False} in verdicts:
            return False
        return all(verdict == {True} for verdict in verdicts) or None

    @property
    def doubts(self) -> list[str]:
        """What looks like a slip in its factors or its dates."""
        factors = self.model_dump(include=set(FACTORS))
        if set(factors.values()) == {1}:
            return ["has no factor other than 1, so it changes no figure."]
        doubts = [
            f"multiplies {name} by {factor:g}. For {factor:g}% of it, write {factor / 100:g}."
            for name, factor in factors.items()
            if factor > _LARGEST_USUAL_FACTOR
        ]
        if _splits_a_month(self.where.get("origination_date", [])):
            doubts.append("names a day of origination, and covers the loans of its whole month.")
        return doubts

    @property
    def compared(self) -> list[str]:
        """The columns that it compares with a number or a date."""
        return [
            column
            for column, condition in self.where.items()
            if isinstance(condition, dict) or not all(map(is_text, condition))
        ]

    @property
    def lasts(self) -> str:
        """For how long it holds, in words."""
        if self.until:
            return f"until {self.until}"
        return "for life" if self.months is None else count_of(self.months, "month")

    @property
    def scope(self) -> str:
        """The loans that it covers, in words."""
        conditions = [
            f"{column} " + " ".join(f"{end} {value}" for end, value in condition.items())
            if isinstance(condition, dict)
            else f"{column} is " + " or ".join(map(_in_words, condition))
            for column, condition in self.where.items()
        ]
        return "; ".join(conditions) or "all loans"
