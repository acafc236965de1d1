"""The method, its limits, and where the figures came from."""

import os

import pandas as pd
import yaml

from rnpv import __version__
from rnpv.basics.phrases import listing
from rnpv.report.blocks import TEXT, Bullets, Section, Table, Text
from rnpv.report.results import Results


def section(results: Results) -> Section:
    """Enough to judge the figures without the manual."""
    settings = results.params.with_files(os.path.basename).model_dump(
        mode="json", exclude={"input", "format"}
    )
    rows = [
        (
            f"{part}.{name}",
            yaml.safe_dump(
                [value], default_flow_style=True, width=10**6, allow_unicode=True
            ).strip()[1:-1],
        )
        for part, values in settings.items()
        if isinstance(values, dict)
        for name, value in values.items()
    ]
    table = Table(
        "Settings",
        pd.DataFrame(rows, columns=["name", "value"]),
        {"name": ("Setting", TEXT), "value": ("Value", TEXT)},
        "Settings",
    )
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
                    "stated in the settings.",
                ]
            ),
            Text(
                f"Made by rnpv {__version__} from {listing(results.quality.files)}, with seed "
                f"{results.params.valuation.seed}. Beside this page, tables.xlsx has every table "
                "unrounded, loan_values.csv every loan, and model.json the fitted model."
            ),
            table,
        ],
    )
