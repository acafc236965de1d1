"""The `economy` key of model.json: outside series, and what they do to the hazards."""

from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from rnpv.basics.arrays import Floats
from rnpv.basics.checked import Checked
from rnpv.basics.months import parse_month
from rnpv.basics.values import Month, Share
from rnpv.errors import InputError
from rnpv.params import ROLES, Shocks

UNEMPLOYMENT, HOUSE_PRICES, MARKET_RATE, CREDIT_CYCLE = ROLES
MOMENTUM_MONTHS = 6
CHANGE_MONTHS = 12
Kind = Literal["change", "gap", "ltv", "incentive"]
_Log = Annotated[float, Field(ge=-20, le=20)]


class Series(Checked):
    """One series by month, and the rule that projects it.

    Each month it moves by `drift`, by `momentum` times its mean move of the last six months beyond
    the drift, by `pull` times its distance from `normal`, and by a random `step`.
    """

    first_month: Month
    values: Annotated[tuple[float, ...], Field(min_length=CHANGE_MONTHS + 1)]
    """As published, up to the last month that was known."""
    logged: bool = False
    """Whether the figures below are of its log."""
    normal: float
    pull: Share = 0.0
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.0
    drift: float = 0.0
    step: Annotated[float, Field(ge=0)] = 0.0
    heading: str = ""
    """Its column in the file, by which a scenario may name it."""

    @model_validator(mode="after")
    def _has_a_log(self) -> "Series":
        if self.logged and min(self.values) <= 0:
            raise ValueError('a series that is "logged" has only values above 0.')
        return self

    @property
    def start(self) -> int:
        """The month of the first value."""
        return parse_month(self.first_month)

    @property
    def end(self) -> int:
        """That of the last."""
        return self.start + len(self.values) - 1

    def scaled(self, values: Any) -> Floats:
        """Published figures, on the scale that is modelled."""
        return np.asarray(np.log(values) if self.logged else values, float)

    def published(self, scaled: Floats) -> Floats:
        """The other way round."""
        return np.exp(scaled) if self.logged else scaled


class Driver(Checked):
    """What a series adds to the log hazards: along straight lines, and flat beyond the ends.

    change      its change over twelve months
    gap         its distance from `normal`
    ltv         the log of a loan's balance over its property's indexed value
    incentive   a loan's rate less the market's and the usual spread, in percentage points
    """

    series: str
    kind: Kind
    knots: Annotated[tuple[float, ...], Field(min_length=2)]
    default: tuple[_Log, ...]
    prepayment: tuple[_Log, ...]
    recovery: tuple[_Log, ...] = ()
    """For `ltv`: what is added to the log of the mean recovery."""
    slopes: tuple[float, float] = (0.0, 0.0)
    errors: tuple[float, float] = (0.0, 0.0)
    priors: tuple[float, float] = (0.0, 0.0)
    """For each hazard: the mean slope over the history, its standard error, and its prior."""
    fitted_range: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _aligned(self) -> "Driver":
        if any(later <= earlier for earlier, later in pairwise(self.knots)):
            raise ValueError('"knots" must rise.')
        effects = (self.default, self.prepayment, self.recovery or self.knots)
        if any(len(effect) != len(self.knots) for effect in effects):
            raise ValueError("each effect needs one value for every knot.")
        return self

    @property
    def by_loan(self) -> bool:
        """Whether it differs from one loan to another."""
        return self.kind in ("ltv", "incentive")

    def effects(self, values: Floats) -> Floats:
        """On default and on prepayment, shape (2, *values.shape)."""
        return np.array([np.interp(values, self.knots, e) for e in (self.default, self.prepayment)])


class Scenario(Shocks):
    """A future other than the model's own: shocks to its risks, paths of its series, or both."""

    name: str
    paths: dict[str, tuple[float, ...]] = Field({})
    """Some series' values in each month after `as_of`. Beyond those they are projected."""
    short_rate: tuple[float, ...] = ()
    """What floating loans follow: effective annual rates, by month."""
    weight: Share | None = None
    notes: tuple[str, ...] = ()
    keeps_dates: bool = False
    """Whether its paths stay with their calendar months. If not, they follow each valuation."""

    @property
    def moves(self) -> bool:
        """Whether it is other than the model's own projection."""
        return bool(self.paths or self.short_rate or self.shocks)

    def on_top_of(self, other: "Scenario") -> "Scenario":
        """Both at once. Only one of them may set the economy's paths."""
        if not other.moves:
            return self
        if (self.paths or self.short_rate) and (other.paths or other.short_rate):
            raise InputError(f'"{other.name}" and "{self.name}" both set paths, so choose one.')
        return Scenario.model_construct(
            name=f"{other.name} and {self.name}",
            paths=self.paths or other.paths,
            short_rate=self.short_rate or other.short_rate,
            bad_months=max(self.bad_months, other.bad_months),
            default_multiplier=self.default_multiplier * other.default_multiplier,
            prepayment_multiplier=self.prepayment_multiplier * other.prepayment_multiplier,
            recovery_haircut=1 - (1 - self.recovery_haircut) * (1 - other.recovery_haircut),
            discount_shift=self.discount_shift + other.discount_shift,
        )


AS_MODELLED = Scenario(name="As modelled")


class Economy(Checked):
    """With no series, it does nothing."""

    as_of: Month = "1950-01"
    series: dict[str, Series] = Field({})
    drivers: tuple[Driver, ...] = ()
    correlation: tuple[tuple[float, ...], ...] = ()
    """Of the series' random steps, in their order. By default there is none."""
    typical_ltv: tuple[float, ...] = (0.8,)
    typical_rates: tuple[float, ...] = ()
    """A few of the open loans' indexed LTV and rates, on which the tail is worked out."""
    new_ltv: Annotated[float, Field(gt=0)] = 0.8
    """That of a new loan, and of one whose own is not known."""
    segment_ltv: dict[str, Annotated[float, Field(gt=0)]] = Field({})
    """That of a new loan in each segment, where it is another."""
    usual_spread: float | None = None
    """Of a new loan's rate over the market's, in points. None where rates differ by risk: the
    incentive is then the fall in the market's rate since the loan was made."""
    scenarios: tuple[Scenario, ...] = ()
    given: dict[str, tuple[float, ...]] = Field({})
    """The paths that are taken as certain, as in a scenario."""
    elapsed: Annotated[int, Field(ge=0)] = 0
    """Months since `as_of`, in a model that was rolled forward."""

    @model_validator(mode="after")
    def _consistent(self) -> "Economy":
        paths = [name for scenario in self.scenarios for name in scenario.paths]
        for name in (*(driver.series for driver in self.drivers), *self.given, *paths):
            if name not in self.series:
                raise ValueError(f'there is no series "{name}".')
        if any(series.end > self.month for series in self.series.values()):
            raise ValueError('a series runs past "as_of".')
        shape = np.shape(self.correlation)
        if self.correlation and (
            shape != (len(self.series),) * 2 or np.linalg.eigvalsh(self.correlation).min() <= 0
        ):
            raise ValueError('"correlation" is not a correlation matrix of the series.')
        return self

    @property
    def month(self) -> int:
        """`as_of`."""
        return parse_month(self.as_of)

    def driver(self, kind: Kind) -> Driver | None:
        """The first of a kind."""
        return next((driver for driver in self.drivers if driver.kind == kind), None)

    def typical(self, driver: Driver) -> Floats:
        """A few open loans' values of a driver that differs by loan."""
        return np.log(self.typical_ltv) if driver.kind == "ltv" else np.array(self.typical_rates)

    def after(self, months: int) -> "Economy":
        """What is expected `months` later, with nothing new seen."""
        return self.model_copy(update={"elapsed": self.elapsed + months}) if self.series else self

    def under(self, paths: dict[str, tuple[float, ...]]) -> "Economy":
        """With these paths certain."""
        return self.model_copy(update={"given": paths})

    def updated(self, later: "Economy") -> "Economy":
        """The same effects, on the series and scenarios of a later month."""
        if later.series.keys() != self.series.keys():
            return self
        # Effects are measured from the normal level, so that stays with them.
        series = {
            name: news.model_copy(update={"normal": self.series[name].normal})
            for name, news in later.series.items()
        }
        changes = {name: getattr(later, name) for name in ("as_of", "scenarios", "correlation")}
        return self.model_copy(update=changes | {"series": series, "elapsed": 0})
