"""Columns that seem to describe the contract, and that the layout does not use."""

import re
from collections.abc import Sequence

import duckdb

from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout, key
from rnpv.reading.notes import Notes
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.words import REVOLVING, meaning

LOOKALIKES = {
    "interest_only_months": "(interestonly|^io)(months|term|period|end|until)",
    "amortisation_months": "amorti[sz]\\w*(months|term|period|years)|amort(term|per)",
    "repayment": "^repayment$|repay(ment)?(type|method|style|kind|basis|profile)"
    "|amorti[sz]ation$|amorti[sz]ation(type|method)|interestonly|^io(flag)?$",
    "balloon": "balloon|residual(value|amount)?$|^gm?fv$|bullet",
    "first_payment_date": "first(re)?(pay|instal|due)|deferr|moratorium",
    "frequency": "frequen|freq$|periodicity",
    "rate_basis": "ratebasis|interest(method|basis|calc)|(flat|effective)rate",
    "current_rate": "^(cur|new|reset|mod|revised)\\w*rate",
    "current_instalment": "^(cur|new|mod|revised)\\w*(instal+ment|payment|pmt|emi)(amount|amt)?$",
    "maturity_date": "maturity",
    "remaining_months": "remaining(term|months)|(months|term)(left|remaining)",
    "currency": "currency|ccy",
}
"""Patterns for a column's name, in lower case and without spaces. The first that fits counts."""
MONTHLY_RATE, APR = (
    "monthly.*(rate|interest)|(rate|interest).*(permonth|monthly)",
    "^aprc?$|^apr[^ip]",
)
_KIND_OF_LOAN, _LIMIT = "product|type$|kind$|schedule|method", "(credit|card|overdraft)limit"
_SAMPLE = 5000  # rows


def lookalike(heading: str) -> str | None:
    """The contract field that a column's name suggests."""
    return next((f for f, pattern in LOOKALIKES.items() if re.search(pattern, key(heading))), None)


def warn_of_unused(db: duckdb.DuckDBPyConnection, sources: Sequence[Source], notes: Notes) -> None:
    """Name each such column. A publisher's own layout has been through all of its columns."""
    layout = sources[0].layout
    if layout.complete:
        return
    for source in {source.header: source for source in reversed(sources)}.values():
        spare = _spare(source, layout)
        fields = {i: field for i in spare if (field := lookalike(source.header[i]))}
        by_values = [i for i in spare if re.search(_KIND_OF_LOAN, key(source.header[i]))]
        for position, field in sorted((_telling(db, source, by_values) | fields).items()):
            place = f'{source.name}, column "{source.header[position]}"'
            notes.warnings.append(
                f"{place} shows revolving credit, which cannot be valued. Any such loan was taken "
                "for an instalment loan: leave it out."
                if field == REVOLVING
                else f'{place} looks like "{field}", but is not used, so the value may be wrong. '
                f'Call it that or name it in a mapping, or list it there under "ignore".'
            )


def refuse_revolving(source: Source) -> None:
    """For a table that lacks what a loan needs: say so, if a credit limit shows why."""
    for heading in source.header:
        has_term = any(re.search("term|tenor|tenure|maturity", key(h)) for h in source.header)
        if re.search(_LIMIT, key(heading)) and not has_term:
            raise InputError(
                f'{source.name}: with the column "{heading}" and no term, this looks like '
                "revolving credit, such as cards. Only loans with a schedule can be valued."
            )


def _spare(source: Source, layout: Layout) -> list[int]:
    named = [*layout.ignore, *(name for column in layout.columns.values() for name in column.all)]
    used = set(map(key, named))
    return [i for i, heading in enumerate(source.header) if key(heading) not in used]


def _telling(db: duckdb.DuckDBPyConnection, source: Source, positions: list[int]) -> dict[int, str]:
    """The columns whose first values speak of a contract that is not level and monthly."""
    if not positions or hasattr(source, "frame"):
        return {}
    source.load(db, positions, "kinds", limit=_SAMPLE)
    found = {}
    for i in positions:
        words = [w for (w,) in db.sql(f"SELECT DISTINCT c{i} FROM kinds").fetchall() if w and w[2:]]
        for field in ("rate_basis", "frequency", "repayment"):
            meant = {meaning(field, word) for word in words} - {None, "level", "monthly", "nominal"}
            if meant:
                found[i] = REVOLVING if REVOLVING in meant else field
    db.execute("DROP TABLE kinds")
    return found
