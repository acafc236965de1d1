"""Drift checks on the calibration: its states, its parameters and the mix of loans."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from rnpv.basics.arrays import BAD, GOOD, Bools
from rnpv.basics.phrases import count_of, quoted
from rnpv.estimation.experience import STATUS_AFTER
from rnpv.model.market import blend
from rnpv.model.segments import Multipliers
from rnpv.monitoring.review import BREACH, OK, TOO_FEW, WHOLE_BOOK, Check
from rnpv.monitoring.snapshot import Snapshot
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.selection import match_segments

_EVENTS_TO_FIT = 10  # times `min_events`, before a fitted hazard is steady enough to watch
_LOANS_TO_COMPARE = 3  # the same, for a mix


def stability_checks(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Everything that should stay nearly the same from one month to the next."""
    was, is_now = (quoted(each.history.segment_columns) or "none" for each in (then, now))
    if was != is_now:
        finding = f"The segment columns were {was}, and are {is_now}."
        yield Check("Segments", WHOLE_BOOK, BREACH, None, None, "no change", finding)
    yield from _states(then, now)
    yield from _hazards(then, now)
    yield from _mix(then, now)


def _shift(name: str, subject: str, old: float, new: float, limit: float, relative: bool) -> Check:
    room = limit * old if relative else limit
    digits = 3 if relative else 1
    return Check(
        name,
        subject,
        result=OK if abs(new - old) <= room else BREACH,
        actual=float(new),
        expected=float(old),
        limit=f"±{limit:.0%}" if relative else f"±{100 * limit:g} points",
        finding=f"{subject}: {name.lower()} was {old:.{digits}%}, and is {new:.{digits}%}.",
    )


def _states(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    limits = now.params.limits
    was, is_now = (1 + each.has_own_states for each in (then, now))
    finding = f"The book's own history showed {count_of(was, 'state')}, and shows {is_now}."
    result = OK if was == is_now else BREACH
    yield Check("Number of states", WHOLE_BOOK, result, is_now, was, "no change", finding)
    both = was == is_now == 2
    subjects = {BAD: "Bad state", GOOD: "Good state"} if both else {GOOD: WHOLE_BOOK}
    for state, subject in subjects.items():
        if both:
            old, new = (each.outlook.market.persistence[0, state] for each in (then, now))
            yield _shift("Persistence", subject, old, new, limits.persistence_shift, relative=False)
        old, new = (each.outlook.risks.recovery_mean[state].mean() for each in (then, now))
        yield _shift("Mean recovery", subject, old, new, limits.recovery_shift, relative=False)
    if both:
        before = then.months["p_bad"][then.months["finished"]].dropna()
        after = now.months["p_bad"].reindex(before.index).fillna(before)
        flipped = int(((before > 0.5) != (after > 0.5)).sum())
        most = limits.relabelled_months
        finding = f"{count_of(flipped, 'past month')} changed between Bad and Good."
        yield Check.at_most("Relabelled months", WHOLE_BOOK, flipped, most, str(most), finding)


def _hazards(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Each model's hazard for today's loans, with Bad and Good mixed as over its own history."""
    limits = now.params.limits
    earlier = project(Portfolio.of(now.segmented_as(then)), then.assumptions)
    in_both = np.intersect1d(earlier.placement.rows, now.projection.placement.rows)
    shares = pd.Series(
        [each.months["p_bad"][each.months["finished"]].mean() for each in (then, now)]
    )
    # A given model may not know its own history.
    bad_then, bad_now = shares.ffill().bfill().fillna(now.model.p_bad_now)
    old = _usual_hazards(earlier, np.isin(earlier.placement.rows, in_both), bad_then)
    today = np.isin(now.projection.placement.rows, in_both)
    new = _usual_hazards(now.projection, today, bad_now)
    loans = now.projection.positions[today]
    segment = match_segments(now.model, now.history)
    for cause, status in STATUS_AFTER.items():
        hazards = pd.DataFrame(
            {"balance": 1.0, "old": getattr(old, cause), "new": getattr(new, cause)}
        )
        table = hazards.mul(loans.balance, axis=0)
        events = pd.Series(segment[now.history.loans["status"] == status]).value_counts()
        subjects = [(WHOLE_BOOK, table.sum(), events.sum())]
        if len(now.model.segments) > 1:
            subjects += [
                (now.model.segments[position].name, sums, events.get(position, 0))
                for position, sums in table.groupby(loans.profiles.segment).sum().iterrows()
            ]
        for subject, sums, count in subjects:
            if sums["balance"] > 0:
                was, is_now = sums[["old", "new"]] / sums["balance"]
                name = f"{cause.capitalize()} hazard"
                check = _shift(name, subject, was, is_now, limits.hazard_shift, relative=True)
                is_steady = count >= _EVENTS_TO_FIT * limits.min_events
                yield check if is_steady else replace(check, result=TOO_FEW)


def _usual_hazards(projection: Projection, chosen: Bools, p_bad: float) -> Multipliers:
    """Some loans' two hazards at their present ages, out of season and before any adjustment."""
    outlook = projection.outlook
    loans = projection.positions.profiles[chosen]
    risks = outlook.risks.at(loans.segment, loans.age)
    season = projection.assumptions.model.hazard_effects.season.table(np.array(0))
    level = Multipliers(*outlook.market.levels[0] / season)
    hazards = Multipliers(blend(p_bad, risks.default), blend(p_bad, risks.prepayment))
    return hazards * outlook.drivers.month(0, loans) * outlook.own(loans) * level


def _mix(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """The population stability index over segments, less what sampling alone would give.

    References
    ----------
    Yurdakul (2018), Statistical properties of population stability index.
    """
    limits = now.params.limits
    segment = pd.Series(match_segments(now.model, now.history))
    age = then.history.as_of - now.history.loans["origination"]
    # Both months go by last month's segments, since a new term can rename one.
    held = [then.history.outstanding(), now.segmented_as(then).outstanding()]
    pairs = {
        "Loans outstanding": [pd.Series(match_segments(then.model, each)) for each in held],
        "New loans": [segment[age.between(0, 11)], segment[age < 0]],
    }
    for subject, pair in pairs.items():
        if min(map(len, pair)) < _LOANS_TO_COMPARE * limits.min_events:
            yield Check.untested("Mix", subject, f"{subject}: too few to compare.")
            continue
        counts = pd.concat([labels.value_counts() for labels in pair], axis=1).fillna(0) + 0.5
        old, new = (counts / counts.sum()).to_numpy().T
        index = float((new - old) @ np.log(new / old))
        by_chance = stats.chi2.isf(limits.false_alarm / 20, max(len(old) - 1, 1))
        noise = by_chance * sum(1 / len(labels) for labels in pair)
        limit = max(limits.mix_shift, noise if subject == "New loans" else 0)
        finding = f"{subject}: the mix of segments has a stability index of {index:.3f}."
        yield Check.at_most("Mix", subject, index, limit, f"{limit:.2f}", finding)
