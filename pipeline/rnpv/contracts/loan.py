"""One loan's contract."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats
from rnpv.contracts.delay import Delay
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.rates import MAX_TERM, internal_rate
from rnpv.contracts.schedules import ListedSchedules
from rnpv.contracts.terms import PERIODS, RATE_BASES, REPAYMENTS, Terms
from rnpv.errors import InputError

MAX_RATE = 2.0  # above 200% a year, a percentage was surely meant; give the instalment instead


@dataclass(frozen=True, eq=False, init=False)
class Loan:
    """One new loan, with any monthly instalments.

    Parameters
    ----------
    amount
        w, the amount lent at time 0.
    instalments
        r(1) … r(n), one for each month. Write 0 for a month without one.
    prepayment_charge
        γ(h) − 1, as a share of the exposure: one number, or one for each age from 1 with the last
        repeating.
    upfront_fee
        Money received at time 0. Negative for a cost.
    servicing_cost
        Money paid for each month that the loan starts on the book.
    """

    amount: float
    instalments: Floats
    prepayment_charge: Floats
    upfront_fee: float
    servicing_cost: float
    delay: Delay
    """That of a recovery, once a model has said so."""
    _shape: Callable[[Floats], Floats] | None

    def __init__(
        self,
        amount: float,
        instalments: ArrayLike,
        prepayment_charge: ArrayLike = 0.0,
        *,
        upfront_fee: float = 0.0,
        servicing_cost: float = 0.0,
        _shape: Callable[[Floats], Floats] | None = None,
        _delay: Delay | None = None,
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
            delay=_delay or Delay(),
            _shape=_shape,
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
        repayment: str = "level",
        frequency: str = "monthly",
        rate_basis: str = "nominal",
        amortisation_months: int = 0,
        deferral: int = 0,
    ) -> "Loan":
        """A loan of regular instalments: equal and monthly ones, unless you say otherwise.

        Parameters
        ----------
        amount, term
            The amount lent, and the number of instalments.
        instalment, rate
            Give one: the instalment, or the rate as a fraction.
        balloon
            Principal repaid on top of the last instalment.
        interest_only
            How many of the first instalments repay no principal. If that is all of them, it is
            repaid with the last.
        prepayment_charge, upfront_fee, servicing_cost
            As for `Loan`.
        repayment : {"level", "equal_principal", "interest_only"}
        frequency : {"weekly", "fortnightly", "monthly", "quarterly", "half-yearly", "yearly"}
        rate_basis : {"nominal", "effective", "flat", "monthly"}
            What kind of rate `rate` is. All but the last are annual.
        amortisation_months
            In place of `balloon`: the months over which the instalment would repay the loan.
        deferral
            Months by which the first instalment is put off, while interest accrues.

        Returns
        -------
        The loan. Its break-even rate keeps this shape, and is nominal and compounded monthly.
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
        _check_words(repayment, frequency, rate_basis)
        interest_only = term if repayment == "interest_only" else interest_only
        if 0 < interest_only < term and rate is None:
            raise InputError("With interest-only months the instalment changes. Give the rate.")
        period = PERIODS[frequency]
        amortisation = round(amortisation_months / period)
        if amortisation_months and (balloon or amortisation < term - interest_only):
            raise InputError(
                "The months of amortisation stand in place of a balloon, and are no fewer than "
                "those in which principal is repaid."
            )
        if not 0 <= deferral <= MAX_TERM - term * period:
            raise InputError(f"The deferral is 0 or more, and ends the loan by month {MAX_TERM:,}.")
        equal_principal = repayment == "equal_principal" and rate_basis != "flat"
        terms = Terms(
            amount=np.array([amount], float),
            count=np.array([term]),
            period=np.array([period]),
            deferral=np.array([deferral]),
            interest_only=np.array([interest_only]),
            equal_principal=np.array([equal_principal]),
            balloon=np.array([balloon], float),
            amortisation=np.array([amortisation]),
        )
        if rate is not None:
            flows = terms.payments_at(terms.rate_of(np.array([rate], float), rate_basis))
        elif period == 1 and not (deferral or amortisation or equal_principal):
            flows = np.full(term, instalment, float)
            flows[-1] += amount if interest_only else balloon
        else:
            implied_rate = terms.rate_of_instalment(np.array([instalment], float))
            if not np.isfinite(implied_rate).all():
                raise InputError(
                    f"No rate makes {instalment:,.2f} the instalment. Check its units."
                )
            flows = terms.payments_at(implied_rate)
        return cls(
            amount,
            flows.ravel(),
            prepayment_charge,
            upfront_fee=upfront_fee,
            servicing_cost=servicing_cost,
            _shape=terms.payments_at,
        )

    def as_expected(self, pace: float, delay: Delay) -> "Loan":
        """The loan with a curtailment of `pace` of each instalment, and its recovery delayed."""
        flows = self.instalments
        shape = self._shape
        if pace:
            faster = ListedSchedules.of(flows, self.monthly_rate).owing(self.amount, pace)
            flows = faster.payments[: int(faster.remaining)]

            def shape(rates: Floats) -> Floats:
                at_rates = ListedSchedules.of(self.instalments_at(rates), rates, len(flows))
                return at_rates.owing(self.amount, pace).payments[: len(flows)]

        return Loan(
            self.amount,
            flows,
            self.prepayment_charge,
            upfront_fee=self.upfront_fee,
            servicing_cost=self.servicing_cost,
            _shape=shape,
            _delay=delay,
        )

    def instalments_at(self, monthly_rates: Floats) -> Floats:
        """The instalments if the loan were written at other rates, shape (term, rates).

        A schedule that the user supplied is scaled up or down as a whole.
        """
        if self._shape:
            return self._shape(monthly_rates)
        same = np.outer(self.instalments, np.ones(len(monthly_rates)))
        return same * self.amount / ListedSchedules.of(same, monthly_rates).principal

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
        rate = float(internal_rate(self.amount, self.instalments))
        if np.isnan(rate):
            raise InputError(
                f"Instalments that sum to {self.instalments.sum():,.2f} are out of all proportion "
                f"to a loan of {self.amount:,.2f}. Check their units."
            )
        return rate

    @cached_property
    def exposure(self) -> Floats:
        """φ(h), the exposure at default (EAD) in each month, shape (term,)."""
        return ListedSchedules.of(self.instalments, self.monthly_rate).exposures

    def claim(self, curve: DiscountCurve) -> Floats:
        """What φ(h) is worth in its month, were it recovered in full after the usual delay."""
        return self.exposure * self.delay.worth(curve, self.term)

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
        net = self.instalments - self.servicing_cost
        return float(DiscountCurve.flat(discount_rate).present_value(net)) - self.outlay


def _check_words(repayment: str, frequency: str, rate_basis: str) -> None:
    for name, word, known in (
        ("repayment", repayment, REPAYMENTS),
        ("frequency", frequency, tuple(PERIODS)),
        ("rate basis", rate_basis, RATE_BASES),
    ):
        if word not in known:
            raise InputError(f'The {name} is one of {", ".join(known)}, not "{word}".')


def _check_terms(amount: float, term: int) -> None:
    if not 0 < amount < 1e18:
        raise InputError(f"The amount lent must be a positive number, not {amount:g}.")
    if not 1 <= term <= MAX_TERM:
        raise InputError(f"The term must be 1 to {MAX_TERM:,} months, not {term:,}.")
