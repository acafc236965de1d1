"""Partial prepayment, as the reported balances show it, and what it means for the loans that left.

A loan's *pace* is the share of its instalment that it would have had to pay on top, every time, to
be as far ahead of its schedule as it is.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.outstanding import Standing
from rnpv.model.timing import FASTEST_PACE, Overpayment

_FEWEST_LOANS, _FEWEST_AHEAD, _SLOWEST_PACE = 30, 5, 0.005
_EXACTLY, _MOST_NOISE = 0.01, 2.0  # instalments
_YOUNG = 0.25  # of the instalments, or else of the loans
_STAGES, _MONTHS_AHEAD = 20, 6


@dataclass(frozen=True)
class Leads:
    """How far some open loans are ahead. It is NaN where no balance tells, or the terms changed."""

    standing: Standing
    instalments: Floats
    at_full_pace: Floats
    """How far ahead a pace of 1 would have put each."""
    made: Ints
    """The amortising instalments that it has paid."""

    @classmethod
    def of(cls, standing: Standing) -> "Leads":
        """One that shows just next month's balance, or one instalment less, has only paid early."""
        gap, full = standing.first.lead(standing.paid_to, standing.owed)
        made, first = standing.first.amortised(standing.paid_to), standing.first
        next_due = standing.paid_to + first.shape.period
        early = np.fmin(np.abs(first.lead(next_due, standing.owed)[0]), np.abs(gap - 1)) < _EXACTLY
        gap = np.where(early, 0, gap)
        return cls(standing, np.where(standing.changed | (made == 0), np.nan, gap), full, made)

    def own_paces(self, noise: float) -> Floats:
        """Each loan's so far."""
        ahead = np.where(self.instalments <= noise, 0, self.instalments)
        return np.asarray(ahead / np.maximum(self.at_full_pace, 1))

    def paces(self, fit: Overpayment) -> Floats:
        """Those to expect from now on."""
        return fit.pace_of(self.own_paces(fit.noise), self.made)


@dataclass(frozen=True)
class Overpayments:
    """What a history's performing loans show."""

    history: History
    leads: Leads | None
    """None where they show no overpayment."""
    fit: Overpayment

    @classmethod
    def of(cls, history: History) -> "Overpayments":
        """The average pace, and Bühlmann's credibility for a loan's own.

        Paces that differ by habit stay as far apart at every age, and those that differ by chance
        draw together. Only young loans are fitted, since fast payers are missing among old ones.
        """
        loans, none = history.loans, cls(history, None, Overpayment())
        shown = ((loans["status"] == "active") & (loans["balance"] > 0)).to_numpy()
        if shown.sum() < _FEWEST_LOANS:
            return none
        leads = Leads.of(Standing.of(history.only(shown)))
        known, first = np.isfinite(leads.instalments), leads.standing.first
        if known.sum() < _FEWEST_LOANS:
            return none
        noise = _noise(leads.instalments[known])
        stage = leads.made / np.maximum(first.shape.amortising, 1)
        young = known & (stage <= max(_YOUNG, np.quantile(stage[known], _YOUNG)))
        own, made = np.minimum(leads.own_paces(noise), FASTEST_PACE)[young], leads.made[young]
        money = first.instalment[young] / first.shape.period[young]
        pace = float(np.average(own, weights=money * leads.at_full_pace[young]))
        if np.count_nonzero(own) < _FEWEST_AHEAD or pace < _SLOWEST_PACE:
            return none
        fit = Overpayment(pace=pace, credibility=_credibility(own - pace, made), noise=noise)
        return cls(history, leads, fit)

    def owed_share(self, stage: Floats) -> Floats:
        """What loans owe against their schedules, on average, at these shares of their terms."""
        if self.leads is None:
            return np.ones(len(stage))
        standing, known = self.leads.standing, np.isfinite(self.leads.instalments)
        seen = (standing.paid_to / standing.first.remaining)[known]
        place = (seen * _STAGES).astype(np.int64)
        count, middle, owed, scheduled = (
            np.bincount(place, weights)
            for weights in (None, seen, standing.owed[known], standing.scheduled[known])
        )
        enough = count >= _FEWEST_AHEAD
        shares = np.minimum(owed[enough] / scheduled[enough], 1)
        return np.interp(stage, [0, *middle[enough] / count[enough]], [1, *shares])

    @property
    def exposure_at_default(self) -> Floats:
        """`History.exposure_at_event`, less the usual overpayment where no balance is reported."""
        loans, exposure = self.history.loans, self.history.exposure_at_event
        stage = (loans["event"] - loans["origination"] - 1) / loans["term"]
        share = self.owed_share(stage.to_numpy())
        return np.where(loans.get("exposure", np.nan) > 0, exposure, exposure * share)

    @property
    def principal_at_default(self) -> pd.Series:
        """That, without the interest of its month."""
        return self.exposure_at_default / (1 + self.history.loans["monthly_rate"])

    @property
    def without_early_ends(self) -> History:
        """The history in which loans that merely ran out early have matured, and not prepaid.

        The schedules foresee such ends, so the prepayment hazard must not count them again. No
        file says which payoffs they were. Their rate at each stage of a loan's life is that among
        the open loans in the next months, and so many payoffs are picked evenly through time.
        """
        history, loans = self.history, self.history.loans
        if self.leads is None:
            return history
        term, last = loans["term"].to_numpy(), last_age_at_risk(loans, history.as_of)
        at_risk = _months_by_stage(loans["entry_age"].to_numpy(), last, term)
        expected = self._rates_of_early_ends(self.leads) * at_risk
        prepaid = np.flatnonzero((loans["status"] == "prepaid") & (last > loans["entry_age"]))
        prepaid = prepaid[np.argsort(loans["event"].to_numpy()[prepaid], kind="stable")]
        stage, status = _stage(last[prepaid], term[prepaid]), loans["status"].to_numpy().copy()
        for place, count in enumerate(np.rint(expected).astype(np.int64)):
            among = prepaid[stage == place]
            if count := min(count, len(among)):
                status[among[(np.arange(count) * 2 + 1) * len(among) // (2 * count)]] = "matured"
        return replace(history, loans=loans.assign(status=status))

    def _rates_of_early_ends(self, leads: Leads) -> Floats:
        standing, known = leads.standing, np.isfinite(leads.instalments)
        first, age = standing.first[known], standing.paid_to[known]
        ahead, term = first.after(age).owing(standing.owed[known]), first.remaining
        end = age + ahead.overpaying(leads.paces(self.fit)[known]).remaining
        early = (end < term) & (end <= age + _MONTHS_AHEAD)
        ends = np.bincount(_stage(end[early], term[early]), minlength=_STAGES)
        months = _months_by_stage(age, np.minimum(end, age + _MONTHS_AHEAD), term)
        return np.asarray(ends / np.maximum(months, 1))


def _noise(leads: Floats) -> float:
    """Day counts and rounding put as many loans a little behind their schedules as ahead."""
    behind, least = -leads[leads < -_EXACTLY], Overpayment().noise
    if len(behind) <= len(leads) / 3:
        return least
    return float(np.clip(6 * np.median(behind), least, _MOST_NOISE))


def _credibility(departure: Floats, made: Ints) -> float | None:
    """Chance's part of the variance of a pace, for one instalment, over habit's part."""
    regressors = np.stack([made**2, made], axis=1).astype(float)
    (habit, chance), *_ = np.linalg.lstsq(regressors, (departure * made) ** 2)
    return max(float(chance / habit), 0.0) if habit > 0 and len(set(made)) > 1 else None


def _stage(age: Ints, term: Ints) -> Ints:
    return np.asarray((age * _STAGES - 1) // term)


def _months_by_stage(after: Ints, through: Ints, term: Ints) -> Floats:
    """The loan-months at ages above `after` and up to `through`, in each stage of the terms."""
    upto = [np.clip(term * k // _STAGES, after, through).sum() for k in range(_STAGES + 1)]
    return np.diff(np.array(upto, float))
