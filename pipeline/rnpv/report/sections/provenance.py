"""Where the figures came from: what was read, the method and its limits, and the settings."""

import os

import pandas as pd
import yaml

from rnpv import __version__
from rnpv.basics.figures import Figure
from rnpv.basics.phrases import count_of, listing
from rnpv.histories.quality import Quality
from rnpv.params import Params
from rnpv.report.blocks import Bullets, Cautions, FigureTable, Fold, Section, Text
from rnpv.report.results import Results

_REJECTED = "Rejected, and listed in rejected.csv"


def data(results: Results) -> Section:
    """Rows read against rows used, and the definitions in force."""
    quality = results.quality
    months = count_of(results.params.recovery.workout_months, "month")
    definitions = [*quality.definitions, f"A workout counts as open for at least {months}."]
    if results.fit:
        workouts = results.fit.recoveries
        definitions[-1] += (
            f" Of the defaults, {workouts.closed:,} are closed, {workouts.open:,} open, and "
            f"{workouts.unknown:,} have no known recovery."
        )
    statuses = pd.DataFrame(results.metrics["outcomes"].items(), columns=["status", "loans"])
    return Section(
        "data",
        "Data quality",
        [
            Text(f"The loans come from {listing(quality.files)}, in the {quality.layout} layout."),
            Cautions(quality.warnings),
            _loans_read(quality),
            _contracts(results.metrics.get("contracts", {})),
            Text("The definitions in force:"),
            Bullets(definitions),
            Fold(
                "How the files were read",
                [
                    _rows_read(quality),
                    FigureTable(
                        "The loans used, by status", statuses, ["status", "loans"], "Statuses"
                    ),
                    Bullets(quality.understood[:60]),
                ],
            ),
        ],
    )


def _loans_read(quality: Quality) -> FigureTable:
    loans = quality.loans
    amount = quality.amount
    rows: list[tuple[str, float, float | None]] = [
        ("Used", loans.used, amount.used),
        (_REJECTED, loans.rejected, amount.rejected),
        ("Made after the as-of month", loans.after_as_of, amount.after_as_of),
    ]
    if loans.left_out:
        rows.append(("Left out", loans.left_out, amount.left_out or None))
    return FigureTable(
        "Every loan accounted for",
        pd.DataFrame([*rows, ("Read", loans.read, amount.read)], columns=["part", "count", "lent"]),
        [
            Figure("part", "Loans"),
            Figure("count", "Count", "count"),
            Figure("lent", "Amount lent", "money"),
        ],
        "Loans read",
        total=True,
    )


def _rows_read(quality: Quality) -> FigureTable | None:
    rows = quality.rows
    if not rows:
        return None
    counts = [
        ("Repeated, and counted once", rows.repeated),
        *([("Left out", rows.left_out)] if rows.left_out else []),
        ("Used", rows.used),
        (_REJECTED, rows.rejected),
        ("After the as-of month", rows.after_as_of),
        ("Read", rows.read),
    ]
    return FigureTable(
        "Every monthly row accounted for",
        pd.DataFrame(counts, columns=["part", "count"]),
        [Figure("part", "Rows"), Figure("count", "Count", "count")],
        "Rows read",
        total=True,
    )


def _contracts(counts: dict[str, int]) -> Text | None:
    kinds = [f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items()]
    return (
        Text(f"Of the loans used, these are not simply level and monthly: {listing(kinds, 10)}.")
        if kinds
        else None
    )


def method(results: Results) -> Section:
    """Enough to judge the figures without the manual."""
    return Section(
        "method",
        "Method and limits",
        [
            Text(
                "Each month a loan pays its instalment, prepays or defaults. The chances depend on "
                "its age, term, segment, vintage and features, on the season and a slow level, and "
                "on whether the credit market is Bad or Good. The market moves between those "
                "states at random, and all loans share it. The cycle starts from the long public "
                "record, and everything is then fitted to this book's own history. Means are "
                "exact for the model, and so is the standard deviation that states and single "
                "loans cause. Tails and ranges are simulated."
            ),
            Text("The band for what may happen, and every range, leave these out:"),
            Bullets(
                [
                    "A downturn far worse than those in the history and the public record. The "
                    "scenarios are for that.",
                    "Changes in the discount rate, and in any part of the economy for which no "
                    "outside series was given.",
                    "Errors in the timing of recoveries, and in the pace of overpayments.",
                    "Links between loans other than the market, such as one borrower or region.",
                    "Errors in what is assumed: late loans' chances of default, and any recovery "
                    "or adjustment stated in the settings.",
                ]
            ),
            Text(
                f"Made by rnpv {__version__} from {listing(results.quality.files)}, with seed "
                f"{results.params.valuation.seed}. Beside this page, tables.xlsx has every table "
                "unrounded, loan_values.csv every loan, and model.json the fitted model."
            ),
            _settings(results.params),
        ],
    )


def _settings(params: Params) -> FigureTable:
    """Each as params.yaml would have it, on one line."""
    sections = params.with_files(os.path.basename).model_dump(
        mode="json", exclude={"input", "format"}
    )
    rows = []
    for section, values in sections.items():
        for name, value in values.items() if isinstance(values, dict) else ():
            # Within a list, a lone value gets no marker for the end of the document.
            text = yaml.safe_dump([value], default_flow_style=True, width=10**6, allow_unicode=True)
            rows.append((f"{section}.{name}", text.strip()[1:-1]))
    frame = pd.DataFrame(rows, columns=["setting", "value"])
    return FigureTable(
        "Settings", frame, [Figure("setting", "Setting"), Figure("value", "Value")], "Settings"
    )
