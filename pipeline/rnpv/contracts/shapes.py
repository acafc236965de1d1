"""Schedules with a balloon, interest-only months, equal principal, a deferral or a long period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.discounting import annuity, discount_factor
from rnpv.contracts.schedules import LevelSchedules, Schedules


def repaid_by(rate: Floats, count: ArrayLike, equal_principal: Bools) -> tuple[Floats, Floats]:
    """The principal that `count` instalments of 1 repay, and that a balloon of 1 on the last does.

    `rate` is that of one period. An instalment of equal principal has its interest on top.
    """
    charged = np.where(equal_principal, 0.0, rate)
    return annuity(charged, count), discount_factor(charged, count)


@dataclass(frozen=True)
class Shape:
    """When some loans' instalments fall, counted back from the last, and what they repay."""

    period: Ints
    """Months from one instalment to the next."""
    count: Ints
    """The instalments still due. Before the first, interest accrues."""
    amortising: Ints
    """How many of the last ones repay principal. The others pay only interest."""
    equal_principal: Bools

    @classmethod
    def level(cls, term: Ints) -> "Shape":
        """That of equal monthly instalments."""
        return cls(np.ones_like(term), term, term, np.zeros(np.shape(term), bool))

    def __getitem__(self, chosen: Any) -> "Shape":
        return Shape(*(part[..., chosen] for part in vars(self).values()))


@dataclass(frozen=True)
class ShapedSchedules(Schedules):
    """Any regular contract, in closed form. Each figure is linear in `instalment` and `balloon`."""

    instalment: Floats
    """What an amortising instalment pays: in all or, with equal principal, before interest."""
    balloon: Floats
    """On top of the last instalment. It is negative where that one is short."""
    shape: Shape

    @classmethod
    def level(cls, loans: LevelSchedules) -> Self:
        """The same loans, ready to take another shape."""
        return cls(
            loans.monthly_rate,
            loans.remaining,
            loans.instalment,
            balloon=np.zeros_like(loans.instalment),
            shape=Shape.level(loans.remaining),
        )

    def simplest(self) -> Schedules:
        """The same loans on the fast path, if all are level and monthly."""
        is_level = not (self.balloon.any() or self.shape.equal_principal.any())
        if not (is_level and np.array_equal(self.shape.amortising, self.remaining)):
            return self
        return LevelSchedules.paying(self.instalment, self.monthly_rate, self.remaining)

    @cached_property
    def period_rate(self) -> Floats:
        """The interest of one period."""
        return np.asarray(np.expm1(self.shape.period * np.log1p(self.monthly_rate)))

    def payment(self, month: ArrayLike) -> Floats:
        later, months_off = np.divmod(self.remaining - np.asarray(month), self.shape.period)
        due = (months_off == 0) & (later >= 0) & (later < self.shape.count)
        amortises = due & (later < self.shape.amortising)
        # With equal principal, each instalment has the interest on one more share than the next.
        return np.asarray(
            self._last * amortises
            + self._step * (later * amortises)
            + self._interest_only * (due & ~amortises)
            + self.balloon * (due & (later == 0))
        )

    def balance(self, months: ArrayLike) -> Floats:
        left = self._left(months)
        return np.asarray(self._owed(left) * self._growth(months, left) * (left > 0))

    def accrual(self, months: ArrayLike) -> Floats:
        """What interest has multiplied the principal by since the period began, after `months`."""
        return np.maximum(self._growth(months, self._left(months)), 1.0)

    def paid(self, months: ArrayLike) -> Floats:
        return self._to_pay(self._left(0)) - self._to_pay(self._left(months))

    def amortised(self, months: ArrayLike) -> Ints:
        """How many amortising instalments fall in the first `months` months, short of the last."""
        before = np.minimum(self._left(0), self.shape.amortising)
        after = np.minimum(self._left(months), self.shape.amortising)
        return np.asarray(np.maximum(before - np.maximum(after, 1), 0))

    def after(self, months: ArrayLike) -> Self:
        left = self._left(months)
        return replace(
            self,
            remaining=np.maximum(self.remaining - np.asarray(months), 0),
            shape=replace(
                self.shape, count=left, amortising=np.minimum(self.shape.amortising, left)
            ),
        )

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(
            self.monthly_rate[..., chosen],
            self.remaining[..., chosen],
            self.instalment[..., chosen],
            self.balloon[..., chosen],
            self.shape[chosen],
        )

    def recast(self, owed: Floats) -> Self:
        """With the instalment that repays `owed` by the same date and leaves the same balloon."""
        principal = owed / self._opening_growth
        by_instalment, by_balloon = self._repaid_by(self.shape.amortising)
        balloon = np.minimum(self.balloon, principal / by_balloon)
        balloon = np.where(self.shape.amortising > 0, balloon, principal)
        instalment = (principal - balloon * by_balloon) / np.maximum(by_instalment, 1e-300)
        return replace(self, instalment=np.maximum(instalment, 0), balloon=balloon)

    def owing(self, owed: Floats) -> Self:
        """The same instalments until `owed` is repaid. Whatever is left falls due with the last."""
        shape = self.shape
        principal = owed / self._opening_growth
        rate = np.where(shape.equal_principal, 0.0, self.period_rate)
        with np.errstate(all="ignore"):
            share = principal / self.instalment
            needed = np.where(rate == 0, share, -np.log1p(-share * rate) / np.log1p(rate))
        needed = np.fmin(np.maximum(np.ceil(needed - 1e-7), 1), shape.amortising).astype(np.int64)
        spared = shape.amortising - needed
        by_instalment, by_balloon = self._repaid_by(needed)
        return replace(
            self,
            remaining=self.remaining - spared * shape.period,
            balloon=(principal - self.instalment * by_instalment) / by_balloon,
            shape=replace(shape, count=shape.count - spared, amortising=needed),
        )

    def overpaying(self, curtailment: Floats) -> Self:
        """With each amortising instalment larger by this share, so that the loans end early."""
        faster = replace(self, instalment=self.instalment * (1 + curtailment))
        return self.where(curtailment > 0, faster.owing(self.principal))

    def lead(self, months: ArrayLike, owed: Floats) -> tuple[Floats, Floats]:
        """How many instalments ahead of schedule loans are that owe `owed` after `months`.

        The second figure is how far ahead they would be, had they paid each one twice.
        """
        gap = (self.balance(months) - owed) / self._growth(months, self._left(months))
        by_instalment, by_balloon = self._repaid_by(self.amortised(months))
        paying = np.where(self.instalment > 0, self.instalment, np.nan)
        return gap / paying, by_instalment / by_balloon

    def where(self, chosen: Bools, other: Self) -> Self:
        """These loans, with the chosen ones taken from `other`."""
        pairs = zip(vars(other.shape).values(), vars(self.shape).values(), strict=True)
        return type(self)(
            np.where(chosen, other.monthly_rate, self.monthly_rate),
            np.where(chosen, other.remaining, self.remaining),
            np.where(chosen, other.instalment, self.instalment),
            np.where(chosen, other.balloon, self.balloon),
            Shape(*(np.where(chosen, theirs, mine) for theirs, mine in pairs)),
        )

    def _repaid_by(self, count: Ints) -> tuple[Floats, Floats]:
        return repaid_by(self.period_rate, count, self.shape.equal_principal)

    def _left(self, months: ArrayLike) -> Ints:
        """The instalments still due once `months` months have passed."""
        dates = -((np.asarray(months) - self.remaining) // self.shape.period)
        return np.asarray(np.clip(dates, 0, self.shape.count))

    def _owed(self, left: Ints) -> Floats:
        """The principal one period before the next of `left` instalments."""
        by_instalment, by_balloon = self._repaid_by(np.minimum(left, self.shape.amortising))
        return self.instalment * by_instalment + self.balloon * by_balloon

    def _growth(self, months: ArrayLike, left: Ints) -> Floats:
        """From that date to the end of `months`. It is under 1 during a deferral."""
        wait = np.maximum(self.remaining - np.asarray(months), 0) - left * self.shape.period
        return discount_factor(self.monthly_rate, wait)

    def _to_pay(self, left: Ints) -> Floats:
        count = np.minimum(left, self.shape.amortising)
        amortising = self._last * count + self._step * (count * (count - 1) / 2)
        rest = self._interest_only * (left - count) + self.balloon * (left > 0)
        return np.asarray(amortising + rest)

    @cached_property
    def _opening_growth(self) -> Floats:
        return self._growth(0, self._left(0))

    @cached_property
    def _interest_only(self) -> Floats:
        return self._owed(self.shape.amortising) * self.period_rate

    @cached_property
    def _step(self) -> Floats:
        """By how much each amortising instalment exceeds the next."""
        return np.asarray(self.instalment * self.period_rate * self.shape.equal_principal)

    @cached_property
    def _last(self) -> Floats:
        """The last amortising instalment, without the balloon."""
        on_top = self.balloon * self.period_rate * self.shape.equal_principal
        return np.asarray(self.instalment + self._step + on_top)
