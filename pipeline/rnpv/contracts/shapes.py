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
        parts: list[Any] = [part[..., chosen] for part in vars(self).values()]
        return Shape(*parts)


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
        paying, term = loans.instalment, loans.remaining
        return cls(loans.monthly_rate, term, paying, np.zeros_like(paying), Shape.level(term))

    def simplest(self) -> Schedules:
        """The same loans on the fast path, if all are level and monthly."""
        shape = self.shape
        if (self.balloon.any() or shape.equal_principal.any()) or not np.array_equal(
            shape.amortising, self.remaining
        ):
            return self
        return LevelSchedules.paying(self.instalment, self.monthly_rate, self.remaining)

    @cached_property
    def period_rate(self) -> Floats:
        """The interest of one period."""
        return np.asarray(np.expm1(self.shape.period * np.log1p(self.monthly_rate)))

    @property
    def principal(self) -> Floats:
        return self.balance(0)

    def payment(self, month: ArrayLike) -> Floats:
        shape, interest = self.shape, self._interest_only
        later, off = np.divmod(self.remaining - np.asarray(month), shape.period)
        due = (off == 0) & (later >= 0) & (later < shape.count)
        amortises = later < shape.amortising
        # With equal principal, each instalment has the interest on one more share than the next.
        paid = self._last * (due & amortises) + self._step * (later * (due & amortises))
        return np.asarray(
            paid + interest * (due & ~amortises) + self.balloon * (due & (later == 0))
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
        before, after = (np.minimum(self._left(m), self.shape.amortising) for m in (0, months))
        return np.asarray(np.maximum(before - np.maximum(after, 1), 0))

    def after(self, months: ArrayLike) -> Self:
        left, shape = self._left(months), self.shape
        return replace(
            self,
            remaining=np.maximum(self.remaining - np.asarray(months), 0),
            shape=replace(shape, count=left, amortising=np.minimum(shape.amortising, left)),
        )

    def __getitem__(self, chosen: Any) -> Self:
        parts = (self.monthly_rate, self.remaining, self.instalment, self.balloon)
        picked: list[Any] = [*(part[..., chosen] for part in parts), self.shape[chosen]]
        return type(self)(*picked)

    def recast(self, owed: Floats) -> Self:
        """With the instalment that repays `owed` by the same date and leaves the same balloon."""
        principal, (by_instalment, by_balloon) = owed / self._opening_growth, self._units
        balloon = np.minimum(self.balloon, principal / by_balloon)
        balloon = np.where(self.shape.amortising > 0, balloon, principal)
        instalment = (principal - balloon * by_balloon) / np.maximum(by_instalment, 1e-300)
        return replace(self, instalment=np.maximum(instalment, 0), balloon=balloon)

    def owing(self, owed: Floats) -> Self:
        """The same instalments until `owed` is repaid. Whatever is left falls due with the last."""
        shape, principal = self.shape, owed / self._opening_growth
        rate = np.where(shape.equal_principal, 0.0, self.period_rate)
        with np.errstate(all="ignore"):
            share = principal / self.instalment
            needed = np.where(rate == 0, share, -np.log1p(-share * rate) / np.log1p(rate))
        needed = np.fmin(np.maximum(np.ceil(needed - 1e-7), 1), shape.amortising).astype(np.int64)
        spared = shape.amortising - needed
        by_instalment, by_balloon = repaid_by(self.period_rate, needed, shape.equal_principal)
        return replace(
            self,
            remaining=self.remaining - spared * shape.period,
            balloon=(principal - self.instalment * by_instalment) / by_balloon,
            shape=replace(shape, count=shape.count - spared, amortising=needed),
        )

    def overpaying(self, pace: Floats) -> Self:
        """With each amortising instalment larger by this share, so that the loans end early."""
        faster = replace(self, instalment=self.instalment * (1 + pace))
        return self.where(pace > 0, faster.owing(self.principal))

    def lead(self, months: ArrayLike, owed: Floats) -> tuple[Floats, Floats]:
        """How many instalments ahead of schedule loans are that owe `owed` after `months`.

        The second figure is how far ahead they would be, had they paid each one twice.
        """
        gap = (self.balance(months) - owed) / self._growth(months, self._left(months))
        made = repaid_by(self.period_rate, self.amortised(months), self.shape.equal_principal)
        paying = np.where(self.instalment > 0, self.instalment, np.nan)
        return gap / paying, made[0] / made[1]

    def where(self, chosen: Bools, other: Self) -> Self:
        """These loans, with the chosen ones taken from `other`."""

        def merged(mine: Any, theirs: Any, names: list[str]) -> dict[str, Any]:
            return {n: np.where(chosen, getattr(theirs, n), getattr(mine, n)) for n in names}

        figures = merged(self, other, ["monthly_rate", "remaining", "instalment", "balloon"])
        shape = Shape(**merged(self.shape, other.shape, list(vars(self.shape))))
        return replace(self, **figures, shape=shape)

    def _left(self, months: ArrayLike) -> Ints:
        """The instalments still due once `months` months have passed."""
        dates = -((np.asarray(months) - self.remaining) // self.shape.period)
        return np.asarray(np.clip(dates, 0, self.shape.count))

    def _owed(self, left: Ints) -> Floats:
        """The principal one period before the next of `left` instalments."""
        count = np.minimum(left, self.shape.amortising)
        by_instalment, by_balloon = repaid_by(self.period_rate, count, self.shape.equal_principal)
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
    def _units(self) -> tuple[Floats, Floats]:
        return repaid_by(self.period_rate, self.shape.amortising, self.shape.equal_principal)

    @cached_property
    def _interest_only(self) -> Floats:
        return self._owed(self.shape.amortising) * self.period_rate

    @cached_property
    def _step(self) -> Floats:
        return np.asarray(self.instalment * self.period_rate * self.shape.equal_principal)

    @cached_property
    def _last(self) -> Floats:
        """The last amortising instalment, without the balloon."""
        on_top = self.balloon * self.period_rate * self.shape.equal_principal
        return np.asarray(self.instalment + self._step + on_top)
