"""The fits of one history, in their order, and the model that they make."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import STATES, Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.estimation.cycle import Cycle, choose_cycle
from rnpv.estimation.economy import EconomyFit, fit_economy
from rnpv.estimation.experience import CAUSES, Experience
from rnpv.estimation.features import FeatureFit, fit_features
from rnpv.estimation.formula import SLOW_MEMORY
from rnpv.estimation.hazards import Hazards, fit_hazards
from rnpv.estimation.recovery import Recoveries, fit_collateral, fit_recoveries
from rnpv.estimation.regimes import Regimes, fit_regimes, one_state
from rnpv.histories.counts import Counts, count_cells
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.scores import risk_bands
from rnpv.model.file import FORMAT, Model
from rnpv.model.market import Transition
from rnpv.params import Params

MIN_MONTHS = 12
MIN_MONTHS_IF_ASSUMED = 3
MIN_DEFAULTS = 10


@dataclass(frozen=True)
class Calibration:
    """A history, its fits, and the model that they make."""

    experience: Experience
    economy: EconomyFit
    features: FeatureFit
    regimes: Regimes
    hazards: Hazards
    recoveries: Recoveries
    model: Model

    @property
    def history(self) -> History:
        """The loans that were fitted."""
        return self.experience.history


class Calibrator:
    """The order of the fits: each step below, from the steps above it.

    A step runs when it is first asked for. A result that is already at hand, such as one that a
    stage has stored, is passed by its step's name or assigned to it, and later steps start from it.
    """

    def __init__(
        self, history: History, params: Params, hindsight: bool = False, **at_hand: Any
    ) -> None:
        self.history = history
        self._params = params
        self._hindsight = hindsight
        self._assumed = params.default.assumption is not None
        vars(self).update(at_hand)

    @cached_property
    def counted(self) -> Experience:
        """The history in cells, before any effect is known."""
        return experience_of(self.history, self._params)

    @cached_property
    def cycle(self) -> Cycle:
        """The prior for this book's kind of lending."""
        totals = self.counted.counts.finished.sum()
        term = float(self.history.loans["term"].median())
        return choose_cycle(
            self._params.regimes.prior, term, totals["defaults"] / totals["at_risk"]
        )

    @cached_property
    def economy(self) -> EconomyFit:
        """The effects of any outside series."""
        series = self._params.economy.series
        return fit_economy(self.counted, series, self.cycle, self._assumed, self._hindsight)

    @cached_property
    def features(self) -> FeatureFit:
        """The effects of the loans' own columns, given the economy's."""
        experience = replace(self.counted, economy=self.economy.economy)
        return fit_features(experience, self._params.default.by_rate, self._assumed)

    @cached_property
    def experience(self) -> Experience:
        """The cells with both, and with each loan in the risk bands that valuation will use."""
        counted = self.counted
        features = self.features.features
        bands = risk_bands(features, counted.history, counted.names, counted.counts.group)
        scores = np.asarray(features.step * bands, float)
        return replace(counted, economy=self.economy.economy, scores=scores)

    @cached_property
    def regimes(self) -> Regimes:
        """The market's states, which explain what the economy has left of the cycle."""
        cycle = self.cycle.less(self.economy.variance)
        return fit_regimes(self.experience, cycle, self._params.regimes, self._assumed)

    @cached_property
    def hazards(self) -> Hazards:
        """Default and prepayment in each state."""
        return fit_hazards(self.experience, self.regimes, self._params.default.assumption)

    @cached_property
    def recoveries(self) -> Recoveries:
        """The recovery in each state."""
        return fit_recoveries(self.history, self.regimes, self._params.recovery)

    def model(self, provenance: dict[str, Any]) -> Model:
        """All the fits as valuation reads them, with a segment for each group of loans."""
        fits = (self.economy, self.features, self.regimes, self.hazards, self.recoveries)
        economy, features, regimes, hazards, recoveries = fits
        secured = fit_collateral(economy.economy, self.history, regimes, recoveries)
        ratios = {cause: effect["ratio"] for cause, effect in hazards.size_effects.items()}
        by_group = zip(hazards.groups, hazards.curves.groupby("group"), strict=True)
        segments = [
            {
                "name": group.name,
                "where": group.where,
                **_by_amount(curves, ratios),
                "recovery": secured.recovery,
                "observed_age": group.observed_age,
            }
            for group, (_, curves) in by_group
        ]
        return Model.model_validate(
            {
                "format": FORMAT,
                "as_of": format_month(regimes.months["month"].iloc[-1]),
                "persistence": dict(zip(STATES, regimes.persistence.tolist(), strict=True)),
                "p_bad_now": regimes.p_bad_now,
                "segments": segments,
                "by_count": {cause: 1 / ratio for cause, ratio in ratios.items()},
                "levels": hazards.levels,
                "hazard_effects": {
                    "season": hazards.season,
                    "vintages": hazards.vintages,
                    "features": features.features,
                },
                "workouts": recoveries.development.workouts,
                "overpayment": Overpayments.of(self.history).fit,
                "economy": secured.economy,
                "past": _past(regimes, hazards),
                "diagnostics": {
                    "regimes_supported": regimes.supported,
                    "states": regimes.source,
                    "two_state_test": asdict(regimes.test),
                    "mean_spell_months": regimes.mean_spell_months,
                    "cycle_prior": asdict(regimes.cycle) | {"spells": list(regimes.cycle.spells)},
                    "default_assumed": hazards.assumed_default,
                    "recovery_assumed": recoveries.assumed,
                    "warnings": [warning for fit in fits for warning in fit.warnings],
                },
                "provenance": provenance,
                "uncertainty": {
                    "chain": regimes.draws.tolist(),
                    **hazards.errors,
                    "recovery": {state: fit.se for state, fit in recoveries.states.items()}
                    | {"pooled": recoveries.states["B"].pooled},
                },
            }
        )


def calibrate(history: History, params: Params, hindsight: bool = False) -> Calibration:
    """Every fit at once, for work that keeps no stage files.

    With `hindsight`, the series are known up to `as_of`, whether or not they were published by
    then.
    """
    steps = Calibrator(history, params, hindsight)
    return Calibration(
        experience=steps.experience,
        economy=steps.economy,
        features=steps.features,
        regimes=steps.regimes,
        hazards=steps.hazards,
        recoveries=steps.recoveries,
        model=steps.model(provenance={}),
    )


def refit_with_one_state(known: Calibration, params: Params) -> Model:
    """The model that follows from the same economy and features if every month is Good."""
    found = known.regimes
    steps = Calibrator(
        known.history,
        params,
        economy=known.economy,
        features=known.features,
        experience=known.experience,
        regimes=one_state(found.months, found.test, found.supported, found.cycle),
    )
    return steps.model(provenance={})


def experience_of(history: History, params: Params) -> Experience:
    """Count a history, and refuse one from which any fit would be a guess."""
    history = Overpayments.of(history).without_early_ends
    counts = count_cells(history)
    _require_history(counts, params.default.assumption is not None)
    roll = roll_rates(history, params.valuation.late_roll_rates)
    return Experience(history, counts, roll, scores=np.zeros((2, len(history.loans))))


def _require_history(counts: Counts, assumed: bool) -> None:
    months = counts.finished["month"].nunique()
    defaults = int(counts.finished["defaults"].sum())
    if (assumed and months >= MIN_MONTHS_IF_ASSUMED) or (
        months >= MIN_MONTHS and defaults >= MIN_DEFAULTS
    ):
        return
    unfinished = (
        f"Months after {format_month(counts.last_finished_month)} are unfinished, because their "
        "defaults are not yet confirmed."
    )
    seen = (
        f"it has {count_of(months, 'finished month')} and {count_of(defaults, 'default')} in them"
    )
    if months < MIN_MONTHS_IF_ASSUMED:
        raise InputError(
            f"The history is too short to fit: {seen}, and even a fit with assumed defaults needs "
            f"{MIN_MONTHS_IF_ASSUMED} months. {unfinished} Add history, or write a model.json by "
            "hand."
        )
    problem = "is too short to fit" if months < MIN_MONTHS else "has too few defaults to fit"
    raise InputError(
        f"The history {problem}: {seen}, and a fit needs {MIN_MONTHS} months and {MIN_DEFAULTS} "
        f"defaults. {unfinished} Add history, or state a default assumption: the annual PD over a "
        "whole cycle. With so few defaults, state the recovery too. Add --default-rate 0.01 "
        "--recovery 0.3, with your own figures, or in params.yaml:\n"
        "  default:\n    assumption: 0.01\n  recovery:\n    assumption: {mean: 0.3, sd: 0.2}"
    )


def _past(regimes: Regimes, hazards: Hazards) -> dict[str, Any]:
    following = Transition.of(regimes.persistence).roll(regimes.months["p_bad_filtered"])
    return {
        "was_bad": regimes.months["p_bad"].round(6).tolist(),
        "p_bad": following.round(6).clip(0, 1).tolist(),
        "level": hazards.past["default"].round(6).clip(1e-6).tolist() if len(hazards.past) else (),
        "memory": SLOW_MEMORY,
    }


def _by_amount(curves: pd.DataFrame, ratios: dict[str, float]) -> dict[str, dict[str, Floats]]:
    """Hazards weighted by amount lent. Nine decimals, rounded down to keep λ + μ within 1."""
    hazards: dict[str, dict[str, Floats]] = {cause: {} for cause in CAUSES}
    for state in STATES:
        room = np.ones(len(curves))
        for cause in CAUSES:
            hazard = np.minimum(curves[f"{cause}_{state}"].to_numpy() * ratios[cause], room)
            hazards[cause][state] = np.floor(hazard * 1e9) / 1e9
            room -= hazard
    return hazards
