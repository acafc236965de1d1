"""Whether `term` counts months or instalments, for loans that are not repaid monthly."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools
from rnpv.basics.phrases import count_of
from rnpv.contracts.terms import PERIODS
from rnpv.errors import InputError
from rnpv.histories.contracts.agreement import Agreement, Quoted
from rnpv.histories.contracts.stated import number
from rnpv.reading.faults import Faults
from rnpv.reading.limits import LONGEST_TERM
from rnpv.reading.notes import Notes
from rnpv.reading.spellings.words import periods

# Without a rate, a reading is not believed if it repays the loan this many times at such a rate.
_TIMES, _DEAR = 3.0, 0.25 / 12
_MAJORITY, _QUORUM = 0.9, 0.2


def counts_instalments(
    rows: pd.DataFrame,
    quoted_as: Callable[[Bools], Quoted],
    unit: str | None,
    faults: Faults,
    notes: Notes,
) -> Bools:
    """For each loan, by the stated `unit`, or else by the loans of its frequency that show it.

    `quoted_as` gives the contracts, were these the loans whose terms count instalments.
    """
    period = periods(rows).to_numpy()
    in_doubt = (period != 1) & faults.sound.to_numpy() & ~(number(rows, "term_by_dates", 0) > 0)
    if unit or not in_doubt.any():
        return np.asarray(in_doubt & (unit == "instalments"))
    as_months, as_instalments = (
        _could_be(rows, quoted_as(in_doubt & each)) for each in (False, True)
    )
    term, faulty = rows["term"].to_numpy(), ~as_months & ~as_instalments
    as_months &= term <= LONGEST_TERM
    proven = as_months != as_instalments
    # 52 weeks are whole months, and 52 months are not whole weeks. That is only a hint.
    as_months &= ~(as_instalments & _is_whole(term * period) & ~_is_whole(term / period))
    shown = as_months != as_instalments
    chosen = np.zeros(len(rows), bool)
    for frequency, months in PERIODS.items():
        if not (group := in_doubt & (period == months) & ~faulty).any():
            continue
        votes = as_instalments[group & shown]
        enough = proven[group].mean() >= _QUORUM or shown[group].mean() > 0.5
        share = votes.mean() if enough else 0.5
        if 1 - _MAJORITY < share < _MAJORITY and not shown[group].all():
            example = term[group & ~shown][0]
            raise InputError(
                f"{faults.name}: a term of {example:g} on a {frequency} loan could count months or "
                'instalments, and no instalment settles it. Set "data.term_unit" to months or '
                "instalments."
            )
        clear = share >= _MAJORITY or share <= 1 - _MAJORITY
        chosen[group] = share >= _MAJORITY if clear else as_instalments[group]
        for unit, loans in (("instalments", group & chosen), ("months", group & ~chosen)):
            if count := int(loans.sum()):
                notes.understood.append(
                    f"The term of {count_of(count, f'{frequency} loan')} counts {unit}, since only "
                    'that fits their other terms. "data.term_unit" overrules this.'
                )
    return chosen


def _is_whole(figures: np.ndarray) -> Bools:
    return np.asarray(np.abs(figures - np.rint(figures)) < 1e-6)


def _could_be(rows: pd.DataFrame, quoted: Quoted) -> Bools:
    """Whether the instalment allows this reading or, without one, the maturity does."""
    terms, found = quoted.terms, Agreement.of(quoted)
    x = found.by_instalment
    credible = np.isfinite(x) & ~((terms.total(x) > _TIMES * terms.amount) & (x > _DEAR))
    by_instalment = np.where(np.isnan(quoted.rate), credible, ~found.contradicts)
    early = number(rows, "maturity_date") - rows["origination_date"].to_numpy() - terms.months
    return np.where(np.isnan(quoted.instalment), ~(np.abs(early) > 1), by_instalment)
