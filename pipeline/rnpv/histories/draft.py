"""A first mapping for a file in no known layout, from its columns' names and contents."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import duckdb

from rnpv.basics.checked import read_yaml
from rnpv.errors import InputError
from rnpv.histories.layout import key
from rnpv.histories.source import Source
from rnpv.histories.sql import connect

_ROWS, _MOST_WORDS = 500_000, 40
_GUESSES = Path(__file__).with_name("guesses.yaml")
_EITHER = {
    "origination_date": "first_payment_date",
    "term": "maturity_date",
    "months_past_due": "days_past_due",
}


class UnknownLayout(InputError):
    """A file needs a mapping. `draft` is one to start from."""

    def __init__(self, message: str, draft: str) -> None:
        super().__init__(message)
        self.draft = draft


def with_draft(error: InputError, source: Source | None) -> InputError:
    """The error, with a draft mapping where the table can be read at all."""
    try:
        draft = source and draft_mapping(source)
    except (InputError, duckdb.Error):
        draft = None
    if not draft:
        return error
    return UnknownLayout(
        f"{error}\nDescribe the file in a mapping, and add --layout mapping.yaml. "
        "`rnpv check FILE > mapping.yaml` writes a draft to edit.",
        draft,
    )


def draft_mapping(source: Source) -> str:
    """YAML with a guess for each field, and a comment wherever there is none."""
    values, guesses = _commonest_values(source), read_yaml(_GUESSES)
    found = _guess_columns(source.header, values, guesses)
    for field, other in _EITHER.items():
        if field in found:
            found.pop(other, None)
    is_panel = "month" in found and bool({"months_past_due", "days_past_due"} & found.keys())
    is_panel = is_panel and not ("event_date" in found and len(values[found["month"][0]]) < 2)
    found.pop("event_date" if is_panel else "month", None)
    needed = ["loan_id", "origination_date", "amount", "term", "rate", "status"]
    lines = [
        f"# A draft mapping for {_text(source.name)}. Every line is a guess: check it.",
        "format: 1",
        "name: my export",
        "columns:",
    ]
    for field in dict.fromkeys([*needed, "month" if is_panel else "event_date", *found]):
        names = [_text(source.header[i]) for i in found.get(field, ())]
        if names:
            example = ", ".join(map(_text, values[found[field][0]][:2]))
            column = names[0] if len(names) == 1 else f"{{first_of: [{', '.join(names)}]}}"
            lines.append(f"  {field}: {column}  # such as {example or 'nothing'}")
        elif _EITHER.get(field, "instalment" if field == "rate" else "") not in found:
            lines.append(f"  # {field}: ?  # needed")
    words = values[found["status"][0]] if "status" in found else []
    lines += ["statuses:", *_status_lines(words, guesses["statuses"])]
    used = {i for positions in found.values() for i in positions}
    spare = [_text(name) for i, name in enumerate(source.header) if i not in used and name]
    dated = " ".join(key(source.header[i]) for i in found.get("event_date", ()))
    years = any(re.search("year|yrs", key(source.header[i])) for i in found.get("term", ()))
    lines += [
        "# Months from the first unpaid instalment to the date that the file gives for a default.",
        "default_lag_months: UNKNOWN  # needed, for a charge-off date; often 3 to 6"
        if re.search("charge|writ|clos", dated)
        else "default_lag_months: 0",
        f"term_unit: {'years' if years else 'months'}",
        '# date_format: "%d/%m/%Y"  # only if the dates themselves leave a doubt',
        "# rate_unit: percent  # or fraction; likewise",
        "# segments: [COLUMN]",
        "# bands: {score: {column: COLUMN, edges: [620, 680, 740]}}",
        f"# Not used: {', '.join(spare) or 'nothing'}",
    ]
    return "\n".join(lines) + "\n"


def _text(value: str) -> str:
    """Quoted for YAML, and on one line."""
    return json.dumps(value, ensure_ascii=not value.isprintable())


def _commonest_values(source: Source) -> list[list[str]]:
    positions = range(min(len(source.header), 300))
    with connect() as db:
        source.load(db, positions, "sample", limit=_ROWS * 10 // len(positions))
        query = (
            "SELECT c{0} FROM sample WHERE c{0} IS NOT NULL GROUP BY 1 ORDER BY count(*) DESC, 1"
        )
        found = (db.sql(f"{query.format(i)} LIMIT {_MOST_WORDS}").fetchall() for i in positions)
        return [[value[:80] for (value,) in rows] for rows in found]


def _guess_columns(
    header: Sequence[str], values: list[list[str]], guesses: dict[str, Any]
) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    free = list(range(len(values)))
    for field, (kind, *patterns) in guesses["fields"].items():
        content = guesses["contents"][kind]
        fits = [
            i
            for i in free
            if 2 * sum(bool(re.fullmatch(content, v)) for v in values[i]) >= len(values[i])
        ]
        if kind == "date":
            fits = [i for i in fits if not re.search("amount|amt|bal|princ|term", key(header[i]))]
        for pattern in patterns:
            if named := [i for i in fits if re.search(pattern, key(header[i]))]:
                found[field] = named if field == "event_date" else named[:1]
                free = [i for i in free if i not in found[field]]
                break
    return found


def _status_lines(words: list[str], patterns: dict[str, str]) -> list[str]:
    sorted_out: dict[str, list[str]] = {status: [] for status in (*reversed(patterns), "?")}
    for word in words:
        status = next((s for s, pattern in patterns.items() if re.search(pattern, key(word))), "?")
        sorted_out[status].append(_text(word))
    unknown = sorted_out.pop("?")
    lines = [f"  {status}: [{', '.join(listed)}]" for status, listed in sorted_out.items()]
    return lines + [f"  # Put each of these in a list above: {', '.join(unknown)}"] * bool(unknown)
