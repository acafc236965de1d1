"""What the outstanding book is worth, and how wrong that can be."""

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.phrases import count_of, listing
from rnpv.params import ValuationParams
from rnpv.report import drawing
from rnpv.report.blocks import (
    TEXT,
    WHOLE,
    Block,
    Cautions,
    Chart,
    Fold,
    Section,
    Table,
    Text,
    percents,
)
from rnpv.report.drawing import AMBER, GREY, INK, PALE, STATE_NAMES
from rnpv.report.numbers import chance, fixed, month_name, percent, rate
from rnpv.report.results import Results


def band(results: Results) -> tuple[float, float]:
    """Where the present value of what really happens should fall, nine times in ten."""
    low, high = results.book.ranges["outcome"]
    return results.book.balance + low, results.book.balance + high


def discounting(results: Results) -> str:
    """The discount rate in words."""
    return f"the {rate(results.book.discount_rate)} discount rate"


def in_brief(results: Results) -> str:
    """The value against the balance, and the chance of earning less than the discount rate."""
    book, settings = results.book, results.params.valuation
    is_default = not book.curve and settings.discount_rate == ValuationParams().discount_rate
    remark = " That rate is only rnpv's default: set your own."
    if not book.balance:
        what = "can be valued" if len(book.not_valued) else "is outstanding: the book has run off"
        return f"At the end of {month_name(book.as_of)} nothing {what}."
    earns = (
        ""
        if book.expected_yield is None
        else f"to yield {percent(book.expected_yield, 2)} a year, and so "
    )
    return (
        f"The book is expected {earns}to be worth {percent(abs(book.mean) / book.balance, 2)} "
        f"{'more' if book.mean >= 0 else 'less'} than its balance. The chance that it earns less "
        f"than {discounting(results)} is {chance(book.chance_of_loss or 0)}."
        + (remark if is_default else "")
    )


def _rate_risk(results: Results) -> str:
    book, money = results.book, results.numbers.money
    if book.pv01 is None:  # DVC may keep a stage that an earlier release ran
        return ""
    text = (
        f"Its duration is {fixed(book.duration, 2)} years: if all rates rise by a basis point, the "
        f"value changes by {money(book.pv01, 2, signed=True)}. That holds prepayments as they are."
    )
    if book.curve:
        text += (
            f" Cash is discounted by {book.curve}. A flat {rate(book.discount_rate)} would give "
            "the same value, and new loans are priced at that."
        )
    if book.floating_balance:
        text += (
            f" Floating loans of {money(book.floating_balance)} follow that curve's forward "
            "rates, without the spread."
        )
    return text


def section(results: Results) -> Section:
    """The figures with their ranges, the distribution, and the late loans apart."""
    book = results.book
    blocks: list[Block] = [Text(_risk(results) if book.loans else in_brief(results))]
    blocks.append(Cautions(book.warnings))
    if book.loans:
        detail = [*([_by_start(results)] if results.regimes.two_states else []), *_late(results)]
        blocks += [
            _distribution(results),
            _figures(results),
            Text(_rate_risk(results)),
            Fold("By starting state, and the late loans", detail),
        ]
    if len(book.not_valued):
        columns = {
            "reason": ("Reason", TEXT),
            "loans": ("Loans", WHOLE),
            "balance": ("Balance", WHOLE),
        }
        blocks.append(Table("Outstanding, but not valued", book.not_valued, columns, "Not valued"))
    histogram = {
        "low": ("RNPV from", WHOLE),
        "high": ("to", WHOLE),
        "share": ("Share of paths", percents(2)),
    }
    annex = (
        [Table("The simulated RNPV", book.histogram, histogram, "Distribution")]
        if book.loans
        else []
    )
    return Section("value", "The book's value", blocks, annex)


def _risk(results: Results) -> str:
    book, numbers = results.book, results.numbers
    low, high = band(results)
    return (
        f"The loans' expected cash is worth {numbers.within(book.present_value, high - low)} "
        "today. What they really pay, discounted, less their balance, is the random net present "
        f"value (RNPV). Its mean is {numbers.money(book.mean, 2)}, and nine times in ten it "
        f"should come out at {numbers.span(book.ranges['outcome'])}. That band is the one to plan "
        "by: it carries the market, the errors of the fit and single loans' luck. Below 0, the "
        f"book earns less than {discounting(results)}."
    )


def _distribution(results: Results) -> Chart:
    book, numbers, bins = results.book, results.numbers, results.book.histogram
    tail = book.tail.iloc[-1]
    edge, level = book.mean - tail["value_at_risk"], rate(1 - tail["confidence"])
    unit, label = numbers.axis("RNPV", bins[["low", "high"]].abs().max().max())

    def draw(axes: Axes) -> None:
        edges, heights = [*bins["low"] / unit, bins["high"].iloc[-1] / unit], 100 * bins["share"]
        axes.stairs(heights, edges, fill=True, color=PALE)
        inside = [min(x, edge / unit) for x in edges]
        axes.stairs(
            heights * (bins["low"] < edge), inside, fill=True, color=AMBER, label=f"Worst {level}"
        )
        axes.axvline(edge / unit, color=AMBER, linewidth=1)
        axes.axvline(book.mean / unit, color=INK, linewidth=1.2, label="Mean")
        if edges[0] < 0 < edges[-1]:
            axes.axvline(
                0, color=GREY, linestyle="--", linewidth=1, label="Earns the discount rate"
            )
        axes.set(xlabel=label, ylabel="% of paths")
        drawing.plain_numbers(axes.xaxis)

    how = (
        "Every loan is simulated singly."
        if book.simulated_singly == book.loans
        else "Loans are pooled"
        + (
            f", but for {count_of(book.simulated_singly, 'large one')}"
            if book.simulated_singly
            else ""
        )
        + "."
    )
    return Chart(
        "What may happen: the distribution of the RNPV",
        f"The mean is {numbers.money(book.mean)}, and the worst {level} lie below "
        f"{numbers.money(edge)}.",
        draw,
        f"From {book.paths:,} simulated futures. {how}",
        wide=True,
        height=2.7,
    )


def _figures(results: Results) -> Table:
    book, none = results.book, (None, None)
    names = {
        "balance": "Balance",
        "present_value": "Present value",
        "mean": "Mean RNPV",
        "total_sd": "Standard deviation, all sources",
        "sd": "Its exact part: states and single loans",
        "systematic_sd": "Of that, systematic",
        "diversifiable_sd": "Of that, diversifiable",
        "ecl_12_months": "Expected credit loss, 12 months",
        "ecl_lifetime": "Expected credit loss, lifetime",
    }
    rows = [
        (label, getattr(book, k), *book.ranges.get(k, none), None) for k, label in names.items()
    ]
    rows += [
        (
            f"{label}, {rate(tail['confidence'])}",
            tail[key],
            *none,
            tail[f"{key}_se"],
        )
        for tail in book.tail.to_dict("records")
        for key, label in (
            ("value_at_risk", "Value at risk"),
            ("expected_shortfall", "Expected shortfall"),
        )
    ]
    frame = pd.DataFrame(rows, columns=["figure", "value", "low", "high", "se"])
    money = results.amounts()
    columns = {
        "figure": ("Figure", TEXT),
        "value": ("Estimate", money),
        "low": ("90% range, from", money),
        "high": ("to", money),
        "se": ("Simulation error", money),
    }
    note = (
        "Two other measures of doubt appear in this report. A 90% range says only how well an "
        "expected figure is known, so it leaves out the luck still to come. The exact standard "
        "deviation holds only that luck: the market's states (systematic) and single loans "
        "(diversifiable), which add as squares. Value at risk and expected shortfall are falls "
        "below the mean. Expected credit loss is PD × LGD × EAD, discounted at each loan's own "
        "rate."
    )
    return Table("Value, risk and credit loss", frame, columns, "Book", note)


def _by_start(results: Results) -> Table:
    frame = results.book.by_start.replace({"start": STATE_NAMES | {"now": "As likely as today"}})
    money = results.amounts()
    columns = {
        "start": ("Next month", TEXT),
        "mean": ("Mean RNPV", money),
        "sd": ("Standard deviation", money),
        "systematic_sd": ("Systematic", money),
        "diversifiable_sd": ("Diversifiable", money),
    }
    return Table(
        "By the state that the market starts in, with the exact standard deviations",
        frame,
        columns,
        "Starting state",
    )


def _late(results: Results) -> list[Block]:
    book = results.book
    frame = book.by_status.assign(status=book.by_status["status"].str.capitalize())
    if list(frame["status"]) == ["Performing"]:
        return [Text("No loan is late.")]
    rates = [percent(roll, 0) for roll in book.roll_rates]
    counts = listing([str(n) for n in range(1, len(rates) + 1)], 30)
    odds = (
        f"{listing(rates, 30)} with {counts} or more instalments unpaid"
        if len(rates) > 1
        else rates[0]
    )
    money = results.amounts()
    columns = {
        "status": ("Loans", TEXT),
        "loans": ("Count", WHOLE),
        "balance": ("Balance", money),
        "present_value": ("Present value", money),
        "ecl_lifetime": ("Lifetime credit loss", money),
    }
    note = f"A late loan's chance of rolling into default is {odds} ({book.roll_source})."
    return [Table("Late (delinquent) loans, shown apart", frame, columns, "Late loans", note)]
