"""Ranges for a book's figures: each is worked out again under every draw of the model."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.rates import effective_rate, internal_rate
from rnpv.engine.book import Book
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import Draws, central_range
from rnpv.engine.outlook import Outlook
from rnpv.engine.systematic import dense_variance
from rnpv.valuation.figures import Figures

_COHORT_MONTHS, _DENSE_COHORTS = 20_000, 16


@dataclass(frozen=True)
class _Sampled:
    """Figures on a sample of the cohorts, each with one value for each variant."""

    present_value: Floats
    ecl_12_months: Floats
    ecl_lifetime: Floats
    systematic: Floats
    growth: Floats
    """One plus the expected yield."""

    @classmethod
    def of(cls, book: Book, cohorts: Cohorts, outlooks: list[Outlook]) -> "_Sampled":
        few, balance = book.cohorts.thinned(_DENSE_COHORTS), cohorts.balance[0].sum()
        flows = [expected_cash(cohorts, outlook) for outlook in outlooks]
        return cls(
            present_value=np.hstack([cash.present_value(book.curve) for cash in flows]),
            ecl_12_months=np.hstack([cash.ecl_12_months for cash in flows]),
            ecl_lifetime=np.hstack([cash.ecl_lifetime for cash in flows]),
            systematic=np.hstack([dense_variance(few, o, book.curve) for o in outlooks]),
            growth=1 + np.hstack([effective_rate(internal_rate(balance, c.net)) for c in flows]),
        )


def find_ranges(book: Book, exact: Figures, draws: Draws) -> dict[str, tuple[float, float]]:
    """The 90% ranges by figure; none for a model that does not know its errors.

    A draw's standard deviation scales the exact one: the systematic part as on a sample of the
    cohorts, and the diversifiable variance with the lifetime loss.
    """
    if not (batches := list(draws.variants())):
        return {}
    cohorts, totals = book.cohorts.within(_COHORT_MONTHS), exact.totals
    usual, drawn = (_Sampled.of(book, cohorts, each) for each in ([book.outlook], batches))

    mean = exact.mean + drawn.present_value - usual.present_value
    losses = _ratio(drawn.ecl_lifetime, usual.ecl_lifetime)
    market = _ratio(drawn.systematic, usual.systematic)
    sd = np.sqrt(totals.systematic * market + totals.diversifiable * losses)
    figures = {
        "present_value": mean + exact.balance,
        "mean": mean,
        "sd": sd,
        "ecl_12_months": exact.cash.ecl_12_months
        * _ratio(drawn.ecl_12_months, usual.ecl_12_months),
        "ecl_lifetime": exact.cash.ecl_lifetime * losses,
    }
    growth = drawn.growth / usual.growth
    if exact.expected_yield is not None and np.isfinite(growth).all():
        figures["expected_yield"] = (1 + exact.expected_yield) * growth - 1
    return {name: ends(values) for name, values in figures.items()}


def _ratio(drawn: Floats, usual: Floats) -> Floats:
    return drawn / usual if usual > 0 else np.ones_like(drawn)


def ends(values: Floats) -> tuple[float, float]:
    """Those of the middle 90% of some draws."""
    low, high = central_range(values).tolist()
    return low, high
