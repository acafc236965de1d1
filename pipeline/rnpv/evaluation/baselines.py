"""The methods that a backtest compares. Each makes a model from what was known at a date."""

from collections.abc import Callable

import numpy as np

from rnpv.basics.arrays import STATES
from rnpv.estimation.assemble import assemble_model
from rnpv.estimation.calibrate import Calibration
from rnpv.estimation.design import CAUSES
from rnpv.estimation.fit_hazards import fit_hazards
from rnpv.estimation.fit_regimes import one_state
from rnpv.estimation.recovery import fit_recoveries
from rnpv.model.file import FORMAT, Model
from rnpv.params import Params


def our_model(known: Calibration, params: Params) -> Model:
    """The model that a run at that date would have published."""
    return known.model


def one_state_model(known: Calibration, params: Params) -> Model:
    """The same fit without market states."""
    if not known.regimes.two_states:
        return known.model
    regimes = one_state(known.regimes.months, known.regimes.test, None)
    recoveries = fit_recoveries(known.history, regimes, params.recovery)
    return assemble_model(regimes, fit_hazards(known.counts, regimes), recoveries, {})


def constant_model(known: Calibration, params: Params) -> Model:
    """One default rate, prepayment rate and recovery for every loan and month."""
    totals, states = known.counts.finished.sum(), known.recoveries.states.values()
    mean = np.average([z.mean for z in states], weights=[z.workouts or 1 for z in states])
    same = {cause: totals[f"{cause}s"] / totals["at_risk"] for cause in CAUSES}
    risks = same | {"recovery": {"mean": float(mean), "sd": 0.0}}
    both = {name: dict.fromkeys(STATES, value) for name, value in risks.items()}
    segments = [{"name": s.name, "where": s.where, **both} for s in known.model.segments]
    chain = {"persistence": {"B": 0.0, "G": 1.0}, "p_bad_now": 0.0}
    return Model.model_validate({"format": FORMAT, **chain, "segments": segments})


FORECASTERS: dict[str, Callable[[Calibration, Params], Model]] = {
    "forecast": our_model,
    "one_state": one_state_model,
    "constant": constant_model,
}
"""By the keys of `track_record.METHODS`."""
