"""Loans simulated one by one along given market paths."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.model.segments import Risks

_PAIRS_AT_ONCE = 1 << 18
_CERTAIN = 40.0  # a cumulative hazard that no exponential draw survives


def draw_shares(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Beta draws with these moments. At the limits they are fixed, or only 0 or 1."""
    centre = np.clip(mean, 1e-12, 1 - 1e-12)
    size = np.maximum(centre * (1 - centre) / np.maximum(variance, 1e-30) - 1, 1e-6)
    return np.where(variance > 0, rng.beta(centre * size, (1 - centre) * size), mean)


@dataclass(frozen=True)
class _Exits:
    """What it means to leave the book, in a row for each loan and month: loan × months + month."""

    months: int
    risks: Risks
    """Shape (2, rows)."""
    exposure: Floats
    """Discounted to today, as are the next two."""
    forgone: Floats
    """What the loan would still have paid, net of later servicing."""
    contractual: float
    """The value of all the loans if none leaves."""
    payoff: Floats
    """γ, as a share of the exposure."""
    worst: Floats
    """The chance of leaving in the state where it is higher."""

    @classmethod
    def of(cls, loans: Positions, outlook: Outlook, curve: DiscountCurve) -> "_Exits":
        profiles, schedules = loans.profiles, loans.schedules
        ahead = np.arange(profiles.remaining.max())
        monthly = Risks.stack([outlook.month(h, profiles) for h in ahead])
        risks = Risks(*(np.moveaxis(t, 0, -1).reshape(2, -1) for t in vars(monthly).values()))
        in_term = ahead < profiles.remaining[:, None]
        factors = curve.factors(len(ahead)) * in_term
        payments, exposures = (
            factors * np.stack([figure(h + 1) for h in ahead], axis=1)
            for figure in (schedules.payment, schedules.exposure)
        )
        cost = factors * loans.costs.servicing
        still_due = np.cumsum((payments - cost)[:, ::-1], axis=1)[:, ::-1]
        return cls(
            months=len(ahead),
            risks=risks,
            exposure=exposures.ravel(),
            forgone=(still_due + cost).ravel(),
            contractual=still_due[:, 0].sum(),
            payoff=1 + loans.costs.charge(profiles.age[:, None] + ahead).ravel(),
            worst=(risks.default + risks.prepayment).max(axis=0) * in_term.ravel(),
        )


def simulate_singly(
    loans: Positions, outlook: Outlook, curve: DiscountCurve, states: Ints, rng: np.random.Generator
) -> Floats:
    """The present value of all the loans on each path of `states`, shape (months, paths)."""
    exits, step = _Exits.of(loans, outlook, curve), max(_PAIRS_AT_ONCE // len(loans), 1)
    blocks = (states[:, first : first + step] for first in range(0, states.shape[1], step))
    return exits.contractual + np.concatenate([_changes(exits, block, rng) for block in blocks])


def _changes(exits: _Exits, states: Ints, rng: np.random.Generator) -> Floats:
    """What defaults and prepayments add to the contractual value, on each path.

    Rather than roll dice every month, each loan jumps to the next month in which it would leave
    under the worse state's hazard, and leaves there with the chance that the path's state gives.
    """
    risks, paths = exits.risks, states.shape[1]
    clock = np.append(0, np.cumsum(-np.log(np.maximum(1 - exits.worst, np.exp(-_CERTAIN)))))
    firsts = np.arange(0, len(exits.worst), exits.months)
    path, row = np.tile(np.arange(paths), len(firsts)), np.repeat(firsts, paths)
    end, changes = row + exits.months, np.zeros(paths)
    while len(row):
        time = clock[row] + rng.standard_exponential(len(row))
        inside = np.flatnonzero(time < clock[end])
        path, end = path[inside], end[inside]
        row = np.searchsorted(clock, time[inside], side="right") - 1
        state, dice = states[row % exits.months, path], rng.random(len(row)) * exits.worst[row]
        failed = dice < risks.default[state, row]
        left = dice < risks.default[state, row] + risks.prepayment[state, row]
        share, where = exits.payoff[row], (state[failed], row[failed])
        share[failed] = draw_shares(risks.recovery_mean[where], risks.recovery_sd[where] ** 2, rng)
        change = (share * exits.exposure[row] - exits.forgone[row]) * left
        changes += np.bincount(path, change, paths)
        path, row, end = path[~left], row[~left] + 1, end[~left]
    return changes
