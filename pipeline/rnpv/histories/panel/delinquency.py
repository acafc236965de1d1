"""Which loans of a panel are delinquent or in default, which cured, and how often they roll."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.histories.intervals import placed_within
from rnpv.histories.panel.exits import Exits, LastReport
from rnpv.histories.panel.observation import Observation
from rnpv.reading.faults import Faults
from rnpv.reading.tables import LoanTables

_FEWEST_DELINQUENT_MONTHS = 30


@dataclass(frozen=True)
class Delinquency:
    """The loans that stopped paying."""

    defaulted: pd.Series
    late: pd.Series
    """Delinquent at the panel's end, and never in default."""
    first_unpaid: pd.Series
    """The month of the instalment that began the default or the delinquency."""


@dataclass(frozen=True)
class Cures:
    """What followed each default."""

    cured: pd.Series
    """It caught up or was paid off in full, and did not default again."""
    redefault_month: pd.Series
    """The first unpaid instalment of the second default, or of the only one."""
    unexplained: pd.Series
    """It was closed while in default, in a file that shows no loss of any loan."""


def find_delinquency(
    last: LastReport, exits: Exits, seen: Observation, tables: LoanTables, faults: Faults
) -> Delinquency:
    """Date each default and delinquency. A write-off with nothing unpaid began `lag` months ago."""
    months, lag = tables.panel, tables.layout.default_lag_months
    assert months is not None
    facts, behind = months.facts, last.unpaid > 0
    by_final_status = exits.written_off & facts["defaulted"].isna()
    counted_back = (facts["last_month"] - last.unpaid + 1).where(behind, last.month - lag)
    first_unpaid = facts["first_unpaid"].mask(by_final_status, counted_back)
    # Only a count of instalments says where, between two reports, the loan stopped paying.
    counted = (facts["dated_by_arrears"] > 0).mask(by_final_status, behind)
    counted &= not tables.layout.arrears_codes
    start = np.maximum(first_unpaid - seen.step, np.minimum(seen.origination, first_unpaid - 1))
    drawn = placed_within(start, first_unpaid, tables.rows["loan_id"])
    first_unpaid = first_unpaid.where(counted, drawn)
    closed_before = last.closing.notna() & (facts["defaulted"] > facts["ended"].fillna(exits.month))
    defaulted = first_unpaid.notna() & ~closed_before
    late = exits.on_book & ~defaulted & behind
    first_unpaid = first_unpaid.mask(late, facts["last_month"] - last.unpaid + 1)
    if not seen.reported_early:
        faults.add(
            (defaulted | late) & (first_unpaid < seen.origination),
            "loan_id",
            "has more instalments unpaid than have fallen due.",
        )
    within_term = np.minimum(np.maximum(first_unpaid, seen.origination + 1), seen.last_due)
    return Delinquency(defaulted, late, within_term)


def find_cures(
    delinquency: Delinquency, last: LastReport, exits: Exits, seen: Observation, tables: LoanTables
) -> Cures:
    """A loan defaults once. What follows decides only its recovery."""
    months = tables.panel
    assert months is not None
    defaulted, first_unpaid, facts = delinquency.defaulted, delinquency.first_unpaid, months.facts
    # A written-off loan often shows nothing unpaid, which is no cure.
    write_off = facts["written_off"].fillna(last.month)
    cleared_by_write_off = exits.written_off & (facts["last_current"] > write_off)
    caught_up = defaulted & (facts["last_current"] > facts["defaulted"]) & ~cleared_by_write_off
    redefaulted = caught_up & (facts["relapse"].notna() | exits.written_off)
    # A forced sale may be booked as a payoff. Its recovery then says what really came.
    repaid = exits.paid_off & ~exits.written_off
    if (flows := months.recoveries) is not None:
        repaid &= ~facts.index.isin(_closed_for_a_recovery(flows, exits))
    # Some systems have one word for every exit, and a write-off then looks like a payoff.
    layout, recovered = (
        tables.layout,
        tables.rows["recovery"] if flows is None else flows["recovery"],
    )
    tells_losses = layout.complete or layout.by_payments or exits.written_off.any()
    unexplained = defaulted & repaid & ~(caught_up & ~redefaulted)
    unexplained &= not (tells_losses or (recovered > 0).any())
    cured = defaulted & ((caught_up & ~redefaulted) | repaid) & ~unexplained
    again = np.maximum(facts["relapse"].fillna(facts["last_month"]), first_unpaid)
    month = np.minimum(again, seen.last_due).where(redefaulted, first_unpaid)
    return Cures(cured, month, unexplained)


def _closed_for_a_recovery(flows: pd.DataFrame, exits: Exits) -> pd.Series:
    """The loans with a recovery as they left, or later. A total that is only repeated is none."""
    cash = flows[flows["recovery"] > 0]
    is_new = cash.groupby("loan")["recovery"].diff() != 0
    return cash["loan"][is_new & (cash["month"] >= cash["loan"].map(exits.month))]


def last_in_arrears(delinquency: Delinquency, facts: pd.DataFrame) -> pd.Series:
    """The latest month in arrears or in default. A default lasts until nothing is unpaid."""
    never_caught_up = np.fmax(facts["last_default"], facts["last_held"])
    in_default = (facts["current_again"] - 1).fillna(never_caught_up)
    return np.fmax(facts["last_in_arrears"], in_default.where(delinquency.defaulted))


def roll_rates(rolls: pd.DataFrame, confirmation: int) -> tuple[float, ...]:
    """The chance of default with 1, 2, … instalments unpaid; none if the panel shows too few.

    Each rate leans, with the weight of two spells, halfway from the one before it to 1.
    """
    counts = rolls.set_index("unpaid").reindex(range(1, confirmation + 1), fill_value=0)
    if counts["months"].sum() < _FEWEST_DELINQUENT_MONTHS:
        return ()
    rates = [0.0]
    for months, failures in counts[["months", "failures"]].to_numpy():
        rates.append(round(float(failures + 1 + rates[-1]) / float(months + 2), 6))
    return tuple(rates[1:])
