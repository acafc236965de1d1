"""Every loan's account, moved on one month at a time by what fell due and what was paid."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.schedules import Schedules
from rnpv.reading.fields import STATUSES

ACTIVE, DEFAULT, PREPAID, SOLD = (
    STATUSES.index(s) for s in ("active", "default", "prepaid", "sold")
)
SHORTFALL = 0.1
"""A payment that lacks no more than this share of the instalment counts as made."""
PAID_AHEAD = 2
"""The most instalments that an earlier overpayment excuses, when nothing at all is paid."""
REGULAR_MONTHS = 3
"""After so many payments in a row, arrears count as put off to the end of the term."""
QUIET_MONTHS = 12
"""A default that brings nothing for so long counts as written off."""
_PAYOFF_GAP = 0.01  # of the amount lent, by which daily interest may differ from the schedule's
_REBATE, _SETTLES = 0.05, 0.8  # of a payoff; of all that is owed, where the file says it settles
_SAME = 0.02  # of an instalment
_WIPED = 0.25  # of the balance, gone in a month without cash


@dataclass(frozen=True)
class Cash:
    """What the file shows of each loan in one month. NaN is not known."""

    payment: Floats
    recovery: Floats
    balance: Floats
    due: Floats
    written_off: Floats
    settled: Floats
    """1 where the lender took a payment as settling the loan."""
    closing: Floats
    """DEFAULT, PREPAID or SOLD, where the file says that the loan left the book."""
    is_last: Bools
    """Whether no cash comes in any later month."""


class Accounts:
    """Arrears are money: what fell due and was not paid. No interest is charged on them."""

    def __init__(self, schedules: Schedules, term: Ints, confirmation: int) -> None:
        self._schedules, self._term, self._confirmation = schedules, term, confirmation
        self._arrears, self._put_off, self._ahead, self._credit = np.zeros((4, len(term)))
        self._missed, self._regular, self._quiet = np.zeros((3, len(term)), np.int64)
        self._instalment = schedules.paid(term) / term
        self._period = np.ones(len(term), np.int64)
        self._last_due = np.zeros(len(term), np.int64)
        self._reported = np.full(len(term), np.nan)
        self.unpaid = np.zeros(len(term), np.int64)
        """In months, as a panel counts them."""
        self.status = np.full(len(term), ACTIVE)
        self.balance = np.zeros(len(term))

    @property
    def in_default(self) -> Bools:
        """Whether the loan is past confirmation, or written off."""
        return np.asarray((self.unpaid > self._confirmation) | (self.status == DEFAULT))

    def enter(self, entering: Bools, age: Ints, cash: Cash) -> None:
        """A loan first seen when seasoned starts without arrears, and as far ahead as it is."""
        lead = self._schedules.balance(np.clip(age, 0, self._term)) - cash.balance
        is_ahead = entering & (cash.balance > 0) & (lead > 0)
        before = lead - np.fmax(cash.payment - self._instalment, 0)
        self._ahead = np.where(is_ahead, np.maximum(before, 0), self._ahead)
        self._credit = np.where(
            is_ahead, np.minimum(self._ahead, PAID_AHEAD * self._instalment), self._credit
        )
        self._put_off = np.where(entering & (lead < 0), -lead, self._put_off)
        self._last_due = np.where(entering, np.maximum(age - 1, 0), self._last_due)

    def move_on(self, on: Bools, age: Ints, cash: Cash) -> None:
        """Book a month for the loans that are `on`."""
        on, was_in_default = on & (self.status == ACTIVE), self.in_default
        paid = np.where(on, np.nan_to_num(cash.payment), 0)
        due = np.where(on, self._fall_due(on, age, cash), 0)
        arrears_before = self._arrears
        self._settle(on, due, paid)
        falls_due = due > 0
        made = paid >= (1 - SHORTFALL) * due
        # Without a balance to show that a default is still held, only its very instalment counts.
        made &= ~was_in_default | (cash.balance > 0) | (np.abs(paid - due) <= _SAME * due)
        self._regular = np.where(falls_due, (self._regular + 1) * made, self._regular)
        self._missed = np.where(paid > 0, 0, self._missed + (on & (falls_due | (self._missed > 0))))
        self._quiet = np.where((paid > 0) | (cash.recovery > 0), 0, self._quiet + on)
        # Cash after default may be from a sale of the security, so not any large sum is a cure.
        exact = np.abs(arrears_before + due - paid) <= _SAME * self._instalment
        resumed = on & (self._regular >= REGULAR_MONTHS) & (age <= self._term)
        self._put_off = self._put_off + self._arrears * resumed
        self._arrears = self._arrears * ~resumed
        cured = resumed | (exact & (paid > 0))
        count = np.where(was_in_default & ~cured, self.unpaid + 1, self._months_behind(age))
        self.unpaid = np.where(on, np.minimum(count, 998), self.unpaid)
        self._close(on, age, paid, cash)

    def _fall_due(self, on: Bools, age: Ints, cash: Cash) -> Floats:
        """After the term, what was put off falls due at the usual instalment."""
        within = (age >= 1) & (age <= self._term)
        due = np.where(within, self._schedules.payment(np.clip(age, 1, self._term)), 0)
        due = np.where((due > 0) & (cash.due > 0), cash.due, due)
        falls_due = on & (due > 0)
        self._period = np.where(falls_due, np.maximum(age - self._last_due, 1), self._period)
        self._period = np.where(self._last_due == 0, 1, self._period)
        self._last_due = np.where(falls_due, age, self._last_due)
        self._instalment = np.where(
            falls_due & ((age < self._term) | (age == 1)), due, self._instalment
        )
        after = np.minimum(self._put_off, self._instalment) * (on & (age > self._term))
        self._put_off = self._put_off - after
        return np.asarray(due + after)

    def _settle(self, on: Bools, due: Floats, paid: Floats) -> None:
        """A loan that pays something, and is ahead of its schedule, may draw on all of its lead."""
        taken_back = np.clip(-paid, 0, self._ahead)
        paid = paid + taken_back
        self._ahead = (self._ahead - taken_back) * (1 + on * self._schedules.monthly_rate)
        self._credit = np.minimum(self._credit, self._ahead)
        short = self._arrears + due - paid
        excess, short = np.maximum(-short, 0), np.maximum(short, 0)
        drawn = np.minimum(short, np.where(paid > 0, self._ahead, self._credit)) * on
        short = short - drawn
        slight = on & (short <= SHORTFALL * self._instalment)
        self._arrears = np.where(slight, 0, short)
        lead = self._ahead + excess - drawn - self._put_off - short * slight
        self._ahead, self._put_off = np.maximum(lead, 0), np.maximum(-lead, 0)
        most = np.minimum(PAID_AHEAD * self._instalment, self._ahead)
        self._credit = np.clip(self._credit + excess - drawn, 0, most)

    def _months_behind(self, age: Ints) -> Ints:
        """Since the oldest instalment that is unpaid, or since the first month without cash."""
        owed = np.ceil(self._arrears / self._instalment - SHORTFALL).astype(np.int64)
        owed = np.where(self._last_due == self._term, self._owed_at_term(owed), owed)
        months = (owed - 1) * self._period + age - self._last_due + 1
        months = np.minimum(np.maximum(months, self._missed), np.maximum(age, 1))
        extended = np.minimum(months, np.maximum(self.unpaid + 1, self._missed))
        return np.asarray(np.where(self._arrears > 0, np.maximum(extended, 1), 0))

    def _owed_at_term(self, owed: Ints) -> Ints:
        """A balloon is one instalment, however large."""
        earlier = np.maximum(self._arrears - self._schedules.payment(self._term), 0)
        return np.minimum(
            owed, 1 + np.ceil(earlier / self._instalment - SHORTFALL).astype(np.int64)
        )

    def _close(self, on: Bools, age: Ints, paid: Floats, cash: Cash) -> None:
        schedules, reported = self._schedules, ~np.isnan(cash.balance)
        scheduled = schedules.balance(np.clip(age, 0, self._term))
        lead = self._ahead - self._put_off
        owed = scheduled + self._arrears - lead
        gap = _PAYOFF_GAP * schedules.principal + schedules.monthly_rate * paid
        gap = np.where(paid > 1.5 * self._instalment, np.maximum(gap, _REBATE * paid), 0)
        ends = cash.is_last & (paid > 0)
        cleared = ends & (owed <= np.maximum(gap, self._instalment / 2))
        cleared |= ends & (cash.settled > 0) & (paid > _SETTLES * (owed + paid))
        # A waived fee, or the last few cents, may be booked as a write-off too.
        large = np.abs(cash.written_off) > np.maximum(owed, self._instalment) / 2
        struck = large | (self.in_default & (np.abs(cash.written_off) > 0))

        before = np.where(np.isnan(self._reported), owed + paid, self._reported)
        emptied = (cash.balance <= 0) & (before > 0)
        lost = before - paid > np.maximum(_WIPED * before, self._instalment * ~self.in_default)
        wiped = emptied & lost & ((self.unpaid > 1) | (cash.recovery > 0))
        given_up = self.in_default & (self._quiet >= QUIET_MONTHS) & ~reported
        closing = np.select(
            [
                cash.closing > 0,
                wiped | struck,
                emptied & lost,
                emptied,
                cleared & ~reported,
                given_up,
            ],
            [cash.closing, DEFAULT, SOLD, PREPAID, PREPAID, DEFAULT],
            ACTIVE,
        )
        self.status = np.where(on, closing, self.status).astype(np.int64)
        self.unpaid = np.where(self.status == PREPAID, 0, self.unpaid)
        self._reported = np.where(on & (cash.balance > 0), cash.balance, self._reported)
        principal = schedules.balance(np.clip(age - self.unpaid, 0, self._term)) - lead
        derived = np.where(
            (self._arrears > 0) & (age <= self._term), np.minimum(principal, owed), owed
        )
        known = np.where(np.isnan(self._reported), np.maximum(derived, 0.01), self._reported)
        self.balance = np.where(self.status == ACTIVE, known, 0)
