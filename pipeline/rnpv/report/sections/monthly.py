"""What the monthly job adds: why the value moved since the month before, and the drift checks."""

import pandas as pd

from rnpv.basics.figures import Figure, declared
from rnpv.basics.phrases import count_of
from rnpv.monitoring.review import BREACH, OK, TOO_FEW, WHOLE_BOOK, Review
from rnpv.monitoring.walk import STEPS
from rnpv.report.blocks import Cautions, FigureTable, Section, Text
from rnpv.report.drawing import change_bars
from rnpv.report.numbers import Numbers, month_name
from rnpv.report.results import Results

_METHOD = (
    "The month before was published by an earlier version of rnpv. It was refitted by today's "
    "method, on its own loans and settings, and the difference is the first step below. No loan "
    "caused it. The other steps and the drift checks start from that refit."
)
_ROUTINE = ("time", "run_off", "new_loans")
_IN_WORDS = {
    "method": "a change of method",
    "defaults": "defaults against those expected",
    "prepayments": "prepayments against those expected",
    "other": "sales and restated balances",
    "state": "the state of the market",
    "economy": "news of the economy",
    "parameters": "the refitted parameters",
    "adjustments": "a change in the adjustments",
    "discount_rate": "the discount rate",
}


def in_brief(review: Review, numbers: Numbers) -> str:
    """The change, split into the routine part and the largest of the rest."""
    change = review.closing - review.opening
    moved = f"{'rose' if change > 0 else 'fell'} by {numbers.money(abs(change), 2)}"
    routine = sum(review.walk[step] for step in _ROUTINE)
    text = (
        f"Since {month_name(review.previous)} the value {moved if change else 'did not move'}. "
        f"New lending, run-off and time together made {numbers.change(routine)}"
    )
    others = pd.Series(review.walk).drop(list(_ROUTINE))
    largest = others.abs().idxmax()
    if others[largest]:
        amount = numbers.change(review.walk[largest])
        text += f"; the largest other cause was {_IN_WORDS[largest]}, at {amount}"
    return f"{text}."


def walk(results: Results) -> Section | None:
    """Only the monthly job has a month before."""
    review = results.review
    if review is None:
        return None
    text = in_brief(review, results.numbers)
    steps = {STEPS[name]: step for name, step in review.walk.items() if step or name != "method"}
    rows = [
        (f"Present value, {month_name(review.previous)}", review.opening),
        *steps.items(),
        (f"Present value, {month_name(results.as_of)}", review.closing),
    ]
    return Section(
        "walk",
        "Since last month",
        [
            Text(text),
            Text(_METHOD) if review.walk["method"] else None,
            change_bars(
                "Each step's change in the present value",
                pd.Series(steps),
                results.numbers,
                alt=text,
                wide=True,
            ),
            FigureTable(
                "The walk",
                pd.DataFrame(rows, columns=["step", "amount"]),
                [Figure("step", "Step"), "amount"],
                "Walk",
                "Steps are taken in this order and sum exactly. Each is a change in what is left "
                "on the book: run-off and prepayments lower it, but bring in cash.",
                total=True,
                scale=results.numbers.scale(max(map(abs, steps.values()))),
            ),
        ],
    )


def checks(results: Results) -> Section | None:
    """Breaches first, then the whole book's checks, then every segment's."""
    review = results.review
    if review is None:
        return None
    tally = review.checks["result"].value_counts()
    text = (
        f"Against {month_name(review.previous)}: {count_of(int(tally.get(OK, 0)), 'check')} "
        f"passed, {tally.get(BREACH, 0)} breached, and {tally.get(TOO_FEW, 0)} had too few events "
        "to tell."
    )
    if results.two_states and (review.breaches["check"] == "Defaults").any():
        text += " A turn of the market between Bad and Good can also cause a breach on defaults."
    segments = set(results.new_loans.typical["segment"]) - {WHOLE_BOOK}
    by_segment = review.checks["subject"].isin(segments)
    finding = review.checks["finding"].str.removeprefix(f"{WHOLE_BOOK}: ")
    capitalised = review.checks.assign(finding=finding.str[:1].str.upper() + finding.str[1:])
    columns = declared(
        [Figure("check", "Check"), Figure("finding", "Finding"), Figure("limit", "Limit"), "result"]
    )
    return Section(
        "checks",
        "Drift checks",
        [
            Text(text),
            Cautions([f"Limit breached. {breach}" for breach in review.breaches["finding"][:20]]),
            FigureTable("The whole book", capitalised[~by_segment], columns),
            FigureTable("Checks by segment", review.checks[by_segment], columns)
            if by_segment.any()
            else None,
        ],
        [
            FigureTable(
                "Drift checks",
                review.checks,
                [
                    *columns,
                    Figure("subject", "Subject"),
                    Figure("actual", "Now", "number", 4),
                    Figure("expected", "Expected", "number", 4),
                ],
                "Drift checks",
            )
        ],
    )
