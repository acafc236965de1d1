"""One row per loan: what every reader produces and every later stage consumes."""

from dataclasses import dataclass, replace

import pandas as pd

STATUSES = ("active", "late", "default", "prepaid", "matured", "sold")
SEGMENT_PREFIX = "segment:"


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
    entry_age      the loan is at risk only at ages above this; 0 if seen from origination
    recovery       net amount recovered, discounted to `event` where it has dates; NaN if unknown
    balance        principal outstanding as the lender reports it at `as_of`; NaN if unknown
    cash_received  all cash received by `as_of`, net of fees, recoveries included; NaN if unknown
    unpaid         instalments in arrears at `as_of`, for a loan that is still on the book
    workout_open   whether the file shows that a default has more to recover, however old it is
    cured          whether it is a default that caught up, and is still on the book at `as_of`
    segment:NAME   text, one column for each of `segment_columns`
    """

    loans: pd.DataFrame
    as_of: int
    confirmation_months: int
    segment_columns: tuple[str, ...]
    rewound_from: int | None = None
    """The month that the data runs to, where `as_of` is earlier."""
    roll_rates: tuple[float, ...] = ()
    """The chance of default with 1, 2, … instalments unpaid, where a panel shows it."""

    @property
    def is_running(self) -> bool:
        """Whether any loan is still active or late."""
        return bool(self.loans["status"].isin(["active", "late"]).any())

    @property
    def known_through(self) -> int:
        """The last month whose outcomes are all known. A book that has run off awaits none."""
        return self.last_finished_month if self.is_running else self.as_of

    def outstanding(self) -> "History":
        """The loans that are still on the book."""
        held = self.loans["status"].isin(["active", "late"]) | self.loans["cured"]
        return replace(self, loans=self.loans[held].reset_index(drop=True))

    @property
    def last_finished_month(self) -> int:
        """The latest month whose defaults have all had time to be confirmed."""
        return self.as_of - self.confirmation_months
