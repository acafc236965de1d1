"""`rnpv price`."""

import itertools
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rnpv.cli.console import print_json, print_table, print_warnings
from rnpv.cli.options import Json, ModelFile
from rnpv.errors import InputError
from rnpv.report.numbers import fixed, rate

if TYPE_CHECKING:
    from rnpv.engine.pricing import Quote


def price(
    model: ModelFile,
    amount: Annotated[float, Option(help="The amount lent.")],
    term: Annotated[int, Option(help="The number of monthly instalments.")],
    instalment: Annotated[float | None, Option(help="The monthly instalment.")] = None,
    rate: Annotated[float | None, Option(help="Or the annual nominal rate: 0.12 for 12%.")] = None,
    discount_rate: Annotated[
        list[float] | None, Option(help="Annual effective. Repeats. Default: 0.04 to 0.08.")
    ] = None,
    loans: Annotated[
        list[int] | None, Option(help="The portfolio's size. Repeats. Default: 1 to 4096.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="The loan's segment. Repeats. Default: every one."),
    ] = None,
    prepayment_charge: Annotated[float, Option(help="As a share of the amount prepaid.")] = 0.0,
    json: Json = False,
) -> None:
    """Value a new loan, or a portfolio of loans like it."""
    from rnpv.engine import pricing
    from rnpv.engine.schedules import Loan
    from rnpv.model import load_model
    from rnpv.params import ValuationParams

    fitted, usual = load_model(model), ValuationParams()
    loan = Loan.level(
        amount, term, instalment=instalment, rate=rate, prepayment_charge=prepayment_charge
    )
    rates, sizes = discount_rate or usual.discount_rates, loans or usual.portfolio_sizes
    quotes = pricing.price(fitted, loan, rates, sizes, _conditions(where or []))
    print_warnings([*fitted.warnings, *loan.warnings])
    if json:
        print_json([vars(quote) for quote in quotes])
    else:
        _print_tables(quotes)


def _conditions(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f'--where "{pair}": write COLUMN=VALUE, such as grade=A.')
    return dict(pair.split("=", 1) for pair in pairs)


def _print_tables(quotes: list["Quote"]) -> None:
    for (segment, y), group in itertools.groupby(quotes, lambda q: (q.segment, q.discount_rate)):
        by_start = [list(rows) for _, rows in itertools.groupby(group, lambda q: q.start)]
        first = [rows[0] for rows in by_start]
        npv = first[0].contractual_npv / first[0].loans
        print(f"Segment {segment}, discount rate {rate(y)}, contractual NPV {fixed(npv)} a loan\n")
        header = [f"{name} {q.start}" for q in first for name in ("mean", "sd", "cv")]
        body = [
            [fixed(row[0].loans)]
            + [text for q in row for text in (fixed(q.mean), fixed(q.sd), fixed(q.cv, 2))]
            for row in zip(*by_start, strict=True)
        ]
        print_table([["loans", *header], *body])
        print()
        print_table(
            [
                ["from", *(q.start for q in first)],
                ["covariance of two loans", *(fixed(q.covariance) for q in first)],
                ["correlation", *(fixed(q.correlation, 5) for q in first)],
                ["limit of cv", *(fixed(q.cv_limit, 3) for q in first)],
                ["lost to default, a loan", *(fixed(q.default_loss / q.loans) for q in first)],
                ["lost to prepayment", *(fixed(q.prepayment_loss / q.loans) for q in first)],
            ]
        )
        print()
