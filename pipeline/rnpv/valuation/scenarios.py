"""The book's value when the model is changed: named scenarios, and one input at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD
from rnpv.economy.curves import Rates
from rnpv.engine.outlook import Outlook
from rnpv.params import Scenario
from rnpv.valuation.repricing import Repricing
from rnpv.valuation.stress_result import BASE


def _figures(
    loans: Repricing, rates: Rates, outlook: Outlook, discount_shift: float = 0.0
) -> dict[str, float]:
    moved = rates.shifted(discount_shift) if discount_shift else rates
    value, cash = loans.value(outlook, moved, moved)
    return {
        "present_value": value,
        "mean": value - float(loans.book.positions.balance.sum()),
        "ecl_12_months": sum(float(part.ecl_12_months) for part in cash),
        "ecl_lifetime": sum(float(part.ecl_lifetime) for part in cash),
    }


def run_scenarios(loans: Repricing, rates: Rates, scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """A row for the model itself, then one for each scenario, with its `change` in value."""
    book = loans.book
    rows = [{"name": BASE, "settings": "", **_figures(loans, rates, book.outlook)}]
    for scenario in scenarios:
        parts = _in_words(scenario)
        if scenario.discount_shift and rates.index is not None:
            parts.append("the whole curve moves, and any floating loans with it")
        if scenario.bad_months and not book.outlook.two_states:
            parts[0] = f"{parts[0]} cannot be applied, since the model has no Bad state"
            if len(parts) == 1:
                rows.append({"name": scenario.name, "settings": parts[0]})
                continue
        outlook = book.outlook.in_market(
            book.outlook.market.forced_bad(scenario.bad_months)
        ).scaled(
            scenario.default_multiplier,
            scenario.prepayment_multiplier,
            1 - scenario.recovery_haircut,
        )
        figures = _figures(loans, rates, outlook, scenario.discount_shift)
        rows.append({"name": scenario.name, "settings": "; ".join(parts), **figures})
    table = pd.DataFrame(rows)
    return table.assign(change=table["mean"] - table["mean"][0])


def _in_words(scenario: Scenario) -> list[str]:
    words = {
        "bad_months": f"a run of {scenario.bad_months} Bad months",
        "default_multiplier": f"defaults ×{scenario.default_multiplier:g}",
        "prepayment_multiplier": f"prepayments ×{scenario.prepayment_multiplier:g}",
        "recovery_haircut": f"recoveries cut by {100 * scenario.recovery_haircut:g}%",
        "discount_shift": f"discount rate {100 * scenario.discount_shift:+g} points",
    }
    return [
        text for key, text in words.items() if key in scenario.model_dump(exclude_defaults=True)
    ]


def run_sensitivities(loans: Repricing, rates: Rates) -> pd.DataFrame:
    """The change in value when one `input` is moved `down` and `up`, the largest first."""
    book, base = loans.book, loans.book.outlook

    def mean(outlook: Outlook = base, shift: float = 0.0) -> float:
        return _figures(loans, rates, outlook, shift)["mean"]

    def spells(state: int, length: float) -> Outlook:
        return base.in_market(base.market.with_longer_spells(state, length))

    rows = [
        (name, "−20%", "+20%", *(mean(base.scaled(**{risk: by})) for by in (0.8, 1.2)))
        for name, risk in (
            ("Default hazard", "default"),
            ("Prepayment hazard", "prepayment"),
            ("Recoveries", "recovery"),
        )
    ]
    shifted = (mean(shift=shift) for shift in (-0.01, 0.01))
    rows.append(("Discount rate", "−1 point", "+1 point", *shifted))
    if base.two_states:
        rows.append(("Next month", "Good", "Bad", *(mean(base.starting(p)) for p in (0.0, 1.0))))
        rows += [
            (
                f"{name} spells",
                "half as long",
                "twice as long",
                *(mean(spells(s, k)) for k in (0.5, 2)),
            )
            for name, s in (("Bad", BAD), ("Good", GOOD))
        ]
    if book.cohorts.profiles.unpaid.any():
        rolled = (mean(replace(base, roll_rates=np.array([0.0, roll]))) for roll in (0, 1))
        rows.append(("Late loans", "all cure", "all default", *rolled))
    table = pd.DataFrame(rows, columns=["input", "down", "up", "change_down", "change_up"])
    table[["change_down", "change_up"]] -= mean()
    size = table[["change_down", "change_up"]].abs().max(axis=1)
    return table.loc[size.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
