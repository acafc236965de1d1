"""The balances that were valued, and those that were not, against the file's own total."""

import math
from dataclasses import dataclass

import pandas as pd

from rnpv.histories.history import History
from rnpv.valuation.defaulted import Defaulted
from rnpv.valuation.holdings import Holdings


@dataclass(frozen=True)
class TieOut:
    """performing + late + defaulted + not_valued = file + from_schedule."""

    performing: float = 0.0
    late: float = 0.0
    defaulted: float = 0.0
    not_valued: float = 0.0
    """Open loans that cannot be valued, with `closed` and `rejected`."""
    closed: float = 0.0
    """In loans that were paid off or sold, and still show a balance."""
    rejected: float = 0.0
    """In rows that were rejected, and in loans that are yet to be made."""
    from_schedule: float = 0.0
    """In open loans for which the file has no balance."""
    file: float | None = None
    """The sum of the file's own balances, if it has any."""

    @property
    def total(self) -> float:
        """Of the four parts."""
        return self.performing + self.late + self.defaulted + self.not_valued


def tie_out(history: History, held: Holdings, defaulted: Defaulted) -> TieOut:
    """Each part is summed on its own, and together they must reach the file's total."""
    loans, stated = history.loans, history.file_balance
    balance, late = pd.Series(held.positions.balance), held.positions.profiles.unpaid > 0
    closed = math.fsum(
        loans["balance"][loans["status"].isin(["prepaid", "matured", "sold"])].dropna()
    )
    rejected = stated.rejected if stated else 0.0
    found = TieOut(
        performing=math.fsum(balance[~late]),
        late=math.fsum(balance[late]),
        defaulted=math.fsum(defaulted.loans["balance"]),
        not_valued=math.fsum(held.apart["balance"]) + closed + rejected,
        closed=closed,
        rejected=rejected,
        from_schedule=held.from_schedule,
        file=stated.total if stated else None,
    )
    size = loans["balance"].abs().sum() + abs(rejected) + found.from_schedule
    if stated and not abs(found.total - found.from_schedule - stated.total) <= 1e-7 * size + 0.01:
        raise ArithmeticError("The balances do not add up to the file's own total.")
    return found
