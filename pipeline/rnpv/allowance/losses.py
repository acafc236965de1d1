"""Each loan's PD, LGD and EAD by year ahead."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions, ranks
from rnpv.engine.projection import ECL_MONTHS, project

FIGURES = ("pd", "exposed", "lost", "ecl")
"""Sums over a period's months: of PD, of PD × EAD, of PD × LGD × EAD, and of that discounted."""


@dataclass(frozen=True)
class Losses:
    """The FIGURES lie along the first axis of each array."""

    by_loan: Floats
    """Shape (4, periods, loans). The first period is a year. The rest of the loans' life is one
    more, unless it was asked for by year."""
    by_year: Floats
    """For all the loans together, with each PD weighted by balance: (4, years)."""

    @classmethod
    def of(cls, loans: Positions, outlook: Outlook, every_year: bool = False) -> "Losses":
        """LGD includes the cost of waiting for the recovery. Discounting is at the loan's rate."""
        cohort = ranks(loans.profiles.cohort_keys())
        member = np.empty(cohort.max() + 1, np.int64)
        member[cohort] = np.arange(len(loans))
        months = int(loans.profiles.remaining.max())
        chances, years = np.zeros((2, months, len(member))), -(-months // ECL_MONTHS)
        for ahead, month in enumerate(project(loans.profiles[member], outlook)):
            chances[:, ahead, : len(month.pd)] = month.pd, month.pd * (1 - month.lgd)
        schedules = loans.schedules
        waiting = loans.costs.recovery_delay.worth_at(schedules.monthly_rate)
        by_loan = np.zeros((len(FIGURES), years if every_year else 2, len(loans)))
        by_year, share = np.zeros((len(FIGURES), years)), loans.balance / loans.balance.sum()
        for number, _, exposure in schedules.backwards():
            failing, recovered = chances[:, number - 1, cohort] * (exposure > 0)
            lost, year = (failing - recovered * waiting) * exposure, (number - 1) // ECL_MONTHS
            figures = np.array(
                [failing, failing * exposure, lost, lost * schedules.discount(number)]
            )
            by_loan[:, min(year, by_loan.shape[1] - 1)] += figures
            by_year[:, year] += [failing @ share, *figures[1:].sum(axis=1)]
        return cls(by_loan, by_year)

    @classmethod
    def weighted(cls, parts: list[tuple[float, "Losses"]]) -> "Losses":
        """The mean over some scenarios."""
        return cls(
            *(
                sum((w * getattr(p, n) for w, p in parts), np.zeros(1))
                for n in ("by_loan", "by_year")
            )
        )


def parameters(figures: Floats) -> dict[str, Floats]:
    """PD, LGD, EAD and the discount factor, whose product is the ECL, from some FIGURES."""
    pd, exposed, lost, ecl = figures

    def ratio(top: Floats, bottom: Floats) -> Floats:
        return np.asarray(
            np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=bottom > 0)
        )

    return {
        "pd": pd,
        "lgd": ratio(lost, exposed),
        "ead": ratio(exposed, pd),
        "discount": ratio(ecl, lost),
        "ecl": ecl,
    }
