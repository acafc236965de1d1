"""Drift checks on the history itself: what last month's file said, and today's no longer does."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of, listing, quoted
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import SEGMENT_PREFIX
from rnpv.impairment.corrections import continued, corrections
from rnpv.monitoring.review import BREACH, WHOLE_BOOK, Check
from rnpv.monitoring.snapshot import Snapshot

_OPEN = ["active", "late"]
_TOLERANCE = 0.005  # of a figure
_TERMS = (
    "amount", "instalment", "monthly_rate", "balloon", "period", "amortising", "equal_principal",
    "deferral", "margin", "rate_cap", "rate_floor",
)  # fmt: skip
_STANDARD_ERRORS = 3
_ROOM_FOR_OVERPAYMENTS = 4


def restatement_checks(then: Snapshot, now: Snapshot) -> Iterator[Check]:
    """Loans that went missing or changed, by count, and then recoveries and balances in money."""
    old = then.history.loans.set_index("loan_id")
    whole = continued(then.history, now.history)
    new = whole.loans.set_index("loan_id")
    missing = old.index.difference(new.index)
    if then.history.observed_from and now.history.observed_from:
        # A system that purges closed loans drops a few more every month.
        purged = ~old["status"].isin(_OPEN) & (old["event"] < now.history.observed_from)
        missing = missing.difference(old.index[purged])
    common = old.index.intersection(new.index)
    added = new.drop(common)
    backdated = added.index[added["origination"] + added["entry_age"] < then.history.as_of - 1]
    before = old.loc[common]
    after = new.loc[common]
    limits = now.params.limits
    months = now.history.as_of - then.history.as_of
    longest = then.model.workouts.delay.longest
    cash = corrections(then.history, whole, now.assumptions.workout_months, longest)
    recoveries = cash["restated"][cash["restated"] != 0]
    balances = _restated_balances(then, now, limits.restated_share)
    balances = balances.add(_risen_defaults(before, after, months), fill_value=0.0)
    balances = _rewritten_balances(before, after).combine_first(balances)

    def by_count(name: str, ids: pd.Index, verb: str, limit: float) -> Check:
        share = len(ids) / len(old)
        finding = f"{count_of(len(ids), 'loan')} ({share:.2%}) {verb}{_such_as(ids)}."
        return Check.at_most(name, WHOLE_BOOK, share, limit, f"{limit:.2%}", finding)

    def by_amount(name: str, changes: pd.Series, whole: float) -> Check:
        share = changes.abs().sum() / (whole or 1)
        largest = changes.abs().nlargest(3).index
        finding = (
            f"The {name} of {count_of(len(changes), 'loan')} changed by {changes.sum():+,.0f}, "
            f"touching {share:.2%} of last month's{_such_as(largest)}."
        )
        limit = limits.restated_share
        return Check.at_most(f"Restated {name}", WHOLE_BOOK, share, limit, f"{limit:.2%}", finding)

    of_recoveries = by_amount("recoveries", recoveries, cash["earlier"].abs().sum())
    of_balances = by_amount("balances", balances, then.projection.balance)
    # A fee moves a balance too, so money counts by the loan only where it passes its own limit.
    changes = {
        "terms": _changed_terms(before, after),
        "outcome": _changed_outcomes(before, after, then.history.as_of),
        "recovery": common.isin(recoveries.index) & (of_recoveries.result == BREACH),
        "balance": common.isin(balances.index) & (of_balances.result == BREACH),
    }
    restated = common[np.any(list(changes.values()), axis=0)].append(backdated)
    kinds = [kind for kind, changed in changes.items() if changed.any()]
    verb = "changed or added in the past" + (f" ({listing(kinds)})" if kinds else "")
    modified = common[_modified(before, after)]
    yield by_count(
        "Missing history", missing, "in the last run and not in this one", limits.missing_share
    )
    yield by_count("Restated history", restated, verb, limits.restated_share)
    yield of_recoveries
    yield of_balances
    yield by_count(
        "Modified loans", modified, "took a new rate, maturity or balloon", limits.modified_share
    )


def _such_as(ids: pd.Index) -> str:
    return f", such as {quoted(ids[:3])}" if len(ids) else ""


def _differs(before: pd.Series, after: pd.Series, tolerance: float = _TOLERANCE) -> pd.Series:
    return ((before - after).abs() > tolerance * before.abs()) | (before.isna() != after.isna())


def _changed_terms(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    """Those first agreed."""
    segments = [name for name in before if name.startswith(SEGMENT_PREFIX) and name in after]
    exact = ["origination", "term", *segments]
    changed = (before[exact] != after[exact]).any(axis=1)
    # A column that no loan needs is left out, so one that comes or goes is a change for few.
    for name in before.columns.intersection(after.columns).intersection(_TERMS):
        changed |= _differs(before[name].astype(float), after[name].astype(float))
    return changed


def _modified(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    """Open loans whose terms changed from today on. A rate that has moved may move again."""
    names = ["current_rate", "maturity", "current_balloon", "margin"]
    was, is_now = (loans.reindex(columns=names).astype(float) for loans in (before, after))
    repriced = was["current_rate"].isna() & is_now["current_rate"].notna() & is_now["margin"].isna()
    extended = _differs(was["maturity"], is_now["maturity"], tolerance=0.0)
    changed = repriced | extended | _differs(was["current_balloon"], is_now["current_balloon"])
    return changed & before["status"].isin(_OPEN) & after["status"].isin(_OPEN)


def _changed_outcomes(before: pd.DataFrame, after: pd.DataFrame, as_of: int) -> pd.Series:
    outcome = ["status", "event"]
    had_ended = ~before["status"].isin(_OPEN)
    has_ended = ~after["status"].isin(_OPEN)
    # A tape shows a cure by taking the default back, and a later end by a later date.
    is_repaid = (before["balance"] > 0) & (after["status"] == "matured")
    has_cured = ~has_ended | (after["event"] > as_of) | is_repaid
    has_cured &= before["status"] == "default"
    # It shows a payment in default by a later first unpaid instalment.
    has_paid = (before["balance"] > 0) & (after["event"] > before["event"])
    has_paid &= (before["status"] == "default") & (after["status"] == "default")
    changed = had_ended & ~has_cured & ~has_paid & (before[outcome] != after[outcome]).any(axis=1)
    # A loan that ends after its term is dated at its last instalment.
    is_backdated = after["event"] < np.minimum(as_of, after["origination"] + after["term"])
    changed |= (before["status"] == "active") & has_ended & is_backdated
    changed |= after["cash_received"] < (1 - _TOLERANCE) * before["cash_received"]
    if all({"closed", "exposure"} <= set(loans) for loans in (before, after)):  # a tape's moves on
        changed |= had_ended & _differs(before["exposure"], after["exposure"])
    return changed


def _rewritten_balances(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    """By loan, the change in a panel's own row for last month."""
    today = pd.Series(number(after, "earlier_balance"), after.index)
    return (today - before["balance"])[_differs(before["balance"], today)].dropna()


def _risen_defaults(before: pd.DataFrame, after: pd.DataFrame, months: int) -> pd.Series:
    """By loan, any rise in a default's balance beyond its interest."""
    highest = (1 + _TOLERANCE) * before["balance"] * (1 + before["monthly_rate"]) ** months
    in_default = (before["status"] == "default") & ~before["cured"] & (before["balance"] > 0)
    return (after["balance"] - before["balance"])[in_default & (after["balance"] > highest)]


def _restated_balances(then: Snapshot, now: Snapshot, limit: float) -> pd.Series:
    """By loan, how far a performing loan's balance is from where last month's should have gone.

    A rise beyond the interest always counts. Overpayments come and go, so any other departures
    count only if together they are too large to be chance, and pass the `limit`. Falls in a
    minority of the loans look just like overpayments, and must be larger still.
    """
    months = now.history.as_of - then.history.as_of
    schedules = then.projection.positions.schedules
    before = then.projection.loans.assign(
        expected=schedules.balance(months),
        highest=schedules.principal / schedules.discount(months),
    )
    top_ups = now.history.loans.reindex(columns=["loan_id", "rewritten"])
    after = now.projection.loans.assign(owed=now.projection.positions.schedules.principal)
    after = after[
        ~after["loan_id"].isin(top_ups["loan_id"][top_ups["rewritten"] > then.history.as_of])
    ]
    both = before.merge(after, on="loan_id", suffixes=("", "_now")).set_index("loan_id")
    both = both.query("reported and reported_now")
    gap = both["owed"] - both["expected"]
    has_risen = both["owed"] > (1 + _TOLERANCE) * both["highest"]
    is_off = _differs(both["expected"], both["owed"]) & (both["unpaid"] + both["unpaid_now"] == 0)
    net = gap[(both["unpaid"] + both["unpaid_now"] == 0) & ~has_risen]
    chance = _STANDARD_ERRORS * np.sqrt(net @ net)
    if net.sum() < 0 and is_off.mean() < 0.5:
        limit *= _ROOM_FOR_OVERPAYMENTS
    is_general = abs(net.sum()) > max(chance, limit * both["expected"].sum())
    return gap[has_risen | (is_off & is_general)]
