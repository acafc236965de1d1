"""Columns that a built-in layout takes only in company, since alone they may mean anything."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rnpv.reading.layouts.layout import Column, key
from rnpv.reading.sources.source import Source

_FLOATING = {
    "index": ("rate_index", "reference_rate", "index"),
    "margin": ("margin", "rate_margin", "spread"),
    "next_reset_date": ("next_reset_date", "next_reset"),
    "reset_months": ("reset_months",),
    "rate_cap": ("rate_cap", "cap"),
    "rate_floor": ("rate_floor", "floor"),
}
_LTV = {"ltv": ("original_ltv", "orig_ltv", "origination_ltv", "oltv", "ltv", "loan_to_value")}
"""Beside one of the first four, a plain `ltv` is today's."""


def with_optional_columns(sources: Sequence[Source], wants_ltv: bool) -> tuple[Source, ...]:
    """An index counts beside a margin, and an LTV where the run has house prices."""
    layout, headings = sources[0].layout, {key(name) for s in sources for name in s.header}

    def present(fields: Mapping[str, tuple[str, ...]]) -> dict[Any, Column]:
        found = {f: [n for n in names if key(n) in headings] for f, names in fields.items()}
        return {field: Column(names=(names[0],)) for field, names in found.items() if names}

    more = present(_LTV) if wants_ltv else {}
    floating = present(_FLOATING)
    if layout.name.startswith("standard") and floating.keys() >= {"index", "margin"}:
        more |= floating
    if not more.keys() - layout.columns.keys():
        return tuple(sources)
    fuller = layout.model_copy(update={"columns": more | layout.columns})
    return tuple(replace(source, layout=fuller) for source in sources)
