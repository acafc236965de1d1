"""Named scenarios, and one input at a time."""

from matplotlib.axes import Axes

from rnpv.phrases import quoted
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, Block, Chart, Section, Table, Text, amounts
from rnpv.report.drawing import INK, PALE
from rnpv.report.results import Results

_ROWS = 12


def section(results: Results) -> Section | None:
    """Changes in the expected value, each against the model as fitted."""
    book, numbers = results.book, results.numbers
    if not book.loans:
        return None
    run, first = book.scenarios[1:].dropna(), book.sensitivities.iloc[0]
    text = (
        f"Moved as in the table below, the input that matters most is {quoted([first['input']])}."
    )
    charts = [_sensitivities(results)]
    if len(run):
        worst = run.loc[run["change"].idxmin()]
        text = (
            f"The worst scenario, {quoted([worst['name']])}, changes the value by "
            f"{numbers.money(worst['change'], 2, signed=True)} and leaves it "
            f"{'above' if worst['mean'] >= 0 else 'below'} the balance. {text}"
        )
        shown = run.nsmallest(_ROWS, "change")
        unit, label = numbers.axis("Change", shown["change"].abs().max())
        texts = [numbers.money(change, 2, signed=True) for change in shown["change"]]
        scenarios = Chart(
            "The change in value under each scenario",
            "The table below gives the figures.",
            lambda axes: drawing.signed_bars(
                axes, list(shown["name"]), shown["change"] / unit, texts, label
            ),
            height=max(drawing.rows_height(len(shown)), charts[0].height),
        )
        charts.insert(0, scenarios)
    money, change = (amounts(numbers, book.balance / 10, signed) for signed in (False, True))
    blocks: list[Block] = [
        Text(text),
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
            "Multipliers and haircuts last for the book's whole life. A scenario has no probability.",
        ),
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
        ),
    ]
    return Section("scenarios", "Scenarios", blocks)


def _sensitivities(results: Results) -> Chart:
    table = results.book.sensitivities
    unit, label = results.numbers.axis(
        "Change", table[["change_down", "change_up"]].abs().max().max()
    )

    def draw(axes: Axes) -> None:
        rows = drawing.named_rows(axes, list(table["input"]))
        axes.barh(rows - 0.19, table["change_down"] / unit, 0.38, color=PALE, label="First case")
        axes.barh(rows + 0.19, table["change_up"] / unit, 0.38, color=INK, label="Second case")
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlabel(label)

    return Chart(
        "The change in value when one input moves",
        "The second table below gives the cases and the figures.",
        draw,
        height=drawing.rows_height(len(table)),
    )
