"""The three fits, put together as the model that valuation reads."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rnpv.arrays import STATES, Floats
from rnpv.estimation.curves import Hazards
from rnpv.estimation.design import CAUSES
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.states import Regimes
from rnpv.model import FORMAT, Model
from rnpv.months import format_month


def assemble_model(
    regimes: Regimes, hazards: Hazards, recoveries: Recoveries, provenance: dict[str, Any]
) -> Model:
    """A segment for each group of loans, with the fits' diagnostics."""
    recovery = {s: {"mean": fit.mean, "sd": fit.sd} for s, fit in recoveries.states.items()}
    segments = [
        {
            "name": group.name,
            "where": group.where,
            **{c: {s: _trim(curves[f"{c}_{s}"].to_numpy()) for s in STATES} for c in CAUSES},
            "recovery": recovery,
            "observed_age": group.observed_age,
        }
        for group, (_, curves) in zip(hazards.groups, hazards.curves.groupby("group"), strict=True)
    ]
    return Model.model_validate(
        {
            "format": FORMAT,
            "as_of": format_month(regimes.months["month"].iloc[-1]),
            "persistence": dict(zip(STATES, regimes.persistence.tolist(), strict=True)),
            "p_bad_now": regimes.p_bad_now,
            "segments": segments,
            "diagnostics": {
                "regimes_supported": regimes.supported,
                "states": regimes.source,
                "two_state_test": asdict(regimes.test),
                "mean_spell_months": regimes.mean_spell_months,
                "recovery_assumed": recoveries.assumed,
                "warnings": [*regimes.warnings, *hazards.warnings, *recoveries.warnings],
            },
            "provenance": provenance,
        }
    )


def _trim(hazard: Floats) -> list[float]:
    """Nine decimals, rounded down so that λ + μ stays within 1."""
    return list((np.floor(hazard * 1e9) / 1e9).tolist())
