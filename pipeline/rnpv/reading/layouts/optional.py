"""Columns that a built-in layout takes only in company, since alone they may mean anything."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rnpv.basics.phrases import key
from rnpv.reading.fields import REPORTED_DAYS
from rnpv.reading.layouts.layout import Column
from rnpv.reading.lookalikes import floating_terms_in
from rnpv.reading.sources.source import Source

_LTV = (
    "originalltv",
    "origltv",
    "originationltv",
    "ltvatorigination",
    "oltv",
    "ltv",
    "loantovalue",
)
"""The best first: beside another, a plain LTV is today's."""


def with_optional_columns(sources: Sequence[Source], wants_ltv: bool) -> tuple[Source, ...]:
    """An index counts beside a margin, and an LTV where the run has house prices."""
    layout, names = sources[0].layout, {key(name): name for s in sources for name in s.header}
    ltv = [names[name] for name in _LTV if name in names]
    found = {"ltv": ltv[0]} if ltv and wants_ltv else {}
    floating = floating_terms_in(list(names.values()))
    if layout.name.startswith("standard"):
        # A frequency of resets is as often a word, so only the field's own name is taken.
        found |= {f: n for f, n in floating.items() if f != "reset_months" or key(n) == key(f)}
    more: dict[Any, Column] = {field: Column(names=(name,)) for field, name in found.items()}
    if not more.keys() - layout.columns.keys():
        return tuple(sources)
    fuller = layout.model_copy(update={"columns": more | layout.columns})
    return tuple(replace(source, layout=fuller) for source in sources)


def with_reported_days(sources: Sequence[Source]) -> tuple[Source, ...]:
    """A standard layout also carries the days past due, where something else gives its arrears."""
    layout = sources[0].layout
    headings = {key(name): name for source in sources for name in source.header}
    heading = headings.get("dayspastdue") or headings.get("dpd")
    is_standard = layout.name.startswith("standard") and layout.required is not None
    if not heading or not is_standard or layout.by_payments or "days_past_due" in layout.columns:
        return tuple(sources)
    days: dict[Any, Column] = {REPORTED_DAYS: Column(names=(heading,))}
    fuller = layout.model_copy(update={"columns": days | layout.columns})
    return tuple(replace(source, layout=fuller) for source in sources)
