"""The three stages, and the lifetime PD that each loan was expected to have by now."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.allowance.losses import Losses
from rnpv.basics.arrays import Floats, Ints
from rnpv.basics.phrases import count_of
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.histories.contracts.stated import number
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES
from rnpv.model.economy_paths import LTV_STEP, EconomyPaths
from rnpv.params import AllowanceParams

IN_DEFAULT = "in default"


def pd_as_originated(model: Model, history: History, loans: Positions, outlook: Outlook) -> Floats:
    """Each loan's PD over its remaining life, had nothing been learnt since it was made.

    No earlier model is at hand, so this is today's with the news taken out of its defaults: no
    arrears, a usual vintage, the market and the series at their long-run averages, and house prices
    that kept to their trend. `history` holds the same loans.
    """
    market, profiles, economy = outlook.market, loans.profiles, model.economy
    usual = model.levels.default[-1]
    if economy.series:
        usual *= EconomyPaths.of(economy).levels[-1, 0]
    levels = np.column_stack([np.full(market.months, usual), market.levels[:, 1]])
    leaving = 1 - market.persistence[-1]
    long_run = float(leaving[1] / leaving.sum()) if leaving.sum() else model.p_bad_now
    vintages = np.array([np.ones_like(outlook.vintages[0]), outlook.vintages[1]])
    calm = replace(outlook, market=replace(market, levels=levels), vintages=vintages).starting(
        long_run
    )
    profiles = replace(profiles, unpaid=0 * profiles.unpaid)
    if profiles.ltv_band is not None:
        made, past = history.loans["origination"].to_numpy(), PastDrivers(economy, history)
        risen = past.level(HOUSE_PRICES, 0 * made + economy.month) - past.level(HOUSE_PRICES, made)
        surprise = risen - economy.series[HOUSE_PRICES].drift * (economy.month - made)
        profiles = replace(
            profiles, ltv_band=profiles.ltv_band + np.rint(surprise / LTV_STEP).astype(np.int64)
        )
    return np.asarray(Losses.of(replace(loans, profiles=profiles), calm).by_loan[0].sum(axis=0))


def assign_stages(
    loans: pd.DataFrame, pd_now: Floats, pd_then: Floats, remaining: Ints, params: AllowanceParams
) -> tuple[Ints, np.ndarray]:
    """Each loan's stage, and the first reason that applies."""
    unpaid = loans["unpaid"].to_numpy()
    rise = (pd_now - pd_then) / np.maximum(remaining / 12, 1)
    rules = {
        f"{params.stage_3_unpaid} or more instalments unpaid": (3, unpaid >= params.stage_3_unpaid),
        f"at least {count_of(params.stage_2_unpaid, 'instalment')} unpaid": (
            2,
            unpaid >= params.stage_2_unpaid,
        ),
        "forbearance": (2, number(loans, "forborne") > 0),
        "cured after default": (2, loans["cured"].to_numpy()),
        "rise in lifetime PD": (2, (pd_now >= params.pd_ratio * pd_then) & (rise > params.pd_rise)),
    }
    applies = [where for _, where in rules.values()]
    stages = np.select(applies, [stage for stage, _ in rules.values()], 1)
    return stages, np.select(applies, list(rules), "")
