"""The fitted model run over the smoothed states, beside what the loans really paid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.schedules import annuity
from rnpv.estimation.recovery import Recoveries, exposure_at_event, workout_is_open
from rnpv.estimation.regimes import Regimes
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.model.file import Model, Risks
from rnpv.runtime.records import Frame
from rnpv.valuation.matching import match_segments

TOLERANCE = 0.05
"""Of the credit losses, or of the profit if that is larger, before a gap earns a warning."""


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
    def warnings(self) -> tuple[str, ...]:
        """Whether the model misses the very history it was fitted on."""
        miss = self.model["profit"] - self.real_profit
        if abs(miss) <= TOLERANCE * max(abs(self.real_profit), self.actual["losses"]):
            return ()
        return (
            f"Over its own history the model {'over' if miss > 0 else 'under'}states the book's "
            f"profit by {abs(miss) / self.lent:.2%} of the amount lent. Its forecasts may err the "
            "same way; segments that separate large loans from small ones often help.",
        )


def reconcile(
    model: Model, history: History, regimes: Regimes, recoveries: Recoveries
) -> Reconciliation:
    """Start every loan as it was first seen, and let the model alone run it on."""
    loans, segment = history.loans, match_segments(model, history)
    running, through = history.is_running, history.known_through
    p_bad = np.interp(np.arange(through + 1), regimes.months["month"], regimes.months["p_bad"])
    risks = [s.risks(int(loans["term"].max()) + 1) for s in model.segments]
    expected, _ = _expected(risks, history, segment, p_bad)
    by_count = [r.scaled(model.by_count.default, model.by_count.prepayment) for r in risks]
    counted, by_age = _expected(by_count, history, segment, p_bad)
    expected[["defaults", "prepayments"]] = counted[["defaults", "prepayments"]]

    last = last_age_at_risk(loans, through)
    ended = (loans["event"] <= through) & (last > loans["entry_age"])
    defaulted, owed = ended & (loans["status"] == "default"), exposure_at_event(loans)
    unsure = (
        loans["recovery"].isna() | workout_is_open(history, recoveries.workout_months) & running
    )
    bad, good = (recoveries.states[state].mean for state in "BG")
    usual = owed * (good + (bad - good) * p_bad[np.minimum(loans["event"], through)])
    before, after = (
        loans["instalment"] * annuity(loans["monthly_rate"], loans["term"] - age)
        for age in (loans["entry_age"], last)
    )
    actual = pd.DataFrame(
        {
            "interest": loans["instalment"] * (last - loans["entry_age"]) - (before - after),
            "losses": (owed - loans["recovery"].mask(unsure, usual)).where(defaulted, 0.0),
            "defaults": defaulted,
            "prepayments": ended & (loans["status"] == "prepaid"),
        }
    )
    for side in (expected, actual):
        side["profit"] = side["interest"] - side["losses"]

    closed = ended & (loans["status"].isin(["prepaid", "matured"]) | defaulted & ~unsure)
    has_cash = closed & loans["cash_received"].notna() & (loans["entry_age"] == 0)
    real = (loans["cash_received"] - loans["amount"]).where(has_cash, actual["profit"])
    columns = {"lent": loans["amount"], "model": expected["profit"], "actual": real}
    by_segment = pd.DataFrame(columns).groupby(segment).sum()
    by_segment.insert(0, "segment", [model.segments[s].name for s in by_segment.index])
    seen = defaulted.groupby([loans["origination"] // 12, last]).sum()
    by_age["actual"] = seen.reindex(pd.MultiIndex.from_frame(by_age[["year", "age"]])).to_numpy()
    return Reconciliation(
        through=through,
        lent=float(loans["amount"].sum()),
        model={name: float(column.sum()) for name, column in expected.items()},
        actual={name: float(column.sum()) for name, column in actual.items()},
        cash_profit=float(real.sum()) if has_cash.any() else None,
        estimated_recoveries=int((defaulted & unsure).sum()),
        by_segment=by_segment.reset_index(drop=True),
        by_age=by_age.fillna({"actual": 0.0}),
    )


def _expected(
    risks: list[Risks], history: History, segment: Ints, p_bad: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each loan's expected totals, and expected defaults by year of origination and age."""
    loans, through = history.loans, len(p_bad) - 1
    origination, term, entry = (loans[c].to_numpy() for c in ("origination", "term", "entry_age"))
    instalment, rate = loans["instalment"].to_numpy(), loans["monthly_rate"].to_numpy()
    oldest, year = np.minimum(term, through - origination), origination // 12
    default, prepayment, loss = np.stack(
        [[r.default, r.prepayment, r.default * (1 - r.recovery_mean)] for r in risks], axis=-1
    )
    kept, years = 1 - _sale_rates(history, through), np.unique(year, return_counts=True)

    totals, alive, rows = np.zeros((4, len(loans))), np.ones(len(loans)), []
    for age in range(1, int(oldest.max()) + 1):
        on = np.flatnonzero((entry < age) & (age <= oldest))
        month, mass = origination[on] + age, alive[on]
        lam, mu, lost = (
            p_bad[month] * table[age - 1, 0, segment[on]]
            + (1 - p_bad[month]) * table[age - 1, 1, segment[on]]
            for table in (default, prepayment, loss)
        )
        mu = mu * (age < term[on])
        balance = instalment[on] * annuity(rate[on], term[on] - age + 1)
        totals[:, on] += mass * [balance * rate[on], balance * (1 + rate[on]) * lost, lam, mu]
        alive[on] = mass * (1 - lam - mu) * kept[month]
        sums = np.bincount(np.searchsorted(years[0], year[on]), mass * lam, len(years[0]))
        rows += [(y, age, n, d) for y, n, d in zip(*years, sums, strict=True) if d > 0]
    return (
        pd.DataFrame(totals.T, loans.index, ["interest", "losses", "defaults", "prepayments"]),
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
