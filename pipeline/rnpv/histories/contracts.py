"""Each loan's amount, term, instalment and rate, made exactly consistent."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.contracts.rates import level_instalment, level_rate
from rnpv.params import DataParams
from rnpv.reading.faults import Faults
from rnpv.reading.limits import HIGHEST_RATE, LARGEST_AMOUNT, LONGEST_TERM
from rnpv.reading.notes import Notes
from rnpv.reading.tables import LoanTables

RATE_TOLERANCE = 0.0025  # a year; covers a rate that was rounded for display


@dataclass(frozen=True)
class _Stated:
    """The contracts as the file states them. The instalment or the annual rate may be missing."""

    amount: pd.Series
    term: pd.Series
    instalment: pd.Series
    rate: pd.Series

    def instalment_at(self, annual_rate: pd.Series | float) -> pd.Series:
        monthly_rate = np.asarray(annual_rate) / 12
        level = level_instalment(self.amount.to_numpy(), monthly_rate, self.term.to_numpy())
        return pd.Series(level, self.amount.index)


@dataclass(frozen=True)
class _Implied:
    """What each stated instalment implies."""

    possible: pd.Series
    """Whether it repays the amount at some rate that a loan could have."""
    bears_interest: pd.Series
    monthly_rate: pd.Series
    contradicts_rate: pd.Series
    """Whether it is further from the stated rate than rounding explains."""


def settle_contracts(
    tables: LoanTables, params: DataParams, faults: Faults, notes: Notes
) -> pd.DataFrame:
    """Give each loan an instalment and a rate that repay its amount exactly.

    Parameters
    ----------
    tables
        The typed rows.
    params
        `trust` settles a disagreement between instalment and rate, or else the layout's does.
    faults, notes
        Collect the loans whose contract is impossible, and any warning.

    Returns
    -------
    The rows, with `instalment` and `monthly_rate` settled for those that are sound.
    """
    trust = params.trust or tables.layout.trust
    stated = _stated_contracts(tables.rows, trust, faults)
    implied = _implied_by_instalments(stated)
    use_rate = (
        stated.instalment.isna()
        | ((stated.rate == 0) & ~implied.contradicts_rate)
        | (stated.rate.notna() & (trust == "rate"))
    )
    faults.add(
        ~use_rate & ~implied.possible,
        "instalment",
        f"does not repay the amount over the term at any rate of 0 to {HIGHEST_RATE:.0%} a year.",
    )
    _report_contradictions(implied.contradicts_rate, trust, faults, notes)
    monthly_rate = (stated.rate.fillna(0) / 12).where(use_rate, implied.monthly_rate)
    exact = stated.instalment_at(12 * monthly_rate)
    instalment = stated.instalment.where(implied.bears_interest & ~use_rate, exact)
    return tables.rows.assign(instalment=instalment, monthly_rate=monthly_rate)


def _stated_contracts(rows: pd.DataFrame, trust: str | None, faults: Faults) -> _Stated:
    """Reject figures out of range. A rejected row gets harmless ones, to keep the sums finite."""
    amount, term, instalment, rate = (rows[c] for c in ("amount", "term", "instalment", "rate"))
    faults.add(~(amount > 0), "amount", "is not an amount above zero.")
    faults.add(amount > LARGEST_AMOUNT, "amount", "is too large to be a loan.")
    faults.add(
        ~term.between(1, LONGEST_TERM), "term", f"is not a term of 1 to {LONGEST_TERM} months."
    )
    if trust == "rate":
        instalment = instalment.where(rate.isna() | (instalment > 0))
    neither = instalment.isna() & rate.isna()
    field = "instalment" if instalment.notna().any() else "rate"
    faults.add(neither, field, "leaves the loan with neither an instalment nor a rate.")
    faults.add(instalment <= 0, "instalment", "is not an instalment above zero.")
    faults.add(
        (rate < 0) | (rate > HIGHEST_RATE),
        "rate",
        f"is not a rate of 0 to {HIGHEST_RATE:.0%} a year.",
    )
    sound = faults.sound
    return _Stated(
        amount.where(sound, 1.0),
        term.where(sound, 1).astype("int64"),
        instalment.where(sound),
        rate.where(sound),
    )


def _implied_by_instalments(stated: _Stated) -> _Implied:
    amount, term, instalment, rate = stated.amount, stated.term, stated.instalment, stated.rate
    # A whole instalment may have been rounded to the unit, and any other to the cent.
    rounding = np.where(instalment % 1 == 0, 1.0, 0.01) + 1e-9
    possible = instalment.between(amount / term - rounding, stated.instalment_at(HIGHEST_RATE))
    bears_interest = possible & (instalment * term > amount * (1 + 1e-12))
    monthly_rate = pd.Series(0.0, amount.index)
    if bears_interest.any():
        figures = (column[bears_interest].to_numpy() for column in (amount, instalment, term))
        monthly_rate[bears_interest] = level_rate(*figures)
    by_rate = stated.instalment_at(rate.fillna(0)).where(rate.notna())
    instalments_differ = (instalment - by_rate).abs() > rounding
    rates_differ = ((12 * monthly_rate - rate).abs() > RATE_TOLERANCE) | ~possible
    return _Implied(possible, bears_interest, monthly_rate, instalments_differ & rates_differ)


def _report_contradictions(
    contradicts: pd.Series, trust: str | None, faults: Faults, notes: Notes
) -> None:
    if trust is None:
        faults.add(
            contradicts,
            "instalment",
            'does not go with the amount, term and rate. Set "data.trust" to instalment or rate.',
        )
    elif count := int((contradicts & faults.sound).sum()):
        notes.warnings.append(
            f"The rate and instalment of {count_of(count, 'loan')} disagree; the {trust} was used."
        )
