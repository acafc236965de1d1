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
    """Principal repaid early, in full or in part."""
    partial_prepayments: Floats
    """The part of that from loans that stay."""
    charges: Floats
    recoveries: Floats
    """As they arrive, which may be after the last instalment."""
    recoverable: Floats
    """What the month's defaults will recover in the end."""
    servicing: Floats
    defaults: Floats
    """Principal that goes into default."""
    balance: Floats
    """Principal on the book at the month's end."""
    credit_loss: Floats
    """PD × LGD × EAD of the month's defaults, discounted to today at their contractual rates."""

    @property
    def losses(self) -> Floats:
        """Defaulted principal that will not be recovered."""
        return self.defaults - self.recoverable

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

    @property
    def cpr(self) -> Floats:
        """The conditional prepayment rate: a month's share of the balance prepaid, annualised."""
        exposed = self.balance + self.prepayments
        kept = np.divide(self.balance, exposed, out=np.ones_like(exposed), where=exposed > 0)
        return np.asarray(1 - kept**12)

    def present_value(self, curve: DiscountCurve) -> Floats:
        """Of the net cash."""
        return curve.present_value(self.net)


def expected_cash(cohorts: Cohorts, outlook: Outlook) -> CashFlows:
    """The forward route for a whole book, with an axis for the outlook's variants if it has any."""
    rows = []
    for ahead, month in enumerate(project(cohorts.profiles, outlook)):
        live, exposure = cohorts.live(ahead), cohorts.exposure(ahead)
        opening, closing = cohorts.balance[ahead : ahead + 2, live]
        paying, extra = month.on_book - month.pd, cohorts.overpayment[ahead, live]
        rows.append(
            {
                "interest": paying @ (exposure - opening),
                "principal": paying @ (opening - closing - extra),
                "prepayments": month.prepaid @ closing + paying @ extra,
                "partial_prepayments": month.staying @ extra,
                "charges": month.prepaid @ (exposure * cohorts.charge(ahead)),
                "recoverable": (month.pd * (1 - month.lgd)) @ exposure,
                "servicing": month.on_book @ cohorts.servicing[ahead, live],
                "defaults": month.pd @ opening,
                "balance": month.staying @ closing,
                "credit_loss": cohorts.credit_loss(month, ahead).sum(axis=-1),
            }
        )
    flows, delay = (
        {k: np.array([row[k] for row in rows]) for k in rows[0]},
        cohorts.costs.recovery_delay,
    )
    padded = {name: delay.padded(flow) for name, flow in flows.items()}
    return CashFlows(**padded, recoveries=delay.spread(flows["recoverable"]))
