"""The distribution of a book's value by simulation, and the measures of its tail."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.book import Book, Shares
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.projection import ProjectedMonth
from rnpv.engine.singles import simulate_singly
from rnpv.runtime.threads import single_threaded

SMALL_BOOK = 2000
"""Up to this many loans, each is simulated singly."""
LARGE_LOAN = 1e-3
"""In a larger book, so is any loan with this share of the diversifiable variance."""
_COHORT_MONTHS = 40_000
_PATHS_AT_ONCE, _CELLS_AT_ONCE = 10_000, 1 << 16


@dataclass(frozen=True)
class Sample:
    """Simulated present values of a book."""

    values: Floats
    singly: int
    """How many loans were simulated one by one. The rest were pooled."""


@single_threaded
def simulate_book(book: Book, shares: Shares, paths: int, seed: int) -> Sample:
    """Draw market paths from the book's outlook, and the loans' fates on each.

    Pooled loans take their expected value on the path, plus normal noise with their exact
    diversifiable variance, which is shared among paths in proportion to their losses.
    """
    rng, loans, outlook = np.random.default_rng(seed), book.positions, book.outlook
    own = shares.diversifiable
    single = (own > LARGE_LOAN * own.sum()) | (len(loans) <= SMALL_BOOK)
    values = np.zeros(paths)
    if not single.all():
        pool = Cohorts.of(loans[~single]) if single.any() else book.cohorts
        pool = pool.within(_COHORT_MONTHS)
        usual = expected_cash(pool, outlook)
        values += shares.present_value[~single].sum() - usual.present_value(book.curve)
    for first in range(0, paths, _PATHS_AT_ONCE):
        part = values[first : first + _PATHS_AT_ONCE]
        states = outlook.market.sample_paths(len(part), rng)
        if single.any():
            part += simulate_singly(loans[single], outlook, book.curve, states, rng)
        if not single.all():
            value, loss = _along_paths(pool, outlook, book.curve, states)
            severity = loss / usual.ecl_lifetime if usual.ecl_lifetime > 0 else 1.0
            part += value + np.sqrt(own[~single].sum() * severity) * rng.standard_normal(len(part))
    return Sample(values, int(single.sum()))


def _along_paths(cohorts: Cohorts, outlook: Outlook, curve: DiscountCurve, states: Ints) -> Floats:
    """Expected present value and credit loss on each path, shape (2, paths)."""
    tables = []
    for ahead, discount in enumerate(curve.factors(cohorts.months)):
        risks = cohorts.risks(outlook, ahead)
        cash = cohorts.cash(risks, ahead) * discount
        exposure = cohorts.discounted_exposure[ahead, cohorts.live(ahead)]
        loss = ProjectedMonth.given_state(risks).credit_loss(exposure)
        tables.append((np.vstack([cash, loss]), np.ascontiguousarray(risks.survival.T)))
    totals, step = np.zeros((2, states.shape[1])), max(_CELLS_AT_ONCE // len(cohorts), 1)
    for first in range(0, states.shape[1], step):
        part, block = totals[:, first : first + step], states[:, first : first + step]
        alive = np.ones((len(cohorts), part.shape[1]))
        for (flows, survival), state in zip(tables, block, strict=False):
            alive, is_in = alive[: len(survival)], np.eye(2)[:, state]
            part += ((flows @ alive).reshape(2, 2, -1) * is_in).sum(axis=1)
            alive *= survival @ is_in
    return totals


@dataclass(frozen=True)
class Estimate:
    """A simulated figure and its standard error."""

    value: float
    se: float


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
