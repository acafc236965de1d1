"""One row per loan: what every reader produces and every later stage consumes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import Schedules
from rnpv.histories.contracts.columns import schedules_of
from rnpv.reading.fields import FEATURE_PREFIX as FEATURE_PREFIX
from rnpv.reading.fields import LABEL_PREFIX as LABEL_PREFIX
from rnpv.reading.fields import SEGMENT_PREFIX as SEGMENT_PREFIX
from rnpv.reading.fields import STATUSES as STATUSES

FROM_MONTHS = ("closed", "written_off", "sold", "last_in_arrears")
"""The columns that only monthly rows can give."""
SECOND_DEFAULT = {name: f"second_{name}" for name in ("event", "exposure", "recovery")}


@dataclass(frozen=True)
class FileBalance:
    """The sum of the file's own balances at `as_of`, taken before any rule is applied."""

    total: float
    rejected: float
    """The part of it in loans that were rejected, or that are yet to be made."""


@dataclass(frozen=True)
class History:
    """A book's loans as they stood at the end of the month `as_of`.

    Months are indices from `rnpv.basics.months`. The columns of `loans`:

    loan_id        text
    origination    month; a loan's age counts from it
    amount         amount lent
    term           months to the last instalment, as first agreed
    instalment     as first agreed, in the sense of `ShapedSchedules`
    monthly_rate   x, the internal rate of the instalments
    status         one of STATUSES
    event          month of the first unpaid instalment (late, default), of the payoff (prepaid),
                   of the last instalment (matured) or of the sale (sold); `as_of` if active
    entry_age      the loan is at risk only at ages above this (left truncation); 0 if seen from
                   origination
    recovery       net amount recovered so far, not discounted; NaN if unknown
    balance        principal outstanding as the lender reports it at `as_of`; NaN if unknown
    cash_received  all cash received by `as_of`, net of fees, recoveries included; NaN if unknown
    unpaid         instalments in arrears at `as_of`, for a loan that is still on the book
    workout_open   whether the file shows that a default has more to recover, however old it is
    cured          whether it is a default that caught up, and is still on the book at `as_of`
    segment:NAME   text, one column for each of `segment_columns`
    feature:NAME   one column for each of `feature_columns`: float64 with NaN where missing, or
                   for a category text (object) with None
    label:NAME     the file's own text, or None, one column for each of `label_columns`

    These are there only if some loan needs them:

    balloon, period, payments, amortising, equal_principal    the rest of its `ShapedSchedules`
    deferral       months by which the first instalment was put off, which `term` includes
    amortisation   the instalments over which a loan with a balloon would be repaid, if stated
    own_schedule   whether its payments are those in `own_schedules`
    flat           whether its rate was stated flat
    stated_rate    the monthly rate as stated, where `monthly_rate` is that of a rounded instalment
    current_rate (monthly), current_instalment, maturity (month), current_balloon,
    amortises_after (month) and rewritten (the month of a top-up)
                   today's terms; NaN where they are the first ones
    margin, rate_floor, rate_cap (annual), next_reset (month) and reset_months
                   of a floating loan; `margin` is NaN for a fixed one
    ltv            loan-to-value at origination, as a fraction
    forborne       1 for a loan under an assistance plan at `as_of`, and otherwise NaN
    exposure       a default's EAD by its reported balance; NaN if there is none
    days_past_due  the file's own at `as_of`, for a loan on the book; NaN if unknown
    balance_is_permanent
                   1 if the file keeps a written-off loan's balance, and 0 if the user says not
    proceeds       the recovery that a tape gives for a prepaid or sold loan
    second_event, second_exposure, second_recovery
                   of a default that cured and defaulted again; the fit sees only the first

    These are there if the input has monthly rows or a ledger, and the history was not rewound:

    closed         the month in which a default's workout ended; NaN if it has not
    written_off    the month in which a default left the book; NaN if it has not, or was repaid
    sold           that month, if it was sold or its rows just stop
    last_in_arrears
                   the latest month with at least `DataParams.arrears_unpaid` instalments unpaid,
                   more than `arrears_days` past due, or in default, which lasts until nothing is
                   unpaid; NaN if there was none

    The monthly job adds `last_in_arrears` to a tape or a short panel, and to any history:

    owed_on_leaving
                   a written-off loan's last balance in the archive, with its recoveries until then
    earlier_balance
                   of a panel only: the balance that it gives today for last month's date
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
    own_schedules: pd.DataFrame | None = None
    """loan_id, age and payment."""
    receipts: pd.DataFrame | None = None
    """The recoveries with their dates, where a panel has them: loan_id, the `month` in which each
    became known, amount, and whether it is `cash`. A cure is not, and counts as at the default."""
    file_balance: FileBalance | None = None
    label_columns: tuple[str, ...] = ()
    """Those of `DataParams.labels` that name a column or a band, spelt as they were asked for."""
    file_columns: tuple[str, ...] = ()
    """The names that a label could have had. Empty unless one was not found."""

    @property
    def is_open(self) -> Bools:
        """Whether each loan is still active or late."""
        return np.asarray(self.loans["status"].isin(["active", "late"]))

    @property
    def in_default(self) -> Bools:
        """Whether each loan has defaulted, and has not cured."""
        return np.asarray((self.loans["status"] == "default") & ~self.loans["cured"])

    @property
    def floats(self) -> Bools:
        """Whether each loan's payments follow an index. Those of an own schedule are as listed."""
        loans = self.loans.reindex(columns=["margin", "own_schedule"])
        return np.asarray(loans["margin"].notna() & ~(loans["own_schedule"] > 0))

    @property
    def is_running(self) -> bool:
        """Whether any loan is still active or late."""
        return bool(self.is_open.any())

    @property
    def known_through(self) -> int:
        """The last month whose outcomes are all known. A book that has run off awaits none."""
        return self.last_finished_month if self.is_running else self.as_of

    @property
    def schedules(self) -> Schedules:
        """Each loan's contract, from its origination."""
        return schedules_of(self.loans, self.own_schedules)

    @property
    def exposure_at_event(self) -> Floats:
        """What each loan owed in its `event` month. For a default, that is its EAD."""
        age = np.minimum(self.loans["event"] - self.loans["origination"], self.loans["term"])
        scheduled, reported = self.schedules.exposure(age), self.loans.get("exposure", np.nan)
        return np.where(reported > 0, reported, scheduled)

    @property
    def reported_principal(self) -> pd.Series:
        """A default's `exposure` without the interest of its month."""
        return self.loans.get("exposure", np.nan) / (1 + self.loans["monthly_rate"])

    @property
    def as_last_defaulted(self) -> "History":
        """With a loan's second default in place of its first. That is the one still to recover."""
        if "second_event" not in self.loans:
            return self
        loans = self.loans.reindex(columns=[*dict.fromkeys([*self.loans, *SECOND_DEFAULT])])
        again = loans["second_event"].notna()
        for first, second in SECOND_DEFAULT.items():
            loans[first] = np.where(again, loans.get(second, np.nan), loans[first])
        return replace(self, loans=loans.astype({"event": np.int64}))

    @property
    def first_month(self) -> int:
        """The earliest in which any loan is seen. A panel shows nothing that came before it."""
        loans = self.loans[self.loans["entry_age"] < self.loans["term"]]
        seen = (loans["origination"] + loans["entry_age"] + 1).to_numpy()
        return int(seen.min(initial=self.as_of))

    @property
    def keeps_balances(self) -> bool:
        """Whether a tape's write-offs still show one: as stated, or as most that recovered do."""
        if "balance_is_permanent" in self.loans:
            return bool(self.loans["balance_is_permanent"].any())
        return bool((self.loans["balance"][self.loans["recovery"] > 0] > 0).mean() > 0.5)

    @property
    def still_worked_out(self) -> Bools | None:
        """Whether each default is still on the book. None if the file does not show that."""
        loans = self.loans
        if "closed" in loans:
            return np.asarray(loans["closed"].isna())
        balance = loans["balance"]
        if self.keeps_balances or balance[self.in_default].isna().all():
            return None
        return np.asarray((balance > 0) | (balance.isna() & loans["workout_open"]))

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
        return self.only(self.is_open | self.loans["cured"].to_numpy())

    @property
    def last_finished_month(self) -> int:
        """The latest month whose defaults have all had time to be confirmed."""
        return self.as_of - self.confirmation_months
