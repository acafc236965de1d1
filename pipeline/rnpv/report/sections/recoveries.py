"""What comes back after a default."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betainc

from rnpv.basics.figures import Figure, declared, variant
from rnpv.basics.phrases import count_of
from rnpv.estimation.recovery import Recoveries, StateRecovery
from rnpv.report.blocks import Block, Cautions, Chart, FigureTable, Fold, Section, Text
from rnpv.report.drawing import GREY, INK, PURPLE, STATE_COLOURS, STATE_NAMES
from rnpv.report.numbers import percent
from rnpv.report.results import FitResults


def section(results: FitResults) -> Section:
    """Each state's recoveries against its beta, or the user's assumption."""
    fit = results.recoveries
    states = {"G": fit.states["G"]} if fit.states["B"].pooled else fit.states
    blocks: list[Block] = [Cautions(fit.warnings), _table(fit, len(states))]
    if not fit.assumed:
        means = " and ".join(
            percent(state.mean) + ("" if state.pooled else f" in {STATE_NAMES[name]} months")
            for name, state in states.items()
        )
        charts = [_histogram(name, state) for name, state in states.items()]
        blocks = [
            Text(
                f"Of the exposure at default (EAD), a default recovers {means} in the end, on "
                "average and net of costs. The rest, with the cost of waiting, is the loss given "
                f"default (LGD). This rests on {count_of(fit.closed, 'closed workout')}, weighted "
                f"by exposure.{_caveats(fit)}"
            ),
            Text(_timing(fit)),
            *blocks,
            Fold("Their distribution and timing", [*charts, _development(fit)]),
        ]
    return Section("recoveries", "Recoveries", blocks, [_timing_table(fit)])


def _table(fit: Recoveries, states: int) -> FigureTable:
    names = ["All"] if states == 1 else list(STATE_NAMES.values())
    frame = pd.DataFrame(fit.by_state[-states:]).assign(state=names)
    columns = declared(
        [
            Figure("state", "Months"),
            Figure("mean", "Mean", "share", 1),
            Figure("sd", "Standard deviation", "share", 1),
            "lgd",
            Figure("a", "Beta a", "number", 2),
            Figure("b", "Beta b", "number", 2),
        ]
    )
    if not fit.assumed:
        columns += [
            Figure("at_zero", "Recover nothing", "share", 1),
            Figure("at_one", "Recover everything", "share", 1),
            Figure("se", "Standard error of the mean", "share", 1),
            Figure("workouts", "Effective workouts", "count"),
        ]
    note = "The exact moments of the valuation use only the mean and the standard deviation."
    if fit.worth < 1:
        note += " The LGD discounts the recovery at the defaulted loans' own rates."
    return FigureTable(
        f"{'Assumed' if fit.assumed else 'Fitted'} recovery, as a share of exposure",
        frame,
        columns,
        "Recoveries",
        note,
    )


def _caveats(fit: Recoveries) -> str:
    text = ""
    still_open = count_of(fit.open, "open workout")
    if fit.open and fit.development.source == "none":
        text = f" With nothing to complete them by, {still_open} count at that mean."
    elif fit.open:
        text = f" It also uses {still_open}, completed as older ones developed."
    if clipped := fit.clipped_low + fit.clipped_high:
        text += f" Shares outside 0 to 100% were cut to those limits, for {clipped:,}."
    return text


def _timing(fit: Recoveries) -> str:
    source = fit.development.source
    if source == "none":
        return (
            "The data does not show that recoveries take time, so they count in the month of "
            "default. If workouts are slow, that flatters the value."
        )
    delay = count_of(round(fit.development.workouts.delay.mean), "month")
    how = "their dates" if source == "dates" else "what defaults of different ages have recovered"
    return (
        f"Judging by {how}, recoveries arrive {delay} after the first unpaid instalment, on "
        f"average. The wait costs {percent(1 - fit.worth)} of them at the loans' own rates."
    )


def _development(fit: Recoveries) -> Chart | None:
    if fit.development.source == "none":
        return None
    known = len(fit.development.known)
    seen = fit.by_age
    states = fit.states.values()
    final = np.average(
        [state.mean for state in states], weights=[state.workouts for state in states]
    )

    def draw(axes: Axes) -> None:
        months = np.arange(max(known, seen["months"].max() + 2))
        curve = 100 * final * fit.development.at(months.astype(int))
        axes.plot(months, curve, color=INK, linewidth=1.2, label="Fitted")
        axes.plot(
            seen["months"], 100 * seen["share"], "o", color=GREY, label="Defaults of that age"
        )
        axes.set(xlabel="Months since default", ylabel="% of exposure recovered")
        axes.set_ylim(bottom=0)

    return Chart(
        "How recoveries develop",
        f"Recoveries rise to about {percent(final)} over {known - 1} months.",
        draw,
        height=2.6,
    )


def _timing_table(fit: Recoveries) -> FigureTable | None:
    shares = fit.development.workouts.timing
    frame = pd.DataFrame({"months": range(len(shares)), "share": shares})
    table = FigureTable(
        "When a recovery arrives",
        frame,
        [
            variant("months", label="Months since default"),
            Figure("share", "Share", "share", 1),
        ],
        "Recovery timing",
    )
    return table if len(shares) > 1 else None


def _histogram(name: str, state: StateRecovery) -> Chart:
    def draw(axes: Axes) -> None:
        edges = np.linspace(0, 1, len(state.histogram) + 1)
        middles = 50 * (edges[1:] + edges[:-1])
        width = 90 / len(state.histogram)
        ends = 100 * np.array([state.at_zero or 0, state.at_one or 0])
        between = 100 * state.histogram
        between[[0, -1]] -= ends
        colour = GREY if state.pooled else STATE_COLOURS[name]
        axes.bar(middles, between, width, color=colour, alpha=0.55, label="Observed")
        if ends.max() >= 0.5:
            axes.bar(
                middles[[0, -1]],
                ends,
                width,
                between[[0, -1]],
                color=PURPLE,
                label="Nothing, or everything",
            )
        if state.beta:
            shares = 100 * np.diff(betainc(*state.beta, edges))
            axes.plot(middles, shares, "o-", color=INK, linewidth=1, markersize=3, label="Beta")
        axes.set(xlabel="Recovered, % of exposure", ylabel="% of all exposure", xlim=(0, 100))

    return Chart(
        f"Recoveries of defaults in {'all' if state.pooled else STATE_NAMES[name]} months"
        + (", against the fitted beta" if state.beta else ""),
        f"A histogram with mean {percent(state.mean)} and standard deviation {percent(state.sd)}.",
        draw,
        height=2.6,
    )
