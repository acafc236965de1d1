"""What a model's features say of each loan in a history."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.histories.history import FEATURE_PREFIX, History
from rnpv.model.effects import RATE, Feature, FeatureEffects, category

_CHANGED = 0.2
BORROWED_LOANS = 3
"""A quarter's mean rate leans on what else is known, as if on this many loans."""


def feature_effects(
    features: FeatureEffects, history: History, names: list[str], segment: Ints
) -> dict[str, Floats]:
    """By feature, what it adds to each loan's two log hazards: shape (2, loans).

    `segment` is each loan's position among the segments' `names`. Where the history lacks a
    column, each loan is taken as typical of its segment.
    """
    effects = {}
    for name, feature in features.effects.items():
        if name == RATE:
            effects[name] = feature.of_numbers(relative_rates(features, history, names, segment))
        elif name in history.feature_columns:
            effects[name] = _of_column(feature, history.loans[FEATURE_PREFIX + name])
        else:
            effects[name] = np.array([feature.typical.get(n, (0.0, 0.0)) for n in names])[segment].T
    return effects


def risk_bands(features: FeatureEffects, history: History, names: list[str], segment: Ints) -> Ints:
    """Each loan's band for default and for prepayment, shape (2, loans)."""
    effects = feature_effects(features, history, names, segment).values()
    return features.bands(sum(effects, np.zeros((2, len(segment)))))


def relative_rates(
    features: FeatureEffects, history: History, names: list[str], segment: Ints
) -> Floats:
    """How many standard deviations each loan's rate is above its segment's and quarter's, or NaN.

    For quarters after the fit, the usual rates move as these loans' own did on average. A general
    repricing would otherwise pass for a change in risk.
    """
    rate, made = (
        12 * history.loans["monthly_rate"].to_numpy(),
        history.loans["origination"].to_numpy(),
    )
    gap, sd = np.full((2, len(rate)), np.nan)
    later = np.zeros(len(rate), bool)
    for position, rows in pd.Series(segment).groupby(segment).indices.items():
        if position >= 0 and (usual := features.usual_rates.get(names[position])):
            quarter = usual.quarter(made[rows])
            gap[rows], sd[rows] = rate[rows] - np.take(usual.means, quarter, mode="clip"), usual.sd
            later[rows] = quarter >= len(usual.means)
    quarters = pd.Series(gap[later]).groupby(made[later] // 3)
    gap[later] -= quarters.transform("sum") / (quarters.transform("size") + BORROWED_LOANS)
    return np.asarray(gap / sd)


def _of_column(feature: Feature, column: pd.Series) -> Floats:
    if feature.numbers:
        return feature.of_numbers(pd.to_numeric(column, errors="coerce").to_numpy(float))
    codes, values = column.factorize()
    return np.array([*map(feature.of_category, values), feature.missing])[codes].T


def unlisted_share(feature: Feature, column: pd.Series) -> float:
    """The share of values that are missing, out of the feature's range, or in no category."""
    if feature.numbers:
        ends = feature.numbers[0][0], feature.numbers[-1][0]
        return 1 - float(pd.to_numeric(column, errors="coerce").between(*ends).mean())
    counts = column.value_counts()
    return 1 - sum(n for value, n in counts.items() if category(value) in feature.categories) / len(
        column
    )


def changed_features(features: FeatureEffects, history: History) -> list[str]:
    """A warning for each column whose values are not like those that the model was fitted on."""
    warnings = []
    for name in set(features.columns) & set(history.feature_columns) if len(history.loans) else ():
        feature = features.effects[name]
        share = unlisted_share(feature, history.loans[FEATURE_PREFIX + name])
        if share > feature.unlisted_share + _CHANGED:
            fault = (
                "outside the model's range" if feature.numbers else "in no category of the model"
            )
            warnings.append(
                Caution(
                    f'The feature "{name}" is blank or {fault} for {share:.0%} of the open loans, '
                    f"against {feature.unlisted_share:.0%} in the fit. Check its unit and "
                    "spelling.",
                    "losses",
                    share,
                )
            )
    return sorted(warnings)
