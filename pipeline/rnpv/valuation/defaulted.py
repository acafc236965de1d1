"""Loans that are in default already, and what they are still expected to recover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.discounting import discount_factor
from rnpv.engine.outlook import Outlook
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model import Model
from rnpv.model.market import blend
from rnpv.model.timing import Workouts
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.selection import UNMATCHED, match_segments, recovery_factors

_POOLED_MONTHS = 3  # defaults this near in age share what is due
_NEARLY_DONE = 0.05
_DUST = 1e-9


@dataclass(frozen=True)
class Defaulted:
    """The defaults that still have a balance, or have more to recover."""

    loans: pd.DataFrame
    """loan_id, balance, expected_recovery and present_value."""
    cash: Floats
    """Their expected recoveries in month 1, 2, …"""
    warnings: tuple[str, ...]
    at_own_rates: Floats
    """What each of `loans` is worth at its contractual rate."""

    @property
    def present_value(self) -> float:
        """Of them all."""
        return float(self.loans["present_value"].sum())


def value_defaulted(history: History, assumptions: Assumptions) -> Defaulted:
    """At the mean recovery of today's state. A default that cured is valued with the book."""
    model = assumptions.model
    history = history.as_last_defaulted
    failed = history.only(history.in_default)
    loans = failed.loans
    owed = Overpayments.of(history).exposure_at_default[history.in_default]
    segment = match_segments(model, failed)
    factor = recovery_factors(assumptions.adjustments, model, failed) * assumptions.shocks.recovery
    mean = _mean_recovery(model, failed, segment, model.p_bad_now) * (segment != UNMATCHED)
    workout_months = assumptions.workout_months
    expected = owed * still_to_come(model.workouts, failed, mean, owed, workout_months, factor)
    expected *= _share_still_owed(failed)

    timing = _timing_by_age(model.workouts)
    age = np.clip(history.as_of - loans["event"].to_numpy(), 0, timing.shape[1] - 1)
    table = loans[["loan_id"]].assign(
        balance=loans["balance"].fillna(0),
        expected_recovery=expected,
        present_value=expected * assumptions.fixed_rates.discount.present_value(timing)[age],
    )
    cash = timing @ np.bincount(age, expected, timing.shape[1])
    shown = ((table["balance"] != 0) | (expected > 0)).to_numpy()
    ahead = np.arange(1, len(timing) + 1)[:, None]
    factors = discount_factor(loans["monthly_rate"].to_numpy()[shown], ahead)
    unmatched = int(((segment == UNMATCHED) & (table["balance"] > 0)).sum())
    warning = (
        f"No recovery is expected of {count_of(unmatched, 'loan')} in default that no segment of "
        "the model matches."
    )
    return Defaulted(
        loans=table[shown].reset_index(drop=True),
        cash=np.trim_zeros(cash, "b"),
        warnings=(Caution(warning, "nothing"),) if unmatched else (),
        at_own_rates=expected[shown] * (timing[:, age[shown]] * factors).sum(axis=0),
    )


def _share_still_owed(failed: History) -> Floats:
    """Under 1 for a default on the book whose balance has fallen by more than it has recovered.

    Whether that part was paid or written down, nothing more is expected of it.
    """
    loans = failed.loans
    unrecovered = failed.reported_principal - loans["recovery"].fillna(0)
    has_fallen = (loans["balance"] > 0) & (loans["balance"] < unrecovered)
    return np.where(has_fallen, loans["balance"] / unrecovered, 1.0)


def _mean_recovery(model: Model, history: History, segment: Ints, p_bad: Floats | float) -> Floats:
    """Each loan's, for a default in its `event` month."""
    loans = history.loans
    age = np.maximum(loans["event"] - loans["origination"], 1).to_numpy()
    means = Outlook.of(model, int(age.max(initial=1))).risks.recovery_mean
    return np.asarray(blend(p_bad, means[:, segment, age - 1]))


def _timing_by_age(workouts: Workouts) -> Floats:
    """When the rest of a recovery comes: (months ahead, ages). One that is overdue comes next."""
    timing = workouts.delay.shares
    ahead, age = np.ogrid[1 : max(len(timing), 2), : len(timing)]
    shares = np.take([*timing, 0.0], ahead + age, mode="clip")
    shares[0, shares.sum(axis=0) == 0] = 1.0
    return np.asarray(shares / shares.sum(axis=0))


def still_to_come(
    workouts: Workouts,
    history: History,
    mean: Floats,
    owed: Floats,
    workout_months: int,
    factor: Floats | float = 1.0,
) -> Floats:
    """The share of its exposure `owed` that each loan would yet recover, were it a default.

    `factor` multiplies a loan's `mean` recovery, and moves no other loan's result.
    """
    scaled = np.minimum(mean * factor, 1.0)
    loans = history.loans
    age = (history.as_of - loans["event"]).to_numpy()
    recovered = loans["recovery"]
    so_far = np.clip(recovered.fillna(0).to_numpy() / np.maximum(owed, 1e-300), 0, 1)
    if history.rewound_from:  # its recoveries hold later cash, so they do not show what was to come
        so_far = np.zeros_like(so_far)
    on_the_book = history.still_worked_out
    if on_the_book is not None and (workouts.open or workouts.closed):
        return workouts.by_status(scaled, so_far, age, on_the_book)
    young = age < workout_months
    held = loans["balance"] > 0
    is_open = loans["workout_open"] | (held & ~(recovered > 0)) | (young & recovered.isna())
    if "closed" in loans:  # before format 5, a panel's `workout_open` went by the status alone
        is_open |= held & loans["closed"].isna()
    if not workouts.delay.longest:
        return np.clip(scaled - so_far, 0, 1) * np.asarray(is_open | (held & young))
    failed = history.in_default
    share_due = failed * mean * np.maximum(1 - workouts.delay.arrived(np.maximum(age, 0)), 0)
    due = share_due * owed
    pool = np.maximum(age, 0) // _POOLED_MONTHS
    awaited = failed & np.asarray(is_open)
    first = _shared_out(due, awaited * mean * owed, pool)
    unrecovered = failed * (1 - so_far) * owed
    room = unrecovered * (~awaited & (share_due > _DUST))
    # What is due of one that was repaid in full lifts no other that is over.
    second = _shared_out(np.minimum(due, unrecovered) - first, room, pool)
    rest = (first + second) * scaled / np.maximum(mean * owed, 1e-300)
    return np.asarray(np.minimum(rest, 1 - so_far) * (rest > _DUST))


def _shared_out(cash: Floats, room: Floats, pool: Ints) -> Floats:
    """What defaults of one age are due together, among those of them that have room for it.

    The timing says what the average default still recovers. One that is over takes none of that,
    and leaves it to the open ones, up to the mean each. Only the rest stays with the others.
    """
    space = np.bincount(pool, room)
    filled = np.clip(np.bincount(pool, cash), 0, space) / np.maximum(space, 1e-300)
    return np.asarray(room * filled[pool])


@dataclass(frozen=True)
class FinalRecoveries:
    """What each loan of a history recovers in the end; 0 unless it is in default."""

    amount: Floats
    estimated: Bools
    """Whether the amount is partly the model's: the workout is open, or its result is blank."""


def final_recoveries(
    history: History,
    assumptions: Assumptions,
    segment: Ints,
    p_bad: pd.Series,
    exposure: Floats,
    is_running: bool,
) -> FinalRecoveries:
    """Each default's recovery, with what the model still expects of it.

    A blank counts at the model's mean. So does an open workout, if the model has no timing.

    Parameters
    ----------
    history, assumptions, segment
        The loans, the model, and each loan's segment in it.
    p_bad
        The chance that each calendar month was Bad. The first and last values reach further.
    exposure
        Each loan's EAD.
    is_running
        False once the whole book has run off, when no workout is open.
    """
    loans = history.loans
    workouts = assumptions.model.workouts
    recovery = loans["recovery"].to_numpy()
    is_open = history.open_workouts(assumptions.workout_months)
    in_its_month = np.interp(loans["event"], p_bad.index, p_bad)
    mean = _mean_recovery(assumptions.model, history, segment, in_its_month)
    if workouts.delay.longest:
        share = still_to_come(workouts, history, mean, exposure, assumptions.workout_months)
        rest = share * exposure
        missing = np.isnan(recovery) & ~is_open
        estimated = missing | (rest > _NEARLY_DONE * mean * exposure)
        amount = np.where(missing, mean * exposure, np.nan_to_num(recovery) + rest)
    else:
        estimated = np.isnan(recovery) | (is_open & is_running)
        amount = np.where(estimated, mean * exposure, recovery)
    defaulted = (loans["status"] == "default").to_numpy()
    return FinalRecoveries(np.where(defaulted, amount, 0.0), defaulted & estimated)
