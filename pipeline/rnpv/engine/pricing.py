"""The paper's tables for a new loan, or a portfolio of loans like it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rnpv.engine.moments import backward_moments, portfolio_variance
from rnpv.engine.outcomes import forward_moments, outcome_probabilities
from rnpv.engine.schedules import Loan, monthly_discount_rate
from rnpv.errors import InputError
from rnpv.model import Model, Segment
from rnpv.params import annual_rate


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


def starts(model: Model) -> dict[str, float]:
    """Each start's name, and the chance that its first month is Bad."""
    return {"B": 1.0, "G": 0.0, "now": model.p_bad_now}


def price(
    model: Model,
    loan: Loan,
    discount_rates: Sequence[float],
    portfolio_sizes: Sequence[int] = (1,),
    where: Mapping[str, object] | None = None,
) -> list[Quote]:
    """Quotes for each effective annual discount rate, start and portfolio size.

    `where` gives the loan's segment columns, such as {"grade": "A"}. Every segment that the loan
    could be in is quoted.
    """
    return [
        quote
        for segment in segments_for(model, loan.term, where or {})
        for quote in price_segment(model, segment, loan, discount_rates, portfolio_sizes)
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
) -> list[Quote]:
    """Quotes for one segment. Both routes are computed, and must agree."""
    if any(not 1 <= size <= 10**12 for size in portfolio_sizes):
        raise InputError("A portfolio holds from 1 to a trillion loans.")
    risks, persistence = segment.risks(loan.term), model.persistence.table(loan.term)
    outcomes = {
        start: outcome_probabilities(risks, persistence, p_bad)
        for start, p_bad in starts(model).items()
    }
    quotes = []
    for rate in map(annual_rate, discount_rates):
        monthly = monthly_discount_rate(rate)
        backward = backward_moments(loan, risks, persistence, monthly)
        for start, p_bad in starts(model).items():
            present_value, variance, covariance = map(float, backward.blend(p_bad))
            mean = present_value - loan.amount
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
                    )
                )
    return quotes


def _agree(forward: float, backward: float, scale: float) -> None:
    if not abs(forward - backward) <= 1e-9 * scale:
        raise ArithmeticError(f"The two routes disagree: {forward!r} against {backward!r}.")
