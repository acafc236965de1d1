"""A model, with all that is laid over it. The parts compose, and keep the fit's uncertainty."""

from dataclasses import dataclass, replace

from rnpv.adjustments import Adjustment
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import DiscountCurve
from rnpv.economy.curves import Rates, rates_of
from rnpv.engine.draws import Draws
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Costs
from rnpv.errors import InputError
from rnpv.histories.delinquency import RollRates, roll_rates
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.model.economy import AS_MODELLED, Scenario
from rnpv.model.segments import Multipliers
from rnpv.params import Params, ValuationParams
from rnpv.valuation.placement import Placement, place
from rnpv.valuation.portfolio import Portfolio

UNDISCOUNTED = Rates(None, DiscountCurve.flat(0.0))
"""For work on the past, whose curves are not known. Floating loans stay at their rate."""


@dataclass(frozen=True)
class Assumptions:
    """All that decides what a portfolio will pay, and what that is worth."""

    model: Model
    """With its seasons counted from the loans' month."""
    rates: Rates
    roll_rates: RollRates
    settings: ValuationParams
    """For the costs, and the size and seed of a simulation."""
    workout_months: int
    """For how long after a default its workout counts as open."""
    adjustments: tuple[Adjustment, ...] = ()
    """`dated` from the loans' month."""
    scenario: Scenario = AS_MODELLED
    start: str = "now"
    """The state of the next month: B, G, or now for as likely Bad as the model says."""
    stresses: tuple[Scenario, ...] = ()
    """The settings' scenarios. None applies until a projection is asked for it."""

    @classmethod
    def of(
        cls, model: Model, history: History, params: Params, rates: Rates | None = None
    ) -> "Assumptions":
        """Those that the settings state, for a history's loans. `rates` replace the settings'."""
        return cls(
            model.in_season_of(history.as_of),
            rates or _rates_for(history, params.valuation),
            roll_rates(history, params.valuation.late_roll_rates),
            params.valuation,
            params.recovery.workout_months,
            tuple(adjustment.dated(history.as_of) for adjustment in params.adjustments),
            stresses=tuple(Scenario(name=each.name, **each.shocks) for each in params.scenarios),
        )

    def __post_init__(self) -> None:
        if self.start not in self.model.starts:
            raise InputError(f'The start is B, G or now, not "{self.start}".')

    def after(self, months: int) -> "Assumptions":
        """What these expect to be true `months` later, with nothing new seen."""
        return replace(
            self,
            model=self.model.rolled(months),
            rates=self.rates.after(months),
            adjustments=tuple(adjustment.after(months) for adjustment in self.adjustments),
        )

    @property
    def fixed_rates(self) -> Rates:
        """Those of loans at a fixed rate, in the scenario."""
        shift = self.scenario.discount_shift
        return self.rates.shifted(shift) if shift else self.rates

    @property
    def floating_rates(self) -> Rates:
        """Those of floating loans, which also follow the scenario's short rate."""
        return self.fixed_rates.following(self.scenario.short_rate)

    @property
    def shocks(self) -> Multipliers:
        """What the scenario multiplies every loan's risks by."""
        return Multipliers(
            default=self.scenario.default_multiplier,
            prepayment=self.scenario.prepayment_multiplier,
            recovery=1 - self.scenario.recovery_haircut,
        )

    @property
    def p_bad(self) -> float:
        """The chance that the next month is Bad."""
        return 1.0 if self.scenario.bad_months else self.model.starts[self.start]

    def place(self, portfolio: Portfolio) -> Placement:
        """The loans, as the engine takes them."""
        settings = self.settings
        costs = Costs(
            settings.servicing_cost, settings.prepayment_charge, self.model.workouts.delay
        )
        return place(portfolio, self.model, costs, self.floating_rates.index, self.adjustments)

    def outlook(self, placement: Placement) -> Outlook:
        """What the months ahead hold for them."""
        model = self.model
        if self.scenario.paths:
            model = model.in_economy(model.economy.under(self.scenario.paths))
        outlook = Outlook.of(model, placement.positions.ages, self.roll_rates.rates)
        market = outlook.market.starting(self.p_bad).forced_bad(self.scenario.bad_months)
        outlook = outlook.in_market(market).adjusted(self.adjustments, placement.applies)
        return outlook if self.shocks == Multipliers() else outlook.scaled(self.shocks)

    def draws(self, outlook: Outlook) -> Draws:
        """The fit's errors, around that outlook."""
        return Draws(
            outlook,
            self.model.uncertainty,
            [segment.name for segment in self.model.segments],
            self.settings.seed,
            p_bad=None if self.start == "now" else self.p_bad,
            bad_months=self.scenario.bad_months,
        )


def _rates_for(history: History, settings: ValuationParams) -> Rates:
    """The curve or the flat rate. Floating loans need the first."""
    rates = rates_of(settings, history.as_of)
    if rates.index is None and "margin" in history.loans:
        held = history.outstanding()
        floating = held.loans["loan_id"][held.floats]
        if len(floating):
            raise InputError(
                f"The book has {count_of(len(floating), 'floating loan')}, such as "
                f"{quoted(floating[:1])}, and no curve to project their rates by. Name one with "
                '--curve or "valuation.curve".'
            )
    return rates
