"""params.yaml, validated. Every setting has a default, so the file is optional."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from rnpv.adjustments import STANDARD_COLUMNS, Adjustment
from rnpv.basics.checked import Checked, read_yaml, validate
from rnpv.basics.months import format_month
from rnpv.basics.values import (
    Count,
    Factor,
    File,
    Month,
    Number,
    OneOrMore,
    Rate,
    Share,
    as_list,
)
from rnpv.data_params import DataParams

ROLES = ("unemployment", "house_prices", "market_rate", "credit_cycle")
GRADES = ("fit for use", "use with care", "do not rely on it")
"""The verdicts, best first."""


def _kind(value: Any) -> Any:
    words = str(value).strip().lower().replace("-", "_").replace(" ", "_")
    return {"mortgage": "home", "credit_card": "credit_cards"}.get(words.removesuffix("s"), words)


_OTHER_NAMES = {
    "unemployment": "unrate|jobless(_rate)?|unemployment_rate",
    "house_prices": "hpi|ussthpi|(house|home|property)_?prices?_index|(home|property)_?prices?",
    "market_rate": "mortgage_?rates?|mortgage30us|refinanc(e|ing)_rate",
}


def _role(name: str) -> str:
    role = name.strip().lower().replace("-", "_").replace(" ", "_")
    meant = [known for known, spellings in _OTHER_NAMES.items() if re.fullmatch(spellings, role)]
    if close := meant or difflib.get_close_matches(role, ROLES, n=1, cutoff=0.85):
        if close[0] != role:
            raise ValueError(f'"{name}" would be a plain driver. Did you mean "{close[0]}"?')
        return role
    if not role:
        raise ValueError("a series needs a name.")
    return name.strip()


def _basis(value: Any) -> Any:
    return None if value is None else str(value).lower().replace(" ", "").replace("_", "")


def _grade(value: Any) -> Any:
    words = str(value).strip().lower().replace("-", " ").replace("_", " ")
    named = [
        grade for grade in GRADES[1:] if words in (grade, "care", "do not rely") and words in grade
    ]
    if value is not None and not named:
        raise ValueError(f'expected "{GRADES[1]}" or "{GRADES[2]}", found "{value}".')
    return named[0] if named else None


class RegimeParams(Checked):
    """How the Bad and Good months are found."""

    states: Literal["auto", "one"] = "auto"
    prior: Annotated[
        Literal["auto", "consumer", "credit_cards", "business", "home"], BeforeValidator(_kind)
    ] = "auto"
    """The kind of lending whose public record the cycle starts from."""
    bad_periods: tuple[tuple[Month, Month], ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> "RegimeParams":
        if self.bad_periods and self.states == "one":
            raise ValueError('"bad_periods" needs two states. Remove it, or set "states: auto".')
        for first, last in self.bad_periods:
            if last < first:
                raise ValueError(f"the Bad period {first} to {last} ends before it starts.")
        return self


class DefaultParams(Checked):
    """How the default hazard is estimated."""

    assumption: Annotated[Rate, Field(gt=0)] | None = None
    """The annual PD over a whole cycle, as the user states it. It replaces the fit."""
    by_rate: bool = True
    """Whether a loan's rate, against its segment's and quarter's, is a feature."""


class RecoveryAssumption(Checked):
    """The share of exposure recovered after default, as the user states it."""

    mean: Share
    sd: Annotated[Number, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _possible(self) -> "RecoveryAssumption":
        limit = (self.mean * (1 - self.mean)) ** 0.5
        if self.sd > limit + 1e-12:
            raise ValueError(f"a share with mean {self.mean:g} has an sd of at most {limit:.3f}.")
        return self


class RecoveryParams(Checked):
    """How recoveries are estimated."""

    workout_months: Annotated[Count, Field(ge=0, le=240)] = 12
    assumption: RecoveryAssumption | None = None


class ValuationParams(Checked):
    """What is valued, and at which rates."""

    discount_rate: Rate = 0.06
    curve: File | None = None
    """A file of rates, which replaces `discount_rate` for the book."""
    curve_kind: Literal["zero", "par"] | None = None
    spread: Annotated[Rate, Field(gt=-0.05)] = 0.0
    """Over the curve."""
    discount_rates: Annotated[tuple[Rate, ...], OneOrMore, Field(min_length=1)] = (
        0.04, 0.05, 0.06, 0.07, 0.08,
    )  # fmt: skip
    portfolio_sizes: Annotated[
        tuple[Annotated[Count, Field(ge=1)], ...], OneOrMore, Field(min_length=1)
    ] = (1, 8, 64, 512, 4096)
    loss_chance: Annotated[Number, Field(ge=0.001, le=0.5)] = 0.05
    confidence: Annotated[
        tuple[Annotated[Number, Field(ge=0.5, le=0.9999)], ...], OneOrMore, Field(min_length=1)
    ] = (0.95, 0.99)
    late_roll_rates: Annotated[tuple[Share, ...], OneOrMore, Field(min_length=1)] | None = None
    upfront_fee_share: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    servicing_cost: Annotated[Number, Field(ge=0)] = 0.0
    prepayment_charge: Annotated[
        tuple[Annotated[Number, Field(ge=0, lt=1)], ...], OneOrMore, Field(min_length=1)
    ] = (0.0,)
    paths: Annotated[Count, Field(ge=1000, le=10_000_000)] = 10_000
    seed: Annotated[Count, Field(ge=0)] = 1

    @model_validator(mode="after")
    def _spread_has_a_curve(self) -> "ValuationParams":
        if self.spread and self.curve is None:
            raise ValueError('"spread" is added to a "curve". Without one, set "discount_rate".')
        return self

    @model_validator(mode="after")
    def _enough_paths(self) -> "ValuationParams":
        needed = round(10 / (1 - max(self.confidence)))
        if self.paths < needed:
            raise ValueError(
                f'a confidence of {max(self.confidence):g} needs at least {needed:,} "paths".'
            )
        return self


class Shocks(Checked):
    """Departures from the model. Multipliers and the haircut last for the book's whole life."""

    bad_months: Annotated[Count, Field(ge=0, le=1200)] = 0
    default_multiplier: Factor = 1.0
    prepayment_multiplier: Factor = 1.0
    recovery_haircut: Share = 0.0
    discount_shift: Annotated[Number, Field(gt=-0.25, lt=0.25)] = 0.0

    @property
    def shocks(self) -> dict[str, Any]:
        """Those that change anything."""
        return self.model_dump(include=set(Shocks.model_fields), exclude_defaults=True)


class ScenarioSetting(Shocks):
    """A scenario as params.yaml states it. With no shock or file, the model's own projection."""

    name: Annotated[str | None, Field(min_length=1, coerce_numbers_to_str=True)] = None
    file: File | None = None
    """Of paths for the outside series."""
    weight: Share | None = None
    keep_dates: bool = False
    """By default the paths are moved to start in the month after the valuation."""


SCENARIOS = (
    {"name": "A Bad year", "bad_months": 12},
    {
        "name": "Severe downturn",
        "bad_months": 24,
        "default_multiplier": 1.5,
        "prepayment_multiplier": 0.75,
        "recovery_haircut": 0.25,
    },
    {"name": "Defaults double", "default_multiplier": 2},
    {"name": "Recoveries halve", "recovery_haircut": 0.5},
    {"name": "Discount rate up 2 points", "discount_shift": 0.02},
)


def _scenario_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path) else value


class EconomyParams(Checked):
    """The outside series, each a file under its role, and scenarios for them."""

    series: dict[Annotated[str, AfterValidator(_role)], File] = Field({})
    scenarios: Annotated[
        tuple[Annotated[ScenarioSetting, BeforeValidator(_scenario_file)], ...], OneOrMore
    ] = ()

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, data: Any) -> Any:
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _weights_sum_to_one(self) -> "EconomyParams":
        weights = [each.weight for each in self.scenarios if each.weight is not None]
        if weights and abs(sum(weights) - 1) > 1e-6:
            raise ValueError(f"the scenarios' weights sum to {sum(weights):g}, and must sum to 1.")
        return self


class Overlay(Checked):
    """A management overlay: an amount added to the modelled allowance, with its reason."""

    amount: Number
    reason: Annotated[str, Field(pattern=r"\S")]


class AllowanceParams(Checked):
    """Which expected credit loss is provided for, and when a loan changes stage."""

    basis: Annotated[Literal["cecl", "ifrs9"] | None, BeforeValidator(_basis)] = None
    """Without one, a run has no allowance."""
    stage_2_days: Annotated[Count, Field(ge=0)] = 30
    stage_3_days: Annotated[Count, Field(ge=0)] = 90
    """A loan enters the stage once it is more than this many days past due."""
    stage_2_unpaid: Annotated[Count, Field(ge=1)] = 2
    stage_3_unpaid: Annotated[Count, Field(ge=1)] = 4
    """Or, where its days are not known, once it has this many instalments unpaid."""
    probation_months: Annotated[Count, Field(ge=0, le=1200)] = 6
    """For how long a loan stays in stage 2 after its arrears or default have cured."""
    pd_ratio: Annotated[Number, Field(gt=1)] = 2.0
    pd_rise: Share = 0.005
    """A year. A significant rise in lifetime PD passes both this and `pd_ratio`."""
    overlays: Annotated[tuple[Overlay, ...], OneOrMore] = ()

    @model_validator(mode="after")
    def _in_order(self) -> "AllowanceParams":
        if self.stage_3_unpaid >= 30:
            raise ValueError('"stage_3_unpaid" counts instalments, and not days.')
        if self.stage_3_unpaid < self.stage_2_unpaid:
            raise ValueError('"stage_3_unpaid" is under "stage_2_unpaid".')
        if self.stage_3_days < self.stage_2_days:
            raise ValueError('"stage_3_days" is under "stage_2_days".')
        return self

    def limits(self, stage: int) -> tuple[int | None, int]:
        """A stage's days and instalments. Days give way where only the instalments were changed."""
        days = f"stage_{stage}_days"
        unpaid = f"stage_{stage}_unpaid"
        changed = self.model_dump(include={days, unpaid}, exclude_defaults=True)
        return None if changed.keys() == {unpaid} else getattr(self, days), getattr(self, unpaid)


class BacktestParams(Checked):
    """The dates that forecasts are made from."""

    dates: Annotated[tuple[Month, ...], OneOrMore] = ()
    most_dates: Annotated[Count, Field(ge=1)] = 6
    every: Annotated[Count, Field(ge=1, le=120)] | None = None
    """Months between dates, to try all that the data allows."""
    known_economy: bool = False
    """Whether each forecast is given the true path of the outside series."""


Positive = Annotated[Number, Field(gt=0)]


class LimitParams(Checked):
    """When a monthly drift check is breached."""

    false_alarm: Annotated[Number, Field(gt=0, lt=0.5)] = 0.05
    min_events: Positive = 10
    event_ratio: Annotated[Number, Field(ge=1)] = 1.25
    recovery_gap: Positive = 0.05
    hazard_shift: Positive = 0.2
    persistence_shift: Positive = 0.05
    recovery_shift: Positive = 0.05
    mix_shift: Positive = 0.1
    relabelled_months: Annotated[Count, Field(ge=0)] = 6
    restated_share: Share = 0.005
    modified_share: Share = 0.05
    missing_share: Share = 0.001
    verdict: Annotated[str | None, BeforeValidator(_grade)] = None
    """The monthly job exits 3 on this verdict, or a worse one."""


class ReportParams(Checked):
    """The report's labels."""

    title: Annotated[str, Field(coerce_numbers_to_str=True)] = "Loan book valuation"
    currency: str = ""


class Params(Checked):
    """All settings of a run. Each section feeds the stage of the same name."""

    format: Literal[1] = 1
    input: str = "data/raw"
    """What `dvc repro` reads. Other commands take their input as an argument."""
    data: DataParams = DataParams()
    regimes: RegimeParams = RegimeParams()
    default: DefaultParams = DefaultParams()
    recovery: RecoveryParams = RecoveryParams()
    valuation: ValuationParams = ValuationParams()
    scenarios: tuple[ScenarioSetting, ...] = Field(SCENARIOS, validate_default=True)
    adjustments: Annotated[tuple[Adjustment, ...], OneOrMore] = ()
    economy: EconomyParams = EconomyParams()
    allowance: AllowanceParams = AllowanceParams()
    backtest: BacktestParams = BacktestParams()
    limits: LimitParams = LimitParams()
    report: ReportParams = ReportParams()

    @model_validator(mode="before")
    @classmethod
    def _empty_sections(cls, data: Any) -> Any:
        """A heading whose settings are all commented out reads as null."""
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}

    @model_validator(mode="before")
    @classmethod
    def _one_kind_of_scenario(cls, data: Any) -> Any:
        """A scenario with a file or a weight goes with the economy's, wherever it is listed."""
        listed = data.get("scenarios") if isinstance(data, dict) else None
        if not isinstance(listed, list | tuple):
            return data
        moved = [
            each
            for each in listed
            if isinstance(each, dict) and (each.get("file") or each.get("weight") is not None)
        ]
        if not moved:
            return data
        economy = dict(data.get("economy") or {})
        economy["scenarios"] = [*as_list(economy.get("scenarios") or []), *moved]
        kept = [each for each in listed if each not in moved]
        return data | {"scenarios": kept, "economy": economy}

    @property
    def reading(self) -> DataParams:
        """`data`, with what the other sections need to be read."""
        columns = (column for adjustment in self.adjustments for column in adjustment.where)
        labels = [column for column in columns if column not in STANDARD_COLUMNS]
        days, unpaid = self.allowance.limits(stage=2)
        needed = {
            "ltv": self.data.ltv or "house_prices" in self.economy.series,
            "labels": tuple(dict.fromkeys([*self.data.labels, *labels])),
            "compared": tuple(name for each in self.adjustments for name in each.compared),
            "arrears_days": days,
            "arrears_unpaid": unpaid,
        }
        return self.data.model_copy(update=needed)

    @property
    def outside_files(self) -> dict[str, str]:
        """The series, scenarios and curve, each under a name for its part in the run."""
        series = {
            f"series/{n}": split_column(f)[0] for n, f in enumerate(self.economy.series.values())
        }
        scenarios = {f"scenarios/{n}": s.file for n, s in enumerate(self.economy.scenarios)}
        files = series | scenarios | {"valuation/curve": self.valuation.curve}
        return {name: file for name, file in files.items() if file}

    def known_at(self, month: int) -> "Params":
        """For a fit in the past, without later Bad periods, stated roll rates or adjustments."""
        end = format_month(month)
        periods = tuple((a, min(b, end)) for a, b in self.regimes.bad_periods if a <= end)
        regimes = self.regimes.model_copy(update={"bad_periods": periods})
        known = {"regimes": regimes, "valuation": ValuationParams(), "adjustments": ()}
        return self.model_copy(update=known)

    def with_files(self, place: Callable[[str], str]) -> "Params":
        """The same settings, with each file that they name in another place."""
        data = self.data
        economy = self.economy
        valuation = self.valuation
        scenarios = (
            s.model_copy(update={"file": s.file and place(s.file)}) for s in economy.scenarios
        )
        series = {role: place(file) for role, file in economy.series.items()}
        sections = {
            "data": data.model_copy(update={"layout": data.layout and place(data.layout)}),
            "economy": economy.model_copy(update={"series": series, "scenarios": tuple(scenarios)}),
            "valuation": valuation.model_copy(
                update={"curve": valuation.curve and place(valuation.curve)}
            ),
        }
        return self.model_copy(update=sections)

    @field_validator("data")
    @classmethod
    def _nothing_derived(cls, data: DataParams) -> DataParams:
        for name in sorted(data.model_fields_set - data.model_dump().keys()):
            raise ValueError(f'"{name}" is no setting. It follows from the other sections.')
        return data

    @field_validator("scenarios")
    @classmethod
    def _distinct_names(cls, scenarios: tuple[ScenarioSetting, ...]) -> tuple[ScenarioSetting, ...]:
        names = [scenario.name for scenario in scenarios]
        for name in names:
            if name is None:
                raise ValueError('each scenario needs a "name".')
            if names.count(name) > 1:
                raise ValueError(f'two scenarios are named "{name}".')
        return scenarios


def load_params(path: str | Path | None = None) -> Params:
    """Read and check a params file; without one, the defaults. Files are named from its folder."""
    if path is None:
        return Params()
    params = validate(Params, read_yaml(Path(path)), path)
    return params.with_files(lambda file: str(Path(path).parent / file))


def split_column(file: str) -> tuple[str, str]:
    """A series' path, and its column if that is named, as in FILE#COLUMN."""
    path, mark, column = file.rpartition("#")
    return (path, column) if mark and not Path(file).is_file() else (file, "")
