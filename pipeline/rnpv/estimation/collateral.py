"""How a default's recovery moves with its indexed loan-to-value (LTV)."""

from dataclasses import dataclass

import numpy as np

from rnpv.basics.arrays import STATES
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.model.economy import Economy
from rnpv.model.market import state_weights

_PRIOR, _PRIOR_SD = -0.3, 0.3
"""Of the slope of the log recovery on the log LTV. Selling the property alone would give −1, but
cures and insurance do not move with its price."""
_FEWEST = 20  # closed workouts


@dataclass(frozen=True)
class Collateral:
    """The economy with that effect, and what divides each state's mean recovery to allow for it."""

    economy: Economy
    divisors: dict[str, float]


def fit_collateral(
    economy: Economy, history: History, regimes: Regimes, recoveries: Recoveries
) -> Collateral:
    """A ridge regression on the closed workouts. Without an LTV, or enough of them, no effect."""
    loans, driver = history.loans, economy.driver("ltv")
    closed = (loans["status"] == "default") & loans["recovery"].notna()
    age = history.as_of - loans["event"]
    closed &= ~history.open_workouts(recoveries.workout_months) & (
        age >= recoveries.development.reach / 2
    )
    if driver is None or recoveries.assumed or closed.sum() < _FEWEST:
        return Collateral(economy, dict.fromkeys(STATES, 1.0))
    chosen, owed = np.flatnonzero(closed), Overpayments.of(history).exposure_at_default[closed]
    event = loans["event"].to_numpy()[chosen]
    ages = np.clip(
        event - loans["origination"].to_numpy()[chosen], 1, loans["term"].to_numpy()[chosen]
    )
    ltv = np.clip(
        PastDrivers(economy, history).own(driver, chosen, ages), driver.knots[0], driver.knots[-1]
    )
    share = np.clip(loans["recovery"].to_numpy()[chosen] / owed, 0, 1)
    relative, centre = share / max(share.mean(), 1e-9) - 1, float(ltv.mean())
    noise = max(float(relative.var()), 1e-6)
    precision = np.sum((ltv - centre) ** 2) / noise + _PRIOR_SD**-2
    slope = min((relative @ (ltv - centre) / noise + _PRIOR / _PRIOR_SD**2) / precision, 0.0)

    effect = tuple((slope * (np.array(driver.knots) - centre)).round(6).tolist())
    drivers = [
        d.model_copy(update={"recovery": effect}) if d is driver else d for d in economy.drivers
    ]
    p_bad = np.interp(event, regimes.months["month"], regimes.months["p_bad"])
    weights = (
        np.ones((2, 1)) * owed if recoveries.states["B"].pooled else state_weights(p_bad) * owed
    )
    means = weights @ np.exp(slope * (ltv - centre)) / weights.sum(axis=1)
    return Collateral(
        economy.model_copy(update={"drivers": tuple(drivers)}),
        dict(zip(STATES, means.tolist(), strict=True)),
    )
