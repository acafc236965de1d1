"""Users' own judgement, laid over a model: what an adjustment is, and which loans it covers."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from rnpv.basics.checked import Checked
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import count_of
from rnpv.basics.values import Count, Factor, Month, as_list
from rnpv.errors import InputError

STANDARD_COLUMNS = ("loan_id", "term", "amount", "origination_date")
"""Those that select loans by what was understood, whatever the file calls them."""
_ANSWERS = {
    True: ("true", "yes", "y", "t", "on", "1"),
    False: ("false", "no", "n", "f", "off", "0"),
}
"""YAML reads several of these words as true or false."""


def _quantity(value: object) -> float | None:
    """A number, or a month as its index. None for any other value."""
    text = str(value)
    if month := re.fullmatch(r"(\d{4}-\d\d?)(-\d\d?)?", text):
        return parse_month(month[1])
    try:
        return float(text)
    except ValueError:
        return None


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m}"
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected a value, a list of values or a range, found {value!r:.40}.")
    return value.strip() if isinstance(value, str) else value


def _condition(given: Any) -> Any:
    if not isinstance(given, dict):
        return [_plain(value) for value in as_list(given) or [None]]
    ends = {end: _plain(value) for end, value in given.items()}
    if not ends or ends.keys() - {"from", "to"} or None in map(_quantity, ends.values()):
        raise ValueError('a range has "from", "to" or both, each a number or a month.')
    return ends


def _stated(reason: str) -> str:
    if not reason.strip():
        raise ValueError("an adjustment needs its reason.")
    return reason.strip()


def admits(condition: Any) -> Callable[[object], bool]:
    """A test of a loan's value against a list of values, or a range that includes its ends.

    Text matches the same text. A number matches however it is written, so 36 matches "36.0".
    """
    if isinstance(condition, dict):
        lowest = _quantity(condition.get("from", "-inf"))
        highest = _quantity(condition.get("to", "inf"))

        def in_range(value: object) -> bool:
            number = _quantity(value)
            return number is not None and lowest <= number <= highest  # type: ignore[operator]

        return in_range
    texts = {wanted for wanted in condition if isinstance(wanted, str)}
    numbers = {wanted for wanted in condition if type(wanted) in (int, float)}
    words = {word for wanted in condition if type(wanted) is bool for word in _ANSWERS[wanted]}

    def in_list(value: object) -> bool:
        text = str(value)
        return text in texts or text.lower() in words or _quantity(text) in numbers

    return in_list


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
        """With its end as `months` after a valuation, which are 0 once it has passed."""
        if self.until is None:
            return self
        if as_of is None:
            raise InputError(
                f'The adjustment "{self.reason}" lasts until {self.until}, and the model has no '
                '"as_of" to count from. Give "months" instead.'
            )
        return self.model_copy(update={"months": max(parse_month(self.until) - as_of, 0)})

    def after(self, months: int) -> "Adjustment":
        """What is left of a `dated` one, `months` later."""
        left = None if self.months is None else max(self.months - months, 0)
        return self.model_copy(update={"months": left})

    def covers(self, segment: str, facts: Mapping[str, Sequence[object]]) -> bool | None:
        """Whether it covers a new loan; None if that depends on more than is known.

        The loan is in the model's `segment` of that name, and has one of each column's `facts`.
        """
        verdicts = [
            set(map(admits(condition), {"segment": [segment], **facts}.get(column, ())))
            for column, condition in self.where.items()
            if not (column == "segment" and admits(condition)(segment))
        ]
        if {False} in verdicts:
            return False
        return all(verdict == {True} for verdict in verdicts) or None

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
            else f"{column} is " + " or ".join(map(str, condition))
            for column, condition in self.where.items()
        ]
        return "; ".join(conditions) or "all loans"
