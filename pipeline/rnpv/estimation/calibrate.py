"""Every fit of one history in a single call, for work that keeps no stage files."""

from dataclasses import dataclass

from rnpv.estimation.assemble import assemble_model
from rnpv.estimation.fit_hazards import fit_hazards
from rnpv.estimation.fit_regimes import fit_regimes
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries, fit_recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.histories.counts import Counts, count_cells
from rnpv.histories.history import History
from rnpv.model.file import Model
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
