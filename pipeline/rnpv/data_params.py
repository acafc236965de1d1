"""The `data` section of params.yaml: how the input is read."""

import codecs
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rnpv.basics.checked import Checked
from rnpv.basics.values import (
    Code,
    Count,
    Month,
    Number,
    OneOrMore,
    Share,
)


def _as_text(value: Any) -> Any:
    return None if value is None else str(value).lower()


Vanished = Literal["sold", "repaid", "by_arrears"]


class DataParams(Checked):
    """How the input is read."""

    as_of: Month | None = None
    observed_from: Month | None = None
    layout: str | None = None
    engine: Literal["duckdb", "spark"] = "duckdb"
    forbearance_defaults: bool = False
    vanished: Vanished | None = None
    """What became of a loan whose rows just stop."""
    blank_recovery: Literal["zero", "open"] | None = None
    report_months: Annotated[Count, Field(ge=1, le=12)] = 1
    """For a tape whose events are dated at the end of a longer period."""
    default_balance: Literal["net", "gross", "permanent"] | None = None
    """A default's falls as it recovers, stays until the write-off, or stays for ever."""
    recovery_rows: Literal["monthly", "cumulative"] | None = None
    segments: Annotated[tuple[str, ...] | None, OneOrMore] = None
    features: Annotated[tuple[str, ...] | None, OneOrMore] = None
    confirmation_months: Annotated[Count, Field(ge=0, le=24)] | None = None
    max_rejected_share: Share = 0.01
    encoding: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    day_zero: Annotated[Literal["excel", "1904", "sas"] | None, BeforeValidator(_as_text)] = None
    """Whose day numbers stand for dates."""
    time_zone: str | None = None
    decimal: Literal[".", ","] | None = None
    rate_unit: Literal["percent", "fraction"] | None = None
    trust: Literal["instalment", "rate"] | None = None
    term_unit: Literal["months", "instalments"] | None = None
    """What `term` counts, for loans that are not repaid monthly."""
    grace_days: Annotated[Count, Field(ge=0, le=30)] = 15
    currency: Code | None = None
    exchange_rates: dict[Code, Annotated[Number, Field(gt=0)]] = Field({})
    """What one unit of each currency is worth in that of the results."""
    ltv: bool = False
    """Whether to carry the column of that name. A series of house prices sets this."""
    arrears_unpaid: int = Field(2, exclude=True)
    """A month with at least so many instalments unpaid counts for `last_in_arrears`."""
    arrears_days: int | None = Field(30, exclude=True)
    """Or, where the file has days, one with more than these. `Params.reading` sets both."""
    labels: Annotated[tuple[str, ...], OneOrMore] = ()
    """Further columns to carry as text, to select loans by."""
    compared: tuple[str, ...] = Field((), exclude=True)
    """Those of them that are compared with a number or a date. `Params.reading` sets this."""

    @model_validator(mode="after")
    def _own_rate_is_one(self) -> "DataParams":
        if self.currency and self.exchange_rates.get(self.currency, 1) != 1:
            raise ValueError(f"the results are in {self.currency}, so its exchange rate is 1.")
        return self

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone, such as Europe/Paris or UTC.') from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'"{name}" is not a text encoding, such as cp1250.') from None
        return codecs.lookup(name).name if name else None
