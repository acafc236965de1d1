"""Columns that seem to describe the contract, and that the layout does not use."""

import re
from collections.abc import Sequence

import duckdb

from rnpv.basics.phrases import key
from rnpv.errors import InputError
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.notes import Notes, quote
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.words import REVOLVING, meaning

LOOKALIKES = {
    "interest_only_months": "(interestonly|^io)(months|term|period|end|until)",
    "amortisation_months": "amorti[sz]\\w*(months|term|period|years)|amort(term|per)",
    "repayment": "^repayment$|repay(ment)?(type|method|style|kind|basis|profile)"
    "|amorti[sz]ation$|amorti[sz]ation(type|method)|interestonly|^io(flag)?$",
    "balloon": "balloon|residual(value|amount)?$|^gm?fv$|bullet"
    "|final(re)?(payment|instal+ment)(amount)?$",
    "first_payment_date": "first(re)?(pay|instal|due)|deferr|moratorium|grace(period)?months",
    "frequency": "frequen|freq$|periodicity|(payments|instal+ments)(per|a)year",
    "rate_basis": "ratebasis|interest(method|basis|calc)|(flat|effective)rate",
    "current_rate": "^(cur|new|reset|mod|revised)\\w*rate",
    "current_instalment": "^(cur|new|mod|revised)\\w*(instal+ment|payment|pmt|emi)(amount|amt)?$",
    "maturity_date": "maturity(date|month)?$|^(contract|loan)enddate",
    "remaining_months": "remaining(term|months)|(months|term)(left|remaining)",
    "currency": "currency|ccy",
    "balance": "^(current|outstanding|principal)(balance|principal|upb|outstanding)$",
    "days_past_due": "^(days(pastdue|inarrears|overdue)|dpd)$",
    "months_past_due": "^months(pastdue|inarrears)$",
}
"""Patterns for a column's name, in lower case and without spaces. The first that fits counts."""
_FLOATING = {
    "index": "(base|floating)?rateindex|reference(rate|index)|benchmark(rate)?|index(name|type)?",
    "margin": "(rate|gross|loan)?(margin|spread)(bps?|pct|percent)?",
    "next_reset_date": "next(rate)?(reset|repricing|adjustment|change)(date)?",
    "reset_months": "(rate)?(reset|repricing|adjustment)(months|freq(uency)?|period|interval)",
    "rate_cap": "(life(time)?|interest)?(rate)?(cap|ceiling)(rate|pct)?",
    "rate_floor": "(life(time)?|interest)?(rate)?floor(rate|pct)?",
}
"""Whole names. Each may mean anything, unless the file has floating loans."""
_FLOATS = r"(?i)sofr|sonia|estr|ibor|\bprime rate|bbsw|float|variable|adjustable|tracker|^arm$"
MONTHLY_RATE, APR = (
    "monthly.*(rate|interest)|(rate|interest).*(permonth|monthly)",
    "^aprc?$|^apr[^ip]",
)
_KIND_OF_LOAN, _LIMIT = "product|type$|kind$|schedule|method", "(credit|card|overdraft)limit"
_OF_THE_BORROWER = "income|salary|employ|customer|borrower|purpose"
_SAMPLE = 100_000  # rows of a panel


def lookalike(heading: str) -> str | None:
    """The contract field that a column's name suggests."""
    if re.search(_OF_THE_BORROWER, key(heading)) or floating_columns([heading]):
        return None
    return next((f for f, pattern in LOOKALIKES.items() if re.search(pattern, key(heading))), None)


def floating_columns(header: Sequence[str]) -> dict[str, str]:
    """The heading for each term of a floating loan.

    A bare "index", which may number the rows, is a last resort.
    """
    ranked = sorted(header, key=lambda heading: key(heading) != "index")
    return {f: h for f, form in _FLOATING.items() for h in ranked if re.fullmatch(form, key(h))}


def floating_terms_in(header: Sequence[str]) -> dict[str, str]:
    """Those headings, if an index and a margin together show that loans float."""
    found = floating_columns(header)
    return found if found.keys() >= {"index", "margin"} else {}


def frequency_in(heading: str) -> str | None:
    """That which the name of a term or an instalment suggests, unless it is monthly."""
    words = {"fortnight|biweek": "fortnightly", "week|wks": "weekly", "quarter": "quarterly"}
    return next((name for pattern, name in words.items() if re.search(pattern, key(heading))), None)


def warn_of_unused(db: duckdb.DuckDBPyConnection, sources: Sequence[Source], notes: Notes) -> None:
    """Name each such column. A publisher's own layout has been through all of its columns."""
    layout = sources[0].layout
    if layout.complete:
        return
    for source in {source.header: source for source in reversed(sources)}.values():
        spare, names = _spare(source, layout), [key(heading) for heading in source.header]
        used = {f for f, column in layout.columns.items() if set(map(key, column.all)) & set(names)}
        fields = {i: field for i in spare if (field := lookalike(names[i])) and field not in used}
        kinds = [
            i for i in spare if re.search(_KIND_OF_LOAN, names[i]) and "purpose" not in names[i]
        ]
        floating = {f: source.header.index(h) for f, h in floating_columns(source.header).items()}
        floating = {f: i for f, i in floating.items() if i in spare and f not in used}
        if has_index := "index" in {*used, *layout.fixed}:
            fields |= {i: field for field, i in floating.items()}
        elif "index" in floating:
            is_named = names[floating["index"]] != "index" or "margin" in floating
            fields |= {floating["index"]: "index"} if is_named else {}
            kinds = sorted({*kinds, floating["index"]})
        told = {
            i: f for i, f in _telling(db, source, kinds).items() if f != "index" or not has_index
        }
        for position, field in sorted((told | fields).items()):
            notes.warnings.append(
                f'{source.name}, column "{source.header[position]}" looks like "{field}", but is '
                "not used, so the value may be wrong. Name it in a mapping, as that field or under "
                '"ignore".' + ' A floating loan also needs its "margin".' * (field == "index")
            )
        if "frequency" not in {*used, *layout.fixed}:
            _warn_of_frequency(source, notes)


def _warn_of_frequency(source: Source, notes: Notes) -> None:
    for heading in source.header:
        if (frequency := frequency_in(heading)) and re.search(
            "term|tenor|pay|instal", key(heading)
        ):
            notes.warnings.append(
                f'{source.name}, column "{heading}" suggests {frequency} instalments, but the '
                'loans are valued as monthly. Give their "frequency".'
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
    """The columns whose values speak of a contract that is not fixed, level and monthly."""
    if not positions or hasattr(source, "frame"):
        return {}
    source.load(db, positions, "kinds", limit=_SAMPLE if source.layout.is_panel else 0)
    found = {}
    for i in positions:
        words = [w for (w,) in db.sql(f"SELECT DISTINCT c{i} FROM kinds").fetchall() if w and w[2:]]
        if any(re.search(_FLOATS, word) for word in words):
            found[i] = "index"
        for field in ("rate_basis", "frequency", "repayment"):
            meant = {meaning(field, word) for word in words} - {None, "level", "monthly", "nominal"}
            if REVOLVING in meant:
                word = min(word for word in words if meaning(field, word) == REVOLVING)
                raise InputError(
                    f'{source.name}, column "{source.header[i]}": {quote(word)} is revolving '
                    "credit, which has no schedule and cannot be valued. Leave those loans out or, "
                    'if they are term loans, list the column under "ignore" in a mapping.'
                )
            if meant:
                found[i] = field
    db.execute("DROP TABLE kinds")
    return found
