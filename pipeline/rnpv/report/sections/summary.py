"""The first screen: what the book is worth, how far to trust that, and what to do."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import FIGURES, Figure
from rnpv.basics.phrases import count_of, listing
from rnpv.params import GRADES
from rnpv.report.blocks import (
    Block,
    Bullets,
    Cautions,
    Chart,
    FigureTable,
    FirstScreen,
    Fold,
    Headline,
    Section,
    Text,
)
from rnpv.report.drawing import GREY, INK, PALE, named_rows, rows_height
from rnpv.report.numbers import MISSING, chance, fixed, month_name, percent, rate
from rnpv.report.results import Results
from rnpv.report.sections import evaluation, judgement, monthly, pricing, regimes, value
from rnpv.report.verdict import NOT_TESTED, Finding, Rule, Verdict

_SCENARIOS_CHARTED = 2
_MAIN_FINDINGS = 3
_WORTH_A_PLACE = 0.001  # of the value


def section(results: Results, verdict: Verdict) -> Section:
    """The verdict stands beside the three findings that touch most. The rest fold away."""
    main = [f for f in verdict.findings[:_MAIN_FINDINGS] if f.share >= _WORTH_A_PLACE]
    rest = [f"{f.text} {f.advice}".strip() for f in verdict.findings[len(main) :]]
    screen = FirstScreen(
        headlines=_headlines(results) if results.book.loans else [],
        grade=verdict.grade,
        reason=_reason(verdict, has_backtest=results.backtest is not None),
        left=[
            Text(value.in_brief(results)),
            _chart(results) if results.book.loans else _past_profit(results),
        ],
        findings=[(_touches(f, results), f.text, f.advice) for f in main],
        right=[
            Fold(count_of(len(rest), "lesser finding"), [Bullets(rest)]) if rest else None,
            Text(
                " ".join(
                    [*judgement.in_brief(results), *_besides(results), regimes.in_brief(results)]
                )
            ),
            Text(pricing.in_brief(results)),
            *_since_last_month(results),
        ],
    )
    return Section("summary", "Summary", [screen])


def _past_profit(results: Results) -> Text | None:
    return Text(evaluation.profit_in_brief(results.fit)) if results.fit else None


def _reason(verdict: Verdict, has_backtest: bool) -> str:
    failed = sorted((r for r in verdict.rules if r.grade), key=lambda rule: -rule.grade)
    topics = {rule.topic.lower(): rule for rule in verdict.rules if rule.result != NOT_TESTED}
    text = f"It passes the rules on {listing([f'the {topic}' for topic in topics])}."
    if failed:
        reasons = "; ".join(rule.reason for rule in failed)
        text = f"{reasons[0].upper()}{reasons[1:]}."
    if "backtest" not in topics:
        why = "was possible" if has_backtest else "was run"
        text += f" No backtest {why}, so the forecasts have no track record."
    return f"{text} {verdict.beaten_by}".strip()


def _touches(finding: Finding, results: Results) -> str:
    decimals = 1 if finding.share < 0.01 else 0
    share = "all" if finding.share > 0.995 else percent(finding.share, decimals)
    return f"Touches {share} of the {'value' if results.book.loans else 'lending'}"


def rules(verdict: Verdict) -> Section:
    """Each rule with this book's figure."""
    table = FigureTable(
        "The verdict is the worst of these results",
        pd.DataFrame(map(_rule_in_words, verdict.rules)),
        [
            Figure("topic", "On"),
            Figure("measure", "Rule"),
            Figure("value", "This book"),
            Figure("care", GRADES[1].capitalize()),
            Figure("unreliable", GRADES[2].capitalize()),
            "result",
        ],
        "Verdict",
        "A finding touches the part of the value that rests on what it doubts, such as the credit "
        "losses or some of the loans. That is no estimate of the error.",
    )
    return Section("rules", "The verdict's rules", [table])


def _rule_in_words(rule: Rule) -> dict[str, str]:
    def limit(level: float | None) -> str:
        side = "under" if rule.low_is_bad else "over"
        text = percent(level, 0) if rule.is_share else fixed(level)
        return MISSING if level is None else f"{side} {text}"

    return {
        "topic": rule.topic,
        "measure": rule.measure,
        "value": percent(rule.value) if rule.is_share else fixed(rule.value),
        "care": limit(rule.care),
        "unreliable": limit(rule.unreliable),
        "result": rule.result,
    }


def _besides(results: Results) -> list[str]:
    money = results.numbers.money
    worth = results.book.defaulted.get("present_value", 0)
    sentences = [f"Loans already in default are worth another {money(worth, 2)}."] if worth else []
    if allowance := results.allowance:
        sentences.append(f"The allowance is {money(allowance.total)}.")
    return sentences


def _since_last_month(results: Results) -> list[Block]:
    if results.review is None:
        return []
    breaches = results.review.breaches["finding"].tolist()
    more = f" Drift checks has {len(breaches) - 1} more." if len(breaches) > 1 else ""
    return [
        Text(monthly.in_brief(results.review, results.numbers)),
        Cautions([f"Limit breached. {breaches[0]}{more}"]) if breaches else None,
    ]


def _headlines(results: Results) -> list[Headline]:
    book = results.book
    low, high = value.outcome_range(book)

    def amount(name: str, detail: str, spread: float, suffix: str = "") -> Headline:
        text = results.numbers.within(getattr(book, name), spread)
        return Headline(FIGURES[name].label + suffix, text, detail, f"book.{name}")

    def loss(name: str) -> Headline:
        least, most = book.ranges.get(name, (0.0, getattr(book, name) / 10))
        share = percent(getattr(book, name) / book.balance, 2)
        return amount(name, f"expected: {share} of the balance", most - least)

    last = loss("ecl_12_months")
    if results.metrics["states"] in ("fitted", "supplied"):
        month = f"in {month_name(results.as_of + 1)}"
        last = Headline(
            "Chance of a Bad market", chance(results.model.p_bad_now), month, "p_bad_now"
        )
    outcomes = f"9 times in 10, {results.numbers.span(low, high)}"
    return [
        amount("present_value", outcomes, high - low, f" at {rate(book.discount_rate)}"),
        amount("balance", f"{count_of(book.loans, 'loan')} outstanding", high - low),
        loss("ecl_lifetime"),
        last,
    ]


def _chart(results: Results) -> Chart:
    book = results.book
    stressed = book.scenarios[1:].dropna().nsmallest(_SCENARIOS_CHARTED, "change")
    names = ["Expected", *stressed["name"]]
    scale = results.numbers.scale(book.balance)

    def draw(axes: Axes) -> None:
        rows = named_rows(axes, names)
        low, high = np.array(value.outcome_range(book)) / scale.divisor
        axes.hlines(0, low, high, PALE, linewidth=13, label="9 outcomes in 10")
        values = np.array([book.present_value, *stressed["present_value"]])
        axes.plot(values / scale.divisor, rows, "o", color=INK, mec="white", ms=8)
        axes.axvline(
            book.balance / scale.divisor, color=GREY, linestyle="--", linewidth=1, label="Balance"
        )
        axes.set_xlabel(f"Present value, {scale.name}")
        axes.locator_params(axis="x", nbins=4)

    return Chart(
        "What may happen" + (", and the worst scenarios" if len(stressed) else ""),
        f"The present value is {results.numbers.money(book.present_value)} and the balance "
        f"{results.numbers.money(book.balance)}. Scenarios has the rest.",
        draw,
        height=rows_height(len(names)),
    )
