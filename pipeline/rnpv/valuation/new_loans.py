"""The paper's tables for a typical recent loan of each segment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rnpv.adjustments import Adjustment
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of, quoted
from rnpv.contracts.loan import Loan
from rnpv.contracts.rates import effective_rate, level_instalment
from rnpv.contracts.terms import PERIODS
from rnpv.engine.frontier import FrontierPoint, frontier_points
from rnpv.engine.quotes import Application, Quote, quote
from rnpv.errors import InputError
from rnpv.histories.contracts.columns import regular_schedules
from rnpv.histories.counts import last_age_at_risk
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.params import ValuationParams
from rnpv.runtime.records import Frame
from rnpv.runtime.threads import on_every_core, single_threaded
from rnpv.valuation.assumptions import Assumptions
from rnpv.valuation.pricing import new_loan_facts
from rnpv.valuation.selection import UNMATCHED, match_segments

RECENT_MONTHS = 12
FEWEST_DEFAULTS = 3
"""A segment is priced if it had these, or would have at the whole book's rate."""
STOPPED = "nothing lent in the last 12 months"
NO_EVIDENCE = "too little history of its own"
FRONTIERS = 24
"""Each is a simulation, so only the segments that lent most get one."""
_TYPICAL = (
    "segment", "loans", "lent", "last_lent", "amount", "term", "rate", "instalment", "contract",
)  # fmt: skip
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
    warnings: tuple[str, ...] = ()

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
    defaulted = history.loans["status"] == "default"
    months = last_age_at_risk(history.loans, history.as_of) - history.loans["entry_age"]
    usual = months * defaulted.sum() / max(months.sum(), 1)
    rows = []
    for position, loans in history.loans.groupby(match_segments(model, history)):
        if position == UNMATCHED:
            continue
        last = loans["origination"].max()
        recent = loans[loans["origination"] > last - RECENT_MONTHS]
        term = int(recent["term"].mode()[0])
        amount = float(recent["amount"].median())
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
                "evidence": max(defaulted[loans.index].sum(), usual[loans.index].sum()),
                "shape": shape or {"term": term, "instalment": instalment},
            }
        )
    return pd.DataFrame(rows, columns=[*_TYPICAL, "evidence", "shape"])


def _commonest_shape(loans: pd.DataFrame, amount: float, rate: float) -> dict[str, Any]:
    """Of loans with one term. Nothing where they are level and monthly."""
    schedules = regular_schedules(loans)
    balloon = schedules.balloon / loans["amount"].to_numpy()
    kinds = pd.DataFrame({**vars(schedules.shape), "has_balloon": balloon > 0})
    commonest = kinds.value_counts().idxmax()
    period, count, amortising, equal_principal, has_balloon = commonest
    term = int(schedules.remaining[0])
    if amortising == term and not (equal_principal or has_balloon):
        return {}
    share = np.median(balloon[(kinds == commonest).all(axis=1)]) if amortising else 0
    return {
        "term": int(count),
        "rate": float(effective_rate(rate / 12)) if period > 1 else rate,
        "rate_basis": "effective" if period > 1 else "nominal",
        "frequency": next(name for name, months in PERIODS.items() if months == period),
        "repayment": "equal_principal" if equal_principal else "level",
        "balloon": float(np.clip(share, 0, 1) * amount),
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


def value_new_loans(history: History, assumptions: Assumptions, discount_rate: float) -> NewLoans:
    """Quote each typical loan from B, G and today's state, at every rate and portfolio size."""
    model = assumptions.model
    typical = typical_loans(model, history)
    rests_on_these_loans = model.as_of == format_month(history.as_of) and model.uncertainty
    is_fitted = bool(rests_on_these_loans) and not model.diagnostics.get("default_assumed")
    thin = (typical["evidence"] < FEWEST_DEFAULTS) & is_fitted
    stopped = typical["last_lent"] <= history.as_of - RECENT_MONTHS
    reasons = pd.Series(np.where(stopped, STOPPED, NO_EVIDENCE), typical["segment"])
    typical = typical[~(stopped | thin)].reset_index(drop=True)
    applications = [_application(row, assumptions, history.as_of) for row in typical.itertuples()]
    is_large = typical.index.isin(typical["lent"].astype(float).nlargest(FRONTIERS).index)
    settings = assumptions.settings.model_copy(update={"discount_rate": discount_rate})
    batches = [slice(first, first + _BATCH) for first in range(0, len(typical), _BATCH)]
    jobs = ((applications[batch], is_large[batch], settings) for batch in batches)
    priced = list(on_every_core(_price, jobs, len(batches)))
    undecided = [
        adjustment.reason
        for adjustment in assumptions.adjustments
        if any(_covers(adjustment, each, history.as_of) is None for each in applications)
    ]
    warning = (
        f"The prices of new loans leave out the adjustment {quoted(undecided)}, which covers only "
        "part of a segment. Price such a loan with rnpv price --params --where."
    )
    return NewLoans(
        discount_rate,
        typical[list(_TYPICAL)],
        _table([each for quotes, _ in priced for each in quotes]),
        _table([point for _, points in priced for point in points]),
        not_priced=reasons[(stopped | thin).to_numpy()].to_dict(),
        warnings=(warning,) if undecided else (),
    )


def _covers(adjustment: Adjustment, application: Application, as_of: int) -> bool | None:
    facts = new_loan_facts(application.segment, application.contract, as_of)
    return adjustment.covers(application.segment.name, facts)


def _application(typical: Any, assumptions: Assumptions, as_of: int) -> Application:
    settings = assumptions.settings
    if settings.servicing_cost >= typical.amount:
        raise InputError(
            f'"valuation.servicing_cost" is money for each loan and month, and is more than '
            f'the typical loan of "{typical.segment}", {typical.amount:,.2f}.'
        )
    loan = Loan.level(
        typical.amount,
        **typical.shape,
        prepayment_charge=settings.prepayment_charge,
        upfront_fee=settings.upfront_fee_share * typical.amount,
        servicing_cost=settings.servicing_cost,
    )
    segment = next(each for each in assumptions.model.segments if each.name == typical.segment)
    plain = Application(assumptions.model, segment, loan)
    covering = [each for each in assumptions.adjustments if _covers(each, plain, as_of)]
    return replace(plain, adjustments=covering)


@single_threaded
def _price(
    applications: Sequence[Application], is_large: Sequence[bool], settings: ValuationParams
) -> tuple[list[Quote], list[FrontierPoint]]:
    """Some typical loans' quotes, and the frontiers of the large ones."""
    rates = sorted({settings.discount_rate, *settings.discount_rates})
    sizes = sorted({1, *settings.portfolio_sizes})
    quotes = []
    points = []
    for application, large in zip(applications, is_large, strict=True):
        quotes += quote(application, rates, sizes, settings.seed, in_full=[settings.discount_rate])
        if large:
            points += frontier_points(
                application, ["now"], sizes, settings.loss_chance, settings.seed
            )
    return quotes, points


def _table(records: Sequence[object]) -> pd.DataFrame:
    return pd.DataFrame(
        {k: np.nan if v is None else v for k, v in vars(r).items()} for r in records
    )
