"""Each figure's name, label and unit, for JSON, the terminal, the page and the workbook alike."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

Unit = Literal["money", "count", "share", "rate", "years", "number", "month", "word", "text"]
"""A share is a fraction, shown as a percentage. A rate is one that someone chose, so it keeps their
digits. A month is an index, and a word is text that takes a capital."""


@dataclass(frozen=True)
class Figure:
    """A quantity that is reported, or the column of words that names a table's rows."""

    name: str
    """Its field in JSON, and its column in a DataFrame."""
    label: str
    unit: Unit = "text"
    decimals: int = 0
    signed: bool = False
    """Whether a positive value shows its plus."""

    @property
    def is_number(self) -> bool:
        """Numbers stand to the right, and stay numbers in the workbook."""
        return self.unit not in ("month", "word", "text")


BOOK = (
    Figure("loans", "Loans", "count"),
    Figure("balance", "Balance", "money"),
    Figure("present_value", "Present value", "money"),
    Figure("mean", "Mean RNPV", "money"),
    Figure("sd", "Standard deviation", "money"),
    Figure("systematic_sd", "Of that, systematic", "money"),
    Figure("diversifiable_sd", "Of that, diversifiable", "money"),
    Figure("ecl_12_months", "Credit loss, 12 months", "money"),
    Figure("ecl_lifetime", "Credit loss, lifetime", "money"),
    Figure("expected_yield", "Expected yield", "share", 1),
    Figure("chance_of_loss", "Chance of earning less than the discount rate", "share", 1),
    Figure("chance_of_loss_se", "Simulation error of that chance", "share", 1),
    Figure("total_sd", "Standard deviation, all sources", "money"),
    Figure("duration", "Duration, years", "years", 2),
    Figure("pv01", "Change for a basis point", "money", 2),
)
"""The attributes of a `BookValue` that stand under "book" in metrics.json."""

TAIL = (
    Figure("value_at_risk", "Value at risk", "money"),
    Figure("expected_shortfall", "Expected shortfall", "money"),
)

TIE_OUT = (
    Figure("performing", "Performing", "money"),
    Figure("late", "Late", "money"),
    Figure("defaulted", "In default", "money"),
    Figure("not_valued", "Not valued", "money"),
)
"""The parts that add up to the file's balance."""

_PARTS_OF_THE_BOOK = (
    Figure("sd_contribution", "Contribution to standard deviation", "money"),
    Figure("expected_recovery", "Still to recover", "money"),
    Figure("change", "Change", "money", signed=True),
    Figure("weight", "Weight", "share"),
    Figure("low", "90% range, from", "money"),
    Figure("high", "to", "money"),
)

CASH = (
    Figure("interest", "Interest", "money"),
    Figure("principal", "Principal", "money"),
    Figure("prepayments", "Prepayments", "money"),
    Figure("partial_prepayments", "Of those, partial", "money"),
    Figure("charges", "Charges", "money"),
    Figure("recoveries", "Recoveries", "money"),
    Figure("servicing", "Servicing", "money"),
    Figure("net", "Net cash", "money"),
    Figure("discounted", "Discounted", "money"),
    Figure("losses", "Losses", "money"),
)

_ALLOWANCE = (
    Figure("allowance", "Allowance", "money"),
    Figure("pd", "PD", "share", 2),
    Figure("lgd", "LGD", "share", 1),
    Figure("ead", "EAD", "money"),
    Figure("discount", "Discount factor", "number", 3),
    Figure("ecl", "Expected loss", "money"),
)

_NEW_LOANS = (
    Figure("amount", "Amount", "money"),
    Figure("rate", "Rate", "share", 1),
    Figure("discount_rate", "Discount rate", "rate"),
    Figure("contractual_npv", "Contractual value", "money"),
    Figure("default_loss", "Lost to default", "money"),
    Figure("prepayment_loss", "Lost to prepayment", "money"),
    Figure("mean_low", "90% range, from", "money"),
    Figure("mean_high", "to", "money"),
    Figure("break_even_rate", "Break-even rate", "share", 1),
    Figure("break_even_low", "90% range, from", "share", 1),
    Figure("break_even_high", "to", "share", 1),
    Figure("cv", "Standard deviation over mean", "number", 3),
    Figure("cv_limit", "Limit of sd over mean", "number", 3),
    Figure("covariance", "Covariance of two loans", "number"),
    Figure("correlation", "Correlation", "number", 5),
)

_HISTORY = (
    Figure("model", "Model", "money"),
    Figure("actual", "Actual", "money"),
    Figure("months", "Months", "count"),
    Figure("age", "Age, months", "count"),
    Figure("defaults", "Defaults", "count"),
)

_ROW_NAMES = (
    Figure("segment", "Segment"),
    Figure("vintage", "Vintage"),
    Figure("status", "Status", "word"),
    Figure("name", "Scenario"),
    Figure("reason", "Reason"),
    Figure("figure", "Figure"),
    Figure("result", "Result"),
    Figure("date", "From"),
    Figure("year", "Year", "count"),
    Figure("month", "Month"),
)

FIGURES = {
    figure.name: figure
    for group in (BOOK, CASH, _PARTS_OF_THE_BOOK, _ALLOWANCE, _NEW_LOANS, _HISTORY, _ROW_NAMES)
    for figure in group
}


def variant(of: str, **changes: Any) -> Figure:
    """A declared figure, where one table needs another name, label or number of decimals."""
    return replace(FIGURES[of], **changes)


def declared(columns: Iterable[str | Figure]) -> list[Figure]:
    """The figure for each name. A column that only one table has is given as a Figure."""
    return [FIGURES[column] if isinstance(column, str) else column for column in columns]


VALUE_AND_RISK = declared(
    [
        "balance",
        "present_value",
        "mean",
        "total_sd",
        variant("sd", label="Its exact part: states and single loans"),
        "systematic_sd",
        "diversifiable_sd",
        "ecl_12_months",
        "ecl_lifetime",
    ]
)
"""The rows of the book's main table, in the terminal and the report."""
CALENDAR_MONTH = variant("month", unit="month")
"""Where a table holds the month as an index, and not as YYYY-MM."""
ADJUSTMENTS = (
    "reason",
    Figure("scope", "Covers"),
    Figure("lasts", "Lasts"),
    Figure("default", "Default ×", "number", 3),
    Figure("prepayment", "Prepayment ×", "number", 3),
    Figure("recovery", "Recovery ×", "number", 3),
    "loans",
    "balance",
    variant("change", label="Change in value"),
    variant("change", name="defaulted_change", label="In that of defaulted loans"),
)
ALLOWANCE_BY_SCENARIO = ("name", "weight", "allowance")
ALLOWANCE_BY_YEAR = ("year", "pd", "lgd", "ead", "discount", "ecl")
