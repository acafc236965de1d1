"""Four short loans under a stark model, and every way in which each can end, in plain Python.

A path is a word such as "BGGB", with a letter for each month's state.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from books import monthly
from builders import paper_model
from rnpv.contracts.delay import Delay
from rnpv.contracts.schedules import LevelSchedules
from rnpv.engine.moments import Measure
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles

MONTHS = 4
P_BAD = 0.3
STAYS = {"B": 0.7, "G": 0.85}
DEFAULT = {"B": 0.05, "G": 0.015}
AGEING = 0.004
"""What each month of age adds to the default hazard."""
PREPAYMENT = {"B": 0.02, "G": 0.045}
RECOVERY = {"B": 0.25, "G": 0.55}
RECOVERY_SD = {"B": 0.1, "G": 0.2}
ROLL_RATE = 0.35
SERVICING = 3.5
CHARGES = (0.05, 0.04, 0.03, 0.015)
TIMING = (0.2, 0.5, 0.3)
DISCOUNT_RATE = 0.02
"""For one month."""


@dataclass(frozen=True)
class Instalment:
    """One month of a contract."""

    opening: float
    exposure: float
    closing: float
    overpayment: float
    charge: float


@dataclass(frozen=True)
class PlainLoan:
    """A level loan. Its `payment` includes its `overpayment`."""

    payment: float
    rate: float
    remaining: int
    age: int = 0
    unpaid: int = 0
    overpayment: float = 0.0

    @property
    def balance(self):
        return sum(self.payment / (1 + self.rate) ** (n + 1) for n in range(self.remaining))

    def instalments(self):
        """The last one only clears the balance, so none of it is overpaid."""
        opening = self.balance
        for ahead in range(self.remaining):
            exposure = opening * (1 + self.rate)
            closing = exposure - self.payment
            overpayment = self.overpayment if ahead + 1 < self.remaining else 0.0
            charge = CHARGES[min(self.age + ahead, len(CHARGES) - 1)]
            yield Instalment(opening, exposure, closing, overpayment, charge)
            opening = closing


LOANS = (
    PlainLoan(payment=130, rate=0.011, remaining=3, age=2, overpayment=17),
    PlainLoan(payment=410, rate=0.023, remaining=4, age=1, overpayment=60),
    PlainLoan(payment=275, rate=0.017, remaining=2, age=3, unpaid=1, overpayment=23),
    PlainLoan(payment=190, rate=0.034, remaining=4, age=1, overpayment=11),
)
"""The second and the last are of one cohort, and the third is late."""
ON_SCHEDULE = tuple(replace(loan, overpayment=0.0) for loan in LOANS)


def positions(loans=LOANS):
    """The loans, as the engine takes them."""

    def column(name):
        return np.array([getattr(loan, name) for loan in loans])

    remaining = column("remaining")
    profiles = RiskProfiles.plain(0 * remaining, column("age"), remaining, column("unpaid"))
    schedules = LevelSchedules.paying(column("payment"), column("rate"), remaining)
    costs = Costs(SERVICING, CHARGES, Delay(TIMING))
    overpayment = column("overpayment")
    return Positions(profiles, schedules, costs, overpayment if overpayment.any() else None)


def outlook(recovery_sd=RECOVERY_SD):
    ages = np.arange(8)
    segment = {
        "name": "all",
        "default": {state: DEFAULT[state] + AGEING * ages for state in "BG"},
        "prepayment": PREPAYMENT,
        "recovery": {state: {"mean": RECOVERY[state], "sd": recovery_sd[state]} for state in "BG"},
    }
    model = paper_model(segments=[segment], persistence=STAYS, p_bad_now=P_BAD)
    return Outlook.of(model, len(ages), [ROLL_RATE])


def measure(loans, flow="net", months=None):
    return Measure.of(loans, monthly(DISCOUNT_RATE), flow, months)


def paths(p_bad=P_BAD):
    """Each path of the market, with its chance."""
    for path in product("BG", repeat=MONTHS):
        chance = p_bad if path[0] == "B" else 1 - p_bad
        for ahead in range(1, MONTHS):
            stays = STAYS[path[ahead - 1]]
            chance *= stays if path[ahead] == path[ahead - 1] else 1 - stays
        yield path, chance


@dataclass(frozen=True)
class Ending:
    """A loan's default, prepayment or maturity in month `ahead` + 1."""

    loan: PlainLoan
    kind: str
    ahead: int
    chance: float
    recovery: float = 0.0
    recovery_sd: float = 0.0

    @property
    def last(self):
        return list(self.loan.instalments())[self.ahead]

    def flows(self):
        """The mean of each flow, by month."""
        names = "interest principal prepayments partial_prepayments charges recoveries recoverable"
        names += " servicing defaults balance credit_loss net"
        flows = {name: np.zeros(MONTHS + len(TIMING) - 1) for name in names.split()}
        for ahead, due in enumerate(list(self.loan.instalments())[: self.ahead + 1]):
            flows["servicing"][ahead] = SERVICING
            flows["net"][ahead] = -SERVICING
            happens = self.kind if ahead == self.ahead else "payment"
            if happens == "default":
                self._add_default(flows)
                continue
            interest = due.opening * self.loan.rate
            flows["interest"][ahead] = interest
            flows["principal"][ahead] = self.loan.payment - due.overpayment - interest
            flows["prepayments"][ahead] = due.overpayment
            flows["net"][ahead] += self.loan.payment
            if happens == "prepayment":
                flows["prepayments"][ahead] += due.closing
                flows["charges"][ahead] = due.charge * due.exposure
                flows["net"][ahead] += due.closing + due.charge * due.exposure
            else:
                flows["partial_prepayments"][ahead] = due.overpayment
                flows["balance"][ahead] = due.closing
        return flows

    def _add_default(self, flows):
        due = self.last
        flows["defaults"][self.ahead] = due.opening
        flows["recoverable"][self.ahead] = self.recovery * due.exposure
        loss = due.exposure / (1 + self.loan.rate) ** (self.ahead + 1)
        for ahead, share in enumerate(TIMING, self.ahead):
            cash = share * self.recovery * due.exposure
            flows["recoveries"][ahead] = cash
            flows["net"][ahead] += cash
            loss -= cash / (1 + self.loan.rate) ** (ahead + 1)
        flows["credit_loss"][self.ahead] = loss

    def worth(self, flow="net", months=None):
        """The present value of a flow, over life or some first months."""
        by_month = self.flows()[flow][:months]
        return sum(cash / (1 + DISCOUNT_RATE) ** n for n, cash in enumerate(by_month, 1))


def endings(loan, path, default=(1,) * MONTHS, prepayment=(1,) * MONTHS, recovery=1):
    """All of a loan's, on one path. The last arguments multiply the model's risks."""
    alive = 1.0
    for ahead, state in enumerate(path[: loan.remaining]):
        fails = (DEFAULT[state] + AGEING * (loan.age + ahead)) * default[ahead]
        prepays = PREPAYMENT[state] * prepayment[ahead]
        if loan.unpaid and ahead == 0:
            yield Ending(
                loan, "default", 0, ROLL_RATE, RECOVERY[state] * recovery, RECOVERY_SD[state]
            )
            alive -= ROLL_RATE
        yield Ending(
            loan, "default", ahead, alive * fails, RECOVERY[state] * recovery, RECOVERY_SD[state]
        )
        if ahead + 1 == loan.remaining:
            yield Ending(loan, "maturity", ahead, alive * (1 - fails))
        else:
            yield Ending(loan, "prepayment", ahead, alive * prepays)
        alive *= 1 - fails - prepays


def mean_and_variance(ends, flow="net", months=None):
    """Of a flow's present value, over some endings whose chances add up to 1."""
    mean = 0.0
    square = 0.0
    for end in ends:
        worth = end.worth(flow, months)
        spread = 0.0
        if end.kind == "default":
            higher = replace(end, recovery=end.recovery + end.recovery_sd)
            spread = higher.worth(flow, months) - worth
        mean += end.chance * worth
        square += end.chance * (worth**2 + spread**2)
    return mean, square - mean**2


def all_endings(loan, p_bad=P_BAD):
    """A loan's distinct endings, with their chances summed over the paths."""
    chances = {}
    for path, of_path in paths(p_bad):
        for end in endings(loan, path):
            alike = replace(end, chance=0.0)
            chances[alike] = chances.get(alike, 0.0) + of_path * end.chance
    return [replace(end, chance=chance) for end, chance in chances.items()]


def expected_flows(loans=LOANS, p_bad=P_BAD):
    """The mean of each flow by month, for all the loans together."""
    totals = {}
    for loan in loans:
        for end in all_endings(loan, p_bad):
            for name, by_month in end.flows().items():
                totals[name] = totals.get(name, 0.0) + end.chance * by_month
    return totals
