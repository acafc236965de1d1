"""One hazard, by state, age, term and segment: the pilot fit, then lifelines."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from rnpv.basics.arrays import BAD, Floats
from rnpv.estimation.cloglog import fit_cloglog
from rnpv.estimation.design import Design, Sample
from rnpv.estimation.mixed import Effect, Factor, MixedFit, fit_mixed
from rnpv.model.market import state_weights

SLOW_MEMORY = 0.9  # of the slow shocks, from one month to the next
_MAX_DENSE_SEGMENT_COLUMNS = 80


@dataclass(frozen=True)
class Regression:
    """A fitted hazard. `fit` holds lifelines' coefficients and the pilot's covariance."""

    design: Design
    level: float
    fit: MixedFit
    two_states: bool

    @property
    def state_column(self) -> int:
        """Where the log of the Bad-to-Good ratio stands among the coefficients."""
        return self.fit.columns["state"].start

    def in_state(self, state: int) -> sparse.csr_array:
        """The design's rows in one state, over all the coefficients."""
        matrix = Factor(self.design.age, self.design.effects).matrix()
        rest = np.zeros((1, len(self.fit.coefficients) - matrix.shape[1]))
        rest[0, self.state_column - matrix.shape[1]] = self.two_states and state == BAD
        ones = sparse.csr_array(np.ones((matrix.shape[0], 1)))
        return sparse.hstack([matrix, ones @ sparse.csr_array(rest)], format="csr")

    def predictor(self, state: int) -> Floats:
        """log(−log(1 − hazard)) on each row of the design."""
        return self.level + self.in_state(state) @ self.fit.coefficients

    def error(self, contrasts: sparse.csr_array) -> Floats:
        """The standard error of each row's combination of the coefficients."""
        parts = (contrasts[i : i + 4096] for i in range(0, contrasts.shape[0], 4096))
        variance = [part.multiply(part @ self.fit.covariance).sum(axis=1) for part in parts]
        return np.sqrt(np.maximum(np.concatenate(variance), 0))


def fit_regression(sample: Sample, design: Design, p_bad: Floats) -> Regression:
    """Fit one hazard, given each month's chance of being Bad.

    The pilot gives every month its own shock, so its errors allow for loans moving together
    within a month and across neighbouring months. lifelines then fits the curves on cells summed
    over months, with the state probabilities as weights. It takes the shocks as an offset that
    averages 1 in each state, so they cannot bend the age curve, and each state's expected events
    still add up to its actual ones.
    """
    months = int(sample.month.max(initial=0)) + 1
    memory = linalg.toeplitz(SLOW_MEMORY ** np.arange(months))
    calendar = [
        Effect("state", p_bad[:months, None], 1.0, learn=False),
        Effect("shock", np.eye(months), 0.05),
        Effect("slow shock", linalg.cholesky(memory, lower=True), 0.03),
    ]
    factors = [sample.factor(design), Factor(sample.month, calendar)]
    pilot = fit_mixed(factors, sample.events, sample.trials, sample.crude_level)
    if not pilot.converged:
        raise ArithmeticError("The pilot fit of a hazard did not converge.")
    if len(sample.events):
        shocks = pilot.values(calendar[1:])
        pilot = replace(pilot, coefficients=_refit(pilot, sample, design, p_bad, shocks))
    return Regression(design, sample.crude_level, pilot, bool(p_bad.any()))


def _refit(
    pilot: MixedFit, sample: Sample, design: Design, p_bad: Floats, shocks: Floats
) -> Floats:
    """The pilot's coefficients, with lifelines' in place of those that it fits."""
    free, pool, held = design.effects, sample.row, np.zeros(len(sample.row))
    if sum(effect.basis.shape[1] for effect in design.segment) > _MAX_DENSE_SEGMENT_COLUMNS:
        # lifelines' cost grows with the cube of the number of segments, so with many it takes
        # their effects from the pilot, as an offset.
        free, held = design.shape, pilot.values(design.segment)[sample.row]
        pool = (design.term * (design.term.max() + 1) + design.age)[sample.row]
    _, first, pool = np.unique(pool, return_index=True, return_inverse=True)
    basis = Factor(sample.row, free).matrix()[sample.row[first]].toarray()

    usual = sample.trials * np.exp(pilot.values(design.effects))[sample.row]
    sums = []
    for weight in state_weights(p_bad[sample.month]):
        shock = np.exp(shocks)[sample.month]
        shock /= np.average(shock, weights=weight * usual) if weight.any() else 1.0
        cells = (sample.events, sample.trials, sample.trials * shock * np.exp(held))
        sums.append([np.bincount(pool, weight * values) for values in cells])
    events, trials, scaled = np.hstack(sums)
    matrix = np.column_stack([np.tile(basis, (2, 1)), np.repeat([1.0, 0.0], len(basis))])
    used = trials > 1e-9
    columns = np.r_[: basis.shape[1], pilot.columns["state"]]
    coefficients = pilot.coefficients.copy()
    coefficients[columns] = fit_cloglog(
        matrix[used],
        events[used],
        trials[used],
        sample.crude_level + np.log(scaled[used] / trials[used]),
        pilot.prior_sd[columns],
        pilot.coefficients[columns],
    )
    return coefficients
