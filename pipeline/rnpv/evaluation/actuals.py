"""What the loans of a past forecast went on to do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, MixedSchedules, Schedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.evaluation.measures import totals
from rnpv.evaluation.workouts import fill_recoveries
from rnpv.histories.history import History
from rnpv.model import Model


@dataclass(frozen=True)
class Actuals:
    """What happened over some months."""

    totals: Floats
    """The MEASURES."""
    modelled: int
    """How many loans' outcomes are partly the model's."""


@dataclass(frozen=True)
class Sequel:
    """Some loans as they stood at the end of the month `cut`, beside their later history."""

    loans: Positions
    cut: int
    later: History
    rows: Ints
    """Each loan's row in `later`. One at −1 is not there, and counts as sold at once."""
    reported: Bools
    """Whether its balance at the cut was the file's."""

    def actuals(self, months: int, model: Model, outlook: Outlook, workout_months: int) -> Actuals:
        """What the loans did in the `months` after the cut.

        Loans are taken to pay their schedule until they leave, unless the file has the cash of
        their whole life. What follows a sale, and a recovery that is not known yet, count as
        the model expects, whose `outlook` is given. So does the timing of one without dates.
        """
        (schedules, extra), fate = self._as_paid, self.later.loans.iloc[self.rows]
        status = np.where(self.rows < 0, "sold", fate["status"].to_numpy())
        month = np.clip(fate["event"].to_numpy() - self.cut, 1, schedules.remaining)
        month[self.rows < 0] = 0
        left = (status != "active") & (status != "late") & (month <= months)
        failed, prepaid, sold = (left & (status == kind) for kind in ("default", "prepaid", "sold"))
        paid = np.where(left, month - failed, np.minimum(months, schedules.remaining))
        owed = schedules.balance(paid)

        p_bad = pd.Series(outlook.market.p_bad_ahead()).rename(lambda ahead: self.cut + 1 + ahead)
        theirs, exposure = self.later.only(self.rows), schedules.exposure(np.maximum(month, 1))
        segment, is_running = self.loans.profiles.segment, self.later.is_running
        recovered = fill_recoveries(
            theirs, model.workouts, workout_months, outlook, segment, p_bad, exposure, is_running
        )
        estimated = failed & recovered.estimated
        cash = schedules.paid(paid) + owed * prepaid + recovered.amount * failed
        if months >= self.loans.profiles.remaining.max():
            received = self._cash_since_cut()
            cash = np.where(left & ~sold & ~estimated & np.isfinite(received), received, cash)
        cash -= failed * self._comes_later(recovered.amount, months - month, months)
        partly = extra @ _regular(schedules).amortised(paid) if extra.any() else 0.0
        seen = np.array([owed @ failed, owed @ prepaid + partly, cash.sum()])
        unseen = self._after_sales(sold & (paid < schedules.remaining), month, months, outlook)
        return Actuals(seen + unseen, int((sold | estimated).sum()))

    @cached_property
    def _as_paid(self) -> tuple[Schedules, Floats]:
        """The schedules at the pace that each loan really kept, and its extra on an instalment.

        A later balance shows it: today's, or that at a default. Without one the model's pace stays.
        """
        loans, fate = self.loans, self.later.loans.iloc[self.rows]
        extra = np.zeros(len(loans)) if loans.overpayment is None else loans.overpayment
        if loans.overpayment is None or not self.reported.any():
            return loans.schedules, extra
        expected, failed = _regular(loans.schedules), (fate["status"] == "default").to_numpy()
        more = (loans.profiles.remaining - expected.remaining) // expected.shape.period
        shape, more = expected.shape, more * (expected.shape.amortising > 0)
        due = replace(
            expected,
            remaining=expected.remaining + more * shape.period,
            instalment=expected.instalment - extra,
            shape=replace(shape, count=shape.count + more, amortising=shape.amortising + more),
        ).owing(expected.principal)
        at_default = np.asarray(fate.get("exposure", np.nan) / (1 + fate["monthly_rate"]))
        stopped = fate["event"].to_numpy() - (fate["status"] != "active").to_numpy() - self.cut
        gap, full = due.lead(np.maximum(stopped, 0), np.where(failed, at_default, fate["balance"]))
        shown = self.reported & (self.rows >= 0) & np.isfinite(gap) & (full >= 1)
        pace = np.where(shown, np.maximum(gap, 0) / np.maximum(full, 1), 0.0)
        really, extra = (
            expected.where(shown, due.overpaying(pace)),
            np.where(shown, due.instalment * pace, extra),
        )
        if isinstance(mixed := loans.schedules, MixedSchedules):
            return MixedSchedules.of(
                really, mixed.is_listed, mixed.listed
            ), extra * ~mixed.is_listed
        return really, extra

    def _comes_later(self, final: Floats, waited: Ints, months: int) -> Floats:
        """The part of each `final` recovery that falls after the `months`, having `waited`."""
        dated, fate = self.later.receipts, self.later.loans.iloc[self.rows]
        by_timing = final * (1 - self.loans.costs.recovery_delay.arrived(np.maximum(waited, 0)))
        if dated is None:
            return np.asarray(by_timing)
        in_time = dated[~dated["cash"] | (dated["month"] <= self.cut + months)]
        came = fate["loan_id"].map(in_time.groupby("loan_id")["amount"].sum()).fillna(0).to_numpy()
        known = fate["recovery"].notna() | fate["workout_open"]
        return np.where(known, final - came, by_timing)

    def _cash_since_cut(self) -> Floats:
        """The file's total, less the instalments up to the cut; NaN where it has none."""
        theirs = self.later.only(self.rows)
        before = theirs.schedules.paid(self.loans.profiles.age)
        return np.asarray(theirs.loans["cash_received"] - before)

    def _after_sales(self, sold: Bools, month: Ints, months: int, outlook: Outlook) -> Floats:
        expected = np.zeros(3)
        for sale in pd.unique(month[sold]):
            gone = Cohorts.of(self.loans[sold & (month == sale)].after(sale))
            expected += totals(expected_cash(gone, outlook), months - sale)
        return expected


def _regular(schedules: Schedules) -> ShapedSchedules:
    """Those that are in closed form, as they must be to be overpaid."""
    regular = schedules.regular if isinstance(schedules, MixedSchedules) else schedules
    if isinstance(regular, LevelSchedules):
        return ShapedSchedules.level(regular)
    assert isinstance(regular, ShapedSchedules)
    return regular
