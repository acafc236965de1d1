"""The distribution of a book's value by simulation, and the measures of its tail."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rnpv.basics.arrays import Bools, Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.book import Book, Shares
from rnpv.engine.cash import CashFlows, expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import COVERAGE, Draws, Futures
from rnpv.engine.pooled import along_paths
from rnpv.engine.singles import Singles
from rnpv.runtime.threads import single_threaded

SMALL_BOOK = 2000
"""Up to this many loans, each is simulated singly."""
LARGE_LOAN = 1e-3
"""In a larger book, so is any loan with this share of the diversifiable variance."""
_COHORT_MONTHS, _LONG_LOANS = 40_000, 120
_COHORTS_IF_UNCERTAIN, _VARIANTS_AT_ONCE = 200, 25  # every variant has tables of its own


@dataclass(frozen=True)
class Sample:
    """Simulated present values of a book."""

    values: Floats
    singly: int
    """How many loans were simulated one by one. The rest were pooled."""


@single_threaded
def simulate_book(book: Book, shares: Shares, draws: Draws, paths: int) -> Sample:
    """Draw futures of the model and the market, and the loans' fates in each.

    Pooled loans take their expected value on the path, plus normal noise with their exact
    diversifiable variance, which is shared among paths in proportion to their losses.
    """
    rng, loans, own = np.random.default_rng(draws.seed), book.positions, shares.diversifiable
    single = (own > LARGE_LOAN * own.sum()) | (len(loans) <= SMALL_BOOK)
    singles = Singles(loans[single], book.outlook, book.curve) if single.any() else None
    pool = None if single.all() else _Pool.of(book, shares, ~single, draws)
    parts = []
    for futures in draws.futures(paths, rng, _VARIANTS_AT_ONCE):
        value = singles.simulate(futures, rng) if singles else 0.0
        parts.append(value + (pool.simulate(futures, rng) if pool else 0.0))
    return Sample(np.concatenate(parts), int(single.sum()))


@dataclass(frozen=True)
class _Pool:
    """Loans that are not simulated singly, as a sample of their cohorts."""

    cohorts: Cohorts
    curve: DiscountCurve
    usual: CashFlows
    """The sample's, under the model itself."""
    present_value: float
    diversifiable: float
    """These two are exact."""

    @classmethod
    def of(cls, book: Book, shares: Shares, chosen: Bools, draws: Draws) -> "_Pool":
        cohorts = book.cohorts if chosen.all() else Cohorts.of(book.positions[chosen])
        if draws.known is None:
            cohorts = cohorts.within(_COHORT_MONTHS)
        else:
            is_long = cohorts.profiles.remaining.mean() > _LONG_LOANS
            cohorts = cohorts.thinned(_COHORTS_IF_UNCERTAIN // (2 if is_long else 1))
        exact = shares.present_value[chosen].sum(), shares.diversifiable[chosen].sum()
        return cls(cohorts, book.curve, expected_cash(cohorts, book.outlook), *exact)

    def simulate(self, futures: Futures, rng: np.random.Generator) -> Floats:
        value, loss = along_paths(self.cohorts, futures, self.curve).reshape(2, -1)
        severity = loss / self.usual.ecl_lifetime if self.usual.ecl_lifetime > 0 else 1.0
        noise = np.sqrt(self.diversifiable * np.maximum(severity, 0)) * rng.standard_normal(
            len(value)
        )
        return np.asarray(self.present_value + value - self.usual.present_value(self.curve) + noise)


@dataclass(frozen=True)
class Estimate:
    """A simulated figure and its standard error."""

    value: float
    se: float

    @property
    def interval(self) -> tuple[float, float]:
        """Where nine simulations in ten would put the figure."""
        reach = NormalDist().inv_cdf((1 + COVERAGE) / 2) * self.se
        return self.value - reach, self.value + reach


def chance_below(values: Floats, level: float) -> Estimate:
    """P(value < level). The error stays above 0 even when no draw, or every draw, is below."""
    count, below = len(values), int(np.count_nonzero(values < level))
    padded = (below + 1) / (count + 2)
    return Estimate(below / count, float(np.sqrt(padded * (1 - padded) / count)))


def quantile(values: Floats, chance: float) -> Estimate:
    """The value that only `chance` of the draws fall below."""
    step = np.sqrt(chance * (1 - chance) / len(values))
    levels = np.clip([chance - 2 * step, chance, chance + 2 * step], 0, 1)
    low, middle, high = np.quantile(values, levels)
    return Estimate(float(middle), float(high - low) / 4)


def value_at_risk(values: Floats, mean: float, confidence: float) -> Estimate:
    """The fall below `mean` that is exceeded with probability 1 − `confidence`."""
    edge = quantile(values, 1 - confidence)
    return Estimate(mean - edge.value, edge.se)


def expected_shortfall(values: Floats, mean: float, confidence: float) -> Estimate:
    """The average fall below `mean` in the worst 1 − `confidence` of outcomes."""
    edge = quantile(values, 1 - confidence).value
    beyond = np.maximum(edge - values, 0) / (1 - confidence)
    return Estimate(float(mean - edge + beyond.mean()), float(beyond.std() / len(values) ** 0.5))
