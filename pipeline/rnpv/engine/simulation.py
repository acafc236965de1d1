"""The one simulator of a book, behind both the report's band and the backtest's ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.book_moments import BookMoments
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.draws import Draws, Futures
from rnpv.engine.forward import cohort_losses, expected_cash
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.moments import Measure
from rnpv.engine.singles import Singles
from rnpv.runtime.threads import single_threaded

SMALL_BOOK = 2000
"""Up to this many loans, each is simulated singly."""
LARGE_LOAN = 1e-3
"""In a larger book, so is any loan with this share of the diversifiable variance."""
_COHORT_MONTHS = 40_000
_COHORTS_IF_UNCERTAIN = 200  # every variant has tables of its own
_LONG_LOANS = 120  # months, beyond which half as many cohorts are taken
_VARIANTS_AT_ONCE = 25
_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Simulation:
    """What a book's measures came to on each path."""

    values: Floats
    """Shape (measures, paths)."""
    singly: int
    """How many loans were simulated one by one. The rest were pooled."""


@single_threaded
def simulate_book(
    cohorts: Cohorts, moments: Sequence[BookMoments], draws: Draws, paths: int
) -> Simulation:
    """Draw futures of the model and the market, and the loans' fates in each.

    Parameters
    ----------
    cohorts, moments
        The loans, pooled, and the exact moments of each measure that is wanted.
    draws, paths
        The futures, and how many to draw at least.
    """
    loans = moments[0].points.positions
    measures = [each.measure for each in moments]
    p_bad = float(draws.outlook.market.p_bad)
    luck = np.array([each.shares(p_bad).diversifiable for each in moments])
    is_large = (luck > LARGE_LOAN * luck.sum(axis=1, keepdims=True)).any(axis=0)
    single = is_large | (len(loans) <= SMALL_BOOK)
    parts: list[Singles | _Pool] = []
    if single.any():
        parts.append(Singles(loans[single], draws.outlook, measures))
    if not single.all():
        pooled = Cohorts.of(ModelPoints.of(loans[~single])) if single.any() else cohorts
        parts.append(_Pool(pooled, measures, luck[:, ~single].sum(axis=1), draws))
    rng = np.random.default_rng(draws.seed)
    values = [
        np.sum([part.simulate(futures, rng) for part in parts], axis=0)
        for futures in draws.futures(paths, rng, _VARIANTS_AT_ONCE)
    ]
    return Simulation(np.hstack(values), int(single.sum()))


class _Pool:
    """Loans that are not simulated singly, as a sample of their cohorts.

    They take their expected value on the path, plus normal noise with their exact diversifiable
    variance. That is shared among the paths in proportion to the events behind it.
    """

    def __init__(
        self, cohorts: Cohorts, measures: Sequence[Measure], variance: Floats, draws: Draws
    ) -> None:
        if draws.uncertainty is None:
            self._sample = cohorts.within(_COHORT_MONTHS)
        elif cohorts.profiles.remaining.mean() > _LONG_LOANS:
            self._sample = cohorts.thinned(_COHORTS_IF_UNCERTAIN // 2)
        else:
            self._sample = cohorts.thinned(_COHORTS_IF_UNCERTAIN)
        exact = expected_cash(cohorts, draws.outlook)
        usual = expected_cash(self._sample, draws.outlook)
        self._measures = measures
        self._variance = variance[:, None]
        self._exact = np.array([[measure.total(exact)] for measure in measures])
        self._usual = np.array([[measure.total(usual)] for measure in measures])
        self._usual_loss = usual.ecl_lifetime

    def simulate(self, futures: Futures, rng: np.random.Generator) -> Floats:
        """Each measure on every path of the futures: (measures, paths)."""
        *values, loss = self._along_paths(futures)
        is_cash = np.array([[measure.flow == "net"] for measure in self._measures])
        events = np.where(is_cash, loss, values)
        usual = np.where(is_cash, self._usual_loss, self._usual)
        severity = np.divide(events, usual, out=np.ones_like(events), where=usual > 0)
        noise = np.sqrt(self._variance * severity.clip(0)) * rng.standard_normal(events.shape)
        return np.asarray(self._exact + values - self._usual + noise)

    def _along_paths(self, futures: Futures) -> Floats:
        """Each measure's expected value on each path, and then the credit loss.

        Given the state, a month's sums and survival each have three terms: what the outlook
        expects, and the path's departure from it in each hazard. So a month is two products of
        matrices, whatever the number of paths.
        """
        tables = [self._terms(futures, ahead) for ahead in range(self._sample.months)]
        _, variants, paths = futures.states.shape
        totals = np.zeros((variants, len(self._measures) + 1, paths))
        step = max(_CELLS_AT_ONCE // len(self._sample) // variants, 32)
        for first in range(0, paths, step):
            block = slice(first, first + step)
            alive = np.ones((variants, len(self._sample), min(step, paths - first)))
            for ahead, (sums, survival) in enumerate(tables):
                alive = alive[:, : survival.shape[1]]
                weights = _term_weights(futures, ahead, block)
                by_term = (sums @ alive).reshape(variants, -1, *weights.shape[1:])
                totals[..., block] += (by_term * weights[:, None]).sum(axis=2)
                alive *= (survival @ weights).clip(0)
        return totals.swapaxes(0, 1).reshape(-1, variants * paths)

    def _terms(self, futures: Futures, ahead: int) -> tuple[Floats, Floats]:
        """Those of the sums, (variants, sums × terms, cohorts), and those of survival."""
        cohorts = self._sample
        risks = cohorts.risks(futures.outlook, ahead)
        cases = [risks]
        if futures.levels is not None:
            # The part of a late loan's default that is under way does not move with the level.
            live = cohorts.profiles[cohorts.profiles.live(ahead)]
            nothing = np.zeros_like(risks.default)
            rolling = nothing + futures.outlook.roll_rate(live) * (ahead == 0)
            cases += [replace(risks, default=rolling), replace(risks, prepayment=nothing)]
        owed = cohorts.owed(ahead)
        dues = [measure.due(ahead, owed) for measure in self._measures]
        figures = np.array(
            [
                (
                    *(due.expected(case) for due in dues),
                    cohort_losses(cohorts, ahead, case.default, case.default * case.recovery_mean),
                    case.survival,
                )
                for case in cases
            ]
        )
        figures[1:] = figures[0] - figures[1:]
        # From (cases, figures, states, variants, cohorts) to (variants, figures, terms, cohorts).
        _, count, _, variants, live_count = figures.shape
        terms = figures.transpose(3, 1, 0, 2, 4).reshape(variants, count, -1, live_count)
        sums = terms[:, :-1].reshape(variants, -1, live_count)
        return sums, np.ascontiguousarray(terms[:, -1].swapaxes(1, 2))


def _term_weights(futures: Futures, ahead: int, block: slice) -> Floats:
    """What each term counts for on each path, shape (variants, terms, paths)."""
    in_state = 1.0 * (futures.states[ahead, :, None, block] == [[BAD], [GOOD]])
    if futures.levels is None:
        return in_state
    departures = futures.levels[ahead, :, :, None, block] - 1
    return np.concatenate([in_state, *(in_state * departures)], axis=1)
