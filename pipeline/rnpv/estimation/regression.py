"""One hazard as one regression: the pilot fit, then lifelines, then what follows from the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse, special

from rnpv.basics.arrays import GOOD, Floats
from rnpv.estimation.cloglog import Effect, PilotFit, fit_cloglog, side_by_side
from rnpv.estimation.experience import Cause, Experience, RiskSet
from rnpv.estimation.formula import SLOW_MEMORY, Formula, step_for
from rnpv.estimation.regimes import Regimes
from rnpv.model.market import blend, state_weights
from rnpv.model.uncertainty import HazardError, SegmentError

_MAX_DENSE_SEGMENT_COLUMNS = 80
_FORECAST_MONTHS = 180
_STEP_DRAWS = 20
_STEP_ERROR = 0.3  # of the log of the size of the slow level's steps
_ERROR_FACTORS = 24
_ERROR_KNOTS = np.array([0, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 1])  # shares of the term


@dataclass(frozen=True)
class Regression:
    """A fitted hazard. `fit` holds lifelines' coefficients and the pilot's covariance."""

    formula: Formula
    cells: RiskSet
    level: float
    """The log hazard from which the effects depart."""
    p_bad: Floats
    """By month."""
    two_states: bool
    slow_level: Effect
    fit: PilotFit
    unseen: float = 0.0
    """The state's effect, times the chance that the months taken as Good were really all Bad. It
    is moved from the curves to the slow level, where it fades as a Bad spell would."""

    def contrasts(self, effect: Effect) -> Floats:
        """The rows of one effect's basis, over all the coefficients."""
        rows = np.zeros((effect.basis.shape[0], len(self.fit.coefficients)))
        rows[:, self.fit.columns[effect.name]] = effect.basis
        return rows

    def in_state(self, state: int) -> sparse.csr_array:
        """The `AgeRows` in one state, over all the coefficients."""
        curve = side_by_side(self.formula.curve)  # whose coefficients come first
        curve.resize(curve.shape[0], len(self.fit.coefficients))
        return curve if state == GOOD else curve + self.bad_against_good[[0] * curve.shape[0]]

    @property
    def bad_against_good(self) -> sparse.csr_array:
        """That contrast, as one row over all the coefficients."""
        row = np.zeros((1, len(self.fit.coefficients)))
        row[:, self.fit.columns["state"]] = self.two_states
        return sparse.csr_array(row)

    def predictor(self, state: int) -> Floats:
        """log(−log(1 − hazard)) on each of the `AgeRows`, with the effects of time at 0."""
        return self.level - self.unseen + self.in_state(state) @ self.fit.coefficients

    def lasting(self, cells: RiskSet) -> Floats:
        """For each cell, what its features, vintage, season and slow level add to `predictor`."""
        by_month = self.fit.values(self.formula.season) + self.slow_path
        by_vintage = self.fit.values(self.formula.vintage)
        return cells.offset + by_vintage[cells.vintage] + by_month[cells.month]

    def error(self, contrasts: sparse.csr_array) -> Floats:
        """The standard error of each row's combination of the coefficients."""
        parts = (contrasts[i : i + 4096] for i in range(0, contrasts.shape[0], 4096))
        variance = [part.multiply(part @ self.fit.covariance).sum(axis=1) for part in parts]
        return np.sqrt(np.maximum(np.concatenate(variance), 0))

    @property
    def slow_path(self) -> Floats:
        """The slow level by month, as a log."""
        return self.fit.values(self.slow_level) + self.unseen

    @property
    def _slow_spread(self) -> float:
        """The root mean square of the slow level over the history."""
        return float(np.sqrt(np.mean(self.fit.values(self.slow_level) ** 2)))

    @property
    def slow_forecast(self) -> tuple[float, ...]:
        """The slow level's mean multiplier in each month ahead. It ends at the history's mean."""
        left = SLOW_MEMORY ** np.arange(1, _FORECAST_MONTHS + 1)
        variance = self._slow_spread**2 * (1 - left**2)
        return tuple(np.exp(self.slow_path[-1] * left + variance / 2).round(5).tolist())

    @property
    def slow_draws(self) -> tuple[tuple[float, float, float], ...]:
        """Of the slow level's memory, the standard deviation of its steps, and today's value.

        The steps to come are never under the prior's, since calm years do not promise that the
        next will be calm. A few jumps can make the history's steps large, so they count only as
        far as they have really spread the level.
        """
        seen = min(self.fit.sd(self.slow_level), step_for(self._slow_spread, SLOW_MEMORY))
        steps = np.exp(_STEP_ERROR * special.ndtri((np.arange(_STEP_DRAWS) + 0.5) / _STEP_DRAWS))
        steps *= max(self.slow_level.sd, seen) / np.sqrt(np.mean(steps**2))
        today = round(float(self.slow_path[-1]), 5)
        return tuple((SLOW_MEMORY, round(step, 5), today) for step in steps.tolist())


def fit_regression(
    experience: Experience, cause: Cause, regimes: Regimes, assumed: float | None
) -> Regression:
    """Fit one hazard, or give it the level that averages the annual rate `assumed`.

    The pilot keeps every month and vintage apart, so it finds the effects of time, and its errors
    allow for loans moving together. lifelines then fits the curves in each state, on cells summed
    over time, with those effects as an offset.
    """
    p_bad = regimes.months["p_bad"].to_numpy()
    cells = experience.latest_cells(cause)
    level = cells.crude_level
    if assumed:
        cells = cells.emptied
        over_good = blend(p_bad.mean(), [regimes.cycle.ratio, 1.0])
        level = float(np.log(-np.log1p(-assumed) / 12 / over_good))

    formula = Formula(experience, cause, assumed=bool(assumed))
    state = formula.state(p_bad, regimes.cycle)
    slow_level = formula.slow_level(regimes.cycle, regimes.two_states)
    noise = formula.noise + formula.state_in_doubt(p_bad, regimes.cycle)
    fit = cells.fit([*formula.curve, formula.vintage, state, formula.season, slow_level, *noise])
    if not fit.converged:
        raise ArithmeticError("The pilot fit of a hazard did not converge.")
    pilot = Regression(formula, cells, level, p_bad, regimes.two_states, slow_level, fit)
    if len(cells.events):
        fit = replace(fit, coefficients=_refit(pilot, noise, experience))
    return replace(pilot, fit=fit, unseen=regimes.unseen_bad * state.mean)


def _refit(pilot: Regression, noise: list[Effect], experience: Experience) -> Floats:
    """The pilot's coefficients, with lifelines' in place of those that it fits."""
    fit = pilot.fit
    cells = pilot.cells
    formula = pilot.formula
    if sum(effect.basis.shape[1] for effect in formula.segment) > _MAX_DENSE_SEGMENT_COLUMNS:
        # lifelines' cost grows with the cube of the number of segments, so with many it takes
        # their effects from the pilot, as an offset.
        rows = experience.rows
        free = formula.age_and_term
        held = fit.values(*formula.segment)[cells.row]
        pool = (rows.term * (rows.term.max() + 1) + rows.age)[cells.row]
    else:
        free = formula.curve
        held = np.zeros(len(cells.row))
        pool = cells.row
    _, first, pool = np.unique(pool, return_index=True, return_inverse=True)
    basis = side_by_side(free)[cells.row[first]].toarray()

    # The passing multipliers are scaled to average 1, so that the curves are means.
    shocks = np.exp(fit.values(*noise))[cells.month]
    usual = cells.trials * np.exp(fit.values(*formula.curve))[cells.row]
    multiplier = np.exp(held + pilot.lasting(cells)) * (shocks / np.average(shocks, weights=usual))

    # A month's loans are shared between the states by their chances, and its events by the
    # chances times the hazards.
    p_bad = pilot.p_bad[cells.month]
    by_state = np.array([np.exp(fit.coefficients[fit.columns["state"]]), [1.0]])

    def pooled(values: Floats) -> Floats:
        return np.concatenate([np.bincount(pool, part) for part in state_weights(p_bad) * values])

    events = pooled(cells.events * by_state / blend(p_bad, by_state))
    trials = pooled(cells.trials)
    used = trials > 1e-9
    mean_multiplier = pooled(cells.trials * multiplier)[used] / trials[used]
    is_bad = np.repeat([1.0, 0.0], len(basis))
    matrix = np.column_stack([np.tile(basis, (2, 1)), is_bad])[used]
    columns = np.r_[: basis.shape[1], fit.columns["state"]]
    centre = fit.prior_mean[columns]
    coefficients = fit.coefficients.copy()
    coefficients[columns] = centre + fit_cloglog(
        matrix,
        np.minimum(events, trials)[used],
        trials[used],
        offset=pilot.level + np.log(mean_multiplier) + matrix @ centre,
        prior_sd=fit.prior_sd[columns],
        start=fit.coefficients[columns] - centre,
    )
    return coefficients


def hazard_error(
    hazard: Regression, experience: Experience, open_by_vintage: Floats, size_error: float
) -> HazardError:
    """The leading factors of the log hazard's covariance, in the form that model.json carries.

    The curves, the slow level and the vintages all load on the same factors, because their errors
    offset each other: their sum is known far better than any one. Factors are ranked with each
    segment and vintage weighted partly by its size, so that those which move the whole book come
    first. `size_error` is that of the ratio by amount, and is the last factor.
    """
    groups = experience.groups
    ages = [np.unique(np.rint(_ERROR_KNOTS * group.term).clip(1).astype(int)) for group in groups]
    owner = np.repeat(np.arange(len(groups)), list(map(len, ages)))
    root = linalg.cholesky(hazard.fit.covariance, lower=True)
    curves = hazard.in_state(GOOD)[experience.rows.first[owner] + np.concatenate(ages) - 1] @ root
    state = (hazard.bad_against_good @ root).ravel()
    today = hazard.contrasts(hazard.slow_level)[-1] @ root
    vintages = hazard.contrasts(hazard.formula.vintage) @ root

    by_group = _partly_by_size(np.array([group.loan_months for group in groups]))
    by_curve = (by_group / np.bincount(owner))[owner]
    by_vintage = _partly_by_size(open_by_vintage)
    whole_book = by_curve @ curves + by_vintage @ vintages + today + hazard.p_bad[-1] * state
    weighted = [curves * np.sqrt(by_curve)[:, None], vintages * np.sqrt(by_vintage)[:, None]]
    axes = _leading_axes(np.vstack([*weighted, vintages[-1], state, today, 3 * whole_book]))

    loadings = curves @ axes
    left = np.maximum((curves**2).sum(axis=1) - (loadings**2).sum(axis=1), 0)
    return HazardError(
        state=_rounded(state @ axes),
        segments={
            group.name: SegmentError(
                ages=tuple(ages[index].tolist()),
                loadings=tuple(_rounded(row, size_error) for row in loadings[owner == index]),
                own=round(float(np.sqrt(left[owner == index].mean())), 4),
            )
            for index, group in enumerate(groups)
        },
        monthly_shock=hazard.fit.sd(hazard.formula.shock),
        drift=hazard.slow_draws,
        level=_rounded(today @ axes),
        vintages=tuple(map(_rounded, vintages @ axes)),
    )


def _partly_by_size(sizes: Floats) -> Floats:
    return np.asarray(0.8 * sizes / max(sizes.sum(), 1) + 0.2 / len(sizes))


def _leading_axes(rows: Floats) -> Floats:
    """As columns, each with its largest entry positive, so that every machine finds the same."""
    *_, directions = linalg.svd(rows, full_matrices=False)
    axes = directions[:_ERROR_FACTORS].T
    return np.asarray(axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))


def _rounded(loadings: Floats, on_size: float = 0.0) -> tuple[float, ...]:
    return tuple((np.append(loadings, on_size).round(4) + 0.0).tolist())
