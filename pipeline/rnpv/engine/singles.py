"""Loans simulated one by one along given market paths.

References
----------
Lewis and Shedler (1979), Simulation of nonhomogeneous Poisson processes by thinning.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats, Ints
from rnpv.engine.cohorts import Owed
from rnpv.engine.draws import Futures
from rnpv.engine.moments import Due, Measure
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.model.segments import Multipliers, Risks

_PAIRS_AT_ONCE = 1 << 18  # of a loan and a path
_LOANS_FOR_ERRORS = 200
_CERTAIN = 40.0  # a cumulative hazard that no exponential draw survives
_DUST = 1e-12


def _cumulative_hazard(chance: Floats) -> Floats:
    return np.asarray(-np.log(np.maximum(1 - chance, np.exp(-_CERTAIN))))


def draw_shares(mean: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Beta draws with these moments. At the limits they are fixed, or only 0 or 1."""
    centre = np.clip(mean, 1e-12, 1 - 1e-12)
    size = np.maximum(centre * (1 - centre) / np.maximum(variance, 1e-30) - 1, 1e-6)
    return np.where(variance > 0, rng.beta(centre * size, (1 - centre) * size), mean)


class Singles:
    """Some loans, with what it means for each to leave the book in each month.

    Tables have a row for each loan and month: loan × months + month. Those of money have a first
    axis of measures.
    """

    def __init__(self, loans: Positions, outlook: Outlook, measures: Sequence[Measure]) -> None:
        self._months = loans.months
        ahead = np.arange(loans.months)
        owed = _owed(loans)
        self._tabulate_money([measure.due(ahead, owed) for measure in measures], owed.payment.shape)

        monthly = Risks.stack([outlook.month(month, loans.profiles) for month in ahead.tolist()])
        self._risks = monthly.map(lambda table: np.moveaxis(table, 0, -1).reshape(2, -1))
        self._rolling = (outlook.roll_rate(loans.profiles)[:, None] * (ahead == 0)).ravel()
        in_term = (ahead < loans.profiles.remaining[:, None]).ravel()
        worst = (self._risks.default + self._risks.prepayment).max(axis=0) * in_term
        self._tick = _cumulative_hazard(worst)
        # The part of a late loan's default that is under way does not move with a path's level.
        movable = (worst - self._rolling) / np.maximum(1 - self._rolling, _DUST)
        self._peak = movable.reshape(-1, loans.months).max(axis=1).clip(_DUST)
        self._clock = np.append(0, np.cumsum(self._tick))

        largest = np.argsort(-loans.balance, kind="stable")[:_LOANS_FOR_ERRORS]
        self._guides = replace(loans.profiles[largest], unpaid=np.zeros_like(largest))
        self._guide_exposures = owed.exposure[largest]
        self._usual = self._weighed(outlook.from_each([0.0]))

    def _tabulate_money(self, dues: Sequence[Due], shape: tuple[int, ...]) -> None:
        def table(name: str) -> Floats:
            return np.array([np.broadcast_to(getattr(due, name), shape) for due in dues])

        paying = table("instalment") - table("servicing")
        still_due = np.cumsum(paying[..., ::-1], axis=-1)[..., ::-1]
        forgone = still_due + table("servicing")
        self._contractual = paying.sum(axis=(1, 2))[:, None]
        self._on_prepayment = (table("payoff") - forgone).reshape(len(dues), -1)
        self._on_default = (table("on_default") - forgone).reshape(len(dues), -1)
        self._claim = table("claim").reshape(len(dues), -1)

    def simulate(self, futures: Futures, rng: np.random.Generator) -> Floats:
        """Each measure of all the loans, on every path of the futures: (measures, paths)."""
        states = futures.states[: self._months].reshape(self._months, -1)
        multipliers = self._multipliers(futures)
        step = max(_PAIRS_AT_ONCE * self._months // len(self._tick), 1)
        blocks = (slice(first, first + step) for first in range(0, states.shape[1], step))
        changes = [self._changes(states[:, block], multipliers[:, block], rng) for block in blocks]
        return np.asarray(self._contractual + np.hstack(changes))

    def _weighed(self, outlook: Outlook) -> Floats:
        """The guides' fields of `Multipliers`, times exposure: (3, months, states, variants)."""
        by_month = []
        for ahead, exposure in enumerate(self._guide_exposures.T):
            risks = outlook.month(ahead, self._guides)
            means = np.array([risks.default, risks.prepayment, risks.recovery_mean])
            by_month.append(means @ exposure)
        return np.stack(by_month, axis=1)

    def _multipliers(self, futures: Futures) -> Multipliers:
        """What each path multiplies the risks by, shape (months, paths).

        A variant's errors differ by segment and age. Here all the loans share their average.
        """
        states = futures.states[: self._months]
        if futures.levels is None:
            return Multipliers(*np.ones((3, self._months, states[0].size)))
        drawn = self._weighed(futures.outlook)
        errors = np.divide(drawn, self._usual, out=np.ones_like(drawn), where=self._usual > 0)
        on_path = np.where(states == BAD, errors[:, :, BAD, :, None], errors[:, :, GOOD, :, None])
        levels = futures.levels[: self._months].swapaxes(0, 1)
        by_error = Multipliers(*on_path.reshape(3, self._months, -1))
        return by_error * Multipliers(*levels.reshape(2, self._months, -1))

    def _changes(self, states: Ints, multipliers: Multipliers, rng: np.random.Generator) -> Floats:
        """What defaults and prepayments add to each contractual sum: (measures, paths).

        Rather than roll dice every month, each loan jumps to the next month in which it would leave
        under the path's highest hazard, and leaves there with the chance that the month really has.
        """
        paths = states.shape[1]
        speed = self._speeds(multipliers).ravel()
        firsts = np.arange(0, len(self._tick), self._months)
        path = np.tile(np.arange(paths), len(firsts))
        row = np.repeat(firsts, paths)
        end = row + self._months
        changes = np.zeros((len(self._claim), paths))
        while len(row):
            time = self._clock[row] + rng.standard_exponential(len(row)) / speed
            inside = np.flatnonzero(time < self._clock[end])
            path = path[inside]
            end = end[inside]
            speed = speed[inside]
            row = np.searchsorted(self._clock, time[inside], side="right") - 1

            month = row % self._months
            risks = self._risks[states[month, path], row]
            times = multipliers[month, path]
            default = self._rolling[row] + (risks.default - self._rolling[row]) * times.default
            dice = rng.random(len(row)) * -np.expm1(-speed * self._tick[row])
            failed = dice < default
            stayed = dice >= default + risks.prepayment * times.prepayment

            mean = np.minimum(risks.recovery_mean[failed] * times.recovery[failed], 1)
            share = draw_shares(mean, risks.recovery_sd[failed] ** 2, rng)
            change = self._on_prepayment[:, row] * ~stayed
            change[:, failed] = (
                self._on_default[:, row[failed]] + share * self._claim[:, row[failed]]
            )
            changes += [np.bincount(path, of_measure, paths) for of_measure in change]
            path = path[stayed]
            row = row[stayed] + 1
            end = end[stayed]
            speed = speed[stayed]
        return changes

    def _speeds(self, multipliers: Multipliers) -> Floats:
        """How much faster each loan's clock must run on each path, shape (loans, paths).

        A cumulative hazard grows faster than its chance, and most so in the loan's riskiest month.
        """
        highest = np.maximum(multipliers.default, multipliers.prepayment).max(axis=0)
        chance = np.minimum(np.outer(self._peak, np.maximum(highest, 1.0)), 1.0)
        return np.where(highest > 1, highest * _cumulative_hazard(chance) / chance, 1.0)


def _owed(loans: Positions) -> Owed:
    """By loan and month, shape (loans, months)."""
    schedules = loans.schedules
    ahead = np.arange(loans.months)
    return Owed(
        payment=np.column_stack([schedules.payment(month) for month in ahead + 1]),
        exposure=np.column_stack([schedules.exposure(month) for month in ahead + 1]),
        opening=np.column_stack([schedules.balance(months) for months in ahead]),
        overpayment=np.diff(np.column_stack([loans.overpaid(m) for m in range(loans.months + 1)])),
        charge=loans.costs.charge(loans.profiles.age[:, None] + ahead),
        servicing=np.where(ahead < schedules.remaining[:, None], loans.costs.servicing, 0.0),
    )
