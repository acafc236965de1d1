"""The first screen."""

from rnpv.phrases import count_of, quoted
from rnpv.report.blocks import Cautions, Section, Text
from rnpv.report.numbers import rate
from rnpv.report.results import Results
from rnpv.report.sections import reconciliation, regimes


def section(results: Results) -> Section:
    """The market, the segments that lose money, the model's fit, and every warning."""
    new = results.new_loans.headline
    losing = new["segment"][new["mean"] < 0]
    verdict = (
        f"loses money on average in {len(losing)} of {count_of(len(new), 'segment')}: "
        f"{quoted(losing)}"
        if len(losing)
        else "has a positive expected value in every segment"
    )
    discount = rate(results.new_loans.discount_rate)
    return Section(
        "summary",
        "Summary",
        [
            Text(regimes.verdict(results)),
            Text(f"Discounted at {discount} a year, a typical new loan {verdict}."),
            Text(reconciliation.verdict(results)),
            Cautions(results.metrics["warnings"]),
        ],
    )
