"""What the user brought to the figures: adjustments, and a model that was fitted before."""

import pandas as pd

from rnpv.basics.figures import ADJUSTMENTS, Figure, variant
from rnpv.basics.phrases import count_of, listing
from rnpv.report.blocks import Cautions, FigureTable, Section, Text
from rnpv.report.numbers import percent
from rnpv.report.results import Results
from rnpv.valuation.book_value import BookValue


def in_brief(results: Results) -> list[str]:
    """A sentence, if any figure rests on an adjustment."""
    book = results.book
    if not book.unadjusted:
        return []
    change = results.numbers.change(book.present_value - book.unadjusted["present_value"])
    count = count_of(len(book.adjustments), "adjustment")
    return [f"These figures include {count} of your own, worth {change} in all."]


def with_and_without(book: BookValue, allowance: tuple[float, float] | None = None) -> FigureTable:
    """The main figures of the model alone, and as adjusted. `rnpv book` prints it too."""
    farthest = book.tail.iloc[-1]
    pairs = {
        variant(name).label: (book.unadjusted[name], getattr(book, name))
        for name in ("present_value", "ecl_12_months", "ecl_lifetime", "total_sd")
    }
    label = f"Value at risk, {100 * farthest['confidence']:g}%"
    pairs[label] = (book.unadjusted["value_at_risk"], farthest["value_at_risk"])
    if allowance:
        pairs["Allowance, before overlays"] = allowance
    frame = pd.DataFrame(pairs, ["without", "with"]).T.rename_axis("figure").reset_index()
    return FigureTable(
        "With and without the adjustments",
        frame.assign(change=frame["with"] - frame["without"]),
        [
            "figure",
            Figure("without", "The model alone", "money"),
            Figure("with", "As adjusted", "money"),
            "change",
        ],
        "With and without",
        "The standard deviation and the value at risk are simulated, so a change of a few percent "
        "in them may be chance.",
    )


def adjustments(results: Results) -> Section | None:
    """Each with its reason, and the figures with and without them."""
    book = results.book
    if not book.unadjusted:
        return None
    allowance = results.allowance
    provided = None
    if allowance and allowance.unadjusted is not None:
        provided = (allowance.unadjusted, allowance.modelled)
    share = book.adjustments["balance"].max() / book.balance
    text = (
        f"{in_brief(results)[0]} The widest covers {percent(share, 0)} of the balance. They reach "
        "every forecast on this page. The fit, its tests, the backtest and the drift checks are "
        "those of the model alone."
    )
    listed = FigureTable(
        "The adjustments",
        book.adjustments,
        ADJUSTMENTS,
        "Adjustments",
        "The factors multiply the monthly hazards and the recovery. Each change is on top of the "
        "adjustments above it.",
    )
    compared = with_and_without(book, provided)
    return Section("adjustments", "Adjustments", [Text(text), compared, listed])


def given_model(results: Results) -> Section | None:
    """In place of the sections on the fit, where this run made none."""
    if results.fit:
        return None
    model = results.model
    dated = f"It is as of {model.as_of}" if model.as_of else "It has no date"
    files = model.provenance.get("files")
    source = (
        f", and was fitted on {listing(list(map(str, files)))}" if isinstance(files, list) else ""
    )
    text = (
        f"The model was given, and nothing was fitted in this run. {dated}{source}. Its hazards "
        "and its state of the market stand as they were then. The report of its own fit has the "
        "evidence for them, and the monthly job checks them against each month's loans."
    )
    return Section("model", "The model", [Text(text), Cautions(model.warnings)])
