"""What the hazard stage found. Apart from the fit, so that reading it does not load lifelines."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.cautions import Warnings
from rnpv.model.effects import Season, Vintages
from rnpv.model.uncertainty import HazardError
from rnpv.runtime.records import Frame

STATE_EFFECT = "Bad state"
RATIO_AGE = 12
_Z_90 = 1.6448536269514722


def annual(hazard: Any) -> Any:
    """A monthly hazard compounded over twelve months."""
    return 1 - (1 - hazard) ** 12


def band(estimate: Any, log_error: Any, top: float = 1.0) -> tuple[Any, Any]:
    """The 90% interval of a positive estimate."""
    spread = np.exp(_Z_90 * log_error)
    return estimate / spread, np.minimum(estimate * spread, top)


@dataclass(frozen=True)
class Group:
    """One combination of segment values and term."""

    name: str
    where: dict[str, str | int | list[int]]
    loan_months: int
    defaults: int
    prepayments: int
    observed_age: int
    """The hazards are extrapolated past this age: few loans of the term were seen older."""

    @property
    def term(self) -> int:
        """The longest of the group's terms."""
        return int(np.max(self.where["term"]))


@dataclass(frozen=True)
class Hazards:
    """Monthly hazards by count of loans, in an average month and vintage. Errors are of the log."""

    groups: tuple[Group, ...]
    curves: Frame
    """group, age, and for each cause and state a hazard and its error: default_B, default_B_se…"""
    ratios: Frame
    """cause, effect, against, ratio, se: Bad against Good, and each group against the largest."""
    by_term: Frame
    """cause, term, state, age, at_risk, events; hazard and se for the term's overall mix of
    segments; nelson_aalen and the fitted `cumulative` for the loans that were really at risk."""
    size_effects: dict[str, dict[str, float]]
    """By cause, the `ratio` of the hazard by amount lent to that by count, and its log's `se`."""
    errors: dict[str, HazardError]
    """By cause."""
    levels: dict[str, tuple[float, ...]]
    """By cause, the slow level's multiplier in each month ahead."""
    warnings: Warnings = ()
    season: Season = field(default_factory=Season)
    vintages: Vintages = field(default_factory=Vintages)
    past: Frame = field(default_factory=pd.DataFrame)
    """month, and for each cause the slow level's multiplier (default), the error of its log
    (default_se) and the season's multiplier (default_season)."""
    assumed_default: float | None = None
    """The annual PD that stands in for a fit, if one was stated."""

    def past_levels(self) -> Floats:
        """The slow level times the season, for each hazard and past month: (2, months)."""
        causes = ("default", "prepayment")
        return np.array([self.past[cause] * self.past[f"{cause}_season"] for cause in causes])

    def loans_of(self, term: int) -> str:
        """The band of terms that ends at `term`, in words."""
        shortest = min(np.min(group.where["term"]) for group in self.groups if group.term == term)
        return (
            f"{term}-month loans" if shortest == term else f"loans of {shortest} to {term} months"
        )

    @property
    def by_segment(self) -> pd.DataFrame:
        """Each `Group`, with its hazards at an `age` of a year, or halfway through a short term."""
        ages = np.array([min(RATIO_AGE, (np.min(g.where["term"]) + 1) // 2) for g in self.groups])
        at_age = self.curves[self.curves["age"] == ages[self.curves["group"]]].set_index("group")
        return pd.DataFrame(map(vars, self.groups)).join(at_age)

    @property
    def state_ratios(self) -> pd.DataFrame:
        """Bad against Good, by cause; empty with one state."""
        return self.ratios[self.ratios["effect"] == STATE_EFFECT].set_index("cause")
