"""From one month's allowance to the next, by stage and cause."""

import numpy as np
import pandas as pd

from rnpv.allowance.result import STAGES, Allowance
from rnpv.histories.history import History

CAUSES = {
    "opening": "Opening allowance",
    "method": "A change of method or settings",
    "new_loans": "New loans",
    "repaid": "Repaid or sold",
    "written_off": "Written off",
    "transfers": "Transfers between stages",
    "remeasured": "Remeasured on transfer",
    "ageing": "Time, repayments and arrears within a stage",
    "economy": "The economy and its scenarios",
    "refit": "The refitted model",
    "overlay": "Overlays",
    "closing": "Closing allowance",
}
COLUMNS = (*(f"stage_{stage}" for stage in STAGES), "overlay")
_DUST = 1e-7


def roll_forward(
    published: list[float],
    then: Allowance,
    rolled: Allowance,
    in_new_economy: Allowance,
    now: Allowance,
    history: History,
) -> pd.DataFrame:
    """A row for each of CAUSES. None is a remainder, and together they must reach today's figure.

    Parameters
    ----------
    published
        Last month's COLUMNS, as they were published.
    then
        The same loans and model under today's settings.
    rolled, in_new_economy
        Today's loans under last month's model, and under that with today's series and scenarios.
    now, history
        Today's.
    """
    before, after = (each.per_loan.set_index("loan_id") for each in (then, now))
    stayed, gone = after.index.intersection(before.index), before.index.difference(after.index)
    old, new = before.loc[stayed], after.loc[stayed]
    first_year_only = (new["stage"] == 1) & (now.basis == "ifrs9")

    def in_todays_stage(other: Allowance, otherwise: pd.Series) -> pd.Series:
        """A loan that last month's model cannot value keeps the figure of the step before."""
        table = other.per_loan.set_index("loan_id").reindex(stayed)
        return (
            table["ecl_12_months"].where(first_year_only, table["ecl_lifetime"]).fillna(otherwise)
        )

    aged = in_todays_stage(rolled, old["allowance"])
    updated, moved = in_todays_stage(in_new_economy, aged), old["stage"] != new["stage"]
    failed = history.loans.set_index("loan_id")["status"].reindex(gone) == "default"
    left, fresh = before.loc[gone], after.drop(stayed)

    def by_stage(amounts: pd.Series, stages: pd.Series, overlay: float = 0.0) -> np.ndarray:
        return np.array([*(amounts[stages == stage].sum() for stage in STAGES), overlay], float)

    carried = old["allowance"] * moved
    rows = {
        "opening": np.array(published),
        "method": by_stage(before["allowance"], before["stage"], published[-1]) - published,
        "new_loans": by_stage(fresh["allowance"], fresh["stage"]),
        "repaid": -by_stage(left["allowance"] * ~failed, left["stage"]),
        "written_off": -by_stage(left["allowance"] * failed, left["stage"]),
        "transfers": by_stage(carried, new["stage"]) - by_stage(carried, old["stage"]),
        "remeasured": by_stage((aged - old["allowance"]) * moved, new["stage"]),
        "ageing": by_stage((aged - old["allowance"]) * ~moved, new["stage"]),
        "economy": by_stage(updated - aged, new["stage"]),
        "refit": by_stage(new["allowance"] - updated, new["stage"]),
        "overlay": np.array([0, 0, 0, now.overlay - published[-1]]),
    }
    closing = np.array([*now.by_stage["allowance"], now.overlay])
    dust = _DUST * max(np.abs(closing).sum(), np.abs(published).sum(), 1.0)
    if np.abs(sum(rows.values()) - closing).max() > dust:
        raise ArithmeticError("The roll-forward misses the published allowance.")
    table = pd.DataFrame(rows | {"closing": closing}, COLUMNS).T
    table = table.mask(table.abs() <= dust, 0.0)
    return (
        table.assign(total=table.sum(axis=1).mask(lambda total: total.abs() <= dust, 0.0))
        .rename_axis("cause")
        .reset_index()
    )
