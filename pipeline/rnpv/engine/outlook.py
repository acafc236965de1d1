"""What the months ahead hold for a book: a model laid out as arrays, or many variants of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.adjustments import Adjustment
from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.contracts.discounting import annuity
from rnpv.contracts.rates import HIGHEST_LTV
from rnpv.engine.positions import FAILING, RiskProfiles
from rnpv.model import Model
from rnpv.model.economy import MARKET_RATE, Economy
from rnpv.model.economy_paths import GRIDS, LTV_STEP, RATE_STEP, EconomyPaths, months_ahead
from rnpv.model.market import Market, state_gap
from rnpv.model.segments import Multipliers, Risks, Segment

PAYDOWN_BANDS = 4
FLOATING_BAND = -(10**4)
"""The rate band of a loan that follows the market, and so never gains by refinancing."""
_PAYDOWN_RATE = 0.005  # a month


def paydown(band: Ints | int, age: Ints, term: Ints) -> Floats:
    """The log of the share of a loan that is left at an age.

    `band` is the part of it, in quarters, that is repaid before maturity as a level loan would be.
    """
    left = annuity(_PAYDOWN_RATE, np.maximum(term - age, 1)) / annuity(_PAYDOWN_RATE, term)
    return np.log(1 - band / PAYDOWN_BANDS * (1 - left))


def adjustment_table(adjustments: Sequence[Adjustment], applies: Bools, months: int) -> Multipliers:
    """What some adjustments multiply each group's risks by: shape (months, groups).

    `applies` says which groups each of them covers, shape (adjustments, groups). Where several
    cover one group, their factors multiply. One that has ended covers only loans whose default is
    under way, and so keeps its recovery factor for the first month.
    """
    ones = np.ones((months, applies.shape[1]))
    table = Multipliers(ones, ones, ones)
    for adjustment, covered in zip(adjustments, applies, strict=True):
        lasts = months if adjustment.months is None else adjustment.months
        in_force = (np.arange(months) < lasts)[:, None] & covered
        recovers = (np.arange(months) < max(lasts, 1))[:, None] & covered
        table *= Multipliers(
            default=np.where(in_force, adjustment.default, 1.0),
            prepayment=np.where(in_force, adjustment.prepayment, 1.0),
            recovery=np.where(recovers, adjustment.recovery, 1.0),
        )
    return table


@dataclass(frozen=True)
class LoanDrivers:
    """What house prices and market rates do to each cohort of loans, month by month."""

    economy: Economy
    tables: dict[str, Floats]
    """Mean multipliers by month ahead, as `EconomyPaths.tables` has them."""
    new_ltv: float

    @classmethod
    def of(cls, economy: Economy, months: int) -> "LoanDrivers":
        """For the next `months` months."""
        tables = EconomyPaths.of(economy).tables if economy.series else {}
        rows = months_ahead(economy, months)
        return cls(economy, {kind: table[rows] for kind, table in tables.items()}, economy.new_ltv)

    def month(self, ahead: int, loans: RiskProfiles) -> Multipliers:
        """Those of month `ahead` + 1, shape (loans,)."""
        multipliers = Multipliers()
        for kind, table in self.tables.items():
            values = self._ltv(ahead, loans) if kind == "ltv" else self._rates(loans)
            own = np.array([np.interp(values, GRIDS[kind], line) for line in table[ahead]])
            if kind == "incentive":
                own = np.where(loans.rate_band == FLOATING_BAND, 1.0, own)
            multipliers *= Multipliers(*own)
        return multipliers

    def _ltv(self, ahead: int, loans: RiskProfiles) -> Floats:
        """As a log, at the house prices of the economy's `as_of`."""
        term = loans.age + loans.remaining
        age = loans.age + ahead
        if loans.ltv_band is None or loans.paydown_band is None:
            return np.asarray(np.log(self.new_ltv) + paydown(PAYDOWN_BANDS, age, term))
        return LTV_STEP * loans.ltv_band + paydown(loans.paydown_band, age, term)

    def _rates(self, loans: RiskProfiles) -> Floats:
        if loans.rate_band is not None:
            return np.asarray(RATE_STEP * loans.rate_band, float)
        today = np.full(len(loans), self.economy.month + self.economy.elapsed)
        return EconomyPaths.of(self.economy).central(MARKET_RATE, today)


@dataclass(frozen=True)
class Outlook:
    """Risks by segment and age, and the market by month ahead."""

    risks: Risks
    """Shape (2, segments, ages), or (2, variants, segments, ages)."""
    market: Market
    """Its variants, if it has any, have the shape (variants, 1)."""
    roll_rates: Floats
    """The chance that a loan with 0, 1, 2, … instalments unpaid is on its way to default."""
    vintages: Floats
    """What multiplies each vintage's two hazards: (2, vintages), or (2, variants, vintages)."""
    band_step: float
    """What each risk band adds to a log hazard."""
    drivers: LoanDrivers
    """The part of the economy that differs by loan. The rest is in the market's levels."""
    adjustments: Multipliers | None = None
    """An `adjustment_table`."""

    @classmethod
    def of(
        cls,
        model: Model,
        ages: int,
        roll_rates: Sequence[float] = (),
        segments: Sequence[Segment] | None = None,
    ) -> "Outlook":
        """The model's own outlook for loans of up to `ages` months, in all or some segments."""
        by_age = [segment.risks(ages + 1)[:-1] for segment in segments or model.segments]
        effects = model.hazard_effects
        return cls(
            risks=Risks.stack(by_age).map(lambda table: np.moveaxis(table, -1, 0).copy()),
            market=model.market(ages),
            roll_rates=np.array([0.0, *roll_rates]),
            vintages=np.array([effects.vintages.default, effects.vintages.prepayment]),
            band_step=effects.features.step,
            drivers=LoanDrivers.of(model.economy, ages),
        )

    @classmethod
    def of_borrower(
        cls,
        model: Model,
        segment: Segment,
        term: int,
        features: Mapping[str, Any],
        adjustments: Sequence[Adjustment] = (),
    ) -> "Outlook":
        """That of one new loan, with its known features and the adjustments that cover it."""
        effects = model.hazard_effects.features
        bands = effects.bands(effects.of_new_loan(segment.name, features))
        outlook = cls.of(model, term, segments=[segment])
        ltv = features.get("ltv") or model.economy.segment_ltv.get(segment.name)
        if isinstance(ltv, float | int) and ltv > 0:
            drivers = replace(outlook.drivers, new_ltv=ltv / 100 if ltv > HIGHEST_LTV else ltv)
            outlook = replace(outlook, drivers=drivers)
        outlook = outlook.adjusted(adjustments, np.ones((len(adjustments), 1), bool))
        return replace(outlook, vintages=outlook.vintages * np.exp(effects.step * bands)[:, None])

    @property
    def two_states(self) -> bool:
        """Whether Bad and Good differ in anything."""
        return any(state_gap(table).any() for table in vars(self.risks).values())

    def in_market(self, market: Market) -> "Outlook":
        """The same risks in another market."""
        return replace(self, market=market)

    def starting(self, p_bad: Any) -> "Outlook":
        """The same outlook, with another chance that the first month is Bad."""
        return self.in_market(self.market.starting(p_bad))

    def from_each(self, p_bads: Sequence[float]) -> "Outlook":
        """One model's outlook, with a variant for each chance that the first month is Bad."""
        starts = self.starting(np.array(p_bads)[:, None])
        return replace(starts, risks=self.risks[:, None], vintages=self.vintages[:, None])

    def scaled(self, multipliers: Multipliers) -> "Outlook":
        """Each risk multiplied, for every loan and month."""
        return replace(self, risks=self.risks.scaled(multipliers))

    def adjusted(self, adjustments: Sequence[Adjustment], applies: Bools) -> "Outlook":
        """With an `adjustment_table`."""
        if not adjustments:
            return self
        return replace(self, adjustments=adjustment_table(adjustments, applies, self.market.months))

    def towards(self, other: "Outlook", times: float) -> "Outlook":
        """With `times` the difference that the economy of `other` makes to each log hazard."""

        def stretched(usual: Floats, theirs: Floats) -> Floats:
            return np.asarray(usual * (theirs / np.maximum(usual, 1e-300)) ** times)

        market = replace(self.market, levels=stretched(self.market.levels, other.market.levels))
        tables = {
            kind: stretched(table, other.drivers.tables[kind])
            for kind, table in self.drivers.tables.items()
        }
        return replace(self, market=market, drivers=replace(self.drivers, tables=tables))

    def start(self, loans: RiskProfiles) -> Floats:
        """The chance that each loan starts in each state, shape (2, …, loans)."""
        return self.market.start((len(loans),))

    def carry(self, ahead: int, loans: RiskProfiles, lasting: Floats) -> Floats:
        """From the chance of ending month `ahead` + 1 in each state, that of starting the next."""
        return self.market.transition(ahead).forward(lasting)

    def month(self, ahead: int, loans: RiskProfiles) -> Risks:
        """The loans' risks in month `ahead` + 1, shape (2, …, loans)."""
        usual = self.risks.at(loans.segment, loans.age + np.minimum(ahead, loans.remaining - 1))
        if self.adjustments is not None:
            usual = usual.scaled(self.adjustments[ahead, loans.group])
        factors = Multipliers(*self.market.levels[ahead]) * self.own(loans)
        if self.drivers.tables:
            factors *= self.drivers.month(ahead, loans)
            usual = usual.scaled(Multipliers(recovery=factors.recovery))
        default = np.minimum(usual.default * factors.default, 1.0)
        can_prepay = ahead < loans.remaining - 1  # a payoff with the last instalment is maturity
        prepayment = np.minimum(usual.prepayment * (factors.prepayment * can_prepay), 1 - default)
        if ahead == 0:
            roll = self.roll_rate(loans)
            default = roll + (1 - roll) * default
            prepayment = (1 - roll) * prepayment
        return Risks(default, prepayment, usual.recovery_mean, usual.recovery_sd)

    def own(self, loans: RiskProfiles) -> Multipliers:
        """What each loan's vintage and features multiply its hazards by."""
        default, prepayment = self.vintages.take(loans.vintage, axis=-1)
        return Multipliers(
            default=default * np.exp(self.band_step * loans.default_band),
            prepayment=prepayment * np.exp(self.band_step * loans.prepayment_band),
        )

    def roll_rate(self, loans: RiskProfiles) -> Floats:
        """The chance that each loan's delinquency ends in default; 0 for a performing loan."""
        by_arrears = np.take(self.roll_rates, loans.unpaid, mode="clip")
        return np.where(loans.unpaid == FAILING, 1.0, by_arrears)

    def for_new_loan(self, term: int) -> Risks:
        """The first segment's risks over a new loan's life, shape (term, 2, …)."""
        loan = RiskProfiles.new_loan(term)
        return Risks.stack([self.month(ahead, loan)[..., 0] for ahead in range(term)])
