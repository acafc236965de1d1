"""What the long public record says of the credit cycle, before a book's own history is seen.

The figures are worked out from the Federal Reserve's series of banks' charge-off rates, from 1985
or 1991 on, as detrended logs. The spells of consumer loans are the geometric mean of those in
charge-offs (116 and 74 months) and in delinquency (47 and 279).
"""

from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.arrays import BAD

SPELL_ERROR = 1.0
"""The standard deviation of the log of a mean spell. The record holds few, and lenders differ."""
RATIO_ERROR = 0.3
"""The same for a ratio of Bad to Good; and as a share of its log, if that is more."""
PREPAYMENT_RATIO = 0.8
"""Bad over Good, as in the paper: in a downturn fewer borrowers can refinance."""
PREPAYMENT_SLOW_SD = 0.25
_MOST_EXPLAINED = 0.75
_MORTGAGE_TERM = 240
_WORST_HAZARD = 0.02  # a month


@dataclass(frozen=True)
class Cycle:
    """The prior for one kind of lending."""

    kind: str
    ratio: float
    """Of the default hazard in a Bad month to that in a Good one."""
    spells: tuple[float, float]
    """The mean lengths of a Bad and of a Good spell, in months."""
    sd: float
    """The standard deviation of the log default rate over the years, whatever moves it."""

    @property
    def name(self) -> str:
        """The kind of lending, in words."""
        return "credit cards" if self.kind == "credit_cards" else f"{self.kind} loans"

    @property
    def bad_share(self) -> float:
        """Of all months."""
        return self.spells[BAD] / sum(self.spells)

    @property
    def ratio_error(self) -> float:
        """The standard deviation of the log of `ratio`."""
        return RATIO_ERROR * max(float(np.log(self.ratio)), 1.0)

    def is_like(self, ratio: float) -> bool:
        """Whether states this far apart could be this cycle's, and not just ripples on a calm."""
        return bool(np.log(ratio / self.ratio) > -2 * self.ratio_error)

    def less(self, variance: float) -> "Cycle":
        """What is left of the cycle where outside series bring this much variance of their own."""
        left = float(np.sqrt(1 - min(variance / self.sd**2, _MOST_EXPLAINED)))
        return replace(self, ratio=self.ratio**left, sd=self.sd * left) if variance else self

    def slow_sd(self, two_states: bool) -> float:
        """The part of `sd` that is left to the slow level, so that no cycle is counted twice."""
        by_state = np.log(self.ratio) ** 2 * self.bad_share * (1 - self.bad_share)
        return float(np.sqrt(self.sd**2 - by_state)) if two_states else self.sd


CYCLES = {
    cycle.kind: cycle
    for cycle in (
        Cycle("consumer", 1.7, (74, 144), 0.36),
        Cycle("credit_cards", 1.7, (69, 108), 0.34),
        Cycle("business", 2.9, (60, 52), 0.68),
        Cycle("home", 13.0, (76, 310), 1.15),
    )
}


def choose_cycle(kind: str, term: float, hazard: float) -> Cycle:
    """The prior of a kind of lending, for a book with this median term and monthly default rate.

    `auto` takes long loans for mortgages, and all others for consumer loans. The record is that of
    banks' books, so one that defaults far faster already is given a milder downturn.
    """
    if kind == "auto":
        kind = "home" if term >= _MORTGAGE_TERM else "consumer"
    cycle, mildest = CYCLES[kind], CYCLES["consumer"]
    ratio = min(cycle.ratio, max(_WORST_HAZARD / max(hazard, 1e-12), mildest.ratio))
    if ratio == cycle.ratio:
        return cycle
    return replace(cycle, ratio=ratio, sd=cycle.sd * float(np.log(ratio) / np.log(cycle.ratio)))


def evidence_share(error: float, prior_error: float) -> float:
    """How much of the prior's variance the book has removed, given the error that is left."""
    return float(np.clip(1 - (error / prior_error) ** 2, 0, 1))
