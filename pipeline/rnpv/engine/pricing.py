"""Prices of a new loan, for every segment that it could be in."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from rnpv.basics.checked import suggestion
from rnpv.basics.values import annual_rate
from rnpv.contracts.loan import MAX_RATE, Loan
from rnpv.engine.frontier import FrontierPoint, segment_frontier
from rnpv.engine.quotes import Quote, price_segment, starts
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.effects import RATE, category
from rnpv.model.segments import Segment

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
        The loan's segment columns and features, such as {"grade": "A", "income": 40_000}. Every
        segment that the loan could be in is quoted. In a feature that is left out, the loan is
        typical of its segment. Where the model reads risk from the rate, it reads it from the
        loan's own, unless "rate" gives the one that such a borrower is usually charged.

    Returns
    -------
    A quote for each segment, discount rate, start (B, G, now) and size, in that order.
    """
    rates, sizes = [annual_rate(rate) for rate in _several(discount_rates)], _sizes(portfolio_sizes)
    borrower = _features(model, loan, where or {})
    return [
        quote
        for segment in segments_for(model, loan.term, where or {})
        for quote in price_segment(model, segment, loan, rates, sizes, 1, borrower)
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
    sizes, borrower = _sizes(portfolio_sizes), _features(model, loan, where or {})
    return [
        point
        for segment in segments_for(model, loan.term, where or {})
        for point in segment_frontier(
            model, segment, loan, starts(model), sizes, loss_chance, seed, borrower
        )
    ]


def segments_for(model: Model, term: int, where: Mapping[str, object]) -> list[Segment]:
    """The segments that a new loan could be in; an error if there is none."""
    columns = {column for segment in model.segments for column in segment.where}
    features = {*model.hazard_effects.features.effects, *(["ltv"] if _uses_ltv(model) else [])}
    for column in where.keys() - columns:
        if column.casefold() in map(str.casefold, features):
            continue
        known = ", ".join(sorted(columns - {"term"} | features)) or "none"
        raise InputError(
            f'The model has no segment column "{column}", nor such a feature. It has: {known}.'
        )
    loan = {**where, "term": term}
    segments = model.candidates(loan)
    if not segments:
        names = [segment.name for segment in model.segments]
        raise InputError(
            f"No segment of the model matches {', '.join(f'{k}={v}' for k, v in loan.items())}. "
            f"Its segments: {'; '.join(names[:20])}{' …' if len(names) > 20 else '.'}"
        )
    return segments


def _uses_ltv(model: Model) -> bool:
    return model.economy.driver("ltv") is not None


def _features(model: Model, loan: Loan, where: Mapping[str, object]) -> dict[str, object]:
    """What is known of the borrower, checked against the model's features."""
    own = {RATE: 12 * loan.monthly_rate, "amount": loan.amount, "term": loan.term}
    known: dict[str, object] = {}
    spelt = {name.casefold(): name for name in model.hazard_effects.features.effects}
    where = {spelt.get(name.casefold(), name): value for name, value in where.items()}
    for name in (name for name in where if name.casefold() == "ltv" and _uses_ltv(model)):
        if not any(segment.where.get(name) == where[name] for segment in model.segments):
            known["ltv"] = _number(name, where[name])
    for name, feature in model.hazard_effects.features.effects.items():
        if name not in where and name not in own:
            continue
        value = known[name] = where.get(name, own.get(name))
        if value is None or value == "":
            known[name] = None
        elif feature.numbers:
            known[name] = _number(name, value)
        elif category(value) not in feature.categories:
            raise InputError(
                f'The feature "{name}" has no category "{value}". '
                f"{suggestion(str(value), list(feature.categories))} Leave it out to price a "
                "typical loan."
            )
    return known


def feature_warnings(model: Model, loan: Loan, where: Mapping[str, object]) -> list[str]:
    """One for each feature whose given number lies outside the model's range for it."""
    warnings, known = [], _features(model, loan, where)
    if _uses_ltv(model) and "ltv" not in known:
        theirs = sorted(
            model.economy.segment_ltv.get(segment.name, model.economy.new_ltv)
            for segment in segments_for(model, loan.term, where)
        )
        usual = " to ".join(dict.fromkeys(f"{ltv:.0%}" for ltv in (theirs[0], theirs[-1])))
        is_banded = any("ltv" in segment.where for segment in model.segments)
        warnings.append(
            f"The loan-to-value is taken to be {usual}, as in the segment's recent lending."
            + " Give another as ltv=0.9." * (not is_banded)
        )
    for name, feature in model.hazard_effects.features.effects.items():
        value, numbers = known.get(name), feature.numbers
        if (
            name != RATE
            and isinstance(value, float)
            and not numbers[0][0] <= value <= numbers[-1][0]
        ):
            warnings.append(
                f'The feature "{name}" is {value:,g}, and the model knows it from '
                f"{numbers[0][0]:,g} to {numbers[-1][0]:,g}. The nearer end is used: check the "
                "unit."
            )
    return warnings


def _number(name: str, value: object) -> float:
    try:
        number = float(str(value).removesuffix("%"))
    except ValueError:
        raise InputError(f'The feature "{name}" is a number, and "{value}" is not one.') from None
    if name == RATE and str(value).endswith("%"):
        return number / 100
    if name == RATE and isinstance(value, str) and number > MAX_RATE:
        raise InputError(f"rate={value} is not an annual rate as a fraction. Write 0.12 for 12%.")
    return number


def _several(given: Number | Sequence[Number]) -> list[Number]:
    return list(given) if isinstance(given, Iterable) else [given]


def _sizes(given: int | Sequence[int]) -> list[int]:
    sizes = _several(given)
    if any(not 1 <= size <= 10**12 for size in sizes):
        raise InputError("A portfolio holds from 1 to a trillion loans.")
    return sizes
