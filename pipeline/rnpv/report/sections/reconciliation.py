"""The model against the history that it was fitted on."""

import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.report.blocks import SIGNED, TEXT, WHOLE, Cautions, Fold, Section, Table, Text, percents
from rnpv.report.numbers import month_name, percent
from rnpv.report.results import Results


def in_brief(results: Results) -> str:
    """The two profits and the gap between them."""
    check, money = results.reconciliation, results.numbers.money
    gap = "" if check.gap is None else f", a gap of {percent(check.gap, signed=True)}"
    return (
        f"Run over the history to {month_name(check.through)}, the model gives an undiscounted "
        f"profit of {money(check.model['profit'], 4)}. The loans really made "
        f"{money(check.real_profit, 4)}{gap}."
    )


def section(results: Results) -> Section:
    """Interest, losses and events, then profit by segment."""
    check = results.reconciliation
    lines = {
        "defaults": "Defaults, loans",
        "prepayments": "Prepayments, loans",
        "interest": "Interest due",
        "losses": "Credit losses",
        "profit": "Profit, by the schedules",
    }
    rows = [(label, check.model[name], check.actual[name]) for name, label in lines.items()]
    note = "By the schedules, every loan pays its instalments until it defaults or prepays."
    if check.cash_profit is not None:
        rows.append(("Profit, by cash received", check.model["profit"], check.cash_profit))
        note += " Cash received also reflects part payments and late ones."
    if check.estimated_recoveries:
        workouts = count_of(check.estimated_recoveries, "open or unknown workout")
        note += f" The actual side counts {workouts} as the model expects them to end."
    totals = pd.DataFrame(rows, columns=["line", "model", "actual"])
    totals["gap"] = (totals["model"] - totals["actual"]) / totals["actual"].abs().where(
        totals["actual"].abs() >= 0.5
    )
    segments = check.by_segment.assign(gap=lambda f: f["model"] - f["actual"])
    return Section(
        "reconciliation",
        "Reconciliation",
        [
            Text(
                f"{in_brief(results)} Each loan is started as it was first seen, and then follows "
                "the fitted hazards through each month's state, slow level and season. This "
                "checks the fit and the cash flow conventions; it is not a forecast."
            ),
            Cautions(check.warnings),
            Table(
                "The model against what happened",
                totals,
                {
                    "line": ("Over the history", TEXT),
                    "model": ("Model", WHOLE),
                    "actual": ("Actual", WHOLE),
                    "gap": ("Gap", percents(1, signed=True)),
                },
                "Reconciliation",
                note,
            ),
            Fold(
                "By segment",
                [
                    Table(
                        "Undiscounted profit by segment",
                        segments.assign(share=segments["gap"] / segments["lent"]),
                        {
                            "segment": ("Segment", TEXT),
                            "lent": ("Lent", WHOLE),
                            "model": ("Model", WHOLE),
                            "actual": ("Actual", WHOLE),
                            "gap": ("Gap", SIGNED),
                            "share": ("Gap, of amount lent", percents(1, signed=True)),
                        },
                        "Reconciliation by segment",
                    )
                ],
            ),
        ],
    )
