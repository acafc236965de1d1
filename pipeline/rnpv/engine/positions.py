"""The loans of a book, as the engine sees them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.delay import Delay
from rnpv.contracts.schedules import Schedules


@dataclass(frozen=True)
class Costs:
    """What the lender charges and pays beside the instalments, and waits for."""

    servicing: float = 0.0
    """Money for each loan, in each month that it starts on the book."""
    prepayment_charge: tuple[float, ...] = (0.0,)
    """γ − 1 by age from 1; the last repeats."""
    recovery_delay: Delay = field(default_factory=Delay)

    def charge(self, age: Ints) -> Floats:
        """γ − 1 in the month after each age."""
        return np.take(self.prepayment_charge, age, mode="clip")


@dataclass(frozen=True)
class RiskProfiles:
    """All that decides some loans' chances. Loans that share a profile form a cohort."""

    segment: Ints
    age: Ints
    remaining: Ints
    """Months until maturity, at least 1. A loan that is ahead of its schedule ends sooner."""
    unpaid: Ints
    """Instalments in arrears (delinquency); 0 for a performing loan."""
    vintage: Ints
    """A position among the model's vintages; −1 is the latest."""
    default_band: Ints
    prepayment_band: Ints
    """The risk bands that the loan's features put it in; 0 is no effect."""
    ltv_band: Ints | None = None
    paydown_band: Ints | None = None
    rate_band: Ints | None = None
    """As `loan_drivers` reads them. None for a new loan, or where the model has no such driver."""

    @classmethod
    def plain(cls, segment: Ints, age: Ints, remaining: Ints, unpaid: Ints) -> "RiskProfiles":
        """Loans of the latest vintage, whose features have no effect."""
        return cls(segment, age, remaining, unpaid, 0 * age - 1, 0 * age, 0 * age)

    @classmethod
    def new_loan(cls, term: int) -> "RiskProfiles":
        """One loan of the first segment, made today."""
        zero = np.zeros(1, np.int64)
        return cls.plain(zero, zero, zero + term, zero)

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, chosen: Any) -> "RiskProfiles":
        columns: list[Any] = [c if c is None else c[chosen] for c in vars(self).values()]
        return RiskProfiles(*columns)

    def cohort_keys(self) -> Ints:
        """A number that loans share if they share a profile, lowest for the longest remaining."""
        bands = (self.vintage, self.default_band, self.prepayment_band)
        drivers = (b for b in (self.ltv_band, self.paydown_band, self.rate_band) if b is not None)
        return joint_key((-self.remaining, self.unpaid, self.segment, self.age, *bands, *drivers))


def joint_key(columns: Iterable[Any]) -> Ints:
    """One whole number for each row, which sorts as the columns do, the first foremost."""
    key: Any = np.zeros((), np.int64)
    for column in columns:
        lowest = int(column.min())
        key = key * (int(column.max()) - lowest + 1) + (column - np.int64(lowest))
        if key.max() > 1 << 40:
            key = ranks(key)
    return np.asarray(key)


def ranks(keys: Ints) -> Ints:
    """Each key's place among the distinct ones. Small keys need no sorting."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])


@dataclass(frozen=True)
class Positions:
    """Outstanding loans. Arrays have the shape (loans,)."""

    profiles: RiskProfiles
    schedules: Schedules
    """From the valuation date."""
    costs: Costs = Costs()
    overpayment: Floats | None = None
    """The part of each amortising instalment in `schedules` that is more than is due."""
    on_the_books: Floats | None = None
    """The lender's balance, where it leaves out interest that has accrued."""

    def __len__(self) -> int:
        return len(self.profiles)

    def __getitem__(self, chosen: Any) -> "Positions":
        extra, booked = (
            None if part is None else part[chosen] for part in (self.overpayment, self.on_the_books)
        )
        return Positions(self.profiles[chosen], self.schedules[chosen], self.costs, extra, booked)

    @property
    def balance(self) -> Floats:
        """The principal outstanding."""
        return self.schedules.principal if self.on_the_books is None else self.on_the_books

    @property
    def ages(self) -> int:
        """The greatest age that any loan will reach."""
        return int((self.profiles.age + self.profiles.remaining).max())

    def after(self, months: Any) -> "Positions":
        """The loans once they have paid on time for `months` months: one number, or one each."""
        now = self.profiles
        remaining = np.maximum(now.remaining - months, 0)
        later = replace(now, age=now.age + months, remaining=remaining, unpaid=0 * now.unpaid)
        return Positions(later, self.schedules.after(months), self.costs, self.overpayment)
