"""`rnpv price`."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rnpv.cli.console import print_json, print_table, print_warnings
from rnpv.cli.options import Json, ModelFile
from rnpv.errors import InputError
from rnpv.report.numbers import fixed, percent, rate

if TYPE_CHECKING:
    from rnpv.engine.frontier import FrontierPoint
    from rnpv.engine.quotes import Quote


def price(
    model: ModelFile,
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
    prepayment_charge: Annotated[float, Option(help="As a share of the amount prepaid.")] = 0.0,
    upfront_fee: Annotated[float, Option(help="Money received at the start.")] = 0.0,
    upfront_cost: Annotated[float, Option(min=0, help="Money paid at the start.")] = 0.0,
    servicing_cost: Annotated[float, Option(help="Money paid for each month on the book.")] = 0.0,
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
    from rnpv.contracts.loan import Loan
    from rnpv.engine import pricing
    from rnpv.model import load_model
    from rnpv.params import ValuationParams

    fitted, usual = load_model(model), ValuationParams()
    costs: dict[str, Any] = {
        "upfront_fee": upfront_fee - upfront_cost,
        "servicing_cost": servicing_cost,
    }
    if schedule:
        flows = _read_schedule(schedule)
        shaped = (repayment, frequency, rate_basis) != ("level", "monthly", "nominal")
        figures = (balloon, interest_only, amortisation_months, deferral)
        if (instalment, rate) != (None, None) or shaped or any(figures):
            raise InputError("--schedule gives every instalment. Leave out their other options.")
        if term not in (None, len(flows)):
            raise InputError(f"{schedule}: {len(flows)} instalments, but --term is {term}.")
        loan = Loan(amount, flows, prepayment_charge, **costs)
    elif term is None:
        raise InputError("Give --term, or your own instalments with --schedule.")
    else:
        loan = Loan.level(
            amount,
            term,
            instalment=instalment,
            rate=rate,
            balloon=balloon,
            interest_only=interest_only,
            prepayment_charge=prepayment_charge,
            **costs,
            repayment=repayment,
            frequency=frequency,
            rate_basis=rate_basis,
            amortisation_months=amortisation_months,
            deferral=deferral,
        )
    rates, sizes = discount_rate or usual.discount_rates, loans or usual.portfolio_sizes
    conditions = _conditions(where or [])
    quotes = pricing.price(fitted, loan, rates, sizes, conditions)
    points = (
        []
        if loss_chance is None
        else pricing.frontier(fitted, loan, sizes, loss_chance, conditions)
    )
    print_warnings(
        [*fitted.warnings, *loan.warnings, *pricing.feature_warnings(fitted, loan, conditions)]
    )
    if json:
        edge = {
            (p.segment, p.start, p.loans): {"frontier_rate": p.discount_rate, "frontier_se": p.se}
            for p in points
        }
        print_json([vars(q) | edge.get((q.segment, q.start, q.loans), {}) for q in quotes])
    else:
        _print_tables(quotes)
        _print_frontier(points)


def _read_schedule(path: Path) -> list[float]:
    from rnpv.basics.checked import read_text

    flows, lines = [], read_text(path).strip().splitlines()
    for number, line in enumerate(lines, 1):
        try:
            flows.append(float(line))
        except ValueError:
            if number > 1 or not line.strip().isalpha():
                raise InputError(
                    f'{path}, line {number}: "{line[:40]}" is not an instalment. '
                    "Write one plain number on each line, and 0 for a month without one."
                ) from None
    if not flows:
        raise InputError(f"{path}: holds no instalment.")
    return flows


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
                ["expected yield", *(percent(q.expected_yield, 2) for q in first)],
                ["break-even rate, nominal", *(percent(q.break_even_rate, 2) for q in first)],
                *_range_rows(first),
            ]
        )
        if any(q.break_even_rate is None for q in first):
            print("A break-even rate does not exist: none from −50% to 1,000% makes the mean 0.")
        print()


def _range_rows(first: list["Quote"]) -> list[list[str]]:
    if first[0].mean_low is None:
        return []
    rates = [f"{percent(q.break_even_low, 2)} to {percent(q.break_even_high, 2)}" for q in first]
    means = [f"{fixed(q.mean_low)} to {fixed(q.mean_high)}" for q in first]
    return [["  its 90% range", *rates], [f"90% range of the mean of {first[0].loans:,}", *means]]


def _print_frontier(points: list["FrontierPoint"]) -> None:
    for segment, group in itertools.groupby(points, lambda p: p.segment):
        by_start = [list(rows) for _, rows in itertools.groupby(group, lambda p: p.start)]
        print(
            f"Segment {segment}: the highest discount rate at which the chance of loss is at most "
            f"{rate(points[0].loss_chance)}\n"
        )
        body = [
            [fixed(row[0].loans)]
            + [
                "none" if p.se is None else f"{percent(p.discount_rate, 2)} ± {percent(p.se, 2)}"
                for p in row
            ]
            for row in zip(*by_start, strict=True)
        ]
        print_table([["loans", *(f"from {rows[0].start}" for rows in by_start)], *body])
        print()
