"""The fitted model projected over its own history, beside what the loans really paid."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.cautions import Caution
from rnpv.engine.forward import credit_loss
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.hindsight import Hindsight
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model import Model
from rnpv.runtime.records import Frame
from rnpv.valuation.defaulted import FinalRecoveries, final_recoveries
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.selection import match_segments, segment_names

TOLERANCE = 0.05
"""The `miss` that earns a warning."""
_OF_LOSSES = 0.2


@dataclass(frozen=True)
class Reconciliation:
    """Undiscounted profit, which is interest earned less credit losses, up to `through`."""

    through: int
    lent: float
    model: dict[str, float]
    """interest, losses, profit, defaults and prepayments."""
    actual: dict[str, float]
    """The same from the loans' outcomes, as if each paid its schedule until it left."""
    cash_profit: float | None
    """With the file's own cash totals for the loans that have ended, where it has them."""
    estimated_recoveries: int
    """Defaults whose recovery is unknown or unfinished, counted at the model's mean."""
    by_segment: Frame
    """segment, lent, model and actual profit."""
    by_age: Frame
    """year of origination, age, loans, model and actual defaults."""

    @property
    def real_profit(self) -> float:
        """The best measure of what the book earned."""
        return self.actual["profit"] if self.cash_profit is None else self.cash_profit

    @property
    def gap(self) -> float | None:
        """The model's profit over the real one, less 1, signed so that positive means too high."""
        real = self.real_profit
        return (self.model["profit"] - real) / abs(real) if abs(real) > 1e-6 * self.lent else None

    @property
    def miss(self) -> float:
        """The size of the gap. Where profit is thin, it is set against a fifth of the losses."""
        scale = max(abs(self.real_profit), _OF_LOSSES * self.actual["losses"], 1e-6 * self.lent)
        return abs(self.model["profit"] - self.real_profit) / scale

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whether the model misses the very history it was fitted on."""
        if self.miss <= TOLERANCE:
            return ()
        over = self.model["profit"] - self.real_profit
        of_profit = "" if self.gap is None else f"{abs(self.gap):.0%}, which is "
        text = (
            f"Over its own history the model {'over' if over > 0 else 'under'}states the book's "
            f"profit by {of_profit}{abs(over) / self.lent:.2%} of the amount lent. Its forecasts "
            "may err the same way."
        )
        advice = "Check any assumed PD or recovery, and try segments by size of loan."
        return (Caution(text, advice=advice),)


def reconcile(
    model: Model, history: History, regimes: Regimes, hazards: Hazards, workout_months: int
) -> Reconciliation:
    """Start every loan as it was first seen, and run it on through the months as fitted."""
    overpaid = Overpayments.of(history)
    history = overpaid.without_early_ends
    loans = history.loans
    p_bad = regimes.months.set_index("month")["p_bad"]
    by_amount = Hindsight.over(model, history, p_bad, hazards, workout_months)
    portfolio = Portfolio.of(history)
    expected, _ = _expected(project(portfolio, by_amount), overpaid)
    counted, by_age = _expected(project(portfolio, replace(by_amount, by_count=True)), overpaid)
    expected = expected.assign(**counted[["defaults", "prepayments"]])

    segment = match_segments(model, history)
    owed = overpaid.exposure_at_default
    recovered = final_recoveries(history, by_amount, segment, p_bad, owed, history.is_running)
    actual = _actual(history, overpaid, owed - recovered.amount)
    cash = _cash_profits(history, recovered)
    real = cash.fillna(actual["profit"])

    profits = pd.DataFrame({"lent": loans["amount"], "model": expected["profit"], "actual": real})
    by_segment = profits.groupby(segment_names(model, segment), observed=True).sum()
    last_age = last_age_at_risk(loans, history.known_through)
    seen = actual["defaults"].groupby([loans["origination"] // 12, last_age]).sum()
    cells = pd.MultiIndex.from_frame(by_age[["year", "age"]])
    return Reconciliation(
        through=history.known_through,
        lent=float(loans["amount"].sum()),
        model={name: float(column.sum()) for name, column in expected.items()},
        actual={name: float(column.sum()) for name, column in actual.items()},
        cash_profit=float(real.sum()) if cash.notna().any() else None,
        estimated_recoveries=int((actual["defaults"] & recovered.estimated).sum()),
        by_segment=by_segment.rename_axis("segment").reset_index(),
        by_age=by_age.assign(actual=seen.reindex(cells, fill_value=0).to_numpy(float)),
    )


def _has_ended(history: History) -> pd.Series:
    """Whether each loan left the book in a month that is finished, and after it was first seen."""
    loans = history.loans
    was_seen = last_age_at_risk(loans, history.known_through) > loans["entry_age"]
    return was_seen & (loans["event"] <= history.known_through)


def _actual(history: History, overpaid: Overpayments, lost: Floats) -> pd.DataFrame:
    """Each loan's totals, as if it paid its schedule, and the usual extra, until it left."""
    loans = history.loans
    schedules = history.schedules
    ended = _has_ended(history)
    defaulted = ended & (loans["status"] == "default")
    entry = loans["entry_age"].to_numpy()
    last = last_age_at_risk(loans, history.known_through)
    interest = schedules.interest(last) - schedules.interest(entry)
    for age in range(1, int(last.max()) + 1 if overpaid.fit.pace else 0):
        on = np.flatnonzero((entry < age) & (age <= last))
        share = overpaid.owed_share((age - 1) / loans["term"].to_numpy()[on])
        interest[on] -= schedules[on].balance(age - 1) * (1 - share) * schedules.monthly_rate[on]
    return pd.DataFrame(
        {
            "interest": interest,
            "losses": lost * defaulted,
            "defaults": defaulted,
            "prepayments": ended & (loans["status"] == "prepaid"),
            "profit": interest - lost * defaulted,
        }
    )


def _cash_profits(history: History, recovered: FinalRecoveries) -> pd.Series:
    """By the file's own cash, for the loans whose whole life it shows; otherwise NaN."""
    loans = history.loans
    closed = loans["status"].isin(["prepaid", "matured", "default"]) & ~recovered.estimated
    whole_life = _has_ended(history) & closed & (loans["entry_age"] == 0)
    return (loans["cash_received"] - loans["amount"]).where(whole_life)


def _expected(projection: Projection, overpaid: Overpayments) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each loan's expected totals, and the expected defaults by year of origination and age."""
    loans = projection.portfolio.history.loans
    positions = projection.positions
    term = loans["term"].to_numpy()
    years, year, made = np.unique(
        loans["origination"] // 12, return_inverse=True, return_counts=True
    )
    interest, losses, defaults, prepayments = np.zeros((4, len(loans)))
    by_age = np.zeros((len(years), term.max() + 1))
    for ahead, (live, month) in enumerate(projection.loan_months()):
        rows = projection.placement.rows[live]
        schedules = positions.schedules[live]
        age = positions.profiles.age[live] + ahead + 1
        exposure = schedules.exposure(age) * overpaid.owed_share((age - 1) / term[rows])
        interest[rows] += month.on_book * exposure * (1 - schedules.discount(1))
        losses[rows] += credit_loss(month.pd, month.recovered, exposure, claim=exposure)
        defaults[rows] += month.pd
        prepayments[rows] += month.prepaid
        np.add.at(by_age, (year[rows], age), month.pd)
    totals = {"interest": interest, "losses": losses, "defaults": defaults}
    totals |= {"prepayments": prepayments, "profit": interest - losses}
    of_year, age = np.nonzero(by_age)
    cells = {
        "year": years[of_year],
        "age": age,
        "loans": made[of_year],
        "model": by_age[of_year, age],
    }
    return pd.DataFrame(totals, loans.index), pd.DataFrame(cells)
