"""From one month's allowance to the next, by stage and cause.

References
----------
IFRS 7 paragraph 35H, and ASC 326-20-50-13: what a reconciliation of the allowance shows.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.impairment.allowance import STAGES, Allowance, ExpectedLosses

MOVEMENTS = {
    "opening": "Opening allowance",
    "method": "A change of method or settings",
    "new_loans": "New loans",
    "repaid": "Repaid or sold",
    "left_out": "Loans left out, or valued again",
    "transfers": "Transfers between stages",
    "remeasured": "Remeasured on transfer",
    "ageing": "Time, repayments and arrears within a stage",
    "economy": "The economy and its scenarios",
    "refit": "The refitted model",
    "adjustments": "Adjustments",
    "write_off_losses": "Write-offs beyond their allowance",
    "recovery_gains": "Recoveries beyond those provided for",
    "overlay": "Overlays",
    "written_off": "Written off",
    "recovered": "Recovered after write-off",
    "closing": "Closing allowance",
}
EXPENSE = tuple(MOVEMENTS)[1:-3]
"""The causes that pass through profit and loss. Together they are the provision expense."""
COLUMNS = (*(f"stage_{stage}" for stage in STAGES), "overlay")
_STORED_DUST = 1e-7
"""A share of the allowance that is only the rounding of last month's stored figures."""
_DUST = 1e-12


def roll_forward(
    published: Sequence[float],
    then: Allowance,
    steps: Mapping[str, ExpectedLosses],
    now: Allowance,
    movements: pd.DataFrame,
    held: pd.Index,
) -> pd.DataFrame:
    """The MOVEMENTS. None is a remainder, and together they must reach today's figure.

    Parameters
    ----------
    published
        Last month's COLUMNS, as they were published.
    then
        The same loans and model under today's settings.
    steps
        Today's loans under last month's assumptions (ageing), and then with one more part of those
        brought up to date: the economy, and the refit. The adjustments are the last part.
    now
        Today's.
    movements
        The amounts written off and recovered, by loan.
    held
        The loans that were on the book at both dates, whether or not they could be valued.
    """
    before = then.per_loan.set_index("loan_id")
    after = now.per_loan.set_index("loan_id")
    lost = movements.join(before[["stage", "allowance"]]).fillna({"stage": 3, "allowance": 0.0})
    still_provided = after.reindex(lost.index).fillna({"stage": 3, "allowance": 0.0})
    # A workout that ends with nothing to write off releases its allowance as one with a loss does.
    is_fresh = (lost["written_off"] > 0) | (before["balance"].reindex(lost.index) > 0)
    before = before.drop(lost.index, errors="ignore")
    after = after.drop(lost.index, errors="ignore")
    stayed = after.index.intersection(before.index)
    arrived = after.drop(stayed)
    departed = before.drop(stayed)
    old = before.loc[stayed]
    new = after.loc[stayed]
    moved = old["stage"] != new["stage"]

    changes = _changes(steps, old["allowance"], new)
    # What is still provided for a written-off loan moves with the assumptions, as any other does.
    of_lost = _changes(steps, pd.Series(0.0, lost.index), still_provided)

    def by_stage(amounts: pd.Series, stages: pd.Series | int, overlay: float = 0.0) -> Floats:
        sums = [(amounts * (stages == stage)).sum() for stage in STAGES]
        return np.array([*sums, overlay], float)

    def of(loans: pd.DataFrame) -> Floats:
        return by_stage(loans["allowance"], loans["stage"])

    def of_all(cause: str) -> Floats:
        on_the_book = by_stage(changes[cause], new["stage"])
        return on_the_book + by_stage(of_lost[cause], still_provided["stage"])

    carried = old["allowance"] * moved
    shortfall = lost["written_off"] - lost["allowance"]
    released = by_stage(shortfall * ~is_fresh, lost["stage"])
    recovered = by_stage(lost["recovered"], 3)
    overlay_then = published[-1]
    rows = {
        "opening": np.array(published, float),
        "method": np.array([*then.by_stage["allowance"], overlay_then]) - published,
        "new_loans": of(arrived[~arrived.index.isin(held)]),
        "repaid": -of(departed[~departed.index.isin(held)]),
        "left_out": of(arrived[arrived.index.isin(held)]) - of(departed[departed.index.isin(held)]),
        "transfers": by_stage(carried, new["stage"]) - by_stage(carried, old["stage"]),
        "remeasured": by_stage(changes["ageing"] * moved, new["stage"]),
        "ageing": by_stage(changes["ageing"] * ~moved, new["stage"]),
        "economy": of_all("economy"),
        "refit": of_all("refit"),
        "adjustments": of_all("adjustments"),
        "write_off_losses": by_stage(shortfall * is_fresh, lost["stage"]),
        "recovery_gains": released
        + by_stage(of_lost["ageing"], still_provided["stage"])
        - recovered,
        "overlay": np.array([0, 0, 0, now.overlay - overlay_then]),
        "written_off": -by_stage(lost["written_off"], lost["stage"]),
        "recovered": recovered,
    }
    closing = np.array([*now.by_stage["allowance"], now.overlay])
    size = max(np.abs(closing).sum(), np.abs(published).sum(), 1.0)
    if np.abs(sum(rows.values()) - closing).max() > _STORED_DUST * size:
        raise ArithmeticError("The roll-forward misses the published allowance.")
    rows["method"] *= np.abs(rows["method"]) > _STORED_DUST * size
    table = pd.DataFrame(rows | {"closing": closing}, COLUMNS).T
    table["total"] = table.sum(axis=1)
    return table.mask(table.abs() <= _DUST * size, 0.0).rename_axis("cause").reset_index()


def _changes(
    steps: Mapping[str, ExpectedLosses], opening: pd.Series, closing: pd.DataFrame
) -> dict[str, pd.Series]:
    """By cause, each loan's part of the way from its `opening` allowance to its `closing` one."""
    changes = {}
    reached = opening
    for cause, losses in steps.items():
        # A loan that last month's model cannot value keeps the figure of the step before.
        provided = losses.provided(closing["stage"]).fillna(reached)
        changes[cause] = provided - reached
        reached = provided
    return changes | {"adjustments": closing["allowance"] - reached}
