"""What comes back after a default."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betainc

from rnpv.basics.phrases import count_of
from rnpv.estimation.recovery import Recoveries, StateRecovery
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
    decimals,
    percents,
)  # fmt: skip
from rnpv.report.drawing import GREY, INK, PURPLE, STATE_COLOURS, STATE_NAMES
from rnpv.report.numbers import percent
from rnpv.report.results import FitResults


def section(results: FitResults) -> Section:
    """Each state's recoveries against its beta, or the user's assumption."""
    fit = results.recoveries
    if fit.states["B"].pooled:
        states = [("All", GREY, fit.states["G"])]
    else:
        states = [(STATE_NAMES[s], STATE_COLOURS[s], z) for s, z in fit.states.items()]
    blocks: list[Block] = [Cautions(fit.warnings)]
    if not fit.assumed:
        means = " and ".join(
            percent(z.mean) + ("" if z.pooled else f" in {name} months") for name, _, z in states
        )
        blocks = [
            Text(
                f"Of the exposure at default (EAD), a default recovers {means} in the end, on "
                "average and net of costs. The rest, with the cost of waiting, is the loss given "
                f"default (LGD). This rests on {count_of(fit.closed, 'closed workout')}, weighted "
                f"by exposure.{_open_workouts(fit)}{_clipped(fit)}"
            ),
            Text(_timing(fit)),
            *blocks,
            *(
                Chart(
                    f"Recoveries of defaults in {'all' if z.pooled else name} months"
                    + (", against the fitted beta" if z.beta else ""),
                    f"A histogram with mean {percent(z.mean)} and standard deviation "
                    f"{percent(z.sd)}.",
                    partial(_draw, z=z, colour=colour),
                    height=2.6,
                )
                for name, colour, z in states
            ),
            *_development(fit),
        ]
    frame = pd.DataFrame(fit.by_state[-len(states) :]).assign(state=[name for name, *_ in states])
    columns = {
        "state": ("Months", TEXT),
        "mean": ("Mean", percents(1)),
        "sd": ("Standard deviation", percents(1)),
        "lgd": ("LGD", percents(1)),
        "a": ("Beta a", decimals(2)),
        "b": ("Beta b", decimals(2)),
    }
    if not fit.assumed:
        columns["at_zero"] = ("Recover nothing", percents(1))
        columns["at_one"] = ("Recover everything", percents(1))
        columns["se"] = ("Standard error of the mean", percents(1))
        columns["workouts"] = ("Effective workouts", WHOLE)
    title = f"{'Assumed' if fit.assumed else 'Fitted'} recovery, as a share of exposure"
    note = "The exact moments of the valuation use only the mean and the standard deviation."
    if fit.worth < 1:
        note += " The LGD discounts the recovery at the defaulted loans' own rates."
    table = Table(title, frame, columns, "Recoveries", note)
    charts = [block for block in blocks if isinstance(block, Chart)]
    blocks = [*(block for block in blocks if not isinstance(block, Chart)), table]
    blocks += [Fold("Their distribution and timing", charts)] if charts else []
    return Section("recoveries", "Recoveries", blocks, _timing_table(fit))


def _open_workouts(fit: Recoveries) -> str:
    still_open = count_of(fit.open, "open workout")
    if not fit.open:
        return ""
    if fit.development.source == "none":
        return f" With nothing to complete them by, {still_open} count at that mean."
    return f" It also uses {still_open}, completed as older ones developed."


def _clipped(fit: Recoveries) -> str:
    count = fit.clipped_low + fit.clipped_high
    return f" Shares outside 0 to 100% were cut to those limits, for {count:,}." if count else ""


def _timing(fit: Recoveries) -> str:
    source, delay = fit.development.source, fit.development.workouts.delay
    if source == "none":
        return (
            "The data does not show that recoveries take time, so they count in the month of "
            "default. If workouts are slow, that flatters the value."
        )
    how = "their dates" if source == "dates" else "what defaults of different ages have recovered"
    return (
        f"Judging by {how}, recoveries arrive {count_of(round(delay.mean), 'month')} "
        "after the first unpaid "
        f"instalment, on average. The wait costs {percent(1 - fit.worth)} of them at the loans' "
        "own rates."
    )


def _development(fit: Recoveries) -> list[Chart]:
    if fit.development.source == "none":
        return []
    known, seen, states = np.array(fit.development.known), fit.by_age, fit.states.values()
    final = np.average([z.mean for z in states], weights=[z.workouts for z in states])

    def draw(axes: Axes) -> None:
        months = np.arange(max(len(known), seen["months"].max() + 2))
        curve = 100 * final * fit.development.at(months.astype(int))
        axes.plot(months, curve, color=INK, linewidth=1.2, label="Fitted")
        axes.plot(
            seen["months"], 100 * seen["share"], "o", color=GREY, label="Defaults of that age"
        )
        axes.set(xlabel="Months since default", ylabel="% of exposure recovered")
        axes.set_ylim(bottom=0)

    alt = f"Recoveries rise to about {percent(final)} over {len(known) - 1} months."
    return [Chart("How recoveries develop", alt, draw, height=2.6)]


def _timing_table(fit: Recoveries) -> list[Table]:
    shares = fit.development.workouts.timing
    frame = pd.DataFrame({"months": range(len(shares)), "share": shares})
    columns = {"months": ("Months since default", WHOLE), "share": ("Share", percents(1))}
    table = Table("When a recovery arrives", frame, columns, "Recovery timing")
    return [table] if len(shares) > 1 else []


def _draw(axes: Axes, z: StateRecovery, colour: str) -> None:
    edges = np.linspace(0, 1, len(z.histogram) + 1)
    middles, width = 50 * (edges[1:] + edges[:-1]), 90 / len(z.histogram)
    ends, between = 100 * np.array([z.at_zero or 0, z.at_one or 0]), 100 * z.histogram
    between[[0, -1]] -= ends
    axes.bar(middles, between, width, color=colour, alpha=0.55, label="Observed")
    if ends.max() >= 0.5:
        label = "Nothing, or everything"
        axes.bar(middles[[0, -1]], ends, width, between[[0, -1]], color=PURPLE, label=label)
    if z.beta:
        shares = 100 * np.diff(betainc(*z.beta, edges))
        axes.plot(middles, shares, "o-", color=INK, linewidth=1, markersize=3, label="Beta")
    axes.set(xlabel="Recovered, % of exposure", ylabel="% of all exposure", xlim=(0, 100))
