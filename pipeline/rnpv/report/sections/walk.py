"""Why the value moved since the month before."""

import pandas as pd

from rnpv.monitoring.walk import STEPS
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, Chart, Section, Table, Text, amounts
from rnpv.report.numbers import month_name
from rnpv.report.results import Results

_METHOD = (
    "The month before was published by an earlier version of rnpv. It was refitted by today's "
    "method, on its own loans and settings, and the difference is the first step below. No loan "
    "caused it. The other steps and the drift checks start from that refit."
)
_ROUTINE = ("time", "run_off", "new_loans")


def in_brief(results: Results) -> str:
    """The change, split into the routine part and the largest of the rest."""
    review, money = results.review, results.numbers.money
    assert review
    change = review.closing - review.opening
    moved = (
        f"{'rose' if change > 0 else 'fell'} by {money(abs(change), 2)}"
        if change
        else "did not move"
    )
    routine = sum(review.walk[step] for step in _ROUTINE)
    text = (
        f"Since {month_name(review.previous)} the value {moved}. New lending, run-off and time "
        f"together made {money(routine, 2, signed=True)}"
    )
    step = max((s for s in review.walk if s not in _ROUTINE), key=lambda s: abs(review.walk[s]))
    if not review.walk[step]:
        return f"{text}."
    return (
        f"{text}; the largest other cause was {_CAUSES[step]}, at "
        f"{money(review.walk[step], 2, signed=True)}."
    )


_CAUSES = {
    "method": "a change of method",
    "defaults": "defaults against those expected",
    "prepayments": "prepayments against those expected",
    "other": "sales and restated balances",
    "state": "the state of the market",
    "economy": "news of the economy",
    "parameters": "the refitted parameters",
    "discount_rate": "the discount rate",
}


def section(results: Results) -> Section | None:
    """Only the monthly job has a month before."""
    review, numbers = results.review, results.numbers
    if review is None:
        return None
    steps = {STEPS[name]: step for name, step in review.walk.items() if step or name != "method"}
    largest = max(map(abs, steps.values()))
    unit, label = numbers.axis("Change", largest)
    texts = [numbers.money(step, 2, signed=True) for step in steps.values()]
    rows = [
        (f"Present value, {month_name(review.previous)}", review.opening),
        *steps.items(),
        (f"Present value, {month_name(results.as_of)}", review.closing),
    ]
    return Section(
        "walk",
        "Since last month",
        [
            Text(in_brief(results)),
            *([Text(_METHOD)] if review.walk["method"] else []),
            Chart(
                "Each step's change in the present value",
                in_brief(results),
                lambda axes: drawing.signed_bars(
                    axes, list(steps), [s / unit for s in steps.values()], texts, label
                ),
                wide=True,
                height=drawing.rows_height(len(steps)),
            ),
            Table(
                "The walk",
                pd.DataFrame(rows, columns=["step", "amount"]),
                {"step": ("Step", TEXT), "amount": ("Amount", amounts(numbers, largest))},
                "Walk",
                "Steps are taken in this order and sum exactly. Each is a change in what is left "
                "on the book: run-off and prepayments lower it, but bring in cash.",
                total=True,
            ),
        ],
    )
