"""Prices of a new loan, for every segment that it could be in."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from rnpv.adjustments import Adjustment
from rnpv.basics.checked import suggestion, validate
from rnpv.basics.months import format_month, parse_month
from rnpv.basics.phrases import key, quoted
from rnpv.basics.values import annual_rate, as_list
from rnpv.contracts.loan import MAX_RATE, Loan
from rnpv.engine.frontier import FrontierPoint, frontier_points
from rnpv.engine.quotes import Application, Quote, quote
from rnpv.errors import InputError
from rnpv.model import Model
from rnpv.model.effects import RATE, category
from rnpv.model.segments import Segment
from rnpv.params import Params

Number = TypeVar("Number", int, float)
_SEGMENTS_NAMED = 20
_MOST_LOANS = 10**12


def price(
    model: Model,
    loan: Loan,
    discount_rates: float | Sequence[float],
    portfolio_sizes: int | Sequence[int] = (1,),
    where: Mapping[str, object] | None = None,
    adjustments: Sequence[Adjustment | Mapping[str, Any]] = (),
    as_of: str | None = None,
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
    adjustments
        As in `Params.adjustments`. `where` must give any other columns that they name.
    as_of
        YYYY-MM, from which the adjustments are dated. The loan is made in the month after. By
        default, the model's.

    Returns
    -------
    A quote for each segment, discount rate, start (B, G, now) and size, in that order.
    """
    rates = [annual_rate(rate) for rate in _several(discount_rates)]
    sizes = _sizes(portfolio_sizes)
    applications = _applications(model, loan, where or {}, adjustments, as_of)
    return [each for one in applications for each in quote(one, rates, sizes, seed=1)]


def frontier(
    model: Model,
    loan: Loan,
    portfolio_sizes: int | Sequence[int],
    loss_chance: float = 0.05,
    where: Mapping[str, object] | None = None,
    seed: int = 1,
    adjustments: Sequence[Adjustment | Mapping[str, Any]] = (),
    as_of: str | None = None,
) -> list[FrontierPoint]:
    """The highest discount rate at which a portfolio keeps to a chance of loss.

    Parameters
    ----------
    model, loan, portfolio_sizes, where, adjustments, as_of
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
        for application in _applications(model, loan, where or {}, adjustments, as_of)
        for point in frontier_points(application, model.starts, sizes, loss_chance, seed)
    ]


def _applications(
    model: Model, loan: Loan, where: Mapping[str, object], given: Sequence[Any], month: str | None
) -> list[Application]:
    stated = {"adjustments": given, "data": {"as_of": month or model.as_of}}
    params = validate(Params, stated, "The arguments")
    as_of = parse_month(params.data.as_of) if params.data.as_of else None
    adjustments = [each.dated(as_of) for each in params.adjustments]
    adjustments = [each for each in adjustments if not each.has_ended]
    spelt = {key(column): column for column in model.segment_columns}
    spelt |= {column: column for column in model.segment_columns}
    where = {spelt.get(name) or spelt.get(key(name), name): value for name, value in where.items()}
    features = _features(model, loan, where)
    for adjustment in adjustments:
        if all(adjustment.covers(each.name, _facts_of(each)) is False for each in model.segments):
            raise InputError(
                f'The adjustment "{adjustment.reason}" covers no segment of the model: '
                f"{adjustment.scope}."
            )
    applications = []
    for segment in _segments_for(model, loan.term, where, params.adjustments):
        facts = new_loan_facts(segment, loan, as_of) | {name: [v] for name, v in where.items()}
        for adjustment in adjustments:
            if adjustment.covers(segment.name, facts) is None:
                raise InputError(
                    f'The adjustment "{adjustment.reason}" may or may not cover this loan. '
                    f"Give its {quoted(adjustment.where)} with --where, in the unit of the "
                    f"condition: {adjustment.scope}."
                )
        covering = [each for each in adjustments if each.covers(segment.name, facts)]
        applications.append(Application(model, segment, loan, features, covering))
    return applications


def adjustment_notes(
    model: Model,
    loan: Loan,
    where: Mapping[str, object],
    adjustments: Sequence[Adjustment],
    as_of: str | None,
) -> list[str]:
    """For each, a sentence that says which of the prices include it."""
    applications = _applications(model, loan, where, adjustments, as_of)
    notes = [f'The adjustment "{a.reason}" {doubt}' for a in adjustments for doubt in a.doubts]
    for adjustment in adjustments:
        segments = [
            each.segment.name
            for each in applications
            if any(a.reason == adjustment.reason for a in each.adjustments)
        ]
        effect = f"is in the prices of {quoted(segments)}" if segments else "was not applied"
        extent = f"{adjustment.scope}, {adjustment.lasts}"
        notes.append(f'The adjustment "{adjustment.reason}" ({extent}) {effect}.')
    is_dated = any(a.until or a.where.keys() & {"origination_date", "vintage"} for a in adjustments)
    if is_dated and model.as_of and not as_of:
        notes.append(f"Adjustments are dated from the model's month, {model.as_of}. See --as-of.")
    return notes


def _facts_of(segment: Segment) -> dict[str, list[Any]]:
    return {column: [*as_list(value)] for column, value in segment.where.items()}


def new_loan_facts(segment: Segment, loan: Loan, as_of: int | None) -> dict[str, list[Any]]:
    """By column, the values that a loan made in the month after `as_of` may have."""
    facts = _facts_of(segment) | {"loan_id": [None], "term": [loan.term], "amount": [loan.amount]}
    if as_of is not None:
        facts |= {"origination_date": [format_month(as_of + 1)], "vintage": [(as_of + 1) // 12]}
    return facts


def _segments_for(
    model: Model, term: int, where: Mapping[str, object], adjustments: Sequence[Adjustment] = ()
) -> list[Segment]:
    """The segments that a new loan could be in; an error if there is none."""
    columns = {column for segment in model.segments for column in segment.where}
    features = {*model.hazard_effects.features.effects, *(["ltv"] if _uses_ltv(model) else [])}
    selected_by = {column for adjustment in adjustments for column in adjustment.where}
    for column in where.keys() - columns:
        is_feature = column.casefold() in map(str.casefold, features)
        if not is_feature and key(column) not in map(key, selected_by):
            known = ", ".join(sorted((columns | selected_by) - {"term"} | features)) or "none"
            raise InputError(
                f'The model has no segment column "{column}", nor such a feature. It has: {known}.'
            )
    loan = {**where, "term": term}
    segments = model.candidates(loan)
    if not segments:
        wanted = ", ".join(f"{column}={value}" for column, value in loan.items())
        names = "; ".join(segment.name for segment in model.segments[:_SEGMENTS_NAMED])
        end = " …" if len(model.segments) > _SEGMENTS_NAMED else "."
        raise InputError(f"No segment of the model matches {wanted}. Its segments: {names}{end}")
    return segments


def _uses_ltv(model: Model) -> bool:
    return model.economy.driver("ltv") is not None


def _features(model: Model, loan: Loan, where: Mapping[str, object]) -> dict[str, object]:
    """What is known of the borrower, checked against the model's features."""
    effects = model.hazard_effects.features.effects
    spelt = {name.casefold(): name for name in effects}
    given = {spelt.get(name.casefold(), name): value for name, value in where.items()}
    known: dict[str, object] = {}
    for name, value in given.items():
        names_a_segment = any(segment.where.get(name) == value for segment in model.segments)
        if name.casefold() == "ltv" and _uses_ltv(model) and not names_a_segment:
            known["ltv"] = _number(name, value)
    own = {RATE: 12 * loan.monthly_rate, "amount": loan.amount, "term": loan.term}
    for name, value in (own | given).items():
        if name not in effects:
            continue
        if value is None or value == "":
            known[name] = None
        elif effects[name].numbers:
            known[name] = _number(name, value)
        elif category(value) in effects[name].categories:
            known[name] = value
        else:
            raise InputError(
                f'The feature "{name}" has no category "{value}". '
                f"{suggestion(str(value), list(effects[name].categories))} Leave it out to price a "
                "typical loan."
            )
    return known


def feature_warnings(model: Model, loan: Loan, where: Mapping[str, object]) -> list[str]:
    """One for each feature whose given number lies outside the model's range for it."""
    known = _features(model, loan, where)
    warnings = []
    if _uses_ltv(model) and "ltv" not in known:
        theirs = [
            model.economy.segment_ltv.get(segment.name, model.economy.new_ltv)
            for segment in model.candidates({**where, "term": loan.term})
        ]
        usual = " to ".join(dict.fromkeys(f"{ltv:.0%}" for ltv in (min(theirs), max(theirs))))
        is_banded = any("ltv" in segment.where for segment in model.segments)
        advice = "" if is_banded else " Give another as ltv=0.9."
        warnings.append(
            f"The loan-to-value is taken to be {usual}, as in the segment's recent lending.{advice}"
        )
    for name, feature in model.hazard_effects.features.effects.items():
        value = known.get(name)
        if name == RATE or not isinstance(value, float) or not feature.numbers:
            continue
        lowest, highest = feature.ends
        if not lowest <= value <= highest:
            warnings.append(
                f'The feature "{name}" is {value:,g}, and the model knows it from {lowest:,g} to '
                f"{highest:,g}. The nearer end is used: check the unit."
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
    if any(not 1 <= size <= _MOST_LOANS for size in sizes):
        raise InputError("A portfolio holds from 1 to a trillion loans.")
    return sizes
