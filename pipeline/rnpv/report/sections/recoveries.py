"""What comes back after a default."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betainc

from rnpv.basics.phrases import count_of
from rnpv.estimation.recovery import StateRecovery
from rnpv.report.blocks import (
    TEXT,
    WHOLE,
    Block,
    Cautions,
    Chart,
    Section,
    Table,
    Text,
    decimals,
    percents,
)  # fmt: skip
from rnpv.report.drawing import GREY, INK, STATE_COLOURS, STATE_NAMES
from rnpv.report.numbers import percent
from rnpv.report.results import Results


def section(results: Results) -> Section:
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
                f"Of the exposure at default (EAD), a default recovers {means}, on average and "
                "net of costs. The rest is the loss given default (LGD). "
                f"This rests on {count_of(fit.closed, 'closed workout')}, weighted by exposure."
                + (
                    f" Left out, as they may recover more: {count_of(fit.open, 'open workout')}."
                    if fit.open
                    else ""
                )
                + f" Clipped: {fit.clipped_low:,} below 0 and {fit.clipped_high:,} above 100%."
            ),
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
        ]
    frame = pd.DataFrame(
        {
            "state": name,
            "lgd": 1 - z.mean,
            **vars(z),
            **dict(zip("ab", z.beta or (None, None), strict=True)),
        }
        for name, _, z in states
    )
    columns = {
        "state": ("Months", TEXT),
        "mean": ("Mean", percents(1)),
        "sd": ("Standard deviation", percents(1)),
        "lgd": ("LGD", percents(1)),
        "a": ("Beta a", decimals(2)),
        "b": ("Beta b", decimals(2)),
    }
    if not fit.assumed:
        columns["se"] = ("Standard error of the mean", percents(1))
        columns["workouts"] = ("Effective workouts", WHOLE)
    title = f"{'Assumed' if fit.assumed else 'Fitted'} recovery, as a share of exposure"
    note = "The exact moments of the valuation use only the mean and the standard deviation."
    return Section(
        "recoveries", "Recoveries", [*blocks, Table(title, frame, columns, "Recoveries", note)]
    )


def _draw(axes: Axes, z: StateRecovery, colour: str) -> None:
    edges = np.linspace(0, 1, len(z.histogram) + 1)
    middles, width = 50 * (edges[1:] + edges[:-1]), 90 / len(z.histogram)
    axes.bar(middles, 100 * z.histogram, width, color=colour, alpha=0.55, label="Observed")
    if z.beta:
        shares = 100 * np.diff(betainc(*z.beta, edges))
        axes.plot(middles, shares, "o-", color=INK, linewidth=1, markersize=3, label="Beta")
    axes.set(xlabel="Recovered, % of exposure", ylabel="% of all exposure", xlim=(0, 100))
