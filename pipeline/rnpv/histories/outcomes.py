"""What the rules for a tape and the rules for a panel both arrive at."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Outcomes:
    """Every loan that was read, and what became of it. A rejected loan's outcome means nothing."""

    rows: pd.DataFrame
    """The typed rows, with History's columns from `instalment` to `cured`, and `later`: whether
    the loan is still to come at `end`."""
    latest: int
    """The last month in the data."""
    end: int
    """The month at which the outcomes stand."""
    roll_rates: tuple[float, ...] = ()
    receipts: pd.DataFrame | None = None
    """As in History."""
