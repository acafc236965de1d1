"""The allowance: each loan's expected credit loss over the scenarios, by its stage.

References
----------
IFRS 9 Financial Instruments, section 5.5. ASC 326-20-30-1, for the recoveries that are expected of
amounts already written off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from rnpv.basics.arrays import Bools, Floats
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.engine.forward import ECL_MONTHS, LoanLosses, Losses
from rnpv.errors import InputError
from rnpv.histories.contracts.stated import number
from rnpv.impairment.accounts import default_accounts
from rnpv.impairment.staging import (
    IN_DEFAULT,
    arrears_rules,
    assign_stages,
    pd_as_originated,
    unapplied_rules,
)
from rnpv.model.economy import AS_MODELLED, Scenario
from rnpv.params import AllowanceParams
from rnpv.runtime.records import Frame, rows_of
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.scenarios import scenario_warnings
from rnpv.valuation.selection import match_segments, segment_names

BASES = {
    "cecl": "lifetime expected credit loss for every loan, as under CECL",
    "ifrs9": "expected credit loss in three stages, as under IFRS 9: from defaults within 12 "
    "months in stage 1, and for life in stages 2 and 3",
}
STAGES = (1, 2, 3)
WRITTEN_OFF = "written off, with more to recover"
_SUMS = ["balance", "ecl_12_months", "ecl_lifetime", "allowance"]
_COLUMNS = [
    "loan_id", "segment", "stage", "reason", "balance", "pd_12_months", "pd_lifetime",
    "pd_as_originated", "lgd", "ead", "ecl_12_months", "ecl_lifetime", "allowance",
]  # fmt: skip


@dataclass(frozen=True)
class Allowance:
    """Under either basis the loans are staged, but only `ifrs9` lets that change the figure."""

    as_of: int
    basis: str
    by_stage: Frame
    """stage, loans, balance, ecl_12_months, ecl_lifetime and allowance."""
    by_reason: Frame
    """stage, reason, loans, balance and allowance."""
    by_scenario: Frame
    """name, weight and allowance, each with the same stages."""
    by_period: Frame
    """year, pd, lgd, ead, discount and ecl of the loans that are not in default yet."""
    overlays: Frame
    """reason and amount."""
    warnings: tuple[str, ...] = ()
    per_loan: Annotated[Frame, Field(exclude=True)] = field(default_factory=pd.DataFrame)
    per_period: Annotated[Frame, Field(exclude=True)] = field(default_factory=pd.DataFrame)
    """`by_period` for each loan, if that was asked for."""
    expected_recoveries: float = 0.0
    """Those of loans already written off, which CECL takes off stage 3."""
    unadjusted: float | None = None
    """`modelled` without the adjustments, if there are any."""

    @property
    def modelled(self) -> float:
        """The allowance before any overlay."""
        return float(self.by_stage["allowance"].sum())

    @property
    def overlay(self) -> float:
        """All the overlays."""
        return float(self.overlays["amount"].sum())

    @property
    def total(self) -> float:
        """The allowance to book."""
        return self.modelled + self.overlay

    def headline(self) -> dict[str, Any]:
        """The figures that stand in metrics.json."""
        names = ("modelled", "overlay", "total", "expected_recoveries", "unadjusted")
        return {
            "basis": self.basis,
            "balance": float(self.by_stage["balance"].sum()),
            **{name: getattr(self, name) for name in names},
            "stages": {str(row.pop("stage")): row for row in rows_of(self.by_stage)},
        }

    def to_dict(self) -> dict[str, Any]:
        """As `rnpv allowance --json` prints it."""
        names = ("by_reason", "by_scenario", "by_period", "overlays")
        return {
            "as_of": format_month(self.as_of),
            **self.headline(),
            **{name: rows_of(getattr(self, name)) for name in names},
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, eq=False)
class ExpectedLosses:
    """Each loan's credit losses over the weighted scenarios, whatever its stage.

    Without weights, the model's own projection stands for them: it is the mean over all the futures
    that it allows.
    """

    portfolio: Portfolio
    assumptions: Assumptions
    params: AllowanceParams
    years: int = 2
    """As for `Projection.losses`."""

    @property
    def basis(self) -> str:
        """By default, lifetime loss for all."""
        return self.params.basis or "cecl"

    @property
    def scenarios(self) -> list[Scenario]:
        """Those that count."""
        weighted = [
            each for each in self.assumptions.model.economy.scenarios if each.weight is not None
        ]
        return weighted or [AS_MODELLED.model_copy(update={"weight": 1.0})]

    @cached_property
    def own(self) -> Projection:
        """The model's own projection, in which a loan in stage 3 defaults for certain."""
        portfolio = self.portfolio.with_overdue_as_late()
        in_stage_3 = pd.DataFrame(arrears_rules(portfolio.loans, self.params, 3)).any(axis=1)
        return project(portfolio.failing(in_stage_3.to_numpy()), self.assumptions)

    @cached_property
    def projections(self) -> list[Projection]:
        """One for each of the `scenarios`."""
        return [self.own.under(scenario) for scenario in self.scenarios]

    @cached_property
    def by_scenario(self) -> list[LoanLosses]:
        """Those of the loans that are not in default yet."""
        return [projection.losses(self.years) for projection in self.projections]

    def weighted(self, *figures: Floats) -> Floats:
        """The mean of a figure from each scenario."""
        return np.tensordot([scenario.weight or 0.0 for scenario in self.scenarios], figures, 1)

    @cached_property
    def live(self) -> LoanLosses:
        """`by_scenario`, weighted."""
        return LoanLosses(
            by_loan=Losses.map(self.weighted, *(each.by_loan for each in self.by_scenario)),
            by_month=Losses.map(self.weighted, *(each.by_month for each in self.by_scenario)),
        )

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """The `default_accounts`."""
        return default_accounts(self.portfolio.history, self.assumptions.workout_months)

    @cached_property
    def on_defaults(self) -> list[pd.Series]:
        """In each scenario, a default's balance less what it should still recover at its own rate.

        Under CECL that may go below 0, by as much as has been written off and not yet recovered.
        """
        accounts = self.accounts
        written_off = (accounts["principal"] - accounts["cash"] - accounts["carried"]).clip(lower=0)
        may_recover = accounts["is_loss"] & ~accounts["is_sold"] & ~accounts["is_presumed"]
        floor = -written_off * may_recover if self.basis == "cecl" else 0.0
        losses = []
        for projection in self.projections:
            failed = projection.defaulted
            worth = pd.Series(failed.at_own_rates, failed.loans["loan_id"], float)
            worth = worth.reindex(accounts.index, fill_value=0.0) * accounts["rescaled"]
            loss = accounts["carried"] - worth
            losses.append(loss.clip(lower=floor))
        return losses

    @cached_property
    def in_default(self) -> pd.DataFrame:
        """The rows of `Allowance.per_loan` for the loans in default."""
        return self._every_default.query("balance > 0 or allowance < 0")

    @cached_property
    def _every_default(self) -> pd.DataFrame:
        history = self.portfolio.history
        model = self.assumptions.model
        loss = self.weighted(*self.on_defaults)
        carried = self.accounts["carried"].to_numpy()
        theirs = history.only(pd.Index(history.loans["loan_id"]).get_indexer(self.accounts.index))
        return pd.DataFrame(
            {
                "loan_id": self.accounts.index,
                "segment": segment_names(model, match_segments(model, theirs)).astype(object),
                "stage": 3,
                "reason": np.where(carried > 0, IN_DEFAULT, WRITTEN_OFF),
                "balance": carried,
                "lgd": loss / np.where(carried > 0, carried, np.nan),
                "ead": carried,
                **dict.fromkeys(("pd_12_months", "pd_lifetime"), 1.0),
                **dict.fromkeys(("ecl_12_months", "ecl_lifetime", "allowance"), loss),
            }
        )

    @cached_property
    def not_in_default(self) -> pd.DataFrame:
        """Those for the other loans, but for their stages."""
        by_year = self.live.by_loan
        life = Losses.map(lambda sums: sums.sum(axis=0), by_year).parameters()
        return self.own.loans[["loan_id", "balance"]].assign(
            segment=self.own.loans["segment"].astype(object),
            pd_12_months=by_year.pd[0],
            pd_lifetime=life["pd"],
            lgd=life["lgd"],
            ead=life["ead"],
            ecl_12_months=by_year.ecl[0],
            ecl_lifetime=life["ecl"],
        )

    def first_year_only(self, stages: pd.Series) -> Bools:
        """Whether loans in these stages are provided for 12 months, and not for life."""
        return np.asarray((stages == 1) & (self.basis == "ifrs9"))

    def provided(self, stages: pd.Series) -> pd.Series:
        """The allowance of some loans, were they in these stages; NaN for one that has none."""
        horizons = ["loan_id", "ecl_12_months", "ecl_lifetime"]
        table = _joined([self.not_in_default[horizons], self._every_default[horizons]])
        table = table.set_index("loan_id").reindex(stages.index)
        return table["ecl_12_months"].where(self.first_year_only(stages), table["ecl_lifetime"])


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


@single_threaded
def measure_allowance(
    portfolio: Portfolio,
    assumptions: Assumptions,
    params: AllowanceParams,
    every_year: bool = False,
) -> Allowance:
    """For the loans on the book, those in default included. `every_year` adds `per_period`."""
    years = -(-portfolio.terms.remaining.max(initial=1) // ECL_MONTHS) if every_year else 2
    losses = ExpectedLosses(portfolio, assumptions, params, int(years))
    live = losses.not_in_default
    lifetime_pd = live["pd_lifetime"].to_numpy()
    at_first = pd_as_originated(losses.own, lifetime_pd) if len(live) else lifetime_pd
    live = live.assign(
        pd_as_originated=at_first, **assign_stages(losses.own, lifetime_pd, at_first, params)
    )
    short = losses.first_year_only(live["stage"])

    def provided(each: LoanLosses) -> Floats:
        first_year = each.by_loan.ecl[0]
        lifetime = each.by_loan.ecl.sum(axis=0)
        return np.where(short, first_year, lifetime)

    live["allowance"] = provided(losses.live)
    loans = _joined([live, losses.in_default]).reindex(columns=_COLUMNS)
    is_written_off = loans["reason"] == WRITTEN_OFF
    counted = loans.assign(loans=~is_written_off)
    by_stage = counted.groupby("stage")[["loans", *_SUMS]].sum()
    by_reason = loans.assign(loans=1).groupby(["stage", "reason"])[
        ["loans", "balance", "allowance"]
    ]
    by_scenario = [
        (scenario.name, scenario.weight, provided(each).sum() + on_defaults.sum())
        for scenario, each, on_defaults in zip(
            losses.scenarios, losses.by_scenario, losses.on_defaults, strict=True
        )
    ]
    allowance = Allowance(
        as_of=portfolio.history.as_of,
        basis=losses.basis,
        by_stage=by_stage.reindex(pd.Index(STAGES, name="stage"), fill_value=0).reset_index(),
        by_reason=by_reason.sum().reset_index(),
        by_scenario=pd.DataFrame(by_scenario, columns=["name", "weight", "allowance"]),
        by_period=_by_period(losses.live.by_month),
        overlays=pd.DataFrame(map(dict, params.overlays), columns=["reason", "amount"]),
        warnings=_warnings(losses),
        per_loan=loans,
        per_period=_per_period(losses.live.by_loan, live["loan_id"])
        if every_year
        else pd.DataFrame(),
        expected_recoveries=float(-loans["allowance"][is_written_off].sum() + 0.0),
    )
    if allowance.total < 0 and allowance.overlay < 0:
        raise InputError(
            f"The overlays of {allowance.overlay:,.0f} take away more than the modelled allowance "
            f"of {allowance.modelled:,.0f}."
        )
    if not assumptions.adjustments:
        return allowance
    plain = replace(assumptions, adjustments=())
    unadjusted = measure_allowance(portfolio, plain, params.model_copy(update={"overlays": ()}))
    return replace(allowance, unadjusted=unadjusted.modelled)


def _by_period(by_month: Losses) -> pd.DataFrame:
    year = np.arange(len(by_month.pd)) // ECL_MONTHS
    by_year = Losses.map(lambda sums: np.bincount(year, sums).astype(float), by_month)
    return pd.DataFrame({"year": 1 + np.unique(year), **by_year.parameters()})


def _per_period(by_loan: Losses, ids: pd.Series) -> pd.DataFrame:
    loan, year = np.nonzero(by_loan.pd.T > 0)
    figures = Losses.map(lambda sums: sums[year, loan], by_loan).parameters()
    return pd.DataFrame({"loan_id": ids.to_numpy()[loan], "year": year + 1, **figures})


def _warnings(losses: ExpectedLosses) -> tuple[str, ...]:
    loans = losses.portfolio.history.loans
    dropped = losses.accounts["dropped"]
    apart = losses.own.not_valued
    unknown = int((loans["workout_open"] & loans["balance"].isna()).sum())
    scenarios = losses.assumptions.model.economy.scenarios
    repaid = loans[loans["status"].isin(["prepaid", "matured"]) & (loans["balance"] >= 1)]
    netted = losses.in_default.query("balance == 0")
    blank = netted[netted["loan_id"].isin(loans["loan_id"][loans["recovery"].isna()])]
    came_lost = number(loans, "written_off") <= losses.portfolio.history.first_month
    undated = netted[netted["loan_id"].isin(loans["loan_id"][came_lost])]
    warnings = []
    if -undated["allowance"].sum() >= 1:
        warnings.append(
            f"The allowance is lower by {-undated['allowance'].sum():,.0f} that is expected of "
            f"{count_of(len(undated), 'loan')} already written off in the panel's first month. "
            "That is too much if they are older, or have recovered before. Give the earlier months."
        )
    if len(blank):
        warnings.append(
            f"The allowance is lower by {-blank['allowance'].sum():,.0f} that is still expected of "
            f"{count_of(len(blank), 'written-off loan')} with a blank recovery. If such a workout "
            "is over and brought nothing, write 0."
        )
    if len(repaid):
        warnings.append(
            f"The allowance leaves out {count_of(len(repaid), 'loan')} that the file calls prepaid "
            f"or matured, such as {quoted(repaid['loan_id'][:3])}, though it gives balances of "
            f"{repaid['balance'].sum():,.0f}. Mark any that still owes money as active or late."
        )
    if dropped.any():
        warnings.append(
            f"The allowance takes {count_of(int((dropped > 0).sum()), 'default')} "
            "as written off, though the file gives balances of "
            f'{dropped.sum():,.0f}. If they are on the book, set "data.default_balance" to gross.'
        )
    if len(apart):
        warnings.append(
            f"The allowance leaves out {count_of(len(apart), 'loan')} that cannot be valued, "
            f"with a balance of {apart['balance'].sum():,.0f}."
        )
    if unknown:
        warnings.append(
            f"The allowance leaves out {count_of(unknown, 'open workout')} with no balance in the "
            "file, as if written off."
        )
    warnings += unapplied_rules(losses.portfolio, losses.params)
    if scenarios and all(scenario.weight is None for scenario in scenarios):
        warnings.append(
            "No scenario has a weight, so the allowance follows the model's own projection."
        )
    return (*warnings, *scenario_warnings(losses.own))
