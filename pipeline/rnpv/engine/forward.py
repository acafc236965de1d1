"""The forward route: what each month ahead holds, as chances, as cash and as credit loss.

References
----------
Quirini, Vannucci and Quirini (2025), arXiv 2508.07774: the recursion for Q, the chance of being
on the book in each state.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import RiskProfiles
from rnpv.model.segments import Risks

ECL_MONTHS = 12
"""The horizon of the shorter expected credit loss (ECL)."""


def credit_loss(pd: Floats, recovered: Floats, exposure: Any, claim: Any) -> Floats:
    """The expected credit loss, PD × LGD × EAD. Every such figure is a sum of these.

    Parameters
    ----------
    pd, recovered
        The chance of default, and that times the mean share recovered.
    exposure, claim
        The EAD, and what all of it would be worth if it came as late as recoveries do. Discount
        both to discount the loss.
    """
    return np.asarray(pd * exposure - recovered * claim)


@dataclass(frozen=True)
class MonthChances:
    """What one future month holds for some loans, as seen from today. Shapes are (…, loans)."""

    by_state: Floats
    """The chance of starting the month on the book in each state, along a first axis."""
    on_book: Floats
    pd: Floats
    """The marginal probability of default: that of lasting to the month and defaulting in it."""
    recovered: Floats
    """That times the mean share of the exposure which such a default recovers."""
    prepaid: Floats
    """The chance of lasting to the month and prepaying in it."""

    @classmethod
    def of(cls, by_state: Floats, risks: Risks) -> "MonthChances":
        """From the chance of starting the month on the book, and its risks, both by state."""
        failing = by_state * risks.default
        return cls(
            by_state,
            on_book=by_state.sum(axis=0),
            pd=failing.sum(axis=0),
            recovered=(failing * risks.recovery_mean).sum(axis=0),
            prepaid=(by_state * risks.prepayment).sum(axis=0),
        )

    def __getitem__(self, chosen: Ints) -> "MonthChances":
        return MonthChances(*(chances.take(chosen, axis=-1) for chances in vars(self).values()))

    @property
    def staying(self) -> Floats:
        """The chance of ending the month on the book."""
        return self.on_book - self.pd - self.prepaid


def month_by_month(loans: RiskProfiles, outlook: Outlook) -> Iterator[MonthChances]:
    """Month 1, 2, … for the loans that are still within their term.

    The loans must come with the longest remaining first, so that those are always the first few.
    """
    by_state = outlook.start(loans)
    for ahead in range(loans.remaining.max(initial=0)):
        live = loans.live(ahead)
        loans = loans[live]
        risks = outlook.month(ahead, loans)
        month = MonthChances.of(by_state[..., live], risks)
        yield month
        by_state = outlook.carry(ahead, loans, month.by_state * risks.survival)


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


def expected_cash(cohorts: Cohorts, outlook: Outlook) -> CashFlows:
    """For a whole book, with an axis for the outlook's variants if it has any."""
    delay = cohorts.costs.recovery_delay
    shape = (cohorts.months + delay.longest, *outlook.market.p_bad.shape[:-1])
    cash = CashFlows(*(np.zeros(shape) for _ in fields(CashFlows)))
    for ahead, month in enumerate(month_by_month(cohorts.profiles, outlook)):
        owed = cohorts.owed(ahead)
        closing = cohorts.balance[ahead + 1, : len(owed.payment)]
        paying = month.on_book - month.pd
        cash.interest[ahead] = paying @ (owed.exposure - owed.opening)
        cash.principal[ahead] = paying @ (owed.opening - closing - owed.overpayment)
        cash.prepayments[ahead] = month.prepaid @ closing + paying @ owed.overpayment
        cash.partial_prepayments[ahead] = month.staying @ owed.overpayment
        cash.charges[ahead] = month.prepaid @ (owed.exposure * owed.charge)
        cash.recoverable[ahead] = month.recovered @ owed.exposure
        cash.servicing[ahead] = month.on_book @ owed.servicing
        cash.defaults[ahead] = month.pd @ owed.opening
        cash.balance[ahead] = month.staying @ closing
        cash.credit_loss[ahead] = cohort_losses(cohorts, ahead, month.pd, month.recovered).sum(-1)
    cash.recoveries[:] = delay.spread(cash.recoverable[: cohorts.months])
    return cash


def cohort_losses(cohorts: Cohorts, ahead: int, pd: Floats, recovered: Floats) -> Floats:
    """The `credit_loss` of the live cohorts in month `ahead` + 1, at the loans' own rates."""
    live = cohorts.profiles.live(ahead)
    exposure = cohorts.discounted_exposure[ahead, live]
    return credit_loss(pd, recovered, exposure, cohorts.discounted_claim[ahead, live])


@dataclass(frozen=True)
class Losses:
    """Sums over the months of some periods, which lie along the first axis."""

    pd: Floats
    exposed: Floats
    """PD × EAD."""
    lost: Floats
    """PD × LGD × EAD. The LGD includes the cost of waiting for the recovery."""
    ecl: Floats
    """That, discounted at each loan's own rate."""

    @classmethod
    def zero(cls, *shape: int) -> "Losses":
        """Sums to add to."""
        return cls(*(np.zeros(shape) for _ in fields(cls)))

    @classmethod
    def map(cls, function: Callable[..., Floats], *several: "Losses") -> "Losses":
        """With a function applied to each sum, taken from all of `several`."""
        alike = zip(*(vars(losses).values() for losses in several), strict=True)
        return cls(*(function(*sums) for sums in alike))

    def parameters(self) -> dict[str, Floats]:
        """PD, LGD, EAD and the discount factor, whose product is the ECL."""

        def ratio(top: Floats, bottom: Floats) -> Floats:
            return np.asarray(top / np.where(bottom > 0, bottom, np.nan))

        return {
            "pd": self.pd,
            "lgd": ratio(self.lost, self.exposed),
            "ead": ratio(self.exposed, self.pd),
            "discount": ratio(self.ecl, self.lost),
            "ecl": self.ecl,
        }


@dataclass(frozen=True)
class LoanLosses:
    """PD, LGD and EAD, loan by loan."""

    by_loan: Losses
    """Shape (years, loans). The last year also holds all the later ones."""
    by_month: Losses
    """For all the loans together, with each PD weighted by today's balance: (months,)."""


def loan_losses(points: ModelPoints, outlook: Outlook, years: int = 2) -> LoanLosses:
    """By default, for the first year and then for the rest of the loans' life."""
    loans = points.positions
    pd, recovered = np.zeros((2, loans.months, len(points.profiles)))
    for ahead, month in enumerate(month_by_month(points.profiles, outlook)):
        pd[ahead, : len(month.pd)] = month.pd
        recovered[ahead, : len(month.pd)] = month.recovered
    by_loan = Losses.zero(years, len(loans))
    by_month = Losses.zero(loans.months)
    balance = loans.balance
    for part in points.parts:
        schedules = part.schedules
        waiting = loans.costs.recovery_delay.worth_at(schedules.monthly_rate)
        weights = part.pool(part.sizes)
        share = np.bincount(part.cell, balance[part.loans]) / (balance.sum() or 1)
        cell_pd = np.zeros((years, len(part.cohort)))
        money = {name: np.zeros((years, *weights.shape)) for name in ("exposed", "lost", "ecl")}
        for number, _, exposure in schedules.backwards():
            ahead = number - 1
            year = min(ahead // ECL_MONTHS, years - 1)
            failing = pd[ahead, part.cohort] * (ahead < schedules.remaining.ravel())
            lost = credit_loss(failing, recovered[ahead, part.cohort], exposure, exposure * waiting)
            sums = {
                "exposed": failing * exposure,
                "lost": lost,
                "ecl": lost * schedules.discount(number),
            }
            cell_pd[year] += failing
            by_month.pd[ahead] += failing @ share
            for name, of_points in sums.items():
                money[name][year] += of_points
                getattr(by_month, name)[ahead] += np.sum(weights * of_points)
        by_loan.pd[:, part.loans] = cell_pd[:, part.cell] * (balance[part.loans] > 0)
        for name, by_year in money.items():
            getattr(by_loan, name)[:, part.loans] = [part.each_loan(part.sizes, y) for y in by_year]
    return LoanLosses(by_loan, by_month)
