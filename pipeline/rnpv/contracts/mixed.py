"""A book in which a few loans have schedules of their own."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Bools, Floats
from rnpv.contracts.schedules import ListedSchedules, Schedules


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
        rate, remaining = regular.monthly_rate.copy(), regular.remaining.copy()
        rate[is_listed], remaining[is_listed] = listed.monthly_rate, listed.remaining
        return cls(rate, remaining, regular, is_listed, listed)

    @classmethod
    def with_more(cls, schedules: Schedules, chosen: Bools, listed: ListedSchedules) -> Self:
        """The same, where `schedules` may list other loans already."""
        if not isinstance(schedules, cls):
            return cls.of(schedules, chosen, listed)
        order = np.argsort(np.append(np.flatnonzero(schedules.is_listed), np.flatnonzero(chosen)))
        both = ListedSchedules.side_by_side([schedules.listed, listed])[order]
        return cls.of(schedules.regular, schedules.is_listed | chosen, both)

    @property
    def principal(self) -> Floats:
        return self.balance(0)

    def payment(self, month: ArrayLike) -> Floats:
        return self._merged("payment", month)

    def balance(self, months: ArrayLike) -> Floats:
        return self._merged("balance", months)

    def paid(self, months: ArrayLike) -> Floats:
        return self._merged("paid", months)

    def discount(self, months: ArrayLike) -> Floats:
        return self._merged("discount", months)

    def step(self, month: int) -> Floats:
        return self._merged("step", month)

    def after(self, months: ArrayLike) -> Self:
        later = self.listed.after(self._of_listed(months))
        return self.of(self.regular.after(months), self.is_listed, later)

    def __getitem__(self, chosen: Any) -> Self:
        is_listed, place = self.is_listed[chosen], np.cumsum(self.is_listed)[chosen] - 1
        return self.of(self.regular[chosen], is_listed, self.listed[place[is_listed]])

    def _of_listed(self, months: ArrayLike) -> ArrayLike:
        return np.asarray(months)[self.is_listed] if np.ndim(months) else months

    def _merged(self, figure: str, months: ArrayLike) -> Floats:
        values: Floats = getattr(self.regular, figure)(months).copy()
        values[self.is_listed] = getattr(self.listed, figure)(self._of_listed(months))
        return values
