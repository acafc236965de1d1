"""Z = 1 − LGD, the share of exposure recovered after default: its moments and beta by state."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import STATES, Floats
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.estimation.regimes import Regimes
from rnpv.histories.history import History
from rnpv.params import RecoveryParams
from rnpv.runtime.records import Array
from rnpv.runtime.threads import single_threaded

MIN_WORKOUTS = 5
MIN_STATE_WORKOUTS = 20
BINS = 20


@dataclass(frozen=True)
class StateRecovery:
    """Z in one state, weighted by exposure and state probability."""

    mean: float
    sd: float
    se: float
    """Of the mean; 0 for an assumption."""
    workouts: float
    """The effective number behind the estimate."""
    pooled: bool
    """Whether both states' workouts were used."""
    histogram: Array
    """The share of the weight in each of equal bins from 0 to 1; empty for an assumption."""

    @property
    def beta(self) -> tuple[float, float] | None:
        """The beta's a and b. None where no beta has these moments: Z is fixed, or only 0 or 1."""
        room = self.mean * (1 - self.mean)
        if not 1e-12 < self.sd**2 < room * (1 - 1e-9):
            return None
        size = room / self.sd**2 - 1
        return self.mean * size, (1 - self.mean) * size


@dataclass(frozen=True)
class Recoveries:
    """The recovery fit, and what became of every default."""

    states: dict[str, StateRecovery]
    assumed: bool
    workout_months: int
    closed: int
    open: int
    unknown: int
    clipped_low: int
    clipped_high: int
    warnings: tuple[str, ...] = ()


@single_threaded
def fit_recoveries(history: History, regimes: Regimes, params: RecoveryParams) -> Recoveries:
    """Estimate Z from closed workouts, or take the user's assumption."""
    is_default = history.loans["status"] == "default"
    is_open = history.open_workouts(params.workout_months)
    closed = history.loans[is_default & ~is_open]
    is_known = (is_default & ~is_open & history.loans["recovery"].notna()).to_numpy()
    known, owed = history.loans[is_known], history.exposure_at_event[is_known]
    share = known["recovery"].to_numpy() / owed

    if (stated := params.assumption) is not None:
        fixed = StateRecovery(stated.mean, stated.sd, 0.0, 0.0, True, np.zeros(0))
        states = dict.fromkeys(STATES, fixed)
        cautions = [
            f"Recoveries are assumed, not estimated: {stated.mean:.1%} of exposure, with a "
            f"standard deviation of {stated.sd:.1%}."
        ]
    elif len(known) < MIN_WORKOUTS:
        raise InputError(
            f"Recoveries cannot be estimated: of {count_of(int(is_default.sum()), 'default')}, "
            f"{len(known)} have a recovery and are at least {params.workout_months} months old, "
            f"and {MIN_WORKOUTS} are needed. State an assumption, such as --recovery 0.3, or in "
            "params.yaml:\n  recovery:\n    assumption: {mean: 0.3, sd: 0.2}"
        )
    else:
        p_bad = np.interp(known["event"], regimes.months["month"], regimes.months["p_bad"])
        states = _by_state(share.clip(0, 1), owed, p_bad, regimes.two_states)
        cautions = _cautions(states, regimes, share, owed, len(closed) - len(known))
    return Recoveries(
        states=states,
        assumed=stated is not None,
        workout_months=params.workout_months,
        closed=len(known),
        open=int(is_open.sum()),
        unknown=len(closed) - len(known),
        clipped_low=int((share < 0).sum()),
        clipped_high=int((share > 1).sum()),
        warnings=tuple(cautions),
    )


def _by_state(
    share: Floats, owed: Floats, p_bad: Floats, two_states: bool
) -> dict[str, StateRecovery]:
    chances = (p_bad, 1 - p_bad)
    if two_states and min(chance.sum() for chance in chances) >= MIN_STATE_WORKOUTS:
        return {s: _moments(share, owed * p, False) for s, p in zip(STATES, chances, strict=True)}
    return dict.fromkeys(STATES, _moments(share, owed, True))


def _moments(share: Floats, weight: Floats, pooled: bool) -> StateRecovery:
    weight = weight / weight.sum()
    mean = float(np.clip(weight @ share, 0, 1))
    variance = min(float(weight @ (share - mean) ** 2), mean * (1 - mean))
    return StateRecovery(
        mean=mean,
        sd=variance**0.5,
        se=float(np.sqrt(weight**2 @ (share - mean) ** 2)),
        workouts=float(1 / (weight @ weight)),
        pooled=pooled,
        histogram=np.histogram(share, BINS, (0, 1), weights=weight)[0],
    )


def _cautions(
    states: dict[str, StateRecovery], regimes: Regimes, share: Floats, owed: Floats, unknown: int
) -> list[str]:
    cautions = []
    if regimes.two_states and states["B"].pooled:
        cautions.append(
            f"One state has fewer than {MIN_STATE_WORKOUTS} closed workouts, so both share one "
            "recovery. That hides any fall in recoveries in a downturn."
        )
    if unknown:
        cautions.append(
            f"The recovery is blank for {count_of(unknown, 'closed workout')}, left out of the "
            "fit. If blank means that nothing came back, write 0: until then recoveries are "
            "overstated."
        )
    if not share.any():
        cautions.append("Every recovery is 0. If they are only missing, state an assumption.")
    elif any(state.beta is None for state in states.values()):
        cautions.append(
            "No beta has the recoveries' moments: they are all alike, or all either nothing or "
            "everything. The valuation uses the moments as they are."
        )
    shift = owed @ (share.clip(0, 1) - share) / owed.sum()
    if abs(shift) > 0.01:
        cautions.append(
            f"Clipping recoveries to between 0 and 100% of exposure moved their mean by "
            f"{100 * shift:+.1f} percentage points."
        )
    return cautions
