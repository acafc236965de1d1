"""One hazard as one regression: the pilot fit, then lifelines.

cloglog(hazard) = age and term + segment + features + vintage + season
                  + state + slow level + monthly shock
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rnpv.basics.arrays import BAD, Floats
from rnpv.estimation.cloglog import fit_cloglog
from rnpv.estimation.design import Design
from rnpv.estimation.experience import Sample
from rnpv.estimation.mixed import Effect, Factor, MixedFit, fit_mixed
from rnpv.model.market import blend, state_weights

_MAX_DENSE_SEGMENT_COLUMNS = 80


@dataclass(frozen=True)
class Terms:
    """What a hazard may depend on."""

    design: Design
    level: float
    """The log hazard from which the effects depart."""
    vintage: Effect
    state: Effect
    """Its basis is each month's chance of being Bad. This and the rest are by month."""
    season: Effect
    slow_level: Effect
    noise: list[Effect]
    """What passes with the month: its shock first, and any error in estimating its events."""
    two_states: bool
    unseen_bad: float = 0.0
    """The chance that the months taken as Good were really all Bad. That share of the state's
    effect is moved from the curves to the slow level, where it fades as a Bad spell would."""

    @property
    def by_month(self) -> list[Effect]:
        """All the effects that are by month."""
        return [self.state, self.season, self.slow_level, *self.noise]

    @property
    def p_bad(self) -> Floats:
        """By month."""
        return np.asarray(self.state.basis[:, 0])

    def factors(self, sample: Sample) -> list[Factor]:
        """The effects on a sample's cells."""
        return [
            Factor(sample.row, self.design.effects),
            Factor(sample.vintage, [self.vintage]),
            Factor(sample.month, self.by_month),
        ]


@dataclass(frozen=True)
class Regression:
    """A fitted hazard. `fit` holds lifelines' coefficients and the pilot's covariance."""

    terms: Terms
    fit: MixedFit

    def contrasts(self, effect: Effect) -> Floats:
        """The rows of one effect's basis, over all the coefficients."""
        rows = np.zeros((effect.basis.shape[0], len(self.fit.coefficients)))
        rows[:, self.fit.columns[effect.name]] = effect.basis
        return rows

    def in_state(self, state: int) -> sparse.csr_array:
        """The design's rows in one state, over all the coefficients."""
        matrix = Factor(self.terms.design.age, self.terms.design.effects).matrix()
        rest = np.zeros((1, len(self.fit.coefficients) - matrix.shape[1]))
        is_bad = state == BAD and self.terms.two_states
        rest[0, self.fit.columns["state"].start - matrix.shape[1]] = is_bad
        ones = sparse.csr_array(np.ones((matrix.shape[0], 1)))
        return sparse.hstack([matrix, ones @ sparse.csr_array(rest)], format="csr")

    def predictor(self, state: int) -> Floats:
        """log(−log(1 − hazard)) on each row of the design, with the effects of time at 0."""
        return self.terms.level - self._unseen + self.in_state(state) @ self.fit.coefficients

    def values(self, effect: Effect) -> Floats:
        """An effect on each row of its basis."""
        return self.fit.values([effect])

    @property
    def slow_level(self) -> Floats:
        """By month, as a log."""
        return self.values(self.terms.slow_level) + self._unseen

    @property
    def _unseen(self) -> float:
        return self.terms.unseen_bad * self.terms.state.mean

    def lasting(self, sample: Sample) -> Floats:
        """For each cell, what its features, vintage, season and slow level add to `predictor`."""
        by_month = (self.values(self.terms.season) + self.slow_level)[sample.month]
        return sample.offset + self.values(self.terms.vintage)[sample.vintage] + by_month

    def error(self, contrasts: sparse.csr_array) -> Floats:
        """The standard error of each row's combination of the coefficients."""
        parts = (contrasts[i : i + 4096] for i in range(0, contrasts.shape[0], 4096))
        variance = [part.multiply(part @ self.fit.covariance).sum(axis=1) for part in parts]
        return np.sqrt(np.maximum(np.concatenate(variance), 0))


def fit_regression(sample: Sample, terms: Terms) -> Regression:
    """Fit one hazard.

    The pilot keeps every month and vintage apart, so it finds the effects of time, and its errors
    allow for loans moving together. lifelines then fits the curves in each state, on cells summed
    over time, with those effects as an offset.
    """
    offset = terms.level + sample.offset
    fit = fit_mixed(terms.factors(sample), sample.events, sample.trials, offset)
    if not fit.converged:
        raise ArithmeticError("The pilot fit of a hazard did not converge.")
    if not len(sample.events):
        return Regression(terms, fit)
    return Regression(
        terms,
        replace(fit, coefficients=_refit(Regression(replace(terms, unseen_bad=0.0), fit), sample)),
    )


def _refit(pilot: Regression, sample: Sample) -> Floats:
    """The pilot's coefficients, with lifelines' in place of those that it fits."""
    design, fit = pilot.terms.design, pilot.fit
    free, pool, held = design.effects, sample.row, np.zeros(len(sample.row))
    if sum(effect.basis.shape[1] for effect in design.segment) > _MAX_DENSE_SEGMENT_COLUMNS:
        # lifelines' cost grows with the cube of the number of segments, so with many it takes
        # their effects from the pilot, as an offset.
        free, held = design.shape, fit.values(design.segment)[sample.row]
        pool = (design.term * (design.term.max() + 1) + design.age)[sample.row]
    _, first, pool = np.unique(pool, return_index=True, return_inverse=True)
    basis = Factor(sample.row, free).matrix()[sample.row[first]].toarray()

    # A month's loans are shared between the states by their chances, and its events by the
    # chances times the hazards.
    p_bad, ratio = pilot.terms.p_bad[sample.month], np.exp(fit.coefficients[fit.columns["state"]])
    weights, by_state = state_weights(p_bad), np.array([ratio, [1.0]])
    multiplier = np.exp(held + pilot.lasting(sample)) * _shocks(pilot, sample)
    cells = (
        sample.events * by_state / blend(p_bad, by_state),
        sample.trials,
        sample.trials * multiplier,
    )
    events, trials, scaled = (
        np.concatenate([np.bincount(pool, part) for part in weights * values]) for values in cells
    )
    matrix = np.column_stack([np.tile(basis, (2, 1)), np.repeat([1.0, 0.0], len(basis))])
    used, columns = trials > 1e-9, np.r_[: basis.shape[1], fit.columns["state"]]
    coefficients, centre = fit.coefficients.copy(), fit.prior_mean[columns]
    coefficients[columns] = centre + fit_cloglog(
        matrix[used],
        np.minimum(events, trials)[used],
        trials[used],
        pilot.terms.level + np.log(scaled[used] / trials[used]) + matrix[used] @ centre,
        fit.prior_sd[columns],
        fit.coefficients[columns] - centre,
    )
    return coefficients


def _shocks(pilot: Regression, sample: Sample) -> Floats:
    """Each cell's passing multiplier, scaled to average 1 so that the curves are means."""
    shocks = np.exp(pilot.fit.values(pilot.terms.noise))[sample.month]
    usual = sample.trials * np.exp(pilot.fit.values(pilot.terms.design.effects))[sample.row]
    return np.asarray(shocks / np.average(shocks, weights=usual))
