"""Cash that arrives over the months after an event, as a recovery does after a default."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve, discount_factor


@dataclass(frozen=True)
class Delay:
    """By default there is none."""

    shares: tuple[float, ...] = (1.0,)
    """What arrives 0, 1, 2, … months after the event. They add up to 1."""

    @property
    def longest(self) -> int:
        """Months until the last cash."""
        return len(self.shares) - 1

    @property
    def mean(self) -> float:
        """The average wait, in months."""
        return float(np.arange(len(self.shares)) @ self.shares)

    def arrived(self, months: ArrayLike) -> Floats:
        """The share that has come by so many months after the event."""
        return np.take(np.cumsum(self.shares), np.asarray(months, np.int64), mode="clip")

    def worth(self, curve: DiscountCurve, months: int) -> Floats:
        """What 1 in all is worth at its event, for events in month 1, 2, …: shape (months,)."""
        factors = curve.factors(months + self.longest)
        if not self.longest:
            return np.ones(months)
        return np.asarray(np.correlate(factors, self.shares) / factors[:months])

    def worth_at(self, monthly_rate: Floats) -> Floats:
        """The same at constant rates."""
        return np.asarray(polyval(discount_factor(monthly_rate, 1), self.shares))

    def spread(self, flows: Floats) -> Floats:
        """From totals by the month of their event to cash by month: (months + longest, …)."""
        cash = np.zeros((len(flows) + self.longest, *flows.shape[1:]))
        for lag, share in enumerate(self.shares):
            cash[lag : lag + len(flows)] += share * flows
        return cash

    def padded(self, flows: Floats) -> Floats:
        """Flows that are not delayed, with months of nothing to make them as long as `spread`."""
        return np.concatenate([flows, np.zeros((self.longest, *flows.shape[1:]))])
