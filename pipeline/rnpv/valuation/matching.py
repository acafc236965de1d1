"""Where each loan stands in a model: its segment, its vintage and its risk bands."""

from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import Ints
from rnpv.engine.loan_drivers import FLOATING, PAYDOWN_BANDS, paydown
from rnpv.histories.counts import group_loans
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import SEGMENT_PREFIX, History
from rnpv.histories.outstanding import Outstanding
from rnpv.histories.scores import risk_bands
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES
from rnpv.model.economy_paths import LTV_STEP, RATE_STEP

UNMATCHED = -1


def match_segments(model: Model, history: History) -> Ints:
    """Each loan's position in `model.segments`, or UNMATCHED. The first match wins.

    A fit counts a deferral in the term. Earlier formats knew of none, and go by the stated term.
    """
    if "deferral" not in history.loans:
        return _match(model, history)
    loans = history.loans
    stated = replace(history, loans=loans.assign(term=loans["term"] - loans["deferral"]))
    first, second = (
        _match(model, h) for h in ((stated, history) if model.format < 3 else (history, stated))
    )
    return np.where(first == UNMATCHED, second, first)


def _match(model: Model, history: History) -> Ints:
    groups, group = group_loans(history)
    groups = groups.rename(columns=lambda column: column.removeprefix(SEGMENT_PREFIX))
    matched = np.full(len(groups), UNMATCHED)
    # Each distinct value is tested once for each segment, not once for each group.
    values = {column: groups[column].factorize() for column in groups}
    for position, segment in enumerate(model.segments):
        fits = matched == UNMATCHED
        for column in segment.where:
            if column not in values:
                fits[:] = False
                break
            codes, distinct = values[column]
            fits &= np.array([segment.admits({column: value}) for value in distinct], bool)[codes]
        matched[fits] = position
    return matched[group]


def own_risks(model: Model, history: History, segment: Ints) -> tuple[Ints, Ints, Ints]:
    """Each loan's vintage, default band and prepayment band, as `RiskProfiles` takes them."""
    effects, names = model.hazard_effects, [each.name for each in model.segments]
    default, prepayment = risk_bands(effects.features, history, names, segment)
    return effects.vintages.position(history.loans["origination"].to_numpy()), default, prepayment


def driver_bands(
    model: Model, history: History, now: Outstanding
) -> tuple[Ints | None, Ints | None, Ints | None]:
    """Each open loan's LTV, paydown and rate bands, where the model's economy needs them."""
    economy = model.economy
    past, ltv, repaid, rate = PastDrivers(economy, history), None, None, None
    if economy.driver("ltv"):
        balloon = np.clip(now.regular.balloon / np.maximum(now.balance, 1e-300), 0, 1)
        repaid = np.rint(PAYDOWN_BANDS * (1 - balloon)).astype(np.int64)
        prices = past.level(HOUSE_PRICES, np.array([economy.month]))
        today = np.log(np.maximum(now.balance, 1e-9)) - past.log_value - prices
        at_first = today - paydown(repaid, now.age, now.age + now.remaining)
        ltv = np.rint(np.clip(at_first, -3, 3) / LTV_STEP).astype(np.int64)
    if economy.driver("incentive"):
        rates = past.reference_rates_at(now.regular.monthly_rate)
        rate = np.nan_to_num(np.rint(rates / RATE_STEP), nan=FLOATING).astype(np.int64)
    return ltv, repaid, rate
