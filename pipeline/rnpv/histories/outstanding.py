"""What the loans on the book owe today, and what their contracts now ask of them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import MixedSchedules, Schedules
from rnpv.contracts.shapes import Shape, ShapedSchedules, repaid_by
from rnpv.histories.contracts.columns import regular_schedules
from rnpv.histories.contracts.current import CURRENT
from rnpv.histories.contracts.stated import number
from rnpv.histories.history import History

_CENTS = 0.05  # a balance this close to the schedule's is on it


@dataclass(frozen=True)
class Standing:
    """Some open loans at `as_of`, against the schedules that they started with."""

    history: History
    first: ShapedSchedules
    paid_to: Ints
    """The age up to which each has paid. It has at least one instalment left."""
    scheduled: Floats
    """What it would owe then, interest accrued included."""
    owed: Floats
    """The same by its reported balance; NaN without one."""
    booked: Floats
    """The share of `scheduled` that a lender shows as the balance."""

    @classmethod
    def of(cls, history: History) -> "Standing":
        """A reported balance may or may not hold the interest since the last instalment."""
        loans, first, whole = history.loans, regular_schedules(history.loans), history.schedules
        age = history.as_of - loans["origination"].to_numpy()
        paid_to = np.clip(age - loans["unpaid"].to_numpy(), 0, first.remaining - 1)
        scheduled, reported = whole.balance(paid_to), loans["balance"].to_numpy()
        if "flat" in loans:
            reported = _net_of_flat_interest(loans, first, paid_to, scheduled)
        if "period" not in loans and not isinstance(whole, MixedSchedules):
            return cls(history, first, paid_to, scheduled, reported, np.ones(len(loans)))
        booked = 1 / first.accrual(paid_to)
        bare = np.where(whole.paid(paid_to) == 0, loans["amount"], scheduled * booked)
        holds_it = np.abs(reported - scheduled) <= np.abs(reported - bare)
        owed = np.where(holds_it, reported, reported * scheduled / bare)
        return cls(history, first, paid_to, scheduled, owed, booked)

    @property
    def changed(self) -> Bools:
        """Whether a loan's terms are other than `first`."""
        loans, due = self.history.loans, self.first.instalment
        figures = [number(loans, name) for name in CURRENT if name != "current_instalment"]
        instalment = np.abs(number(loans, "current_instalment") - due) > 0.005 * due
        figures.append(number(loans, "margin"))
        return np.asarray(np.isfinite(figures).any(axis=0) | instalment | _is_listed(loans))


@dataclass(frozen=True)
class Outstanding:
    """The same loans from `as_of` on."""

    age: Ints
    regular: ShapedSchedules
    remaining: Ints
    """Months until today's maturity, at least 1."""
    balance: Floats
    """The file's, or else the schedule's."""
    listed: MixedSchedules | None
    off_course: Floats
    """Today's stated instalment over the one that would repay the balance by maturity, less 1."""
    past_maturity: Ints
    """By how many months, or less than 0."""
    unknown: Bools
    """Whether a loan outlives its first schedule, and nothing says what it owes."""

    @classmethod
    def of(cls, standing: Standing) -> "Outstanding":
        """A loan that is ahead keeps its instalment and ends early.

        One that is behind catches up by its maturity: through its balloon if it has one, and
        otherwise evenly. A new rate or maturity sets a new instalment, unless the file gives that.
        A floating loan always keeps its maturity.
        """
        history, first = standing.history, standing.first
        loans, origination = history.loans, history.loans["origination"].to_numpy()
        age, listed = history.as_of - origination, _is_listed(history.loans)
        life = np.where(listed, np.nan, number(loans, "maturity") - origination)
        life = np.where(np.isnan(life), first.remaining, life).astype(np.int64)
        start = np.minimum(age, life - 1)
        before = first.after(np.minimum(age, first.remaining - 1))
        today, stated = _on_todays_terms(loans, before, life - start, history.as_of, standing)

        owed = np.where(np.isnan(standing.owed), standing.scheduled, standing.owed)
        extended = np.abs(life - first.remaining) > 1
        # Where the first schedule no longer tells the balance, today's instalments do.
        by_instalment = np.isnan(standing.owed) & np.isfinite(stated) & ~listed
        if by_instalment.any():
            credible = extended & (today.principal <= loans["amount"].to_numpy())
            by_instalment &= credible | np.isfinite(number(loans, "rewritten"))
            owed = np.where(by_instalment, today.principal, owed)
        recast = _recast(loans, today, owed, first.shape.amortising - before.shape.amortising)
        reset = np.isfinite([number(loans, n) for n in ("current_rate", "current_balloon")]).any(0)
        behind = (first.balloon <= 0) & (owed >= today.principal - _CENTS)
        # Off its schedule, a loan's interest is the stated rate's and not a rounded instalment's.
        exact = np.where(standing.changed, np.nan, number(loans, "stated_rate"))
        today = replace(today, monthly_rate=np.where(np.isnan(exact), today.monthly_rate, exact))
        keeps_instalment = np.isfinite(stated) | ~(extended | reset | behind)
        floats = np.isfinite(number(loans, "margin"))
        regular = recast.where(keeps_instalment & ~floats, today.owing(owed))

        reported, own = loans["balance"].to_numpy(), None
        if listed.any():
            whole = history.schedules
            assert isinstance(whole, MixedSchedules)
            ahead = whole.listed.after(start[listed]).owing(owed[listed])
            own = MixedSchedules.of(regular, listed, ahead)
        return cls(
            age=start,
            regular=regular,
            remaining=life - start,
            balance=np.where(np.isnan(reported), owed * standing.booked, reported),
            listed=own,
            off_course=np.where(listed, np.nan, stated) / np.maximum(recast.instalment, 1e-300) - 1,
            past_maturity=age - life,
            unknown=np.isnan(reported) & ~by_instalment & (age >= first.remaining) & (age < life),
        )

    def schedules(self, regular: ShapedSchedules) -> Schedules:
        """Those of all the loans, with `regular` for the ones that have none of their own."""
        if self.listed is None:
            return regular.simplest()
        return MixedSchedules.of(regular, self.listed.is_listed, self.listed.listed)


def _net_of_flat_interest(
    loans: pd.DataFrame, first: ShapedSchedules, paid_to: Ints, scheduled: Floats
) -> Floats:
    """Lenders at flat rates often show the principal in equal steps, or all that is still due.

    The one of the three that fits most of their balances is taken for all of them.
    """
    reported, amount = loans["balance"].to_numpy(), loans["amount"].to_numpy()
    flat, whole = loans["flat"].to_numpy() & (reported > 0), first.paid(first.remaining)
    if not flat.any():
        return np.asarray(reported)
    due, balloon = whole - first.paid(paid_to), np.maximum(first.balloon, 0)
    part_left = (due - balloon) / np.maximum(whole - balloon, 1e-300)
    kinds = np.array([scheduled, balloon + (amount - balloon) * part_left, due])
    misses = np.median(np.abs(kinds[:, flat] / reported[flat] - 1), axis=1)
    return np.where(
        flat & (misses.min() < 0.01), reported * scheduled / kinds[misses.argmin()], reported
    )


def _is_listed(loans: pd.DataFrame) -> Bools:
    return number(loans, "own_schedule", 0) > 0


def _on_todays_terms(
    loans: pd.DataFrame, before: ShapedSchedules, remaining: Ints, as_of: int, standing: Standing
) -> tuple[ShapedSchedules, Floats]:
    """The schedules with today's dates and figures, and today's instalment where it is stated."""
    if not any(name in loans for name in CURRENT):
        return before, np.full(len(loans), np.nan)
    shape, period = before.shape, before.shape.period
    more = np.rint((remaining - before.remaining) / period)
    count = np.clip(shape.count + more, 1, np.ceil(remaining / period))
    amortising = np.maximum(shape.amortising + count - shape.count, 1) * (shape.amortising > 0)
    by_date = np.ceil((as_of + remaining - number(loans, "amortises_after")) / period)
    amortising = np.clip(np.where(np.isnan(by_date), amortising, by_date), 0, count)
    rate, balloon, stated = (
        number(loans, name) for name in ("current_rate", "current_balloon", "current_instalment")
    )
    rate = np.where(np.isnan(rate), before.monthly_rate, rate)
    owed = np.where(np.isnan(standing.owed), standing.scheduled, standing.owed)
    interest = owed * np.expm1(period * np.log1p(rate))
    # An instalment of about the interest is no news in a loan's interest-only months.
    stated = np.where((amortising < shape.count + more) & (stated < 1.1 * interest), np.nan, stated)
    amortising = np.where(np.isfinite(stated) & (before.instalment == 0), count, amortising)
    stated = np.where(shape.equal_principal, np.maximum(stated - interest, 0), stated)
    today = ShapedSchedules(
        rate,
        remaining,
        np.where(np.isnan(stated), before.instalment, stated),
        np.where(np.isnan(balloon), before.balloon, balloon),
        Shape(period, count.astype(np.int64), amortising.astype(np.int64), shape.equal_principal),
    )
    return today, stated


def _recast(
    loans: pd.DataFrame, today: ShapedSchedules, owed: Floats, made: Ints
) -> ShapedSchedules:
    """With a new instalment: over what is left of the months of amortisation, if they are given."""
    recast, shape = today.recast(owed), today.shape
    over = number(loans, "amortisation", 0) - made
    if not (notional := (over > shape.amortising) & (shape.amortising > 0)).any():
        return recast
    whole = replace(today, balloon=0 * owed).recast(owed).instalment
    soon, late = (
        repaid_by(today.period_rate, np.maximum(count, 1), shape.equal_principal)[0]
        for count in (shape.amortising, over)
    )
    return recast.where(notional, replace(today, instalment=whole * soon / late).owing(owed))
