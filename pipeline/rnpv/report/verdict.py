"""How far to trust the value: stated rules, and the findings that touch most of it."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from rnpv.basics.cautions import Caution, Subject
from rnpv.basics.months import parse_month
from rnpv.basics.phrases import count_of, listing
from rnpv.evaluation.reconciliation import TOLERANCE
from rnpv.evaluation.track_record import LIFE, METHODS, YEAR, Backtest
from rnpv.params import GRADES
from rnpv.report.metrics import Metrics, of_evidence
from rnpv.report.numbers import percent
from rnpv.report.results import Results

NOT_TESTED = "not tested"
_FEWEST_DATES = 3
_MORE_HISTORY = "Add older loans if you have them, and until then decide on the band, not the mean."


@dataclass(frozen=True)
class Rule:
    """A figure against the limits past which the verdict falls by one grade, and by two."""

    topic: str
    measure: str
    value: float | None
    care: float
    unreliable: float | None
    reason: str
    """Why the verdict is lower, if this rule makes it so."""
    is_share: bool = True
    low_is_bad: bool = False

    @property
    def grade(self) -> int:
        """A position in GRADES."""
        if self.value is None:
            return 0
        sign = -1 if self.low_is_bad else 1
        limits = (limit for limit in (self.care, self.unreliable) if limit is not None)
        return sum(sign * self.value > sign * limit for limit in limits)

    @property
    def result(self) -> str:
        """In words."""
        return NOT_TESTED if self.value is None else GRADES[self.grade]


@dataclass(frozen=True)
class Finding:
    """A warning, with the share of the book's value that rests on what it doubts."""

    text: str
    advice: str
    share: float


@dataclass(frozen=True)
class Verdict:
    """The worst result of any rule."""

    rules: list[Rule]
    findings: list[Finding]
    """Those that touch most come first."""
    beaten_by: str
    """A sentence, if a simple method did better in the backtest."""

    @property
    def grade(self) -> int:
        """A position in GRADES."""
        return max(rule.grade for rule in self.rules)

    def metrics(self) -> dict[str, Any]:
        """As they stand in metrics.json."""
        rules = [
            {name: getattr(rule, name) for name in ("topic", "measure", "value", "result")}
            for rule in self.rules
        ]
        return {
            "verdict": GRADES[self.grade],
            "verdict_rules": rules,
            "findings": list(map(asdict, self.findings)),
            "simpler_method_did_better": self.beaten_by or None,
        }


def judge(results: Results) -> Verdict:
    """Apply the rules, and rank every warning."""
    sizes = _sizes(results)

    def rank(warnings: Iterable[str], on: Subject, advice: str = "") -> list[Finding]:
        cautions = [w if isinstance(w, Caution) else Caution(w, on, 1, advice) for w in warnings]
        return [Finding(str(c), c.advice, min(c.share * sizes[c.on], 1.0)) for c in cautions]

    of_data = rank(results.quality.warnings, "book")
    evidence = _evidence(results)
    months, defaults = _history_rules(evidence)
    rules = [
        *_data_rules(results, of_data),
        months,
        defaults,
        *_assumption_rules(results, evidence),
        _reconciliation_rule(evidence),
        *_backtest_rules(results.backtest),
    ]
    fit = results.fit
    held_back = results.validation.warnings if results.validation else []
    findings = [
        *rank(backtest_cautions(results.backtest), "book"),
        *rank(fit.reconciliation.warnings if fit else (), "book"),
        *rank(_thin_history(months, defaults), "book"),
        *of_data,
        *rank(results.book.warnings, "book"),
        *rank(held_back, "losses", "See the validation annex, and ask what changed in that year."),
    ]
    if fit:
        stress = "Try a worse downturn as a scenario, and check the settings under regimes."
        findings += [
            *rank(fit.hazards.warnings, "losses"),
            *rank(fit.regimes.warnings, "losses", stress),
            *rank(fit.features.warnings, "nothing"),
            *rank(fit.economy_warnings, "nothing"),
            *rank(fit.recoveries.warnings, "recoveries", "Try lower recoveries as a scenario."),
        ]
    else:
        findings += rank(results.model.warnings, "losses")
    findings += rank(results.metrics["warnings"], "nothing")
    distinct: dict[str, Finding] = {}
    for finding in findings:
        distinct.setdefault(finding.text, finding)
    ranked = sorted(distinct.values(), key=lambda finding: -round(finding.share, 3))
    return Verdict(rules, ranked, _beaten_by(results.backtest))


def _sizes(results: Results) -> dict[Subject, float]:
    """Each subject's size against the value; for a book that has run off, against what it lent."""
    book = results.book
    losses = recoveries = prepayments = 0.0
    if results.fit:
        past = results.fit.reconciliation
        losses = recoveries = past.actual["losses"] / past.lent
        prepayments = past.actual["prepayments"] / results.quality.loans.used
    if book.loans and book.present_value > 0:
        flows = book.cash_flows
        worth = (flows["discounted"] / flows["net"]).fillna(0) / book.present_value
        recoveries, prepayments = worth @ flows[["recoveries", "prepayments"]]
        recoveries += book.defaulted.get("present_value", 0) / book.present_value
        losses = book.ecl_lifetime / book.present_value
    return {
        "book": 1.0,
        "losses": losses,
        "recoveries": recoveries,
        "prepayments": prepayments,
        "unseen ages": book.at_unseen_ages,
        "nothing": 0.0,
    }


def _data_rules(results: Results, findings: list[Finding]) -> list[Rule]:
    book = results.book
    lent = results.quality.amount
    apart = float(book.not_valued["balance"].sum()) if len(book.not_valued) else 0.0
    missing = max(apart / (apart + book.balance or 1), lent.rejected / (lent.read or 1))
    doubted = max((finding.share for finding in findings), default=0.0)
    return [
        Rule(
            "Data",
            "Loans rejected or not valued, by amount",
            missing,
            care=0.02,
            unreliable=0.2,
            reason="many loans are left out",
        ),
        Rule(
            "Data",
            "Most of the value that a doubt about the reading touches",
            doubted,
            care=0.02,
            unreliable=None,
            reason="the files leave a doubt",
        ),
    ]


def _evidence(results: Results) -> Metrics:
    """That of this run's fit, or as a given model records it."""
    if fit := results.fit:
        return of_evidence(fit.regimes, fit.hazards, fit.recoveries, fit.reconciliation)
    unknown = dict.fromkeys(("months", "defaults", "reconciliation"))
    unknown |= {"gaps": ["the model does not record the evidence for it"]}
    return unknown | dict(results.model.diagnostics.get("evidence", {}))


def _history_rules(evidence: Metrics) -> list[Rule]:
    return [
        Rule(
            "Evidence",
            "Months of history whose defaults are confirmed",
            evidence["months"],
            care=36,
            unreliable=18,
            reason="the history is short",
            is_share=False,
            low_is_bad=True,
        ),
        Rule(
            "Evidence",
            "Defaults in those months",
            evidence["defaults"],
            care=100,
            unreliable=20,
            reason="few defaults were seen",
            is_share=False,
            low_is_bad=True,
        ),
    ]


def _assumption_rules(results: Results, evidence: Metrics) -> list[Rule]:
    unseen = results.book.at_unseen_ages if results.book.loans else None
    dated = results.model.as_of
    age = Rule(
        "Evidence",
        "Months between the model's fit and the loans",
        abs(results.as_of - parse_month(dated)) if dated else None,
        care=12,
        unreliable=None,
        reason="the model was fitted over a year from this date",
        is_share=False,
    )
    return [
        *([] if results.fit else [age]),
        Rule(
            "Evidence",
            "Balance that will reach ages never seen",
            unseen,
            care=0.25,
            unreliable=None,
            reason="much of the book will reach ages never seen",
        ),
        Rule(
            "Evidence",
            "Inputs that are assumed, never seen or not borne out",
            len(evidence["gaps"]),
            care=0,
            unreliable=None,
            reason="; ".join(evidence["gaps"]),
            is_share=False,
        ),
    ]


def _thin_history(months: Rule, defaults: Rule) -> list[Caution]:
    short = (
        f"The history has only {months.value or 0:.0f} finished months, too few to tell a usual "
        "level of defaults from a passing one."
    )
    cautions = [Caution(short, advice=_MORE_HISTORY)] if months.grade else []
    count = int(defaults.value or 0)
    if defaults.grade and count:
        cautions.append(
            Caution(
                f"The fit rests on {count_of(count, 'default')}, so chance alone leaves their "
                f"level uncertain by about {1 / math.sqrt(count):.0%}.",
                "losses",
                advice=_MORE_HISTORY,
            )
        )
    return cautions


def _reconciliation_rule(evidence: Metrics) -> Rule:
    return Rule(
        "Reconciliation",
        "Gap in past profit, over that profit or a fifth of the losses if that is more",
        evidence["reconciliation"],
        care=TOLERANCE,
        unreliable=0.5,
        reason="the model misses its own history",
    )


def _backtest_rules(record: Backtest | None) -> list[Rule]:
    held = error = behind = None
    enough = True
    if record and len(record.forecasts):
        cash = record.of(LIFE, "cash")
        held = float(record.errors["held"].mean())
        error = cash["forecast"]
        behind = max(error - cash[record.best_simple(LIFE, "cash")], 0.0)
        enough = cash["dates"] >= _FEWEST_DATES
    return [
        Rule(
            "Backtest",
            "90% ranges that held",
            held,
            care=0.7,
            unreliable=0.4 if enough else None,
            reason="the backtest's ranges often failed",
            low_is_bad=True,
        ),
        Rule(
            "Backtest",
            "Mean error in the remaining cash, of the balance",
            error,
            care=0.03,
            unreliable=0.1 if enough else None,
            reason="past forecasts were far off",
        ),
        Rule(
            "Backtest",
            "That error less the best simple method's",
            behind,
            care=0.01,
            unreliable=None,
            reason="a simple method did much better",
        ),
    ]


def backtest_cautions(record: Backtest | None) -> list[Caution]:
    """One, if the backtest's ranges failed or its errors were large."""
    ranges, error, _ = _backtest_rules(record)
    if record is None or not (ranges.grade or error.grade):
        return []
    held = record.errors["held"]
    dates = int(record.of(LIFE, "cash")["dates"])
    wider = "Read the band as too narrow, and see" if ranges.grade else "See"
    return [
        Caution(
            f"In the backtest from {count_of(dates, 'date')}, the remaining cash "
            f"was off by {percent(error.value)} of the balance on average, and the 90% ranges "
            f"held {held.sum()} times in {len(held)}.",
            advice=f"{wider} in Backtest whether the misses are recent.",
        )
    ]


def _beaten_by(record: Backtest | None) -> str:
    if record is None or record.forecasts.empty:
        return ""
    wins: dict[str, str] = {}
    for horizon, measure, what in (
        (LIFE, "cash", "remaining cash"),
        (LIFE, "defaults", "lifetime defaults"),
        (YEAR, "defaults", "a year's defaults"),
    ):
        errors = record.of(horizon, measure)
        best = record.best_simple(horizon, measure)
        ours = percent(errors["forecast"], 2)
        theirs = percent(errors[best], 2)
        if errors[best] < errors["forecast"] and ours != theirs:
            wins.setdefault(f"{METHODS[best].lower()}: {theirs} off, against {ours}", what)
    where = listing([f"{what} ({figures})" for figures, what in wins.items()][:2])
    return f"In the backtest a simple method did better on {where}." if wins else ""
