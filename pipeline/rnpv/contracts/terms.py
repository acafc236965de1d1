"""Contracts as lenders write them, and the monthly schedules that they come to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.discounting import discount_factor
from rnpv.contracts.rates import find_roots, level_rate
from rnpv.contracts.shapes import Shape, ShapedSchedules, repaid_by

REPAYMENTS = ("level", "equal_principal", "interest_only")
RATE_BASES = ("nominal", "effective", "flat", "monthly")
PERIODS = {
    "weekly": 12 / 52,
    "fortnightly": 12 / 26,
    "monthly": 1.0,
    "quarterly": 3.0,
    "half-yearly": 6.0,
    "yearly": 12.0,
}
"""Months from one instalment to the next, by frequency."""


@dataclass(frozen=True)
class Terms:
    """Some loans' contracts, but for their rates. Shapes are (loans,).

    A rate x, wherever one is taken or given, is the monthly one that compounds to the contract's.
    """

    amount: Floats
    count: Ints
    """The number of instalments."""
    period: Floats
    deferral: Ints
    """Months by which the first instalment comes later than one period after the origination."""
    interest_only: Ints
    """How many of the first instalments repay no principal. If all, the last has it on top."""
    equal_principal: Bools
    balloon: Floats
    amortisation: Ints
    """In place of `balloon`, the instalments over which the loan would be repaid; otherwise 0."""

    def __getitem__(self, chosen: Any) -> "Terms":
        return Terms(*(column[chosen] for column in vars(self).values()))

    @property
    def months(self) -> Ints:
        """From the origination to the last instalment."""
        return self.deferral + _whole_months(self.count * self.period)

    @property
    def is_level(self) -> Bools:
        """Whether a loan has equal monthly instalments from its first month, and nothing else."""
        unusual = self.deferral | self.interest_only | self.amortisation | self.equal_principal
        return np.asarray((unusual == 0) & (self.period == 1) & (self.balloon == 0))

    def instalment(self, x: Floats) -> Floats:
        """What a lender would quote: the first instalment that repays principal, if any does."""
        instalment, _ = self._instalment_and_balloon(x)
        on_top = self.equal_principal | (self.interest_only == self.count)
        return np.asarray(instalment + self.interest(x) * on_top)

    def interest(self, x: Floats) -> Floats:
        """That of the first period."""
        return self._principal(x) * self._period_rate(x)

    def total(self, x: Floats) -> Floats:
        """The sum of all payments."""
        instalment, balloon = self._instalment_and_balloon(x)
        count = self.count - self.interest_only
        mean_balance = balloon + instalment * (count + 1) / 2  # with equal principal
        on_top = self._period_rate(x) * count * mean_balance * self.equal_principal
        before = self.interest(x) * self.interest_only
        return np.asarray(before + instalment * count + on_top + balloon)

    def rate_of_instalment(self, instalment: Floats) -> Floats:
        """The x at which the quoted instalment is this one; NaN if none from −5% to 100% is."""
        x = np.full(len(instalment), np.nan)
        level = np.isfinite(instalment) & self.is_level
        other = np.isfinite(instalment) & ~level
        x[level] = level_rate(self.amount[level], instalment[level], self.count[level])
        x[other] = _solve(self[other].instalment, instalment[other])
        return x

    def rate_of(self, stated: Floats, basis: Any) -> Floats:
        """x, from a rate as a fraction on one of the RATE_BASES: one for all, or one each."""
        a_year = np.where(basis == "monthly", 12 * stated, stated)
        compounded = np.expm1(np.log1p(a_year * self.period / 12) / self.period)
        x = np.where(self.period == 1, a_year / 12, compounded)
        x = np.where(basis == "effective", np.expm1(np.log1p(stated) / 12), x)
        flat = (basis == "flat") & np.isfinite(stated)
        charged = self[flat]
        years = (charged.deferral + charged.count * charged.period) / 12
        x[flat] = _solve(charged.total, charged.amount * (1 + stated[flat] * years))
        return x

    def schedules(self, x: Floats) -> ShapedSchedules:
        """On the monthly clock.

        Weekly and fortnightly instalments count at their month's end. Their sum is kept, which
        takes a rate a little under the contract's.
        """
        often = (self.period < 1) & (x != 0)
        if often.any():
            some = self[often]
            x = x.copy()
            x[often] = _solve(lambda y: some._monthly(y).paid(some.months), some.total(x[often]))
        return self._monthly(x)

    def payments_at(self, x: Floats) -> Floats:
        """Those of the first contract at each of several rates, shape (months, rates)."""
        schedules = self[np.zeros(len(x), np.int64)].schedules(x)
        return schedules.payment(np.arange(1, self.months[0] + 1)[:, None])

    def _principal(self, x: Floats) -> Floats:
        """The amount, with the interest of the deferral."""
        return self.amount / discount_factor(x, self.deferral)

    def _period_rate(self, x: Floats) -> Floats:
        return np.expm1(self.period * np.log1p(x))

    def _instalment_and_balloon(self, x: Floats) -> tuple[Floats, Floats]:
        principal = self._principal(x)
        rate = self._period_rate(x)
        count = self.count - self.interest_only
        by_instalment, by_balloon = repaid_by(rate, count, self.equal_principal)
        notional_count = np.where(self.amortisation > 0, self.amortisation, count)
        by_notional, _ = repaid_by(rate, notional_count, self.equal_principal)
        to_amortise = principal - self.balloon * by_balloon
        instalment = to_amortise / np.where(count > 0, by_notional, np.inf)
        has_implied_balloon = (self.amortisation > count) | (count == 0)
        left = (principal - instalment * by_instalment) / by_balloon
        return instalment, np.where(has_implied_balloon, left, self.balloon)

    def _monthly(self, x: Floats) -> ShapedSchedules:
        instalment, balloon = self._instalment_and_balloon(x)
        period = np.maximum(self.period, 1)
        span = (self.count - self.interest_only) * self.period / period
        count = _whole_months(self.count * self.period / period)
        amortising = _whole_months(span)
        shape = Shape(period.astype(np.int64), count, amortising, self.equal_principal)
        rough = ShapedSchedules(x, self.months, instalment, balloon, shape)
        often = (self.period < 1) & (amortising > 0)
        if not often.any():
            return rough
        # A last month that is only partly within the term has that part of an instalment.
        short = amortising - span
        by_instalment, by_balloon = repaid_by(x, amortising, self.equal_principal)
        owed = self._principal(x) - balloon * by_balloon
        monthly = owed / np.where(often, by_instalment - short * by_balloon, 1.0)
        pooled = replace(rough, instalment=monthly, balloon=balloon - short * monthly)
        return rough.where(often, pooled)


def _whole_months(months: Floats) -> Ints:
    return np.ceil(months - 1e-9).astype(np.int64)


def _solve(rising: Callable[[Floats], Floats], target: Floats) -> Floats:
    """The monthly rates at which a figure of each loan meets its target."""
    if not len(target):
        return target

    def gap(x: Floats) -> Floats:
        return rising(np.broadcast_to(x, target.shape)) / target - 1

    return find_roots(gap, start=-0.05, stops=np.array([0.0, 0.01, 0.04, 0.2, 1.0]))
