"""Instalment schedules, their internal rate and the exposure they leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rnpv.arrays import Floats
from rnpv.errors import InputError

MAX_TERM = 1200
MAX_RATE = 2.0  # above 200% a year, a percentage was surely meant; give the instalment instead
_LOG_GROWTH_BOUNDS = (-0.5, 10.0)  # log(1 + x): e^(0.5 × MAX_TERM) still fits a float


def annuity(monthly_rate: ArrayLike, months: ArrayLike) -> Floats:
    """Present value of 1 paid at the end of each of `months` months; arguments broadcast."""
    rate, count = np.asarray(monthly_rate, float), np.asarray(months, float)
    flat = np.abs(rate) < 1e-100
    return np.where(flat, count, -np.expm1(-count * np.log1p(rate)) / np.where(flat, 1.0, rate))


def level_instalment(amount: ArrayLike, monthly_rate: ArrayLike, term: ArrayLike) -> Floats:
    """The equal instalment r that repays `amount` over `term` months."""
    return np.asarray(amount, float) / annuity(monthly_rate, term)


def level_rate(amount: ArrayLike, instalment: ArrayLike, term: ArrayLike) -> Floats:
    """The monthly internal rate x of equal instalments; negative if they sum to under `amount`."""
    target, count = np.broadcast_arrays(np.divide(amount, instalment), np.asarray(term, float))
    # The log of the annuity is convex and falling in log(1 + x), so Newton's method converges
    # from anywhere.
    growth = np.zeros(target.shape)
    for _ in range(100):
        rate = np.expm1(growth)
        small = np.abs(growth * count) < 1e-5
        safe = np.where(small, 1e-3, growth)
        with np.errstate(over="ignore"):
            duration = -1 / np.expm1(-safe) - count / np.expm1(count * safe)
        step = np.log(annuity(rate, count) / target) / np.where(small, (count + 1) / 2, duration)
        growth = np.clip(growth + step, *_LOG_GROWTH_BOUNDS)
        if not np.any(np.abs(step) > 1e-14):
            break
    return np.expm1(growth)


def monthly_discount_rate(annual_rate: float) -> float:
    """y, for an effective annual rate."""
    return float(np.expm1(np.log1p(annual_rate) / 12))


def discount_factors(monthly_rate: float, months: int) -> Floats:
    """v^h for h = 1 … `months`."""
    return (1 + monthly_rate) ** -np.arange(1.0, months + 1)


def internal_rate(amount: float, flows: Floats) -> float | None:
    """The monthly rate at which `flows`, due from month 1, are worth `amount`; None if none is."""
    months = np.arange(1, len(flows) + 1)
    low, high = _LOG_GROWTH_BOUNDS

    def surplus(growth: float) -> float:
        return float(flows @ np.exp(-growth * months)) - amount

    # Search outwards from 0: flows that end negative have a second, meaningless root far below.
    if surplus(0.0) >= 0:
        low = 0.0
    else:
        high = 0.0
        low = next((g for g in np.geomspace(-1e-4, low, 40) if surplus(g) >= 0), low)
    if surplus(low) < 0 or surplus(high) > 0:
        return None
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return float(np.expm1(low))


def exposure(instalments: Floats, monthly_rate: float) -> Floats:
    """Amount owed when each instalment falls due, that instalment included: φ(h), shape (term,)."""
    owed = np.array(instalments, float)
    for h in range(len(owed) - 2, -1, -1):
        owed[h] += owed[h + 1] / (1 + monthly_rate)
    return owed


@dataclass(frozen=True, eq=False, init=False)
class Loan:
    """A contract: `amount` (w) lent at time 0 against `instalments` (r_1 … r_n).

    `prepayment_charge` is γ(h) − 1, as a share of the exposure: one number, or one for each age
    from 1 with the last repeating.
    """

    amount: float
    instalments: Floats
    prepayment_charge: Floats

    def __init__(
        self, amount: float, instalments: ArrayLike, prepayment_charge: ArrayLike = 0.0
    ) -> None:
        flows = np.array(instalments, float, ndmin=1)
        charge = np.array(prepayment_charge, float, ndmin=1)
        _check_terms(amount, len(flows))
        if flows.ndim != 1 or not np.all(np.isfinite(flows) & (flows >= 0)) or not flows.any():
            raise InputError("Instalments must be numbers of 0 or more, and not all 0.")
        if not charge.size or not np.all((charge >= 0) & (charge < 1)):
            raise InputError("A prepayment charge is a fraction from 0 up to 1: 0.02 for 2%.")
        object.__setattr__(self, "amount", float(amount))
        object.__setattr__(self, "instalments", flows)
        object.__setattr__(
            self, "prepayment_charge", charge[np.minimum(np.arange(len(flows)), len(charge) - 1)]
        )

    @classmethod
    def level(
        cls,
        amount: float,
        term: int,
        *,
        instalment: float | None = None,
        rate: float | None = None,
        prepayment_charge: ArrayLike = 0.0,
    ) -> "Loan":
        """Equal instalments, given directly or by the annual nominal `rate`."""
        _check_terms(amount, term)
        if rate is not None and not -0.5 < rate <= MAX_RATE:
            raise InputError(f"{rate:g} is not an annual rate as a fraction. Write 0.12 for 12%.")
        if rate is not None and instalment is None:
            instalment = float(level_instalment(amount, rate / 12, term))
        elif rate is not None or instalment is None:
            raise InputError("Give either the instalment or the rate, not both or neither.")
        return cls(amount, np.full(term, instalment), prepayment_charge)

    @property
    def term(self) -> int:
        """n, the number of instalments."""
        return len(self.instalments)

    @cached_property
    def monthly_rate(self) -> float:
        """x, the contractual internal rate."""
        rate = internal_rate(self.amount, self.instalments)
        if rate is None:
            raise InputError(
                f"Instalments that sum to {self.instalments.sum():,.2f} are out of all proportion "
                f"to a loan of {self.amount:,.2f}. Check their units."
            )
        return rate

    @cached_property
    def exposure(self) -> Floats:
        """φ(h), shape (term,)."""
        return exposure(self.instalments, self.monthly_rate)

    @property
    def payoff(self) -> Floats:
        """γ(h)·φ(h), what a borrower who prepays at h hands over; shape (term,)."""
        return (1 + self.prepayment_charge) * self.exposure

    @property
    def warnings(self) -> list[str]:
        """Terms that are possible, but more often a slip."""
        if self.monthly_rate < -1e-4:
            return ["The instalments sum to less than the amount lent, so the rate is negative."]
        if self.monthly_rate > 1 / 12 - 1e-9:
            return [f"The loan's rate is {12 * self.monthly_rate:,.0%} a year. Is that meant?"]
        return []

    def contractual_npv(self, discount_rate: float) -> float:
        """v0, the value if every instalment is paid, at an effective annual rate."""
        factors = discount_factors(monthly_discount_rate(discount_rate), self.term)
        return float(self.instalments @ factors) - self.amount


def _check_terms(amount: float, term: int) -> None:
    if not 0 < amount < 1e18:
        raise InputError(f"The amount lent must be a positive number, not {amount:g}.")
    if not 1 <= term <= MAX_TERM:
        raise InputError(f"The term must be 1 to {MAX_TERM:,} months, not {term:,}.")
