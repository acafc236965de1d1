"""What the loans of a past forecast went on to do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.engine.cash import expected_cash
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.evaluation.measures import totals
from rnpv.evaluation.workouts import fill_recoveries, unfinished_workouts
from rnpv.histories.history import History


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

    def actuals(self, months: int, outlook: Outlook, workout_months: int) -> Actuals:
        """What the loans did in the `months` after the cut.

        Loans are taken to pay their schedule until they leave, unless the file has the cash of
        their whole life. What follows a sale, and a recovery that is not known yet, count as
        `outlook` expects.
        """
        schedules, fate = self.loans.schedules, self.later.loans.iloc[self.rows]
        status = np.where(self.rows < 0, "sold", fate["status"].to_numpy())
        month = np.clip(fate["event"].to_numpy() - self.cut, 1, schedules.remaining)
        month[self.rows < 0] = 0
        left = (status != "active") & (status != "late") & (month <= months)
        failed, prepaid, sold = (left & (status == kind) for kind in ("default", "prepaid", "sold"))
        paid = np.where(left, month - failed, np.minimum(months, schedules.remaining))
        owed = schedules.balance(paid)

        p_bad = pd.Series(outlook.market.p_bad_ahead()).rename(lambda ahead: self.cut + 1 + ahead)
        recovered = fill_recoveries(
            self.later.only(self.rows),
            unfinished_workouts(self.later, workout_months)[self.rows],
            outlook,
            self.loans.profiles.segment,
            p_bad,
            schedules.exposure(np.maximum(month, 1)),
        )
        estimated = failed & recovered.estimated
        cash = schedules.paid(paid) + owed * prepaid + recovered.amount * failed
        if months >= schedules.remaining.max():
            received = self._cash_since_cut()
            cash = np.where(left & ~sold & ~estimated & np.isfinite(received), received, cash)
        seen = np.array([owed @ failed, owed @ prepaid, cash.sum()])
        unseen = self._after_sales(sold & (paid < schedules.remaining), month, months, outlook)
        return Actuals(seen + unseen, int((sold | estimated).sum()))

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
