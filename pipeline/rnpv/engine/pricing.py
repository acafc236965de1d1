"""Prices of a new loan, for every segment that it could be in."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from rnpv.contracts.loan import Loan
from rnpv.engine.frontier import FrontierPoint, segment_frontier
from rnpv.engine.quotes import Quote, price_segment, starts
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.segments import Segment
from rnpv.params import annual_rate

Number = TypeVar("Number", int, float)


def price(
    model: Model,
    loan: Loan,
    discount_rates: float | Sequence[float],
    portfolio_sizes: int | Sequence[int] = (1,),
    where: Mapping[str, object] | None = None,
) -> list[Quote]:
    """Value a new loan, or a portfolio of loans like it.

    Parameters
    ----------
    model
        From `load_model`.
    loan
        The contract.
    discount_rates
        One or more effective annual rates, as fractions.
    portfolio_sizes
        One or more numbers of loans.
    where
        The loan's segment columns, such as {"grade": "A"}. Every segment that the loan could be in
        is quoted.

    Returns
    -------
    A quote for each segment, discount rate, start (B, G, now) and size, in that order.
    """
    rates, sizes = [annual_rate(rate) for rate in _several(discount_rates)], _sizes(portfolio_sizes)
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
    """The highest discount rate at which a portfolio keeps to a chance of loss.

    Parameters
    ----------
    model, loan, portfolio_sizes, where
        As for `price`.
    loss_chance
        The chance, from 0.001 to 0.5, that the portfolio yields less than the discount rate.
    seed
        Of the simulation.

    Returns
    -------
    A point for each segment, start (B, G, now) and size, in that order.
    """
    sizes = _sizes(portfolio_sizes)
    return [
        point
        for segment in segments_for(model, loan.term, where or {})
        for point in segment_frontier(model, segment, loan, starts(model), sizes, loss_chance, seed)
    ]


def segments_for(model: Model, term: int, where: Mapping[str, object]) -> list[Segment]:
    """The segments that a new loan could be in; an error if there is none."""
    columns = {column for segment in model.segments for column in segment.where}
    for column in where.keys() - columns:
        known = ", ".join(sorted(columns - {"term"})) or "none"
        raise InputError(f'The model has no segment column "{column}". Its columns: {known}.')
    loan = {**where, "term": term}
    segments = model.candidates(loan)
    if not segments:
        names = [segment.name for segment in model.segments]
        raise InputError(
            f"No segment of the model matches {', '.join(f'{k}={v}' for k, v in loan.items())}. "
            f"Its segments: {'; '.join(names[:20])}{' …' if len(names) > 20 else '.'}"
        )
    return segments


def _several(given: Number | Sequence[Number]) -> list[Number]:
    return list(given) if isinstance(given, Iterable) else [given]


def _sizes(given: int | Sequence[int]) -> list[int]:
    sizes = _several(given)
    if any(not 1 <= size <= 10**12 for size in sizes):
        raise InputError("A portfolio holds from 1 to a trillion loans.")
    return sizes
