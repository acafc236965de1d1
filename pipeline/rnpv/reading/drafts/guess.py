"""A column for each field: names propose, and values decide."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rnpv.basics.checked import read_yaml
from rnpv.basics.phrases import key
from rnpv.reading.drafts.evidence import NEAR, Clue, Evidence, best_fit
from rnpv.reading.drafts.sample import Sample
from rnpv.reading.fields import SHAPE_FIELDS, WORDS
from rnpv.reading.lookalikes import APR, MONTHLY_RATE, floating_terms_in, frequency_in, lookalike
from rnpv.reading.shapes.wide import periods_of
from rnpv.reading.spellings.words import CHOICES, meaning

_CONTRACT = ("instalment", "rate", "term", "amount")
_ARREARS = ("months_past_due", "days_past_due")
_MONTHLY = (*_ARREARS, "status", "balance", "recovery", "payment", "month", "event_date")
_MOST_CANDIDATES, _FEWEST_MONTHS = 10, 3


@dataclass
class Guesses:
    """What a draft says of a table's columns."""

    columns: dict[str, list[int]] = field(default_factory=dict)
    borne_out: dict[str, str] = field(default_factory=dict)
    """The evidence for a field's column, where the values give any."""
    refused: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For a field without a column, one that its name proposed and why it was not taken."""
    stems: dict[str, str] = field(default_factory=dict)
    """In a wide file, the name with a * for each monthly field."""
    in_years: bool = False


def patterns() -> dict[str, Any]:
    """The regular expressions for names, contents and status words."""
    found: dict[str, Any] = read_yaml(Path(__file__).with_name("guesses.yaml"))
    return found


def guess_columns(sample: Sample) -> Guesses:
    """The best guess for each field that has one."""
    known, guesses = patterns(), Guesses()
    guesses.stems = _wide_stems(sample.header, known["stems"])
    monthly = {
        i for stem in guesses.stems.values() for i in periods_of(stem, sample.header).values()
    }
    terms = {h: f for f, h in floating_terms_in(sample.header).items()}
    for i, seen in enumerate(sample.commonest):
        name = terms.get(sample.header[i]) or lookalike(sample.header[i])
        if name and name not in (*guesses.columns, *known["fields"]) and _holds(name, seen, known):
            guesses.columns[name] = [i]
    evidence = Evidence(sample, guesses.columns, known["statuses"])

    def free() -> list[int]:
        taken = monthly.union(*guesses.columns.values())
        return [i for i in range(len(sample.header)) if i not in taken]

    for name in known["fields"]:
        if name == _CONTRACT[0]:
            _fit_contract(sample, free(), known, guesses)
        if name not in (*guesses.columns, *guesses.refused):
            _choose(name, _by_name(name, sample, free(), known), evidence, guesses)
    _arrears_in_days(sample, evidence, guesses)
    for name in ("status", "origination_date"):  # these show themselves, whatever their names
        if name not in guesses.columns:
            fits = _by_content(known["fields"][name][0], sample, free(), known)
            shown = [i for i in fits if sample.repeats(i) or name != "status"]
            shown = [i for i in shown if evidence.judge(name, i).holds]
            _choose(name, shown if len(shown) == 1 else [], evidence, guesses)
    _drop_rivals(sample, guesses)
    return guesses


def _choose(name: str, candidates: list[int], evidence: Evidence, guesses: Guesses) -> None:
    verdicts: dict[int, Clue] = {i: evidence.judge(name, i) for i in candidates}
    possible = [i for i in candidates if verdicts[i].holds is not False]
    possible.sort(key=lambda i: not verdicts[i].holds)
    if possible:
        guesses.columns[name] = possible if name == "event_date" else possible[:1]
        guesses.refused.pop(name, None)
        if verdicts[possible[0]].holds:
            guesses.borne_out[name] = verdicts[possible[0]].reason
    elif candidates:
        guesses.refused[name] = candidates[0], verdicts[candidates[0]].reason


def _arrears_in_days(sample: Sample, evidence: Evidence, guesses: Guesses) -> None:
    """A column whose name gives no unit, and whose counts are too large for months."""
    position, _ = guesses.refused.get("months_past_due", (None, ""))
    if position is not None and "days_past_due" not in guesses.columns:
        counts = sample.numbers(position)
        if 24 < counts[counts > 0].median() <= 120:
            _choose("days_past_due", [position], evidence, guesses)


def _by_content(kind: str, sample: Sample, free: list[int], known: dict[str, Any]) -> list[int]:
    def fits(values: list[str]) -> bool:
        return 2 * sum(bool(re.fullmatch(known["contents"][kind], v)) for v in values) >= len(
            values
        )

    unlike = known["never"].get(kind, "^$")
    return [
        i
        for i in free
        if fits(sample.commonest[i]) and not re.search(unlike, key(sample.header[i]))
    ]


def _by_name(name: str, sample: Sample, free: list[int], known: dict[str, Any]) -> list[int]:
    """The best first."""
    kind, *forms = known["fields"][name]
    keys = {i: key(sample.header[i]) for i in _by_content(kind, sample, free, known)}
    keys = {
        i: text for i, text in keys.items() if not re.search(known["never"].get(name, "^$"), text)
    }
    found = (i for form in forms for i, text in keys.items() if re.search(form, text))
    return list(dict.fromkeys(found))[:_MOST_CANDIDATES]


def _fit_contract(sample: Sample, free: list[int], known: dict[str, Any], guesses: Guesses) -> None:
    """An instalment that follows from an amount, a term and a rate bears out all four."""
    named = {name: _by_name(name, sample, free, known) for name in _CONTRACT}
    fit = by_names = best_fit(sample, named)
    if not (fit and fit.is_exact):
        numbers = [
            i for i in _by_content("number", sample, free, known) if len(sample.commonest[i])
        ]
        wider = {
            n: list(dict.fromkeys([*at, *numbers]))[:_MOST_CANDIDATES] for n, at in named.items()
        }
        fit = best_fit(sample, wider)
    if (
        fit
        and fit.is_exact
        and len(sample.commonest[fit.columns["instalment"]]) + bool(by_names) > 1
    ):
        guesses.columns |= {name: [i] for name, i in fit.columns.items()}
        guesses.borne_out |= dict.fromkeys(_CONTRACT, "the instalment fits amount, term and rate")
        guesses.in_years = fit.in_years
    elif by_names and not _may_be_shaped(sample, by_names.columns, guesses):
        if abs(by_names.gap) <= NEAR:
            guesses.columns |= {n: [i] for n, i in by_names.columns.items() if n != "instalment"}
        guesses.refused["instalment"] = (
            by_names.columns["instalment"],
            f"it differs by {by_names.gap:+.0%} from a level loan's. If that is not for fees, name "
            "it, and `rnpv check` will say which contract fits",
        )


def _may_be_shaped(sample: Sample, columns: dict[str, int], guesses: Guesses) -> bool:
    """Whether names suggest a contract that is not level and monthly at a nominal rate."""
    rate = key(sample.header[columns["rate"]])
    return bool(
        guesses.columns.keys() & set(SHAPE_FIELDS)
        or re.search(f"{APR}|{MONTHLY_RATE}|flat|effective", rate)
        or any(frequency_in(sample.header[i]) for i in columns.values())
    )


def _holds(name: str, values: list[str], known: dict[str, Any]) -> bool:
    """Whether a column's values could be those of a contract field."""
    if name in CHOICES:
        return any(meaning(name, value) for value in values)
    return name in (*WORDS, "index") or all(
        re.fullmatch(known["contents"]["number"], v) for v in values
    )


def _wide_stems(header: tuple[str, ...], forms: dict[str, str]) -> dict[str, str]:
    starts = Counter(m[0] for name in header if (m := re.match(r"\D*[^\W\d_][\W_]*(?=\d)", name)))
    stems = [
        f"{start}*" for start in starts if len(periods_of(f"{start}*", header)) >= _FEWEST_MONTHS
    ]
    found = {
        n: stem
        for n, form in forms.items()
        for stem in reversed(stems)
        if re.search(form, key(stem))
    }
    if found.keys() & set(_ARREARS):
        found.pop("payment", None)
    return found if found.keys() & {*_ARREARS, "status", "payment"} else {}


def _drop_rivals(sample: Sample, guesses: Guesses) -> None:
    """One of each pair of fields that stand for each other, and a month only in a panel."""
    columns = guesses.columns
    rivals = set[str]()
    if columns.keys() >= set(_ARREARS):
        by_days = (
            "days_past_due" in guesses.borne_out and "months_past_due" not in guesses.borne_out
        )
        rivals.add(_ARREARS[0] if by_days else _ARREARS[1])
    has_arrears = bool(columns.keys() & set(_ARREARS))
    is_panel = "month" in columns and (has_arrears or "payment" in columns)
    if is_panel and not any(map(sample.repeats, columns.get("loan_id", ()))):
        is_panel = has_arrears and "event_date" not in columns
    rivals |= {"event_date"} if is_panel else {"month"}
    rivals |= {"payment"} if has_arrears or not is_panel else set()
    if guesses.stems:
        rivals |= {
            *_MONTHLY,
            "current_rate",
            "current_instalment",
            "remaining_months",
            "maturity_date",
        }
    for name in rivals:
        columns.pop(name, None)
        guesses.refused.pop(name, None)
    for name in _ARREARS if has_arrears else ():
        guesses.refused.pop(name, None)
