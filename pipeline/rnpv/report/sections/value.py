"""What the outstanding book is worth, how wrong that can be, and its tie-out to the file."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import TAIL, TIE_OUT, VALUE_AND_RISK, Figure, variant
from rnpv.basics.phrases import count_of, listing
from rnpv.params import ValuationParams
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import AMBER, GREY, INK, PALE, STATE_NAMES, plain_numbers
from rnpv.report.numbers import Numbers, Scale, chance, fixed, month_name, percent, rate
from rnpv.report.results import Results
from rnpv.valuation.book_value import BookValue


def outcome_range(book: BookValue) -> tuple[float, float]:
    """Where the present value of what really happens should fall, nine times in ten."""
    if book.band:
        return book.band
    low, high = book.ranges["outcome"]  # DVC may keep a stage that an earlier release ran
    return book.balance + low, book.balance + high


def discounting(book: BookValue) -> str:
    """The discount rate in words."""
    return f"the {rate(book.discount_rate)} discount rate"


def in_brief(results: Results) -> str:
    """The value against the balance, and the chance of earning less than the discount rate."""
    book = results.book
    if not book.balance:
        what = "can be valued" if len(book.not_valued) else "is outstanding: the book has run off"
        return f"At the end of {month_name(book.as_of)} nothing {what}."
    text = "The book is expected "
    if book.expected_yield is not None:
        text += f"to yield {percent(book.expected_yield, 2)} a year, and so "
    text += (
        f"to be worth {percent(abs(book.mean) / book.balance, 2)} "
        f"{'more' if book.mean >= 0 else 'less'} than its balance. The chance that it earns less "
        f"than {discounting(book)} is {chance(book.chance_of_loss or 0)}."
    )
    if not book.curve and results.params.valuation.discount_rate == ValuationParams().discount_rate:
        text += " That rate is only rnpv's default: set your own."
    return text


def section(results: Results) -> Section:
    """The figures with their ranges, the distribution, and the late loans apart."""
    book = results.book
    not_valued = None
    if len(book.not_valued):
        not_valued = FigureTable(
            "Outstanding, but not valued",
            book.not_valued,
            ["reason", "loans", "balance"],
            "Not valued",
        )
    if not book.loans:
        return Section(
            "value",
            "The book's value",
            [Text(in_brief(results)), Cautions(book.warnings), not_valued],
        )
    by_start = FigureTable(
        "By the state that the market starts in, with the exact standard deviations",
        book.by_start.replace({"start": STATE_NAMES | {"now": "As likely as today"}}),
        [Figure("start", "Next month"), "mean", "sd", "systematic_sd", "diversifiable_sd"],
        "Starting state",
        scale=results.scale,
    )
    histogram = FigureTable(
        "The simulated RNPV",
        book.histogram,
        [variant("low", label="RNPV from"), "high", Figure("share", "Share of paths", "share", 2)],
        "Distribution",
    )
    return Section(
        "value",
        "The book's value",
        [
            Text(_risk(book, results.numbers)),
            Cautions(book.warnings),
            _distribution(book, results.numbers),
            _value_and_risk(book, results.scale),
            Text(_rate_risk(book, results.numbers)),
            Fold(
                "By starting state, and the late loans",
                [by_start if results.two_states else None, _late(book, results.scale)],
            ),
            not_valued,
        ],
        [histogram],
    )


def _risk(book: BookValue, numbers: Numbers) -> str:
    low, high = outcome_range(book)
    band = numbers.span(low - book.balance, high - book.balance)
    return (
        f"The loans' expected cash is worth {numbers.within(book.present_value, high - low)} "
        "today. What they really pay, discounted, less their balance, is the random net present "
        f"value (RNPV). Its mean is {numbers.money(book.mean, 2)}, and nine times in ten it "
        f"should come out at {band}. That band is the one to plan "
        "by: it carries the market, the errors of the fit and single loans' luck. Below 0, the "
        f"book earns less than {discounting(book)}."
    )


def _rate_risk(book: BookValue, numbers: Numbers) -> str:
    if book.pv01 is None:  # DVC may keep a stage that an earlier release ran
        return ""
    text = (
        f"Its duration is {fixed(book.duration, 2)} years: if all rates rise by a basis point, the "
        f"value changes by {numbers.change(book.pv01)}. That holds prepayments as they are."
    )
    if book.curve:
        text += (
            f" Cash is discounted by {book.curve}. A flat {rate(book.discount_rate)} would give "
            "the same value, and new loans are priced at that."
        )
    if book.floating_balance:
        text += (
            f" Floating loans of {numbers.money(book.floating_balance)} follow that curve's "
            "forward rates, without the spread."
        )
    return text


def _distribution(book: BookValue, numbers: Numbers) -> Chart:
    bins = book.histogram
    tail = book.tail.iloc[-1]
    tail_starts = book.mean - tail["value_at_risk"]
    tail_share = rate(1 - tail["confidence"])
    scale = numbers.scale(bins[["low", "high"]].abs().max().max())

    def draw(axes: Axes) -> None:
        edges = np.append(bins["low"], bins["high"].iloc[-1]) / scale.divisor
        heights = 100 * bins["share"]
        cut = tail_starts / scale.divisor
        axes.stairs(heights, edges, fill=True, color=PALE)
        axes.stairs(
            heights.where(bins["low"] < tail_starts, 0),
            np.minimum(edges, cut),
            fill=True,
            color=AMBER,
            label=f"Worst {tail_share}",
        )
        axes.axvline(cut, color=AMBER, linewidth=1)
        axes.axvline(book.mean / scale.divisor, color=INK, linewidth=1.2, label="Mean")
        if edges[0] < 0 < edges[-1]:
            axes.axvline(
                0, color=GREY, linestyle="--", linewidth=1, label="Earns the discount rate"
            )
        axes.set(xlabel=f"RNPV, {scale.name}", ylabel="% of paths")
        plain_numbers(axes.xaxis)

    singly = book.simulated_singly
    but = f", but for {count_of(singly, 'large one')}" if singly else ""
    how = "Every loan is simulated singly." if singly == book.loans else f"Loans are pooled{but}."
    return Chart(
        "What may happen: the distribution of the RNPV",
        f"The mean is {numbers.money(book.mean)}, and the worst {tail_share} lie below "
        f"{numbers.money(tail_starts)}.",
        draw,
        f"From {book.paths:,} simulated futures. {how}",
        wide=True,
        height=2.7,
    )


def _value_and_risk(book: BookValue, scale: Scale) -> FigureTable:
    rows = []
    for figure in VALUE_AND_RISK:
        low, high = book.ranges.get(figure.name, (None, None))
        rows.append(
            {"figure": figure.label, "value": getattr(book, figure.name), "low": low, "high": high}
        )
    for tail in book.tail.to_dict("records"):
        for figure in TAIL:
            rows.append(
                {
                    "figure": f"{figure.label}, {rate(tail['confidence'])}",
                    "value": tail[figure.name],
                    "se": tail[f"{figure.name}_se"],
                }
            )
    return FigureTable(
        "Value, risk and credit loss",
        pd.DataFrame(rows, columns=["figure", "value", "low", "high", "se"]),
        [
            "figure",
            Figure("value", "Estimate", "money"),
            "low",
            "high",
            Figure("se", "Simulation error", "money"),
        ],
        "Book",
        "Two other measures of doubt appear in this report. A 90% range says only how well an "
        "expected figure is known, so it leaves out the luck still to come. The exact standard "
        "deviation holds only that luck: the market's states (systematic) and single loans "
        "(diversifiable), which add as squares. Value at risk and expected shortfall are falls "
        "below the mean. Expected credit loss is PD × LGD × EAD, discounted at each loan's own "
        "rate.",
        scale=scale,
    )


def _late(book: BookValue, scale: Scale) -> Block:
    if list(book.by_status["status"]) == ["performing"]:
        return Text("No loan is late.")
    odds = listing([percent(roll, 0) for roll in book.roll_rates], 30)
    if len(book.roll_rates) > 1:
        counts = [str(unpaid + 1) for unpaid in range(len(book.roll_rates))]
        odds += f" with {listing(counts, 30)} or more instalments unpaid"
    return FigureTable(
        "Late (delinquent) loans, shown apart",
        book.by_status,
        ["status", "loans", "balance", "present_value", "ecl_lifetime"],
        "Late loans",
        f"A late loan's chance of rolling into default is {odds} ({book.roll_source}).",
        scale=scale,
    )


def defaulted(results: Results) -> Section | None:
    """The loans in default already, and the tie-out. None if there is no balance or recovery."""
    book = results.book
    money = results.numbers.money
    totals = book.defaulted
    if not (book.tie_out.total or totals.get("loans")):
        return None
    text = "No loan in default has a balance, or is expected to recover more."
    annex = []
    if totals["loans"]:
        owed = f"a balance of {money(totals['balance'])}" if totals["balance"] else "no balance"
        text = (
            f"{count_of(int(totals['loans']), 'loan')} in default, with {owed} in the file, should "
            f"still recover {money(totals['expected_recovery'])}. That is worth "
            f"{money(totals['present_value'])} today, on top of the book's value. That figure has "
            "no range."
        )
        annex = [
            FigureTable(
                "Each loan in default",
                book.per_default,
                [Figure("loan_id", "Loan"), "balance", "expected_recovery", "present_value"],
                "In default",
            ),
            FigureTable(
                "Their expected cash",
                book.defaulted_cash,
                ["month", "recoveries"],
                "In default by month",
            ),
        ]
    return Section("defaulted", "Defaults and tie-out", [Text(text), _tie_out(results)], annex)


def _tie_out(results: Results) -> FigureTable:
    tie = results.book.tie_out
    rows = [(part.label, getattr(tie, part.name)) for part in TIE_OUT]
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
    return FigureTable(
        "Every balance accounted for",
        frame,
        [Figure("part", "Loans"), "balance"],
        "Tie-out",
        note,
        total=True,
    )
