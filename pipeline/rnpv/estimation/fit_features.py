"""The effects of the loans' own columns, beyond what age, segment, vintage and month explain.

Those other effects give each loan an expected number of events. A regression of what the loans did
on their features, with that number as its offset, then costs one row for each loan, and not one for
each loan and month.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.estimation.design import CAUSES
from rnpv.estimation.expected import Expected
from rnpv.estimation.experience import VINTAGE_MONTHS, Experience
from rnpv.estimation.feature_columns import Column, describe_column, objection
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.mixed import Effect, Factor, MixedFit, fit_mixed
from rnpv.estimation.usual_rates import usual_rates
from rnpv.histories.history import FEATURE_PREFIX
from rnpv.histories.scores import feature_effects, relative_rates, unlisted_share
from rnpv.model.effects import RATE, Feature, Features
from rnpv.params import Params
from rnpv.runtime.threads import single_threaded

_TRIALS = 1e6  # with this many trials a binomial count is a Poisson one
_STRONG = 0.25
"""Features that spread the log hazard more widely than this also bend the age curve, as the
riskiest loans leave first. They are fitted again, against a curve that allows for them."""
_STEPS, _COHORT_MONTHS = (0.05, 0.1, 0.2, 0.4), 6_000_000
_RECENT_MONTHS = 12


@dataclass(frozen=True)
class _Outcomes:
    """Each loan's events in the finished months, and those expected: shape (2, loans)."""

    events: Floats
    expected: Floats

    @classmethod
    def of(cls, experience: Experience) -> "_Outcomes":
        """The expected events leave out each loan's own score."""
        counts, expected = experience.counts, []
        for cause in CAUSES:
            cells = experience.every_cell(cause)
            hazard = Expected(cause, experience).hazards() / np.exp(cells.offset)
            expected.append(
                experience.per_loan(
                    cause, hazard * cells.trials / counts.cells["at_risk"].to_numpy()
                )
            )
        events = [experience.finished_events(cause) for cause in CAUSES]
        return cls(np.array(events, float), np.array(expected))


@single_threaded
def fit_features(experience: Experience, params: Params) -> FeatureFit:
    """Fit the history's feature columns, and the loan's rate unless the settings say not to."""
    history, counts = experience.history, experience.counts
    names = [counts.name(group) for group in counts.groups.index]
    rates = Features(
        usual_rates=usual_rates(history, names, counts.group) if params.default.by_rate else {}
    )
    values = {name: history.loans[FEATURE_PREFIX + name] for name in history.feature_columns}
    if experience.economy.economy.driver("ltv"):  # which has its effect already
        values.pop("ltv", None)
    if rates.usual_rates:
        values = {RATE: pd.Series(relative_rates(rates, history, names, counts.group))} | values
    if not values:
        return FeatureFit()
    outcomes, columns, warnings = _Outcomes.of(experience), [], []
    for name, given in values.items():
        column = describe_column(name, given)
        usable, warning = objection(column, outcomes.events, outcomes.expected)
        columns += [column] if usable else []
        warnings += [warning] if warning else []
    if not columns:
        return FeatureFit(warnings=tuple(warnings))

    fitted = (params.default.assumption is None, True)
    features = rates.model_copy(update={"effects": _regress(experience, outcomes, columns, fitted)})
    scores = sum(feature_effects(features, history, names, counts.group).values(), np.zeros(1))
    if scores.std(axis=1).max() > _STRONG:
        outcomes = _Outcomes.of(replace(experience, scores=scores))
        features = rates.model_copy(
            update={"effects": _regress(experience, outcomes, columns, fitted)}
        )
    features = _completed(features, experience, names)
    table = pd.concat([c.table(features.effects[c.name]) for c in columns], ignore_index=True)
    return FeatureFit(features, table, tuple(warnings))


def _regress(
    experience: Experience, outcomes: _Outcomes, columns: list[Column], fitted: tuple[bool, bool]
) -> dict[str, Feature]:
    """Each column's effect on both hazards, centred so that it is 0 for the average loan."""
    made = experience.history.loans["origination"].to_numpy() // VINTAGE_MONTHS
    # Segments and vintages are freed again, since a feature may explain part of their differences.
    held = {"group": experience.counts.group, "vintage": made - made.min()}
    fits: list[MixedFit] = []
    for events, expected, wanted in zip(outcomes.events, outcomes.expected, fitted, strict=True):
        used = (expected > 1e-9) & wanted
        factors = [Factor(index[used], [_levels(name, index)]) for name, index in held.items()]
        factors += [Factor(column.bin[used], column.effects) for column in columns]
        trials = np.full(used.sum(), _TRIALS)
        fits.append(fit_mixed(factors, events[used], trials, np.log(expected[used] / _TRIALS)))
    return {column.name: column.feature(fits) for column in columns}


def _levels(name: str, index: Ints) -> Effect:
    return Effect(name, np.eye(index.max() + 1), 0.3, learn=False)


def _completed(features: Features, experience: Experience, names: list[str]) -> Features:
    """With each segment's typical effects, and the width of the risk bands."""
    loans, group = experience.history.loans, experience.counts.group
    effects = feature_effects(features, experience.history, names, group)
    latest = loans["origination"].groupby(group).transform("max")
    weight = (loans["amount"] * (loans["origination"] > latest - _RECENT_MONTHS)).to_numpy()

    def typical(effect: Floats) -> dict[str, tuple[float, float]]:
        means = [
            np.bincount(group, weight * np.exp(e)) / np.bincount(group, weight) for e in effect
        ]
        return dict(zip(names, map(tuple, np.log(means).round(4).T.tolist()), strict=True))

    def unlisted(name: str) -> float:
        if name == RATE:
            return 0.0
        every = [loans, experience.history.outstanding().loans]
        shares = [
            unlisted_share(features.effects[name], t[FEATURE_PREFIX + name])
            for t in every
            if len(t)
        ]
        return round(max(shares), 4)

    return Features(
        effects={
            name: feature.model_copy(
                update={"typical": typical(effects[name]), "unlisted_share": unlisted(name)}
            )
            for name, feature in features.effects.items()
        },
        usual_rates=features.usual_rates if RATE in features.effects else {},
        step=_band_step(experience, sum(effects.values(), np.zeros(1))),
    )


def _band_step(experience: Experience, scores: Floats) -> float:
    """The narrowest risk bands that keep the cost of valuing the book within bounds."""
    history = experience.history
    is_open = history.loans["status"].isin(["active", "late"]).to_numpy()
    loans = history.loans[["origination", "term"]].assign(group=experience.counts.group)[is_open]
    for step in _STEPS:
        default, prepayment = np.rint(scores[:, is_open] / step)
        cohorts = loans.assign(default=default, prepayment=prepayment).drop_duplicates()
        months = (cohorts["origination"] + cohorts["term"] - history.as_of).to_numpy()
        if len(cohorts) * months.max(initial=0) <= _COHORT_MONTHS:
            break
    return step
