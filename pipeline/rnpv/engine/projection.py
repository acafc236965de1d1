"""PD, LGD and EAD by month ahead: the one projection behind every credit-loss figure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import RiskProfiles
from rnpv.model.segments import Risks

ECL_MONTHS = 12
"""The horizon of the shorter expected credit loss (ECL)."""


@dataclass(frozen=True)
class ProjectedMonth:
    """What one future month holds for some loans, as seen from today. Shapes are (…, loans)."""

    on_book: Floats
    """The chance of starting the month on the book."""
    pd: Floats
    """The marginal probability of default: that of lasting to the month and defaulting in it."""
    lgd: Floats
    """Loss given default: the share of the exposure that a default in the month loses."""
    prepaid: Floats
    """The chance of lasting to the month and prepaying in it."""

    @classmethod
    def of(cls, mass: Floats, risks: Risks) -> "ProjectedMonth":
        """From the chance of starting the month on the book, and its risks, both by state."""
        failing = mass * risks.default
        pd, lost = failing.sum(axis=0), (failing * risks.lgd).sum(axis=0)
        lgd = np.divide(lost, pd, out=np.zeros_like(pd), where=pd > 0)
        return cls(mass.sum(axis=0), pd, lgd, (mass * risks.prepayment).sum(axis=0))

    @classmethod
    def given_state(cls, risks: Risks) -> "ProjectedMonth":
        """By state, for loans that are known to start the month on the book."""
        return cls(np.ones_like(risks.default), risks.default, risks.lgd, risks.prepayment)

    @property
    def staying(self) -> Floats:
        """The chance of ending the month on the book."""
        return self.on_book - self.pd - self.prepaid

    def credit_loss(self, ead: Floats | float, claim: Floats | None = None) -> Floats:
        """The expected credit loss, PD × LGD × EAD, for an exposure at default of `ead`.

        Where recoveries take time, `claim` is what all of `ead` would be worth, recovered so late.
        """
        waiting = 0.0 if claim is None else (1 - self.lgd) * (ead - claim)
        return self.pd * (self.lgd * ead + waiting)


def project(loans: RiskProfiles, outlook: Outlook) -> Iterator[ProjectedMonth]:
    """Month 1, 2, … for the loans that are still within their term.

    The loans must come with the longest remaining first, so that those are always the first few.
    """
    mass = outlook.market.start((len(loans),))
    for ahead in range(int(loans.remaining[0])):
        live = slice(0, int(np.count_nonzero(loans.remaining > ahead)))
        mass, risks = mass[..., live], outlook.month(ahead, loans[live])
        yield ProjectedMonth.of(mass, risks)
        mass = outlook.market.transition(ahead).forward(mass * risks.survival)
