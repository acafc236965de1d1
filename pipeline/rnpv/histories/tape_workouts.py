"""What a tape shows of its defaults: their exposure, and whether their workouts are over."""

import numpy as np
import pandas as pd

from rnpv.contracts.schedules import Schedules
from rnpv.reading.notes import Notes

_FEWEST_TO_JUDGE = 40  # defaults


def reported_exposures(rows: pd.DataFrame, schedules: Schedules, notes: Notes) -> pd.Series:
    """The EAD of the defaults that show a balance, with the interest of the month."""
    balance = rows["balance"].where((rows["status"] == "default") & (rows["balance"] > 0))
    recovered = rows["recovery"].where(balance.notna() & (rows["recovery"] > 0))
    if recovered.notna().any():
        age = (rows["event"] - rows["origination_date"]).fillna(1).clip(1, rows["term"])
        gap = (schedules.balance(age.to_numpy(np.int64) - 1) - balance)[recovered.notna()]
        if (gap - recovered).abs().median() < gap.abs().median() / 2:
            notes.understood.append("A default's balance is net of what it has recovered.")
            balance += recovered.fillna(0)
    return balance * (1 + rows["monthly_rate"])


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
