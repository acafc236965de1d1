"""The kinds of value in settings and model files, each with its check."""

import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from rnpv.basics.months import format_month, parse_month
from rnpv.errors import InputError


def _month(value: Any) -> str:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m}"
    return format_month(parse_month(str(value)))


def as_list(value: Any) -> Any:
    """One value as a list of it."""
    return value if value is None or isinstance(value, list | tuple) else [value]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, found {str(value).lower()}.")
    return value


def annual_rate(rate: float) -> float:
    """Refuse a percentage given where a fraction is meant."""
    if not -0.5 < rate < 1:
        raise InputError(f"{rate:g} is not an annual rate as a fraction. Write 0.05 for 5%.")
    return rate


File = Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]
Month = Annotated[str, BeforeValidator(_month)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]
Share = Annotated[Number, Field(ge=0, le=1)]
Factor = Annotated[Number, Field(ge=0, le=1000)]
Rate = Annotated[Number, AfterValidator(annual_rate)]
Code = Annotated[str, AfterValidator(lambda code: code.strip().upper()), Field(min_length=1)]
OneOrMore = BeforeValidator(as_list)
