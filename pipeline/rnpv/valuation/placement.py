"""Where each loan stands in a model: its segment, vintage and risk bands, and its adjustments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rnpv.adjustments import Adjustment
from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.floating import floating_schedules
from rnpv.contracts.schedules import MixedSchedules, Schedules
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import FLOATING_BAND, PAYDOWN_BANDS, paydown
from rnpv.engine.positions import FAILING, Costs, Positions, RiskProfiles, joint_key, members, ranks
from rnpv.histories.contracts.floating import resets_of
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import History
from rnpv.histories.overpayments import Leads
from rnpv.histories.scores import risk_bands
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES
from rnpv.model.economy_paths import LTV_STEP, RATE_STEP
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.selection import UNMATCHED, covered_by, in_time, match_segments

_WIDEST_LOG_LTV = 3


@dataclass(frozen=True, eq=False)
class Placement:
    """Some of a portfolio's loans, as the engine takes them under one model."""

    rows: Ints
    """Each position's row in the portfolio."""
    positions: Positions
    applies: Bools
    """Which adjustments cover each of the positions' groups, shape (adjustments, groups)."""

    def __getitem__(self, chosen: Bools) -> "Placement":
        return Placement(self.rows[chosen], self.positions[chosen], self.applies)

    @cached_property
    def points(self) -> ModelPoints:
        """The schedules that stand for the loans'."""
        return ModelPoints.of(self.positions)

    @cached_property
    def cohorts(self) -> Cohorts:
        """The loans, pooled."""
        return Cohorts.of(self.points)


def place(
    portfolio: Portfolio,
    model: Model,
    costs: Costs,
    index: DiscountCurve | None,
    adjustments: Sequence[Adjustment],
) -> Placement:
    """The loans that can be valued. Each repays its balance on today's terms.

    A late loan has at least one instalment left, and the interest that it has missed is not
    counted. A floating loan follows the forward rates of `index`, and without one stays at today's.
    """
    loans = portfolio.loans
    unpaid = np.where(loans["failing"], FAILING, loans["unpaid"])
    terms = portfolio.terms
    profiles = risk_profiles(model, portfolio.held, terms.age, terms.remaining, unpaid)
    covered = covered_by(adjustments, model, portfolio.held)
    covered &= in_time(adjustments, unpaid_from=1 - loans["unpaid"].to_numpy())
    group = ranks(joint_key(1 * covered)) if covered.size else profiles.group
    profiles = replace(profiles, group=group, **_driver_bands(model, portfolio))
    schedules, overpayment = _schedules(portfolio, model, index)
    valued = (profiles.segment != UNMATCHED) & (loans["excluded"] == "").to_numpy()
    positions = Positions(profiles, schedules, costs, overpayment, loans["balance"].to_numpy())
    applies = covered[:, members(group)] if covered.size else np.zeros((len(covered), 1), bool)
    return Placement(np.flatnonzero(valued), positions[valued], applies)


def _schedules(
    portfolio: Portfolio, model: Model, index: DiscountCurve | None
) -> tuple[Schedules, Floats | None]:
    """What each loan is expected to pay, and the part of an instalment that is overpayment."""
    terms = portfolio.terms
    floats = portfolio.loans["floats"].to_numpy()
    regular = terms.regular
    overpayment = None
    if model.overpayment.pace:
        curtailment = Leads.of(portfolio.standing).paces(model.overpayment)
        overpayment = regular.instalment * curtailment
        regular = regular.overpaying(curtailment)
    schedules = terms.schedules(regular)
    if index is not None and floats.any():
        resets = resets_of(portfolio.held.loans[floats], portfolio.history.as_of)
        floating = floating_schedules(terms.regular[floats], resets, index)
        schedules = MixedSchedules.with_more(schedules, floats, floating)
    if overpayment is not None and isinstance(schedules, MixedSchedules):
        overpayment = overpayment * ~schedules.is_listed
    return schedules, overpayment


def risk_profiles(
    model: Model, history: History, age: Ints, remaining: Ints, unpaid: Ints
) -> RiskProfiles:
    """Each loan's segment, vintage and risk bands, beside these."""
    effects = model.hazard_effects
    segment = match_segments(model, history)
    names = [each.name for each in model.segments]
    default_band, prepayment_band = risk_bands(effects.features, history, names, segment)
    return replace(
        RiskProfiles.plain(segment, age, remaining, unpaid),
        vintage=effects.vintages.position(history.loans["origination"].to_numpy()),
        default_band=default_band,
        prepayment_band=prepayment_band,
    )


def _driver_bands(model: Model, portfolio: Portfolio) -> dict[str, Ints]:
    """The fields of `RiskProfiles` that the model's economy needs."""
    economy = model.economy
    terms = portfolio.terms
    past = PastDrivers(economy, portfolio.held)
    bands = {}
    if economy.driver("ltv"):
        balloon_share = np.clip(terms.regular.balloon / np.maximum(terms.balance, 1e-300), 0, 1)
        repaid = np.rint(PAYDOWN_BANDS * (1 - balloon_share)).astype(np.int64)
        prices = past.level(HOUSE_PRICES, np.array([economy.month]))
        today = np.log(np.maximum(terms.balance, 1e-9)) - past.log_value - prices
        at_first = today - paydown(repaid, terms.age, terms.age + terms.remaining)
        bands["paydown_band"] = repaid
        bands["ltv_band"] = np.rint(at_first.clip(-_WIDEST_LOG_LTV, _WIDEST_LOG_LTV) / LTV_STEP)
    if economy.driver("incentive"):
        rates = past.reference_rates_at(terms.regular.monthly_rate)
        bands["rate_band"] = np.nan_to_num(np.rint(rates / RATE_STEP), nan=FLOATING_BAND)
    return {name: band.astype(np.int64) for name, band in bands.items()}
