"""Where each loan stands in a model: its segment, vintage and risk bands, and its adjustments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rnpv.adjustments import STANDARD_COLUMNS, Adjustment, admits, is_comparable, is_text
from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.cautions import Caution
from rnpv.basics.checked import suggestion
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.floating import floating_schedules
from rnpv.contracts.schedules import MixedSchedules, Schedules
from rnpv.engine.cohorts import Cohorts
from rnpv.engine.model_points import ModelPoints
from rnpv.engine.outlook import FLOATING_BAND, PAYDOWN_BANDS, paydown
from rnpv.engine.positions import FAILING, Costs, Positions, RiskProfiles, joint_key, members, ranks
from rnpv.errors import InputError
from rnpv.histories.contracts.floating import resets_of
from rnpv.histories.counts import group_loans
from rnpv.histories.drivers import PastDrivers
from rnpv.histories.history import LABEL_PREFIX, SEGMENT_PREFIX, History
from rnpv.histories.overpayments import Leads
from rnpv.histories.scores import risk_bands
from rnpv.model import Model
from rnpv.model.economy import HOUSE_PRICES
from rnpv.model.economy_paths import LTV_STEP, RATE_STEP
from rnpv.reading.fields import UNDERSTOOD
from rnpv.valuation.portfolio import Portfolio, column_of

UNMATCHED = -1
NO_SEGMENT = "matches no segment of the model"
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


def match_segments(model: Model, history: History) -> Ints:
    """Each loan's position in `model.segments`, or UNMATCHED. The first match wins.

    A fit counts a deferral in the term. Earlier formats knew of none, and go by the stated term.
    """
    matched = _match(model, history)
    if "deferral" not in history.loans:
        return matched
    loans = history.loans.assign(term=history.loans["term"] - history.loans["deferral"])
    as_stated = _match(model, replace(history, loans=loans))
    if model.format < 3:
        return np.where(as_stated == UNMATCHED, matched, as_stated)
    return np.where(matched == UNMATCHED, as_stated, matched)


def _match(model: Model, history: History) -> Ints:
    groups, group = group_loans(history)
    matched = np.full(len(groups), UNMATCHED)
    # Each distinct value is tested once for each segment, not once for each group.
    values = {name.removeprefix(SEGMENT_PREFIX): groups[name].factorize() for name in groups}
    for position, segment in enumerate(model.segments):
        if segment.where.keys() <= values.keys():
            fits = matched == UNMATCHED
            for column in segment.where:
                codes, distinct = values[column]
                fits &= np.array([segment.admits({column: each}) for each in distinct], bool)[codes]
            matched[fits] = position
    return matched[group]


def segment_names(model: Model, segment: Ints) -> pd.Categorical:
    """Those at some positions. An UNMATCHED loan has none."""
    return pd.Categorical.from_codes(segment, [each.name for each in model.segments])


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


def _values(model: Model, history: History, column: str) -> list[pd.Series]:
    """What a `where` on this column looks at. "segment" also means the model's name for it."""
    values = [column_of(history, column)]
    if column == "segment":
        values.append(pd.Series(segment_names(model, match_segments(model, history))))
    return [each for each in values if each is not None]


def _understood(history: History, column: str, values: pd.Series) -> pd.Series:
    """With any numbers and dates written plainly."""
    twin = history.loans.get(LABEL_PREFIX + column + UNDERSTOOD)
    return values if twin is None else twin.where(twin.notna(), values)


def _meets(model: Model, history: History, column: str, condition: Any) -> Bools:
    """Text is compared with the file's own, and a number or date with what was understood."""
    texts = [] if isinstance(condition, dict) else [*filter(is_text, condition)]
    meets = np.zeros(len(history.loans), bool)
    for values in _values(model, history, column):
        for wanted, cells in ((texts, values), (condition, _understood(history, column, values))):
            codes, distinct = cells.factorize()
            admitted = [admits(wanted, value) for value in distinct]
            meets |= np.array([*admitted, False])[codes]  # a blank's code is −1
    return meets


def covered_by(adjustments: Sequence[Adjustment], model: Model, history: History) -> Bools:
    """Whether each adjustment covers each loan, shape (adjustments, loans)."""
    covered = np.ones((len(adjustments), len(history.loans)), bool)
    for theirs, adjustment in zip(covered, adjustments, strict=True):
        for column, condition in adjustment.where.items():
            theirs &= _meets(model, history, column, condition)
    return covered


def check_adjustments(
    adjustments: Sequence[Adjustment], model: Model, history: History
) -> list[Caution]:
    """Refuse one that can select no loan, and warn of any part of one that does nothing."""
    is_open = history.loans["status"].isin(["active", "late", "default"]).to_numpy()
    warnings = []
    for number, adjustment in enumerate(adjustments):
        name = f'"adjustments[{number}]" ({adjustment.reason})'
        for column, condition in adjustment.where.items():
            warnings += _check_condition(f"{name}: ", model, history, column, condition)
        covered = covered_by([adjustment], model, history)[0]
        if not covered.any():
            raise InputError(f"{name}: no loan meets all its conditions: {adjustment.scope}.")
        if adjustment.months == 0:
            warnings.append(f"{name} ended in {adjustment.until}, and was not applied.")
        elif not (covered & is_open).any():
            warnings.append(f"{name} covers only loans that have ended, so it changes no figure.")
    return [Caution(warning, "nothing") for warning in warnings]


def _check_condition(
    place: str, model: Model, history: History, column: str, condition: Any
) -> list[str]:
    values = _values(model, history, column)
    if not values:
        known = list(
            dict.fromkeys([*history.file_columns, *STANDARD_COLUMNS, "vintage", "segment"])
        )
        raise InputError(f'{place}the loans have no column "{column}". {suggestion(column, known)}')
    seen = quoted(sorted(map(str, values[0].dropna().unique())), 12) or "only blanks"
    meets = _meets(model, history, column, condition)
    if not meets.any():
        scope = Adjustment.model_construct(where={column: condition}, reason="").scope
        raise InputError(f"{place}there is no loan whose {scope}. That column has {seen}.")
    if isinstance(condition, dict):
        cells = _understood(history, column, values[0]).dropna()
        odd = cells[~cells.map(is_comparable).astype(bool)]
        doubts = {
            f'passes over {count_of(len(odd), "loan")} whose "{column}" is no number or date, such '
            f"as {quoted(odd.unique()[:3])}": len(odd),
            f'takes in every value of "{column}". Check its unit against the file\'s: {seen}': (
                meets.sum() == len(cells) - len(odd) and cells.nunique() > 1
            ),
        }
        return [f"{place}the range {doubt}." for doubt, applies in doubts.items() if applies]
    unseen = [str(each) for each in condition if not _meets(model, history, column, [each]).any()]
    return [f'{place}no loan has {quoted(unseen)} as its "{column}".'] if unseen else []
