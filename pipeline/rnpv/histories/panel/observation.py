"""When each loan of a panel was made, and from what age it is observed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.reading.faults import Faults
from rnpv.reading.layouts.layout import Layout
from rnpv.reading.panel.gather import PanelMonths

# A mortgage is reported from its closing, which may be some months before the origination that
# its first instalment implies.
_USUALLY_EARLY, _AT_MOST_EARLY = 3, 6  # months
_SPARSE = 0.25  # the share of loans that are not reported monthly


@dataclass(frozen=True)
class Observation:
    """Each loan's life, set against the months of the panel."""

    origination: pd.Series
    maturity: pd.Series
    last_due: pd.Series
    """The same, or today's maturity if that is later."""
    entry_age: pd.Series
    """Left truncation: the loan is at risk only at ages above this."""
    later: pd.Series
    """Whether the loan is still to come at the panel's end."""
    reported_early: bool
    """Whether rows may come before `origination`, which is then known only roughly."""
    step: pd.Series
    """The usual months from one of the loan's reports to the next."""


def observe(rows: pd.DataFrame, months: PanelMonths, layout: Layout, faults: Faults) -> Observation:
    """Place each loan in time, and reject those whose rows are missing or contradictory."""
    facts, end = months.facts, months.end
    origination, first = rows["origination_date"], facts["first_month"]
    unseen = facts["last_month"].isna()
    early = "origination_date" not in layout.columns or bool(np.any(rows.get("undated", False)))
    if early:
        closed_already = ~unseen & (origination > end) & (origination <= end + _USUALLY_EARLY)
        origination = origination.mask(closed_already, end)
    step = _steps(facts)
    just_made = unseen & (origination == end) & ~(first > end + step)
    later = unseen & ~just_made & (first.notna() | (origination > end))
    faults.add(unseen & ~just_made & ~later, "loan_id", "has no row in the monthly panel.")
    # An agency moves the first payment date of a loan that is converted after it was built.
    lead = 0 if not early else np.inf if layout.headerless else _AT_MOST_EARLY
    _reject_contradictions(facts, origination - lead, faults)
    entry_age = np.minimum(np.fmax(first - origination - step, 0), rows["term"])
    maturity = origination + rows["term"]
    last_due = np.fmax(maturity, rows.get("maturity", np.nan))
    last_due = np.fmax(last_due, facts["last_month"] + rows.get("remaining_months", np.nan))
    return Observation(origination, maturity, last_due, entry_age, later, early, step)


def _steps(facts: pd.DataFrame) -> pd.Series:
    """1 for every loan of a monthly panel, whatever gaps some have."""
    span, gaps = facts["last_month"] - facts["first_month"], facts["months_seen"] - 1
    own = (span / gaps.where(gaps > 0)).round().astype(float)
    if own.isna().all() or (own.dropna() > 1).mean() < _SPARSE:
        return pd.Series(1.0, facts.index)
    return own.fillna(own.dropna().mode().iloc[0])


def _reject_contradictions(facts: pd.DataFrame, earliest: pd.Series, faults: Faults) -> None:
    faults.add(
        (facts["clash"] > 0) | (facts["two_balances"] > 0),
        "loan_id",
        "has two rows for one month that disagree.",
    )
    faults.add(
        facts["first_month"] < earliest, "origination_date", "is after the loan's first row."
    )
    faults.add(
        facts["last_open"] > facts["ended"], "loan_id", "is open again after its payoff or sale."
    )
