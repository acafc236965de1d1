"""Each stage's headline figures, as they stand in metrics.json."""

from typing import Any

from rnpv.basics.arrays import STATES
from rnpv.basics.months import format_month
from rnpv.economy.curves import Rates
from rnpv.estimation.economy import EconomyFit
from rnpv.estimation.experience import CAUSES
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.evaluation.reconciliation import Reconciliation
from rnpv.impairment.allowance import Allowance
from rnpv.model import Model
from rnpv.runtime.records import rows_of
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.new_loans import NewLoans

Metrics = dict[str, Any]


def of_regimes(regimes: Regimes, features: FeatureFit, economy: EconomyFit) -> Metrics:
    """Persistence and spell lengths are null with one state."""
    spells = regimes.mean_spell_months
    drivers = {
        f"{driver.series}, {driver.kind}": {
            cause: {"slope": slope, "se": error, "prior": prior}
            for cause, slope, error, prior in zip(
                CAUSES, driver.slopes, driver.errors, driver.priors, strict=True
            )
        }
        for driver in economy.economy.drivers
    }
    return {
        "regimes_supported": regimes.supported,
        "states": regimes.source,
        "p_bad_now": regimes.p_bad_now,
        "persistence": spells and dict(zip(STATES, regimes.persistence.tolist(), strict=True)),
        "mean_spell_months": spells and dict(zip(STATES, spells, strict=True)),
        "two_state_bic_gain": regimes.test.bic_gain,
        "regimes_converged": regimes.test.converged,
        "cycle_prior": regimes.cycle.kind,
        "features_used": list(features.features.effects),
        **({"drivers": drivers} if drivers else {}),
        "warnings": [*economy.warnings, *features.warnings, *regimes.warnings],
    }


def of_hazards(hazards: Hazards) -> Metrics:
    """The Bad-to-Good ratios are null with one state."""
    return {
        "segment_count": len(hazards.groups),
        "bad_to_good": hazards.state_ratios[["ratio", "se"]].to_dict("index") or None,
        "slow_level": {cause: path[0] for cause, path in hazards.levels.items()},
        "latest_vintage": hazards.vintages.default[-1],
        "default_assumed": hazards.assumed_default,
        "warnings": hazards.warnings,
    }


def of_recoveries(recoveries: Recoveries) -> Metrics:
    """a and b are null where no beta has the moments."""
    states = {}
    for name, state in recoveries.states.items():
        a, b = state.beta or (None, None)
        states[name] = {
            "mean": state.mean,
            "sd": state.sd,
            "a": a,
            "b": b,
            "discounted_mean": state.mean * recoveries.worth,
            "at_zero": state.at_zero,
            "at_one": state.at_one,
        }
    timing = {
        "timing_from": recoveries.development.source,
        "mean_delay_months": recoveries.development.workouts.delay.mean,
    }
    counts = ("assumed", "closed", "open", "unknown", "clipped_low", "clipped_high")
    return {
        "recovery": states | {name: getattr(recoveries, name) for name in counts} | timing,
        "warnings": recoveries.warnings,
    }


def of_model(model: Model, check: Reconciliation) -> Metrics:
    """Partial prepayment, and undiscounted profit over the history."""
    return {
        "overpayment": model.overpayment.model_dump(),
        "reconciliation": {
            "through": format_month(check.through),
            "model_profit": check.model["profit"],
            "actual_profit": check.real_profit,
            "gap": check.gap,
        },
        "warnings": check.warnings,
    }


def of_evidence(
    regimes: Regimes, hazards: Hazards, recoveries: Recoveries, check: Reconciliation
) -> Metrics:
    """What the verdict asks of a fit. The model keeps it, for reports that make no fit."""
    months = regimes.months
    seen = months[months["finished"] & (months["at_risk"] > 0)]
    can_prepay = any(group.term > 1 for group in hazards.groups)
    is_stated = regimes.source == "supplied"
    gaps = {
        "the PD is assumed": hazards.assumed_default is not None,
        "the recovery is assumed": recoveries.assumed,
        "no prepayment was ever seen": can_prepay and not months["prepayments"].any(),
        "the data does not bear out the stated Bad months": is_stated and not regimes.supported,
    }
    return {
        "months": len(seen),
        "defaults": float(seen["defaults"].sum()) if hazards.assumed_default is None else None,
        "gaps": [gap for gap, applies in gaps.items() if applies],
        "reconciliation": check.miss,
    }


def of_given_model(model: Model, warnings: list[str]) -> Metrics:
    """Those figures of the fit's stages that the model itself holds."""
    alike = (
        (each.default.B, each.prepayment.B, each.recovery.B)
        == (each.default.G, each.prepayment.G, each.recovery.G)
        for each in model.segments
    )
    return {
        "given_model": {"as_of": model.as_of, "provenance": model.provenance},
        "regimes_supported": model.diagnostics.get("regimes_supported"),
        "states": "one state" if all(alike) else model.diagnostics.get("states", "supplied"),
        "p_bad_now": model.p_bad_now,
        "segment_count": len(model.segments),
        "overpayment": model.overpayment.model_dump(),
        "warnings": warnings,
    }


def of_valuation(
    book: BookValue, new_loans: NewLoans, allowance: Allowance | None, rates: Rates
) -> Metrics:
    """The book, and one typical loan of each segment, from today's state."""
    fields = [
        "amount", "rate", "contractual_npv", "mean", "mean_low", "mean_high", "sd", "default_loss",
        "prepayment_loss", "break_even_rate", "break_even_low", "break_even_high", "expected_yield",
    ]  # fmt: skip
    typical = new_loans.headline
    stressed = book.stress.scenarios[1:]
    extras: Metrics = {}
    if len(stressed):
        extras["economic_scenarios"] = {row.pop("name"): row for row in rows_of(stressed)}
    if allowance:
        extras["allowance"] = allowance.headline()
    if rates.index:  # next month's walk starts from these
        extras["curve"] = {"source": rates.described, "forward_rates": rates.index.forward_rates}
    return {
        "discount_rate": new_loans.discount_rate,
        "book": book.headline(),
        "scenarios": {row["name"]: row["mean"] for row in rows_of(book.scenarios)},
        "new_loans": dict(
            zip(typical["segment"], rows_of(typical.reindex(columns=fields)), strict=True)
        ),
        "not_priced": new_loans.not_priced,
        **extras,
        "warnings": [
            *book.warnings,
            *book.stress.warnings,
            *new_loans.warnings,
            *(allowance.warnings if allowance else ()),
        ],
    }
