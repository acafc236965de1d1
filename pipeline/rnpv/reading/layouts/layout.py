"""Layouts: YAML mappings from a lender's columns and status words onto the standard ones."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import yaml
from pydantic import BeforeValidator, Field, field_validator, model_validator

from rnpv.basics.checked import Checked, read_yaml, suggestion, validate
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import key
from rnpv.basics.values import Count, OneOrMore
from rnpv.data_params import Vanished
from rnpv.errors import InputError
from rnpv.reading.fields import (
    ALWAYS_REQUIRED,
    AMOUNTS,
    CONTRACT_FIELDS,
    DATES,
    FOLLOWS_FROM,
    IGNORED,
    PERCENTAGES,
    STANDS_FOR,
    STATUSES,
    FieldName,
    Status,
)
from rnpv.reading.spellings.words import CHOICES, meaning

Words = Annotated[tuple[str, ...], OneOrMore]
PaymentType = Literal["payment", "payoff", "reversal", "recovery", "write_off", "ignore"]


class Column(Checked):
    """Where a field comes from. One of `names`, `first_of` and `add` is given."""

    names: Words = ()
    """Alternative names of one column."""
    first_of: Words = ()
    """Columns of which the first that is not blank counts."""
    add: Words = ()
    subtract: Words = ()
    signed: bool = False
    """Whether `add` and `subtract` already carry opposite signs, either way round."""

    @model_validator(mode="after")
    def _one_kind(self) -> "Column":
        if sum(map(bool, (self.names, self.first_of, self.add or self.subtract))) != 1:
            raise ValueError('give a column\'s name, or "first_of", or "add" and "subtract".')
        return self

    @property
    def all(self) -> tuple[str, ...]:
        return self.names + self.first_of + self.add + self.subtract


def _column(value: Any) -> Any:
    return {"names": value} if isinstance(value, str | list) else value


class Band(Checked):
    """A number cut into segments. A value on an edge belongs to the band above it."""

    column: str
    edges: Annotated[tuple[float, ...], Field(min_length=1)]
    missing: Annotated[tuple[float, ...], OneOrMore] = ()
    """Codes that mean "not known"."""

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if any(low >= high for low, high in pairwise(edges)):
            raise ValueError("the edges must rise.")
        return edges

    @property
    def labels(self) -> list[str]:
        """Numbered, so that they sort in order."""
        edges = [f"{edge:.10g}" for edge in self.edges]
        inner = [f"{low} to under {high}" for low, high in pairwise(edges)]
        words = [f"under {edges[0]}", *inner, f"{edges[-1]} and over"]
        return [f"{n:0{len(str(len(words)))}}: {text}" for n, text in enumerate(words, 1)]


class Headerless(Checked):
    """A pipe-delimited file whose fields are known by position, counted from 1."""

    fields: tuple[int, int]
    """The fewest and the most."""
    names: dict[int, str]
    looks_like: dict[int, str] = Field(default_factory=dict)
    """Regular expressions by which its rows are recognised."""

    def header(self, cells: Sequence[str]) -> tuple[str, ...] | None:
        """The names of a row's fields, if it is a row of this file."""
        patterns = self.looks_like.items()
        if self.fields[0] <= len(cells) <= self.fields[1] and all(
            0 < n <= len(cells) and re.fullmatch(p, cells[n - 1].strip()) for n, p in patterns
        ):
            return tuple(self.names.get(n, f"field {n}") for n in range(1, len(cells) + 1))
        return None


class Layout(Checked):
    """How one kind of file maps onto the standard tape or, if it has a `month`, panel."""

    format: Literal[1] = 1
    name: str = "own mapping"
    note: str | None = None
    """A sentence for whoever reads the account of such a file."""
    columns: dict[FieldName, Annotated[Column, BeforeValidator(_column)]]
    required: tuple[FieldName, ...] | None = None
    """Beside those that every layout needs. By default, all that `columns` names."""
    statuses: dict[Status | Literal["ignore"], Words] = Field(default_factory=dict)
    blanks: Words = ()
    """The file's own words for no value."""
    shape: Literal["snapshots", "wide"] | None = None
    """A panel without a column of months: a file for each month, or columns for each."""
    period_zero: str | None = None
    """What whole numbers count from, where they stand for months."""
    payment_types: dict[PaymentType, Words] = Field(default_factory=dict)
    """The words for each kind of row in a ledger."""
    vanished: Vanished | None = None
    without_months: Literal["reject", "leave_out"] | None = None
    """What becomes of a loan that has terms and no monthly row."""
    fallbacks: dict[str, str] = Field(default_factory=dict)
    """For the column of a panel's segment or feature, another that stands in where it is blank."""
    date_format: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    rate_unit: Literal["percent", "fraction"] | None = None
    term_unit: Literal["months", "years", "instalments"] | None = None
    """By default months, unless a loan is not repaid monthly."""
    fixed: dict[FieldName, float | str] = Field(default_factory=dict)
    """Contract fields that have one value wherever the file has none. Each is written as a key of
    the mapping itself."""
    words: dict[Literal["repayment", "frequency", "rate_basis", "currency"], dict[str, Words]] = (
        Field(default_factory=dict)
    )
    """The file's own codes, under the standard word for each."""
    ignore: Words = ()
    """Columns that look like contract fields and are not."""
    complete: bool = False
    """Whether that goes for all the columns that are not named."""
    default_lag_months: Annotated[Count, Field(ge=0, le=24)] = 0
    """From the first unpaid instalment to the date that the file gives for a default."""
    confirmation_months: Annotated[Count, Field(ge=0, le=24)] | None = None
    bands: dict[str, Band] = Field(default_factory=dict)
    segments: Words | None = None
    """Used unless the settings name others. By default the bands, or the column "segment"."""
    features: Words = ()
    """Columns and bands to carry as loan features, unless the settings name others."""
    forbearance_words: Words = ("1", "true", "yes", "y", "t")
    arrears_unknown: Words = ()
    arrears_default: Words = ()
    arrears_codes: dict[str, Annotated[Count, Field(ge=0, le=998)]] = Field(default_factory=dict)
    """The instalments unpaid for which each code stands."""
    blank_recovery: Literal["zero", "open"] = "zero"
    """What it means when a panel shows no recovery for a default."""
    trust: Literal["instalment", "rate"] | None = None
    late_becomes_default: bool = True
    headerless: tuple[Headerless, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _fixed_fields(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not data.keys() & CONTRACT_FIELDS:
            return data
        fixed = {name: _fixed(name, str(data[name])) for name in CONTRACT_FIELDS if name in data}
        return {name: value for name, value in data.items() if name not in fixed} | {"fixed": fixed}

    @field_validator("words")
    @classmethod
    def _standard_words(cls, words: dict[str, dict[str, Words]]) -> dict[str, dict[str, Words]]:
        return {
            field: {str(_fixed(field, word)): codes for word, codes in listed.items()}
            for field, listed in words.items()
        }

    @field_validator("columns", "statuses", mode="before")
    @classmethod
    def _known_keys(cls, data: Any, info: Any) -> Any:
        known = list(get_args(FieldName) if info.field_name == "columns" else (*STATUSES, IGNORED))
        for name in data if isinstance(data, dict) else ():
            if name not in known:
                raise ValueError(f'unknown key "{name}". {suggestion(str(name), known)}')
        return {k: v for k, v in data.items() if v} if isinstance(data, dict) else data

    @field_validator("period_zero")
    @classmethod
    def _month_or_origination(cls, start: str | None) -> str | None:
        if start and not re.fullmatch(r"origination|\d{4}-(0[1-9]|1[0-2])(-\d\d)?", start):
            raise ValueError(f'"{start}" is neither a month such as 2017-05 nor "origination".')
        return start if start in (None, "origination") else str(start)[:7]

    @field_validator("date_format")
    @classmethod
    def _known_codes(cls, form: str | None) -> str | None:
        codes = set(re.findall("%(.?)", form or "%Y%m"))
        if codes - set("YymbBdHMSIpf") or not (codes & set("Yy") and codes & set("mbB")):
            raise ValueError(f'"{form}" is not a date format such as "%d.%m.%Y" or "%b-%y".')
        return form

    @model_validator(mode="after")
    def _complete(self) -> "Layout":
        fields = [STANDS_FOR.get(name, name) for name in self.columns]
        for other, field in STANDS_FOR.items():
            if fields.count(field) > 1:
                raise ValueError(f'"columns" has both "{field}" and "{other}". Keep one.')
        fields += [field for field, other in FOLLOWS_FROM.items() if other in fields]
        needed = ["loan_id"] if self.is_panel or self.is_ledger else []
        if self.is_ledger:
            needed.append("payment")
        elif self.is_panel and not self.by_payments:
            needed.append("months_past_due or status" if self.shape else "months_past_due")
        for choice in (*self.always_required, *needed, "instalment or rate"):
            if not set(choice.split(" or ")) & set(fields):
                raise ValueError(f'"columns" must say which column holds the {choice}.')
        by_cash = {"last_payment_date", "instalments_received"} <= set(fields)
        if not (self.is_panel or self.is_ledger or by_cash or "event_date" in fields):
            raise ValueError(
                '"columns" needs "event_date" for a tape, or "month" for a panel, or '
                '"payment_date" for a ledger.'
            )
        if "status" in fields and "statuses" not in self.model_fields_set:
            raise ValueError('"statuses" must say what the words in the column of statuses mean.')
        if "payment" in fields and not self.by_payments:
            raise ValueError(
                '"payment" is for a ledger, or for a panel without arrears. Leave out one of them.'
            )
        if self.is_ledger and self.is_panel:
            raise ValueError('"payment_date" is for a ledger, and a ledger has no months.')
        if self.shape and "month" in fields:
            raise ValueError(f'with "shape: {self.shape}", no column holds the month.')
        if self.shape == "wide" and not self.monthly_stems:
            raise ValueError('a wide file has * where its names hold the month, as in "BAL*".')
        return self

    @model_validator(mode="after")
    def _only_amounts_are_summed(self) -> "Layout":
        for name, column in self.columns.items():
            if (column.add or column.subtract) and name not in AMOUNTS:
                raise ValueError(f'"{name}" is not an amount, so it cannot be a sum of columns.')
        return self

    @model_validator(mode="after")
    def _one_meaning_for_each_word(self) -> "Layout":
        meanings: dict[str, str] = {}
        for status, words in self.statuses.items():
            for word in words:
                if meanings.setdefault(word_key(word), status) != status:
                    raise ValueError(f'the status "{word}" is listed under two meanings.')
        return self

    @property
    def is_panel(self) -> bool:
        return "month" in self.columns or self.shape is not None

    @property
    def is_ledger(self) -> bool:
        return "payment_date" in self.columns

    @property
    def by_payments(self) -> bool:
        """Whether arrears and outcomes are to be worked out from the cash."""
        has_arrears = self.columns.keys() & {"months_past_due", "days_past_due"}
        return self.is_ledger or (self.is_panel and "payment" in self.columns and not has_arrears)

    @property
    def always_required(self) -> tuple[str, ...]:
        """The fields without which no file can be read."""
        needs_status = not (self.shape or self.by_payments)
        return tuple(field for field in ALWAYS_REQUIRED if needs_status or field != "status")

    @property
    def monthly_stems(self) -> list[str]:
        """The names that each stand for a column in every month of a wide file."""
        return list(dict.fromkeys(n for c in self.columns.values() for n in c.all if "*" in n))

    @property
    def confirmation(self) -> int:
        """More instalments unpaid than this is default."""
        given = self.confirmation_months
        return max(3, self.default_lag_months) if given is None else given

    def status_of(self, word: str) -> str | None:
        """The standard status that a word of the file stands for."""
        known = self.statuses.items()
        return next((s for s, words in known if word_key(word) in map(word_key, words)), None)

    def matches(self, header: Sequence[str]) -> int:
        """How many of this layout's columns a row names. Optional contract fields say little."""
        telling = [
            column
            for field, column in self.columns.items()
            if self.required is None or field not in CONTRACT_FIELDS
        ]
        names, keys = {name for column in telling for name in column.all}, set(map(key, header))
        if self.shape == "wide":
            stems = {key(name) for name in self.monthly_stems}
            keys |= {stem for stem in stems if any(stem in heading for heading in keys)}
        return len(set(map(key, names)) & keys)


def _fixed(field: str, text: str) -> float | str:
    """A contract field's value as a mapping writes it, in the form that typed rows have."""
    if field in CHOICES:
        if (word := meaning(field, text)) not in CHOICES[field]:
            raise ValueError(f'"{field}" is one of {", ".join(CHOICES[field])}, not "{text}".')
        return str(word)
    if field in ("currency", "index"):
        return text.strip().upper()
    if field in DATES:
        return float(parse_month(text[:7]))
    is_rate = field in PERCENTAGES
    if is_rate and re.fullmatch(r"-?\d+(\.\d+)? ?%", text):
        return float(text[:-1]) / 100
    if is_rate or not re.fullmatch(r"\d+(\.\d+)?", text):
        kind = "a rate with its percent sign" if is_rate else "a plain number"
        raise ValueError(
            f'"{field}" is here one value for the whole file, {kind}, and "{text}" is not. A '
            'column is named under "columns".'
        )
    return float(text)


def load_layout(path: Path) -> Layout:
    """Read and check a mapping. Its words stay as written: 01 is not 1, nor is NO false."""
    data = read_yaml(path, as_text=True)
    if not isinstance(data, dict):
        raise InputError(f'{path}: a mapping has the keys "columns" and "statuses".')
    data = {name: value for name, value in data.items() if value not in ("", "null", "~")}
    return validate(Layout, data | {"format": 1} if data.get("format") == "1" else data, path)


@cache
def built_in_layouts() -> tuple[Layout, ...]:
    """The layouts that are recognised without a setting. The first wins a tie."""
    paths = Path(__file__).with_name("built_in").glob("*.yaml")
    quick = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # every command pays for this
    texts = (path.read_text("utf-8") for path in sorted(paths, reverse=True))
    return tuple(Layout.model_validate(yaml.load(text, quick)) for text in texts)


def standard_layout(kind: Literal["tape", "panel"]) -> Layout:
    """One of the two that take the standard names."""
    return next(layout for layout in built_in_layouts() if layout.name == f"standard {kind}")


def word_key(word: str) -> str:
    """A status word without its case or punctuation. Codes 01, 1 and 1.0 are one code."""
    number = re.fullmatch(r"\s*(-?)0*([0-9]+)(\.0*)?\s*", word)
    return number[1] + number[2] if number else key(word) or word.strip()
