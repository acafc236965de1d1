"""Synthetic tapes whose hazards move in any way that a test asks for."""

import numpy as np
import pandas as pd

from exports import read
from rnpv import Params
from rnpv.basics.months import format_month, parse_month
from rnpv.estimation.calibrate import calibrate

END = parse_month("2025-12")
DEFAULT, PREPAYMENT = 0.006, 0.015


def steady(loans, ago):
    return 1.0


def tape(default=steady, prepayment=steady, loans=12_000, months=60, seed=0, terms=(36,)):
    """`default` and `prepayment` give the multiples of the hazards, from the loans and how many
    months before the end it is. No late loan cures."""
    rng = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "made_ago": rng.integers(0, months, loans),
            "amount": 5000,
            "term": rng.choice(terms, loans),
            "spread": rng.uniform(-1, 1, loans),
            "score": rng.normal(700, 50, loans).round(),
            "purpose": rng.choice(["car", "home", "venture"], loans),
        }
    )
    status, event = np.full(loans, "active", object), np.full(loans, "", object)
    for ago in range(months - 2, -1, -1):
        age, dice = (book["made_ago"] - ago).to_numpy(), rng.random(loans)
        due, fails = (status == "active") & (age > 0), DEFAULT * np.asarray(default(book, ago))
        leaves = dice < fails + PREPAYMENT * np.asarray(prepayment(book, ago))
        fate = np.select([dice < fails, age == book["term"], leaves], [0, 1, 2], 3)
        status[due] = np.array(["default" if ago > 2 else "late", "matured", "prepaid", "active"])[
            fate[due]
        ]
        event[due & (fate < 3)] = format_month(END - ago)
    return book.assign(
        loan_id=[f"SYN{n}" for n in range(loans)],
        origination_date=[format_month(END - ago) for ago in book["made_ago"]],
        # The lender's general repricing is far larger than the spread that tells of risk.
        rate=(0.18 - 0.001 * book["made_ago"].clip(upper=100) + 0.01 * book["spread"]).round(5),
        status=status,
        event_date=event,
        recovery=np.where(status == "default", 900 * rng.random(loans), np.nan),
    )


def settings(**sections):
    return Params(
        **{"valuation": {"late_roll_rates": [1.0], "paths": 2000}, "scenarios": []} | sections
    )


def fit(loans, features=None, **sections):
    return calibrate(read(loans, features=features).history, settings(**sections))


def next_month(fits, cause, ahead=0):
    """The fitted multiple of the true steady hazard, for a year-old loan of the latest vintage."""
    model = fits.model.rolled(ahead)
    index, true = {"default": (0, DEFAULT), "prepayment": (1, PREPAYMENT)}[cause]
    bad, good = getattr(model.segments[0], cause).table(12)[-1]
    level = model.market(1).levels[0, index] * getattr(model.hazard_effects.vintages, cause)[-1]
    return (model.p_bad_now * bad + (1 - model.p_bad_now) * good) * level / true
