"""The value of the loans outstanding: the view of a projection that `rnpv book` prints."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Floats
from rnpv.basics.months import format_month
from rnpv.engine import tail
from rnpv.engine.draws import central_range
from rnpv.engine.forward import month_by_month
from rnpv.histories.history import History
from rnpv.histories.scores import changed_features
from rnpv.model import Model
from rnpv.params import Params
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.balances import doubts, tie_out
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.portfolio import Portfolio
from rnpv.valuation.projection import Projection, project
from rnpv.valuation.ranges import find_ranges
from rnpv.valuation.scenarios import rate_risk, run_scenarios, run_sensitivities, run_stress
from rnpv.valuation.selection import check_adjustments

ADDITIVE = ["balance", "present_value", "mean", "sd_contribution", "ecl_12_months", "ecl_lifetime"]
_LOSS_MARGIN = 1e-9  # a shortfall under this share of the balance is rounding, and no loss
_BINS = 60
_NO_RANGES = "No ranges are given: the model does not say how uncertain its parameters are."


def project_history(
    model: Model, history: History, params: Params, start: str = "now"
) -> Projection:
    """The loans outstanding at `history.as_of`, under the model and the settings."""
    assumptions = replace(Assumptions.of(model, history, params), start=start)
    warnings = check_adjustments(assumptions.adjustments, model, history)
    return replace(project(Portfolio.of(history), assumptions), warnings=tuple(warnings))


def projection_warnings(projection: Projection) -> list[str]:
    """All that is in doubt about the loans and their model."""
    return [*projection.warnings, *doubts(projection), *fitness_warnings(projection)]


def fitness_warnings(projection: Projection) -> list[str]:
    """Signs that the model was fitted on other loans, or in another month."""
    model = projection.assumptions.model
    held = projection.portfolio.held
    warnings = changed_features(model.hazard_effects.features, held)
    as_of = format_month(held.as_of)
    if model.as_of not in (None, as_of):
        hindsight = " and its hazards hold hindsight" if str(model.as_of) > as_of else ""
        warnings.append(
            f"The model is as of {model.as_of} and the loans as of {as_of}, so its state of the "
            f"market is that of another month{hindsight}."
        )
    return warnings


@single_threaded
def value_of(projection: Projection) -> BookValue:
    """Everything that is said about a book's value."""
    assumptions = projection.assumptions
    as_of = projection.portfolio.history.as_of
    failed = projection.defaulted
    months = [format_month(as_of + 1 + ahead) for ahead in range(len(failed.cash))]
    by_reason = projection.not_valued.groupby("reason")["balance"].agg(loans="size", balance="sum")
    book = BookValue(
        as_of=as_of,
        discount_rate=assumptions.settings.discount_rate,
        curve=assumptions.rates.described,
        start=assumptions.start,
        not_valued=by_reason.reset_index(),
        roll_rates=assumptions.roll_rates.rates,
        roll_source=assumptions.roll_rates.source,
        defaulted={"loans": len(failed.loans), **failed.loans.drop(columns="loan_id").sum()},
        defaulted_cash=pd.DataFrame({"month": months, "recoveries": failed.cash}),
        per_default=failed.loans,
        tie_out=tie_out(projection),
        warnings=(*projection_warnings(projection), *failed.warnings),
    )
    if not projection.positions.balance.any():
        named = projection.loans[["loan_id", "segment", "vintage", "status"]]
        loans = named.reindex(columns=[*named, *ADDITIVE])
        return replace(book, per_loan=_with_not_valued(loans, projection))

    loans = projection.per_loan
    (outcomes,) = projection.simulation.values - projection.balance
    loss = tail.chance_below(outcomes, -_LOSS_MARGIN * projection.balance)
    ranges = find_ranges(projection)
    if ranges:
        low, high = np.clip(loss.interval, 0, 1).tolist()
        ranges |= {"chance_of_loss": (low, high), "outcome": central_range(outcomes)}
    flat_rate = projection.yield_at(projection.present_value) if assumptions.rates.index else None
    book = replace(
        book,
        **rate_risk(projection),  # type: ignore[arg-type]
        discount_rate=book.discount_rate if flat_rate is None else round(flat_rate, 4),
        floating_balance=float(projection.positions.balance[projection.floats].sum()),
        stress=run_stress(projection),
        at_unseen_ages=_at_unseen_ages(projection),
        loans=len(loans),
        balance=projection.balance,
        mean=projection.mean,
        sd=projection.sd,
        systematic_sd=projection.totals.systematic**0.5,
        diversifiable_sd=projection.totals.diversifiable**0.5,
        total_sd=_total_sd(projection),
        ecl_12_months=projection.ecl_12_months,
        ecl_lifetime=projection.ecl_lifetime,
        expected_yield=projection.expected_yield,
        chance_of_loss=loss.value,
        chance_of_loss_se=loss.se,
        ranges=ranges,
        band=projection.band,
        tail=_tail(projection),
        histogram=_histogram(outcomes),
        paths=len(outcomes),
        simulated_singly=projection.simulation.singly,
        by_start=_by_start(projection),
        by_segment=_contributions(loans, "segment"),
        by_vintage=_contributions(loans, "vintage"),
        by_status=_contributions(loans, "status"),
        cash_flows=projection.cash_flows,
        scenarios=run_scenarios(projection, assumptions.stresses),
        sensitivities=run_sensitivities(projection),
        warnings=book.warnings if ranges else (*book.warnings, _NO_RANGES),
        per_loan=_with_not_valued(loans, projection),
    )
    if not assumptions.adjustments:
        return book
    return replace(book, adjustments=_adjustments(projection), unadjusted=_unadjusted(projection))


def _adjustments(projection: Projection) -> pd.DataFrame:
    """Each one's loans, and the change that it makes on top of those before it."""
    adjustments = projection.assumptions.adjustments
    covered = projection.placement.applies[:, projection.positions.profiles.group]
    in_turn = [projection.with_adjustments(count) for count in range(len(adjustments) + 1)]
    return pd.DataFrame(
        {
            **adjustment.model_dump(exclude={"where"}),
            "months": 0 if adjustment.has_ended else adjustment.months,
            "scope": adjustment.scope,
            "lasts": adjustment.lasts,
            "loans": int(theirs.sum()),
            "balance": float(projection.positions.balance[theirs].sum()),
            "change": after.present_value - before.present_value,
            "ecl_change": after.ecl_lifetime - before.ecl_lifetime,
            "defaulted_change": after.defaulted.present_value - before.defaulted.present_value,
        }
        for adjustment, theirs, before, after in zip(
            adjustments, covered, in_turn, in_turn[1:], strict=False
        )
    )


def _unadjusted(projection: Projection) -> dict[str, float]:
    """The main figures of the model alone."""
    plain = projection.with_adjustments(0)
    farthest = _tail(plain).iloc[-1]
    return {
        **plain.summary(),
        "total_sd": _total_sd(plain),
        "value_at_risk": float(farthest["value_at_risk"]),
        "expected_shortfall": float(farthest["expected_shortfall"]),
    }


def _total_sd(projection: Projection) -> float:
    if projection.assumptions.model.uncertainty is None:
        return projection.sd
    return float(projection.simulation.values.std())


def _at_unseen_ages(projection: Projection) -> float:
    """The share of the balance that should still be owed when the fit's evidence runs out."""
    cohorts = projection.placement.cohorts
    profiles = cohorts.profiles
    ages = (getattr(each, "observed_age", None) for each in projection.assumptions.model.segments)
    seen = np.array([age if isinstance(age, int) else np.inf for age in ages])
    wait = np.maximum(seen[profiles.segment] - profiles.age, 0)
    months = range(int(wait[wait < profiles.remaining].max(initial=-1)) + 1)
    owed = 0.0
    for ahead, month in zip(months, month_by_month(profiles, projection.outlook), strict=False):
        live = profiles.live(ahead)
        owed += (month.on_book * (wait[live] == ahead)) @ cohorts.balance[ahead, live]
    return float(owed / cohorts.balance[0].sum())


def _with_not_valued(loans: pd.DataFrame, projection: Projection) -> pd.DataFrame:
    apart = projection.not_valued
    if apart.empty:
        return loans
    apart = apart.assign(status="not valued: " + apart["reason"]).drop(columns="reason")
    whole = [name for name in ("vintage", "age", "remaining", "unpaid") if name in loans]
    return pd.concat([loans.astype(dict.fromkeys(whole, "Int64")), apart], ignore_index=True)


def _contributions(loans: pd.DataFrame, key: str) -> pd.DataFrame:
    groups = loans.groupby(key, observed=True)
    table = pd.concat([groups.size().rename("loans"), groups[ADDITIVE].sum()], axis=1)
    return table.reset_index().astype({key: str})


def _by_start(projection: Projection) -> pd.DataFrame:
    starts = projection.assumptions.model.starts
    return pd.DataFrame(
        {
            "start": start,
            "mean": totals.present_value - projection.balance,
            "sd": totals.sd,
            "systematic_sd": totals.systematic**0.5,
            "diversifiable_sd": totals.diversifiable**0.5,
        }
        for start, totals in zip(
            starts, map(projection.moments.totals, starts.values()), strict=True
        )
    )


def _tail(projection: Projection) -> pd.DataFrame:
    (values,) = projection.simulation.values
    rows = []
    for confidence in sorted(set(projection.assumptions.settings.confidence)):
        row = {"confidence": confidence}
        for measure in (tail.value_at_risk, tail.expected_shortfall):
            name = measure.__name__
            fall = measure(values, projection.present_value, confidence)
            row |= {name: fall.value, f"{name}_se": fall.se}
            if projection.assumptions.model.uncertainty:
                row[f"{name}_low"], row[f"{name}_high"] = fall.interval
        rows.append(row)
    return pd.DataFrame(rows)


def _histogram(outcomes: Floats) -> pd.DataFrame:
    margin = 1e-6 * max(np.abs(outcomes).max(), 1.0)
    counts, edges = np.histogram(
        outcomes, _BINS, (outcomes.min() - margin, outcomes.max() + margin)
    )
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": counts / len(outcomes)})
