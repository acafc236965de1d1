"""A book's value at other interest rates, which also move what its floating loans pay."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rnpv.basics.arrays import Bools
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates
from rnpv.engine.book import Book
from rnpv.engine.cash import CashFlows, expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions

BASIS_POINT = 1e-4


@dataclass(frozen=True)
class Repricing:
    """`positions_at` gives all the loans, were their index to follow another curve."""

    book: Book
    floats: Bools
    positions_at: Callable[[DiscountCurve | None], Positions]
    _kept: dict[object, Cohorts] = field(default_factory=dict)

    def value(
        self, outlook: Outlook, fixed: Rates, floating: Rates
    ) -> tuple[float, list[CashFlows]]:
        """The present value and the cash, with each kind of loan at rates of its own."""
        parts = []
        if not self.floats.all():
            parts.append((self._fixed_loans(), fixed))
        if self.floats.any():
            parts.append((self._floating_loans(floating.index), floating))
        flows = [expected_cash(cohorts, outlook) for cohorts, _ in parts]
        values = (
            cash.present_value(rates.discount)
            for cash, (_, rates) in zip(flows, parts, strict=True)
        )
        return float(sum(values)), flows

    def _fixed_loans(self) -> Cohorts:
        if not self.floats.any():
            return self.book.cohorts
        if "fixed" not in self._kept:
            self._kept["fixed"] = Cohorts.of(self.book.positions[~self.floats])
        return self._kept["fixed"]

    def _floating_loans(self, index: DiscountCurve | None) -> Cohorts:
        if index not in self._kept:
            for other in [key for key in self._kept if key != "fixed"][1:]:  # today's stays
                del self._kept[other]
            self._kept[index] = Cohorts.of(self.positions_at(index)[self.floats])
        return self._kept[index]

    def rate_risk(self, rates: Rates) -> tuple[float, float]:
        """The effective duration in years, and the change in value if rates rise a basis point."""
        shifts = (rates.shifted(shift) for shift in (BASIS_POINT, -BASIS_POINT))
        up, down = (self.value(self.book.outlook, moved, moved)[0] for moved in shifts)
        change = (up - down) / 2
        return float(-np.divide(change, BASIS_POINT * (up + down) / 2 or np.inf)), change
