"""Loans that are in default already, valued at what they are still expected to recover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.discounting import DiscountCurve, discount_factor
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model import Model
from rnpv.model.cash import Workouts
from rnpv.model.market import blend
from rnpv.valuation.matching import UNMATCHED, match_segments

_BAND = 3  # months of age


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


def value_defaulted(
    model: Model, history: History, curve: DiscountCurve, workout_months: int
) -> Defaulted:
    """At the mean recovery of today's state. A default that cured is valued with the book."""
    chosen = ((history.loans["status"] == "default") & ~history.loans["cured"]).to_numpy()
    failed, owed = history.only(chosen), Overpayments.of(history).exposure_at_default[chosen]
    loans, segment = failed.loans, match_segments(model, failed)
    age = np.clip(loans["event"] - loans["origination"], 1, None).to_numpy()
    mean = np.zeros(len(loans))
    for position in np.unique(segment[segment != UNMATCHED]):
        risks, theirs = model.segments[position].risks(int(age.max())), segment == position
        mean[theirs] = blend(model.p_bad_now, risks.recovery_mean[age[theirs] - 1].T)
    expected = owed * still_to_come(model.workouts, failed, mean, owed, workout_months)
    by_month = _timing_after(model.workouts, (history.as_of - loans["event"]).to_numpy())
    table = loans[["loan_id"]].assign(
        balance=loans["balance"].fillna(0),
        expected_recovery=expected,
        present_value=expected * curve.present_value(by_month.shares)[by_month.column],
    )
    cash = by_month.shares @ np.bincount(by_month.column, expected, by_month.shares.shape[1])
    unmatched = int(((segment == UNMATCHED) & (table["balance"] > 0)).sum())
    warning = (
        f"No recovery is expected of {count_of(unmatched, 'loan')} in default that no segment of "
        "the model matches."
    )
    shown = ((table["balance"] != 0) | (expected > 0)).to_numpy()
    ahead = np.arange(1, len(by_month.shares) + 1)[:, None]
    factors = discount_factor(loans["monthly_rate"].to_numpy()[shown], ahead)
    worth = expected[shown] * (by_month.shares[:, by_month.column[shown]] * factors).sum(axis=0)
    warnings = (Caution(warning, "nothing"),) if unmatched else ()
    return Defaulted(table[shown].reset_index(drop=True), np.trim_zeros(cash, "b"), warnings, worth)


def still_to_come(
    workouts: Workouts, history: History, mean: Floats, owed: Floats, workout_months: int
) -> Floats:
    """The share of its exposure `owed` that each loan would yet recover, were it a default."""
    loans = history.loans
    months, recovered = (history.as_of - loans["event"]).to_numpy(), loans["recovery"]
    so_far = np.clip(recovered.fillna(0).to_numpy() / np.maximum(owed, 1e-300), 0, 1)
    if history.rewound_from:  # its recoveries hold later cash, so they do not show what was to come
        so_far = 0 * so_far
    if "closed" in loans and (workouts.open or workouts.closed):
        return workouts.by_status(mean, so_far, months, loans["closed"].isna().to_numpy())
    failed = ((loans["status"] == "default") & ~loans["cured"]).to_numpy()
    young, held = months < workout_months, loans["balance"] > 0
    nothing_yet = loans["workout_open"] | (held & ~(recovered > 0)) | (young & recovered.isna())
    if not workouts.delay.longest:
        return np.clip(mean - so_far, 0, 1) * np.asarray(nothing_yet | (held & young))
    due = failed * mean * np.maximum(1 - workouts.delay.arrived(np.maximum(months, 0)), 0)
    band = np.maximum(months, 0) // _BAND
    first = _shared_out(due * owed, failed * np.asarray(nothing_yet) * mean * owed, band)
    room = failed * np.maximum((1 - so_far) * owed - first, 0)
    rest = (first + _shared_out(due * owed - first, room * (due > 1e-9), band)) / np.maximum(
        owed, 1e-300
    )
    return np.asarray(rest * (rest > 1e-9))


def _shared_out(cash: Floats, room: Floats, band: Ints) -> Floats:
    """What defaults of one age are due together, among those of them that have room for it.

    The timing says what the average default still recovers. One that is over takes none of that,
    and leaves it to the others: first to those that have recovered nothing yet.
    """
    whole, space = np.bincount(band, cash), np.bincount(band, room)
    return np.asarray(room * (np.clip(whole, 0, space) / np.maximum(space, 1e-300))[band])


@dataclass(frozen=True)
class _Timing:
    shares: Floats
    """Shape (months ahead, ages of default)."""
    column: Ints


def _timing_after(workouts: Workouts, months: Ints) -> _Timing:
    """When the rest of a recovery comes. One that is overdue comes next month."""
    timing = np.array(workouts.delay.shares)
    ahead, age = np.ogrid[1 : max(len(timing), 2), : len(timing)]
    shares = np.take(np.append(timing, 0.0), ahead + age, mode="clip")
    shares[0, shares.sum(axis=0) == 0] = 1.0
    return _Timing(shares / shares.sum(axis=0), np.clip(months, 0, len(timing) - 1))
