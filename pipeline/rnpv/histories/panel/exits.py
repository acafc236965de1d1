"""Whether, how and when each loan of a panel left the book."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.errors import InputError
from rnpv.histories.intervals import placed_within
from rnpv.histories.panel.observation import Observation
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
    """Its rows stop early and nothing says why, so that a setting decides."""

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
    zero_balance = rows["balance"] <= 0
    emptied = (facts["last_funded"] + 1).where(zero_balance)
    return LastReport(
        final_status=final,
        closing=facts["ending"].fillna(final_closing),
        unpaid=np.maximum(facts["last_unpaid"].fillna(0), marked_late),
        emptied=emptied,
        month=np.fmin(emptied, facts["last_month"]),
    )


def find_exits(
    last: LastReport, months: PanelMonths, seen: Observation, ids: pd.Series, vanishing: str | None
) -> Exits:
    """A status decides. Without one, the balance, the term and the end of the rows do."""
    facts, current = months.facts, last.unpaid == 0
    # The status default ends no loan that goes on with an open status and a balance, or that
    # keeps its balance until it is repaid.
    funded_until = (last.emptied - 1).fillna(np.inf)
    revived = np.minimum(facts["last_open"], funded_until) > facts["written_off"]
    is_repaid = last.closing.isin([PREPAID, MATURED]) & (facts["ended"] > facts["written_off"])
    never_left = is_repaid & (facts["last_funded"] >= facts["written_off"])
    written_off = facts["written_off"].notna() & ~revived & ~never_left
    written_off |= last.final_status == "default"
    not_closed = last.closing.isna() & ~written_off
    next_report = facts["last_month"] + seen.step
    stops_early = not_closed & (next_report <= months.end)
    ran_its_term = (next_report - 1 >= seen.last_due) & current
    emptied = not_closed & last.emptied.notna()
    payoff_inferred = (stops_early & ran_its_term) | (emptied & (current | stops_early))
    vanished = stops_early & ~payoff_inferred
    repaid = vanished & ((vanishing == "repaid") | ((vanishing == "by_arrears") & current))
    lost = vanished & ~current & (vanishing == "by_arrears")

    # A loan leaves at some time between the last report that holds it and the next.
    stated = last.closing.notna() & facts["ended"].notna()
    held = facts["last_held"].where(stated & (seen.step > 1)).fillna(facts["ended"] - seen.step)
    before = (last.month - seen.step).mask(last.emptied.notna(), facts["last_funded"])
    before = before.mask(repaid, facts["last_month"]).mask(stated, held)
    by = (before + seen.step).mask(stated, facts["ended"])
    month = placed_within(np.maximum(before, seen.origination), by, ids)
    ran_out = (by >= seen.maturity) & (before < seen.maturity) | (
        ran_its_term & stops_early & ~emptied
    )
    month = month.mask(ran_out & (month < seen.maturity), seen.maturity)
    sold = vanished & ~repaid & ~lost
    return Exits(
        paid_off=last.closing.isin([PREPAID, MATURED]) | payoff_inferred | repaid,
        sold=(last.closing == SOLD) | sold,
        written_off=written_off | lost,
        month=month.mask(sold | (seen.step == 1) & ~stated & ~repaid, last.month),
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


def check_last_report_is_whole(
    exits: Exits, seen: Observation, months: PanelMonths, name: str
) -> None:
    """Where loans that vanish get an outcome, a last file that was cut short would close many."""
    last_seen = months.facts["last_month"][exits.vanished]
    just_gone = last_seen + seen.step[exits.vanished] >= months.end
    usual = last_seen[~just_gone].value_counts().sort_index().tail(12).mean()
    if just_gone.sum() > max(5 * usual, 0.1 * exits.on_book.sum(), 2 * _FEWEST_TO_JUDGE):
        raise InputError(
            f"{name}: {just_gone.sum():,} loans vanish in {format_month(months.end)}, where about "
            f"{usual:.0f} usually do. Is that month incomplete? If not, set as_of to it."
        )
