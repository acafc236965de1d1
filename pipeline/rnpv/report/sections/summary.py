"""The first screen: what the book is worth, how far to trust that, and what to do."""

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.phrases import count_of, listing
from rnpv.params import GRADES
from rnpv.report import drawing
from rnpv.report.blocks import (
    TEXT,
    Block,
    Bullets,
    Cautions,
    Chart,
    Columns,
    Figure,
    Figures,
    Findings,
    Fold,
    Ruling,
    Section,
    Table,
    Text,
)
from rnpv.report.drawing import GREY, INK, PALE
from rnpv.report.numbers import MISSING, chance, fixed, month_name, percent, rate
from rnpv.report.results import Results
from rnpv.report.sections import pricing, reconciliation, regimes, value, walk
from rnpv.report.verdict import NOT_TESTED, Finding, Rule, Verdict

_SCENARIOS, _FINDINGS = 2, 3
_WORTH_A_PLACE = 0.001  # of the value


def section(results: Results, verdict: Verdict) -> Section:
    """The verdict stands beside the three findings that touch most. The rest fold away."""
    book = results.book
    first = [f for f in verdict.findings[:_FINDINGS] if f.share >= _WORTH_A_PLACE]
    rest = [f"{f.text} {f.advice}".strip() for f in verdict.findings[len(first) :]]
    right: list[Block] = [Findings([(_touches(f, results), f.text, f.advice) for f in first])]
    if rest:
        right.append(Fold(count_of(len(rest), "lesser finding"), [Bullets(rest)]))
    left: list[Block] = [_ruling(results, verdict), Text(value.in_brief(results))]
    left.append(_chart(results) if book.loans else Text(reconciliation.in_brief(results)))
    right += [Text(" ".join([*_besides(results), regimes.in_brief(results)]))]
    right += [Text(pricing.in_brief(results)), *_since_last_month(results)]
    blocks: list[Block] = [Columns(left, right)]
    return Section("summary", "Summary", [_figures(results), *blocks] if book.loans else blocks)


def _ruling(results: Results, verdict: Verdict) -> Ruling:
    failed = sorted((r for r in verdict.rules if r.grade), key=lambda rule: -rule.grade)
    topics = {rule.topic.lower(): rule for rule in verdict.rules if rule.result != NOT_TESTED}
    text = f"It passes the rules on {listing([f'the {topic}' for topic in topics])}."
    if failed:
        reasons = "; ".join(rule.reason for rule in failed)
        text = f"{reasons[0].upper()}{reasons[1:]}."
    if "backtest" not in topics:
        why = "was run" if results.backtest is None else "was possible"
        text += f" No backtest {why}, so the forecasts have no track record."
    title = GRADES[verdict.grade].capitalize()
    return Ruling(verdict.grade, title, f"{text} {verdict.beaten_by}".strip())


def _touches(finding: Finding, results: Results) -> str:
    share = "all" if finding.share > 0.995 else percent(finding.share, int(finding.share < 0.01))
    return f"Touches {share} of the {'value' if results.book.loans else 'lending'}"


def rules(verdict: Verdict) -> Section:
    """Each rule with this book's figure."""

    def row(rule: Rule) -> dict[str, str]:
        def show(figure: float | None, decimals: int = 0) -> str:
            return percent(figure, decimals) if rule.is_share else fixed(figure)

        care, unreliable = (
            MISSING if limit is None else f"{'under' if rule.low_is_bad else 'over'} {show(limit)}"
            for limit in (rule.care, rule.unreliable)
        )
        found = {"value": show(rule.value, 1), "care": care, "unreliable": unreliable}
        return found | {"topic": rule.topic, "measure": rule.measure, "result": rule.result}

    headings = {
        "topic": "On",
        "measure": "Rule",
        "value": "This book",
        "care": GRADES[1].capitalize(),
        "unreliable": GRADES[2].capitalize(),
        "result": "Result",
    }
    table = Table(
        "The verdict is the worst of these results",
        pd.DataFrame(map(row, verdict.rules)),
        {name: (heading, TEXT) for name, heading in headings.items()},
        "Verdict",
        "A finding touches the part of the value that rests on what it doubts, such as the credit "
        "losses or some of the loans. That is no estimate of the error.",
    )
    return Section("rules", "The verdict's rules", [table])


def _besides(results: Results) -> list[str]:
    money, worth = results.numbers.money, results.book.defaulted.get("present_value", 0)
    sentences = [f"Loans already in default are worth another {money(worth, 2)}."] if worth else []
    if provided := results.allowance:
        sentences.append(f"The allowance is {money(provided.modelled + provided.overlay)}.")
    return sentences


def _since_last_month(results: Results) -> list[Block]:
    if results.review is None:
        return []
    breaches = results.review.breaches["finding"].tolist()
    more = f" Drift checks has {len(breaches) - 1} more." if len(breaches) > 1 else ""
    return [
        Text(walk.in_brief(results)),
        Cautions([f"Limit breached. {text}{more}" for text in breaches[:1]]),
    ]


def _figures(results: Results) -> Figures:
    book, numbers = results.book, results.numbers
    band = value.band(results)

    def amount(label: str, name: str, detail: str, spread: float) -> Figure:
        return Figure(label, numbers.within(getattr(book, name), spread), detail, f"book.{name}")

    def loss(label: str, name: str) -> Figure:
        low, high = book.ranges[name]
        share = percent(getattr(book, name) / book.balance, 2)
        return amount(label, name, f"expected: {share} of the balance", high - low)

    width, outcomes = band[1] - band[0], f"9 times in 10, {numbers.span(band)}"
    last = loss("12-month credit loss", "ecl_12_months")
    if results.regimes.source in ("fitted", "supplied"):
        month, p_bad = f"in {month_name(results.as_of + 1)}", chance(results.regimes.p_bad_now)
        last = Figure("Chance of a Bad market", p_bad, month, "p_bad_now")
    return Figures(
        [
            amount(
                f"Present value at {rate(book.discount_rate)}", "present_value", outcomes, width
            ),
            amount("Balance", "balance", f"{count_of(book.loans, 'loan')} outstanding", width),
            loss("Lifetime credit loss", "ecl_lifetime"),
            last,
        ]
    )


def _chart(results: Results) -> Chart:
    book, numbers = results.book, results.numbers
    stressed = book.scenarios[1:].dropna().nsmallest(_SCENARIOS, "change")
    names = ["Expected", *stressed["name"]]
    unit, label = numbers.axis("Present value", book.balance)

    def draw(axes: Axes) -> None:
        rows, (low, high) = drawing.named_rows(axes, names), value.band(results)
        axes.hlines(0, low / unit, high / unit, PALE, linewidth=13, label="9 outcomes in 10")
        values = [book.present_value, *stressed["present_value"]]
        axes.plot([v / unit for v in values], rows, "o", color=INK, mec="white", ms=8)
        axes.axvline(book.balance / unit, color=GREY, linestyle="--", linewidth=1, label="Balance")
        axes.set_xlabel(label)
        axes.locator_params(axis="x", nbins=4)

    return Chart(
        "What may happen" + (", and the worst scenarios" if len(stressed) else ""),
        f"The present value is {numbers.money(book.present_value)} and the balance "
        f"{numbers.money(book.balance)}. Scenarios has the rest.",
        draw,
        height=drawing.rows_height(len(names)),
    )
