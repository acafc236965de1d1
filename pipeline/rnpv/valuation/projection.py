"""The one projection. Every figure of a book is a sum of its parts, or a difference of two."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rnpv.adjustments import FACTORS
from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.checked import suggestion, validate
from rnpv.basics.months import format_month
from rnpv.contracts.rates import effective_rate, internal_rate
from rnpv.engine.book_moments import BookMoments, Shares, Totals
from rnpv.engine.draws import Draws, central_range
from rnpv.engine.forward import (
    CashFlows,
    LoanLosses,
    MonthChances,
    expected_cash,
    loan_losses,
    month_by_month,
)
from rnpv.engine.moments import Measure
from rnpv.engine.outlook import Outlook
from rnpv.engine.positions import Positions
from rnpv.engine.simulation import Simulation, simulate_book
from rnpv.errors import InputError
from rnpv.model.economy import Scenario
from rnpv.params import Shocks
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.defaulted import Defaulted, value_defaulted
from rnpv.valuation.placement import Placement
from rnpv.valuation.portfolio import NO_BALANCE, PAST_TERM, Portfolio, column_of
from rnpv.valuation.selection import NO_SEGMENT, UNMATCHED, match_segments, segment_names

_FLOWS = (
    "interest", "principal", "prepayments", "charges", "recoveries", "servicing", "net",
    "defaults", "losses", "balance",
)  # fmt: skip


def project(portfolio: Portfolio, assumptions: Assumptions) -> "Projection":
    """What some loans are expected to do. Each figure is worked out when it is first asked for."""
    placement = assumptions.place(portfolio)
    return Projection(portfolio, assumptions, placement, assumptions.outlook(placement))


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """A portfolio under some assumptions.

    The cash and the present value take one pass through the months. The exact moments take a
    second, and only the band is simulated.
    """

    portfolio: Portfolio
    assumptions: Assumptions
    placement: Placement
    outlook: Outlook
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        month = format_month(self.portfolio.history.as_of)
        return f"Projection of {len(self.positions):,} loans from {month}"

    # Other projections

    def under(self, scenario: Scenario | Mapping[str, Any] | str) -> "Projection":
        """With a scenario laid on top: the model's or the settings' by name, or any other."""
        if isinstance(scenario, str):
            named = (*self.assumptions.stresses, *self.assumptions.model.economy.scenarios)
            known = {each.name: each for each in named}
            if scenario not in known:
                raise InputError(
                    f'There is no scenario "{scenario}". {suggestion(scenario, [*known])}'
                )
            scenario = known[scenario]
        if not isinstance(scenario, Scenario):
            setting = validate(Shocks, scenario, "The scenario")
            scenario = Scenario(name="Own scenario", **setting.shocks)
        scenario = scenario.on_top_of(self.assumptions.scenario)
        assumptions = replace(self.assumptions, scenario=scenario)
        placement = self.placement
        is_repriced = assumptions.floating_rates.index != self.assumptions.floating_rates.index
        if is_repriced and self.floats.any():
            placement = assumptions.place(self.portfolio)
            placement = placement[np.isin(placement.rows, self.placement.rows)]
        return Projection(self.portfolio, assumptions, placement, assumptions.outlook(placement))

    def with_adjustments(self, count: int) -> "Projection":
        """With only the first `count` of the adjustments."""
        adjustments = self.assumptions.adjustments
        idle = (each.model_copy(update=dict.fromkeys(FACTORS, 1.0)) for each in adjustments[count:])
        assumptions = replace(self.assumptions, adjustments=(*adjustments[:count], *idle))
        return replace(self, assumptions=assumptions, outlook=assumptions.outlook(self.placement))

    def in_outlook(self, outlook: Outlook) -> "Projection":
        """The same loans in an outlook that no scenario describes."""
        return replace(self, outlook=outlook)

    def only(self, chosen: Bools) -> "Projection":
        """Of some of the `loans`."""
        return replace(self, placement=self.placement[np.asarray(chosen)])

    def once_paid(self, months: int) -> "Projection":
        """Of the loans as they will stand after paying on time for some months."""
        positions = self.positions.after(months)
        return replace(self, placement=replace(self.placement, positions=positions))

    # The loans

    @property
    def positions(self) -> Positions:
        """The loans that are valued, as the engine takes them."""
        return self.placement.positions

    @cached_property
    def loans(self) -> pd.DataFrame:
        """Their rows of the portfolio, with each one's `segment` and `vintage` (a year)."""
        loans = self.portfolio.loans.iloc[self.placement.rows].reset_index(drop=True)
        segment = segment_names(self.assumptions.model, self.positions.profiles.segment)
        return loans.assign(segment=segment, vintage=loans["origination"] // 12)

    @property
    def floats(self) -> Bools:
        """Whether each is a floating loan."""
        return np.asarray(self.portfolio.loans["floats"])[self.placement.rows]

    @cached_property
    def not_valued(self) -> pd.DataFrame:
        """loan_id, reason and balance of the others, indexed by their rows of the portfolio."""
        loans = self.portfolio.loans
        unmatched = match_segments(self.assumptions.model, self.portfolio.held) == UNMATCHED
        table = loans[["loan_id", "balance"]].assign(
            reason=loans["excluded"].mask(unmatched, NO_SEGMENT)
        )
        return pd.concat(table[table["reason"] == r] for r in (NO_SEGMENT, PAST_TERM, NO_BALANCE))

    @cached_property
    def defaulted(self) -> Defaulted:
        """The loans that are in default already. No other figure includes them."""
        return value_defaulted(self.portfolio.history, self.assumptions)

    # Expectations

    @cached_property
    def cash(self) -> CashFlows:
        """By month ahead."""
        return expected_cash(self.placement.cohorts, self.outlook)

    @property
    def balance(self) -> float:
        """The principal outstanding."""
        return float(self.positions.balance.sum())

    @cached_property
    def present_value(self) -> float:
        """Of the expected net cash."""
        if self._discounts_floating_loans_apart:
            return sum(self.only(kind).present_value for kind in (self.floats, ~self.floats))
        return float(self.measure.total(self.cash))

    @property
    def mean(self) -> float:
        """The mean RNPV: the present value less the balance."""
        return self.present_value - self.balance

    @property
    def ecl_12_months(self) -> float:
        """The expected credit loss from defaults within twelve months."""
        return float(self.cash.ecl_12_months)

    @property
    def ecl_lifetime(self) -> float:
        """The expected credit loss from all defaults to come."""
        return float(self.cash.ecl_lifetime)

    @property
    def expected_yield(self) -> float | None:
        """The effective annual rate at which the expected cash is worth the balance, if any is."""
        return self.yield_at(self.balance)

    def yield_at(self, price: float) -> float | None:
        """The same for another price."""
        rate = float(effective_rate(internal_rate(price, self.cash.net)))
        return None if np.isnan(rate) else rate

    def summary(self) -> dict[str, float]:
        """The figures by which two projections are compared."""
        names = ("present_value", "mean", "ecl_12_months", "ecl_lifetime")
        return {name: getattr(self, name) for name in names}

    def losses(self, years: int = 2) -> LoanLosses:
        """PD, LGD and EAD by loan and year. The last year also holds all the later ones."""
        return loan_losses(self.placement.points, self.outlook, years)

    def loan_months(self, months: int | None = None) -> Iterator[tuple[Ints, MonthChances]]:
        """For month 1, 2, …: which `loans` are still within their term, and their chances."""
        if not len(self.positions):
            return
        profiles, cohort = self.positions.profiles.cohorts()
        live = np.arange(len(cohort))
        for month in islice(month_by_month(profiles, self.outlook), months):
            live = live[cohort[live] < len(month.pd)]
            yield live, month[cohort[live]]

    @property
    def cash_flows(self) -> pd.DataFrame:
        """The `cash`, as a table by month."""
        months = len(self.cash.balance)
        first = self.portfolio.history.as_of + 1
        return pd.DataFrame(
            {
                "month": [format_month(first + ahead) for ahead in range(months)],
                **{name: getattr(self.cash, name) for name in _FLOWS},
                "discounted": self._discounted(),
                "partial_prepayments": self.cash.partial_prepayments,
                "cpr": self.cash.cpr,
            }
        )

    def _discounted(self) -> Floats:
        if not self._discounts_floating_loans_apart:
            return self.cash.net * self.measure.weights[: len(self.cash.net)]
        total = np.zeros(len(self.cash.net))
        for kind in (self.floats, ~self.floats):
            part = self.only(kind)._discounted()
            total[: len(part)] += part
        return total

    def by_month(self, *columns: str) -> pd.DataFrame:
        """`cash_flows` with each month's PD, LGD, EAD and ECL, for each value of some columns."""
        if not columns:
            parameters = pd.DataFrame(self.losses().by_month.parameters())
            return self.cash_flows.join(parameters)
        return pd.concat(
            [part.by_month().assign(**values) for values, part in self._groups(columns)],
            ignore_index=True,
        ).set_index([*columns, "month"])

    def by(self, *columns: str) -> pd.DataFrame:
        """The loans, their balance and the `summary`, for each value of some columns."""
        rows = [
            {**values, "loans": len(part.positions), "balance": part.balance, **part.summary()}
            for values, part in self._groups(columns)
        ]
        return pd.DataFrame(rows).set_index(list(columns))

    def _groups(self, columns: Sequence[str]) -> Iterator[tuple[dict[str, object], "Projection"]]:
        if not columns:
            raise InputError('Name a column to group by, such as "segment".')
        keys = pd.DataFrame({name: self._column(name) for name in columns})
        for _, group in keys.groupby(list(columns), observed=True, dropna=False):
            yield group.iloc[0].to_dict(), self.only(keys.index.isin(group.index))

    def _column(self, name: str) -> pd.Series:
        values = column_of(self.portfolio.held, name)
        if values is not None:
            return values.iloc[self.placement.rows].reset_index(drop=True)
        if name not in self.loans:
            raise InputError(f'The loans were not read with "{name}". Name it in "data.labels".')
        return self.loans[name]

    # The exact moments

    @property
    def _discounts_floating_loans_apart(self) -> bool:
        differ = self.assumptions.floating_rates != self.assumptions.fixed_rates
        return differ and 0 < self.floats.sum() < len(self.floats)

    @cached_property
    def measure(self) -> Measure:
        """The present value, as the engine takes it."""
        if self._discounts_floating_loans_apart:
            raise InputError(
                f'In the scenario "{self.assumptions.scenario.name}", fixed and floating loans are '
                "discounted at different rates, so only their expected figures are given."
            )
        assumptions = self.assumptions
        rates = assumptions.floating_rates if self.floats.any() else assumptions.fixed_rates
        return Measure.of(self.positions, rates.discount)

    @cached_property
    def moments(self) -> BookMoments:
        """Those of the present value, from any starting state."""
        placement = self.placement
        return BookMoments(placement.points, self.outlook, self.measure, placement.cohorts)

    @cached_property
    def totals(self) -> Totals:
        """Those of the whole book. The backward route must reach the forward route's value."""
        totals = self.moments.totals(float(self.outlook.market.p_bad))
        scale = np.sum(np.abs(self.cash.net) + self.cash.defaults + self.cash.servicing)
        if not abs(self.present_value - totals.present_value) <= 1e-8 * scale:
            raise ArithmeticError("The forward and backward routes disagree on the book's value.")
        return totals

    @property
    def sd(self) -> float:
        """The exact standard deviation, from the market's states and single loans."""
        return self.totals.sd

    @cached_property
    def shares(self) -> Shares:
        """Each loan's part in the `totals`."""
        return self.moments.shares(float(self.outlook.market.p_bad))

    @cached_property
    def per_loan(self) -> pd.DataFrame:
        """A loan's `sd_contribution` is its covariance with the book over the book's `sd`."""
        shares = self.shares
        first_year, later = self.losses().by_loan.ecl
        named = self.loans[
            ["loan_id", "segment", "vintage", "status", "age", "remaining", "unpaid"]
        ]
        return named.assign(
            rate=12 * self.positions.schedules.monthly_rate,
            balance=self.positions.balance,
            present_value=shares.present_value,
            mean=shares.present_value - self.positions.balance,
            sd=np.sqrt(shares.variance),
            sd_contribution=(shares.systematic + shares.diversifiable) / (self.sd or np.inf),
            ecl_12_months=first_year,
            ecl_lifetime=first_year + later,
        )

    # The simulation

    @property
    def draws(self) -> Draws:
        """The fit's errors, around the outlook."""
        return self.assumptions.draws(self.outlook)

    def simulate(self, measures: Sequence[Measure], paths: int) -> Simulation:
        """What some sums of the flows come to in each of at least `paths` futures."""
        moments = [
            self.moments
            if measure is self.measure
            else BookMoments(self.placement.points, self.outlook, measure, cohorts=None)
            for measure in measures
        ]
        return simulate_book(self.placement.cohorts, moments, self.draws, paths)

    @cached_property
    def simulation(self) -> Simulation:
        """That of the present value."""
        return self.simulate([self.measure], self.assumptions.settings.paths)

    @property
    def band(self) -> tuple[float, float]:
        """Where the present value of what really happens should fall, nine times in ten."""
        return central_range(self.simulation.values) if self.balance else (0.0, 0.0)
