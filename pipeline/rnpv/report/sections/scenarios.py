"""Named scenarios, and one input at a time."""

import pandas as pd

from rnpv.basics.phrases import quoted
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, Block, Chart, Fold, Section, Table, Text
from rnpv.report.results import Results
from rnpv.valuation.stress_result import DOWNTURN_MONTHS

_ROWS = 12


def section(results: Results) -> Section | None:
    """Changes in the expected value, each against the model as fitted."""
    book, numbers = results.book, results.numbers
    if not book.loans:
        return None
    run, moves = book.scenarios[1:].dropna(), _wrong_way(book.sensitivities)
    text = f"Of the moves in single inputs below, {quoted(moves.index[:1])} costs most."
    charts = [_bars(results, "The change in value when one input moves the wrong way", moves)]
    if len(run):
        worst = run.loc[run["change"].idxmin()]
        text = (
            f"The worst scenario, {quoted([worst['name']])}, changes the value by "
            f"{numbers.money(worst['change'], 2, signed=True)} and leaves it "
            f"{'above' if worst['mean'] >= 0 else 'below'} the balance. {text}"
        )
        shown = run.set_index("name")["change"].nsmallest(_ROWS)
        charts.insert(0, _bars(results, "The change in value under each scenario", shown))
    money, change = (results.amounts(signed) for signed in (False, True))
    blocks: list[Block] = [
        Text(text),
        Text(_reverse_stress(results)),
        *charts,
        Table(
            "Scenarios",
            book.scenarios,
            {
                "name": ("Scenario", TEXT),
                "settings": ("What changes", TEXT),
                "present_value": ("Present value", money),
                "change": ("Change", change),
                "ecl_12_months": ("Credit loss, 12 months", money),
                "ecl_lifetime": ("Credit loss, lifetime", money),
            },
            "Scenarios",
            "Multipliers and haircuts last for the book's whole life. A scenario has no "
            "probability.",
        ),
        Fold(
            "One input at a time, both ways",
            [
                Table(
                    "One input at a time",
                    book.sensitivities,
                    {
                        "input": ("Input", TEXT),
                        "down": ("First case", TEXT),
                        "change_down": ("Change in value", change),
                        "up": ("Second case", TEXT),
                        "change_up": ("Change in value", change),
                    },
                    "Sensitivities",
                )
            ],
        ),
    ]
    return Section("scenarios", "Scenarios", blocks)


def _reverse_stress(results: Results) -> str:
    book, stress = results.book, results.book.stress
    if book.mean <= 0:
        return (
            "Reverse stress test: the book is worth no more than its balance already, so it has "
            "no margin to lose."
        )
    margin = f"the book's margin of {results.numbers.money(book.mean, 2)} over its balance"
    if stress.default_multiple is None:
        return f"Reverse stress test: no plausible rise in defaults alone wipes out {margin}."
    text = (
        f"Reverse stress test: {DOWNTURN_MONTHS} months of defaults at "
        f"{stress.default_multiple:.2f} times the forecast would wipe out {margin}."
    )
    if stress.worst and stress.worst_multiple is not None:
        text += (
            f" So would a downturn {stress.worst_multiple:.2f} times as deep as "
            f"{quoted([stress.worst])}, measured by its effect on the log hazards."
        )
    return text


def _wrong_way(table: pd.DataFrame) -> pd.Series:
    case = table["up"].where(table["change_up"] < table["change_down"], table["down"])
    change = table[["change_down", "change_up"]].min(axis=1).set_axis(table["input"] + " " + case)
    return change.sort_values(kind="stable")


def _bars(results: Results, title: str, change: pd.Series) -> Chart:
    unit, label = results.numbers.axis("Change", change.abs().max())
    texts = [results.numbers.money(value, 2, signed=True) for value in change]
    return Chart(
        title,
        "; ".join(f"{name}: {text}" for name, text in zip(change.index, texts, strict=True)),
        lambda axes: drawing.signed_bars(axes, list(change.index), change / unit, texts, label),
        height=drawing.rows_height(max(len(change), 8)),
    )
