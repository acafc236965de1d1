"""Events that are known only to lie between two reports."""

import numpy as np
import pandas as pd


def placed_within(after: pd.Series, by: pd.Series, ids: pd.Series) -> pd.Series:
    """For each loan, a month later than `after` and no later than `by`, each equally likely.

    The draw follows from the loan's id, so that next month's run makes the same one. The month's
    counts then scatter as real ones do, which an even spread would hide from the fits.
    """
    wide = (by - after > 1).to_numpy()
    back = np.zeros(len(by))
    if wide.any():
        names = ids[wide].astype(object).fillna(ids.index[wide].to_series()).astype(str)
        draws = pd.util.hash_array(names.to_numpy(object), categorize=False) >> np.uint64(32)
        back[wide] = draws % (by - after).to_numpy()[wide]
    return by - back
