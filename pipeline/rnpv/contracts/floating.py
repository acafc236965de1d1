"""Floating loans: their payments, were the index to follow a curve's forward rates."""

from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.schedules import ListedSchedules
from rnpv.contracts.shapes import ShapedSchedules


@dataclass(frozen=True)
class Resets:
    """How some loans' rates are set. Rates are annual and nominal."""

    margin: Floats
    floor: Floats
    cap: Floats
    """Of the whole rate; infinite where there is none."""
    wait: Ints
    """The months that still bear today's rate."""
    every: Ints
    """Months from one reset to the next."""


def floating_schedules(
    today: ShapedSchedules, resets: Resets, index: DiscountCurve
) -> ListedSchedules:
    """The loans' payments and rates in every month that is left, shape (months, loans).

    At each reset the rate becomes the index's forward rate until the next, plus the margin. The
    instalment is then set anew, to leave the same maturity and balloon.
    """
    months = int(today.remaining.max())
    logs = np.append(0.0, -np.log(index.factors(months + int(resets.every.max()))))
    payments = np.zeros((months, len(resets.margin)))
    rates = np.zeros_like(payments)
    loans = today
    for ahead in range(months):
        is_reset_date = (ahead >= resets.wait) & ((ahead - resets.wait) % resets.every == 0)
        due = is_reset_date & (loans.remaining > 0)
        if due.any():
            forward = np.expm1((logs[ahead + resets.every] - logs[ahead]) / resets.every)
            rate = np.clip(12 * forward + resets.margin, resets.floor, resets.cap) / 12
            loans = loans.where(due, replace(loans, monthly_rate=rate).recast(loans.principal))
        payments[ahead] = loans.payment(1)
        rates[ahead] = loans.monthly_rate
        loans = loans.after(1)
    return ListedSchedules(rates[0], today.remaining, payments, rates)
