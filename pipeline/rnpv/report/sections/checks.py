"""The monthly drift checks."""

from rnpv.basics.phrases import count_of
from rnpv.monitoring.review import BREACH, OK, TOO_FEW, WHOLE_BOOK
from rnpv.report.blocks import TEXT, Block, Cautions, Section, Table, Text, decimals
from rnpv.report.numbers import month_name
from rnpv.report.results import Results


def section(results: Results) -> Section | None:
    """Breaches first, then the whole book's checks, then every segment's."""
    review = results.review
    if review is None:
        return None
    checks, tally = review.checks, review.checks["result"].value_counts()
    whole = checks["finding"].str.removeprefix(f"{WHOLE_BOOK}: ")
    checks = checks.assign(finding=whole.str[:1].str.upper() + whole.str[1:])
    by_segment = checks["subject"].isin(results.new_loans.typical["segment"]) & (
        checks["subject"] != WHOLE_BOOK
    )
    columns = {
        "check": ("Check", TEXT),
        "finding": ("Finding", TEXT),
        "limit": ("Limit", TEXT),
        "result": ("Result", TEXT),
    }
    text = (
        f"Against {month_name(review.previous)}: {count_of(int(tally.get(OK, 0)), 'check')} "
        f"passed, {tally.get(BREACH, 0)} breached, and {tally.get(TOO_FEW, 0)} had too few events "
        "to tell."
    )
    if results.regimes.two_states and (review.breaches["check"] == "Defaults").any():
        text += " A turn of the market between Bad and Good can also cause a breach on defaults."
    blocks: list[Block] = [
        Text(text),
        Cautions([f"Limit breached. {finding}" for finding in review.breaches["finding"][:20]]),
        Table("The whole book", checks[~by_segment], columns),
    ]
    if by_segment.any():
        blocks.append(Table("Checks by segment", review.checks[by_segment], columns))
    figures = {
        "subject": ("Subject", TEXT),
        "actual": ("Now", decimals(4)),
        "expected": ("Expected", decimals(4)),
    }
    return Section(
        "checks",
        "Drift checks",
        blocks,
        [Table("Drift checks", review.checks, columns | figures, "Drift checks")],
    )
