"""The loans of a book, as the engine sees them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.schedules import Schedules


@dataclass(frozen=True)
class Costs:
    """What the lender charges and pays beside the instalments."""

    servicing: float = 0.0
    """Money for each loan, in each month that it starts on the book."""
    prepayment_charge: tuple[float, ...] = (0.0,)
    """γ − 1 by age from 1; the last repeats."""

    def charge(self, age: Ints) -> Floats:
        """γ − 1 in the month after each age."""
        return np.take(self.prepayment_charge, age, mode="clip")


@dataclass(frozen=True)
class RiskProfiles:
    """All that decides some loans' chances. Loans that share a profile form a cohort."""

    segment: Ints
    age: Ints
    remaining: Ints
    """Months until the last instalment, at least 1."""
    unpaid: Ints
    """Instalments in arrears (delinquency); 0 for a performing loan."""
    vintage: Ints
    """A position among the model's vintages; −1 is the latest."""
    default_band: Ints
    prepayment_band: Ints
    """The risk bands that the loan's features put it in; 0 is no effect."""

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
        return RiskProfiles(*(column[chosen] for column in vars(self).values()))

    def cohort_keys(self) -> Ints:
        """A number that loans share if they share a profile, lowest for the longest remaining."""
        key = np.zeros(len(self), np.int64)
        bands = (self.vintage, self.default_band, self.prepayment_band)
        for part in (-self.remaining, self.unpaid, self.segment, self.age, *bands):
            key = key * (np.ptp(part) + 1) + (part - part.min())
            if key.max() > 1 << 40:
                key = np.unique(key, return_inverse=True)[1]
        return key


@dataclass(frozen=True)
class Positions:
    """Outstanding loans. Arrays have the shape (loans,)."""

    profiles: RiskProfiles
    schedules: Schedules
    """From the valuation date."""
    costs: Costs = Costs()

    def __len__(self) -> int:
        return len(self.profiles)

    def __getitem__(self, chosen: Any) -> "Positions":
        return Positions(self.profiles[chosen], self.schedules[chosen], self.costs)

    @property
    def balance(self) -> Floats:
        """The principal outstanding."""
        return self.schedules.principal

    @property
    def ages(self) -> int:
        """The greatest age that any loan will reach."""
        return int((self.profiles.age + self.profiles.remaining).max())

    def after(self, months: Any) -> "Positions":
        """The loans once they have paid on time for `months` months: one number, or one each."""
        schedules, now = self.schedules.after(months), self.profiles
        later = replace(
            now, age=now.age + months, remaining=schedules.remaining, unpaid=0 * now.unpaid
        )
        return Positions(later, schedules, self.costs)
