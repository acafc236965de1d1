"""Recoveries that are not known yet, filled in as the model expects them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.histories.history import History
from rnpv.model.cash import Workouts
from rnpv.model.market import blend
from rnpv.valuation.defaulted import still_to_come

_NEARLY_DONE = 0.05


@dataclass(frozen=True)
class Recovered:
    """What each loan of a history recovered; 0 unless it is in default."""

    amount: Floats
    estimated: Bools
    """Whether the amount is partly the model's: the workout is open, or its result is blank."""


def fill_recoveries(
    history: History,
    workouts: Workouts,
    workout_months: int,
    outlook: Outlook,
    segment: Ints,
    p_bad: pd.Series,
    exposure: Floats,
    is_running: bool,
) -> Recovered:
    """Each default's recovery, with what the model still expects of it.

    A blank counts at the model's mean. So does an open workout, if the model has no timing.

    Parameters
    ----------
    history
        The loans. Once the whole book has run off, `is_running` is false and no workout is open.
    workouts, workout_months
        How the model's recoveries develop, and for how long a workout counts as open.
    outlook, segment
        The model's risks, and each loan's segment among them.
    p_bad
        The chance that each calendar month was Bad. The first and last values reach further.
    exposure
        Each loan's EAD.
    """
    loans = history.loans
    defaulted, recovery = (loans["status"] == "default").to_numpy(), loans["recovery"].to_numpy()
    means = outlook.risks.recovery_mean
    age = np.clip(loans["event"] - loans["origination"], 1, means.shape[-1])
    share = blend(np.interp(loans["event"], p_bad.index, p_bad), means[:, segment, age - 1])
    if workouts.delay.longest:
        rest = exposure * still_to_come(workouts, history, share, exposure, workout_months)
        missing = np.isnan(recovery) & ~history.open_workouts(workout_months)
        estimated = missing | (rest > _NEARLY_DONE * share * exposure)
        amount = np.where(missing, share * exposure, np.nan_to_num(recovery) + rest)
    else:
        estimated = np.isnan(recovery) | (history.open_workouts(workout_months) & is_running)
        amount = np.where(estimated, share * exposure, recovery)
    return Recovered(np.where(defaulted, amount, 0.0), defaulted & estimated)
