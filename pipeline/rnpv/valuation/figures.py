"""A book's headline figures, exact for the model."""

from dataclasses import dataclass

import numpy as np

from rnpv.contracts.rates import effective_rate, internal_rate
from rnpv.engine.book import Book, Totals
from rnpv.engine.cash import CashFlows, expected_cash

LOSS_MARGIN = 1e-9
"""A shortfall under this share of the balance is rounding, and no loss."""


@dataclass(frozen=True)
class Figures:
    """The book from the start that its outlook has."""

    balance: float
    totals: Totals
    cash: CashFlows

    @classmethod
    def of(cls, book: Book) -> "Figures":
        """By the forward and the backward route, which must agree."""
        cash = expected_cash(book.cohorts, book.outlook)
        totals = book.totals(float(book.outlook.market.p_bad))
        scale = np.sum(np.abs(cash.net) + cash.defaults + cash.servicing)
        if not abs(cash.present_value(book.curve) - totals.present_value) <= 1e-8 * scale:
            raise ArithmeticError("The forward and backward routes disagree on the book's value.")
        return cls(float(book.positions.balance.sum()), totals, cash)

    @property
    def mean(self) -> float:
        """The mean RNPV: the expected present value less the balance."""
        return self.totals.present_value - self.balance

    @property
    def expected_yield(self) -> float | None:
        """The effective annual rate at which the expected cash is worth the balance, if any is."""
        rate = float(effective_rate(internal_rate(self.balance, self.cash.net)))
        return None if np.isnan(rate) else rate
