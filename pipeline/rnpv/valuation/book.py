"""The value of the loans outstanding, and everything that is said about it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.discounting import DiscountCurve
from rnpv.contracts.rates import effective_rate, internal_rate
from rnpv.economy.curves import Rates, rates_of
from rnpv.engine import distribution
from rnpv.engine.book import Book, Shares
from rnpv.engine.cash import CashFlows
from rnpv.engine.draws import Draws
from rnpv.engine.projection import project
from rnpv.engine.quotes import starts
from rnpv.errors import InputError
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.params import Params, ValuationParams
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.defaulted import value_defaulted
from rnpv.valuation.figures import LOSS_MARGIN, Figures
from rnpv.valuation.holdings import Holdings, find_holdings
from rnpv.valuation.ranges import ends, find_ranges
from rnpv.valuation.repricing import Repricing
from rnpv.valuation.scenarios import run_scenarios, run_sensitivities
from rnpv.valuation.stress import run_stress
from rnpv.valuation.tie_out import tie_out

ADDITIVE = ["balance", "present_value", "mean", "sd_contribution", "ecl_12_months", "ecl_lifetime"]
_FLOWS = (
    "interest", "principal", "prepayments", "charges", "recoveries", "servicing", "net",
    "defaults", "losses", "balance",
)  # fmt: skip
_BINS = 60
_NO_RANGES = "No ranges are given: the model does not say how uncertain its parameters are."


@single_threaded
def value_history(
    model: Model, history: History, params: Params, start: str = "now", warnings: Sequence[str] = ()
) -> BookValue:
    """Value the loans outstanding at `history.as_of`.

    Parameters
    ----------
    model, history, params
        The model, the loans and the settings.
    start
        The state of the next month: B, G, or now for as likely Bad as the model says.
    warnings
        To stand before the valuation's own.
    """
    if start not in starts(model):
        raise InputError(f'The start is B, G or now, not "{start}".')
    settings, p_bad = params.valuation, starts(model)[start]
    rates = rates_for(history, settings)
    held = find_holdings(model, history, settings, rates.index)
    apart = held.apart.groupby("reason")["balance"].agg(loans="size", balance="sum")
    curve = rates.discount
    failed = value_defaulted(model, history, curve, params.recovery.workout_months)
    warnings = (*warnings, *held.warnings, *failed.warnings)
    basis: dict[str, Any] = {
        "as_of": history.as_of,
        "discount_rate": settings.discount_rate,
        "curve": rates.described,
        "start": start,
        "not_valued": apart.reset_index(),
        "roll_rates": held.roll_rates,
        "roll_source": held.roll_source,
        "defaulted": {"loans": len(failed.loans)}
        | {name: float(failed.loans[name].sum()) for name in failed.loans.columns[1:]},
        "defaulted_cash": pd.DataFrame(
            {"month": _months(history.as_of, len(failed.cash)), "recoveries": failed.cash}
        ),
        "per_default": failed.loans,
        "tie_out": tie_out(history, held, failed),
    }
    if not held.positions.balance.any():
        loans = held.labels.reindex(columns=[*held.labels, *ADDITIVE])
        return BookValue(**basis, warnings=warnings, per_loan=_with_apart(loans, held))

    book = Book(
        held.positions, held.outlook(model.in_season_of(history.as_of)).starting(p_bad), curve
    )
    exact, shares = Figures.of(book), book.shares(p_bad)
    loans = _per_loan(held, book, shares, p_bad)
    names, fixed = [segment.name for segment in model.segments], None if start == "now" else p_bad
    draws = Draws(book.outlook, model.uncertainty, names, settings.seed, fixed)
    sample = distribution.simulate_book(book, shares, draws, settings.paths)
    rnpv = sample.values - exact.balance
    loss = distribution.chance_below(rnpv, -LOSS_MARGIN * exact.balance)
    ranges = find_ranges(book, exact, draws)
    if ranges:
        low, high = np.clip(loss.interval, 0, 1).tolist()
        ranges |= {"chance_of_loss": (low, high), "outcome": ends(rnpv)}
    repricing = Repricing(
        book, held.floats, lambda index: find_holdings(model, history, settings, index).positions
    )
    duration, pv01 = repricing.rate_risk(rates)
    if rates.index and np.isfinite(
        same := internal_rate(exact.totals.present_value, exact.cash.net)
    ):
        basis["discount_rate"] = round(float(effective_rate(same)), 4)
    return BookValue(
        **basis,
        duration=duration,
        pv01=pv01,
        floating_balance=float(held.positions.balance[held.floats].sum()),
        stress=run_stress(model.in_season_of(history.as_of), book, repricing, rates, history.as_of),
        at_unseen_ages=_at_unseen_ages(model, book),
        loans=len(loans),
        balance=exact.balance,
        mean=exact.mean,
        sd=exact.totals.sd,
        systematic_sd=exact.totals.systematic**0.5,
        diversifiable_sd=exact.totals.diversifiable**0.5,
        total_sd=float(rnpv.std()) if ranges else exact.totals.sd,
        ecl_12_months=float(exact.cash.ecl_12_months),
        ecl_lifetime=float(exact.cash.ecl_lifetime),
        expected_yield=exact.expected_yield,
        chance_of_loss=loss.value,
        chance_of_loss_se=loss.se,
        ranges=ranges,
        tail=_tail(rnpv, exact.mean, settings.confidence, with_ends=bool(ranges)),
        histogram=_histogram(rnpv),
        paths=len(rnpv),
        simulated_singly=sample.singly,
        by_start=_by_start(model, book),
        by_segment=_contributions(loans, "segment"),
        by_vintage=_contributions(loans, "vintage"),
        by_status=_contributions(loans, "status"),
        cash_flows=_cash_flows(exact.cash, history.as_of, curve),
        scenarios=run_scenarios(repricing, rates, params.scenarios),
        sensitivities=run_sensitivities(repricing, rates),
        warnings=(*warnings, *([] if ranges else [_NO_RANGES])),
        per_loan=_with_apart(loans, held),
    )


def rates_for(history: History, settings: ValuationParams) -> Rates:
    """The curve or the flat rate. Floating loans need the first."""
    rates = rates_of(settings, history.as_of)
    if rates.index is None and "margin" in history.loans:
        floating = history.outstanding().loans.dropna(subset="margin")["loan_id"]
        if len(floating):
            raise InputError(
                f"The book has {count_of(len(floating), 'floating loan')}, such as "
                f"{quoted(floating[:1])}, and no curve to project their rates by. Name one with "
                '--curve or "valuation.curve".'
            )
    return rates


def _at_unseen_ages(model: Model, book: Book) -> float:
    profiles, owed = book.cohorts.profiles, 0.0
    ages = (getattr(segment, "observed_age", None) for segment in model.segments)
    seen = np.array([age if isinstance(age, int) else np.inf for age in ages])
    wait = np.maximum(seen[profiles.segment] - profiles.age, 0)
    months = range(int(wait[wait < profiles.remaining].max(initial=-1)) + 1)
    for ahead, month in zip(months, project(profiles, book.outlook), strict=False):
        live = slice(len(month.on_book))
        owed += (month.on_book * (wait[live] == ahead)) @ book.cohorts.balance[ahead, live]
    return float(owed / book.cohorts.balance[0].sum())


def _per_loan(held: Holdings, book: Book, shares: Shares, p_bad: float) -> pd.DataFrame:
    """A loan's `sd_contribution` is its covariance with the book over the book's `sd`."""
    positions, sd = held.positions, book.totals(p_bad).sd
    soon, ever = book.credit_losses(p_bad)
    return held.labels.assign(
        age=positions.profiles.age,
        remaining=positions.profiles.remaining,
        unpaid=positions.profiles.unpaid,
        rate=12 * positions.schedules.monthly_rate,
        balance=positions.balance,
        present_value=shares.present_value,
        mean=shares.present_value - positions.balance,
        sd=np.sqrt(shares.variance),
        sd_contribution=(shares.systematic + shares.diversifiable) / sd if sd else 0.0,
        ecl_12_months=soon,
        ecl_lifetime=ever,
    )


def _with_apart(loans: pd.DataFrame, held: Holdings) -> pd.DataFrame:
    if held.apart.empty:
        return loans
    apart = held.apart.assign(status="not valued: " + held.apart["reason"]).drop(columns="reason")
    whole = [name for name in ("vintage", "age", "remaining", "unpaid") if name in loans]
    return pd.concat([loans.astype(dict.fromkeys(whole, "Int64")), apart], ignore_index=True)


def _contributions(loans: pd.DataFrame, key: str) -> pd.DataFrame:
    groups = loans.groupby(key, observed=True)
    table = pd.concat([groups.size().rename("loans"), groups[ADDITIVE].sum()], axis=1)
    return table.reset_index().astype({key: str})


def _by_start(model: Model, book: Book) -> pd.DataFrame:
    totals = {start: book.totals(p_bad) for start, p_bad in starts(model).items()}
    return pd.DataFrame(
        {
            "start": start,
            "mean": total.present_value - book.positions.balance.sum(),
            "sd": total.sd,
            "systematic_sd": total.systematic**0.5,
            "diversifiable_sd": total.diversifiable**0.5,
        }
        for start, total in totals.items()
    )


def _months(as_of: int, count: int) -> list[str]:
    return [format_month(as_of + ahead + 1) for ahead in range(count)]


def _cash_flows(cash: CashFlows, as_of: int, curve: DiscountCurve) -> pd.DataFrame:
    months = len(cash.balance)
    return pd.DataFrame(
        {
            "month": _months(as_of, months),
            **{name: getattr(cash, name) for name in _FLOWS},
            "discounted": cash.net * curve.factors(months),
            "partial_prepayments": cash.partial_prepayments,
            "cpr": cash.cpr,
        }
    )


def _tail(
    rnpv: np.ndarray, mean: float, levels: tuple[float, ...], with_ends: bool
) -> pd.DataFrame:
    rows = []
    for confidence in sorted(set(levels)):
        row = {"confidence": confidence}
        for measure in (distribution.value_at_risk, distribution.expected_shortfall):
            name, fall = measure.__name__, measure(rnpv, mean, confidence)
            row |= {name: fall.value, f"{name}_se": fall.se}
            if with_ends:
                low, high = fall.interval
                row |= {f"{name}_low": low, f"{name}_high": high}
        rows.append(row)
    return pd.DataFrame(rows)


def _histogram(rnpv: np.ndarray) -> pd.DataFrame:
    low, high = rnpv.min(), rnpv.max()
    margin = 1e-6 * max(abs(low), abs(high), 1.0)
    counts, edges = np.histogram(rnpv, _BINS, (low - margin, high + margin))
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": counts / len(rnpv)})
