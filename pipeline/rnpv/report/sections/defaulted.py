"""The loans that are in default already, and the tie-out of every balance to the file's."""

import pandas as pd

from rnpv.basics.phrases import count_of
from rnpv.report.blocks import TEXT, WHOLE, Block, Section, Table, Text
from rnpv.report.results import Results


def section(results: Results) -> Section | None:
    """Nothing, for a book with no balance and no recovery to come."""
    book, numbers = results.book, results.numbers
    failed = book.defaulted
    if not (book.tie_out.total or failed.get("loans")):
        return None
    text, annex = "No loan in default has a balance, or is expected to recover more.", []
    if failed["loans"]:
        owed = numbers.money(failed["balance"])
        owed = f"a balance of {owed}" if failed["balance"] else "no balance"
        text = (
            f"{count_of(int(failed['loans']), 'loan')} in default, with {owed} "
            f"in the file, should still recover "
            f"{numbers.money(failed['expected_recovery'])}. That is worth "
            f"{numbers.money(failed['present_value'])} today, on top of the book's value. That "
            "figure has no range."
        )
        by_loan = {
            "loan_id": ("Loan", TEXT),
            "balance": ("Balance", WHOLE),
            "expected_recovery": ("Still to recover", WHOLE),
            "present_value": ("Present value", WHOLE),
        }
        by_month = {"month": ("Month", TEXT), "recoveries": ("Recoveries", WHOLE)}
        annex = [
            Table("Each loan in default", book.per_default, by_loan, "In default"),
            Table("Their expected cash", book.defaulted_cash, by_month, "In default by month"),
        ]
    blocks: list[Block] = [Text(text), _tie_out(results)]
    return Section("defaulted", "Defaults and tie-out", blocks, annex)


def _tie_out(results: Results) -> Table:
    tie = results.book.tie_out
    rows = [
        ("Performing", tie.performing),
        ("Late", tie.late),
        ("In default", tie.defaulted),
        ("Not valued", tie.not_valued),
    ]
    if tie.file is None:
        rows.append(("Total, by the schedules", tie.total))
        note = f"No balance is reported for {results.metrics['as_of']} to tie out to."
    else:
        if tie.from_schedule:
            rows.append(("Less balances that come from the schedule", -tie.from_schedule))
        rows.append(("The file's own balances", tie.file))
        note = "The last row is summed from the file before any rule is applied."
    for amount, kind in ((tie.closed, "closed loans"), (tie.rejected, "rejected or future loans")):
        if amount:
            note += f" Not valued includes {amount:,.0f} in {kind}."
    frame = pd.DataFrame(rows, columns=["part", "balance"])
    columns = {"part": ("Loans", TEXT), "balance": ("Balance", WHOLE)}
    return Table("Every balance accounted for", frame, columns, "Tie-out", note, total=True)
