"""Drift checks on the calibration: parameters, mix, states and the history itself."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.basics.phrases import count_of, quoted
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.histories.history import SEGMENT_PREFIX
from rnpv.model.market import blend
from rnpv.monitoring.review import BREACH, OK, TOO_FEW, WHOLE_BOOK, Check
from rnpv.monitoring.snapshot import Snapshot
from rnpv.valuation.holdings import find_holdings
from rnpv.valuation.matching import match_segments

_NAMES = {BAD: "Bad", GOOD: "Good"}
_EVENTS_TO_FIT = 10  # times `min_events`, before a fitted hazard is steady enough to watch


def stability_checks(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Everything that should stay nearly the same from one month to the next."""
    was, now_is = (quoted(s.history.segment_columns) or "none" for s in (then, now))
    if was != now_is:
        finding = f"The segment columns were {was}, and are {now_is}."
        yield Check("Segments", WHOLE_BOOK, BREACH, None, None, "no change", finding)
    yield from _states(then, now)
    yield from _hazards(then, now)
    yield from _mix(then, now)
    yield from _history(then, now)


def _shift(name: str, subject: str, old: float, new: float, limit: float, relative: bool) -> Check:
    room = limit * old if relative else limit
    result = OK if abs(new - old) <= room else BREACH
    digits = 3 if relative else 1
    finding = f"{subject}: {name.lower()} was {old:.{digits}%}, and is {new:.{digits}%}."
    return Check(
        name,
        subject,
        result,
        float(new),
        float(old),
        f"±{limit:.0%}" if relative else f"±{100 * limit:g} points",
        finding,
    )


def _states(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    limits, (was, now_is) = now.params.limits, (1 + s.has_own_states for s in (then, now))
    finding = f"The book's own history showed {count_of(was, 'state')}, and shows {now_is}."
    yield Check(
        "Number of states",
        WHOLE_BOOK,
        OK if was == now_is else BREACH,
        now_is,
        was,
        "no change",
        finding,
    )
    both = was == now_is == 2
    for state in (BAD, GOOD) if both else (GOOD,):
        subject = f"{_NAMES[state]} state" if both else WHOLE_BOOK
        if both:
            old, new = (s.outlook.market.persistence[0, state] for s in (then, now))
            yield _shift("Persistence", subject, old, new, limits.persistence_shift, False)
        old, new = (s.outlook.risks.recovery_mean[state].mean() for s in (then, now))
        yield _shift("Mean recovery", subject, old, new, limits.recovery_shift, False)
    if both:
        before = then.months["p_bad"][then.months["finished"]]
        after = now.months["p_bad"].reindex(before.index).fillna(before)
        flipped = int(((before > 0.5) != (after > 0.5)).sum())
        yield Check(
            "Relabelled months",
            WHOLE_BOOK,
            OK if flipped <= limits.relabelled_months else BREACH,
            flipped,
            0,
            f"at most {limits.relabelled_months}",
            f"{count_of(flipped, 'past month')} changed between Bad and Good.",
        )


def _hazards(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Each model's hazard for today's loans, with Bad and Good mixed as over its own history."""
    limits, segment = now.params.limits, match_segments(now.model, now.history)
    earlier = find_holdings(then.model, now.segmented_as(then), then.params.valuation)
    rows = pd.Index(earlier.labels["loan_id"]).get_indexer(now.holdings.labels["loan_id"])
    loans, same = now.holdings.positions[rows >= 0], earlier.positions[rows[rows >= 0]]
    if not len(loans):
        return
    old_hazards, new_hazards = _usual_hazards(then, same), _usual_hazards(now, loans)
    for index, (cause, status) in enumerate((("default", "default"), ("prepayment", "prepaid"))):
        table = pd.DataFrame(
            {
                "segment": loans.profiles.segment,
                "balance": loans.balance,
                "old": old_hazards[index] * loans.balance,
                "new": new_hazards[index] * loans.balance,
            }
        )
        events = pd.Series(segment[now.history.loans["status"] == status]).value_counts()
        subjects = [(WHOLE_BOOK, table.sum(), events.sum())] + [
            (now.model.segments[position].name, row, events.get(position, 0))
            for position, row in table.groupby("segment").sum().iterrows()
            if len(now.model.segments) > 1
        ]
        for subject, row, count in subjects:
            if row["balance"] > 0:
                old, new = row[["old", "new"]] / row["balance"]
                check = _shift(
                    f"{cause.capitalize()} hazard", subject, old, new, limits.hazard_shift, True
                )
                yield (
                    check
                    if count >= _EVENTS_TO_FIT * limits.min_events
                    else replace(check, result=TOO_FEW)
                )


def _usual_hazards(snapshot: Snapshot, loans: Positions) -> Floats:
    """The loans' two hazards at their present ages, out of season: shape (2, loans)."""
    outlook, profiles = Outlook.of(snapshot.model, loans.ages), loans.profiles
    share = snapshot.months["p_bad"][snapshot.months["finished"]].mean()
    risks = outlook.risks.at(profiles.segment, profiles.age)
    hazards = np.array([blend(share, risks.default), blend(share, risks.prepayment)])
    model = snapshot.model
    levels = outlook.market.levels[:1] / model.hazard_effects.season.table(np.arange(1))
    hazards = hazards * outlook.drivers.month(0, profiles)[:2]
    return np.asarray(hazards * outlook.own(profiles) * levels.T)


def _mix(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """The population stability index over segments, less what sampling alone would give."""
    loans, limits = now.history.loans, now.params.limits
    segment, age = (
        pd.Series(match_segments(now.model, now.history)),
        then.history.as_of - loans["origination"],
    )
    # Both months go by last month's segments, since a new term can rename one.
    held = [then.history.outstanding(), now.segmented_as(then).outstanding()]
    pairs = {
        "Loans outstanding": [pd.Series(match_segments(then.model, each)) for each in held],
        "New loans": [segment[age.between(0, 11)], segment[age < 0]],
    }
    for subject, pair in pairs.items():
        if min(map(len, pair)) < 3 * limits.min_events:
            yield Check("Mix", subject, TOO_FEW, None, None, "", f"{subject}: too few to compare.")
            continue
        counts = (
            pd.concat([labels.value_counts() for labels in pair], axis=1).fillna(0).to_numpy() + 0.5
        )
        old, new = (counts / counts.sum(axis=0)).T
        index = float((new - old) @ np.log(new / old))
        noise = stats.chi2.isf(limits.false_alarm / 20, max(len(old) - 1, 1)) * sum(
            1 / len(p) for p in pair
        )
        limit = max(limits.mix_shift, noise if subject == "New loans" else 0)
        finding = f"{subject}: the mix of segments has a stability index of {index:.3f}."
        yield Check(
            "Mix",
            subject,
            OK if index <= limit else BREACH,
            index,
            0,
            f"at most {limit:.2f}",
            finding,
        )


def _history(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    old, new = (s.history.loans.set_index("loan_id") for s in (then, now))
    missing, common = old.index.difference(new.index), old.index.intersection(new.index)
    if then.history.observed_from and now.history.observed_from:
        # A system that purges closed loans drops a few more every month.
        purged = ~old["status"].isin(["active", "late"]) & (
            old["event"] < now.history.observed_from
        )
        missing = missing.difference(old.index[purged])
    added = new.drop(common)
    backdated = added.index[(added["origination"] + added["entry_age"] < then.history.as_of - 1)]
    before, after = old.loc[common], new.loc[common]
    exact = ["origination", "term", *(c for c in old if c.startswith(SEGMENT_PREFIX) and c in new)]
    changed = (before[exact] != after[exact]).any(axis=1)
    for amount in ("amount", "instalment"):
        changed |= (before[amount] - after[amount]).abs() > 0.005 * before[amount]
    settled = ~before["status"].isin(["active", "late"])
    changed |= settled & (before[["status", "event"]] != after[["status", "event"]]).any(axis=1)
    ended = ~after["status"].isin(["active", "late"])
    changed |= (before["status"] == "active") & ended & (after["event"] < then.history.as_of)
    limits = now.params.limits
    for name, ids, verb, limit in (
        ("Missing history", missing, "in the last run and not in this one", limits.missing_share),
        (
            "Restated history",
            common[changed].append(backdated),
            "changed or added in the past",
            limits.restated_share,
        ),
    ):
        share, examples = len(ids) / len(old), f", such as {quoted(ids[:3])}" if len(ids) else ""
        finding = f"{count_of(len(ids), 'loan')} ({share:.2%}) {verb}{examples}."
        yield Check(
            name,
            WHOLE_BOOK,
            OK if share <= limit else BREACH,
            share,
            0,
            f"at most {limit:.2%}",
            finding,
        )
