"""What the months ahead hold for a book: a model laid out as arrays, or many variants of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import BAD, GOOD, Floats, Ints
from rnpv.model.file import Model, Risks, Segment


@dataclass(frozen=True)
class Outlook:
    """Risks by segment and age, and the market by month ahead.

    In the shapes, … is empty for one model, and an axis of variants for many.
    """

    risks: Risks
    """Shape (2, …, segments, ages)."""
    persistence: Floats
    """Shape (months, 2, …, 1)."""
    p_bad: Floats
    """The chance that the first month is Bad, shape (…, 1)."""
    levels: Floats
    """What multiplies the default and the prepayment hazard each month, shape (months, 2, …, 1)."""
    roll_rates: Floats
    """The chance that a loan with 0, 1, 2, … instalments unpaid is on its way to default."""

    @classmethod
    def of(
        cls,
        model: Model,
        ages: int,
        roll_rates: Sequence[float] = (),
        segments: Sequence[Segment] | None = None,
    ) -> "Outlook":
        """The model's own outlook for loans of up to `ages` months."""
        tables = [vars(segment.risks(ages + 1)[:-1]) for segment in segments or model.segments]
        risks = {name: np.stack([t[name].T for t in tables], axis=1) for name in tables[0]}
        return cls(
            risks=Risks(**risks),
            persistence=model.persistence.table(ages)[..., None],
            p_bad=np.array([model.p_bad_now]),
            levels=model.levels.table(ages)[..., None],
            roll_rates=np.array([0.0, *roll_rates]),
        )

    @property
    def two_states(self) -> bool:
        """Whether Bad and Good differ in anything."""
        return any(np.any(table[BAD] != table[GOOD]) for table in vars(self.risks).values())

    @property
    def start(self) -> Floats:
        """The probabilities of starting in B and in G, shape (2, …, 1)."""
        return np.stack([self.p_bad, 1 - self.p_bad])

    def starting(self, p_bad: float) -> "Outlook":
        """The same outlook from another state."""
        return replace(self, p_bad=np.full_like(self.p_bad, p_bad))

    def scaled(self, default: Any = 1.0, prepayment: Any = 1.0, recovery: Any = 1.0) -> "Outlook":
        """Each risk multiplied, in every month."""
        return replace(self, risks=self.risks.scaled(default, prepayment, recovery))

    def forced_bad(self, months: int) -> "Outlook":
        """The first `months` months are Bad for certain, and the chain then goes on as usual."""
        if not months:
            return self
        persistence = self.persistence.copy()
        persistence[: months - 1, BAD] = 1.0
        return replace(self.starting(1.0), persistence=persistence)

    def month(self, ahead: int, segment: Ints, age: Ints, remaining: Ints, unpaid: Ints) -> Risks:
        """Risks in month `ahead` + 1 of loans now at `age`, shape (2, …, loans)."""
        found = self.risks[..., segment, age + np.minimum(ahead, remaining - 1)]
        default = np.minimum(found.default * self.levels[ahead, 0], 1.0)
        # A payoff with the last instalment is maturity.
        prepayment = found.prepayment * (self.levels[ahead, 1] * (ahead < remaining - 1))
        prepayment = np.minimum(prepayment, 1 - default)
        if ahead == 0:
            roll = np.take(self.roll_rates, unpaid, mode="clip")
            default, prepayment = roll + (1 - roll) * default, (1 - roll) * prepayment
        return Risks(default, prepayment, found.recovery_mean, found.recovery_sd)

    def for_new_loan(self, term: int) -> Risks:
        """The first segment's risks over a new loan's life, shape (term, 2, …)."""
        risks = Risks(*(np.moveaxis(t[..., 0, :term], -1, 0) for t in vars(self.risks).values()))
        default, prepayment = np.split(self.levels[:term, ..., 0].copy(), 2, axis=1)
        prepayment[-1] = 0.0
        return risks.scaled(default, prepayment)

    def sample_paths(self, count: int, rng: np.random.Generator) -> Ints:
        """Each month's state, shape (months, count). With variants, one path for each."""
        stay = self.persistence.reshape(len(self.persistence), 2, -1)
        states, chance = np.empty((len(stay), count), np.int64), self.p_bad.ravel()
        for month, (bad, good) in enumerate(stay):
            states[month] = np.where(rng.random(count) < chance, BAD, GOOD)
            chance = np.where(states[month] == BAD, bad, 1 - good)
        return states

    def realised(self, rng: np.random.Generator) -> "Outlook":
        """Each variant with its market path drawn, and then certain."""
        bad = (self.sample_paths(len(self.p_bad), rng) == BAD)[..., None].astype(float)
        following = np.roll(bad, -1, axis=0)
        return replace(self, p_bad=bad[0], persistence=np.stack([following, 1 - following], axis=1))
