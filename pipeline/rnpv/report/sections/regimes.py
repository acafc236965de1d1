"""The market's states over time."""

import pandas as pd
from matplotlib.axes import Axes

from rnpv.basics.figures import CALENDAR_MONTH, Figure, variant
from rnpv.basics.phrases import count_of, listing
from rnpv.estimation.cycle import SPELL_ERROR, evidence_share
from rnpv.estimation.regimes import Regimes
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import GREY, INK, PALE, STATE_COLOURS, calendar_axis, plain_numbers
from rnpv.report.numbers import chance, fixed, month_name
from rnpv.report.results import FitResults, Results


def in_brief(results: Results | FitResults) -> str:
    """The state of the market, and how sure that is."""
    p_bad = results.model.p_bad_now
    if not results.two_states:
        return "One market state is used, so no month is classed as Bad or Good."
    state = "Bad" if p_bad > 0.5 else "Good"
    lean = abs(p_bad - 0.5)
    opening = (
        "The state of the credit market is unclear"
        if lean < 0.1
        else f"The credit market is {'very likely' if lean > 0.4 else 'probably'} {state}"
    )
    if results.metrics["states"] == "prior":
        opening = (
            "The history shows no cycle of its own, so Bad means clearly worse than its usual "
            "months"
        )
    return f"{opening}: the chance that {month_name(results.as_of + 1)} is Bad is {chance(p_bad)}."


def section(results: FitResults) -> Section:
    """Actual and expected defaults under the states, and the test of two against one."""
    regimes = results.regimes
    months = regimes.months
    unfinished = int((~months["finished"]).sum())
    note = "Expected defaults allow for the book's size, age and mix, and for the season."
    if unfinished:
        note += f" Hatched: {count_of(unfinished, 'month')} whose defaults are not all confirmed."
    spells = [
        month_name(first) + (f" to {month_name(last)}" if last > first else "")
        for first, last in regimes.bad_spells
    ]
    blocks: list[Block] = [
        Text(f"{in_brief(results)} {_gap(results)}"),
        Cautions(regimes.warnings),
        Chart(
            "Monthly defaults against those expected"
            + (", with Bad months shaded" if spells else ""),
            f"Actual and expected defaults from {month_name(months['month'].iloc[0])}. "
            + (f"Bad spells: {listing(spells, 8)}." if spells else "No month is classed as Bad."),
            lambda axes: _draw_defaults(axes, regimes),
            note,
            wide=True,
        ),
        Text(_evidence(regimes)),
    ]
    if regimes.two_states:
        detail: list[Block] = [
            Chart(
                "The chance that each month was Bad, with hindsight and as it looked then",
                f"The smoothed and filtered chance of the Bad state, ending at "
                f"{chance(months['p_bad'].iloc[-1])}.",
                lambda axes: _draw_chances(axes, regimes),
                f"Both lines use today's estimates of the two states. {_unfinished(regimes)}",
                wide=True,
                height=2.2,
            ),
            _persistence(regimes),
        ]
        blocks += [_cycle(results), Fold("Each month's chance of Bad, and the spells", detail)]
    return Section("market", "Market states", blocks, [_months(months)])


def _evidence(regimes: Regimes) -> str:
    test = regimes.test
    side = "better" if test.bic_gain > 0 else "worse"
    states = "the stated Bad months" if regimes.source == "supplied" else "the best two states"
    return (
        f"Against a single state, {states} explain the monthly defaults {side}, by "
        f"{fixed(abs(test.bic_gain), 1)} points of the Bayesian information criterion. Better by 2 "
        "counts as evidence, and by 10 as strong evidence."
        + ("" if test.converged else " The two-state fit did not converge.")
    )


def _gap(results: FitResults) -> str:
    ratios = results.hazards.state_ratios["ratio"]
    if ratios.empty:
        return ""
    if not results.regimes.months["prepayments"].any():
        return f"In the model, a Bad month has {fixed(ratios['default'], 1)} times the defaults."
    return (
        f"In the model, a Bad month has {fixed(ratios['default'], 1)} times the defaults of a Good "
        f"one, and {fixed(ratios['prepayment'], 1)} times the prepayments."
    )


def _unfinished(regimes: Regimes) -> str:
    if regimes.arrears_months:
        return "In hatched months, the loans now late stand in for the defaults."
    return "In hatched months the chance is rolled forward from the last finished one."


def _cycle(results: FitResults) -> FigureTable:
    regimes = results.regimes
    ratio = results.hazards.state_ratios.loc["default"]
    assert regimes.mean_spell_months
    shares = [evidence_share(error, SPELL_ERROR) for error in regimes.spell_errors]
    frame = pd.DataFrame(
        {
            "figure": ["Defaults, Bad over Good", "Bad spell, months", "Good spell, months"],
            "prior": [regimes.cycle.ratio, *regimes.cycle.spells],
            "used": [ratio["ratio"], *regimes.mean_spell_months],
            "evidence": [evidence_share(ratio["se"], regimes.cycle.ratio_error), *shares],
        }
    )
    return FigureTable(
        "The credit cycle: how much is prior, and how much evidence",
        frame,
        [
            "figure",
            Figure("prior", "Prior", "number", 1),
            Figure("used", "With this book", "number", 1),
            Figure("evidence", "Share that is evidence", "share"),
        ],
        "Cycle",
        f"The prior is the Federal Reserve's record of banks' {regimes.cycle.name}; regimes.prior "
        "chooses another. The share is that of the prior's variance which this book's history "
        "removes. The rest is prior.",
    )


def _month_axis(axes: Axes, months: pd.DataFrame) -> None:
    unfinished = months["month"][~months["finished"]]
    if len(unfinished):
        axes.axvspan(
            unfinished.min() - 0.5,
            unfinished.max() + 0.5,
            facecolor="none",
            edgecolor=PALE,
            hatch="////",
            linewidth=0,
        )
    calendar_axis(axes, months["month"].iloc[0], months["month"].iloc[-1])


def _draw_defaults(axes: Axes, regimes: Regimes) -> None:
    seen = regimes.months[regimes.months["finished"]]
    axes.plot(seen["month"], seen["defaults"], color=INK, linewidth=1.2, label="Actual")
    axes.plot(seen["month"], seen["expected_defaults"], "--", color=GREY, label="Expected")
    for first, last in regimes.bad_spells:
        axes.axvspan(
            first - 0.5, last + 0.5, color=STATE_COLOURS["B"], alpha=0.16, linewidth=0, label="Bad"
        )
    axes.set(ylabel="Defaults a month", ylim=(0, None))
    plain_numbers(axes.yaxis, whole=True)
    _month_axis(axes, regimes.months)


def _draw_chances(axes: Axes, regimes: Regimes) -> None:
    months = regimes.months
    axes.fill_between(
        months["month"],
        100 * months["p_bad"],
        color=STATE_COLOURS["B"],
        alpha=0.4,
        linewidth=0,
        label="Smoothed",
    )
    axes.plot(
        months["month"], 100 * months["p_bad_filtered"], color=INK, linewidth=0.9, label="Filtered"
    )
    axes.set(ylabel="Chance, %", ylim=(0, 103), yticks=[0, 50, 100])
    _month_axis(axes, months)


def _persistence(regimes: Regimes) -> FigureTable:
    seen = regimes.months["p_bad"][regimes.months["finished"]]
    frame = pd.DataFrame(
        {
            "state": ["Bad", "Good"],
            "months": [seen.sum(), (1 - seen).sum()],
            "persistence": regimes.persistence,
            "spell": regimes.mean_spell_months,
        }
    )
    return FigureTable(
        "How long each state lasts",
        frame,
        [
            Figure("state", "State"),
            variant("months", label="Months seen"),
            Figure("persistence", "Chance of lasting another month", "share"),
            Figure("spell", "Mean spell, months", "count"),
        ],
        "Persistence",
        "A history holds few spells, so these are rough however many loans it has.",
    )


def _months(months: pd.DataFrame) -> FigureTable:
    return FigureTable(
        "Events and states by month",
        months,
        [
            CALENDAR_MONTH,
            Figure("at_risk", "Loans at risk", "count"),
            "defaults",
            Figure("expected_defaults", "Expected defaults", "number", 1),
            variant("prepayments", unit="count"),
            Figure("expected_prepayments", "Expected prepayments", "number", 1),
            Figure("p_bad", "Chance of Bad, smoothed", "share", 1),
            Figure("p_bad_filtered", "Chance of Bad, filtered", "share", 1),
        ],
        "Months",
    )
