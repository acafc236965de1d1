"""The book in other futures: scenarios, one input at a time, and the reverse stress test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD
from rnpv.basics.months import format_month
from rnpv.engine.forward import expected_cash
from rnpv.engine.outlook import Outlook
from rnpv.model.economy import AS_MODELLED, Driver, Economy, Scenario
from rnpv.model.economy_paths import EconomyPaths, driver_values
from rnpv.model.segments import Multipliers
from rnpv.runtime.records import Frame
from rnpv.valuation.projection import Projection

BASE = AS_MODELLED.name
DOWNTURN_MONTHS = 24
SHOWN_MONTHS = 60
DRIVERS = {
    "change": "change over 12 months",
    "gap": "distance from normal",
    "ltv": "indexed loan-to-value",
    "incentive": "incentive to refinance",
}
_BASIS_POINT = 1e-4
_COHORT_MONTHS = 40_000
_BEYOND = 0.1  # of a driver's fitted range


@dataclass(frozen=True)
class Stress:
    """Every table starts with the model's own projection. They are empty without series."""

    scenarios: Frame = field(default_factory=pd.DataFrame)
    """name, weight, present_value, mean, change, ecl_12_months and ecl_lifetime."""
    losses: Frame = field(default_factory=pd.DataFrame)
    """name, quarter (its last month), and the defaults and undiscounted losses in it."""
    paths: Frame = field(default_factory=pd.DataFrame)
    """name, series, month, value, and for the own projection the low and high of its 90% band."""
    warnings: tuple[str, ...] = ()
    default_multiple: float | None = None
    """That of the default hazard, for two years, at which the book is worth just its balance. None
    if it is worth less already, or if no multiple up to 50 would do it."""
    worst: str | None = None
    worst_multiple: float | None = None
    """The same as a multiple of what the `worst` scenario does to the log hazards."""

    @property
    def weighted_value(self) -> float | None:
        """The present value, over the scenarios that have weights."""
        table = self.scenarios.dropna(subset="weight") if len(self.scenarios) else self.scenarios
        return float(table["weight"] @ table["present_value"]) if len(table) else None


def _compared(rows: list[dict[str, object]]) -> pd.DataFrame:
    """With each row's `change` from the first."""
    table = pd.DataFrame(rows)
    return table.assign(change=table["mean"] - table["mean"][0])


def run_scenarios(base: Projection, scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """A row for the model itself, then one for each scenario, with its `change` in value."""
    rows: list[dict[str, object]] = [{"name": BASE, "settings": "", **base.summary()}]
    for scenario in scenarios:
        words = "; ".join(_shocks_in_words(scenario, base))
        does_nothing = scenario.shocks.keys() == {"bad_months"} and not base.outlook.two_states
        figures = {} if does_nothing else base.under(scenario).summary()
        rows.append({"name": scenario.name, "settings": words, **figures})
    return _compared(rows)


def _shocks_in_words(scenario: Scenario, base: Projection) -> list[str]:
    words = {
        "bad_months": f"a run of {scenario.bad_months} Bad months",
        "default_multiplier": f"defaults ×{scenario.default_multiplier:g}",
        "prepayment_multiplier": f"prepayments ×{scenario.prepayment_multiplier:g}",
        "recovery_haircut": f"recoveries cut by {100 * scenario.recovery_haircut:g}%",
        "discount_shift": f"discount rate {100 * scenario.discount_shift:+g} points",
    }
    if not base.outlook.two_states:
        words["bad_months"] += " cannot be applied, since the model has no Bad state"
    if base.assumptions.rates.index is not None:
        words["discount_shift"] += "; the whole curve moves, and any floating loans with it"
    return [words[name] for name in scenario.shocks]


def _at_shifted_rates(base: Projection, shift: float) -> Projection:
    return base.under(Scenario(name="Other rates", discount_shift=shift))


def rate_risk(base: Projection) -> dict[str, float]:
    """The effective `duration` in years, and `pv01`, the change if rates rise a basis point."""
    up = _at_shifted_rates(base, _BASIS_POINT).present_value
    down = _at_shifted_rates(base, -_BASIS_POINT).present_value
    pv01 = (up - down) / 2
    return {"duration": -pv01 / (_BASIS_POINT * (up + down) / 2 or np.inf), "pv01": pv01}


def run_sensitivities(base: Projection) -> pd.DataFrame:
    """The change in value when one `input` is moved `down` and `up`, the largest first."""
    outlook = base.outlook
    rows = []

    def add(name: str, down: str, up: str, cases: Sequence[Outlook | Projection]) -> None:
        moved = (base.in_outlook(case) if isinstance(case, Outlook) else case for case in cases)
        rows.append((name, down, up, *(each.mean - base.mean for each in moved)))

    risks = {
        "Default hazard": "default",
        "Prepayment hazard": "prepayment",
        "Recoveries": "recovery",
    }
    for name, risk in risks.items():
        add(name, "−20%", "+20%", [outlook.scaled(Multipliers(**{risk: by})) for by in (0.8, 1.2)])
    shifted = [_at_shifted_rates(base, shift) for shift in (-0.01, 0.01)]
    add("Discount rate", "−1 point", "+1 point", shifted)
    if outlook.two_states:
        add("Next month", "Good", "Bad", [outlook.starting(0.0), outlook.starting(1.0)])
        for name, state in {"Bad spells": BAD, "Good spells": GOOD}.items():
            markets = (outlook.market.with_longer_spells(state, times) for times in (0.5, 2))
            add(name, "half as long", "twice as long", [*map(outlook.in_market, markets)])
    if base.positions.profiles.unpaid.any():
        certain = [replace(outlook, roll_rates=np.array([0.0, roll])) for roll in (0, 1)]
        add("Late loans", "all cure", "all default", certain)
    table = pd.DataFrame(rows, columns=["input", "down", "up", "change_down", "change_up"])
    size = table[["change_down", "change_up"]].abs().max(axis=1)
    return table.loc[size.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


def run_stress(base: Projection) -> Stress:
    """The book under the model's scenarios, and the downturns that would wipe out its margin."""
    economy = base.assumptions.model.economy
    multiple = _break_even(base, lambda times: _downturn(base.outlook, times), least=1, most=50)
    moving = [scenario for scenario in economy.scenarios if scenario.moves]
    if not economy.series and not moving:
        return Stress(default_multiple=multiple)
    still = [
        each.weight for each in economy.scenarios if not each.moves and each.weight is not None
    ]
    own = Scenario(name=BASE, weight=min(sum(still), 1) if still else None)
    rows: list[dict[str, object]] = []
    losses = []
    paths = []
    for scenario in (own, *moving):
        projection = base.under(scenario)
        rows.append({"name": scenario.name, "weight": scenario.weight, **projection.summary()})
        losses.append(_losses_by_quarter(projection))
        paths += _paths(economy.under(scenario.paths), scenario.name)
    table = _compared(rows).astype({"weight": float})
    # Only a path of the series can be made deeper.
    by_paths = [not each.shocks for each in (own, *moving)]
    worst = (own, *moving)[table["ecl_lifetime"][by_paths].idxmax()]
    stress = Stress(
        table,
        pd.concat(losses, ignore_index=True),
        pd.concat(paths, ignore_index=True) if paths else pd.DataFrame(),
        scenario_warnings(base),
        multiple,
    )
    if not worst.paths:
        return stress
    theirs = base.under(worst).outlook
    deeper = _break_even(base, lambda times: base.outlook.towards(theirs, times), least=0, most=10)
    return replace(stress, worst=worst.name, worst_multiple=deeper)


def _downturn(outlook: Outlook, times: float) -> Outlook:
    levels = outlook.market.levels.copy()
    levels[:DOWNTURN_MONTHS] *= (times, 1.0)
    return outlook.in_market(replace(outlook.market, levels=levels))


def _break_even(
    base: Projection, outlook: Callable[[float], Outlook], least: float, most: float
) -> float | None:
    """The multiple that leaves no margin, from a sample's change to the exact figure."""
    from scipy import optimize

    sample = base.placement.cohorts.within(_COHORT_MONTHS)
    usual = base.measure.total(expected_cash(sample, base.outlook))

    def margin(times: float) -> float:
        return float(base.mean + base.measure.total(expected_cash(sample, outlook(times))) - usual)

    if base.mean <= 0 or margin(most) > 0:
        return None
    return round(float(optimize.brentq(margin, least, most, xtol=2e-3)), 2)


def _losses_by_quarter(projection: Projection) -> pd.DataFrame:
    by_month = pd.DataFrame(
        {"defaults": projection.cash.defaults, "losses": projection.cash.losses}
    )
    last_month = projection.portfolio.history.as_of + 3 * (by_month.index // 3 + 1)
    by_quarter = by_month.groupby(last_month).sum().rename(format_month).rename_axis("quarter")
    return by_quarter.reset_index().assign(name=projection.assumptions.scenario.name)


def _paths(economy: Economy, name: str) -> list[pd.DataFrame]:
    """The own projection has the known past before it."""
    futures = EconomyPaths.of(economy)
    tables = []
    for label, series in economy.series.items():
        first = series.start if name == BASE else economy.month
        months = np.arange(first, economy.month + SHOWN_MONTHS + 1)
        values = series.published(futures.central(label, months))
        table = pd.DataFrame({"month": months, "value": values})
        if name == BASE:
            from_today = futures.paths[label][11 : 12 + SHOWN_MONTHS]
            ends = np.quantile(from_today, [0.05, 0.95], axis=1)
            table.loc[months >= economy.month, ["low", "high"]] = series.published(ends).T
        tables.append(table.assign(name=name, series=label))
    return tables


def scenario_warnings(base: Projection) -> tuple[str, ...]:
    """One for each scenario that was altered, leaves the range of the fit, or cannot be applied."""
    economy = base.assumptions.model.economy
    warnings = []
    for scenario in economy.scenarios:
        remarks = [*scenario.notes, *_beyond_the_fit(economy.under(scenario.paths), scenario)]
        if scenario.bad_months and not base.outlook.two_states:
            remarks.append("Its Bad months cannot be applied, since the model has no Bad state.")
        if remarks:
            warnings.append(f'Scenario "{scenario.name}": {" ".join(remarks)}')
    return tuple(warnings)


def _beyond_the_fit(economy: Economy, scenario: Scenario) -> list[str]:
    """Drivers that the scenario takes outside the range on which they were fitted."""
    futures = EconomyPaths.of(economy)
    remarks = []
    for driver in economy.drivers:
        months = len(scenario.paths.get(driver.series, ()))
        if not (driver.fitted_range and months):
            continue
        if driver.by_loan:
            values = futures.shift(driver, futures.paths)[:months, :1] + economy.typical(driver)
        else:
            series = economy.series[driver.series]
            values = driver_values(driver, series, futures.paths[driver.series])[:months, 0]
        low, high = driver.fitted_range
        room = _BEYOND * (high - low)
        too_high = values.max(initial=high) > high + room
        # A loan that is nearly repaid has a lower LTV than any, and that is no stress.
        too_low = values.min(initial=low) < low - room and driver.kind != "ltv"
        if too_high or too_low:
            show = in_words(driver, economy)
            whose = "the loans'" if driver.by_loan else f"{driver.series}'s"
            remarks.append(
                f"{whose} {DRIVERS[driver.kind]} reaches "
                f"{show(values.max() if too_high else values.min())}, and was fitted from "
                f"{show(low)} to {show(high)}"
            )
    beyond = "It goes outside the range that was fitted, where effects are a bounded guess"
    return [f"{beyond}: {'; '.join(remarks)}."] if remarks else []


def in_words(driver: Driver, economy: Economy) -> Callable[[float], str]:
    """How a driver's values read."""
    if driver.kind == "ltv":
        return lambda value: f"{np.exp(value):.0%}"
    if driver.kind == "incentive":
        return lambda value: f"{value:+.1f} points".replace("-", "−")
    if economy.series[driver.series].logged:
        return lambda value: f"{np.expm1(value):+.0%}".replace("-", "−")
    return lambda value: f"{value:+.3g}".replace("-", "−")
