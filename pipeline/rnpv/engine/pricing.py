"""The paper's tables for a new loan, or a portfolio of loans like it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.contracts.loan import Loan
from rnpv.engine.break_even import Expectation
from rnpv.engine.draws import central_range, variants
from rnpv.engine.frontier import FrontierPoint, segment_frontier
from rnpv.engine.moments import backward_moments, portfolio_variance
from rnpv.engine.outcomes import forward_moments, outcome_probabilities
from rnpv.engine.outlook import Outlook
from rnpv.engine.schedules import discount_factors, monthly_discount_rate
from rnpv.errors import InputError
from rnpv.model.file import Model, Segment
from rnpv.params import annual_rate

Number = TypeVar("Number", int, float)


@dataclass(frozen=True)
class Quote:
    """The RNPV of `loans` identical new loans. Money is for all of them, except `covariance`."""

    segment: str
    discount_rate: float
    start: str
    """B, G, or now: Bad with the model's `p_bad_now`."""
    loans: int
    contractual_npv: float
    mean: float
    sd: float
    cv: float | None
    """sd / mean; None where the mean is not positive, since a negative ratio reads as safe."""
    covariance: float
    """Between any two of the loans."""
    correlation: float | None
    cv_limit: float | None
    """The floor that `cv` approaches as the portfolio grows."""
    default_loss: float
    prepayment_loss: float
    """With `default_loss`, this makes up contractual_npv − mean."""
    break_even_rate: float | None
    """The annual nominal rate that makes the mean 0. None where no rate up to 1,000% does."""
    expected_yield: float | None
    """The annual effective discount rate that makes the mean 0."""
    mean_low: float | None
    mean_high: float | None
    break_even_low: float | None
    break_even_high: float | None
    """The ends of the 90% ranges. None for a model that does not know its errors."""


def starts(model: Model) -> dict[str, float]:
    """Each start's name, and the chance that its first month is Bad."""
    return {"B": 1.0, "G": 0.0, "now": model.p_bad_now}


def price(
    model: Model,
    loan: Loan,
    discount_rates: float | Sequence[float],
    portfolio_sizes: int | Sequence[int] = (1,),
    where: Mapping[str, object] | None = None,
) -> list[Quote]:
    """Quotes for each effective annual discount rate, start and portfolio size.

    `where` gives the loan's segment columns, such as {"grade": "A"}. Every segment that the loan
    could be in is quoted.
    """
    rates, sizes = _several(discount_rates), _several(portfolio_sizes)
    return [
        quote
        for segment in segments_for(model, loan.term, where or {})
        for quote in price_segment(model, segment, loan, rates, sizes)
    ]


def frontier(
    model: Model,
    loan: Loan,
    portfolio_sizes: int | Sequence[int],
    loss_chance: float = 0.05,
    where: Mapping[str, object] | None = None,
    seed: int = 1,
) -> list[FrontierPoint]:
    """For each start and size, the highest discount rate that keeps to a chance of loss."""
    portfolio_sizes = _several(portfolio_sizes)
    _check_sizes(portfolio_sizes)
    return [
        point
        for segment in segments_for(model, loan.term, where or {})
        for point in segment_frontier(
            model, segment, loan, starts(model), portfolio_sizes, loss_chance, seed
        )
    ]


def segments_for(model: Model, term: int, where: Mapping[str, object]) -> list[Segment]:
    """The segments that a new loan could be in; an error if there is none."""
    columns = {column for segment in model.segments for column in segment.where}
    for column in where.keys() - columns:
        known = ", ".join(sorted(columns - {"term"})) or "none"
        raise InputError(f'The model has no segment column "{column}". Its columns: {known}.')
    loan = {**where, "term": term}
    found = model.candidates(loan)
    if not found:
        names = [segment.name for segment in model.segments]
        raise InputError(
            f"No segment of the model matches {', '.join(f'{k}={v}' for k, v in loan.items())}. "
            f"Its segments: {'; '.join(names[:20])}{' …' if len(names) > 20 else '.'}"
        )
    return found


def price_segment(
    model: Model,
    segment: Segment,
    loan: Loan,
    discount_rates: Sequence[float],
    portfolio_sizes: Sequence[int] = (1,),
    seed: int = 1,
) -> list[Quote]:
    """Quotes for one segment. Both routes are computed, and must agree."""
    _check_sizes(portfolio_sizes)
    outlook = Outlook.of(model, loan.term, segments=[segment])
    risks, persistence = outlook.for_new_loan(loan.term), outlook.persistence[..., 0]
    usual = Expectation.of(loan, risks[..., None], persistence, np.array([*starts(model).values()]))
    drawn, yields = list(variants(model, outlook, [segment.name], seed)), usual.yields()
    others = {
        start: [_expect(loan, batch if start == "now" else batch.starting(p)) for batch in drawn]
        for start, p in starts(model).items()
    }
    outcomes = {
        start: outcome_probabilities(risks, persistence, p_bad)
        for start, p_bad in starts(model).items()
    }
    quotes = []
    for rate in map(annual_rate, discount_rates):
        monthly = monthly_discount_rate(rate)
        backward = backward_moments(loan, risks, persistence, monthly)
        factors = discount_factors(monthly, loan.term)
        break_even = usual.break_even(factors)
        for case, (start, p_bad) in enumerate(starts(model).items()):
            means, rates = _ranges(others[start], factors, break_even[case])
            present_value, variance, covariance = map(float, backward.blend(p_bad))
            mean = present_value - loan.outlay
            forward = forward_moments(loan, risks, outcomes[start], monthly)
            scale = loan.amount + abs(loan.contractual_npv(rate))
            _agree(forward.mean, mean, scale)
            _agree(forward.variance, variance, scale**2)
            gains, varies = mean > 1e-12 * scale, variance > (1e-12 * scale) ** 2
            for size in portfolio_sizes:
                sd = math.sqrt(portfolio_variance(variance, covariance, size))
                quotes.append(
                    Quote(
                        segment=segment.name,
                        discount_rate=rate,
                        start=start,
                        loans=size,
                        contractual_npv=size * loan.contractual_npv(rate),
                        mean=size * mean,
                        sd=sd,
                        cv=sd / (size * mean) if gains else None,
                        covariance=covariance,
                        correlation=covariance / variance if varies else None,
                        cv_limit=math.sqrt(covariance) / mean if gains else None,
                        default_loss=size * forward.default_loss,
                        prepayment_loss=size * forward.prepayment_loss,
                        break_even_rate=_known(break_even[case]),
                        expected_yield=yields[case],
                        mean_low=_known(size * means[0]),
                        mean_high=_known(size * means[1]),
                        break_even_low=_known(rates[0]),
                        break_even_high=_known(rates[1]),
                    )
                )
    return quotes


def _several(given: Number | Sequence[Number]) -> list[Number]:
    return list(given) if isinstance(given, Iterable) else [given]


def _check_sizes(portfolio_sizes: Sequence[int]) -> None:
    if any(not 1 <= size <= 10**12 for size in portfolio_sizes):
        raise InputError("A portfolio holds from 1 to a trillion loans.")


def _expect(loan: Loan, batch: Outlook) -> Expectation:
    risks = batch.for_new_loan(loan.term)
    return Expectation.of(loan, risks, batch.persistence[..., 0], batch.p_bad[:, 0])


def _ranges(others: list[Expectation], factors: Floats, break_even: Floats) -> Floats:
    """The ends of the ranges of the mean and of the break-even rate, shape (2, 2)."""
    if not others:
        return np.full((2, 2), np.nan)
    draws = np.hstack([[e.mean(factors), e.break_even(factors, break_even)] for e in others])
    return central_range(draws).T


def _known(value: Floats) -> float | None:
    return float(value) if np.isfinite(value) else None


def _agree(forward: float, backward: float, scale: float) -> None:
    if not abs(forward - backward) <= 1e-9 * scale:
        raise ArithmeticError(f"The two routes disagree: {forward!r} against {backward!r}.")
