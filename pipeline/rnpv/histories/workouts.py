"""What a default's balance shows: its exposure, and whether its workout is over."""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.schedules import Schedules
from rnpv.histories.contracts.stated import number
from rnpv.reading.notes import Notes
from rnpv.reading.panel.gather import PanelMonths

_FEWEST_TO_JUDGE = 40  # defaults
_EXACT = 0.002  # of a recovery, as is the next
_CLOSE = 0.1
_LONG_AGO = 24  # months
_FEWEST_LONG_AGO = 10  # defaults


def scheduled_ages(loans: pd.DataFrame, month: pd.Series) -> Ints:
    """The age of each loan in a month, within its term."""
    age = (month - loans["origination_date"]).fillna(1).clip(1, loans["term"])
    return np.asarray(age, np.int64)


def _below_schedule(balance: pd.Series, loans: pd.DataFrame, schedules: Schedules) -> pd.Series:
    """By how much a balance is under the one that was scheduled before the default."""
    return schedules.balance(scheduled_ages(loans, loans["event"]) - 1) - balance


def tape_exposures(
    rows: pd.DataFrame, schedules: Schedules, stated: str | None, notes: Notes
) -> pd.Series:
    """The EAD of the defaults that show a balance, with the interest of the month.

    `stated` says whether those balances are gross or net of recoveries.
    """
    balance = rows["balance"].where((rows["status"] == "default") & (rows["balance"] > 0))
    recovered = rows["recovery"][balance.notna() & (rows["recovery"] > 0)]
    if len(recovered):
        gap = _below_schedule(balance, rows, schedules)[recovered.index]
        if stated == "net" if stated else _seems_net(gap, recovered, rows["recovery"], notes):
            notes.understood.append("A default's balance is net of what it has recovered.")
            balance = balance.add(recovered, fill_value=0)
    return balance * (1 + rows["monthly_rate"])


def _seems_net(gap: pd.Series, recovered: pd.Series, of_all: pd.Series, notes: Notes) -> bool:
    """Whether some balances' `gap` from their schedules is what they recovered, or nothing.

    Interest, fees and changed terms also make gaps, so a loan that fits one reading exactly counts
    for more than any number that fit it roughly.
    """
    if_net = (gap - recovered).abs()
    if_gross = gap.abs()
    lead = (if_net < _EXACT * recovered).sum() - (if_gross < _EXACT * recovered).sum()
    if lead:
        return bool(lead > 0)
    is_net = bool(if_net.median() < if_gross.median() / 2)
    if (if_net if is_net else if_gross).median() > _CLOSE * recovered.median():
        # A file that clears the balances of its finished workouts most likely keeps them current.
        is_net |= len(recovered) < (of_all > 0).sum() / 2
        notes.warnings.append(
            Caution(
                f"The file does not show whether the balances of {count_of(len(gap), 'default')} "
                f"are net of the {recovered.sum():,.0f} that they have recovered. They were taken "
                f"to be {'net' if is_net else 'gross'}, which moves the recoveries and the "
                'allowance. Set "data.default_balance" to say which.',
                "recoveries",
                recovered.sum() / of_all.abs().sum(),
            )
        )
    return bool(is_net)


def panel_exposures(
    loans: pd.DataFrame, schedules: Schedules, months: PanelMonths, stated: str | None
) -> pd.Series:
    """The EAD by the balance at default, with any recovery by then that this balance is net of."""
    balance = pd.Series(number(loans, "balance_at_default"), loans.index)
    flows = months.recoveries
    if flows is not None:
        early = flows[flows["month"] <= flows["loan"].map(months.facts["defaulted"])]
        cash = early.groupby("loan")["recovery"].sum().reindex(loans.index, fill_value=0.0)
        seems_net = (_below_schedule(balance, loans, schedules) - cash).abs() < _CLOSE * cash
        balance += cash * (stated == "net" if stated else seems_net)
    return balance.where(balance > 0) * (1 + loans["monthly_rate"])


def panel_keeps_balances(
    balance: pd.Series, months: PanelMonths, stated: str | None, notes: Notes
) -> bool:
    """Whether a written-off loan keeps its balance for ever, as stated or as most old ones do."""
    if stated:
        return stated == "permanent"
    marked = months.facts["write_off_began"]
    old = balance[marked < months.end - _LONG_AGO]
    if len(old) >= _FEWEST_LONG_AGO and (old > 0).mean() > 0.5:
        notes.understood.append(
            "Most old defaults still show a balance, so the status default is read as the "
            'write-off. If they are on the book, set "data.default_balance" to gross or net.'
        )
        return True
    earlier = balance[marked < months.end]
    if (earlier > 0).mean() > 0.5:
        notes.warnings.append(
            Caution(
                f"The balances of {count_of(earlier.count(), 'loan')} with the status default, "
                f"{earlier.sum():,.0f} in all, were taken to be on the book, and not written off. "
                'If that status is the write-off, set "data.default_balance" to permanent. If '
                "not, set it to gross or net.",
                "recoveries",
                (earlier > 0).mean(),
            )
        )
    return False


def awaited_workouts(rows: pd.DataFrame, sound: pd.Series, notes: Notes) -> pd.Series:
    """The defaults that have recovered nothing because their workouts have yet to end.

    A balance shows that, in a file that clears those of the defaults which did recover. So does a
    blank recovery, in a file whose blanks thin out with age.
    """
    defaults = rows.loc[sound & (rows["status"] == "default"), ["event", "recovery", "balance"]]
    recovered, held = defaults["recovery"].abs() > 0, defaults["balance"] > 0
    awaited = held & ~recovered & bool(held[recovered].sum() < recovered.sum() / 2)
    if len(defaults) >= _FEWEST_TO_JUDGE:
        blank, event = defaults["recovery"].isna(), defaults["event"]
        old, young = blank[event <= event.quantile(1 / 3)], blank[event >= event.quantile(2 / 3)]
        error = np.sqrt(blank.var() * (1 / len(old) + 1 / len(young)))
        if young.mean() - old.mean() > 3 * error:
            notes.understood.append("Blank recoveries thin out with age: read as open workouts.")
            awaited |= blank
    return awaited.reindex(rows.index, fill_value=False)
