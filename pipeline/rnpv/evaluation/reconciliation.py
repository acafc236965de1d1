"""The fitted model run over the smoothed states, beside what the loans really paid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import RiskProfiles
from rnpv.engine.projection import ProjectedMonth
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.workouts import Recovered, fill_recoveries
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model import Model
from rnpv.model.market import state_weights
from rnpv.model.segments import Risks
from rnpv.runtime.records import Frame
from rnpv.valuation.matching import match_segments, own_risks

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
    model: Model, overpaid: Overpayments, regimes: Regimes, hazards: Hazards, recoveries: Recoveries
) -> Reconciliation:
    """Start every loan as it was first seen, and run it on through the months as fitted."""
    history = overpaid.without_early_ends
    loans, segment, through = history.loans, match_segments(model, history), history.known_through
    p_bad, outlook = (
        regimes.months.set_index("month")["p_bad"],
        Outlook.of(model, loans["term"].max()),
    )
    entry, term = loans["entry_age"].to_numpy(), loans["term"].to_numpy()
    profiles = RiskProfiles(
        segment, entry, term - entry, 0 * entry, *own_risks(model, history, segment)
    )
    own, past = np.array(outlook.own(profiles)), _past_levels(hazards, through)
    by_count = np.array([[model.by_count.default], [model.by_count.prepayment]])
    drivers = PastDrivers(model.economy, history)
    if model.economy.series:
        first = int(loans["origination"].min())
        past[:, first:] *= np.exp(drivers.shared_effects(first, through))
    money, _ = _expected(outlook.risks, drivers, overpaid, segment, p_bad, own, past)
    counted, by_age = _expected(
        outlook.risks, drivers, overpaid, segment, p_bad, own * by_count, past
    )
    expected = money.assign(**counted[["defaults", "prepayments"]])

    owed, months = overpaid.exposure_at_default, recoveries.workout_months
    recovered = fill_recoveries(
        history, model.workouts, months, outlook, segment, p_bad, owed, history.is_running
    )
    actual = _actual(history, overpaid, owed - recovered.amount)
    cash = _cash_profits(history, recovered)
    real = cash.fillna(actual["profit"])

    columns = {"lent": loans["amount"], "model": expected["profit"], "actual": real}
    by_segment = pd.DataFrame(columns).groupby(segment).sum()
    by_segment.insert(0, "segment", [model.segments[s].name for s in by_segment.index])
    ages = [loans["origination"] // 12, last_age_at_risk(loans, through)]
    seen = actual["defaults"].groupby(ages).sum()
    by_age["actual"] = seen.reindex(pd.MultiIndex.from_frame(by_age[["year", "age"]])).to_numpy()
    return Reconciliation(
        through=through,
        lent=float(loans["amount"].sum()),
        model={name: float(column.sum()) for name, column in expected.items()},
        actual={name: float(column.sum()) for name, column in actual.items()},
        cash_profit=float(real.sum()) if cash.notna().any() else None,
        estimated_recoveries=int((actual["defaults"] & recovered.estimated).sum()),
        by_segment=by_segment.reset_index(drop=True),
        by_age=by_age.fillna({"actual": 0.0}),
    )


def _past_levels(hazards: Hazards, through: int) -> Floats:
    """By hazard and calendar month from 0, what the slow level and the season multiplied it by."""
    levels = np.ones((2, through + 1))
    if len(hazards.past):
        months = hazards.past["month"].to_numpy()
        levels[:, months[months <= through]] = hazards.past_levels()[:, months <= through]
    return levels


def _has_ended(history: History) -> pd.Series:
    """Whether each loan left the book in a month that is finished, and after it was first seen."""
    loans, through = history.loans, history.known_through
    return (loans["event"] <= through) & (last_age_at_risk(loans, through) > loans["entry_age"])


def _actual(history: History, overpaid: Overpayments, lost: Floats) -> pd.DataFrame:
    """Each loan's totals, as if it paid its schedule, and the usual extra, until it left."""
    loans, schedules, ended = history.loans, history.schedules, _has_ended(history)
    last, defaulted = (
        last_age_at_risk(loans, history.known_through),
        ended & (loans["status"] == "default"),
    )
    entry, term = loans["entry_age"].to_numpy(), loans["term"].to_numpy()
    interest, losses = schedules.interest(last) - schedules.interest(entry), lost * defaulted
    for age in range(1, int(last.max()) + 1 if overpaid.fit.pace else 0):
        on = np.flatnonzero((entry < age) & (age <= last))
        spared = schedules[on].balance(age - 1) * (1 - overpaid.owed_share((age - 1) / term[on]))
        interest[on] -= spared * schedules.monthly_rate[on]
    return pd.DataFrame(
        {
            "interest": interest,
            "losses": losses,
            "defaults": defaulted,
            "prepayments": ended & (loans["status"] == "prepaid"),
            "profit": interest - losses,
        }
    )


def _cash_profits(history: History, recovered: Recovered) -> pd.Series:
    """By the file's own cash, for the loans whose whole life it shows; otherwise NaN."""
    loans = history.loans
    closed = loans["status"].isin(["prepaid", "matured", "default"]) & ~recovered.estimated
    whole_life = _has_ended(history) & closed & (loans["entry_age"] == 0)
    return (loans["cash_received"] - loans["amount"]).where(whole_life)


def _expected(
    risks: Risks,
    drivers: PastDrivers,
    overpaid: Overpayments,
    segment: Ints,
    p_bad: pd.Series,
    own: Floats,
    past: Floats,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each loan's expected totals, and expected defaults by year of origination and age.

    `own` multiplies each loan's two hazards, and `past` each calendar month's.
    """
    history, by_loan = drivers.history, any(driver.by_loan for driver in drivers.economy.drivers)
    loans, through, schedules = history.loans, history.known_through, history.schedules
    origination, term, entry = (loans[c].to_numpy() for c in ("origination", "term", "entry_age"))
    oldest, kept = np.minimum(term, through - origination), 1 - _sale_rates(history, through)
    years, year, made = np.unique(origination // 12, return_inverse=True, return_counts=True)
    states = state_weights(np.interp(np.arange(through + 1), p_bad.index, p_bad))

    last = last_age_at_risk(loans, history.as_of)
    early = (loans["status"] == "matured").to_numpy() & (last < term)

    totals, alive, rows = np.zeros((4, len(loans))), np.ones(len(loans)), []
    for age in range(1, int(oldest.max()) + 1):
        on = np.flatnonzero((entry < age) & (age <= oldest))
        calendar, theirs = origination[on] + age, schedules[on]
        default, prepayment = own.take(on, axis=1) * past.take(calendar, axis=1)
        at_age = risks.at(segment[on], age - 1).scaled(default, prepayment * (age < term[on]))
        if by_loan:
            default, prepayment = np.exp(drivers.own_effects(on, age))
            at_age = at_age.scaled(default, prepayment, drivers.on_recovery(on, age))
        month, exposure = (
            ProjectedMonth.of(alive[on] * states.take(calendar, axis=1), at_age),
            theirs.exposure(age) * overpaid.owed_share((age - 1) / term[on]),
        )
        interest = month.on_book * exposure * (1 - theirs.discount(1))
        totals[:, on] += [interest, month.credit_loss(exposure), month.pd, month.prepaid]
        alive[on] = month.staying * kept[calendar]
        if (ending := early[on] & (last[on] == age)).any():  # the model is given these, like sales
            there = np.bincount(term[on], last[on] >= age)
            alive[on] *= 1 - (np.bincount(term[on], ending) / np.maximum(there, 1))[term[on]]
        defaults = np.bincount(year[on], month.pd, len(years))
        rows += [(y, age, n, d) for y, n, d in zip(years, made, defaults, strict=True) if d > 0]
    table = pd.DataFrame(totals.T, loans.index, ["interest", "losses", "defaults", "prepayments"])
    return (
        table.assign(profit=table["interest"] - table["losses"]),
        pd.DataFrame(sorted(rows), columns=["year", "age", "loans", "model"]),
    )


def _sale_rates(history: History, through: int) -> Floats:
    """The share of the book sold in each month. The model has no sales, so it is given these."""
    loans, size = history.loans, through + 2
    first = np.minimum(loans["origination"] + loans["entry_age"], through)
    last = np.minimum(loans["origination"] + last_age_at_risk(loans, through), through)
    seen = np.cumsum(np.bincount(first + 1, minlength=size) - np.bincount(last + 1, minlength=size))
    sold = last[(loans["status"] == "sold") & (loans["event"] <= through) & (last > first)]
    return np.asarray(np.bincount(sold, minlength=size) / np.maximum(seen, 1))
