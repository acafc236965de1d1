"""`rnpv price`."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rnpv
from rnpv.basics.figures import FIGURES, declared, variant
from rnpv.cli.console import print_json, print_table, print_warnings
from rnpv.cli.flags import MODEL, Json, takes
from rnpv.report.numbers import fixed, percent, rate, show

if TYPE_CHECKING:
    from rnpv.engine.frontier import FrontierPoint
    from rnpv.engine.quotes import Quote


@takes("--as-of")
def price(
    params: "rnpv.Params",
    model: Annotated[Path, MODEL],
    amount: Annotated[float, Option(help="The amount lent.")],
    term: Annotated[int | None, Option(help="The number of instalments.")] = None,
    instalment: Annotated[float | None, Option(help="The instalment.")] = None,
    rate: Annotated[float | None, Option(help="Or the rate: 0.12 for 12%.")] = None,
    discount_rate: Annotated[
        list[float] | None, Option(help="Annual effective. Repeats. Default: 0.04 to 0.08.")
    ] = None,
    loans: Annotated[
        list[int] | None, Option(help="The portfolio's size. Repeats. Default: 1 to 4096.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="The loan's segment or a feature. Repeats."),
    ] = None,
    balloon: Annotated[float, Option(help="Principal repaid with the last instalment.")] = 0.0,
    interest_only: Annotated[
        int, Option(metavar="COUNT", help="So many first instalments repay no principal.")
    ] = 0,
    schedule: Annotated[
        Path | None, Option(metavar="FILE", help="Your own instalments, one on each line.")
    ] = None,
    prepayment_charge: Annotated[
        float | None, Option(help="As a share of the amount prepaid.")
    ] = None,
    upfront_fee: Annotated[float | None, Option(help="Money received at the start.")] = None,
    upfront_cost: Annotated[float, Option(min=0, help="Money paid at the start.")] = 0.0,
    servicing_cost: Annotated[
        float | None, Option(help="Money paid for each month on the book.")
    ] = None,
    loss_chance: Annotated[
        float | None, Option(help="Add the frontier for this chance of loss, such as 0.05.")
    ] = None,
    json: Json = False,
    repayment: Annotated[
        str, Option(metavar="KIND", help="level, equal_principal or interest_only.")
    ] = "level",
    frequency: Annotated[
        str, Option(help="weekly, fortnightly, monthly, quarterly, half-yearly or yearly.")
    ] = "monthly",
    rate_basis: Annotated[
        str, Option(metavar="KIND", help="nominal, effective, flat or monthly.")
    ] = "nominal",
    amortisation_months: Annotated[
        int, Option(help="In place of --balloon: the months that the instalment would take.")
    ] = 0,
    deferral: Annotated[
        int, Option(metavar="MONTHS", help="Put the first instalment off, while interest accrues.")
    ] = 0,
) -> None:
    """Value and price a new loan, or a portfolio of loans like it."""
    from rnpv.unapplied import unapplied
    from rnpv.valuation import pricing

    fitted = rnpv.load_model(model)
    settings = params.valuation
    fee = settings.upfront_fee_share * amount if upfront_fee is None else upfront_fee
    charge = settings.prepayment_charge if prepayment_charge is None else prepayment_charge
    costs: dict[str, Any] = {
        "upfront_fee": fee - upfront_cost,
        "servicing_cost": settings.servicing_cost if servicing_cost is None else servicing_cost,
        "prepayment_charge": charge,
    }
    if schedule:
        flows = _read_schedule(schedule)
        is_unusual = (repayment, frequency, rate_basis) != ("level", "monthly", "nominal")
        shapes = (balloon, interest_only, amortisation_months, deferral)
        if (instalment, rate) != (None, None) or is_unusual or any(shapes):
            raise rnpv.InputError(
                "--schedule gives every instalment. Leave out their other options."
            )
        if term not in (None, len(flows)):
            raise rnpv.InputError(f"{schedule}: {len(flows)} instalments, but --term is {term}.")
        loan = rnpv.Loan(amount, flows, **costs)
    elif term is None:
        raise rnpv.InputError("Give --term, or your own instalments with --schedule.")
    else:
        loan = rnpv.Loan.level(
            amount,
            term,
            instalment=instalment,
            rate=rate,
            balloon=balloon,
            interest_only=interest_only,
            **costs,
            repayment=repayment,
            frequency=frequency,
            rate_basis=rate_basis,
            amortisation_months=amortisation_months,
            deferral=deferral,
        )
    sizes = loans or settings.portfolio_sizes
    conditions = _conditions(where or [])
    judgement = (params.adjustments, params.data.as_of)
    rates = discount_rate or settings.discount_rates
    quotes = pricing.price(fitted, loan, rates, sizes, conditions, *judgement)
    points = []
    if loss_chance is not None:
        points = pricing.frontier(
            fitted, loan, sizes, loss_chance, conditions, settings.seed, *judgement
        )
    print_warnings([*fitted.warnings, *loan.warnings])
    print_warnings(pricing.feature_warnings(fitted, loan, conditions))
    print_warnings(pricing.adjustment_notes(fitted, loan, conditions, *judgement))
    used = {"prices": True, "frontier": points, "dating": params.adjustments}
    parts = [part for part, is_used in used.items() if is_used]
    print_warnings(unapplied(params, parts, fitted.fitted_with))
    if json:
        frontier = {
            (p.segment, p.start, p.loans): {"frontier_rate": p.discount_rate, "frontier_se": p.se}
            for p in points
        }
        print_json([vars(q) | frontier.get((q.segment, q.start, q.loans), {}) for q in quotes])
    else:
        _print_quotes(quotes)
        _print_frontier(points)


def _read_schedule(path: Path) -> list[float]:
    from rnpv.basics.checked import read_text

    flows = []
    for number, line in enumerate(read_text(path).strip().splitlines(), 1):
        try:
            flows.append(float(line))
        except ValueError:
            is_heading = number == 1 and line.strip().isalpha()
            if not is_heading:
                raise rnpv.InputError(
                    f'{path}, line {number}: "{line[:40]}" is not an instalment. '
                    "Write one plain number on each line, and 0 for a month without one."
                ) from None
    if not flows:
        raise rnpv.InputError(f"{path}: holds no instalment.")
    return flows


def _conditions(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise rnpv.InputError(f'--where "{pair}": write COLUMN=VALUE, such as grade=A.')
    return dict(pair.split("=", 1) for pair in pairs)


def _by_size(results: Iterable[Any]) -> list[tuple[Any, ...]]:
    """A row for each portfolio size, with a quote or a point for each starting state."""
    by_start = [list(group) for _, group in itertools.groupby(results, lambda each: each.start)]
    return list(zip(*by_start, strict=True))


def _print_quotes(quotes: list["Quote"]) -> None:
    """The paper's tables, under its own short headings."""
    figures = declared(["mean", "sd", variant("cv", decimals=2)])
    for (segment, discount_rate), group in itertools.groupby(
        quotes, lambda quote: (quote.segment, quote.discount_rate)
    ):
        rows = _by_size(group)
        starts = rows[0]
        print(
            f"Segment {segment}, discount rate {rate(discount_rate)}, contractual NPV "
            f"{fixed(starts[0].contractual_npv / starts[0].loans)} a loan\n"
        )
        lines = [["Loans", *(f"{f.name} {quote.start}" for quote in starts for f in figures)]]
        for row in rows:
            cells = [show(f, getattr(quote, f.name)) for quote in row for f in figures]
            lines.append([fixed(row[0].loans), *cells])
        print_table(lines)
        print()
        columns = [_per_loan(quote) for quote in starts]
        print_table([[label, *(column[label] for column in columns)] for label in columns[0]])
        if any(quote.break_even_rate is None for quote in starts):
            print("A break-even rate does not exist: none from −50% to 1,000% makes the mean 0.")
        print()


def _per_loan(quote: "Quote") -> dict[str, str]:
    """What a quote says of a single loan or a pair, by label."""
    cells = {
        "From": quote.start,
        **{
            f.label: show(f, getattr(quote, f.name))
            for f in declared(["covariance", "correlation", "cv_limit"])
        },
        f"{FIGURES['default_loss'].label}, a loan": fixed(quote.default_loss / quote.loans),
        f"{FIGURES['prepayment_loss'].label}, a loan": fixed(quote.prepayment_loss / quote.loans),
        FIGURES["expected_yield"].label: percent(quote.expected_yield, 2),
        f"{FIGURES['break_even_rate'].label}, nominal": percent(quote.break_even_rate, 2),
    }
    if quote.mean_low is not None:
        cells |= {
            "  its 90% range": (
                f"{percent(quote.break_even_low, 2)} to {percent(quote.break_even_high, 2)}"
            ),
            f"90% range of the mean of {quote.loans:,}": (
                f"{fixed(quote.mean_low)} to {fixed(quote.mean_high)}"
            ),
        }
    return cells


def _print_frontier(points: list["FrontierPoint"]) -> None:
    for segment, group in itertools.groupby(points, lambda point: point.segment):
        rows = _by_size(group)
        print(
            f"Segment {segment}: the highest discount rate at which the chance of loss is at most "
            f"{rate(points[0].loss_chance)}\n"
        )
        heading = ["Loans", *(f"From {point.start}" for point in rows[0])]
        print_table([heading, *([fixed(row[0].loans), *map(_highest_rate, row)] for row in rows)])
        print()


def _highest_rate(point: "FrontierPoint") -> str:
    estimate = f"{percent(point.discount_rate, 2)} ± {percent(point.se, 2)}"
    return "none" if point.se is None else estimate
