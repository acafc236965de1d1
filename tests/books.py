"""Random books, and slow but plain ways to value them."""

from dataclasses import replace

import numpy as np

from builders import random_model, random_segment
from rnpv.contracts.delay import Delay
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.schedules import LevelSchedules, ListedSchedules, MixedSchedules
from rnpv.contracts.terms import Terms
from rnpv.engine.book_moments import BookMoments
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.moments import Measure
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs, Positions, RiskProfiles
from rnpv.model.effects import HazardEffects
from rnpv.model.file import Levels

CAUSES = ("default", "prepayment")
ROLL_RATES = (0.4, 1.0)


def monthly(rate):
    """The flat curve with this monthly rate."""
    return DiscountCurve.flat((1 + rate) ** 12 - 1)


def pooled(loans):
    return Cohorts.of(ModelPoints.of(loans))


def moments_of(loans, outlook, curve):
    """The exact moments of their present value."""
    return BookMoments(ModelPoints.of(loans), outlook, Measure.of(loans, curve), pooled(loans))


def level_loans(segment, age, remaining, unpaid, balance, monthly_rate, costs=None):
    schedules = LevelSchedules.repaying(balance, monthly_rate, remaining)
    return Positions(
        RiskProfiles.plain(segment, age, remaining, unpaid), schedules, costs or Costs()
    )


def changed(loans, **changes):
    """Level loans with some of their terms replaced."""
    terms = {"balance": loans.balance, "monthly_rate": loans.schedules.monthly_rate}
    terms |= {
        name: vars(loans.profiles)[name] for name in ("segment", "age", "remaining", "unpaid")
    }
    return level_loans(**terms | changes, costs=loans.costs)


def with_effects(model, loans, seed):
    """The book under a model with seasons and vintages, and with its loans in risk bands."""
    rng, count = np.random.default_rng(seed), len(loans)
    effects = HazardEffects(
        season={cause: rng.uniform(0.6, 1.4, 12).tolist() for cause in CAUSES},
        vintages={
            "starts": ["2020-01", "2021-01"],
            "default": [0.5, 1.2],
            "prepayment": [1.3, 0.9],
        },
        features={"step": 0.2},
    )
    model = model.model_copy(update={"hazard_effects": effects})
    own = {
        name: rng.integers(-2, 2, count) for name in ("vintage", "default_band", "prepayment_band")
    }
    loans = replace(loans, profiles=replace(loans.profiles, **own))
    return model, loans, Outlook.of(model, loans.ages, ROLL_RATES)


def with_any_instalments(loans, seed):
    """The same loans, with holidays, uneven instalments and a balloon."""
    rng, remaining = np.random.default_rng(seed), loans.profiles.remaining
    shape, month = (remaining.max(), len(loans)), np.arange(1, remaining.max() + 1)[:, None]
    payments = rng.uniform(10, 300, shape) * (rng.random(shape) > 0.3) * (month < remaining)
    payments += 2000 * (month == remaining)
    schedules = ListedSchedules.of(payments, loans.schedules.monthly_rate, remaining)
    return Positions(loans.profiles, schedules, loans.costs)


def mixed_book(seed, count, kinds, costs):
    """Loans of a few kinds and ages in any contract, some ahead or listed, with slow recoveries."""
    rng = np.random.default_rng(seed)
    kind, model = rng.integers(kinds, size=count), random_book(seed, top=0.05)[0]

    def each(*choices):
        return rng.choice(choices, kinds)[kind]

    amount, number = rng.lognormal(8, 1, count), each(4, 6, 9)
    terms = Terms(
        amount, number, each(1.0, 1.0, 3.0), each(0, 2), np.minimum(each(0, 0, 2, 9), number),
        each(False, True), amount * each(0, 1) * rng.uniform(0, 0.5, count), 0 * number,
    )  # fmt: skip
    age = each(0, 1, 3)
    due = terms.schedules(rng.uniform(0.002, 0.02, count)).after(age)
    ahead = due.where(each(False, False, True), due.owing(0.7 * due.principal))
    profiles = RiskProfiles.plain(each(0, 1, 2), age, due.remaining, each(0, 0, 1))
    is_listed, delay = rng.random(count) < 0.03, Delay((0.1, 0.0, 0.6, 0.3))
    own = with_any_instalments(Positions(profiles, due), seed).schedules[is_listed]
    extras = Costs(7.0, (0.03, 0.01), delay) if costs else Costs(recovery_delay=delay)
    loans = Positions(profiles, MixedSchedules.of(ahead, is_listed, own), extras)
    return model, loans, Outlook.of(model, loans.ages, ROLL_RATES)


def random_book(seed, loans=25, months=14, costs=True, top=0.2):
    rng = np.random.default_rng(seed)
    segments = [random_segment(rng, months, name, top=top) for name in "abc"]
    # High enough that the two hazards sometimes pass 1 together.
    levels = Levels(**{c: rng.uniform(0.5, 4, 5).tolist() for c in ("default", "prepayment")})
    model = random_model(rng, months, segments).model_copy(update={"levels": levels})
    positions = level_loans(
        segment=rng.integers(0, 3, loans),
        age=rng.integers(0, months, loans),
        remaining=rng.integers(1, months + 1, loans),
        unpaid=rng.choice([0, 0, 0, 0, 1, 2, 3], loans),
        balance=rng.lognormal(8, 1, loans),
        monthly_rate=rng.choice([0, 0.004, 0.01, 0.03, 0.2], loans) * rng.uniform(0.5, 1, loans),
        costs=Costs(7.0, (0.03, 0.02, 0.01)) if costs else Costs(),
    )
    return model, positions, Outlook.of(model, positions.ages, ROLL_RATES)


def tables(model, loans):
    """λ, μ, E[Z], sd[Z] as (months, 2, loans); r, φ, γ, cost as (months, loans)."""
    months = loans.profiles.remaining.max()
    risks, terms = np.zeros((4, months, 2, len(loans))), np.zeros((4, months, len(loans)))
    listed = np.array([loans.schedules.payment(h + 1) for h in range(months)])
    for i in range(len(loans)):
        age, n, x = (
            loans.profiles.age[i],
            loans.profiles.remaining[i],
            loans.schedules.monthly_rate[i],
        )
        own = model.segments[loans.profiles.segment[i]].risks(age + n)[age:]
        risks[:, :n, :, i] = own.default, own.prepayment, own.recovery_mean, own.recovery_sd
        risks[:2, :n, :, i] *= model.levels.table(n).T[..., None]
        effects, of = model.hazard_effects, loans.profiles
        for k, (cause, band) in enumerate(
            zip(CAUSES, (of.default_band, of.prepayment_band), strict=True)
        ):
            season = np.resize(getattr(effects.season, cause), n)[:, None]
            vintage = getattr(effects.vintages, cause)[of.vintage[i]]
            risks[k, :n, :, i] *= season * vintage * np.exp(effects.features.step * band[i])
        risks[0] = np.minimum(risks[0], 1)
        risks[1] = np.minimum(risks[1], 1 - risks[0])
        roll = (0, *ROLL_RATES)[min(loans.profiles.unpaid[i], len(ROLL_RATES))]
        risks[:2, 0, :, i] *= 1 - roll
        risks[0, 0, :, i] += roll
        owed, charges = loans.balance[i], loans.costs.prepayment_charge
        if isinstance(loans.schedules, LevelSchedules):
            instalments = [owed / sum((1 + x) ** -h for h in range(1, n + 1))] * n
        else:
            instalments = listed[: loans.schedules.remaining[i], i]
            owed = sum(r / (1 + x) ** h for h, r in enumerate(instalments, 1))
        for h, instalment in enumerate(instalments):
            gamma = 1 + charges[min(age + h, len(charges) - 1)]
            terms[:, h, i] = instalment, owed * (1 + x), gamma, loans.costs.servicing
            owed = owed * (1 + x) - instalment
    return risks, terms


def pairwise(model, loans, discount, p_bad):
    """Means and the full covariance matrix, by the paper's recursion for raw product moments."""
    (lam, mu, z, z_sd), (r, phi, gamma, cost) = tables(model, loans)
    discounts = np.broadcast_to(discount, len(r))
    waiting = sum(s * discounts[0] ** k for k, s in enumerate(loans.costs.recovery_delay.shares))
    z, z_sd = z * waiting, z_sd * waiting
    mean, product = np.zeros((2, len(loans))), np.zeros((2, len(loans), len(loans)))
    for h, (b, g) in reversed(list(enumerate(model.persistence.table(len(r))))):
        move = np.array([[b, 1 - b], [1 - g, g]])
        later, later_product = move @ mean, np.tensordot(move, product, 1)
        for s in range(2):
            p = 1 - lam[h, s] - mu[h, s]
            ends = z[h, s] * phi[h] - cost[h], gamma[h] * phi[h] - cost[h], r[h] - cost[h]
            now = lam[h, s] * ends[0] + mu[h, s] * ends[1] + p * ends[2]
            cross = np.outer(now, p * later[s])
            raw = np.outer(now, now) + cross + cross.T + np.outer(p, p) * later_product[s]
            own = (
                lam[h, s] * (ends[0] ** 2 + (z_sd[h, s] * phi[h]) ** 2)
                + mu[h, s] * ends[1] ** 2
                + p * (ends[2] ** 2 + 2 * ends[2] * later[s] + np.diag(later_product[s]))
            )
            np.fill_diagonal(raw, own)
            mean[s], product[s] = discounts[h] * (now + p * later[s]), discounts[h] ** 2 * raw
    weights = np.array([p_bad, 1 - p_bad])
    return weights @ mean, np.tensordot(weights, product, 1) - np.outer(*[weights @ mean] * 2)


def roll_dice(model, loans, discount, paths, seed):
    """Every loan, every month, on every path."""
    (lam, mu, z, z_sd), (r, phi, gamma, cost) = tables(model, loans)
    rng, values = np.random.default_rng(seed), np.zeros(paths)
    state, alive = (rng.random(paths) >= model.p_bad_now) * 1, np.ones((paths, len(loans)), bool)
    for h, stay in enumerate(model.persistence.table(len(r))):
        dice = rng.random(alive.shape)
        failed, left = dice < lam[h, state], dice < lam[h, state] + mu[h, state]
        cash = np.where(left, gamma[h] * phi[h], r[h])
        mean, sd = z[h, state][failed], z_sd[h, state][failed]
        size = mean * (1 - mean) / sd**2 - 1
        cash[failed] = rng.beta(mean * size, (1 - mean) * size) * phi[h, np.nonzero(failed)[1]]
        values += discount ** (h + 1) * (alive * (cash - cost[h])).sum(axis=1)
        alive &= ~left
        state = np.where(rng.random(paths) < stay[state], state, 1 - state)
    return values
