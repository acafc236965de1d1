"""The three fits, put together as the model that valuation reads."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import STATES, Floats
from rnpv.basics.months import format_month
from rnpv.estimation.collateral import fit_collateral
from rnpv.estimation.design import CAUSES
from rnpv.estimation.economy import EconomyFit
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model.file import FORMAT, FORMAT_WITHOUT_ECONOMY, Model


def assemble_model(
    history: History,
    economy: EconomyFit,
    features: FeatureFit,
    regimes: Regimes,
    hazards: Hazards,
    recoveries: Recoveries,
    provenance: dict[str, Any],
) -> Model:
    """A segment for each group of loans, with the fits' diagnostics."""
    secured, recovery = fit_collateral(economy.economy, history, regimes, recoveries), {}
    for state, fit in recoveries.states.items():
        mean = min(fit.mean / secured.divisors[state], 1.0)
        recovery[state] = {"mean": mean, "sd": min(fit.sd, (mean * (1 - mean)) ** 0.5)}
    ratios = {cause: effect["ratio"] for cause, effect in hazards.size_effects.items()}
    segments = [
        {
            "name": group.name,
            "where": group.where,
            **_by_amount(curves, ratios),
            "recovery": recovery,
            "observed_age": group.observed_age,
        }
        for group, (_, curves) in zip(hazards.groups, hazards.curves.groupby("group"), strict=True)
    ]
    return Model.model_validate(
        {
            "format": FORMAT if secured.economy.series else FORMAT_WITHOUT_ECONOMY,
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
            "overpayment": Overpayments.of(history).fit,
            "economy": secured.economy,
            "diagnostics": {
                "regimes_supported": regimes.supported,
                "states": regimes.source,
                "two_state_test": asdict(regimes.test),
                "mean_spell_months": regimes.mean_spell_months,
                "cycle_prior": asdict(regimes.cycle) | {"spells": list(regimes.cycle.spells)},
                "default_assumed": hazards.assumed_default,
                "recovery_assumed": recoveries.assumed,
                "warnings": [
                    *economy.warnings,
                    *features.warnings,
                    *regimes.warnings,
                    *hazards.warnings,
                    *recoveries.warnings,
                ],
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


def _by_amount(curves: pd.DataFrame, ratios: dict[str, float]) -> dict[str, dict[str, Floats]]:
    """Hazards weighted by amount lent. Nine decimals, rounded down to keep λ + μ within 1."""
    hazards: dict[str, dict[str, Floats]] = {cause: {} for cause in CAUSES}
    for state in STATES:
        room = np.ones(len(curves))
        for cause in CAUSES:
            hazard = np.minimum(curves[f"{cause}_{state}"].to_numpy() * ratios[cause], room)
            hazards[cause][state], room = np.floor(hazard * 1e9) / 1e9, room - hazard
    return hazards
