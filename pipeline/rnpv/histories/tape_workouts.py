"""What a tape shows of its defaults: their exposure, and whether their workouts are over."""

import numpy as np
import pandas as pd

from rnpv.basics.cautions import Caution
from rnpv.basics.phrases import count_of
from rnpv.contracts.schedules import Schedules
from rnpv.reading.notes import Notes

_FEWEST_TO_JUDGE = 40  # defaults
_EXACT = 0.002  # of a recovery, as is the next
_CLOSE = 0.1


def reported_exposures(
    rows: pd.DataFrame, schedules: Schedules, stated: str | None, notes: Notes
) -> pd.Series:
    """The EAD of the defaults that show a balance, with the interest of the month.

    `stated` says whether those balances are gross or net of recoveries.
    """
    balance = rows["balance"].where((rows["status"] == "default") & (rows["balance"] > 0))
    recovered = rows["recovery"][balance.notna() & (rows["recovery"] > 0)]
    if len(recovered):
        age = (rows["event"] - rows["origination_date"]).fillna(1).clip(1, rows["term"])
        gap = (schedules.balance(age.to_numpy(np.int64) - 1) - balance)[recovered.index]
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
