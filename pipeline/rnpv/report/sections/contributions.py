"""Where the book's value and risk come from."""

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.phrases import quoted
from rnpv.report import drawing
from rnpv.report.blocks import TEXT, WHOLE, Chart, Fold, Section, Table, Text, percents
from rnpv.report.drawing import INK, PALE
from rnpv.report.numbers import percent
from rnpv.report.results import Results

_ROWS = 14


def section(results: Results) -> Section | None:
    """By segment and by vintage. Each loan's are in loan_values.csv."""
    book = results.book
    if not book.loans:
        return None
    text = (
        "A part's contribution to the standard deviation is its covariance with the whole book, "
        "over the book's standard deviation, so the parts add up. loan_values.csv has each "
        "loan's."
    )
    if book.sd and len(book.by_segment) > 1:
        top = book.by_segment.loc[book.by_segment["sd_contribution"].idxmax()]
        text = (
            f"The segment {quoted([top['segment']])} carries the most risk: "
            f"{percent(top['sd_contribution'] / book.sd, 0)} of the standard deviation, on "
            f"{percent(top['balance'] / book.balance, 0)} of the balance. {text}"
        )
    parts = {"segment": book.by_segment, "vintage": book.by_vintage}
    charts = [_chart(results, k, t) for k, t in parts.items() if len(t) > 1 and book.sd]
    tables = [_table(results, key, table) for key, table in parts.items()]
    return Section(
        "contributions", "Contributions", [Text(text), *charts, Fold("The figures", tables)]
    )


def _chart(results: Results, key: str, table: pd.DataFrame) -> Chart:
    shown = table.set_index(key)[["balance", "sd_contribution"]]
    largest = shown.index.isin(shown["sd_contribution"].nlargest(_ROWS).index)
    shares = (100 * shown / shown.sum())[largest]

    def draw(axes: Axes) -> None:
        rows = drawing.named_rows(axes, list(shares.index))
        axes.barh(rows - 0.19, shares["balance"], 0.38, color=PALE, label="Balance")
        axes.barh(
            rows + 0.19, shares["sd_contribution"], 0.38, color=INK, label="Standard deviation"
        )
        axes.set_xlabel("% of the book's")

    return Chart(
        f"Each {key}'s share of the balance and of the risk",
        f"Shares by {key}. The table below gives the figures.",
        draw,
        (f"The {_ROWS} of {len(table)} with most risk are shown." if len(table) > _ROWS else ""),
        height=drawing.rows_height(len(shares)),
    )


def _table(results: Results, key: str, table: pd.DataFrame) -> Table:
    frame = pd.concat([table, table.drop(columns=key).sum().to_frame().T.assign(**{key: "Total"})])
    frame["margin"] = frame["mean"] / frame["balance"].where(frame["balance"] > 0)
    money = results.amounts()
    columns = {
        key: (key.capitalize(), TEXT),
        "loans": ("Loans", WHOLE),
        "balance": ("Balance", money),
        "mean": ("Mean RNPV", money),
        "margin": ("Of balance", percents(1, signed=True)),
        "sd_contribution": ("Contribution to standard deviation", money),
        "ecl_12_months": ("Credit loss, 12 months", money),
        "ecl_lifetime": ("Credit loss, lifetime", money),
    }
    return Table(f"Contributions by {key}", frame, columns, f"By {key}", total=True)
