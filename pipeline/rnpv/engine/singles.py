"""Loans simulated one by one along given market paths."""

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.schedules import annuity

_PAIRS_AT_ONCE = 1 << 18
_CERTAIN = 40.0  # a cumulative hazard that no exponential draw survives


def draw_shares(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Beta draws with these moments. At the limits they are fixed, or only 0 or 1."""
    centre = np.clip(mean, 1e-12, 1 - 1e-12)
    size = np.maximum(centre * (1 - centre) / np.maximum(variance, 1e-30) - 1, 1e-6)
    return np.where(variance > 0, rng.beta(centre * size, (1 - centre) * size), mean)


def simulate_singly(
    loans: Positions, outlook: Outlook, discount: float, states: Ints, rng: np.random.Generator
) -> Floats:
    """The present value of all the loans on each path of `states`, shape (months, paths).

    Rather than roll dice every month, each loan jumps to the next month in which it would leave
    under the worse state's hazard, and leaves there with the chance that the path's state gives.
    """
    months = int(loans.remaining.max())
    keys = (loans.segment, loans.age, loans.remaining, loans.unpaid)
    monthly = [outlook.month(ahead, *keys) for ahead in range(months)]
    # Tables run over (loan, month) flattened, and those of risks have the state first.
    default, prepayment, mean, sd = (
        np.stack([vars(risks)[name] for risks in monthly], axis=-1).reshape(2, -1)
        for name in vars(monthly[0])
    )
    ahead, remaining = np.arange(months), loans.remaining[:, None]
    due, instalment = discount ** (ahead + 1.0) * (ahead < remaining), loans.instalment[:, None]
    later = annuity(loans.monthly_rate[:, None], np.maximum(remaining - ahead - 1, 0))
    owed, cost = (due * instalment * (1 + later)).ravel(), due * loans.costs.servicing
    still_due = np.cumsum((due * instalment - cost)[:, ::-1], axis=1)[:, ::-1]
    forgone = (still_due + cost).ravel()
    payoff = 1 + loans.costs.charge(loans.age[:, None] + ahead).ravel()
    worse = (default + prepayment).max(axis=0) * (ahead < remaining).ravel()
    clock = np.append(0, np.cumsum(-np.log(np.maximum(1 - worse, np.exp(-_CERTAIN)))))

    values = np.full(states.shape[1], still_due[:, 0].sum())
    step = max(_PAIRS_AT_ONCE // len(loans), 1)
    for first in range(0, len(values), step):
        paths = np.arange(first, min(first + step, len(values)))
        path, row = (
            np.tile(paths, len(loans)),
            np.repeat(np.arange(len(loans)) * months, len(paths)),
        )
        end = row + months
        while len(row):
            time = clock[row] + rng.standard_exponential(len(row))
            inside = np.flatnonzero(time < clock[end])
            path, end = path[inside], end[inside]
            row = np.searchsorted(clock, time[inside], side="right") - 1
            state, dice = states[row % months, path], rng.random(len(row)) * worse[row]
            failed = dice < default[state, row]
            left = dice < default[state, row] + prepayment[state, row]
            share, where = payoff[row], (state[failed], row[failed])
            share[failed] = draw_shares(mean[where], sd[where] ** 2, rng)
            change = (share * owed[row] - forgone[row]) * left
            values[paths] += np.bincount(path - first, change, len(paths))
            path, row, end = path[~left], row[~left] + 1, end[~left]
    return values
