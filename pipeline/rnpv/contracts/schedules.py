"""Repayment schedules: the only source of a loan's payments, balance and exposure.

Months count from the schedule's own start: month 1 holds the next instalment. An argument that
names a month is one number for all the loans, or an array with one for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.discounting import annuity, discount_factor
from rnpv.contracts.rates import level_instalment


@dataclass(frozen=True)
class Schedules(ABC):
    """What some loans still owe, if each keeps to its contract. Results have the loans' shape."""

    monthly_rate: Floats
    """x, the contractual rate."""
    remaining: Ints
    """Months until the last instalment."""

    @property
    def principal(self) -> Floats:
        """The balance at the start."""
        return self.balance(0)

    @abstractmethod
    def payment(self, month: ArrayLike) -> Floats:
        """r(h), the instalment due in a month; 0 after the last."""

    @abstractmethod
    def balance(self, months: ArrayLike) -> Floats:
        """The principal left once the instalments of the first `months` months are paid."""

    @abstractmethod
    def paid(self, months: ArrayLike) -> Floats:
        """The sum of the instalments of the first `months` months."""

    @abstractmethod
    def after(self, months: ArrayLike) -> Self:
        """What is left of the schedules once `months` months have been paid."""

    @abstractmethod
    def __getitem__(self, chosen: Any) -> Self:
        """The schedules of some of the loans, which lie along the last axis."""

    def exposure(self, month: ArrayLike) -> Floats:
        """φ(h), the exposure at default (EAD): all that is owed as an instalment falls due."""
        return self.payment(month) + self.balance(month)

    def interest(self, months: ArrayLike) -> Floats:
        """The part of `paid(months)` that is interest."""
        return self.paid(months) - (self.principal - self.balance(months))

    def amortised(self, months: ArrayLike) -> Ints:
        """How many regular instalments fall in the first `months` months, short of the last."""
        return np.asarray(np.minimum(months, np.maximum(self.remaining - 1, 0)))

    def discount(self, months: ArrayLike) -> Floats:
        """What 1 due in `months` months is worth at the start, at each loan's own rate."""
        return discount_factor(self.monthly_rate, months)

    def step(self, month: int) -> Floats:
        """The balance at the start of a month, for each 1 of its exposure."""
        return self._step_back

    @cached_property
    def _step_back(self) -> Floats:
        return self.discount(1)

    def backwards(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each month from the last to the first, with its `payment` and `exposure`.

        This is much faster than asking for each month in turn.
        """
        exposure = np.zeros(np.shape(self.monthly_rate))
        for month in range(int(np.max(self.remaining)), 0, -1):
            payment = self.payment(month)
            exposure = payment + exposure * self.step(month + 1)
            yield month, payment, exposure


@dataclass(frozen=True)
class LevelSchedules(Schedules):
    """Equal monthly instalments. Each figure has a closed form, so no month is stored.

    References
    ----------
    Kellison (2009), "The Theory of Interest": annuities, and the balance by the prospective method.
    """

    instalment: Floats
    _principal: Floats | None = None

    @classmethod
    def paying(cls, instalment: ArrayLike, monthly_rate: ArrayLike, term: ArrayLike) -> Self:
        """The loans that this instalment repays in `term` months."""
        return cls(np.asarray(monthly_rate, float), np.asarray(term), np.asarray(instalment, float))

    @classmethod
    def repaying(cls, principal: ArrayLike, monthly_rate: ArrayLike, term: ArrayLike) -> Self:
        """The loans that repay this principal in `term` months."""
        return cls(
            monthly_rate=np.asarray(monthly_rate, float),
            remaining=np.asarray(term),
            instalment=level_instalment(principal, monthly_rate, term),
            _principal=np.asarray(principal, float),
        )

    @property
    def principal(self) -> Floats:
        return self.balance(0) if self._principal is None else self._principal

    def payment(self, month: ArrayLike) -> Floats:
        return np.asarray(self.instalment * (np.asarray(month) <= self.remaining))

    def balance(self, months: ArrayLike) -> Floats:
        return self.instalment * annuity(self.monthly_rate, self._left(months))

    def paid(self, months: ArrayLike) -> Floats:
        return np.asarray(self.instalment * (self.remaining - self._left(months)))

    def after(self, months: ArrayLike) -> Self:
        return self.paying(self.instalment, self.monthly_rate, self._left(months))

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(
            self.monthly_rate[..., chosen],
            self.remaining[..., chosen],
            self.instalment[..., chosen],
            None if self._principal is None else self._principal[..., chosen],
        )

    def _left(self, months: ArrayLike) -> Ints:
        return np.asarray(np.maximum(self.remaining - np.asarray(months), 0))


@dataclass(frozen=True)
class ListedSchedules(Schedules):
    """Any instalments at all, listed month by month."""

    payments: Floats
    """Shape (months, …), with 0 after each loan's last."""
    rates: Floats | None = None
    """Each month's, shaped as `payments`, where they float. `monthly_rate` is then the first."""

    @classmethod
    def of(cls, payments: Floats, monthly_rate: ArrayLike, term: ArrayLike | None = None) -> Self:
        """Loans that pay `payments`. By default each runs for as long as the list."""
        months = len(payments) if term is None else term
        rate = np.broadcast_to(np.asarray(monthly_rate, float), payments.shape[1:])
        return cls(rate, np.broadcast_to(months, rate.shape), payments)

    @cached_property
    def exposures(self) -> Floats:
        """`exposure` in every month, shaped as `payments`."""
        table = self.payments.astype(float)
        for row in range(len(table) - 2, -1, -1):
            table[row] += table[row + 1] * self.step(row + 2)
        return table

    def step(self, month: int) -> Floats:
        return super().step(month) if self.rates is None else 1 / (1 + self._rate_after(month - 1))

    def discount(self, months: ArrayLike) -> Floats:
        if self.rates is None:
            return super().discount(months)
        return _row(self._discounts, np.minimum(months, len(self.rates)))

    @cached_property
    def _discounts(self) -> Floats:
        """After 0, 1, … months, along the floating rates."""
        assert self.rates is not None
        return np.cumprod([np.ones(self.rates.shape[1:]), *(1 / (1 + self.rates))], axis=0)

    def _rate_after(self, months: ArrayLike) -> Floats:
        if self.rates is None:
            return self.monthly_rate
        return _row(self.rates, np.minimum(months, len(self.rates) - 1))

    @classmethod
    def side_by_side(cls, parts: Sequence[Self]) -> Self:
        """Some loans after others."""
        months = range(max(len(part.payments) for part in parts))
        return cls(
            np.concatenate([part.monthly_rate for part in parts]),
            np.concatenate([part.remaining for part in parts]),
            np.array([np.concatenate([part.payment(h + 1) for part in parts]) for h in months]),
            np.array([np.concatenate([part._rate_after(h) for part in parts]) for h in months]),
        )

    def payment(self, month: ArrayLike) -> Floats:
        return _row(self.payments, np.asarray(month) - 1)

    def balance(self, months: ArrayLike) -> Floats:
        return _row(self.exposures, np.asarray(months)) / (1 + self._rate_after(months))

    def paid(self, months: ArrayLike) -> Floats:
        last = np.minimum(months, len(self.payments)) - 1
        return _row(np.cumsum(self.payments, axis=0), last)

    def after(self, months: ArrayLike) -> Self:
        left = np.maximum(self.remaining - np.asarray(months), 0)
        ahead = range(int(left.max(initial=1)))
        later = np.array([self.payment(np.add(months, h + 1)) for h in ahead])
        if self.rates is None:
            return self.of(later, self.monthly_rate, left)
        rates = np.array([self._rate_after(np.add(months, h)) for h in ahead])
        return type(self)(rates[0], left, later, rates)

    def owing(self, owed: ArrayLike, curtailment: float = 0.0) -> Self:
        """The same payments until `owed` is repaid. Whatever is left falls due with the last.

        Each payment that repays principal is larger by the share `curtailment`.
        """
        payments = np.zeros(self.payments.shape)
        left = np.asarray(owed, float)
        for row, due in enumerate(self.payments):
            offered = due
            if curtailment:
                amortises = due > self.monthly_rate * self.balance(row) * (1 + 1e-9)
                offered = due * (1 + curtailment * amortises)
            left = left * (1 + self.monthly_rate)
            pays_off = (row + 1 >= self.remaining) | (offered >= left * (1 - 1e-9))
            payments[row] = np.where(pays_off, left, offered)
            left = left - payments[row]
        term = len(payments) - np.argmax(payments[::-1] > 0, axis=0)
        return self.of(payments, self.monthly_rate, np.minimum(term, self.remaining))

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(
            self.monthly_rate[..., chosen],
            self.remaining[..., chosen],
            self.payments[..., chosen],
            None if self.rates is None else self.rates[..., chosen],
        )


@dataclass(frozen=True)
class MixedSchedules(Schedules):
    """Regular loans in closed form, and only the others month by month. Shapes are (loans,)."""

    regular: Schedules
    """Of every loan. It means nothing for those that are listed."""
    is_listed: Bools
    listed: ListedSchedules

    @classmethod
    def of(cls, regular: Schedules, is_listed: Bools, listed: ListedSchedules) -> Self:
        """`regular`, with the chosen loans replaced by `listed`, in their order."""
        return cls(
            _overlaid(regular.monthly_rate, is_listed, listed.monthly_rate),
            _overlaid(regular.remaining, is_listed, listed.remaining),
            regular,
            is_listed,
            listed,
        )

    @classmethod
    def with_more(cls, schedules: Schedules, chosen: Bools, listed: ListedSchedules) -> Self:
        """The same, where `schedules` may list other loans already."""
        if not isinstance(schedules, cls):
            return cls.of(schedules, chosen, listed)
        order = np.argsort(np.append(np.flatnonzero(schedules.is_listed), np.flatnonzero(chosen)))
        both = ListedSchedules.side_by_side([schedules.listed, listed])[order]
        return cls.of(schedules.regular, schedules.is_listed | chosen, both)

    def payment(self, month: ArrayLike) -> Floats:
        return self._merged("payment", month)

    def balance(self, months: ArrayLike) -> Floats:
        return self._merged("balance", months)

    def paid(self, months: ArrayLike) -> Floats:
        return self._merged("paid", months)

    def amortised(self, months: ArrayLike) -> Ints:
        return self.regular.amortised(months) * ~self.is_listed

    def discount(self, months: ArrayLike) -> Floats:
        return self._merged("discount", months)

    def step(self, month: int) -> Floats:
        return self._merged("step", month)

    def after(self, months: ArrayLike) -> Self:
        later = self.listed.after(self._of_listed(months))
        return self.of(self.regular.after(months), self.is_listed, later)

    def __getitem__(self, chosen: Any) -> Self:
        is_listed = self.is_listed[chosen]
        place = np.cumsum(self.is_listed)[chosen] - 1
        return self.of(self.regular[chosen], is_listed, self.listed[place[is_listed]])

    def _of_listed(self, months: ArrayLike) -> ArrayLike:
        return np.asarray(months)[self.is_listed] if np.ndim(months) else months

    def _merged(self, figure: str, months: ArrayLike) -> Floats:
        listed = getattr(self.listed, figure)(self._of_listed(months))
        return _overlaid(getattr(self.regular, figure)(months), self.is_listed, listed)


def _overlaid(values: np.ndarray, chosen: Bools, others: np.ndarray) -> np.ndarray:
    """A copy of `values`, with `others` in the chosen places."""
    merged = values.copy()
    merged[chosen] = others
    return merged


def _row(table: Floats, index: Ints) -> Floats:
    """Each loan's entry in its own row of a table by month; 0 outside the table."""
    row = np.clip(index, 0, len(table) - 1)
    entries = table[row] if row.ndim == 0 else np.take_along_axis(table, row[None], axis=0)[0]
    return np.asarray(entries * (row == index))
