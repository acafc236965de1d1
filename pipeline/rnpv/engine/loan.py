"""One loan's contract."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rnpv.arrays import Floats
from rnpv.engine.schedules import (
    MAX_TERM,
    annuity,
    discount_factors,
    exposure,
    internal_rate,
    monthly_discount_rate,
)
from rnpv.errors import InputError

MAX_RATE = 2.0  # above 200% a year, a percentage was surely meant; give the instalment instead


@dataclass(frozen=True, eq=False, init=False)
class Loan:
    """A contract: `amount` (w) lent at time 0 against `instalments` (r_1 … r_n).

    `prepayment_charge` is γ(h) − 1, as a share of the exposure: one number, or one for each age
    from 1 with the last repeating. `upfront_fee` is money received at time 0, and is negative for
    a cost. `servicing_cost` is money paid for each month that the loan starts on the book.
    """

    amount: float
    instalments: Floats
    prepayment_charge: Floats
    upfront_fee: float
    servicing_cost: float
    _shape: Callable[[Floats], Floats] | None

    def __init__(
        self,
        amount: float,
        instalments: ArrayLike,
        prepayment_charge: ArrayLike = 0.0,
        *,
        upfront_fee: float = 0.0,
        servicing_cost: float = 0.0,
    ) -> None:
        flows = np.array(instalments, float, ndmin=1)
        charge = np.array(prepayment_charge, float, ndmin=1)
        _check_terms(amount, len(flows))
        if flows.ndim != 1 or not np.all(np.isfinite(flows) & (flows >= 0)) or not flows.any():
            raise InputError("Instalments must be numbers of 0 or more, and not all 0.")
        if not charge.size or not np.all((charge >= 0) & (charge < 1)):
            raise InputError("A prepayment charge is a fraction from 0 up to 1: 0.02 for 2%.")
        if not abs(upfront_fee) < amount:
            raise InputError("The upfront fee or cost is money, and less than the amount lent.")
        if not 0 <= servicing_cost < amount:
            raise InputError("The servicing cost is money a month, from 0 up to the amount lent.")
        vars(self).update(
            amount=float(amount),
            instalments=flows,
            prepayment_charge=np.take(charge, np.arange(len(flows)), mode="clip"),
            upfront_fee=float(upfront_fee),
            servicing_cost=float(servicing_cost),
            _shape=None,
        )

    @classmethod
    def level(
        cls,
        amount: float,
        term: int,
        *,
        instalment: float | None = None,
        rate: float | None = None,
        balloon: float = 0.0,
        interest_only: int = 0,
        prepayment_charge: ArrayLike = 0.0,
        upfront_fee: float = 0.0,
        servicing_cost: float = 0.0,
    ) -> "Loan":
        """Equal instalments, given directly or by the annual nominal `rate`.

        `balloon` is principal repaid on top of the last instalment. The first `interest_only`
        instalments repay no principal; if that is all of them, it is repaid with the last.
        """
        _check_terms(amount, term)
        if (rate is None) == (instalment is None):
            raise InputError("Give either the instalment or the rate, not both or neither.")
        if rate is not None and not -0.5 < rate <= MAX_RATE:
            raise InputError(f"{rate:g} is not an annual rate as a fraction. Write 0.12 for 12%.")
        if not 0 <= balloon <= amount:
            raise InputError("The balloon is money, from 0 up to the amount lent.")
        if not 0 <= interest_only <= term:
            raise InputError(f"The interest-only months must be 0 to the term, {term}.")
        if interest_only == term:
            interest_only, balloon = 0, amount
        if interest_only and rate is None:
            raise InputError("With interest-only months the instalment changes. Give the rate.")

        def shape(x: Floats) -> Floats:
            level = balloon * x + (amount - balloon) / annuity(x, term - interest_only)
            flows = np.stack([amount * x] * interest_only + [level] * (term - interest_only))
            flows[-1] += balloon
            return flows

        if rate is None:
            flows = np.full(term, instalment) + balloon * (np.arange(term) == term - 1)
        else:
            flows = shape(np.array(rate / 12))
        loan = cls(
            amount, flows, prepayment_charge, upfront_fee=upfront_fee, servicing_cost=servicing_cost
        )
        vars(loan).update(_shape=shape)
        return loan

    def instalments_at(self, monthly_rates: Floats) -> Floats:
        """The instalments if the loan were written at other rates, shape (term, rates).

        A schedule that the user supplied is scaled up or down as a whole.
        """
        if self._shape:
            return self._shape(monthly_rates)
        factors = (1 + monthly_rates) ** -np.arange(1.0, self.term + 1)[:, None]
        return np.asarray(np.outer(self.instalments, self.amount / (self.instalments @ factors)))

    @property
    def outlay(self) -> float:
        """What the lender pays out at time 0, net of the fee."""
        return self.amount - self.upfront_fee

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
        return float((self.instalments - self.servicing_cost) @ factors) - self.outlay


def _check_terms(amount: float, term: int) -> None:
    if not 0 < amount < 1e18:
        raise InputError(f"The amount lent must be a positive number, not {amount:g}.")
    if not 1 <= term <= MAX_TERM:
        raise InputError(f"The term must be 1 to {MAX_TERM:,} months, not {term:,}.")
