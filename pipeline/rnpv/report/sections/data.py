"""What was read, and how."""

import pandas as pd

from rnpv.basics.phrases import count_of, listing
from rnpv.report.blocks import TEXT, WHOLE, Bullets, Cautions, Fold, Section, Table, Text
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
    if quality.loans.left_out:
        tally.loc[2.5] = ("Left out", quality.loans.left_out, quality.amount.left_out or None)
        tally = tally.sort_index().astype({"amount": float})
    outcomes = pd.DataFrame(metrics["outcomes"].items(), columns=["status", "loans"])
    loans = ("Loans", WHOLE)
    workouts = results.recoveries
    definitions = [
        *quality.definitions,
        f"A workout counts as open for at least {count_of(workouts.workout_months, 'month')}. Of "
        f"the defaults, {workouts.closed:,} are closed, {workouts.open:,} open, and "
        f"{workouts.unknown:,} have no known recovery.",
    ]
    monthly = []
    if rows := quality.rows:
        labels = (
            {"repeated": "Repeated, and counted once"}
            | ({"left_out": "Left out"} if rows.left_out else {})
            | parts
            | {"after_as_of": "After the as-of month"}
        )
        counts = pd.DataFrame(
            [(v, getattr(rows, k)) for k, v in labels.items()], columns=["part", "rows"]
        )
        columns = {"part": ("Rows", TEXT), "rows": ("Count", WHOLE)}
        monthly.append(
            Table("Every monthly row accounted for", counts, columns, "Rows read", total=True)
        )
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
            *_contracts(metrics.get("contracts", {})),
            Text("The definitions in force:"),
            Bullets(definitions),
            Fold(
                "How the files were read",
                [
                    *monthly,
                    Table(
                        "The loans used, by status",
                        outcomes.assign(status=outcomes["status"].str.capitalize()),
                        {"status": ("Status", TEXT), "loans": loans},
                        "Statuses",
                    ),
                    Bullets(quality.understood[:60]),
                ],
            ),
        ],
    )


def _contracts(counts: dict[str, int]) -> list[Text]:
    kinds = [f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items()]
    text = f"Of the loans used, these are not simply level and monthly: {listing(kinds, 10)}."
    return [Text(text)] if kinds else []
