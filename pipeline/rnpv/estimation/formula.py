"""The terms that make up a log hazard, and how far each is believed to go before data is seen.

    cloglog(hazard) = age and term + segment + vintage + season + state + slow level + noise
                      + outside series + features

Each fit takes some of these terms. The last two are fitted first, with the priors of
`driver_priors` and `feature_columns`, and reach every later fit as the offset of its cells.

Age, month and vintage cannot be told apart by the data alone, since any two give the third. The
priors are what part them.

References
----------
Eilers and Marx (1996), Flexible smoothing with B-splines and penalties.
Berzuini and Clayton (1994), Bayesian analysis of survival on multiple time scales.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from rnpv.basics.arrays import Floats, Ints
from rnpv.estimation.cloglog import Effect
from rnpv.estimation.cycle import RATIO_ERROR, Cycle
from rnpv.estimation.experience import Cause, Experience
from rnpv.histories.history import SEGMENT_PREFIX
from rnpv.model.market import state_variance

SLOW_MEMORY = 0.97
"""The share of the slow level that is left a month later. Half is gone in two years."""
_PREPAYMENT_RATIO = 0.8
"""Bad over Good, as in the paper: in a downturn fewer borrowers can refinance."""
_AGE_KNOTS = (1, 2, 3, 5, 8, 12, 18, 26, 36, 48, 60, 84, 120, 180, 240, 360)
_LIFE_KNOTS = np.array([0, 0.3, 0.55, 0.75, 0.9, 0.96, 1])


class Formula:
    """The terms of one hazard. Unless `learn` is false, the data may move a prior's `sd`.

    With `assumed`, the user has stated the hazard. One level for all loans, which is right to
    within a factor of about two, then stands for age, term and segment.
    """

    def __init__(self, experience: Experience, cause: Cause, assumed: bool = False) -> None:
        self._cause = cause
        self._nowcast = experience.nowcast_months
        months = len(experience.months)
        vintages = len(experience.vintage_starts)
        everywhere = np.ones((len(experience.rows.age), 1))

        level = Effect("level", "row", everywhere, sd=0.4 if assumed else 3.0, learn=False)
        self.age_and_term = [level] if assumed else [level, *_age_and_term(experience)]
        self.segment = [] if assumed else [*_segment(experience)]
        self.curve = self.age_and_term + self.segment
        """The hazard by group and age, in an average month and vintage."""
        self.vintage = _autoregression("vintage", "vintage", vintages, memory=0.85, sd=0.15)
        """The quality of each half-year's lending, which changes little from one to the next."""
        self.season = season(months)
        self.shock = Effect("shock", "month", np.eye(months), sd=0.05)
        self.noise = [self.shock]
        """What passes with the month: its shock, and any error in the nowcast of its defaults."""
        if cause == "default":
            nowcast = self._nowcast[:, None].astype(float)
            error = experience.nowcast_error
            self.noise.append(Effect("roll rates", "month", nowcast, sd=error, learn=False))
        self.free_months = Effect("free month", "month", np.eye(months), sd=0.5, learn=False)
        """A level for each month, in place of the state, the slow level and the noise."""

    def state(self, p_bad: Floats, cycle: Cycle) -> Effect:
        """The log of the ratio of Bad to Good, times each month's chance of being Bad."""
        ratio = cycle.ratio if self._cause == "default" else _PREPAYMENT_RATIO
        sd = cycle.ratio_error if self._cause == "default" else RATIO_ERROR
        return Effect("state", "month", p_bad[:, None], sd, learn=False, mean=float(np.log(ratio)))

    def free_state(self, p_bad: Floats) -> Effect:
        """The same without the cycle's prior, for the search for states. Later months are Good."""
        p_bad = np.pad(p_bad, (0, len(self._nowcast) - len(p_bad)))
        return Effect("state", "month", p_bad[:, None], sd=1.0, learn=False)

    def slow_level(self, cycle: Cycle, two_states: bool) -> Effect:
        """Lasting moves that nothing else explains, and that fade."""
        sd = cycle.slow_sd(two_states) if self._cause == "default" else 0.25
        return _autoregression("slow level", "month", len(self._nowcast), SLOW_MEMORY, sd)

    def state_in_doubt(self, p_bad: Floats, cycle: Cycle) -> list[Effect]:
        """More noise for the nowcast months, whose arrears leave a turn of the market in doubt.

        The slow level must not take up the part of the turn that the state has not, or the
        forecast would count it twice.
        """
        doubt = np.diag(np.sqrt(state_variance(p_bad)))[:, self._nowcast]
        sd = max(float(np.log(cycle.ratio)), 1.0)
        effect = Effect("state in doubt", "month", doubt, sd, learn=False)
        return [effect] if self._cause == "default" else []


def season(months: int) -> Effect:
    """An effect for each month of the year, which together average 0."""
    of_year: Floats = np.eye(12) - 1 / 12
    return Effect("season", "month", of_year[np.arange(months) % 12], sd=0.08)


def free_levels(by: str, index: Ints) -> Effect:
    """A loosely held level for each group or vintage, in the regression on the features."""
    return Effect(by, by, np.eye(index.max() + 1), sd=0.3, learn=False)


def _age_and_term(experience: Experience) -> Iterator[Effect]:
    """One smooth curve by age and by share of the term, and each term's departure from it."""
    rows = experience.rows
    longest = max(int(rows.term.max()), 2)
    knots = np.array([knot for knot in _AGE_KNOTS if knot < longest] + [longest])
    life = rows.age / experience.counts.groups["commonest"].to_numpy()[rows.group]
    yield Effect("age", "row", _step_splines(np.log(rows.age), np.log(knots)), sd=0.2)
    yield Effect("life", "row", _step_splines(life, _LIFE_KNOTS), sd=0.1)
    terms, term = np.unique(rows.term, return_inverse=True)
    if len(terms) > 1:
        # Plain splines, so that a term seen only young is not marked for life by its last few ages.
        coarse = _splines(np.log(rows.age), np.log(np.unique([*knots[::2], longest])))
        departures = np.hstack([coarse * (rows.term == each)[:, None] for each in terms])
        yield Effect("term", "row", _indicators(term), sd=0.3)
        yield Effect("term by age", "row", sparse.csr_array(departures), sd=0.1)


def _segment(experience: Experience) -> Iterator[Effect]:
    """For each segment column a level, and a tilt by which its events come earlier or later."""
    rows = experience.rows
    varies = experience.counts.groups.nunique() > 1
    columns = [name for name in varies.index[varies] if name.startswith(SEGMENT_PREFIX)]
    tilt = np.log((np.minimum(rows.age, 60) + 6) / 24)  # 0 at 18 months, and flat from five years
    for column in columns:
        codes, _ = pd.factorize(experience.counts.groups[column], sort=True)
        yield Effect(column, "row", _indicators(codes[rows.group]), sd=0.3)
        yield Effect(f"age by {column}", "row", _indicators(codes[rows.group], tilt), sd=0.1)
    # Whatever the effects above leave unsaid about one combination of values and term.
    if varies[[*columns, "term"]].sum() > 1:
        yield Effect("group", "row", _indicators(rows.group), sd=0.1)


def step_for(sd: float, memory: float) -> float:
    """The standard deviation of the steps that keep an AR(1) series at `sd` in the long run."""
    return float(sd * np.sqrt(1 - memory**2))


def _autoregression(name: str, by: str, length: int, memory: float, sd: float) -> Effect:
    """An AR(1) series, whose coefficients are its steps. Now and then a step may be a jump."""
    correlation = linalg.toeplitz(memory ** np.arange(length))
    basis = linalg.cholesky(correlation, lower=True) / step_for(1.0, memory)
    return Effect(name, by, np.asarray(basis), step_for(sd, memory), tails=3.0)


def _splines(values: np.ndarray, knots: np.ndarray) -> Floats:
    """Quadratic B-splines. Past the last data, a curve made of these returns to 0."""
    padded = np.pad(knots.astype(float), 2, mode="edge")
    splines = BSpline.design_matrix(np.clip(values, knots[0], knots[-1]), padded, 2)
    return np.asarray(splines.toarray())


def _step_splines(values: np.ndarray, knots: np.ndarray) -> Floats:
    """Columns that each rise smoothly from 0 to 1 around one knot.

    A prior on their coefficients is a random walk, so past the last data the fitted curve stays
    flat while its uncertainty keeps growing.
    """
    return np.cumsum(_splines(values, knots)[:, ::-1], axis=1)[:, ::-1][:, 1:]


def _indicators(codes: Ints, scale: Floats | float = 1.0) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)) * scale, (np.arange(len(codes)), codes)))
