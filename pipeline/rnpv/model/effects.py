"""What moves a hazard beside its segment, age and state: season, vintage and loan features."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.checked import Checked
from rnpv.basics.months import parse_month
from rnpv.basics.values import Month, Share

RATE = "rate"
"""The feature that is the loan's own rate, measured against its segment and quarter of lending."""
_Multiplier = Annotated[float, Field(gt=0, le=1e6)]


def _twelve(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 12:
        raise ValueError(
            f"a season has a multiplier for each of 12 months, and this has {len(values)}."
        )
    return values


_Year = Annotated[tuple[_Multiplier, ...], AfterValidator(_twelve)]
_Log = Annotated[float, Field(ge=-20, le=20)]
Pair = tuple[_Log, _Log]
"""What is added to the log of the default hazard, and to that of the prepayment hazard."""


class Season(Checked):
    """What multiplies the hazards in each of the next twelve months, and in every year after."""

    default: _Year = (1.0,) * 12
    prepayment: _Year = (1.0,) * 12

    def table(self, ahead: Ints) -> Floats:
        """For month `ahead` + 1, which may lie in the past: shape (*ahead.shape, 2)."""
        return np.array([self.default, self.prepayment]).T[ahead % 12]

    def after(self, months: int) -> "Season":
        """The same seasons, counted from a date `months` later."""
        default, prepayment = self.table(months + np.arange(12)).T.tolist()
        return Season(default=default, prepayment=prepayment)


class Vintages(Checked):
    """What multiplies the hazards of loans made from each of `starts` until the next.

    The first vintage also holds all earlier loans, and the last all later and new ones.
    """

    starts: Annotated[tuple[Month, ...], Field(min_length=1)] = ("1950-01",)
    default: tuple[_Multiplier, ...] = (1.0,)
    prepayment: tuple[_Multiplier, ...] = (1.0,)

    @model_validator(mode="before")
    @classmethod
    def _ones_by_default(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("starts"), list | tuple):
            return dict.fromkeys(("default", "prepayment"), [1.0] * len(data["starts"])) | data
        return data

    @model_validator(mode="after")
    def _aligned(self) -> "Vintages":
        if not len(self.starts) == len(self.default) == len(self.prepayment):
            raise ValueError('"default" and "prepayment" each need one value for every start.')
        if any(later <= earlier for earlier, later in pairwise(self.starts)):
            raise ValueError('"starts" must rise.')
        return self

    def position(self, origination: Ints) -> Ints:
        """The vintage of loans made in these months."""
        starts = [parse_month(start) for start in self.starts]
        return np.maximum(np.searchsorted(starts, origination, side="right") - 1, 0)


class Feature(Checked):
    """One column's effect: along straight lines between `numbers`, or by category."""

    numbers: tuple[tuple[float, Pair], ...] = ()
    """Rising values, each with its effect. Beyond the first and the last, the effect is flat."""
    categories: dict[str, Pair] = Field({})
    other: Pair = (0.0, 0.0)
    """For a category that is not listed."""
    missing: Pair = (0.0, 0.0)
    typical: dict[str, Pair] = Field({})
    """By segment, the mean effect in its latest lending: for a new loan that gives no value."""
    unlisted_share: Share = 0.0
    """Of the fitted loans, those whose value was missing, out of range or in no listed category."""

    @model_validator(mode="after")
    def _one_kind(self) -> "Feature":
        if bool(self.numbers) == bool(self.categories):
            raise ValueError('a feature has either "numbers" or "categories".')
        if any(later[0] <= earlier[0] for earlier, later in pairwise(self.numbers)):
            raise ValueError('the values in "numbers" must rise.')
        return self

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest of `numbers`."""
        values = [value for value, _ in self.numbers]
        return values[0], values[-1]

    def of_numbers(self, values: Floats) -> Floats:
        """The effects of some values, NaN for missing: shape (2, values)."""
        knots, effects = zip(*self.numbers, strict=True)
        lines = [np.interp(values, knots, effect) for effect in zip(*effects, strict=True)]
        return np.where(np.isnan(values), np.array(self.missing)[:, None], lines)

    def of_category(self, value: Any) -> Pair:
        """The effect of one value, None for missing."""
        return self.missing if value is None else self.categories.get(category(value), self.other)


def category(value: Any) -> str:
    """A value as the name of a category. 3 and 3.0 are one category."""
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()


class UsualRates(Checked):
    """The annual nominal rates at which one segment lent."""

    first_quarter: Month
    means: Annotated[tuple[float, ...], Field(min_length=1)]
    """For each quarter from the first. The ends reach further."""
    sd: Annotated[float, Field(gt=0)]
    """Of single loans' rates around those means."""

    def quarter(self, origination: Ints) -> Ints:
        """The position in `means` of loans made in these months. It may lie outside them."""
        return (origination - parse_month(self.first_quarter)) // 3


class FeatureEffects(Checked):
    """The effects of the loans' own columns."""

    effects: dict[str, Feature] = Field({})
    usual_rates: dict[str, UsualRates] = Field({})
    """By segment, for the feature `rate`."""
    step: Annotated[float, Field(ge=1e-3, le=1)] = 0.05
    """A loan's summed effects are rounded to a multiple of this, which puts it in a risk band."""

    @model_validator(mode="after")
    def _rate_is_measurable(self) -> "FeatureEffects":
        if RATE in self.effects and not (self.usual_rates and self.effects[RATE].numbers):
            raise ValueError(
                'the feature "rate" needs "numbers", and "usual_rates" to be measured against.'
            )
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that a file of loans must have."""
        return tuple(name for name in self.effects if name != RATE)

    def bands(self, scores: Floats) -> Ints:
        """The risk bands of summed effects."""
        return np.rint(scores / self.step).astype(np.int64)

    def of_new_loan(self, segment: str, values: Mapping[str, Any]) -> Floats:
        """A new loan's summed effects, shape (2,). It is typical in what `values` lacks."""
        score = np.zeros(2)
        for name, feature in self.effects.items():
            if name not in values or (name == RATE and segment not in self.usual_rates):
                score += feature.typical.get(segment, (0.0, 0.0))
            elif name == RATE:
                usual = self.usual_rates[segment]
                relative = (np.array([values[name]], float) - usual.means[-1]) / usual.sd
                score += feature.of_numbers(relative)[:, 0]
            elif feature.numbers:
                score += feature.of_numbers(np.array([values[name]], float))[:, 0]
            else:
                score += feature.of_category(values[name])
        return score


class HazardEffects(Checked):
    """The `hazard_effects` key of model.json, from format 2."""

    season: Season = Season()
    vintages: Vintages = Vintages()
    features: FeatureEffects = FeatureEffects()
