"""The value of each segment's typical new loan, alone and in portfolios."""

import pandas as pd

from rnpv.report.blocks import (
    RATE,
    TEXT,
    WHOLE,
    Block,
    Fold,
    Style,
    Table,
    Text,
    decimals,
    percents,
)  # fmt: skip
from rnpv.report.numbers import rate
from rnpv.report.results import Results

SEGMENTS_IN_FULL = 8
_STARTS = {"B": "Bad", "G": "Good", "now": "Today"}


def tables(results: Results) -> list[Block]:
    """One for all segments, then the paper's tables for the largest."""
    new = results.new_loans
    largest = new.typical.nlargest(SEGMENTS_IN_FULL, "lent").sort_index()["segment"]
    quotes = dict(list(new.quotes.groupby("segment")))
    return [
        Text(
            "A new loan's mean RNPV falls short of its contractual value by what defaults cost, "
            "and by the margin that prepayments cut short. A typical loan has its segment's "
            "median amount and mean rate over the last twelve months in which it lent, and "
            "its commonest kind of contract."
        ),
        _headline(results),
        Fold(
            "Every discount rate and portfolio size"
            + (
                f", for the {len(largest)} largest segments"
                if len(largest) < len(new.typical)
                else ""
            ),
            [Fold(name, _paper_tables(results, quotes[name])) for name in largest],
        ),
    ]


def _starts(results: Results) -> dict[str, str]:
    return _STARTS if results.regimes.two_states else {"now": "Today"}


def _headline(results: Results) -> Table:
    new = results.new_loans
    frame = new.headline.join(
        new.single.pivot(index="segment", columns="start", values="mean"), "segment"
    )
    columns = {
        "segment": ("Segment", TEXT),
        "amount": ("Amount", WHOLE),
        "rate": ("Rate", percents(1)),
        "contractual_npv": ("Contractual value", WHOLE),
        "default_loss": ("Lost to default", WHOLE),
        "prepayment_loss": ("Lost to prepayment", WHOLE),
        "mean": ("Mean RNPV", WHOLE),
        "mean_low": ("90% range, from", WHOLE),
        "mean_high": ("to", WHOLE),
        "sd": ("Standard deviation", WHOLE),
    }
    if "contract" in frame and (frame["contract"] != "level, monthly").any():
        columns = {"segment": columns["segment"], "contract": ("Contract", TEXT)} | columns
    if results.regimes.two_states:
        columns |= {"B": ("Mean, Bad", WHOLE), "G": ("Mean, Good", WHOLE)}
    title = f"One typical loan of each segment today, discounted at {rate(new.discount_rate)}"
    note = "A negative loss is a gain: that loan's rate is below the discount rate."
    return Table(
        title, frame, columns, "New loans", note * bool((frame["prepayment_loss"] < 0).any())
    )


def _paper_tables(results: Results, quotes: pd.DataFrame) -> list[Block]:
    starts = _starts(results)

    def table(title: str, rows: pd.DataFrame, first: dict, fields: dict, note: str = "") -> Table:
        wide = rows.pivot(index=list(first), columns="start", values=list(fields))
        wide.columns = [f"{field} {start}" for field, start in wide.columns]
        columns = {
            f"{field} {start}": (f"{heading}, {name}" if len(starts) > 1 else heading, style)
            for start, name in starts.items()
            for field, (heading, style) in fields.items()
        }
        return Table(title, wide.reset_index(), first | columns, note=note)

    pair = {
        "covariance": ("Covariance", WHOLE),
        "correlation": ("Correlation", decimals(4)),
        "cv_limit": ("Limit", decimals(2)),
    }
    spread = {
        "mean": ("Mean", WHOLE),
        "sd": ("Standard deviation", WHOLE),
        "cv": ("Ratio", decimals(2)),
    }
    return [
        table(
            "Any two loans, by discount rate and starting state",
            quotes[quotes["loans"] == 1],
            {
                "discount_rate": ("Discount rate", RATE),
                "contractual_npv": ("Contractual value", WHOLE),
            },
            pair,
            "The ratio of standard deviation to mean falls towards the limit as the portfolio "
            "grows. A dash: the mean is not positive, so the ratio has no meaning.",
        ),
        *(
            table(f"Portfolios, discounted at {rate(y)}", rows, {"loans": ("Loans", WHOLE)}, spread)
            for y, rows in quotes.groupby("discount_rate")
        ),
    ]


def portfolios(results: Results) -> Table:
    """Every quote, for the workbook."""
    quotes, starts = results.new_loans.quotes, _starts(results)
    columns = {
        "segment": ("Segment", TEXT),
        "discount_rate": ("Discount rate", RATE),
        "start": ("Starting state", Style(starts.__getitem__, None)),
        "loans": ("Loans", WHOLE),
        "contractual_npv": ("Contractual value", WHOLE),
        "default_loss": ("Lost to default", WHOLE),
        "prepayment_loss": ("Lost to prepayment", WHOLE),
        "mean": ("Mean RNPV", WHOLE),
        "sd": ("Standard deviation", WHOLE),
        "cv": ("Standard deviation over mean", decimals(3)),
        "cv_limit": ("Its limit", decimals(3)),
        "covariance": ("Covariance of two loans", WHOLE),
        "correlation": ("Correlation", decimals(5)),
    }
    frame = quotes[quotes["start"].isin(starts)]
    return Table("Portfolios of each segment's typical loan", frame, columns, "Portfolios")
