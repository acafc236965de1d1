"""Whether, how and when each loan of a panel left the book."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.reading.panel.facts import MATURED, PREPAID, SOLD
from rnpv.reading.panel.gather import PanelMonths

_FEWEST_TO_JUDGE = 10  # loans


@dataclass(frozen=True)
class LastReport:
    """How each loan stands in its last row."""

    final_status: pd.Series
    """A status that is given for the loan as a whole, and not month by month."""
    closing: pd.Series
    """PREPAID, MATURED or SOLD, where any status says so."""
    unpaid: pd.Series
    """The delinquency in instalments; at least 1 for a loan that is marked late."""
    zero_balance: pd.Series
    emptied: pd.Series
    """The month from which the balance is zero, if it was ever more."""
    month: pd.Series
    """That month, or else the last row's: closed loans often stay in a panel."""


@dataclass(frozen=True)
class Exits:
    """How each loan left the book, if it did."""

    paid_off: pd.Series
    sold: pd.Series
    written_off: pd.Series
    month: pd.Series
    """Of the payoff or sale."""
    payoff_inferred: pd.Series
    """Paid off by the evidence of its balance or term, with no status that says so."""
    vanished: pd.Series
    """Its rows stop early and nothing says why, so that it is censored as if sold."""

    @property
    def on_book(self) -> pd.Series:
        """Whether the loan has not left."""
        return ~(self.paid_off | self.sold | self.written_off)


def last_report(rows: pd.DataFrame, facts: pd.DataFrame) -> LastReport:
    """Bring together what the statuses, the delinquency and the balance last said."""
    # A final status describes the loan's very last row, so it is unknown at an earlier `as_of`.
    final = rows["status"].astype(object).where(~(facts["rows_later"] > 0))
    final_closing = final.map({"prepaid": PREPAID, "matured": MATURED, "sold": SOLD}).astype(float)
    marked_late = (facts["last_late"] == facts["last_month"]) | (final == "late")
    zero_balance = rows["balance"] == 0
    emptied = (facts["last_funded"] + 1).where(zero_balance)
    return LastReport(
        final_status=final,
        closing=facts["ending"].fillna(final_closing),
        unpaid=np.maximum(facts["last_unpaid"].fillna(0), marked_late),
        zero_balance=zero_balance,
        emptied=emptied,
        month=np.fmin(emptied, facts["last_month"]),
    )


def find_exits(last: LastReport, months: PanelMonths, maturity: pd.Series) -> Exits:
    """A status decides. Without one, the balance, the term and the end of the rows do."""
    facts, current = months.facts, last.unpaid == 0
    # Only a row that says so, with a balance, brings a loan back from a write-off.
    revived = (facts["last_open"] > facts["written_off"]) & last.emptied.isna()
    written_off = (facts["written_off"].notna() & ~revived) | (last.final_status == "default")
    not_closed = last.closing.isna() & ~written_off
    stops_early = not_closed & (facts["last_month"] < months.end)
    ran_its_term = (facts["last_month"] >= maturity) & current
    paid_down = not_closed & last.emptied.notna() & current
    payoff_inferred = (stops_early & (ran_its_term | last.zero_balance)) | paid_down
    vanished = stops_early & ~payoff_inferred
    return Exits(
        paid_off=last.closing.isin([PREPAID, MATURED]) | payoff_inferred,
        sold=(last.closing == SOLD) | vanished,
        written_off=written_off,
        month=facts["ended"].where(last.closing.notna()).fillna(last.month),
        payoff_inferred=payoff_inferred,
        vanished=vanished,
    )


def check_closings_are_dated(last: LastReport, months: PanelMonths, name: str) -> None:
    """Refuse a panel in which most closed loans would seem to close in its last month."""
    by_final_status = last.closing.notna() & months.facts["ended"].isna()
    undated = (months.facts["last_month"] == months.end) & last.emptied.isna()
    if by_final_status.sum() >= _FEWEST_TO_JUDGE and undated[by_final_status].mean() > 0.5:
        raise InputError(
            f"{name}: each loan has one status in all its months, and closed loans stay to the "
            "last month, so nothing says when they closed. Give each month's status or balance."
        )


def check_last_month_is_whole(
    exits: Exits, defaulted: pd.Series, months: PanelMonths, name: str
) -> None:
    """Refuse a panel in which more open loans vanish in one month than reach its end."""
    counts = months.facts["last_month"][exits.vanished & ~defaulted].value_counts()
    still_open, end = int(exits.on_book.sum()), format_month(months.end)
    if len(counts) and counts.iloc[0] > max(still_open, _FEWEST_TO_JUDGE):
        month = format_month(counts.index[0])
        raise InputError(
            f"{name}: {counts.iloc[0]:,} open loans have their last row in {month}, and only "
            f"{still_open:,} go on to {end}. Is a month incomplete or a date "
            f"mistyped? Set as_of to {month}, or to {end} if they really left."
        )
