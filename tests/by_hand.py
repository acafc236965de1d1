"""Contracts and their value, month by month in plain Python. Nothing here imports rnpv."""

from scipy.optimize import brentq

DEFAULT, PREPAYMENT, RECOVERY, DISCOUNT = 0.005, 0.01, 0.4, 1.06 ** (-1 / 12)


def payments(amount, count, x, period=1, deferral=0, only=0, equal=False, balloon=0.0, over=0):
    """Each month's. The instalment is found by trial, so no annuity formula is shared."""

    def run(size, count):
        owed, flows, rate = amount * (1 + x) ** deferral, [0.0] * deferral, (1 + x) ** period - 1
        for number in range(count):
            paid = owed * rate if number < only else size + owed * rate * equal
            owed = owed * (1 + rate) - paid
            flows += [0.0] * (period - 1) + [paid]
        return flows, owed

    length = only + over if over else count
    size = (
        brentq(lambda s: run(s, length)[1] - balloon, -amount, 99 * amount) if only < count else 0
    )
    flows, left = run(size, count)
    flows[-1] += left
    return flows


def owed_after(amount, x, flows, months):
    for paid in flows[:months]:
        amount = amount * (1 + x) - paid
    return amount


def until_repaid(owed, x, instalment, months):
    """The instalment until nothing is owed, and the rest in the last month."""
    flows = []
    while owed > 1e-6:
        owed *= 1 + x
        flows.append(owed if len(flows) == months - 1 else min(instalment, owed))
        owed -= flows[-1]
    return flows


def value(owed, x, flows, timing=(1.0,)):
    """The present value and the lifetime credit loss, under tests/cases/model.json."""
    present = loss = 0.0
    alive = 1.0
    for month, paid in enumerate(flows, 1):
        owed *= 1 + x
        at_curve, at_own = (
            sum(s * v**k for k, s in enumerate(timing)) for v in (DISCOUNT, 1 / (1 + x))
        )
        cash = (DEFAULT * RECOVERY * at_curve + PREPAYMENT) * owed
        present += alive * DISCOUNT**month * (cash + (1 - DEFAULT - PREPAYMENT) * paid)
        loss += alive * DEFAULT * (1 - RECOVERY * at_own) * owed / (1 + x) ** month
        owed, alive = owed - paid, alive * (1 - DEFAULT - PREPAYMENT)
    return present, loss
