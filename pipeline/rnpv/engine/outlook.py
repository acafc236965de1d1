"""What the months ahead hold for a book: a model laid out as arrays, or many variants of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.rates import HIGHEST_LTV
from rnpv.engine.loan_drivers import LoanDrivers
from rnpv.engine.positions import RiskProfiles
from rnpv.model import Model
from rnpv.model.market import Market, state_gap
from rnpv.model.segments import Risks, Segment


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

    @classmethod
    def of(
        cls,
        model: Model,
        ages: int,
        roll_rates: Sequence[float] = (),
        segments: Sequence[Segment] | None = None,
    ) -> "Outlook":
        """The model's own outlook for loans of up to `ages` months, in all or some segments."""
        tables = [vars(segment.risks(ages + 1)[:-1]) for segment in segments or model.segments]
        risks = {name: np.stack([t[name].T for t in tables], axis=1).copy() for name in tables[0]}
        effects = model.hazard_effects
        return cls(
            risks=Risks(**risks),
            market=model.market(ages),
            roll_rates=np.array([0.0, *roll_rates]),
            vintages=np.array([effects.vintages.default, effects.vintages.prepayment]),
            band_step=effects.features.step,
            drivers=LoanDrivers.of(model.economy, ages),
        )

    @classmethod
    def of_borrower(
        cls, model: Model, segment: Segment, term: int, features: Mapping[str, Any]
    ) -> "Outlook":
        """That of one new loan, with the effects of the features that are known of it."""
        effects = model.hazard_effects.features
        bands = effects.bands(effects.of_new_loan(segment.name, features))
        outlook = cls.of(model, term, segments=[segment])
        ltv = features.get("ltv") or model.economy.segment_ltv.get(segment.name)
        if isinstance(ltv, float | int) and ltv > 0:
            drivers = replace(outlook.drivers, new_ltv=ltv / 100 if ltv > HIGHEST_LTV else ltv)
            outlook = replace(outlook, drivers=drivers)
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

    def scaled(self, default: Any = 1.0, prepayment: Any = 1.0, recovery: Any = 1.0) -> "Outlook":
        """Each risk multiplied, in every month."""
        return replace(self, risks=self.risks.scaled(default, prepayment, recovery))

    def towards(self, other: "Outlook", times: float) -> "Outlook":
        """With `times` the difference that the economy of `other` makes to each log hazard."""
        usual = self.market.levels
        levels = usual * (other.market.levels / np.maximum(usual, 1e-300)) ** times
        drivers = self.drivers.towards(other.drivers, times)
        return replace(self, market=replace(self.market, levels=levels), drivers=drivers)

    def month(self, ahead: int, loans: RiskProfiles) -> Risks:
        """The loans' risks in month `ahead` + 1, shape (2, …, loans)."""
        age = loans.age + np.minimum(ahead, loans.remaining - 1)
        usual = self.risks.at(loans.segment, age)
        on_default, on_prepayment = map(np.multiply, self.market.levels[ahead], self.own(loans))
        if self.drivers.tables:
            by_economy = self.drivers.month(ahead, loans)
            on_default, on_prepayment = on_default * by_economy[0], on_prepayment * by_economy[1]
            usual = usual.scaled(recovery=by_economy[2])
        default = np.minimum(usual.default * on_default, 1.0)
        # A payoff with the last instalment is maturity.
        prepayment = usual.prepayment * (on_prepayment * (ahead < loans.remaining - 1))
        prepayment = np.minimum(prepayment, 1 - default)
        if ahead == 0:
            roll = self.roll_rate(loans)
            default, prepayment = roll + (1 - roll) * default, (1 - roll) * prepayment
        return Risks(default, prepayment, usual.recovery_mean, usual.recovery_sd)

    def own(self, loans: RiskProfiles) -> tuple[Floats, Floats]:
        """What each loan's vintage and features multiply its default and prepayment hazards by."""
        default, prepayment = self.vintages.take(loans.vintage, axis=-1)
        return (
            default * np.exp(self.band_step * loans.default_band),
            prepayment * np.exp(self.band_step * loans.prepayment_band),
        )

    def roll_rate(self, loans: RiskProfiles) -> Floats:
        """The chance that each loan's delinquency ends in default; 0 for a performing loan."""
        return np.take(self.roll_rates, loans.unpaid, mode="clip")

    def for_new_loan(self, term: int) -> Risks:
        """The first segment's risks over a new loan's life, shape (term, 2, …, 1)."""
        loan = RiskProfiles.new_loan(term)
        return Risks.stack([self.month(ahead, loan) for ahead in range(term)])
