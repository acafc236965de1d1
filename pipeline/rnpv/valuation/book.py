"""The value of the loans outstanding, and everything that is said about it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rnpv.basics.months import format_month
from rnpv.engine import distribution
from rnpv.engine.book import Book, Shares
from rnpv.engine.cash import CashFlows, expected_cash
from rnpv.engine.pricing import starts
from rnpv.engine.schedules import discount_factors, internal_rate, monthly_discount_rate
from rnpv.errors import InputError
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.params import Params
from rnpv.runtime.threads import single_threaded
from rnpv.valuation.book_value import BookValue
from rnpv.valuation.holdings import Holdings, find_holdings
from rnpv.valuation.ranges import with_ranges
from rnpv.valuation.scenarios import run_scenarios, run_sensitivities

ADDITIVE = ["balance", "present_value", "mean", "sd_contribution", "ecl_12_months", "ecl_lifetime"]
_FLOWS = (
    "interest", "principal", "prepayments", "charges", "recoveries", "servicing", "net",
    "defaults", "losses", "balance",
)  # fmt: skip
_BINS = 60


@single_threaded
def value_history(model: Model, history: History, params: Params, start: str = "now") -> BookValue:
    """Value what is outstanding at `history.as_of`, from B, G or today's uncertain state."""
    if start not in starts(model):
        raise InputError(f'The start is B, G or now, not "{start}".')
    settings, p_bad = params.valuation, starts(model)[start]
    held = find_holdings(model, history, settings)
    apart = held.apart.groupby("reason")["balance"].agg(loans="size", balance="sum")
    found = BookValue(
        history.as_of,
        settings.discount_rate,
        start,
        not_valued=apart.reset_index(),
        roll_rates=held.roll_rates,
        roll_source=held.roll_source,
        warnings=held.warnings,
        per_loan=_with_apart(held.labels.reindex(columns=[*held.labels, *ADDITIVE]), held),
    )
    if not held.positions.balance.any():
        return found

    monthly = monthly_discount_rate(settings.discount_rate)
    book = Book(held.positions, held.outlook(model).starting(p_bad), monthly)
    totals, shares, balance = book.totals(p_bad), book.shares(p_bad), held.positions.balance.sum()
    cash = expected_cash(book.cohorts, book.outlook)
    if not abs(cash.present_value(monthly) - totals.present_value) <= 1e-8 * _scale(cash):
        raise ArithmeticError("The forward and backward routes disagree on the book's value.")
    loans = _per_loan(held, book, shares, p_bad)
    sample = distribution.simulate_book(book, shares, settings.paths, settings.seed)
    rnpv, mean = sample.values - balance, totals.present_value - balance
    loss = distribution.chance_below(rnpv, -1e-9 * balance)
    earned = internal_rate(balance, cash.net)
    found = replace(
        found,
        loans=len(loans),
        balance=float(balance),
        mean=float(mean),
        sd=totals.sd,
        systematic_sd=totals.systematic**0.5,
        diversifiable_sd=totals.diversifiable**0.5,
        ecl_12_months=float(loans["ecl_12_months"].sum()),
        ecl_lifetime=float(loans["ecl_lifetime"].sum()),
        expected_yield=None if earned is None else (1 + earned) ** 12 - 1,
        chance_of_loss=loss.value,
        chance_of_loss_se=loss.se,
        tail=_tail(rnpv, mean, settings.confidence),
        histogram=_histogram(rnpv),
        paths=settings.paths,
        simulated_singly=sample.singly,
        by_start=_by_start(model, book),
        by_segment=_contributions(loans, "segment"),
        by_vintage=_contributions(loans, "vintage"),
        by_status=_contributions(loans, "status"),
        cash_flows=_cash_flows(cash, history.as_of, monthly),
        scenarios=run_scenarios(book, settings.discount_rate, params.scenarios),
        sensitivities=run_sensitivities(book, settings.discount_rate),
        per_loan=_with_apart(loans, held),
    )
    return with_ranges(found, model, book, rnpv, settings.seed)


def _scale(cash: CashFlows) -> float:
    return float(np.sum(np.abs(cash.net) + cash.defaults + cash.servicing))


def _per_loan(held: Holdings, book: Book, shares: Shares, p_bad: float) -> pd.DataFrame:
    """A loan's contribution to the deviation is its covariance with the book, over the book's."""
    positions, sd = held.positions, book.totals(p_bad).sd
    soon, ever = book.credit_losses(p_bad)
    return held.labels.assign(
        age=positions.age,
        remaining=positions.remaining,
        unpaid=positions.unpaid,
        rate=12 * positions.monthly_rate,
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


def _cash_flows(cash: CashFlows, as_of: int, monthly_rate: float) -> pd.DataFrame:
    months = len(cash.balance)
    return pd.DataFrame(
        {
            "month": [format_month(as_of + ahead + 1) for ahead in range(months)],
            **{name: getattr(cash, name) for name in _FLOWS},
            "discounted": cash.net * discount_factors(monthly_rate, months),
        }
    )


def _tail(rnpv: np.ndarray, mean: float, levels: tuple[float, ...]) -> pd.DataFrame:
    rows = []
    for confidence in sorted(set(levels)):
        row = {"confidence": confidence}
        for measure in (distribution.value_at_risk, distribution.expected_shortfall):
            found = measure(rnpv, mean, confidence)
            row |= {measure.__name__: found.value, f"{measure.__name__}_se": found.se}
        rows.append(row)
    return pd.DataFrame(rows)


def _histogram(rnpv: np.ndarray) -> pd.DataFrame:
    low, high = rnpv.min(), rnpv.max()
    margin = 1e-6 * max(abs(low), abs(high), 1.0)
    counts, edges = np.histogram(rnpv, _BINS, (low - margin, high + margin))
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": counts / len(rnpv)})
