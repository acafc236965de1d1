"""Recoveries that are not known yet, filled in as the model expects them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.histories.history import History
from rnpv.model.market import blend


@dataclass(frozen=True)
class Recovered:
    """What each loan of a history recovered; 0 unless it is in default."""

    amount: Floats
    estimated: Bools
    """Whether the amount is the model's, since the workout is open or its result is blank."""


def unfinished_workouts(history: History, workout_months: int) -> Bools:
    """Whether each loan's recovery is still to grow. In a book that has run off, none is."""
    return history.open_workouts(workout_months) & history.is_running


def fill_recoveries(
    history: History,
    still_open: Bools,
    outlook: Outlook,
    segment: Ints,
    p_bad: pd.Series,
    exposure: Floats,
) -> Recovered:
    """Each default's recovery, or the model's mean for it where the history has none yet.

    Parameters
    ----------
    history, still_open
        The loans, and their `unfinished_workouts`.
    outlook, segment
        The model's risks, and each loan's segment among them.
    p_bad
        The chance that each calendar month was Bad. The first and last values reach further.
    exposure
        Each loan's EAD.
    """
    loans = history.loans
    defaulted, recovery = (loans["status"] == "default").to_numpy(), loans["recovery"].to_numpy()
    estimated = defaulted & (np.isnan(recovery) | still_open)
    means = outlook.risks.recovery_mean
    age = np.clip(loans["event"] - loans["origination"], 1, means.shape[-1])
    share = blend(np.interp(loans["event"], p_bad.index, p_bad), means[:, segment, age - 1])
    amount = np.where(estimated, share * exposure, recovery)
    return Recovered(np.where(defaulted, amount, 0.0), estimated)
