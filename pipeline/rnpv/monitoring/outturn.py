"""Drift checks on the forecast: last month's model against what the loans then did.

A check is breached only by a miss that is both too large to be chance and large enough to matter.
Most of the allowed chance of a false alarm goes to too many events in the whole book.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.engine.outlook import Outlook
from rnpv.estimation.experience import STATUS_AFTER
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.overpayments import Overpayments
from rnpv.model.market import blend
from rnpv.monitoring.review import BREACH, OK, TOO_FEW, WHOLE_BOOK, Check
from rnpv.monitoring.snapshot import Snapshot
from rnpv.params import LimitParams
from rnpv.valuation.placement import risk_profiles
from rnpv.valuation.selection import UNMATCHED

PLAUSIBLE = 0.2
"""A state at least this likely is one that the forecast allowed for."""
# Shares of the false alarm rate for each of the four kinds of check. They sum to under 1.
_BOOK = 1 / 6
_SEGMENTS = 1 / 36
_TOO_FEW = 1 / 8
_USUAL_SHOCK = 0.1
_NEARLY_ALL = 0.9


def outturn_checks(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Defaults are checked in the months newly finished, which last month's fit had not seen.

    The checks are of the model, so they leave out any adjustments.
    """
    zero = np.zeros(len(now.history.loans), np.int64)
    profiles = risk_profiles(then.model, now.segmented_as(then), zero, zero, zero)
    own = then.outlook.own(profiles)
    overpaid = Overpayments.of(now.history)
    loans = overpaid.without_early_ends.loans.assign(
        owed=overpaid.exposure_at_default,
        segment=profiles.segment,
        default=own.default,
        prepayment=own.prepayment,
    )[profiles.segment != UNMATCHED]
    was = then.history.loans.set_index("loan_id")["status"].reindex(loans["loan_id"])
    was_open = was.isin(["active", "late"]).to_numpy()
    windows = {
        "default": range(then.history.last_finished_month + 1, now.history.last_finished_month + 1),
        "prepayment": range(then.history.as_of + 1, now.history.as_of + 1),
    }
    for cause, status in STATUS_AFTER.items():
        is_new = was.isna().to_numpy() & (loans["event"] >= windows[cause].start)
        actual = (loans["status"] == status) & (was_open | is_new)
        yield from _events(cause, then, now, loans, actual, windows[cause])
    yield _new_arrears(then, now)
    yield from _recoveries(then, now, loans)


def _subjects(
    then: Snapshot, now: Snapshot, table: pd.DataFrame
) -> Iterator[tuple[str, pd.Series, float]]:
    """The whole book and each segment: a name, its sums, and the chance of its main tail."""
    allowed = now.params.limits.false_alarm
    yield WHOLE_BOOK, table.sum(), allowed * _BOOK
    if len(then.model.segments) > 1:
        sums = table.groupby("segment").sum()
        for position, row in sums.iterrows():
            yield then.model.segments[position].name, row, allowed * _SEGMENTS / len(sums)


def _p_bad(then: Snapshot, month: int) -> float:
    ahead = month - then.history.as_of
    if ahead > 0:
        return then.model.rolled(ahead - 1).p_bad_now
    return float(then.months["p_bad"].fillna(then.model.p_bad_now).get(month, 0.0))


def _shock(then: Snapshot, cause: str) -> float:
    known = then.model.uncertainty
    return max(getattr(known, cause).monthly_shock, _USUAL_SHOCK) if known else _USUAL_SHOCK


def _events(
    cause: str, then: Snapshot, now: Snapshot, loans: pd.DataFrame, actual: pd.Series, window: range
) -> Iterator[Check]:
    model = then.assumptions.model
    hazards = getattr(Outlook.of(model, int(now.history.loans["term"].max())).risks, cause)
    levels = getattr(model.levels, cause)
    season = getattr(model.hazard_effects.season, cause)
    last = last_age_at_risk(loans, now.history.as_of)
    chances = [_p_bad(then, month) for month in window]
    economy = PastDrivers(model.economy.updated(now.model.economy), now.history)
    by_state = np.zeros((2, len(loans)))
    expected = np.zeros(len(loans))
    for month, p_bad in zip(window, chances, strict=True):
        age = (month - loans["origination"]).to_numpy()
        exposed = (loans["entry_age"].to_numpy() < age) & (age <= last)
        ahead = month - then.history.as_of - 1
        level = np.take(levels, ahead, mode="clip") * season[ahead % 12]
        scale = getattr(then.model.by_count, cause) * level * loans[cause].to_numpy()
        if economy.economy.series:  # as it turned out: these checks are of the model, not the news
            logs = economy.own_effects(loans.index.to_numpy(), np.maximum(age, 1))
            logs += economy.shared_effects(month, month)
            scale = scale * np.exp(logs[int(cause == "prepayment")])
        hazard = hazards[:, loans["segment"], np.where(exposed, age - 1, 0)] * exposed * scale
        by_state += hazard
        expected += blend(p_bad, hazard)
    p_bad = float(np.mean(chances)) if chances else 0.0
    table = loans[["segment"]].assign(
        actual=actual, expected=expected, bad=by_state[BAD], good=by_state[GOOD]
    )
    odds = {"expected": 1.0, "bad": p_bad, "good": 1 - p_bad}
    allowed = [name for name, chance in odds.items() if chance >= PLAUSIBLE]
    for subject, row, tail in _subjects(then, now, table[(expected > 0) | actual]):
        means = row[allowed].to_numpy(float)
        size = _shock(then, cause) ** -2
        yield _count_check(
            f"{cause}s", subject, int(row["actual"]), means, size, tail, now.params.limits
        )


def _count_check(
    name: str,
    subject: str,
    actual: int,
    means: Floats,
    size: float,
    tail: float,
    limits: LimitParams,
) -> Check:
    """A negative binomial count, against the lowest and highest of the plausible `means`."""
    fewest = min(
        stats.nbinom.ppf(tail * _TOO_FEW, size, size / (size + means.min())),
        np.ceil(means.min() / limits.event_ratio),
    )
    most = max(
        stats.nbinom.isf(tail, size, size / (size + means.max())),
        np.floor(means.max() * limits.event_ratio),
    )
    result = OK if fewest <= actual <= most else BREACH
    if max(actual, means[0]) < limits.min_events or (result == OK and means[0] < limits.min_events):
        result = TOO_FEW
    finding = f"{subject}: {actual:,} {name} against {means[0]:,.1f} expected."
    limit = f"{max(fewest, 0):,.0f} to {max(most, 0):,.0f}"
    return Check(name.capitalize(), subject, result, actual, float(means[0]), limit, finding)


def _new_arrears(then: Snapshot, now: Snapshot) -> Check:
    """The earliest sign of defaults. The model has no arrears, so recent months are the guide."""
    if not then.arrears_like(now):
        finding = "A rewound tape's arrears cannot be compared with a real month's."
        return Check.untested("New arrears", WHOLE_BOOK, finding)
    counts, held = np.array([*then.earlier_arrears, then.new_arrears], float).T
    actual, holding = now.new_arrears
    limits = now.params.limits
    rates = np.array([counts.sum() + 0.5, counts[-1] + 0.5]) / np.maximum([held.sum(), held[-1]], 1)
    size = 1 / (1 / (counts.sum() + 0.5) + (1 + 1 / len(counts)) * _shock(then, "default") ** 2)
    tail = limits.false_alarm * _BOOK
    return _count_check("new arrears", WHOLE_BOOK, actual, rates * holding, size, tail, limits)


def _recoveries(then: Snapshot, now: Snapshot, loans: pd.DataFrame) -> Iterator[Check]:
    """Defaults are checked at a set age, open or not, since the first to close are the best."""
    delay = then.model.workouts.delay
    limits = now.params.limits
    done = int(np.argmax(delay.arrived(np.arange(delay.longest + 1)) >= _NEARLY_ALL))

    def ripe(snapshot: Snapshot) -> pd.Series:
        theirs = snapshot.history.loans.query("status == 'default'")
        stated = theirs["recovery"].notna()
        known = stated | theirs["workout_open"] if done else stated & ~theirs["workout_open"]
        age = snapshot.history.as_of - theirs["event"]
        return theirs["loan_id"][known & (age >= max(now.params.recovery.workout_months, done))]

    fresh = loans[loans["loan_id"].isin(ripe(now)) & ~loans["loan_id"].isin(ripe(then))]
    owed = fresh["owed"].to_numpy()
    due = delay.arrived(now.history.as_of - fresh["event"])
    p_bad = np.array([_p_bad(then, month) for month in fresh["event"]])
    risks = then.outlook.risks[:, fresh["segment"].to_numpy(), 0]
    table = fresh[["segment"]].assign(
        workouts=1,
        owed=owed,
        actual=np.clip(fresh["recovery"].fillna(0), 0, owed),
        expected=blend(p_bad, risks.recovery_mean) * owed * due,
        variance=(blend(p_bad, risks.recovery_sd) * owed) ** 2,
    )
    for subject, row, tail in _subjects(then, now, table):
        count = int(row["workouts"])
        if count < limits.min_events:
            yield Check.untested(
                "Recoveries", subject, f"{subject}: workouts newly closed: {count}."
            )
            continue
        actual, expected = (float(row[name] / row["owed"]) for name in ("actual", "expected"))
        chance = stats.t.isf(tail / 2, max(count - 1, 1)) * row["variance"] ** 0.5 / row["owed"]
        room = max(chance, limits.recovery_gap)
        yield Check(
            "Recoveries",
            subject,
            OK if abs(actual - expected) <= room else BREACH,
            actual,
            expected,
            f"{max(expected - room, 0):.1%} to {expected + room:.1%}",
            f"{subject}: {count:,} workouts recovered {actual:.1%} against {expected:.1%} "
            "expected.",
        )
