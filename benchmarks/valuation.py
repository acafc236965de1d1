"""One side of the valuation benchmark: `valuation.py rnpv|quantlib|mortgages|mixed LOANS`.

QuantLib has no prepayment, and recovers in mid-period. So the loans here neither prepay nor
recover, which makes both sides' means the same number and saves rnpv no work.
"""

import functools
import json
import sys
import time

import numpy as np

from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.schedules import LevelSchedules
from rnpv.contracts.terms import Terms
from rnpv.engine.book_moments import BookMoments
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.moments import Measure
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions, RiskProfiles
from rnpv.model import Model

SEGMENTS, DISCOUNT_RATE, P_BAD = 14, 0.06, 0.3
CHAIN = np.array([[0.92, 0.08], [0.04, 0.96]])


def hazards(segment: int, top: float) -> np.ndarray:
    """By age, in the Bad and the Good state."""
    age = np.arange(1, 361) / 14
    return np.outer(top * (0.3 + segment / 8) * (0.3 + age * np.exp(1 - age)), [1, 0.5])


def synthetic_book(count: int, mortgages: bool) -> tuple[Model, Positions]:
    """Every age, and a rate and balance of its own for each loan."""
    terms, rates, top = (
        ((180, 360), (0.025, 0.08), 0.001) if mortgages else ((36, 60), (0.05, 0.3), 0.006)
    )
    rng = np.random.default_rng(0)
    segment = rng.integers(SEGMENTS, size=count)
    term = np.array(terms)[segment % 2]
    age = rng.integers(term)
    balance, rate = rng.lognormal(9, 0.5, count), rng.uniform(*rates, count) / 12
    schedules = LevelSchedules.repaying(balance, rate, term - age)
    loans = Positions(RiskProfiles.plain(segment, age, term - age, 0 * age), schedules)
    segments = [
        {
            "name": str(k),
            "default": dict(zip("BG", hazards(k, top).T, strict=True)),
            "prepayment": {"B": 0, "G": 0},
            "recovery": {state: {"mean": 0, "sd": 0} for state in "BG"},
        }
        for k in range(SEGMENTS)
    ]
    chain = {"persistence": {"B": CHAIN[0, 0], "G": CHAIN[1, 1]}, "p_bad_now": P_BAD}
    return Model.model_validate({"format": 1, **chain, "segments": segments}), loans


def mixed_contracts(level: Positions) -> Positions:
    """The same loans in eight equal parts, of which one stays level and monthly.

    The others have a balloon of their own size, interest only throughout, interest only for a year,
    equal principal, a deferral, quarterly instalments, and a balance up to 10% ahead.
    """
    rng, of = np.random.default_rng(1), level.profiles
    kind, term = rng.integers(8, size=len(level)), of.age + of.remaining
    period, deferral = np.where(kind == 6, 3.0, 1.0), 6 * (kind == 5)
    count = ((term - deferral) / period).astype(np.int64)
    terms = Terms(
        amount=level.balance,
        count=count,
        period=period,
        deferral=deferral,
        interest_only=count * (kind == 2) + 12 * (kind == 3),
        equal_principal=kind == 4,
        balloon=level.balance * rng.uniform(0.1, 0.5, len(level)) * (kind == 1),
        amortisation=0 * count,
    )
    due = terms.schedules(level.schedules.monthly_rate).after(of.age)
    ahead = due.owing(due.principal * rng.uniform(0.9, 1, len(level)))
    return Positions(of, due.where(kind == 7, ahead))


def with_rnpv(model: Model, loans: Positions) -> float:
    """The mean, with the exact deviation worked out too."""
    points = ModelPoints.of(loans)
    measure = Measure.of(loans, DiscountCurve.flat(DISCOUNT_RATE))
    moments = BookMoments(points, Outlook.of(model, loans.ages), measure, Cohorts.of(points))
    return moments.totals(P_BAD).present_value


def with_quantlib(model: Model, loans: Positions) -> float:
    """An amortising bond for each loan. Loans of one segment and age share a default curve."""
    import QuantLib as ql

    today, days = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    rates = ql.YieldTermStructureHandle(
        ql.FlatForward(today, DISCOUNT_RATE, days, ql.Compounded, ql.Annual)
    )

    @functools.cache
    def cohort(segment: int, age: int, remaining: int) -> tuple[object, object]:
        default = model.segments[segment].default.table(age + remaining)[age:]
        mass, survival = np.array([P_BAD, 1 - P_BAD]), [1.0]
        for month in default:
            mass = mass * (1 - month) @ CHAIN
            survival.append(mass.sum())
        schedule = ql.sinkingSchedule(
            today, ql.Period(remaining, ql.Months), ql.Monthly, ql.NullCalendar()
        )
        curve = ql.SurvivalProbabilityCurve(list(schedule), survival, days)
        return schedule, ql.RiskyBondEngine(
            ql.DefaultProbabilityTermStructureHandle(curve), 0.0, rates
        )

    total, columns = (
        0.0,
        (
            loans.profiles.segment,
            loans.profiles.age,
            loans.profiles.remaining,
            loans.balance,
            12 * loans.schedules.monthly_rate,
        ),
    )
    for segment, age, remaining, balance, rate in zip(*(c.tolist() for c in columns), strict=True):
        schedule, engine = cohort(segment, age, remaining)
        notionals = ql.sinkingNotionals(ql.Period(remaining, ql.Months), ql.Monthly, rate, balance)
        bond = ql.AmortizingFixedRateBond(0, notionals, schedule, [rate], days, ql.Unadjusted)
        bond.setPricingEngine(engine)
        total += bond.NPV()
    return total


if __name__ == "__main__":
    side, count = sys.argv[1], int(sys.argv[2])
    model, loans = synthetic_book(count, side == "mortgages")
    given, start = (
        (model, mixed_contracts(loans) if side == "mixed" else loans),
        time.perf_counter(),
    )
    value = (with_quantlib if side == "quantlib" else with_rnpv)(*given)
    print(json.dumps({"seconds": time.perf_counter() - start, "value": value}))
