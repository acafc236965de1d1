"""The loans of a book, as the engine sees them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.delay import Delay
from rnpv.contracts.schedules import Schedules

FAILING = 10_000
"""As instalments unpaid, it marks a loan that defaults for certain."""
_LARGEST_KEY = 1 << 40  # one more column then still fits in 64 bits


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
    group: Ints
    """The loan's column in the outlook's table of adjustments."""
    ltv_band: Ints | None = None
    paydown_band: Ints | None = None
    rate_band: Ints | None = None
    """As `LoanDrivers` reads them. None for a new loan, or where the model has no such driver."""

    @classmethod
    def plain(cls, segment: Ints, age: Ints, remaining: Ints, unpaid: Ints) -> "RiskProfiles":
        """Loans of the latest vintage, whose features have no effect."""
        zero = np.zeros_like(age)
        return cls(
            segment,
            age,
            remaining,
            unpaid,
            vintage=zero - 1,
            default_band=zero,
            prepayment_band=zero,
            group=zero,
        )

    @classmethod
    def new_loan(cls, term: int) -> "RiskProfiles":
        """One loan of the first segment, made today."""
        zero = np.zeros(1, np.int64)
        return cls.plain(segment=zero, age=zero, remaining=np.array([term]), unpaid=zero)

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, chosen: Any) -> "RiskProfiles":
        return RiskProfiles(*(_some(column, chosen) for column in vars(self).values()))

    def live(self, ahead: int) -> slice:
        """Those still within their term in month `ahead` + 1, if the longest come first."""
        return slice(0, int(np.count_nonzero(self.remaining > ahead)))

    def cohorts(self) -> tuple["RiskProfiles", Ints]:
        """The distinct profiles, longest remaining first, and each loan's place among them."""
        columns = [column for column in vars(self).values() if column is not None]
        cohort = ranks(joint_key([-self.remaining, self.unpaid, *columns]))
        return self[members(cohort)], cohort


def _some(column: Any, chosen: Any) -> Any:
    return None if column is None else column[chosen]


def joint_key(columns: Iterable[Any]) -> Ints:
    """One whole number for each row, which sorts as the columns do, the first foremost."""
    key: Any = np.zeros((), np.int64)
    for column in columns:
        lowest = np.int64(column.min())
        key = key * (column.max() - lowest + 1) + (column - lowest)
        if key.max() > _LARGEST_KEY:
            key = ranks(key)
    return np.asarray(key)


def ranks(keys: Ints) -> Ints:
    """Each key's place among the distinct ones. Small keys need no sorting."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(keys) > 0) - 1)[keys])


def members(rank: Ints) -> Ints:
    """For each of some `ranks`, one row that has it."""
    member = np.empty(rank.max() + 1, np.int64)
    member[rank] = np.arange(len(rank))
    return member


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
        return Positions(
            self.profiles[chosen],
            self.schedules[chosen],
            self.costs,
            _some(self.overpayment, chosen),
            _some(self.on_the_books, chosen),
        )

    @property
    def balance(self) -> Floats:
        """The principal outstanding."""
        return self.schedules.principal if self.on_the_books is None else self.on_the_books

    @property
    def ages(self) -> int:
        """The greatest age that any loan will reach."""
        return int((self.profiles.age + self.profiles.remaining).max(initial=1))

    @property
    def months(self) -> int:
        """Until the last maturity of all."""
        return int(self.profiles.remaining.max(initial=0))

    def overpaid(self, months: Any) -> Floats:
        """What each loan pays beyond what is due in its first `months` months."""
        if self.overpayment is None:
            return np.zeros(len(self))
        return np.asarray(self.overpayment * self.schedules.amortised(months))

    def after(self, months: Any) -> "Positions":
        """The loans once they have paid on time for `months` months: one number, or one each."""
        profiles = replace(
            self.profiles,
            age=self.profiles.age + months,
            remaining=np.maximum(self.profiles.remaining - months, 0),
            unpaid=np.zeros_like(self.profiles.unpaid),
        )
        return Positions(profiles, self.schedules.after(months), self.costs, self.overpayment)
