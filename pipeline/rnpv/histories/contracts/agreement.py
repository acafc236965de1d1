"""Whether each stated instalment goes with its rate, and what would make it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Bools, Floats
from rnpv.contracts.terms import PERIODS, RATE_BASES, Terms
from rnpv.reading.limits import HIGHEST_RATE

RATE_TOLERANCE = 0.0025  # a year; covers a rate that was rounded for display


@dataclass(frozen=True)
class Quoted:
    """Some contracts with their stated instalments and rates, either of which may be NaN."""

    terms: Terms
    instalment: Floats
    rounding: Floats
    """The most by which the instalment may have been rounded."""
    rate: Floats
    basis: Any

    def __getitem__(self, chosen: Bools) -> "Quoted":
        basis = self.basis[chosen] if np.ndim(self.basis) else self.basis
        figures = (column[chosen] for column in (self.instalment, self.rounding, self.rate))
        instalment, rounding, rate = figures
        return Quoted(self.terms[chosen], instalment, rounding, rate, basis)


@dataclass(frozen=True)
class Agreement:
    """What each stated figure implies. Rates are monthly."""

    by_rate: Floats
    by_instalment: Floats
    """NaN unless the instalment repays the amount at some rate that a loan could have."""
    of_another_month: Bools
    """Whether the instalment is the contract's, but not the one from which a rate follows."""
    contradicts: Bools

    @classmethod
    def of(cls, quoted: Quoted) -> "Agreement":
        """An odd first period may add or spare up to a month's interest, and a deferral its own."""
        terms, instalment, rounding = quoted.terms, quoted.instalment, quoted.rounding
        by_rate, nothing = terms.rate_of(quoted.rate, quoted.basis), np.zeros(len(instalment))
        if np.isnan(instalment).all():
            return cls(by_rate, instalment, nothing > 0, nothing > 0)
        free, dearest = (terms.instalment(nothing + x) for x in (0.0, HIGHEST_RATE / 12))
        possible = (instalment >= free - rounding) & (instalment <= dearest)
        bears_interest = possible & (instalment > free * (1 + 1e-12))
        implied = terms.rate_of_instalment(np.where(bears_interest, instalment, np.nan))
        implied = np.where(possible & ~bears_interest, 0.0, implied)

        due, growth = terms.instalment(by_rate), 1 + np.abs(by_rate)
        least = due / growth ** (1 + np.maximum(terms.deferral, 0))
        odd_start = (instalment >= least - rounding) & (instalment <= due * growth + rounding)
        interest = terms.interest(by_rate)
        other = (terms.interest_only > 0) & (
            np.abs(instalment - interest) <= rounding + interest / 50
        )
        falling = (instalment >= due - interest - rounding) & (
            instalment <= due * growth + rounding
        )
        other |= terms.equal_principal & falling
        agrees = odd_start | other | (12 * np.abs(implied - by_rate) <= RATE_TOLERANCE)
        return cls(by_rate, implied, other, np.isfinite(instalment + by_rate) & ~agrees)


def explanations(quoted: Quoted) -> Iterator[tuple[str, str, Bools]]:
    """Other contracts that the figures could be of: a field, its value, and the loans it fits."""
    terms = quoted.terms

    def fits(other: Quoted) -> Bools:
        due = other.terms.instalment(other.terms.rate_of(other.rate, other.basis))
        return np.asarray(np.abs(due - other.instalment) <= other.rounding + 0.002 * due)

    for frequency, period in PERIODS.items():
        in_months = np.maximum(np.rint(terms.count * terms.period / period), 1).astype(np.int64)
        hits = np.zeros(len(terms.count), bool)
        for count in (in_months, terms.count):
            whole = np.minimum(terms.interest_only, count)
            other = replace(
                terms, period=period + 0 * terms.period, count=count, interest_only=whole
            )
            hits |= fits(replace(quoted, terms=other))
        yield "frequency", frequency, hits & (terms.period != period)
    for basis in RATE_BASES:
        yield "rate_basis", basis, fits(replace(quoted, basis=np.str_(basis)))
    for repayment, other in (
        ("interest_only", replace(terms, interest_only=terms.count)),
        ("equal_principal", replace(terms, equal_principal=terms.count > 0)),
    ):
        yield "repayment", repayment, fits(replace(quoted, terms=other))
