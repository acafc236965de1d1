"""A book's expected cash flows, month by month."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.discounting import DiscountCurve
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.outlook import Outlook
from rnpv.engine.projection import ECL_MONTHS, project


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
    """PD × LGD × EAD of the month's defaults, discounted to today at their contractual rates."""

    @property
    def losses(self) -> Floats:
        """Defaulted principal that is not recovered."""
        return self.defaults - self.recoveries

    @property
    def net(self) -> Floats:
        """All cash received, less servicing."""
        repaid = self.principal + self.prepayments + self.recoveries
        return self.interest + repaid + self.charges - self.servicing

    @property
    def ecl_12_months(self) -> Floats:
        """The expected credit loss from defaults within twelve months."""
        return np.asarray(self.credit_loss[:ECL_MONTHS].sum(axis=0))

    @property
    def ecl_lifetime(self) -> Floats:
        """The expected credit loss from all defaults to come."""
        return np.asarray(self.credit_loss.sum(axis=0))

    def present_value(self, curve: DiscountCurve) -> Floats:
        """Of the net cash."""
        return curve.present_value(self.net)


def expected_cash(cohorts: Cohorts, outlook: Outlook) -> CashFlows:
    """The forward route for a whole book, with an axis for the outlook's variants if it has any."""
    rows = []
    for ahead, month in enumerate(project(cohorts.profiles, outlook)):
        live, exposure = cohorts.live(ahead), cohorts.exposure(ahead)
        opening, closing = cohorts.balance[ahead : ahead + 2, live]
        paying, loss_rate = month.on_book - month.pd, month.credit_loss(1.0)
        rows.append(
            {
                "interest": paying @ (exposure - opening),
                "principal": paying @ (opening - closing),
                "prepayments": month.prepaid @ closing,
                "charges": month.prepaid @ (exposure * cohorts.charge(ahead)),
                "recoveries": (month.pd - loss_rate) @ exposure,
                "servicing": month.on_book @ cohorts.loans[live] * cohorts.costs.servicing,
                "defaults": month.pd @ opening,
                "balance": month.staying @ closing,
                "credit_loss": loss_rate @ cohorts.discounted_exposure[ahead, live],
            }
        )
    return CashFlows(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
