"""Z = 1 − LGD, the share of exposure recovered after default: its moments and beta by state.

References
----------
Gupton and Stein (2002), LossCalc: model for predicting loss given default (LGD).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import STATES, Bools, Floats
from rnpv.basics.cautions import Caution, Warnings
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.estimation.development import (
    FEWEST_WORKOUTS,
    Defaults,
    Development,
    from_ages,
    from_dates,
)
from rnpv.estimation.regimes import Regimes
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model.economy import Economy
from rnpv.model.market import state_weights
from rnpv.params import RecoveryParams
from rnpv.runtime.records import Array, Frame
from rnpv.runtime.threads import single_threaded

_ENOUGH_WORKOUTS = 20  # for an estimate by state, or by LTV
BINS = 20
_ASSUME = (
    "State an assumption, such as --recovery 0.3, or in params.yaml:\n"
    "  recovery:\n    assumption: {mean: 0.3, sd: 0.2}"
)
_GIVEN_UP = 60  # months, after which a workout that has brought nothing is no longer awaited
_IN_FULL = 0.99
_MANY = 0.25  # of the oldest defaults
_TAIL_ERROR = 0.25  # of what the workouts that outlast the data are taken to recover
_DEVELOPED = 0.9  # the share of its recovery by which a default is nearly done
_ENDS = 0.005  # a share this near 0 or 1 is nothing or everything
_STILL_RISING = 0.05
_LTV_SLOPE = -0.3
"""The prior slope of the log recovery on the log LTV. Selling the property alone would give −1, but
cures and insurance do not move with its price."""
_LTV_SLOPE_SD = 0.3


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
    at_zero: float | None = None
    at_one: float | None = None
    """The parts of the first and last bins that recover nothing, and everything."""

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
    warnings: Warnings = ()
    development: Development = field(default_factory=Development)
    worth: float = 1.0
    """What 1 recovered is worth at the default, at the defaulted loans' own rates."""
    by_age: Frame = field(default_factory=pd.DataFrame)
    """months since default, the defaults of about that age, and the share that they recovered."""

    @property
    def by_state(self) -> list[dict[str, Any]]:
        """Each `state` with its fields, its `lgd`, and its beta's `a` and `b`."""
        return [
            {"state": name, **vars(z), "lgd": 1 - z.mean * self.worth}
            | dict(zip("ab", z.beta or (None, None), strict=True))
            for name, z in self.states.items()
        ]


@dataclass(frozen=True)
class Collateral:
    """The economy with the effect of the LTV on recoveries, and the recovery net of that effect."""

    economy: Economy
    recovery: dict[str, dict[str, float]]
    """By state, its `mean` and `sd`."""


@single_threaded
def fit_recoveries(history: History, regimes: Regimes, params: RecoveryParams) -> Recoveries:
    """Estimate the final Z, with open workouts completed, or take the user's assumption."""
    loans = history.loans
    is_default = (loans["status"] == "default").to_numpy()
    is_open = np.asarray(history.open_workouts(params.workout_months))
    is_closed = is_default & ~is_open
    blank = loans["recovery"].isna().to_numpy()
    reported = is_default & (~blank | loans["workout_open"].to_numpy())
    if history.rewound_from and history.receipts is None:
        reported &= is_closed | loans["workout_open"]  # it shows what the others recovered later
    seen = _defaults(history, regimes, reported)
    known = is_closed & ~blank
    unknown = int((is_closed & blank).sum())
    closed = seen[known[reported]]
    development = Development()

    if stated := params.assumption:
        fixed = StateRecovery(
            stated.mean, stated.sd, se=0.0, workouts=0.0, pooled=True, histogram=np.zeros(0)
        )
        states = dict.fromkeys(STATES, fixed)
        cautions = [
            f"Recoveries are assumed, not estimated: {stated.mean:.1%} of exposure, with a "
            f"standard deviation of {stated.sd:.1%}."
        ]
    elif known.sum() < FEWEST_WORKOUTS:
        unmapped = ' If a column holds them, map it as "recovery".' if blank.all() else ""
        raise InputError(
            f"Recoveries cannot be estimated: of {count_of(int(is_default.sum()), 'default')}, "
            f"{known.sum()} have a recovery and are at least {params.workout_months} months old, "
            f"and {FEWEST_WORKOUTS} are needed.{unmapped} {_ASSUME}"
        )
    elif closed.share.min() >= _IN_FULL and not seen.awaited.any():
        raise InputError(
            f"Recoveries cannot be estimated: all {known.sum():,} defaults with a known outcome "
            f"were repaid in full, so no loss was ever seen. {_ASSUME}"
        )
    else:
        dated = history.receipts
        development = from_ages(seen) if dated is None else from_dates(seen, dated)
        tail = development.tail
        if tail.share > _MANY and tail.evidence < FEWEST_WORKOUTS:
            raise InputError(
                f"Recoveries cannot be estimated: {tail.share:.0%} of the oldest defaults' "
                f"exposure is still being worked out, and {tail.evidence} workouts have ended "
                f"without a cure, where {FEWEST_WORKOUTS} are needed. {_ASSUME}"
            )
        used = seen
        if development.source == "none":  # young defaults then tell nothing
            filled = replace(seen, share=np.where(seen.awaited, tail.recovery, seen.share))
            used = filled[known[reported] | (seen.awaited & (seen.age >= params.workout_months))]
        states = _by_state(used, development, regimes.two_states)
        cautions = [
            *_cautions(states, regimes, closed, unknown, secured="ltv" in loans),
            *_unfinished(used, development),
        ]
    rates = loans["monthly_rate"].to_numpy()[reported]
    waiting = development.workouts.delay.worth_at(rates)
    return Recoveries(
        states=states,
        assumed=stated is not None,
        workout_months=params.workout_months,
        closed=int(known.sum()),
        open=int(is_open.sum()),
        unknown=unknown,
        clipped_low=int((closed.share < 0).sum()),
        clipped_high=int((closed.share > 1 + 1e-8).sum()),
        warnings=tuple(cautions),
        development=development,
        worth=float(np.average(waiting, weights=seen.owed)) if len(rates) else 1.0,
        by_age=_by_age(seen, len(development.known)),
    )


def _defaults(history: History, regimes: Regimes, chosen: Bools) -> Defaults:
    loans = history.loans[chosen]
    owed = Overpayments.of(history).exposure_at_default[chosen]
    event = loans["event"].to_numpy()
    end = history.rewound_from or history.as_of
    # A tape's old blanks are missing if not open, and are completed in the same way.
    unsaid = loans["recovery"].isna() & ("closed" not in loans)
    nothing_yet = loans["workout_open"] & ~(loans["recovery"] > 0)
    return Defaults(
        loan_id=loans["loan_id"].to_numpy(),
        event=event,
        age=np.maximum(end - event, 0),
        owed=owed,
        share=loans["recovery"].fillna(0).to_numpy() / owed,
        awaited=np.asarray(nothing_yet & (unsaid | (end - event < _GIVEN_UP))),
        closed=np.asarray(loans.get("closed", np.nan) - event, float),
        cured=loans["recovery"].to_numpy() >= owed * (1 - _ENDS),
        p_bad=np.interp(event, regimes.months["month"], regimes.months["p_bad"]),
    )


def _by_state(
    defaults: Defaults, development: Development, two_states: bool
) -> dict[str, StateRecovery]:
    chances = state_weights(defaults.p_bad)
    evidence = min(chances @ (development.at(defaults.age) >= _DEVELOPED))
    if two_states and evidence >= _ENOUGH_WORKOUTS:
        apart = [_moments(defaults, chance, development, pooled=False) for chance in chances]
        # A wave of quick cures, completed as if more were to come, would leave no room for losses.
        if all(z.mean < _IN_FULL or (z.at_one or 0) >= _IN_FULL for z in apart):
            return dict(zip(STATES, apart, strict=True))
    return dict.fromkeys(STATES, _moments(defaults, 1.0, development, pooled=True))


def _moments(
    defaults: Defaults, chance: Floats | float, development: Development, pooled: bool
) -> StateRecovery:
    """The mean is all that came, over the exposure times the part of a recovery due by then.

    The spread comes from the defaults that are old enough to be nearly done, open or not. Choosing
    by age, and not by status, keeps quick cures from crowding out slow losses.
    """
    weight = defaults.owed * chance
    known = development.at(defaults.age)
    tail = development.tail
    mean = float(np.clip(weight @ defaults.clipped / (weight @ known), 0, 1))
    ripe = (known >= _DEVELOPED) | (defaults.age >= development.reach)
    share = np.where(defaults.awaited, tail.recovery, defaults.clipped)
    weight = weight * ripe / (weight * ripe).sum()
    spread = (share - weight @ share) ** 2
    return StateRecovery(
        mean=mean,
        sd=min(float(weight @ spread), mean * (1 - mean)) ** 0.5,
        se=float(np.hypot(np.sqrt(weight**2 @ spread), _TAIL_ERROR * tail.share * tail.recovery)),
        workouts=float(1 / (weight @ weight)),
        pooled=pooled,
        histogram=np.histogram(share, BINS, (0, 1), weights=weight)[0],
        at_zero=float(weight @ (share < _ENDS)),
        at_one=float(weight @ (share > 1 - _ENDS)),
    )


def _by_age(defaults: Defaults, months: int) -> pd.DataFrame:
    """In about twelve groups, up to a year beyond the last cash."""
    weight = defaults.owed
    width = (months + 12) // 12
    table = pd.DataFrame(
        {
            "defaults": 1,
            "months": defaults.age * weight,
            "share": defaults.clipped * weight,
        }
    )
    sums = table.assign(weight=weight).groupby(defaults.age // width).sum().loc[:12]
    means = {name: sums[name] / sums["weight"] for name in ("months", "share")}
    return sums[["defaults"]].assign(**means).reset_index(drop=True)


def _unfinished(defaults: Defaults, development: Development) -> list[str]:
    reach = development.reach or defaults.oldest
    tail = development.tail
    start = f"Recoveries may not be over {reach} months after default, where the evidence ends."
    if tail.share > _STILL_RISING:
        return [
            f"{start} Workouts still open then, {tail.share:.0%} of the exposure, are taken to "
            f"recover {tail.recovery:.0%}, as those did that ended without a cure."
        ]
    rising = 1 - development.at(max(reach - 6, 0))
    # Without balances, a tape's 0 may be an open workout as well as a total loss.
    zeros = (
        development.source == "ages" and (defaults.share[defaults.age >= reach] == 0).mean() > _MANY
    )
    if abs(rising) <= _STILL_RISING and not zeros:
        return []
    advice = " Leave an open workout's recovery blank, or give its balance." if zeros else ""
    return [f"{start} No later cash is counted, so losses may be overstated.{advice}"]


def _cautions(
    states: dict[str, StateRecovery],
    regimes: Regimes,
    closed: Defaults,
    unknown: int,
    secured: bool,
) -> Iterator[str]:
    bad, good = (states[name] for name in STATES)
    if regimes.two_states and bad.pooled and not secured:
        yield (
            "One state has too few finished workouts to stand alone, so both share one recovery. "
            "That hides any fall in recoveries in a downturn."
        )
    if bad.mean - good.mean > 2 * np.hypot(bad.se, good.se):
        yield (
            "Defaults recovered more in Bad months than in Good ones, which often means that "
            "payment holidays were counted as defaults. A Bad market may then look too mild."
        )
    if unknown:
        yield Caution(
            f"The recovery is blank for {count_of(unknown, 'closed workout')}, left out of the "
            "fit. If a workout is over and nothing came back, write 0: until then recoveries "
            "are overstated.",
            "recoveries",
            unknown / (unknown + len(closed.share)),
        )
    if not closed.share.any():
        yield Caution(
            "Every recovery is 0. If they are only missing, state an assumption.", "losses"
        )
    elif bad.beta is None or good.beta is None:
        yield Caution(
            "No beta has the recoveries' moments: they are all alike, or all either nothing or "
            "everything. The valuation uses the moments as they are.",
            "nothing",
        )
    shift = closed.owed @ (closed.clipped - closed.share) / closed.owed.sum()
    if abs(shift) > 0.01:
        yield Caution(
            "Clipping recoveries to between 0 and 100% of exposure "
            f"{'raised' if shift > 0 else 'lowered'} "
            f"their mean by {100 * abs(shift):.1f} percentage points.",
            "recoveries",
            min(abs(shift) / max(closed.share.mean(), 1e-9), 1.0),
        )


def fit_collateral(
    economy: Economy, history: History, regimes: Regimes, recoveries: Recoveries
) -> Collateral:
    """How a recovery moves with the indexed loan-to-value (LTV): a ridge regression.

    It uses the closed workouts. Without an LTV, or enough of them, there is no effect.

    References
    ----------
    Qi and Yang (2009), Loss given default of high loan-to-value residential mortgages.
    """
    loans = history.loans
    driver = economy.driver("ltv")
    closed = np.asarray(
        (loans["status"] == "default")
        & loans["recovery"].notna()
        & ~history.open_workouts(recoveries.workout_months)
        & (history.as_of - loans["event"] >= recoveries.development.reach / 2)
    )
    if driver is None or recoveries.assumed or closed.sum() < _ENOUGH_WORKOUTS:
        return Collateral(economy, _net_of(recoveries, [1.0, 1.0]))
    defaults = _defaults(history, regimes, closed)
    ages = (loans["event"] - loans["origination"]).clip(1, loans["term"]).to_numpy()[closed]
    ltv = PastDrivers(economy, history).own(driver, np.flatnonzero(closed), ages)
    ltv = np.clip(ltv, driver.knots[0], driver.knots[-1])
    centred = ltv - ltv.mean()
    relative = defaults.clipped / max(defaults.clipped.mean(), 1e-9) - 1
    noise = max(float(relative.var()), 1e-6)
    precision = np.sum(centred**2) / noise + _LTV_SLOPE_SD**-2
    slope = min((relative @ centred / noise + _LTV_SLOPE / _LTV_SLOPE_SD**2) / precision, 0.0)

    effect = tuple((slope * (np.array(driver.knots) - ltv.mean())).round(6).tolist())
    secured = driver.model_copy(update={"recovery": effect})
    drivers = tuple(secured if other is driver else other for other in economy.drivers)
    chances = np.ones((2, 1)) if recoveries.states["B"].pooled else state_weights(defaults.p_bad)
    weights = chances * defaults.owed
    means = weights @ np.exp(slope * centred) / weights.sum(axis=1)
    economy = economy.model_copy(update={"drivers": drivers})
    return Collateral(economy, _net_of(recoveries, means.tolist()))


def _net_of(recoveries: Recoveries, multipliers: list[float]) -> dict[str, dict[str, float]]:
    """Each state's moments, without what the LTV multiplied its defaults' mean recovery by."""
    moments = {}
    for state, multiplier in zip(STATES, multipliers, strict=True):
        fit = recoveries.states[state]
        mean = min(fit.mean / multiplier, 1.0)
        moments[state] = {"mean": mean, "sd": min(fit.sd, (mean * (1 - mean)) ** 0.5)}
    return moments
