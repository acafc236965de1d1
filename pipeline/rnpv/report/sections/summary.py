"""The first screen: what the book is worth, and what should give a reader pause."""

from matplotlib.axes import Axes

from rnpv.basics.phrases import count_of
from rnpv.report import drawing
from rnpv.report.blocks import Block, Cautions, Chart, Columns, Figure, Figures, Section, Text
from rnpv.report.drawing import GREY, INK, PALE
from rnpv.report.numbers import chance, month_name, rate
from rnpv.report.results import Results
from rnpv.report.sections import backtest, pricing, reconciliation, regimes, value, walk

_SCENARIOS = 3


def section(results: Results) -> Section:
    """Each warning stands under the sentence, or the chart, whose figure it undermines."""
    book, review = results.book, results.review
    on_value = [
        *book.warnings,
        *results.quality.warnings,
        *results.reconciliation.warnings,
        *results.features.warnings,
        *results.hazards.warnings,
        *results.recoveries.warnings,
        *backtest.cautions(results),
    ]
    left: list[Block] = [
        Text(value.verdict(results)),
        *_in_default(results),
        Text(regimes.verdict(results)),
        Cautions(results.regimes.warnings),
    ]
    if review:
        breaches = review.breaches["finding"].tolist()
        more = (
            [f"{count_of(len(breaches) - 3, 'more drift check')} failed."]
            if len(breaches) > 3
            else []
        )
        left += [
            Text(walk.verdict(results)),
            Cautions([*(f"Limit breached. {text}" for text in breaches[:3]), *more]),
        ]
    left += [Text(pricing.verdict(results)), Cautions(results.new_loans.warnings)]
    if not book.loans:
        left.insert(1, Text(reconciliation.verdict(results)))
        return Section(
            "summary", "Summary", [Columns(left, [pricing.chart(results, 10), Cautions(on_value)])]
        )
    return Section(
        "summary",
        "Summary",
        [_figures(results), Columns(left, [_chart(results), Cautions(on_value)])],
    )


def _in_default(results: Results) -> list[Text]:
    worth = results.book.defaulted.get("present_value", 0)
    text = f"Apart from that, loans already in default are worth {results.numbers.money(worth, 2)}."
    return [Text(text)] if worth else []


def _figures(results: Results) -> Figures:
    book, numbers = results.book, results.numbers

    def ranged(label: str, name: str) -> Figure:
        low, high = book.ranges[name]
        text = numbers.within(getattr(book, name), high - low)
        return Figure(label, text, f"90% range {numbers.span((low, high))}", f"book.{name}")

    low, high = book.ranges["present_value"]
    held = f"{count_of(book.loans, 'loan')} outstanding"
    figures = [
        ranged(f"Present value at {rate(book.discount_rate)}", "present_value"),
        Figure("Balance", numbers.within(book.balance, high - low), held, "book.balance"),
        ranged("Lifetime credit loss", "ecl_lifetime"),
    ]
    if results.regimes.two_states:
        month = f"in {month_name(results.as_of + 1)}"
        return Figures(
            [
                *figures,
                Figure(
                    "Chance of a Bad market", chance(results.regimes.p_bad_now), month, "p_bad_now"
                ),
            ]
        )
    return Figures([*figures, ranged("12-month credit loss", "ecl_12_months")])


def _chart(results: Results) -> Chart:
    book, numbers = results.book, results.numbers
    stressed = book.scenarios[1:].dropna().nsmallest(_SCENARIOS, "change")
    names = ["Expected", *stressed["name"]]
    unit, label = numbers.axis("Present value", book.balance)
    outcome = [book.balance + end for end in book.ranges["outcome"]]

    def draw(axes: Axes) -> None:
        rows = drawing.named_rows(axes, names)
        bands = (
            (outcome, PALE, 13, "Outcomes"),
            (book.ranges["present_value"], INK, 2.5, "90% range"),
        )
        for (low, high), colour, width, name in bands:
            axes.hlines(0, low / unit, high / unit, colour, linewidth=width, label=name)
        values = [book.present_value, *stressed["present_value"]]
        axes.plot([v / unit for v in values], rows, "o", color=INK, mec="white", ms=8)
        axes.axvline(book.balance / unit, color=GREY, linestyle="--", linewidth=1, label="Balance")
        axes.set_xlabel(label)
        axes.locator_params(axis="x", nbins=4)

    return Chart(
        "The book's value against its balance"
        + (", and in the worst scenarios" if len(stressed) else ""),
        f"The present value is {numbers.money(book.present_value)} and the balance "
        f"{numbers.money(book.balance)}. Scenarios has the rest.",
        draw,
        "The range is for the expected value. Nine outcomes in ten should fall in the pale band.",
        height=drawing.rows_height(len(names)),
    )
