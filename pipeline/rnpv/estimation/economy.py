"""The effects of outside series on the hazards.

They are fitted first. Every later fit then takes them as given, so that the features and the states
explain only what the economy does not.

References
----------
Bellotti and Crook (2009), Credit scoring with macroeconomic variables using survival analysis.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.phrases import count_of
from rnpv.economy.forecast import outside_world
from rnpv.estimation.cloglog import PilotFit
from rnpv.estimation.cycle import Cycle
from rnpv.estimation.driver_priors import DriverPrior, driver_priors
from rnpv.estimation.experience import CAUSES, Cause, Experience, RiskSet
from rnpv.estimation.formula import Formula
from rnpv.histories.contracts.stated import number
from rnpv.histories.drivers import PastDrivers
from rnpv.model.economy import HOUSE_PRICES, MARKET_RATE, Driver, Economy
from rnpv.model.economy_paths import EconomyPaths
from rnpv.runtime.threads import single_threaded

_BIN_WIDTHS = {"ltv": 0.06, "incentive": 0.25}
_MOST_LOAN_MONTHS = 6_000_000
_RISK_PRICED = 1.5  # the standard deviation of the loans' spreads, in points
_MOST_BEYOND = np.log(3)
_TYPICAL = (np.arange(9) + 0.5) / 9  # quantiles
_FIVE_YEARS_ON = 59  # among the months ahead


@dataclass(frozen=True)
class EconomyFit:
    """What the fit of the outside series found. By default there are no series."""

    economy: Economy = field(default_factory=Economy)
    variance: float = 0.0
    """That of the log default hazard five years on, through the series' futures alone."""
    warnings: tuple[str, ...] = ()


@single_threaded
def fit_economy(
    experience: Experience,
    files: Mapping[str, str],
    cycle: Cycle,
    assumed: bool,
    hindsight: bool = False,
) -> EconomyFit:
    """Fit the drivers of the series in `files`, which are by role.

    `assumed` says that defaults are not fitted, so that their effects stay at the priors.
    """
    if not files:
        return EconomyFit()
    history = experience.history
    loans = history.loans
    first = int(experience.months["month"].iloc[0])
    from_origination = {HOUSE_PRICES, MARKET_RATE} & files.keys()
    start = int(loans["origination"].quantile(0.02)) if from_origination else first
    economy, notes = outside_world(files, min(start, first), history.as_of, hindsight)
    has_ltv = HOUSE_PRICES in files and "ltv" in loans
    priors = list(driver_priors(economy, cycle, has_ltv, float(loans["term"].median())))
    economy = economy.model_copy(update={"drivers": tuple(prior.blank for prior in priors)})
    past = PastDrivers(_describe_book(economy, experience), history)
    values = [
        _bin_values(driver) if driver.by_loan else past.shared(driver, first, history.as_of)
        for driver in economy.drivers
    ]
    cells = _split_by_drivers(experience, past)
    fits = {}
    for cause, own in cells.items():
        formula = Formula(experience, cause)
        slow_level = formula.slow_level(cycle, two_states=False)
        terms = [*formula.curve, formula.vintage, formula.season, slow_level, *formula.noise]
        for prior, points in zip(priors, values, strict=True):
            terms += prior.effects(cause, points)
        if assumed and cause == "default":
            own = own.emptied
        fits[cause] = own.fit(terms)
    drivers = tuple(
        _fitted_driver(prior, points, fits, cells["default"])
        for prior, points in zip(priors, values, strict=True)
    )
    economy = past.economy.model_copy(update={"drivers": drivers})
    paths = EconomyPaths.of(economy)
    on_defaults, _ = paths.whole_book(paths.paths)
    variance = float(on_defaults[_FIVE_YEARS_ON].var())
    return EconomyFit(economy, variance, (*notes, *_ltv_warnings(economy, loans)))


def _describe_book(economy: Economy, experience: Experience) -> Economy:
    """With the book's usual spread and LTV, and some typical open loans."""
    history = experience.history
    loans = history.loans
    made = loans["origination"].to_numpy()
    is_open = np.flatnonzero(history.is_open)
    is_open = is_open if len(is_open) else np.arange(len(loans))
    changes: dict[str, object] = {}
    ltv = economy.driver("ltv")
    if ltv:
        known = loans["ltv"].notna().to_numpy()
        usual = _recent_ltv(loans[known])
        groups = loans[known].groupby(experience.counts.group[known])
        by_segment = {experience.names[group]: _recent_ltv(own) for group, own in groups}
        changes["new_ltv"] = usual
        changes["segment_ltv"] = {name: own for name, own in by_segment.items() if own != usual}
    if MARKET_RATE in economy.series:
        market = PastDrivers(economy, history).level(MARKET_RATE, made)
        spreads = 1200 * loans["monthly_rate"].to_numpy() - market
        spreads = spreads[np.isnan(number(loans, "margin"))]
        if len(spreads) and spreads.std() < _RISK_PRICED:
            changes["usual_spread"] = round(float(np.median(spreads)), 4)
    past = PastDrivers(economy.model_copy(update=changes), history)
    if ltv:
        age = np.clip(history.as_of - made[is_open], 1, loans["term"].to_numpy()[is_open])
        changes["typical_ltv"] = _typical(np.exp(past.own(ltv, is_open, age)))
    if economy.driver("incentive"):
        changes["typical_rates"] = _typical(past.reference_rates[is_open])
    return economy.model_copy(update=changes)


def _ltv_warnings(economy: Economy, loans: pd.DataFrame) -> Iterator[str]:
    if HOUSE_PRICES in economy.series and "ltv" not in loans:
        yield 'The loans have no "ltv", so only the yearly change in house prices is used.'
    elif HOUSE_PRICES in economy.series and loans["ltv"].hasnans:
        yield (
            f'{count_of(int(loans["ltv"].isna().sum()), "loan")} without an "ltv", or with one '
            f"out of range: given {economy.new_ltv:.0%}, the median of recent lending."
        )


def _recent_ltv(loans: pd.DataFrame) -> float:
    made = loans["origination"]
    return float(loans["ltv"][made > made.max() - 24].median())


def _typical(values: Floats) -> tuple[float, ...]:
    known = values[np.isfinite(values)]
    return tuple(np.quantile(known, _TYPICAL).round(4).clip(1e-4).tolist()) if len(known) else ()


def _bin_values(driver: Driver) -> Floats:
    width = _BIN_WIDTHS[driver.kind]
    return np.arange(driver.knots[0], driver.knots[-1] + width, width)


def _split_by_drivers(experience: Experience, past: PastDrivers) -> dict[Cause, RiskSet]:
    """Each hazard's cells, split into the bins of the drivers that differ by loan.

    The nowcast of defaults counts only where there is no such driver.
    """
    drivers = [driver for driver in past.economy.drivers if driver.by_loan]
    if not drivers:
        return {cause: experience.latest_cells(cause) for cause in CAUSES}
    grids = [_bin_values(driver) for driver in drivers]
    shape = (len(experience.counts.cells), *map(len, grids))
    status = experience.history.loans["status"].to_numpy()
    term = experience.history.loans["term"].to_numpy()
    failing = np.isin(status, ["default", "late"])
    failed = status == "default"
    prepaid = status == "prepaid"
    _, after = experience.counts.spans
    step = 1 + int(experience.counts.cells["at_risk"].sum()) // _MOST_LOAN_MONTHS
    parts = []
    for age, loans, cells in experience.loan_months(step):
        places = [cells]
        for driver, grid in zip(drivers, grids, strict=True):
            steps = (past.own(driver, loans, age) - grid[0]) / (grid[1] - grid[0])
            places.append(np.rint(steps).clip(0, len(grid) - 1).astype(np.int64))
        keys, place = np.unique(np.ravel_multi_index(places, shape), return_inverse=True)
        last = cells == after[loans] - 1
        maturing = (age == term[loans]) & ~prepaid[loans]
        parts.append(
            {
                "key": keys,
                "default events": np.bincount(place, last & failed[loans]),
                "default trials": np.bincount(place).astype(float),
                "prepayment events": np.bincount(place, last & prepaid[loans]),
                "prepayment trials": np.bincount(place, ~(last & (failing[loans] | maturing))),
            }
        )
    sums = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    cell, *bins = np.unravel_index(sums["key"], shape)

    def split(cause: Cause, known: RiskSet) -> RiskSet:
        pieces = replace(
            experience.every_cell(cause)[cell],
            events=sums[f"{cause} events"],
            trials=sums[f"{cause} trials"],
            bins={driver.kind: own for driver, own in zip(drivers, bins, strict=True)},
        )
        return pieces[np.isin(cell, known.cell) & (pieces.trials > 0)]

    return {
        "default": split("default", experience.finished_cells("default")),
        "prepayment": split("prepayment", experience.latest_cells("prepayment")),
    }


def _fitted_driver(
    prior: DriverPrior, points: Floats, fits: dict[Cause, PilotFit], cells: RiskSet
) -> Driver:
    """Its effects as straight lines, and their mean slopes over the loan-months that were seen."""
    by_loan = prior.blank.by_loan
    weight = np.bincount(cells.index[prior.by], cells.trials, len(points))
    points = np.clip(points, prior.knots[0], prior.knots[-1])
    seen = float(points[weight > 0].min()), float(points[weight > 0].max())
    centred = points - np.average(points, weights=weight)
    to_slope = weight * centred / max(float(weight @ centred**2), 1e-300)
    knots = prior.knots if by_loan else _with_range(prior.knots, seen)
    found: dict[str, Any] = {"slopes": [], "errors": [], "priors": []}
    for cause, fit in fits.items():
        contrast = np.zeros(len(fit.coefficients))
        for effect in prior.effects(cause, points):
            contrast[fit.columns[effect.name]] = to_slope @ effect.basis if by_loan else 1.0
        slope = float(contrast @ fit.coefficients)
        prior_slope = float(contrast @ fit.prior_mean)
        if by_loan:
            line = np.zeros(len(knots)) + fit.values(*prior.effects(cause, knots))
        else:
            line = _bounded_line(knots, seen, slope, prior_slope)
        found[cause] = line.round(6).tolist()
        found["slopes"].append(slope)
        found["errors"].append(float(np.sqrt(contrast @ fit.covariance @ contrast)))
        found["priors"].append(prior_slope)
    return Driver(
        series=prior.series, kind=prior.kind, knots=knots.tolist(), fitted_range=seen, **found
    )


def _with_range(knots: Floats, seen: tuple[float, float]) -> Floats:
    """The knots and the ends of the range seen, less any that all but coincide."""
    knots = np.sort([*knots, *seen])
    return knots[np.append(True, np.diff(knots) > 1e-4 * np.ptp(knots))]


def _bounded_line(knots: Floats, seen: tuple[float, float], slope: float, prior: float) -> Floats:
    """Beyond the range that it was fitted on, a slope is no steeper than its prior's, nor against
    it, and at most trebles the hazard."""
    within = np.clip(knots, *seen)
    outer = np.clip(slope, min(prior, 0), max(prior, 0))
    return np.asarray(
        slope * within + np.clip(outer * (knots - within), -_MOST_BEYOND, _MOST_BEYOND)
    )
