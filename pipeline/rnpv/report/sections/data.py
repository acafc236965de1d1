"""What was read, and how."""

import pandas as pd

from rnpv.phrases import count_of, listing
from rnpv.report.blocks import TEXT, WHOLE, Bullets, Cautions, Section, Table, Text
from rnpv.report.results import Results


def section(results: Results) -> Section:
    """Rows read against rows used, and the definitions in force."""
    quality, metrics = results.quality, results.metrics
    parts = {
        "used": "Used",
        "rejected": "Rejected, and listed in rejected.csv",
        "after_as_of": "Made after the as-of month",
        "read": "Read",
    }
    tally = pd.DataFrame(
        [
            (label, getattr(quality.loans, p), getattr(quality.amount, p))
            for p, label in parts.items()
        ],
        columns=["part", "loans", "amount"],
    )
    outcomes = pd.DataFrame(metrics["outcomes"].items(), columns=["status", "loans"])
    loans = ("Loans", WHOLE)
    definitions = [
        "A loan is in default once its arrears pass "
        f"{count_of(metrics['confirmation_months'], 'instalment')}, and its default is dated at "
        "the first unpaid one.",
        f"A workout counts as open for {count_of(results.recoveries.workout_months, 'month')}.",
    ]
    return Section(
        "data",
        "Data quality",
        [
            Text(f"The loans come from {listing(quality.files)}, in the {quality.layout} layout."),
            Cautions(quality.warnings),
            Table(
                "Every loan accounted for",
                tally,
                {
                    "part": ("Loans", TEXT),
                    "loans": ("Count", WHOLE),
                    "amount": ("Amount lent", WHOLE),
                },
                "Loans read",
                total=True,
            ),
            Table(
                "The loans used, by status",
                outcomes.assign(status=outcomes["status"].str.capitalize()),
                {"status": ("Status", TEXT), "loans": loans},
                "Statuses",
            ),
            Bullets([*definitions, *quality.understood]),
        ],
    )
