"""The allowance for expected credit losses, and how it moved since the month before."""

import pandas as pd

from rnpv.basics.figures import ALLOWANCE_BY_SCENARIO, ALLOWANCE_BY_YEAR, Figure
from rnpv.impairment.allowance import BASES, STAGES, Allowance
from rnpv.impairment.roll_forward import EXPENSE, MOVEMENTS
from rnpv.params import AllowanceParams
from rnpv.report.blocks import Block, Cautions, FigureTable, Fold, Section, Text
from rnpv.report.numbers import percent
from rnpv.report.results import Results


def section(results: Results) -> Section | None:
    """Only where the settings name a basis."""
    allowance = results.allowance
    if allowance is None:
        return None
    balance = allowance.by_stage["balance"].sum()
    total = allowance.total
    text = f"The allowance is {results.numbers.money(total)}"
    if balance:
        text += f", which is {percent(total / balance, 2)} of the balance"
    if allowance.overlay:
        text += f", and includes {results.numbers.money(allowance.overlay)} of overlays"
    text += (
        f". It is the {BASES[allowance.basis]}. Losses are discounted at each loan's own rate. "
        "This is a calculation, and no claim that an accounting standard is met."
    )
    if allowance.expected_recoveries:
        text += (
            f" Stage 3 is net of {results.numbers.money(allowance.expected_recoveries)} that loans "
            "already written off should still recover."
        )
    blocks: list[Block] = [Text(text), Cautions(allowance.warnings), by_stage(allowance)]
    if results.review and len(results.review.allowance):
        blocks += [_roll_forward(results.review.allowance), Cautions(results.review.warnings)]
    if len(allowance.by_period):
        blocks.append(_detail(allowance, results.params.allowance))
    return Section("allowance", "The allowance", blocks)


def by_stage(allowance: Allowance) -> FigureTable:
    """The stages, their sum, and any overlays. `rnpv allowance` prints it too."""
    stages = allowance.by_stage.assign(stage=lambda table: "Stage " + table["stage"].astype(str))
    sums = stages.drop(columns="stage").sum().to_dict()
    rows = [{"stage": "Modelled", **sums}]
    for overlay in allowance.overlays.itertuples():
        rows.append({"stage": f"Overlay: {overlay.reason}", "allowance": overlay.amount})
    if len(allowance.overlays):
        rows.append(
            {
                "stage": "Total",
                "allowance": allowance.total,
                "balance": sums["balance"],
            }
        )
    table = pd.concat([stages, pd.DataFrame(rows)], ignore_index=True)
    return FigureTable(
        "The allowance by stage",
        table.assign(cover=table["allowance"] / table["balance"].where(table["balance"] > 0)),
        [
            Figure("stage", ""),
            "loans",
            "balance",
            "ecl_12_months",
            "ecl_lifetime",
            "allowance",
            Figure("cover", "Cover", "share", 2),
        ],
        "Allowance",
        "allowance.csv has every loan. A default with no balance in the file counts as written "
        "off.",
        total=True,
    )


def _roll_forward(table: pd.DataFrame) -> FigureTable:
    """The causes that moved the allowance, their sum, and then the write-offs and recoveries."""
    rows = table.set_index("cause")
    causes = rows[rows.index.isin(EXPENSE) & rows.any(axis=1)]
    expense = causes.sum().to_frame("Provision expense").T
    shown = pd.concat([rows.loc[["opening"]], causes, expense, rows.loc["written_off":]])
    return FigureTable(
        "Since the month before",
        shown.rename(MOVEMENTS).rename_axis("cause").reset_index(),
        [
            Figure("cause", "Cause"),
            *(Figure(f"stage_{stage}", f"Stage {stage}", "money") for stage in STAGES),
            Figure("overlay", "Overlay", "money"),
            Figure("total", "Total", "money"),
        ],
        "Allowance roll-forward",
        "Each cause is worked out on its own, in this order, and none is a remainder. The "
        "provision expense is the sum of the causes above it.",
        total=True,
    )


def _detail(allowance: Allowance, limits: AllowanceParams) -> Fold:
    return Fold(
        "Stages, scenarios, and PD, LGD and EAD by year",
        [
            FigureTable(
                "Why loans are in each stage",
                allowance.by_reason.replace({"reason": {"": "no sign of more risk"}}),
                ["reason", Figure("stage", "Stage", "count"), "loans", "balance", "allowance"],
                "Allowance by reason",
                f"A rise counts where lifetime PD is {limits.pd_ratio:g} times that expected at "
                f"origination, and higher by {100 * limits.pd_rise:g} points a year.",
            ),
            FigureTable(
                "The modelled allowance under each scenario",
                allowance.by_scenario,
                ALLOWANCE_BY_SCENARIO,
                "Allowance by scenario",
                "The stages are the same in all.",
            ),
            FigureTable(
                "PD, LGD and EAD by year ahead",
                allowance.by_period,
                ALLOWANCE_BY_YEAR,
                "Allowance by year",
                "For the loans not yet in default. PD is the chance of defaulting in that year, "
                "weighted by today's balance. The four multiply to the loss.",
            ),
        ],
    )
