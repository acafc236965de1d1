"""Default and prepayment as discrete-time competing risks.

References
----------
Allison (1982), Discrete-time methods for the analysis of event histories.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import BAD, GOOD, STATES, Z_90, Floats
from rnpv.basics.cautions import Warnings
from rnpv.basics.months import format_month
from rnpv.estimation.cloglog import probability
from rnpv.estimation.experience import CAUSES, AgeRows, Cause, Experience, Group
from rnpv.estimation.formula import season
from rnpv.estimation.hazard_diagnostics import (
    RATIO_AGE,
    STATE_EFFECT,
    hazard_warnings,
    past_table,
    ratio_table,
    term_table,
)
from rnpv.estimation.regimes import Regimes
from rnpv.estimation.regression import Regression, fit_regression, hazard_error
from rnpv.model.effects import Season, Vintages
from rnpv.model.market import blend
from rnpv.model.uncertainty import HazardError
from rnpv.runtime.records import Frame
from rnpv.runtime.threads import single_threaded

_SIZE_EFFECT_SD = 0.1


def annual(hazard: Any) -> Any:
    """A monthly hazard compounded over twelve months."""
    return 1 - (1 - hazard) ** 12


def confidence_interval(estimate: Any, log_error: Any, top: float = 1.0) -> tuple[Any, Any]:
    """The ends of the 90% interval of a positive estimate."""
    spread = np.exp(Z_90 * log_error)
    return estimate / spread, np.minimum(estimate * spread, top)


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
        return np.array([self.past[cause] * self.past[f"{cause}_season"] for cause in CAUSES])

    def loans_of(self, term: int) -> str:
        """The band of terms that ends at `term`, in words."""
        shortest = min(group.shortest_term for group in self.groups if group.term == term)
        return (
            f"{term}-month loans" if shortest == term else f"loans of {shortest} to {term} months"
        )

    @property
    def by_segment(self) -> pd.DataFrame:
        """Each `Group`, with its hazards at an `age` of a year, or halfway through a short term."""
        ages = np.array([min(RATIO_AGE, (g.shortest_term + 1) // 2) for g in self.groups])
        at_age = self.curves[self.curves["age"] == ages[self.curves["group"]]].set_index("group")
        return pd.DataFrame(map(vars, self.groups)).join(at_age)

    @property
    def state_ratios(self) -> pd.DataFrame:
        """Bad against Good, by cause; empty with one state."""
        return self.ratios[self.ratios["effect"] == STATE_EFFECT].set_index("cause")


@single_threaded
def fit_hazards(experience: Experience, regimes: Regimes, assumed: float | None = None) -> Hazards:
    """Fit λ and μ, each as one regression. `assumed` is an annual PD that replaces the fit of λ."""
    fits: dict[Cause, Regression] = {
        "default": fit_regression(experience, "default", regimes, assumed),
        "prepayment": fit_regression(experience, "prepayment", regimes, assumed=None),
    }
    curves = _curves(fits, experience.rows)
    states = [BAD, GOOD] if regimes.two_states else [GOOD]
    ratios = [ratio_table(cause, fits[cause], experience) for cause in CAUSES]
    by_term = [term_table(c, s, fits[c], curves, experience) for c in CAUSES for s in states]
    sizes = {str(cause): _size_effect(cause, fits[cause], experience) for cause in CAUSES}
    vintages = Vintages(
        starts=tuple(map(format_month, experience.vintage_starts)),
        **{str(c): _multipliers(fits[c].fit.values(fits[c].formula.vintage)) for c in CAUSES},
    )
    through_next_year = season(len(experience.months) + 12)
    seasons = {str(c): _multipliers(fits[c].fit.values(through_next_year)[-12:]) for c in CAUSES}
    open_vintages = experience.vintage_of(experience.history.outstanding().loans["origination"])
    open_loans = np.bincount(open_vintages, minlength=len(vintages.starts)).astype(float)
    return Hazards(
        groups=experience.groups,
        curves=curves,
        ratios=pd.concat(ratios, ignore_index=True),
        by_term=pd.concat(by_term, ignore_index=True),
        size_effects=sizes,
        errors={c: hazard_error(fits[c], experience, open_loans, sizes[c]["se"]) for c in CAUSES},
        levels={cause: fits[cause].slow_forecast for cause in CAUSES},
        warnings=tuple(hazard_warnings(experience, fits, vintages, assumed)),
        season=Season(**seasons),
        vintages=vintages,
        past=past_table(fits, experience),
        assumed_default=assumed,
    )


def _curves(fits: dict[Cause, Regression], rows: AgeRows) -> pd.DataFrame:
    curves: dict[str, np.ndarray] = {"group": rows.group, "age": rows.age}
    for index, state in enumerate(STATES):
        default, prepayment = (probability(fits[cause].predictor(index)) for cause in CAUSES)
        curves[f"default_{state}"] = default
        # Fitted on those who did not default, so λ + μ cannot pass 1.
        curves[f"prepayment_{state}"] = prepayment * (1 - default) * (rows.age < rows.term)
        for cause, fit in fits.items():
            curves[f"{cause}_{state}_se"] = fit.error(fit.in_state(index))
    return pd.DataFrame(curves)


def _multipliers(logs: Floats) -> tuple[float, ...]:
    return tuple(np.exp(logs).round(5).clip(1e-5).tolist())


def _size_effect(cause: Cause, fit: Regression, experience: Experience) -> dict[str, float]:
    """How much more the average unit of money is exposed than the average loan.

    Value is money, so where large loans behave unlike small ones a hazard by count misvalues the
    book. The ratio is shrunk towards 1, so that a few very large loans cannot set it.
    """
    ended = experience.finished_events(cause)
    if not (ended.any() and len(fit.cells.row)):
        return {"ratio": 1.0, "se": 0.0}
    cells = fit.cells[fit.cells.month < experience.finished_months]
    by_state = [fit.predictor(state)[cells.row] for state in (BAD, GOOD)]
    predictor = blend(fit.p_bad[cells.month], by_state) + fit.lasting(cells) - cells.offset
    own_multiplier = np.exp(experience.scores[CAUSES.index(cause)])
    expected = experience.per_loan(cause, cells, probability(predictor)) * own_multiplier
    amount = experience.history.loans["amount"].to_numpy()
    mean = np.average(amount, weights=expected)
    variance = max(np.average(amount**2, weights=expected) / mean**2 - 1, 0.0) / ended.sum()
    credibility = _SIZE_EFFECT_SD**2 / (_SIZE_EFFECT_SD**2 + variance)
    ratio = (amount[ended].mean() / mean) ** credibility
    return {"ratio": float(ratio), "se": float(np.sqrt(credibility * variance))}
