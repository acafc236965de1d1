"""The paper's tables for a typical recent loan of each segment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.contracts.loan import Loan
from rnpv.contracts.rates import effective_rate, level_instalment
from rnpv.contracts.terms import PERIODS
from rnpv.engine.frontier import FrontierPoint, segment_frontier
from rnpv.engine.quotes import Quote, price_segment
from rnpv.errors import InputError
from rnpv.histories.contracts.columns import regular_schedules
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.params import ValuationParams
from rnpv.runtime.records import Frame
from rnpv.runtime.threads import on_every_core, single_threaded
from rnpv.valuation.matching import UNMATCHED, match_segments

RECENT_MONTHS = 12
FEWEST_DEFAULTS = 3
"""A segment is priced if it had these, or would have at the whole book's rate."""
STOPPED, NO_EVIDENCE = "nothing lent in the last 12 months", "too little history of its own"
FRONTIERS = 24
"""Each is a simulation, so only the segments that lent most get one."""
_BATCH = 34  # segments; fewer are not worth starting a process for


@dataclass(frozen=True)
class NewLoans:
    """What one more loan of each segment would be worth."""

    discount_rate: float
    """The headline rate, which is among those quoted."""
    typical: Frame
    """segment, loans, lent, last_lent (month), amount, term, rate, instalment (the first that
    repays principal) and contract (its shape, in words)."""
    quotes: Frame
    """The fields of `Quote`."""
    frontier: Frame
    """The fields of `FrontierPoint`, from today's state."""
    not_priced: dict[str, str] = field(default_factory=dict)
    """The other segments, each with the reason."""

    @property
    def single(self) -> pd.DataFrame:
        """The quotes for one loan at the headline rate, from each start."""
        quotes = self.quotes
        return quotes[(quotes["loans"] == 1) & (quotes["discount_rate"] == self.discount_rate)]

    @property
    def headline(self) -> pd.DataFrame:
        """Each typical loan beside its quote from today's state at the headline rate."""
        if self.typical.empty:
            return self.typical
        chosen = self.single.query("start == 'now'")
        return self.typical.merge(chosen.drop(columns="loans"), on="segment")


def typical_loans(model: Model, history: History) -> pd.DataFrame:
    """The median amount and amount-weighted rate of each segment's last year of lending.

    `shape` holds the arguments of `Loan.level` that make it the commonest kind of contract.
    `evidence` is the segment's defaults, or those at the whole book's rate if that is more.
    """
    rows, all_loans = [], history.loans
    months = last_age_at_risk(all_loans, history.as_of) - all_loans["entry_age"]
    usual = months * (all_loans["status"] == "default").sum() / max(months.sum(), 1)
    for position, loans in history.loans.groupby(match_segments(model, history)):
        if position == UNMATCHED:
            continue
        last = loans["origination"].max()
        recent = loans[loans["origination"] > last - RECENT_MONTHS]
        term, amount = int(recent["term"].mode()[0]), float(recent["amount"].median())
        rate = round(12 * float(np.average(recent["monthly_rate"], weights=recent["amount"])), 6)
        shape = _commonest_shape(recent[recent["term"] == term], amount, rate)
        instalment = float(level_instalment(amount, rate / 12, term))
        if shape:
            flows = Loan.level(amount, **shape).instalments
            instalment = float(flows[flows > 0][shape["interest_only"] % shape["term"]])
        rows.append(
            {
                "segment": model.segments[position].name,
                "loans": len(recent),
                "lent": float(recent["amount"].sum()),
                "last_lent": int(last),
                "amount": amount,
                "term": term,
                "rate": rate,
                "instalment": instalment,
                "contract": _in_words(shape, amount),
                "evidence": max((loans["status"] == "default").sum(), usual[loans.index].sum()),
                "shape": shape or {"term": term, "instalment": instalment},
            }
        )
    return pd.DataFrame(rows)


def _commonest_shape(loans: pd.DataFrame, amount: float, rate: float) -> dict[str, Any]:
    """Of loans with one term. Nothing where they are level and monthly."""
    schedules = regular_schedules(loans)
    balloon = schedules.balloon / loans["amount"].to_numpy()
    kinds = pd.DataFrame({**vars(schedules.shape), "has_balloon": balloon > 0})
    period, count, amortising, equal_principal, has_balloon = commonest = (
        kinds.value_counts().idxmax()
    )
    term = int(schedules.remaining[0])
    if amortising == term and not (equal_principal or has_balloon):
        return {}
    share = (
        np.median(balloon[(kinds == commonest).all(axis=1)]) if has_balloon and amortising else 0
    )
    return {
        "term": int(count),
        "rate": float(effective_rate(rate / 12)) if period > 1 else rate,
        "rate_basis": "effective" if period > 1 else "nominal",
        "frequency": next(name for name, months in PERIODS.items() if months == period),
        "repayment": "equal_principal" if equal_principal else "level",
        "balloon": float(min(share, 1) * amount),
        "interest_only": int(count - amortising),
        "deferral": max(term - int(count * period), 0),
    }


def _in_words(shape: dict[str, Any], amount: float) -> str:
    if not shape:
        return "level, monthly"
    only = shape["interest_only"]
    words = {
        "interest only" if only == shape["term"] else shape["repayment"].replace("_", " "): True,
        shape["frequency"]: True,
        f"first {only} interest only": 0 < only < shape["term"],
        f"{shape['balloon'] / amount:.0%} balloon": shape["balloon"],
        f"deferred {count_of(shape['deferral'], 'month')}": shape["deferral"],
    }
    return ", ".join(text for text, applies in words.items() if applies)


def value_new_loans(model: Model, history: History, params: ValuationParams) -> NewLoans:
    """Quote each typical loan from B, G and today's state, at every rate and portfolio size."""
    typical = typical_loans(model, history)
    thin = (typical["evidence"] < FEWEST_DEFAULTS) & (not model.diagnostics.get("default_assumed"))
    stopped = typical["last_lent"] <= history.as_of - RECENT_MONTHS
    reasons = pd.Series(np.where(stopped, STOPPED, NO_EVIDENCE), typical["segment"])
    not_priced = reasons[(stopped | thin).to_numpy()].to_dict()
    typical = typical[~(stopped | thin)].reset_index(drop=True)
    marked = typical.assign(large=typical.index.isin(typical["lent"].nlargest(FRONTIERS).index))
    batches = [marked[first : first + _BATCH] for first in range(0, len(typical), _BATCH)]
    priced = list(on_every_core(_price, ((model, b, params) for b in batches), len(batches)))
    return NewLoans(
        params.discount_rate,
        typical.drop(columns=["shape", "evidence"]),
        _table([quote for quotes, _ in priced for quote in quotes]),
        _table([point for _, points in priced for point in points]),
        not_priced,
    )


@single_threaded
def _price(
    model: Model, typical: pd.DataFrame, params: ValuationParams
) -> tuple[list[Quote], list[FrontierPoint]]:
    """Some typical loans' quotes, and the frontiers of the `large` ones."""
    segments, now = {s.name: s for s in model.segments}, {"now": model.p_bad_now}
    rates = sorted({params.discount_rate, *params.discount_rates})
    sizes, quotes, frontier = sorted({1, *params.portfolio_sizes}), [], []
    for row in typical.itertuples():
        segment = segments[row.segment]
        if params.servicing_cost >= row.amount:
            raise InputError(
                f'"valuation.servicing_cost" is money for each loan and month, and is more than '
                f'the typical loan of "{row.segment}", {row.amount:,.2f}.'
            )
        loan = Loan.level(
            row.amount,
            **row.shape,
            prepayment_charge=params.prepayment_charge,
            upfront_fee=params.upfront_fee_share * row.amount,
            servicing_cost=params.servicing_cost,
        )
        in_full = [params.discount_rate]
        quotes += price_segment(model, segment, loan, rates, sizes, params.seed, {}, in_full)
        if row.large:
            frontier += segment_frontier(
                model, segment, loan, now, sizes, params.loss_chance, params.seed, features={}
            )
    return quotes, frontier


def _table(records: Sequence[object]) -> pd.DataFrame:
    return pd.DataFrame(
        {k: np.nan if v is None else v for k, v in vars(r).items()} for r in records
    )
