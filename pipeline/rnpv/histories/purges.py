"""Noticing that closed loans were purged: years with loans on the book, but all but no exits.

Every comparison is between loans of the same age, so that a young book, or one whose loans seldom
leave when young, is not mistaken for a purged one.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.months import format_month
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History

ExitKind = Literal["prepayments", "defaults and prepayments"]

_FEWEST_BEFORE, _FEWEST_AFTER = 6, 3  # months on each side of a cut
_NEAR = 12  # months on each side, between which the step must show

# Exit rates before a cut, as shares of those after it.
_PURGED = 0.02  # what a purge is supposed to leave
_MOST_LEFT = 0.05  # over all the earlier months
_MOST_LEFT_NEAR = 0.15  # over the nearest, where the stragglers are
_MOST_WORKOUTS = 0.6  # of defaults, where the payoffs show the purge

_CONVINCING = 20.0  # log likelihood ratio
_FEWEST_TO_JUDGE = 5  # defaults
_USUAL_EXIT_RATE = 0.002  # a month; a twentieth of a very fast book's


@dataclass(frozen=True)
class Purge:
    """The month in which exits begin, and the evidence from the months before it."""

    observed_from: int
    first_month: int
    """The first in which any loan is at risk."""
    kind: ExitKind
    """The exits that show it."""
    exits: int
    expected: float
    """How many the later rates at the same ages would have given."""

    @property
    def warning(self) -> str:
        """The finding in words, with the way to overrule it."""
        month, first = format_month(self.observed_from), format_month(self.first_month)
        return (
            f"Loans that closed before {month} seem to have been purged: from {first} until then "
            f"{self.kind} number {self.exits:,}, where later rates at the same ages would give "
            f"about {self.expected:,.0f}. Loans are taken to be at risk only from {month}. If none "
            f'is missing, set "data.observed_from" to an earlier month, such as {first}.'
        )


@dataclass(frozen=True)
class _Experience:
    """Counts of shape (months, ages), from the first month in which any loan is at risk."""

    first_month: int
    at_risk: Floats
    payoffs: Floats
    defaults: Floats
    other_exits: Floats
    """Maturities and sales, which follow no hazard but which a purge removes as well."""


def find_purge(history: History) -> Purge | None:
    """The month before which exits are all but absent, if the history convincingly has one.

    Systems purge by closing date, so payoffs stop sharply at the cut while defaults with long
    workouts straggle across it. Payoffs therefore date the cut where they can, and otherwise all
    exits together do.
    """
    book = _experience(history)
    cut = _find_step(book, book.payoffs)
    if cut is not None and not _defaults_carry_on(book, cut):
        return _purge_at(cut, book, book.payoffs, "prepayments")
    exits = book.payoffs + book.defaults
    cut = _find_step(book, exits)
    return None if cut is None else _purge_at(cut, book, exits, "defaults and prepayments")


def may_be_purged(history: History) -> bool:
    """Whether later months could reveal a purge: closings are rare over some opening stretch."""
    book = _experience(history)
    exposure = book.at_risk.sum(axis=1).cumsum()
    closings = (book.payoffs + book.other_exits).sum(axis=1).cumsum()
    rare = closings <= _USUAL_EXIT_RATE * exposure
    telling = exposure * _USUAL_EXIT_RATE >= 1
    return not rare.size or bool(rare[-1] or (rare & telling)[_FEWEST_BEFORE - 1 :].any())


def _purge_at(cut: int, book: _Experience, exits: Floats, kind: ExitKind) -> Purge:
    later_rates = _share(exits[cut:].sum(axis=0), book.at_risk[cut:].sum(axis=0))
    expected = float(book.at_risk[:cut].sum(axis=0) @ later_rates)
    return Purge(book.first_month + cut, book.first_month, kind, int(exits[:cut].sum()), expected)


def _experience(history: History) -> _Experience:
    loans = history.loans
    entry, last = loans["entry_age"].to_numpy(), last_age_at_risk(loans, history.as_of)
    seen = last > entry
    if not seen.any():
        return _Experience(history.as_of, *np.zeros((4, 0, 1)))
    entry, last, status = entry[seen], last[seen], loans["status"][seen]
    origination = loans["origination"].to_numpy()[seen]
    oldest, first = int(origination.min()), int((origination + entry).min()) + 1
    shape = (history.as_of + 1 - oldest, int(last.max()) + 2)

    def by_vintage(ages: np.ndarray, chosen: Bools | None = None) -> Floats:
        cells = (origination - oldest) * shape[1] + ages
        return np.bincount(cells, chosen, shape[0] * shape[1]).reshape(shape).astype(float)

    def by_month(counts: Floats) -> Floats:
        ages = np.arange(shape[1])
        vintages = np.arange(first - oldest, shape[0])[:, None] - ages
        return np.where(vintages >= 0, counts[vintages.clip(0), ages], 0.0)

    def ending(*statuses: str) -> Floats:
        return by_month(by_vintage(last, status.isin(statuses).to_numpy()))

    at_risk = by_month((by_vintage(entry + 1) - by_vintage(last + 1)).cumsum(axis=1))
    return _Experience(
        first, at_risk, ending("prepaid"), ending("default"), ending("matured", "sold")
    )


def _find_step(book: _Experience, exits: Floats) -> int | None:
    """The row at which `exits` step up from all but nothing.

    The likeliest rise may be a downturn, which hides a purge in the calm years before it. The
    search then goes on in those years alone.
    """
    end = len(exits)
    while end >= _FEWEST_BEFORE + _FEWEST_AFTER:
        cuts = np.arange(_FEWEST_BEFORE, end - _FEWEST_AFTER + 1)
        evidence = _evidence(book.at_risk[:end], exits[:end], book.other_exits[:end])[cuts - 1]
        if evidence.max() < _CONVINCING:
            break
        end = int(cuts[evidence.argmax()])
        if _is_abrupt(book.at_risk, exits, end):
            return end
    return None


def _evidence(at_risk: Floats, exits: Floats, other_exits: Floats) -> Floats:
    """The log likelihood ratio of a purge up to each month against none, given each age's exits."""
    earlier = _share(at_risk.cumsum(axis=0), at_risk.sum(axis=0))
    # A loan that is paid off late is dated at its term, so maturities too straggle across a cut.
    long_before = np.pad(other_exits.sum(axis=1), (_NEAR, 0))[: len(exits)]
    left = (exits.sum(axis=1) + long_before).cumsum()
    explained = -np.log1p(-(1 - _PURGED) * earlier) @ exits.sum(axis=0)
    return np.asarray(explained + left * np.log(_PURGED))


def _is_abrupt(at_risk: Floats, exits: Floats, cut: int) -> bool:
    """Whether the rise at `cut` is too large and too sudden for a cycle."""
    near_before, near_after = slice(max(cut - _NEAR, 0), cut), slice(cut, cut + _NEAR)
    limits = (
        (_compare(at_risk, exits, slice(cut), slice(cut, None)), _MOST_LEFT),
        (_compare(at_risk, exits, slice(cut), near_after), _MOST_LEFT),
        (_compare(at_risk, exits, near_before, near_after), _MOST_LEFT_NEAR),
    )
    return all(seen <= most * expected for (seen, expected), most in limits)


def _defaults_carry_on(book: _Experience, cut: int) -> bool:
    """Whether defaults were recorded as usual long before the cut, so that only payoffs changed.

    Stragglers thin out with distance, so only the earliest third of the loan-months is judged,
    and none of the nearest months.
    """
    exposure = book.at_risk[:cut].sum(axis=1).cumsum()
    third = int(np.searchsorted(exposure, exposure[-1] / 3)) + 1
    early = slice(min(third, max(cut - _NEAR, 0)))
    seen, expected = _compare(book.at_risk, book.defaults, early, slice(cut, None))
    return seen >= _FEWEST_TO_JUDGE and seen > _MOST_WORKOUTS * expected


def _compare(at_risk: Floats, exits: Floats, before: slice, after: slice) -> tuple[float, float]:
    """The two sides of Mantel and Haenszel's ratio of earlier to later exit rates, by age."""
    earlier, later = at_risk[before].sum(axis=0), at_risk[after].sum(axis=0)
    return (
        float(exits[before].sum(axis=0) @ _share(later, earlier + later)),
        float(exits[after].sum(axis=0) @ _share(earlier, earlier + later)),
    )


def _share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.maximum(whole, 1))
