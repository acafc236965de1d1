"""The rate that each segment usually charged in each quarter.

A loan's rate says something of its risk only against this. The raw rate would take a lender's
general repricing for a change in its borrowers.
"""

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Ints
from rnpv.basics.months import format_month
from rnpv.histories.history import History
from rnpv.histories.scores import BORROWED_LOANS
from rnpv.model.effects import UsualRates

_LEAST_SPREAD = 5e-4  # a year; less is the rounding of one rate


def usual_rates(history: History, names: list[str], segment: Ints) -> dict[str, UsualRates]:
    """For each of the named segments whose loans differ in rate within a quarter."""
    loans = pd.DataFrame(
        {
            "segment": segment,
            "quarter": history.loans["origination"] // 3,
            "rate": 12 * history.loans["monthly_rate"],
        }
    )
    # A thin quarter leans on its segment's margin over the whole book in that quarter.
    margin = loans["rate"] - loans.groupby("quarter")["rate"].transform("mean")
    margin = margin.groupby(segment).transform("mean")
    loans["guide"] = margin + (loans["rate"] - margin).groupby(loans["quarter"]).transform("mean")
    usual = {}
    for position, own in loans.groupby("segment"):
        quarters = own.groupby("quarter")
        count, plain = quarters.size(), quarters["rate"].mean()
        squares = ((own["rate"] - own["quarter"].map(plain)) ** 2).sum()
        sd = float(np.sqrt(squares / max(len(own) - len(count), 1)))
        if sd >= _LEAST_SPREAD:
            trust = count / (count + BORROWED_LOANS)
            means = trust * plain + (1 - trust) * quarters["guide"].mean()
            every = np.interp(np.arange(count.index[0], count.index[-1] + 1), count.index, means)
            usual[names[position]] = UsualRates(
                first_quarter=format_month(3 * count.index[0]),
                means=every.round(6).tolist(),
                sd=round(sd, 6),
            )
    return usual
