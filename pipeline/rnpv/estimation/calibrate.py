"""Every fit of one history in a single call, for work that keeps no stage files."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import STATES
from rnpv.estimation.assemble import assemble_model
from rnpv.estimation.design import CAUSES
from rnpv.estimation.fit_hazards import fit_hazards
from rnpv.estimation.fit_regimes import fit_regimes, one_state
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries, fit_recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.histories.counts import Counts, count_cells
from rnpv.histories.history import History
from rnpv.model.file import FORMAT, Model
from rnpv.params import Params


@dataclass(frozen=True)
class Calibration:
    """A history, its fits, and the model that they make."""

    history: History
    counts: Counts
    regimes: Regimes
    hazards: Hazards
    recoveries: Recoveries
    model: Model


def calibrate(history: History, params: Params) -> Calibration:
    """What the stages from regimes to model do."""
    counts = count_cells(history)
    regimes = fit_regimes(counts, params.regimes)
    hazards = fit_hazards(counts, regimes)
    recoveries = fit_recoveries(history, regimes, params.recovery)
    model = assemble_model(regimes, hazards, recoveries, {})
    return Calibration(history, counts, regimes, hazards, recoveries, model)


def one_state_model(fits: Calibration, params: Params) -> Model:
    """The same fit without market states: a baseline."""
    if not fits.regimes.two_states:
        return fits.model
    regimes = one_state(fits.regimes.months, fits.regimes.test, None)
    recoveries = fit_recoveries(fits.history, regimes, params.recovery)
    return assemble_model(regimes, fit_hazards(fits.counts, regimes), recoveries, {})


def constant_model(fits: Calibration) -> Model:
    """One default rate, prepayment rate and recovery for every loan and month: a baseline."""
    totals, states = fits.counts.finished.sum(), fits.recoveries.states.values()
    mean = np.average([z.mean for z in states], weights=[z.workouts or 1 for z in states])
    same = {cause: totals[f"{cause}s"] / totals["at_risk"] for cause in CAUSES}
    risks = same | {"recovery": {"mean": float(mean), "sd": 0.0}}
    both = {name: dict.fromkeys(STATES, value) for name, value in risks.items()}
    segments = [{"name": s.name, "where": s.where, **both} for s in fits.model.segments]
    chain = {"persistence": {"B": 0.0, "G": 1.0}, "p_bad_now": 0.0}
    return Model.model_validate({"format": FORMAT, **chain, "segments": segments})
