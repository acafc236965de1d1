"""The text of a draft mapping, and the error that offers it."""

import json
import re
from collections.abc import Sequence

import duckdb

from rnpv.basics.phrases import key
from rnpv.errors import InputError
from rnpv.reading.drafts.evidence import status_of
from rnpv.reading.drafts.guess import Guesses, guess_columns, patterns
from rnpv.reading.drafts.sample import Sample, sample_of
from rnpv.reading.fields import FOLLOWS_FROM
from rnpv.reading.lookalikes import APR, MONTHLY_RATE, frequency_in, refuse_revolving
from rnpv.reading.shapes.wide import periods_of
from rnpv.reading.sources.source import Source
from rnpv.reading.spellings.words import CHOICES

_NO_DEFAULT = ("active", "late", "prepaid", "matured", "sold", "ignore")
_EITHER = FOLLOWS_FROM | {"rate": "instalment"}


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
    if source is None or source.layout.headerless:
        return error
    try:
        with sample_of(source) as sample:
            draft, damage = _draft(source.name, sample), sample.damage
    except (InputError, duckdb.Error):
        return error
    return UnknownLayout(
        "".join(f"{line}\n" for line in (error, damage) if line)
        + "Describe the file in a mapping, and add --layout mapping.yaml. "
        "`rnpv check FILE > mapping.yaml` writes a draft to edit.",
        draft,
    )


def _draft(name: str, sample: Sample) -> str:
    """YAML with a guess for each field, and a comment wherever there is none."""
    guesses, header = guess_columns(sample), sample.header
    fields, stems = guesses.columns, guesses.stems
    monthly = {field: periods_of(stem, header) for field, stem in stems.items()}
    of_status = list(monthly.get("status", {}).values()) or fields.get("status", [])
    words = list(dict.fromkeys(word for i in of_status for word in sample.commonest[i]))
    used = {i for at in (*fields.values(), *(m.values() for m in monthly.values())) for i in at}
    spare = [_text(name) for i, name in enumerate(header) if i not in used and name]
    lines = [
        f"# A draft mapping for {_text(name)}. Every line is a guess: check it, above all where",
        "# the values do not bear it out.",
        "format: 1",
        "name: my export",
        *(["shape: wide"] if stems else []),
    ]
    if any(period.isdigit() for periods in monthly.values() for period in periods):
        lines.append("period_zero: UNKNOWN  # needed: the month before column 1, or origination")
    lines += ["columns:", *_column_lines(sample, guesses)]
    if not (of_status or stems or "payment" in fields):
        lines.append(
            '  # With a ledger, give its "payment_date" and "payment" in place of a status.'
        )
    if words or not (stems or "payment" in fields):
        lines += ["statuses:", *_status_lines(words)]
    may_default = not all(status_of(w, patterns()["statuses"]) in _NO_DEFAULT for w in words)
    lines += _setting_lines(header, fields, guesses.in_years, may_default)
    return "\n".join([*lines, f"# Not used: {', '.join(spare) or 'nothing'}"]) + "\n"


def _column_lines(sample: Sample, guesses: Guesses) -> list[str]:
    fields, header = guesses.columns, sample.header
    needed = ["loan_id", "origination_date", "amount", "term", "rate"]
    if not (guesses.stems or "payment" in fields):
        needed += ["status", "month" if "month" in fields else "event_date"]
    lines = []
    for field in dict.fromkeys([*needed, *fields, *guesses.refused]):
        if names := [_text(header[i]) for i in fields.get(field, ())]:
            example = ", ".join(map(_text, sample.commonest[fields[field][0]][:2])) or "nothing"
            column = names[0] if len(names) == 1 else f"{{first_of: [{', '.join(names)}]}}"
            reason = guesses.borne_out.get(field)
            evidence = f"borne out: {reason}" if reason else "by its name"
            lines.append(f"  {field}: {column}  # such as {example}; {evidence}")
            continue
        remarks = ["needed"] if field in needed and _EITHER.get(field) not in fields else []
        if field in guesses.refused:
            position, reason = guesses.refused[field]
            remarks.append(f"not {_text(header[position])}: {reason}")
        if remarks:
            lines.append(f"  # {field}: ?  # {'; '.join(remarks)}")
    if not ({"recovery", "payment"} & {*fields, *guesses.stems, *guesses.refused}):
        lines.append("  # recovery: ?  # the cash that came after a default; else assume a share")
    return lines + [
        f"  {field}: {_text(stem)}  # by its name" for field, stem in guesses.stems.items()
    ]


def _setting_lines(
    header: Sequence[str], fields: dict[str, list[int]], in_years: bool, may_default: bool
) -> list[str]:
    event_names = " ".join(key(header[i]) for i in fields.get("event_date", ()))
    in_years |= any(re.search("year|yrs", key(header[i])) for i in fields.get("term", ()))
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
        if may_default and re.search("charge|writ|clos", event_names)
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


def _status_lines(words: list[str]) -> list[str]:
    forms = patterns()["statuses"]
    sorted_out: dict[str | None, list[str]] = {status: [] for status in (*reversed(forms), None)}
    for word in words:
        sorted_out[status_of(word, forms)].append(_text(word))
    unknown = sorted_out.pop(None)
    sorted_out["ignore"] = sorted_out.pop("ignore")
    lines = [f"  {status}: [{', '.join(listed)}]" for status, listed in sorted_out.items()]
    if unknown:
        lines.append(f"  # Put each of these in a list above: {', '.join(unknown)}")
    return lines
