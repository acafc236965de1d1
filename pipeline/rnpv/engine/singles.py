"""Loans simulated one by one along given market paths."""

from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats, Ints
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.draws import Futures
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.model.segments import Risks

_PAIRS_AT_ONCE, _LOANS_FOR_ERRORS = 1 << 18, 200
_CERTAIN = 40.0  # a cumulative hazard that no exponential draw survives


def draw_shares(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Beta draws with these moments. At the limits they are fixed, or only 0 or 1."""
    centre = np.clip(mean, 1e-12, 1 - 1e-12)
    size = np.maximum(centre * (1 - centre) / np.maximum(variance, 1e-30) - 1, 1e-6)
    return np.where(variance > 0, rng.beta(centre * size, (1 - centre) * size), mean)


class Singles:
    """Some loans, with what it means for each to leave the book in each month.

    Tables have a row for each loan and month: loan × months + month. Money is discounted to today.
    """

    def __init__(self, loans: Positions, outlook: Outlook, curve: DiscountCurve) -> None:
        profiles, schedules = loans.profiles, loans.schedules
        ahead = np.arange(profiles.remaining.max())
        monthly = Risks.stack([outlook.month(h, profiles) for h in ahead])
        in_term = ahead < profiles.remaining[:, None]
        factors = curve.factors(len(ahead)) * in_term
        payments, exposures = (
            factors * np.stack([figure(h + 1) for h in ahead], axis=1)
            for figure in (schedules.payment, schedules.exposure)
        )
        cost = factors * loans.costs.servicing * (ahead < schedules.remaining[:, None])
        self._waiting = loans.costs.recovery_delay.worth(curve, len(ahead))
        still_due = np.cumsum((payments - cost)[:, ::-1], axis=1)[:, ::-1]
        self._months, self._exposure = len(ahead), exposures.ravel()
        self._risks = Risks(*(np.moveaxis(t, 0, -1).reshape(2, -1) for t in vars(monthly).values()))
        self._rolling = (outlook.roll_rate(profiles)[:, None] * (ahead == 0)).ravel()
        self._contractual, self._forgone = still_due[:, 0].sum(), (still_due + cost).ravel()
        self._payoff = 1 + loans.costs.charge(profiles.age[:, None] + ahead).ravel()
        worst = (self._risks.default + self._risks.prepayment).max(axis=0) * in_term.ravel()
        self._tick = -np.log(np.maximum(1 - worst, np.exp(-_CERTAIN)))
        self._clock = np.append(0, np.cumsum(self._tick))
        largest = np.argsort(-loans.balance, kind="stable")[:_LOANS_FOR_ERRORS]
        self._guides = replace(profiles[largest], unpaid=0 * largest)
        self._usual = self._weighed(outlook.from_each([0.0]), exposures[largest])
        self._guide_exposures = exposures[largest]

    def simulate(self, futures: Futures, rng: np.random.Generator) -> Floats:
        """The present value of all the loans, on every path of the futures."""
        states = futures.states[: self._months].reshape(self._months, -1)
        multiples, step = (
            self._multiples(futures),
            max(_PAIRS_AT_ONCE * self._months // len(self._tick), 1),
        )
        blocks = (slice(first, first + step) for first in range(0, states.shape[1], step))
        changes = [self._changes(states[:, part], multiples[..., part], rng) for part in blocks]
        return np.asarray(self._contractual + np.concatenate(changes))

    def _weighed(self, outlook: Outlook, exposures: Floats) -> Floats:
        """The two hazards and the recovery, times exposure: (3, months, states, variants)."""
        months = (outlook.month(h, self._guides) for h in range(self._months))
        figures = [
            np.array([risks.default, risks.prepayment, risks.recovery_mean]) @ weight
            for risks, weight in zip(months, exposures.T, strict=True)
        ]
        return np.stack(figures, axis=1)

    def _multiples(self, futures: Futures) -> Floats:
        """What each path multiplies the two hazards and the recovery by: (3, months, paths).

        A variant's errors differ by segment and age. Here all the loans share their average.
        """
        states = futures.states[: self._months]
        if futures.levels is None:
            return np.ones((3, self._months, states[0].size))
        drawn = self._weighed(futures.outlook, self._guide_exposures)
        errors = np.divide(drawn, self._usual, out=np.ones_like(drawn), where=self._usual > 0)
        multiples = np.where(states == BAD, errors[:, :, BAD, :, None], errors[:, :, GOOD, :, None])
        multiples[:2] *= futures.levels[: self._months].swapaxes(0, 1)
        return multiples.reshape(3, self._months, -1)

    def _changes(self, states: Ints, multiples: Floats, rng: np.random.Generator) -> Floats:
        """What defaults and prepayments add to the contractual value, on each path.

        Rather than roll dice every month, each loan jumps to the next month in which it would leave
        under the path's highest hazard, and leaves there with the chance that the month really has.
        """
        clock, paths = self._clock, states.shape[1]
        # A little faster than the highest multiple, since a chance is less than its hazard's log.
        speed = np.maximum(multiples[:2].max(axis=(0, 1)), 1.0) ** 1.1
        firsts = np.arange(0, len(self._tick), self._months)
        path, row = np.tile(np.arange(paths), len(firsts)), np.repeat(firsts, paths)
        end, changes = row + self._months, np.zeros(paths)
        while len(row):
            time = clock[row] + rng.standard_exponential(len(row)) / speed[path]
            inside = np.flatnonzero(time < clock[end])
            path, end = path[inside], end[inside]
            row = np.searchsorted(clock, time[inside], side="right") - 1
            month, rolling = row % self._months, self._rolling[row]
            state, (on_default, on_prepayment) = states[month, path], multiples[:2, month, path]
            dice = rng.random(len(row)) * -np.expm1(-speed[path] * self._tick[row])
            default = rolling + (self._risks.default[state, row] - rolling) * on_default
            failed, left = (
                dice < default,
                dice < default + self._risks.prepayment[state, row] * on_prepayment,
            )
            share, where = self._payoff[row], (state[failed], row[failed])
            mean = self._risks.recovery_mean[where] * multiples[2, month[failed], path[failed]]
            share[failed] = self._waiting[month[failed]] * draw_shares(
                np.minimum(mean, 1), self._risks.recovery_sd[where] ** 2, rng
            )
            change = (share * self._exposure[row] - self._forgone[row]) * left
            changes += np.bincount(path, change, paths)
            path, row, end = path[~left], row[~left] + 1, end[~left]
        return changes
