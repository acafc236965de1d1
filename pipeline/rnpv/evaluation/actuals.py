"""What the loans of a past forecast went on to do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import LevelSchedules, MixedSchedules
from rnpv.contracts.shapes import ShapedSchedules
from rnpv.engine.moments import Flow
from rnpv.engine.positions import Positions
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import History
from rnpv.valuation.defaulted import final_recoveries
from rnpv.valuation.projection import Projection

MEASURES: dict[str, Flow] = {"defaults": "defaults", "prepayments": "prepayments", "cash": "net"}
"""Principal that defaults, principal that is repaid early, and all cash received."""


def totals(projection: Projection, months: int) -> dict[str, float]:
    """The MEASURES that are expected over the first `months`."""
    cash = projection.cash
    return {name: float(getattr(cash, flow)[:months].sum()) for name, flow in MEASURES.items()}


@dataclass(frozen=True)
class Sequel:
    """A forecast of some loans, beside their later history."""

    forecast: Projection
    later: History

    @property
    def cut(self) -> int:
        """The month at whose end the forecast was made."""
        return self.forecast.portfolio.history.as_of

    @cached_property
    def _rows(self) -> Ints:
        """Each loan's row in `later`. One at −1 is not there, and counts as sold at once."""
        ids = pd.Index(self.later.loans["loan_id"])
        return np.asarray(ids.get_indexer(self.forecast.loans["loan_id"]))

    @cached_property
    def _fate(self) -> History:
        return self.later.only(self._rows)

    def actuals(self, months: int) -> dict[str, float]:
        """The MEASURES over the `months` after the cut, and how many loans are partly `modelled`.

        Loans are taken to pay their schedule until they leave, unless the file has the cash of
        their whole life. What follows a sale, and a recovery that is not known yet, count as
        the model expects. So does the timing of one without dates.
        """
        loans = self._as_paid
        schedules = loans.schedules
        fate = self._fate.loans
        status = np.where(self._rows < 0, "sold", fate["status"])
        month = np.clip(fate["event"].to_numpy() - self.cut, 1, schedules.remaining)
        month[self._rows < 0] = 0
        left = (status != "active") & (status != "late") & (month <= months)
        failed = left & (status == "default")
        prepaid = left & (status == "prepaid")
        sold = left & (status == "sold")
        paid = np.where(left, month - failed, np.minimum(months, schedules.remaining))
        owed = schedules.balance(paid)

        chances = self.forecast.outlook.market.p_bad_ahead()
        recovered = final_recoveries(
            self._fate,
            self.forecast.assumptions,
            loans.profiles.segment,
            p_bad=pd.Series(chances, self.cut + 1 + np.arange(len(chances))),
            exposure=schedules.exposure(np.maximum(month, 1)),
            is_running=self.later.is_running,
        )
        estimated = failed & recovered.estimated
        cash = schedules.paid(paid) + owed * prepaid + recovered.amount * failed
        if months >= loans.months:
            before_the_cut = self._fate.schedules.paid(loans.profiles.age)
            received = fate["cash_received"].to_numpy() - before_the_cut
            cash = np.where(left & ~sold & ~estimated & np.isfinite(received), received, cash)
        cash -= failed * self._comes_later(recovered.amount, months - month, months)
        seen = {
            "defaults": owed @ failed,
            "prepayments": owed @ prepaid + loans.overpaid(paid).sum(),
            "cash": cash.sum(),
        }
        unseen = self._after_sales(sold & (paid < schedules.remaining), month, months)
        whole = {name: float(seen[name] + sum(sale[name] for sale in unseen)) for name in seen}
        return whole | {"modelled": (sold | estimated).sum()}

    @cached_property
    def _as_paid(self) -> Positions:
        """The loans with the overpayments that each really made.

        A later balance shows them: today's, or that at a default. Without one the model's stay.
        """
        loans = self.forecast.positions
        reported = self.forecast.loans["reported"].to_numpy()
        if loans.overpayment is None or not reported.any():
            return loans
        fate = self._fate.loans
        mixed = loans.schedules if isinstance(loans.schedules, MixedSchedules) else None
        expected = mixed.regular if mixed else loans.schedules
        if isinstance(expected, LevelSchedules):
            expected = ShapedSchedules.level(expected)
        assert isinstance(expected, ShapedSchedules)
        shape = expected.shape
        saved = (loans.profiles.remaining - expected.remaining) // shape.period
        saved *= shape.amortising > 0
        due = replace(
            expected,
            remaining=expected.remaining + saved * shape.period,
            instalment=expected.instalment - loans.overpayment,
            shape=replace(shape, count=shape.count + saved, amortising=shape.amortising + saved),
        ).owing(expected.principal)
        at_default = number(fate, "exposure") / (1 + fate["monthly_rate"])
        balance = np.where(fate["status"] == "default", at_default, fate["balance"])
        last_paid = (fate["event"] - (fate["status"] != "active")).to_numpy() - self.cut
        lead, full_lead = due.lead(np.maximum(last_paid, 0), balance)
        shown = reported & (self._rows >= 0) & np.isfinite(lead) & (full_lead >= 1)
        curtailment = np.where(shown, np.maximum(lead, 0) / np.maximum(full_lead, 1), 0.0)
        really = expected.where(shown, due.overpaying(curtailment))
        return replace(
            loans,
            schedules=MixedSchedules.of(really, mixed.is_listed, mixed.listed) if mixed else really,
            overpayment=np.where(shown, due.instalment * curtailment, loans.overpayment),
        )

    def _comes_later(self, final: Floats, waited: Ints, months: int) -> Floats:
        """The part of each `final` recovery that falls after the `months`, having `waited`."""
        delay = self.forecast.positions.costs.recovery_delay
        by_timing = final * (1 - delay.arrived(np.maximum(waited, 0)))
        receipts = self.later.receipts
        if receipts is None:
            return np.asarray(by_timing)
        fate = self._fate.loans
        in_time = receipts[~receipts["cash"] | (receipts["month"] <= self.cut + months)]
        came = fate["loan_id"].map(in_time.groupby("loan_id")["amount"].sum()).fillna(0)
        return np.where(fate["recovery"].notna() | fate["workout_open"], final - came, by_timing)

    def _after_sales(self, sold: Bools, month: Ints, months: int) -> list[dict[str, float]]:
        """For the loans sold in each month, the MEASURES that are expected of them from then."""
        expected = []
        for sale in pd.unique(month[sold]):
            gone = self.forecast.only(sold & (month == sale))
            expected.append(totals(gone.once_paid(sale), months - sale))
        return expected
