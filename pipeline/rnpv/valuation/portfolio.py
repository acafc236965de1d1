"""The loans of a history as they stand on its last day. No model has a say in this."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.adjustments import STANDARD_COLUMNS
from rnpv.basics.arrays import Bools
from rnpv.basics.months import format_month
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import FEATURE_PREFIX, LABEL_PREFIX, SEGMENT_PREFIX, History
from rnpv.histories.outstanding import Outstanding, Standing
from rnpv.reading.typed import days_to_instalments

PERFORMING = "performing"
LATE = "late"
CURED = "cured default"
PAST_TERM = "still active past its term"
NO_BALANCE = "extended, with no balance to go by"
_SURELY_LATE_DAYS = 30

SCHEMA = {
    "loan_id": object,
    "origination": np.int64,  # a month
    "status": pd.CategoricalDtype([PERFORMING, LATE, CURED]),
    "balance": float,  # the file's, or else the schedule's
    "reported": bool,  # whether it is the file's
    "age": np.int64,
    "remaining": np.int64,  # months until today's maturity, at least 1
    "unpaid": np.int64,  # instalments in arrears
    "overdue": np.int64,  # months for which a reported balance has been owed past maturity
    "days_past_due": float,  # NaN if the file does not say
    "last_in_arrears": float,  # a month; NaN if there was none, or the file does not say
    "cured": bool,  # whether it was once in default
    "forborne": bool,
    "floats": bool,
    "failing": bool,  # whether it is taken to default for certain
    "excluded": object,  # why it cannot be valued, or ""
}
"""The columns of `Portfolio.loans`. Every one is always there."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The loans on the book at `history.as_of`."""

    history: History
    """All that was read, loans in default included."""
    held: History
    """The history of the same loans as `loans`."""
    standing: Standing
    """Each loan against the schedule that it started with."""
    terms: Outstanding
    """What each loan's contract asks of it from now on."""
    loans: pd.DataFrame
    """A row for each loan, by SCHEMA."""

    @classmethod
    def of(cls, history: History) -> "Portfolio":
        """A history's loans that are neither closed nor in default."""
        held = history.outstanding()
        standing = Standing.of(held)
        terms = Outstanding.of(standing)
        read = held.loans
        reported = read["balance"].notna()
        late = read["unpaid"] > 0
        is_past_term = terms.past_maturity >= 0
        # A balloon often takes some weeks to refinance, and is no arrears until the file says so.
        rolling_over = reported & (standing.first.balloon > 0)
        rolling_over &= terms.past_maturity <= history.confirmation_months
        status = np.select([late, read["status"] == "default"], [1, 2], 0)
        excluded = np.select([is_past_term & ~rolling_over & ~late, terms.unknown], [1, 2], 0)
        columns = {
            "loan_id": read["loan_id"],
            "origination": read["origination"],
            "status": pd.Categorical.from_codes(status, dtype=SCHEMA["status"]),
            "balance": terms.balance,
            "reported": reported,
            "age": terms.age,
            "remaining": terms.remaining,
            "unpaid": read["unpaid"],
            "overdue": np.where(is_past_term & (read["balance"] > 0), terms.past_maturity + 1, 0),
            "days_past_due": number(read, "days_past_due"),
            "last_in_arrears": number(read, "last_in_arrears"),
            "cured": read["cured"],
            "forborne": number(read, "forborne") > 0,
            "floats": held.floats,
            "failing": False,
            "excluded": np.array(["", PAST_TERM, NO_BALANCE], object)[excluded],
        }
        return cls(history, held, standing, terms, pd.DataFrame(columns).astype(SCHEMA))

    def with_overdue_as_late(self) -> "Portfolio":
        """With each loan as far behind as its maturity or its days past due show.

        Whatever their status, the allowance provides for such loans as late, and leaves none out.
        """
        loans = self.loans.copy()
        by_days = days_to_instalments(loans["days_past_due"], _SURELY_LATE_DAYS)
        unpaid = np.fmax(loans["overdue"], by_days.where(loans["unpaid"] == 0)).astype(np.int64)
        is_further_behind = unpaid > loans["unpaid"]
        loans.loc[is_further_behind, "unpaid"] = unpaid
        loans.loc[is_further_behind, "status"] = LATE
        loans.loc[(loans["overdue"] > 0) & (loans["excluded"] == PAST_TERM), "excluded"] = ""
        return replace(self, loans=loans)

    def failing(self, chosen: Bools) -> "Portfolio":
        """With some of the loans certain to default."""
        return replace(self, loans=self.loans.assign(failing=chosen))


def column_of(history: History, name: str) -> pd.Series | None:
    """Each loan's value in a column that users may select by; None if there is no such column."""
    loans = history.loans
    if name == "origination_date":
        months = loans["origination"]
        return months.map({month: format_month(month) for month in months.unique()})
    if name in STANDARD_COLUMNS:
        return loans[name]
    for prefix in (LABEL_PREFIX, SEGMENT_PREFIX, FEATURE_PREFIX):
        if prefix + name in loans:
            return loans[prefix + name]
    return loans["origination"] // 12 if name == "vintage" else None
