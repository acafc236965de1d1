"""What `rnpv check` says about a reading, as JSON and as text."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.histories.contracts.columns import regular_schedules
from rnpv.histories.contracts.current import CURRENT
from rnpv.histories.contracts.stated import number
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.features import profile_features
from rnpv.histories.history import SEGMENT_PREFIX, STATUSES, History
from rnpv.histories.quality import Reading


def summarise(reading: Reading) -> dict[str, Any]:
    """The object that `rnpv check --json` prints."""
    history, quality = reading.history, reading.quality
    loans, observed_from = history.loans, history.observed_from
    return {
        "as_of": format_month(history.as_of),
        "observed_from": None if observed_from is None else format_month(observed_from),
        "features": [asdict(feature) for feature in profile_features(history)],
        "layout": quality.layout,
        "loans": quality.loans.model_dump(),
        "rows": quality.rows and quality.rows.model_dump(),
        "outcomes": loans["status"].value_counts().reindex(STATUSES, fill_value=0).to_dict(),
        "loan_months": int((last_age_at_risk(loans, history.as_of) - loans["entry_age"]).sum()),
        "amount": quality.amount.used,
        "amounts": quality.amount.model_dump(),
        "contracts": contract_counts(history),
        "cured_on_book": int(loans["cured"].sum()),
        "roll_rates": list(history.roll_rates) or None,
        "definitions": list(quality.definitions),
        "confirmation_months": history.confirmation_months,
        "understood": list(quality.understood),
        "warnings": list(quality.warnings),
    }


def contract_counts(history: History) -> dict[str, int]:
    """How many loans depart from equal monthly instalments, in each way that any does."""
    loans = history.loans
    schedules, listed = regular_schedules(loans), number(loans, "own_schedule", 0) > 0
    shape = schedules.shape
    kinds = {
        "with_a_balloon": (schedules.balloon > 0) & (shape.amortising > 0),
        "interest_only": shape.amortising == 0,
        "interest_only_at_first": (shape.amortising > 0) & (shape.amortising < shape.count),
        "equal_principal": shape.equal_principal,
        "deferred": number(loans, "deferral", 0) > 0,
        "less_often_than_monthly": shape.period > 1,
        "floating": np.isfinite(number(loans, "margin")),
        "on_changed_terms": loans[[c for c in CURRENT if c in loans]].notna().any(axis=1),
    }
    counts = {kind: (hit & ~listed).sum() for kind, hit in kinds.items()}
    return {
        kind: int(n) for kind, n in (counts | {"with_own_schedules": listed.sum()}).items() if n
    }


def describe(reading: Reading) -> str:
    """The text that `rnpv check` prints."""
    quality, summary = reading.quality, summarise(reading)
    lines = [*_headline(reading, summary), "", *_tallies(reading, summary["outcomes"])]
    for title, sentences in (
        ("How it was read", quality.understood),
        ("Definitions", quality.definitions),
        ("Warnings", quality.warnings),
    ):
        if sentences:
            lines += ["", title, *(f"- {sentence}" for sentence in sentences)]
    return "\n".join(lines)


def _headline(reading: Reading, summary: dict[str, Any]) -> list[str]:
    history, quality = reading.history, reading.quality
    loans = history.loans
    first, last = (format_month(month) for month in loans["origination"].agg(["min", "max"]))
    segments = [
        f"{name} ({count_of(loans[SEGMENT_PREFIX + name].nunique(), 'value')})"
        for name in history.segment_columns
    ]
    facts = {
        "Layout": quality.layout,
        "As of": summary["as_of"],
        "Originated": f"{first} to {last}",
        "Loan-months": f"{summary['loan_months']:,}",
        "Segments": ", ".join(segments) or "none",
        "Features": ", ".join(f"{f['name']} ({f['kind']})" for f in summary["features"]) or "none",
        "Default": f"more than {count_of(history.confirmation_months, 'instalment')} unpaid",
    }
    if kinds := summary["contracts"]:
        facts["Contracts"] = ", ".join(
            f"{n:,} {kind.replace('_', ' ')}" for kind, n in kinds.items()
        )
    if summary["observed_from"]:
        facts["Observed"] = f"from {summary['observed_from']}; no loan is at risk before then"
    if rows := quality.rows:
        counts = (
            f"{n:,} {part.replace('_', ' ', 1)}" for part, n in rows.model_dump().items() if n
        )
        facts["Rows"] = ", ".join(counts)
    if history.roll_rates:
        rates = ", ".join(f"{rate:.0%}" for rate in history.roll_rates)
        facts["Roll rates"] = f"{rates} go on to default with 1, 2, … instalments unpaid"
    return [f"{label:<13}{value}" for label, value in facts.items()]


def _tallies(reading: Reading, outcomes: dict[str, int]) -> list[str]:
    loans, quality = reading.history.loans, reading.quality
    lines = [f"{'':<13}{'Loans':>11}{'Amount lent':>20}"]
    parts = {"read": "Read", "rejected": "Rejected", "after_as_of": "After as_of", "used": "Used"}
    for part, label in parts.items():
        count, amount = getattr(quality.loans, part), getattr(quality.amount, part)
        if count or part != "after_as_of":
            lines.append(f"{label:<13}{count:>11,}{amount:>20,.0f}")
    if quality.loans.left_out:
        lines.insert(2, f"{'Left out':<13}{quality.loans.left_out:>11,}")
    for status, count in outcomes.items():
        amount = loans["amount"][loans["status"] == status].sum()
        lines.append(f"  {status:<11}{count:>11,}{amount:>20,.0f}")
    return lines
