"""A book's expected cash flows, month by month."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.schedules import discount_factors


@dataclass(frozen=True)
class CashFlows:
    """Expectations for months 1, 2, … ahead, shape (months, …)."""

    interest: Floats
    principal: Floats
    """Repaid on schedule."""
    prepayments: Floats
    """Principal repaid early."""
    charges: Floats
    recoveries: Floats
    """Counted in the month of default."""
    servicing: Floats
    defaults: Floats
    """Principal that goes into default."""
    balance: Floats
    """Principal on the book at the month's end."""
    credit_loss: Floats
    """(1 − Z)·φ of the month's defaults, discounted to today at their contractual rates."""

    @property
    def losses(self) -> Floats:
        """Defaulted principal that is not recovered."""
        return self.defaults - self.recoveries

    @property
    def net(self) -> Floats:
        """All cash received, less servicing."""
        repaid = self.principal + self.prepayments + self.recoveries
        return self.interest + repaid + self.charges - self.servicing

    def present_value(self, monthly_rate: float) -> Floats:
        """Of the net cash."""
        return np.asarray(discount_factors(monthly_rate, len(self.balance)) @ self.net)


def expected_cash(cohorts: Cohorts, outlook: Outlook) -> CashFlows:
    """The forward route for a whole book."""
    months = []
    for ahead, mass, risks in cohorts.walk(outlook):
        live, exposure = cohorts.live(ahead), cohorts.exposure(ahead)
        opening, closing = cohorts.balance[ahead : ahead + 2, live]
        failing = mass * risks.default
        present, default, prepaid, recovered = (
            chance.sum(axis=0)
            for chance in (mass, failing, mass * risks.prepayment, failing * risks.recovery_mean)
        )
        paying, loans = present - default, cohorts.loans[live]
        months.append(
            {
                "interest": paying @ (exposure - opening),
                "principal": paying @ (opening - closing),
                "prepayments": prepaid @ closing,
                "charges": prepaid @ (exposure * cohorts.costs.charge(cohorts.age[live] + ahead)),
                "recoveries": recovered @ exposure,
                "servicing": present @ loans * cohorts.costs.servicing,
                "defaults": default @ opening,
                "balance": (paying - prepaid) @ closing,
                "credit_loss": (default - recovered) @ cohorts.discounted_exposure[ahead, live],
            }
        )
    return CashFlows(**{name: np.array([month[name] for month in months]) for name in months[0]})
