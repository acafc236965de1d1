"""The allowance for expected credit losses, and how it moved since the month before."""

import pandas as pd

from rnpv.allowance.result import BASES, Allowance
from rnpv.allowance.roll_forward import CAUSES
from rnpv.report.blocks import (
    TEXT,
    WHOLE,
    Block,
    Cautions,
    Fold,
    Section,
    Table,
    Text,
    decimals,
    percents,
)
from rnpv.report.numbers import percent
from rnpv.report.results import Results


def section(results: Results) -> Section | None:
    """Only where the settings name a basis."""
    found, money = results.allowance, results.numbers.money
    if found is None:
        return None
    balance, total = found.by_stage["balance"].sum(), found.modelled + found.overlay
    text = f"The allowance is {money(total)}"
    text += f", which is {percent(total / balance, 2)} of the balance" if balance else ""
    text += f", and includes {money(found.overlay)} of overlays" if found.overlay else ""
    text += (
        f". It is the {BASES[found.basis]}. Losses are discounted at each loan's own rate. This "
        "is a calculation, and no claim that an accounting standard is met."
    )
    blocks: list[Block] = [Text(text), Cautions(found.warnings), _by_stage(found)]
    if results.review and len(results.review.allowance):
        blocks.append(_roll_forward(results.review.allowance))
    if len(found.by_period):
        blocks.append(
            Fold("Stages, scenarios, and PD, LGD and EAD by year", _detail(found, results))
        )
    return Section("allowance", "The allowance", blocks)


def _by_stage(found: Allowance) -> Table:
    stages = found.by_stage.assign(stage=lambda table: "Stage " + table["stage"].astype(str))
    sums = stages.drop(columns="stage").sum().to_dict()
    rows = [{"stage": "Modelled", **sums}]
    if len(found.overlays):
        rows += [
            {"stage": f"Overlay: {o.reason}", "allowance": o.amount}
            for o in found.overlays.itertuples()
        ]
        rows.append(
            {
                "stage": "Total",
                "allowance": found.modelled + found.overlay,
                "balance": sums["balance"],
            }
        )
    table = pd.concat([stages, pd.DataFrame(rows)], ignore_index=True)
    return Table(
        "The allowance by stage",
        table.assign(cover=table["allowance"] / table["balance"].where(table["balance"] > 0)),
        {
            "stage": ("", TEXT),
            "loans": ("Loans", WHOLE),
            "balance": ("Balance", WHOLE),
            "ecl_12_months": ("Loss, 12 months", WHOLE),
            "ecl_lifetime": ("Loss, lifetime", WHOLE),
            "allowance": ("Allowance", WHOLE),
            "cover": ("Cover", percents(2)),
        },
        "Allowance",
        "allowance.csv has every loan. A default with no balance in the file counts as written "
        "off.",
        total=True,
    )


def _roll_forward(table: pd.DataFrame) -> Table:
    shown = table[
        table["cause"].isin(["opening", "closing"]) | table.drop(columns="cause").any(axis=1)
    ]
    stages = {f"stage_{n}": (f"Stage {n}", WHOLE) for n in (1, 2, 3)}
    return Table(
        "Since the month before",
        shown.assign(cause=shown["cause"].map(CAUSES)),
        {
            "cause": ("Cause", TEXT),
            **stages,
            "overlay": ("Overlay", WHOLE),
            "total": ("Total", WHOLE),
        },
        "Allowance roll-forward",
        "Each row is worked out on its own, in this order, and none is a remainder.",
        total=True,
    )


def _detail(found: Allowance, results: Results) -> list[Block]:
    limits, amount = results.params.allowance, {"allowance": ("Allowance", WHOLE)}
    return [
        Table(
            "Why loans are in each stage",
            found.by_reason.replace({"reason": {"": "no sign of more risk"}}),
            {
                "reason": ("Reason", TEXT),
                "stage": ("Stage", WHOLE),
                "loans": ("Loans", WHOLE),
                "balance": ("Balance", WHOLE),
            }
            | amount,
            "Allowance by reason",
            f"A rise counts where lifetime PD is {limits.pd_ratio:g} times that expected at "
            f"origination, and higher by {100 * limits.pd_rise:g} points a year.",
        ),
        Table(
            "The modelled allowance under each scenario",
            found.by_scenario,
            {"name": ("Scenario", TEXT), "weight": ("Weight", percents(0))} | amount,
            "Allowance by scenario",
            "The stages are the same in all.",
        ),
        Table(
            "PD, LGD and EAD by year ahead",
            found.by_period,
            {
                "year": ("Year", WHOLE),
                "pd": ("PD", percents(2)),
                "lgd": ("LGD", percents(1)),
                "ead": ("EAD", WHOLE),
                "discount": ("Discount factor", decimals(3)),
                "ecl": ("Expected loss", WHOLE),
            },
            "Allowance by year",
            "For the loans not yet in default. PD is the chance of defaulting in that year, "
            "weighted by today's balance. The four multiply to the loss.",
        ),
    ]
