"""A first mapping for a file in no known layout, from its columns' names and contents."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import duckdb

from rnpv.basics.checked import read_yaml
from rnpv.errors import InputError
from rnpv.reading.fields import FOLLOWS_FROM, WORDS
from rnpv.reading.layouts.layout import key
from rnpv.reading.lookalikes import APR, MONTHLY_RATE, frequency_in, lookalike, refuse_revolving
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.words import CHOICES, meaning
from rnpv.reading.sql import connect

_ROWS, _MOST_WORDS = 500_000, 40
_GUESSES = Path(__file__).with_name("guesses.yaml")
_EITHER = FOLLOWS_FROM | {"months_past_due": "days_past_due"}


class UnknownLayout(InputError):
    """A file needs a mapping. `draft` is one to start from."""

    def __init__(self, message: str, draft: str) -> None:
        super().__init__(message)
        self.draft = draft


def with_advice(error: InputError, source: Source | None, mapping: str | None) -> InputError:
    """The error for a table that does not fit: it names the user's mapping, or drafts one."""
    if source:
        refuse_revolving(source)
    if mapping:
        return InputError(f"{error}\nThe mapping is {mapping}.")
    if source and source.layout.headerless:
        return error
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
    fields = _without_rivals(_guess_columns(source.header, values, guesses), values)
    words = values[fields["status"][0]] if "status" in fields else []
    lines = [
        f"# A draft mapping for {_text(source.name)}. Every line is a guess: check it.",
        "format: 1",
        "name: my export",
        "columns:",
        *_column_lines(source.header, fields, values),
        "statuses:",
        *_status_lines(words, guesses["statuses"]),
        *_setting_lines(source.header, fields),
    ]
    return "\n".join(lines) + "\n"


def _without_rivals(guessed: dict[str, list[int]], values: list[list[str]]) -> dict[str, list[int]]:
    """One of each pair of fields that stand for each other, and a month only in a panel."""
    rivals = {"days_past_due"} if "months_past_due" in guessed else set()
    is_panel = "month" in guessed and bool({"months_past_due", "days_past_due"} & guessed.keys())
    is_panel = is_panel and not ("event_date" in guessed and len(values[guessed["month"][0]]) < 2)
    rivals.add("event_date" if is_panel else "month")
    return {field: positions for field, positions in guessed.items() if field not in rivals}


def _column_lines(
    header: Sequence[str], fields: dict[str, list[int]], values: list[list[str]]
) -> list[str]:
    needed = ["loan_id", "origination_date", "amount", "term", "rate", "status"]
    lines = []
    for field in dict.fromkeys([*needed, "month" if "month" in fields else "event_date", *fields]):
        if names := [_text(header[i]) for i in fields.get(field, ())]:
            example = ", ".join(map(_text, values[fields[field][0]][:2]))
            column = names[0] if len(names) == 1 else f"{{first_of: [{', '.join(names)}]}}"
            lines.append(f"  {field}: {column}  # such as {example or 'nothing'}")
        elif _EITHER.get(field, "instalment" if field == "rate" else "") not in fields:
            lines.append(f"  # {field}: ?  # needed")
    return lines


def _setting_lines(header: Sequence[str], fields: dict[str, list[int]]) -> list[str]:
    used = {i for positions in fields.values() for i in positions}
    spare = [_text(name) for i, name in enumerate(header) if i not in used and name]
    event_names = " ".join(key(header[i]) for i in fields.get("event_date", ()))
    in_years = any(re.search("year|yrs", key(header[i])) for i in fields.get("term", ()))
    of_term, of_instalment = (
        frequency_in(header[fields[field][0]]) if field in fields else None
        for field in ("term", "instalment")
    )
    frequency = of_instalment or of_term
    unit = "years" if in_years else "instalments" if of_term and of_term == frequency else "months"
    return [
        *_rate_basis_lines(" ".join(key(header[i]) for i in fields.get("rate", ())), fields),
        "# Months from the first unpaid instalment to the date that the file gives for a default.",
        "default_lag_months: UNKNOWN  # needed, for a charge-off date; often 3 to 6"
        if re.search("charge|writ|clos", event_names)
        else "default_lag_months: 0",
        "# term_unit: months  # or instalments; only if the instalment leaves a doubt"
        if ("frequency" in fields or frequency) and unit == "months"
        else f"term_unit: {unit}",
        f"frequency: {frequency}"
        if frequency and "frequency" not in fields
        else "# frequency: quarterly  # any contract field that is the same for every loan",
        '# date_format: "%d/%m/%Y"  # only if the dates themselves leave a doubt',
        "# rate_unit: percent  # or fraction; likewise",
        "# segments: [COLUMN]",
        "# bands: {score: {column: COLUMN, edges: [620, 680, 740]}}",
        f"# Not used: {', '.join(spare) or 'nothing'}",
    ]


def _rate_basis_lines(heading: str, fields: dict[str, list[int]]) -> list[str]:
    if "rate_basis" in fields:
        return []
    if re.search(APR, heading):
        return [
            "# An APR is nominal in the United States, and effective in the United Kingdom and "
            "the EU.",
            "rate_basis: UNKNOWN  # needed: nominal or effective",
        ]
    if re.search(MONTHLY_RATE, heading):
        return ["rate_basis: monthly  # if the rate is that of one month; otherwise nominal"]
    kind = next((word for word in ("flat", "effective") if word in heading), "nominal")
    return [f"rate_basis: {kind}  # one of {', '.join(CHOICES['rate_basis'])}"]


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
        tops = (db.sql(f"{query.format(i)} LIMIT {_MOST_WORDS}").fetchall() for i in positions)
        return [[value[:80] for (value,) in rows] for rows in tops]


def _guess_columns(
    header: Sequence[str], values: list[list[str]], guesses: dict[str, Any]
) -> dict[str, list[int]]:
    guessed: dict[str, list[int]] = {}
    for i, seen in enumerate(values):
        field = lookalike(header[i])
        if (
            field
            and field not in (*guessed, *guesses["fields"])
            and _holds(field, seen, guesses["contents"])
        ):
            guessed[field] = [i]
    free = [i for i in range(len(values)) if [i] not in guessed.values()]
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
                guessed[field] = named if field == "event_date" else named[:1]
                free = [i for i in free if i not in guessed[field]]
                break
    return guessed


def _holds(field: str, values: list[str], contents: dict[str, str]) -> bool:
    """Whether a column's values could be those of a contract field."""
    if field in CHOICES:
        return any(meaning(field, value) for value in values)
    return field in WORDS or all(re.fullmatch(contents["number"], value) for value in values)


def _status_lines(words: list[str], patterns: dict[str, str]) -> list[str]:
    sorted_out: dict[str, list[str]] = {status: [] for status in (*reversed(patterns), "?")}
    for word in words:
        status = next((s for s, pattern in patterns.items() if re.search(pattern, key(word))), "?")
        sorted_out[status].append(_text(word))
    unknown = sorted_out.pop("?")
    lines = [f"  {status}: [{', '.join(listed)}]" for status, listed in sorted_out.items()]
    if unknown:
        lines.append(f"  # Put each of these in a list above: {', '.join(unknown)}")
    return lines
