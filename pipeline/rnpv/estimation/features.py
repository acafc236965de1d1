"""The effects of the loans' own columns, beyond what age, segment, vintage and month explain.

Those other effects give each loan an expected number of events. A regression of what the loans did
on their features, with that number as its offset, then costs one row for each loan, and not one for
each loan and month.

References
----------
Holford (1980), The analysis of rates and of survivorship using log-linear models.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.estimation.cloglog import fit_pilot, probability
from rnpv.estimation.experience import CAUSES, Cause, Experience
from rnpv.estimation.feature_columns import BinnedFeature, bin_feature, screen
from rnpv.estimation.formula import Formula, free_levels
from rnpv.histories.history import FEATURE_PREFIX
from rnpv.histories.scores import BORROWED_LOANS, feature_effects, relative_rates, unlisted_share
from rnpv.model.effects import RATE, Feature, FeatureEffects, UsualRates
from rnpv.runtime.records import Frame
from rnpv.runtime.threads import single_threaded

_TRIALS = 1e6  # with this many trials a binomial count is a Poisson one
_STRONG = 0.25
"""Features that spread the log hazard more widely than this also bend the age curve, as the
riskiest loans leave first. They are fitted again, against a curve that allows for them."""
_BAND_STEPS = (0.05, 0.1, 0.2, 0.4)
_MOST_COHORT_MONTHS = 6_000_000
_RECENT_MONTHS = 12
_LEAST_SPREAD = 5e-4  # a year; less is the rounding of one rate


@dataclass(frozen=True)
class FeatureFit:
    """What the features do, and which could not be used."""

    features: FeatureEffects = field(default_factory=FeatureEffects)
    table: Frame = field(default_factory=pd.DataFrame)
    """feature, value (in words), loans, and the multiplier of each hazard: default, prepayment."""
    warnings: tuple[str, ...] = ()


@single_threaded
def fit_features(experience: Experience, by_rate: bool, assumed: bool) -> FeatureFit:
    """Fit the history's feature columns, and with `by_rate` the loan's rate.

    `assumed` says that defaults are not fitted, so that features act on prepayments alone.
    """
    history = experience.history
    group = experience.counts.group
    rates = FeatureEffects(usual_rates=_usual_rates(experience) if by_rate else {})
    values = {name: history.loans[FEATURE_PREFIX + name] for name in history.feature_columns}
    if experience.economy.driver("ltv"):  # which has its effect already
        values.pop("ltv", None)
    if rates.usual_rates:
        values = {RATE: pd.Series(relative_rates(rates, history, experience.names, group))} | values
    if not values:
        return FeatureFit()
    events = np.array([experience.finished_events(cause) for cause in CAUSES], float)
    expected = np.array([_expected_events(experience, cause) for cause in CAUSES])
    screened = [screen(bin_feature(name, own), events, expected) for name, own in values.items()]
    columns = [column for column in screened if column.usable]
    warnings = tuple(column.warning for column in screened if column.warning)
    if not columns:
        return FeatureFit(warnings=warnings)

    def fit_against(expected: Floats) -> FeatureEffects:
        effects = _regress(experience, columns, events, expected, assumed)
        return rates.model_copy(update={"effects": effects})

    features = fit_against(expected)
    scores = sum(feature_effects(features, history, experience.names, group).values(), np.zeros(1))
    if scores.std(axis=1).max() > _STRONG:
        scored = replace(experience, scores=scores)
        features = fit_against(np.array([_expected_events(scored, cause) for cause in CAUSES]))
    features = _completed(features, experience)
    table = pd.concat([c.table(features.effects[c.name]) for c in columns], ignore_index=True)
    return FeatureFit(features, table, warnings)


def _expected_events(experience: Experience, cause: Cause) -> Floats:
    """Each loan's in the finished months, leaving out its own score."""
    formula = Formula(experience, cause)
    cells = experience.finished_cells(cause)
    terms = [*formula.curve, formula.vintage, formula.season, formula.free_months]
    fit = cells.fit(terms)
    effects = sum(fit.values(term)[cells.index[term.by]] for term in terms)
    hazard = probability(cells.crude_level + cells.offset + effects) / np.exp(cells.offset)
    at_risk = experience.counts.cells["at_risk"].to_numpy()[cells.cell]
    return experience.per_loan(cause, cells, hazard * cells.trials / at_risk)


def _regress(
    experience: Experience,
    columns: list[BinnedFeature],
    events: Floats,
    expected: Floats,
    assumed: bool,
) -> dict[str, Feature]:
    """Each column's effect on both hazards. `events` and `expected` have the shape (2, loans)."""
    # Segments and vintages are freed again, since a feature may explain part of their differences.
    index = {
        "group": experience.counts.group,
        "vintage": experience.vintage_of(experience.history.loans["origination"]),
    }
    terms = [free_levels(by, places) for by, places in index.items()]
    for column in columns:
        index[FEATURE_PREFIX + column.name] = column.bin
        terms += column.effects
    fits = []
    for cause, seen, usual in zip(CAUSES, events, expected, strict=True):
        used = (usual > 1e-9) & (cause == "prepayment" or not assumed)
        of_used = {by: places[used] for by, places in index.items()}
        trials = np.full(used.sum(), _TRIALS)
        fits.append(fit_pilot(terms, of_used, seen[used], trials, np.log(usual[used] / _TRIALS)))
    return {column.name: column.feature(fits) for column in columns}


def _completed(features: FeatureEffects, experience: Experience) -> FeatureEffects:
    """With each segment's typical effects, and the width of the risk bands."""
    loans = experience.history.loans
    group = experience.counts.group
    effects = feature_effects(features, experience.history, experience.names, group)
    latest = loans["origination"].groupby(group).transform("max")
    weight = (loans["amount"] * (loans["origination"] > latest - _RECENT_MONTHS)).to_numpy()
    completed = {}
    for name, feature in features.effects.items():
        sums = [np.bincount(group, weight * np.exp(effect)) for effect in effects[name]]
        pairs = np.log(sums / np.bincount(group, weight)).round(4).T.tolist()
        typical = dict(zip(experience.names, map(tuple, pairs), strict=True))
        unlisted = 0.0
        if name != RATE:
            tables = [
                table for table in (loans, experience.history.outstanding().loans) if len(table)
            ]
            unlisted = max(
                unlisted_share(feature, table[FEATURE_PREFIX + name]) for table in tables
            )
        update = {"typical": typical, "unlisted_share": round(unlisted, 4)}
        completed[name] = feature.model_copy(update=update)
    return FeatureEffects(
        effects=completed,
        usual_rates=features.usual_rates if RATE in features.effects else {},
        step=_band_step(experience, sum(effects.values(), np.zeros(1))),
    )


def _band_step(experience: Experience, scores: Floats) -> float:
    """The narrowest risk bands that keep the cost of valuing the book within bounds."""
    history = experience.history
    is_open = history.is_open
    loans = history.loans[["origination", "term"]].assign(group=experience.counts.group)[is_open]
    for step in _BAND_STEPS:
        default, prepayment = np.rint(scores[:, is_open] / step)
        cohorts = loans.assign(default=default, prepayment=prepayment).drop_duplicates()
        months = (cohorts["origination"] + cohorts["term"] - history.as_of).to_numpy()
        if len(cohorts) * months.max(initial=0) <= _MOST_COHORT_MONTHS:
            break
    return step


def _usual_rates(experience: Experience) -> dict[str, UsualRates]:
    """What each segment usually charged in each quarter, if its loans' rates differ within one.

    A loan's rate says something of its risk only against this. The raw rate would take a lender's
    general repricing for a change in its borrowers.
    """
    loans = pd.DataFrame(
        {
            "segment": experience.counts.group,
            "quarter": experience.history.loans["origination"] // 3,
            "rate": 12 * experience.history.loans["monthly_rate"],
        }
    )
    # A thin quarter leans on its segment's margin over the whole book in that quarter.
    margin = loans["rate"] - loans.groupby("quarter")["rate"].transform("mean")
    margin = margin.groupby(loans["segment"]).transform("mean")
    loans["guide"] = margin + (loans["rate"] - margin).groupby(loans["quarter"]).transform("mean")
    usual = {}
    for position, own in loans.groupby("segment"):
        quarters = own.groupby("quarter")
        count = quarters.size()
        squares = ((own["rate"] - quarters["rate"].transform("mean")) ** 2).sum()
        sd = float(np.sqrt(squares / max(len(own) - len(count), 1)))
        if sd >= _LEAST_SPREAD:
            trust = count / (count + BORROWED_LOANS)
            means = trust * quarters["rate"].mean() + (1 - trust) * quarters["guide"].mean()
            every = np.interp(np.arange(count.index[0], count.index[-1] + 1), count.index, means)
            usual[experience.names[position]] = UsualRates(
                first_quarter=format_month(3 * count.index[0]),
                means=every.round(6).tolist(),
                sd=round(sd, 6),
            )
    return usual
