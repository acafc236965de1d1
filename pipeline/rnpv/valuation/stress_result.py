"""What the scenarios of the economy found, and the words for their drivers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rnpv.model.economy import Driver, Economy
from rnpv.runtime.records import Frame

BASE = "As modelled"
DOWNTURN_MONTHS = 24
DRIVERS = {
    "change": "change over 12 months",
    "gap": "distance from normal",
    "ltv": "indexed loan-to-value",
    "incentive": "incentive to refinance",
}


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


def in_words(driver: Driver, economy: Economy) -> Callable[[float], str]:
    """How a driver's values read."""
    if driver.kind == "ltv":
        return lambda value: f"{np.exp(value):.0%}"
    if driver.kind == "incentive":
        return lambda value: f"{value:+.1f} points".replace("-", "−")
    if economy.series[driver.series].logged:
        return lambda value: f"{np.expm1(value):+.0%}".replace("-", "−")
    return lambda value: f"{value:+.3g}".replace("-", "−")
