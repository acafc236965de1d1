"""One row per loan: what every reader produces and every later stage consumes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, Schedules
from rnpv.reading.fields import FEATURE_PREFIX as FEATURE_PREFIX
from rnpv.reading.fields import SEGMENT_PREFIX as SEGMENT_PREFIX
from rnpv.reading.fields import STATUSES as STATUSES


@dataclass(frozen=True)
class History:
    """A book's loans as they stood at the end of the month `as_of`.

    Months are indices from `rnpv.basics.months`. The columns of `loans`:

    loan_id        text
    origination    month; instalment h falls due at origination + h
    amount         amount lent
    term           number of instalments
    instalment     level monthly instalment
    monthly_rate   x, the internal rate of the instalments
    status         one of STATUSES
    event          month of the first unpaid instalment (late, default), of the payoff (prepaid),
                   of the last instalment (matured) or of the sale (sold); `as_of` if active
    entry_age      the loan is at risk only at ages above this (left truncation); 0 if seen from
                   origination
    recovery       net amount recovered, discounted to `event` where it has dates; NaN if unknown
    balance        principal outstanding as the lender reports it at `as_of`; NaN if unknown
    cash_received  all cash received by `as_of`, net of fees, recoveries included; NaN if unknown
    unpaid         instalments in arrears at `as_of`, for a loan that is still on the book
    workout_open   whether the file shows that a default has more to recover, however old it is
    cured          whether it is a default that caught up, and is still on the book at `as_of`
    segment:NAME   text, one column for each of `segment_columns`
    feature:NAME   one column for each of `feature_columns`: float64 with NaN where missing, or
                   for a category text (object) with None
    """

    loans: pd.DataFrame
    as_of: int
    confirmation_months: int
    segment_columns: tuple[str, ...]
    rewound_from: int | None = None
    """The month that the data runs to, where `as_of` is earlier."""
    roll_rates: tuple[float, ...] = ()
    """The chance of default with 1, 2, … instalments unpaid, where a panel shows it."""
    feature_columns: tuple[str, ...] = ()
    observed_from: int | None = None
    """The first month in which every exit is recorded, if stated or noticed. `entry_age` already
    allows for it."""

    @property
    def is_running(self) -> bool:
        """Whether any loan is still active or late."""
        return bool(self.loans["status"].isin(["active", "late"]).any())

    @property
    def known_through(self) -> int:
        """The last month whose outcomes are all known. A book that has run off awaits none."""
        return self.last_finished_month if self.is_running else self.as_of

    @property
    def schedules(self) -> Schedules:
        """Each loan's contract, from its origination."""
        loans = self.loans
        return LevelSchedules.paying(loans["instalment"], loans["monthly_rate"], loans["term"])

    @property
    def exposure_at_event(self) -> Floats:
        """What each loan owed in its `event` month. For a default, that is its EAD."""
        age = np.minimum(self.loans["event"] - self.loans["origination"], self.loans["term"])
        return self.schedules.exposure(age)

    def open_workouts(self, workout_months: int) -> Bools:
        """Whether each loan is a default that is recent, or that the file shows as unfinished."""
        loans = self.loans
        recent = self.as_of - loans["event"] < workout_months
        return np.asarray((loans["status"] == "default") & (recent | loans["workout_open"]))

    def only(self, chosen: Bools | Ints) -> "History":
        """The history of some of the loans."""
        return replace(self, loans=self.loans.iloc[chosen].reset_index(drop=True))

    def outstanding(self) -> "History":
        """The loans that are still on the book."""
        held = self.loans["status"].isin(["active", "late"]) | self.loans["cured"]
        return self.only(held.to_numpy())

    @property
    def last_finished_month(self) -> int:
        """The latest month whose defaults have all had time to be confirmed."""
        return self.as_of - self.confirmation_months
