"""The effects of outside series on the hazards.

They are fitted first, beside age, segment, vintage, season and the slow level. Every later fit then
takes them as given, so that the features and the states explain only what the economy does not.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.phrases import count_of
from rnpv.economy.forecast import outside_world
from rnpv.estimation.cycle import PREPAYMENT_SLOW_SD, Cycle
from rnpv.estimation.design import CAUSES, Cause
from rnpv.estimation.driver_priors import Proposal, propose
from rnpv.estimation.economy import EconomyFit
from rnpv.estimation.experience import Experience, Sample
from rnpv.estimation.mixed import Effect, Factor, MixedFit, fit_mixed
from rnpv.estimation.time_effects import season, slow_level, vintage_factor
from rnpv.histories.contracts.stated import number
from rnpv.histories.drivers import PastDrivers
from rnpv.model.economy import HOUSE_PRICES, MARKET_RATE, Driver, Economy
from rnpv.model.economy_paths import EconomyPaths
from rnpv.runtime.threads import single_threaded

_BINS = {"ltv": 0.06, "incentive": 0.25}
_MOST_LOAN_MONTHS = 6_000_000
_RISK_PRICED = 1.5  # the standard deviation of the loans' spreads, in points
_MOST_BEYOND = np.log(3)
_TYPICAL = (np.arange(9) + 0.5) / 9


@dataclass(frozen=True)
class _Cells:
    """One hazard's sample, split further by each driver that differs by loan."""

    sample: Sample
    bins: dict[str, tuple[Ints, Floats]]
    """By kind, each cell's bin and each bin's value."""


@single_threaded
def fit_economy(
    experience: Experience,
    files: Mapping[str, str],
    cycle: Cycle,
    assumed: bool,
    hindsight: bool = False,
) -> EconomyFit:
    """`assumed` says that defaults are not fitted, so that their effects stay at the priors."""
    if not files:
        return EconomyFit()
    history, loans = experience.history, experience.history.loans
    first = int(experience.months["month"].iloc[0])
    from_origination = {HOUSE_PRICES, MARKET_RATE} & files.keys()
    start = int(loans["origination"].quantile(0.02)) if from_origination else first
    economy, notes = outside_world(files, min(start, first), history.as_of, hindsight)
    has_ltv = HOUSE_PRICES in files and "ltv" in loans
    proposals = propose(economy, cycle, has_ltv, float(loans["term"].median()))
    blank = {"drivers": tuple(proposal.blank() for proposal in proposals)}
    economy = _describe_book(economy.model_copy(update=blank), experience, has_ltv, notes)
    past = PastDrivers(economy, history)
    cells = _split(experience, past)
    slow_sd = {"default": cycle.sd, "prepayment": PREPAYMENT_SLOW_SD}
    values: dict[tuple[str, str], Floats] = {
        (p.series, p.kind): past.shared(driver, first, history.as_of)
        for p, driver in zip(proposals, economy.drivers, strict=True)
        if not driver.by_loan
    }
    fits = [
        _regress(
            experience,
            cells[cause],
            cause,
            proposals,
            values,
            slow_sd[cause],
            assumed and cause == "default",
        )
        for cause in CAUSES
    ]
    drivers = tuple(_driver(p, fits, cells["default"], values) for p in proposals)
    economy = economy.model_copy(update={"drivers": drivers})
    paths = EconomyPaths.of(economy)
    return EconomyFit(economy, float(paths.whole_book(paths.paths)[0, 59].var()), tuple(notes))


def _describe_book(
    economy: Economy, experience: Experience, has_ltv: bool, notes: list[str]
) -> Economy:
    """With the book's usual spread and LTV, and some typical open loans."""
    history, changes = experience.history, dict[str, object]()
    loans, made = history.loans, history.loans["origination"].to_numpy()
    is_open = np.flatnonzero(loans["status"].isin(["active", "late"]))
    is_open = is_open if len(is_open) else np.arange(len(loans))
    if HOUSE_PRICES in economy.series and not has_ltv:
        notes.append('The loans have no "ltv", so only the yearly change in house prices is used.')
    if has_ltv:
        known = loans["ltv"].notna()
        changes["new_ltv"] = usual = _recent_ltv(loans[known])
        groups = loans[known].groupby(experience.counts.group[known.to_numpy()])
        by_segment = {experience.counts.name(group): _recent_ltv(own) for group, own in groups}
        changes["segment_ltv"] = {name: ltv for name, ltv in by_segment.items() if ltv != usual}
        if not known.all():
            notes.append(
                f'{count_of(int((~known).sum()), "loan")} without an "ltv", or with one '
                "out of range: given "
                f"{usual:.0%}, the median of recent lending."
            )
    if MARKET_RATE in economy.series:
        market = PastDrivers(economy, history).level(MARKET_RATE, made)
        spreads = 1200 * loans["monthly_rate"].to_numpy() - market
        spreads = spreads[np.isnan(number(loans, "margin"))]
        if len(spreads) and spreads.std() < _RISK_PRICED:
            changes["usual_spread"] = round(float(np.median(spreads)), 4)
    past = PastDrivers(economy.model_copy(update=changes), history)
    if driver := economy.driver("ltv"):
        age = np.clip(history.as_of - made[is_open], 1, loans["term"].to_numpy()[is_open])
        changes["typical_ltv"] = _typical(np.exp(past.own(driver, is_open, age)))
    if economy.driver("incentive"):
        changes["typical_rates"] = _typical(past.reference_rates[is_open])
    return economy.model_copy(update=changes)


def _recent_ltv(loans: pd.DataFrame) -> float:
    made = loans["origination"]
    return float(loans["ltv"][made > made.max() - 24].median())


def _typical(values: Floats) -> tuple[float, ...]:
    known = values[np.isfinite(values)]
    return tuple(np.quantile(known, _TYPICAL).round(4).clip(1e-4).tolist()) if len(known) else ()


def _split(experience: Experience, past: PastDrivers) -> dict[Cause, _Cells]:
    """The latest months count, by their arrears, only where no driver differs by loan."""
    drivers = [driver for driver in past.economy.drivers if driver.by_loan]
    if not drivers:
        return {cause: _Cells(experience.latest_sample(cause), {}) for cause in CAUSES}
    grids = [np.arange(d.knots[0], d.knots[-1] + _BINS[d.kind], _BINS[d.kind]) for d in drivers]
    counts, status = experience.counts, experience.history.loans["status"].to_numpy()
    shape, term = (len(counts.cells), *map(len, grids)), experience.history.loans["term"].to_numpy()
    step = 1 + int(counts.cells["at_risk"].sum()) // _MOST_LOAN_MONTHS
    failing, failed, prepaid = (
        np.isin(status, ["default", "late"]),
        status == "default",
        status == "prepaid",
    )
    parts = []
    for age, loans, cells in experience.loan_months(step):
        values = (past.own(driver, loans, age) for driver in drivers)
        bins = [
            np.clip(np.rint((value - grid[0]) / (grid[1] - grid[0])), 0, len(grid) - 1).astype(
                np.int64
            )
            for value, grid in zip(values, grids, strict=True)
        ]
        keys, place = np.unique(np.ravel_multi_index((cells, *bins), shape), return_inverse=True)
        last = cells == counts.spans[1][loans] - 1
        may_prepay = ~(last & (failing[loans] | ((age == term[loans]) & ~prepaid[loans])))
        figures = (last & failed[loans], np.ones(len(loans)), last & prepaid[loans], may_prepay)
        parts.append([keys, *(np.bincount(place, figure) for figure in figures)])
    keys, *sums = map(np.concatenate, zip(*parts, strict=True))
    cell, *bins = np.unravel_index(keys, shape)
    split = {}
    for cause, events, trials in zip(CAUSES, sums[::2], sums[1::2], strict=True):
        whole = experience.every_cell(cause)
        known = (
            experience.finished_sample(cause)
            if cause == "default"
            else experience.latest_sample(cause)
        )
        kept = known.used[cell] & (trials > 0)
        of = cell[kept]
        sample = Sample(
            kept,
            whole.row[of],
            whole.month[of],
            whole.vintage[of],
            events[kept],
            trials[kept],
            np.zeros(len(of)),
        )
        split[cause] = _Cells(
            sample,
            {str(d.kind): (b[kept], g) for d, b, g in zip(drivers, bins, grids, strict=True)},
        )
    return split


def _effects(proposal: Proposal, hazard: int, values: Floats) -> list[Effect]:
    if not proposal.sd[hazard]:
        return []
    pieces, name = proposal.pieces(values), f"{proposal.series}:{proposal.kind}"
    slope = (pieces * proposal.shape).sum(axis=1, keepdims=True)
    effects = [Effect(name, slope, proposal.sd[hazard], learn=False, mean=proposal.mean[hazard])]
    bends = [Effect(f"{name}:bends", pieces, proposal.bend, learn=False)]
    return effects + (bends if proposal.bend else [])


def _regress(
    experience: Experience,
    cells: _Cells,
    cause: Cause,
    proposals: list[Proposal],
    values: Mapping[tuple[str, str], Floats],
    slow_sd: float,
    assumed: bool,
) -> MixedFit:
    sample, months, hazard = cells.sample, len(experience.months), CAUSES.index(cause)
    by_month = [season(months), slow_level(months, slow_sd), Effect("shock", np.eye(months), 0.05)]
    if cause == "default":
        told = 1.0 * experience.told_by_arrears[:, None]
        by_month.append(Effect("roll rates", told, experience.arrears_error, learn=False))
    by_loan = []
    for proposal in proposals:
        if proposal.kind not in cells.bins:
            by_month += _effects(proposal, hazard, values[proposal.series, proposal.kind])
        elif effects := _effects(proposal, hazard, cells.bins[proposal.kind][1]):
            by_loan.append(Factor(cells.bins[proposal.kind][0], effects))
    factors = [
        Factor(sample.row, experience.design.effects),
        vintage_factor(experience, sample),
        Factor(sample.month, by_month),
        *by_loan,
    ]
    if assumed:
        sample = replace(sample, events=0 * sample.events, trials=0 * sample.trials)
    return fit_mixed(factors, sample.events, sample.trials, sample.crude_level)


def _driver(
    proposal: Proposal,
    fits: list[MixedFit],
    cells: _Cells,
    values: Mapping[tuple[str, str], Floats],
) -> Driver:
    """Its effects as straight lines, and their mean slopes over the loan-months that were seen."""
    if by_loan := proposal.kind in cells.bins:
        index, points = cells.bins[proposal.kind]
    else:
        index, points = cells.sample.month, values[proposal.series, proposal.kind]
    weight = np.bincount(index, cells.sample.trials, len(points))
    points = np.clip(points, proposal.knots[0], proposal.knots[-1])
    seen = float(points[weight > 0].min()), float(points[weight > 0].max())
    centred = points - np.average(points, weights=weight)
    to_slope = weight * centred / max(float(weight @ centred**2), 1e-300)
    knots = proposal.knots if by_loan else _bounds(proposal, seen)
    lines, slopes, errors, priors = [], [], [], []
    for hazard, fit in enumerate(fits):
        contrast = np.zeros(len(fit.coefficients))
        for effect in _effects(proposal, hazard, points):
            contrast[fit.columns[effect.name]] = to_slope @ effect.basis if by_loan else 1.0
        slopes.append(float(contrast @ fit.coefficients))
        errors.append(float(np.sqrt(contrast @ fit.covariance @ contrast)))
        priors.append(float(contrast @ fit.prior_mean))
        line = np.zeros(len(knots)) + fit.values(_effects(proposal, hazard, knots))
        lines.append(line if by_loan else _bounded(knots, seen, slopes[-1], priors[-1]))
    return Driver.model_validate(
        {
            "series": proposal.series,
            "kind": proposal.kind,
            "knots": knots.tolist(),
            **{cause: line.round(6).tolist() for cause, line in zip(CAUSES, lines, strict=True)},
            "slopes": slopes,
            "errors": errors,
            "priors": priors,
            "fitted_range": seen,
        }
    )


def _bounds(proposal: Proposal, seen: tuple[float, float]) -> Floats:
    knots = np.sort([*proposal.knots, *seen])
    return knots[np.append(True, np.diff(knots) > 1e-4 * np.ptp(knots))]


def _bounded(knots: Floats, seen: tuple[float, float], slope: float, prior: float) -> Floats:
    """Beyond the range that it was fitted on, a slope is no steeper than its prior's, nor against
    it, and at most trebles the hazard."""
    within = np.clip(knots, *seen)
    outer = np.clip(slope, min(prior, 0), max(prior, 0))
    return np.asarray(
        slope * within + np.clip(outer * (knots - within), -_MOST_BEYOND, _MOST_BEYOND)
    )
