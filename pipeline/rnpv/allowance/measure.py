"""The allowance: each loan's expected credit loss over the scenarios, by its stage."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.allowance.losses import Losses, parameters
from rnpv.allowance.result import STAGES, Allowance
from rnpv.allowance.stages import IN_DEFAULT, assign_stages, pd_as_originated
from rnpv.basics.arrays import Floats
from rnpv.basics.phrases import count_of
from rnpv.economy.curves import Rates
from rnpv.errors import InputError
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.model.economy import Scenario
from rnpv.params import Params
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.defaulted import value_defaulted
from rnpv.valuation.holdings import Holdings, find_holdings
from rnpv.valuation.matching import match_segments
from rnpv.valuation.stress import scenario_warnings
from rnpv.valuation.stress_result import BASE

_SUMS = ["balance", "ecl_12_months", "ecl_lifetime", "allowance"]


@single_threaded
def measure_allowance(
    model: Model, history: History, params: Params, rates: Rates, every_year: bool = False
) -> Allowance:
    """For the loans on the book at `history.as_of`, those in default included.

    Without weighted scenarios, the model's own projection stands for them: it is the mean over
    all the futures that it allows. `every_year` adds each loan's figures by year.
    """
    basis, model = params.allowance.basis or "cecl", model.in_season_of(history.as_of)
    held = find_holdings(model, history, params.valuation, rates.index)
    failed, finished = _in_default(model, history, params, rates)
    scenarios = [s for s in model.economy.scenarios if s.weight is not None] or [
        Scenario(name=BASE, weight=1)
    ]
    loans, by_scenario, by_period, per_period = (
        failed,
        [0.0] * len(scenarios),
        pd.DataFrame(),
        pd.DataFrame(),
    )
    if held.positions.balance.any():
        parts = [
            (s.weight or 0.0, _losses(model, s, history, held, params, rates, every_year))
            for s in scenarios
        ]
        losses = Losses.weighted(parts)
        table = _per_loan(model, history, held, losses, params)
        first_year_only = (table["stage"] == 1).to_numpy() & (basis == "ifrs9")

        def provided(each: Losses) -> Floats:
            return np.where(first_year_only, each.by_loan[3, 0], each.by_loan[3].sum(axis=0))

        table["allowance"] = provided(losses)
        loans = pd.concat([table, failed] if len(failed) else [table], ignore_index=True)
        by_scenario = [float(provided(each).sum()) for _, each in parts]
        by_period = pd.DataFrame(
            {"year": 1 + np.arange(losses.by_year.shape[1]), **parameters(losses.by_year)}
        )
        if every_year:
            per_period = _per_period(losses, table["loan_id"])
    by_stage = loans.groupby("stage").agg(
        loans=("loan_id", "size"), **{n: (n, "sum") for n in _SUMS}
    )
    by_reason = loans.groupby(["stage", "reason"]).agg(
        loans=("loan_id", "size"), balance=("balance", "sum"), allowance=("allowance", "sum")
    )
    found = Allowance(
        as_of=history.as_of,
        basis=basis,
        by_stage=by_stage.reindex(pd.Index(STAGES, name="stage"), fill_value=0).reset_index(),
        by_reason=by_reason.reset_index(),
        by_scenario=pd.DataFrame(
            {
                "name": [s.name for s in scenarios],
                "weight": [s.weight for s in scenarios],
                "allowance": np.add(by_scenario, failed["allowance"].sum()),
            }
        ),
        by_period=by_period,
        overlays=pd.DataFrame(
            [dict(o) for o in params.allowance.overlays], columns=["reason", "amount"]
        ),
        warnings=_warnings(model, history, held, finished),
        per_loan=loans,
        per_period=per_period,
    )
    if found.modelled + found.overlay < 0:
        raise InputError(
            f"The overlays of {found.overlay:,.0f} take away more than the modelled allowance of "
            f"{found.modelled:,.0f}."
        )
    return found


def _losses(
    model: Model,
    scenario: Scenario,
    history: History,
    held: Holdings,
    params: Params,
    rates: Rates,
    every_year: bool,
) -> Losses:
    """A loan in stage 3 defaults for certain."""
    if scenario.short_rate and held.floats.any():
        held = find_holdings(
            model, history, params.valuation, rates.following(scenario.short_rate).index
        )
    certain = params.allowance.stage_3_unpaid
    roll = np.take([0.0, *held.roll_rates], np.arange(1, certain), mode="clip")
    held = replace(held, roll_rates=(*roll.tolist(), 1.0))
    outlook = held.outlook(model.in_economy(model.economy.under(scenario.paths)))
    return Losses.of(held.positions, outlook, every_year)


def _history_of(history: History, ids: pd.Series) -> History:
    return history.only(pd.Index(history.loans["loan_id"]).get_indexer(ids))


def _per_loan(
    model: Model, history: History, held: Holdings, losses: Losses, params: Params
) -> pd.DataFrame:
    loans, life = held.positions, parameters(losses.by_loan.sum(axis=1))
    theirs = _history_of(history, held.labels["loan_id"])
    at_first = pd_as_originated(model, theirs, loans, held.outlook(model))
    stage, reason = assign_stages(
        theirs.loans, life["pd"], at_first, loans.profiles.remaining, params.allowance
    )
    return held.labels[["loan_id"]].assign(
        segment=held.labels["segment"].astype(object),
        stage=stage,
        reason=reason,
        balance=loans.balance,
        pd_12_months=losses.by_loan[0, 0],
        pd_lifetime=life["pd"],
        pd_as_originated=at_first,
        lgd=life["lgd"],
        ead=life["ead"],
        ecl_12_months=losses.by_loan[3, 0],
        ecl_lifetime=life["ecl"],
    )


def _in_default(
    model: Model, history: History, params: Params, rates: Rates
) -> tuple[pd.DataFrame, pd.Series]:
    """Those on the book, and the balances of those that count as written off.

    The loss is the balance less what is still to come, discounted at the loan's own rate. A tape
    may keep a default's exposure as its balance for ever, so its recoveries are taken off, and a
    workout that is over is left out.
    """
    months = params.recovery.workout_months
    found = value_defaulted(model, history, rates.discount, months)
    theirs = _history_of(history, found.loans["loan_id"])
    loans, stated = theirs.loans.reset_index(drop=True), found.loans["balance"]
    balance, over = stated, np.zeros(len(loans), bool)
    if "closed" not in loans and "exposure" in loans:
        principal = loans["exposure"] / (1 + loans["monthly_rate"])
        balance = np.fmin(stated, principal - loans["recovery"].fillna(0))
        recovered = history.loans[history.loans["recovery"] > 0]
        if (recovered["balance"] > 0).mean() > 0.5:  # so it does not clear them when they end
            is_gross = np.isclose(principal, stated)
            over = is_gross & loans["recovery"].notna().to_numpy() & ~theirs.open_workouts(months)
    held = np.asarray((balance > 0) & ~over)
    names = np.array([*(segment.name for segment in model.segments), None], object)
    balance = balance[held]
    loss = np.maximum(balance - found.at_own_rates[held], 0)
    table = found.loans[["loan_id"]][held].assign(
        segment=names[match_segments(model, theirs)][held],
        stage=3, reason=IN_DEFAULT, balance=balance, pd_12_months=1.0, pd_lifetime=1.0,
        lgd=loss / balance, ead=balance, ecl_12_months=loss, ecl_lifetime=loss, allowance=loss,
    )  # fmt: skip
    return table, stated[over & (stated > 0)]


def _per_period(losses: Losses, ids: pd.Series) -> pd.DataFrame:
    loan, year = np.nonzero(losses.by_loan[0].T > 0)
    figures = parameters(losses.by_loan[:, year, loan])
    return pd.DataFrame({"loan_id": ids.to_numpy()[loan], "year": year + 1, **figures})


def _warnings(
    model: Model, history: History, held: Holdings, finished: pd.Series
) -> tuple[str, ...]:
    warnings, loans = [], history.loans
    if len(finished):
        warnings.append(
            f"The allowance takes {count_of(len(finished), 'old default')} with a finished workout "
            f"as written off, though the file gives balances of {finished.sum():,.0f}. Leave the "
            "recovery blank for one that is still on the book."
        )
    if len(held.apart):
        warnings.append(
            f"The allowance leaves out {count_of(len(held.apart), 'loan')} that cannot be valued, "
            f"with a balance of {held.apart['balance'].sum():,.0f}."
        )
    if count := int((loans["workout_open"] & loans["balance"].isna()).sum()):
        warnings.append(
            f"The allowance leaves out {count_of(count, 'open workout')} with no balance in the "
            "file, as if written off."
        )
    scenarios = model.economy.scenarios
    if scenarios and all(scenario.weight is None for scenario in scenarios):
        warnings.append(
            "No scenario has a weight, so the allowance follows the model's own projection."
        )
    return (*warnings, *scenario_warnings(model.economy))
