"""How recoveries develop with the months since default, so that open workouts can be completed."""

from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.model.cash import Workouts

_FEWEST_OLDER = 20
"""No curve goes beyond the age that this many defaults have reached, or a quarter of them."""
_LONGEST_DATED, _LONGEST_BY_AGE, _YOUNG = 120, 60, 18  # months
_NEGLIGIBLE = 1e-3

Source = Literal["dates", "ages", "none"]


@dataclass(frozen=True)
class Defaults:
    """Those whose recovery so far is known. Shapes are (defaults,)."""

    loan_id: np.ndarray
    event: Ints
    age: Ints
    """The months for which its recoveries were seen."""
    owed: Floats
    """The EAD."""
    share: Floats
    """Of that, recovered so far, and not yet clipped."""
    weight: Floats
    """1, or for a blank recovery the chance that it means nothing so far."""
    closed: Floats
    """The age at which its workout ended, where a panel shows that; otherwise NaN."""
    cured: Bools
    p_bad: Floats

    def __getitem__(self, chosen: Bools) -> "Defaults":
        return Defaults(*(column[chosen] for column in vars(self).values()))

    @property
    def oldest(self) -> int:
        """The greatest age that enough of them have reached."""
        count = len(self.age)
        return int(np.sort(self.age)[-max(min(_FEWEST_OLDER, count // 4), 1)])


@dataclass(frozen=True)
class Development:
    """By default a recovery is whole at once."""

    source: Source = "none"
    known: tuple[float, ...] = (1.0,)
    """The share of the final recovery that is known 0, 1, 2, … months after the default."""
    workouts: Workouts = field(default_factory=Workouts)
    reach: int = 0
    """The months since default up to which the data could show more cash."""

    def at(self, age: Ints | int) -> Floats:
        """`known`, at any ages."""
        return np.take(self.known, age, mode="clip")


def from_dates(defaults: Defaults, receipts: pd.DataFrame) -> Development:
    """Each month's cash, over the exposure of all the defaults that were seen for so long.

    Closed and open workouts count alike, so quick cures weigh no more than their share.
    """
    which = pd.Index(defaults.loan_id).get_indexer(receipts["loan_id"])
    receipts, which = receipts[which >= 0], which[which >= 0]
    reach = min(defaults.oldest, _LONGEST_DATED)
    lag = np.clip(receipts["month"].to_numpy() - defaults.event[which], 0, reach)
    ages, share = np.arange(reach + 1), defaults.share[which]
    kept = np.divide(share.clip(0, 1), share, out=np.zeros_like(share), where=share != 0)

    def exposure(until: Floats, among: Bools | bool = True) -> Floats:
        """By age, that of the defaults which were followed to it and are still there."""
        last = np.fmin(np.minimum(defaults.age, reach), until).astype(np.int64)
        gone = np.bincount(last + 1, defaults.owed * among, reach + 2)
        return np.asarray(np.cumsum(gone[::-1])[::-1][1:])

    seen = exposure(np.full(len(defaults.age), np.nan))
    amount = receipts["amount"].to_numpy() * kept / seen[lag]
    if (total := amount.sum()) <= 0:
        return Development()
    known = _rising(np.bincount(lag, amount, reach + 1))
    timing = np.diff(_rising(np.bincount(lag * receipts["cash"], amount, reach + 1)), prepend=0)

    closed = np.maximum(defaults.closed, 0)
    in_workout = exposure(closed - 1)
    lost = exposure(closed * np.nan, ~defaults.cured) - exposure(closed - 1, ~defaults.cured)
    until = np.fmin(closed[which], lag).astype(np.int64)
    to_come, while_open = (
        amount.sum() - np.cumsum(np.bincount(end, amount, reach + 1)) for end in (lag, until)
    )

    def for_each(cash: Floats, held: Floats) -> tuple[float, ...]:
        enough = held > _NEGLIGIBLE * seen
        multiple = np.divide(cash * seen / total, held, out=np.zeros(len(ages)), where=enough)
        return (*np.trim_zeros(np.maximum(multiple, 0).round(6), "b").tolist(), 0.0)

    workouts = Workouts(
        timing=timing.tolist(),
        open=for_each(while_open, in_workout),
        closed=for_each(to_come - while_open, lost),
    )
    return Development("dates", tuple(known.tolist()), workouts, reach)


def from_ages(defaults: Defaults) -> Development:
    """A tape shows each default once, so young ones are set against old ones.

    The curve is an average of rising shapes, each weighted by its likelihood. It is used only if it
    beats a flat one by more than the Bayesian information criterion asks of three parameters.
    """
    reach, weight = min(defaults.oldest, _LONGEST_BY_AGE), defaults.weight
    if np.count_nonzero(defaults.age <= _YOUNG) < _FEWEST_OLDER / 2 or reach < 2:
        return Development()
    share, age = _net_of_states(defaults), np.minimum(defaults.age, reach)
    count, total = (np.bincount(age, figure, reach + 1) for figure in (weight, weight * share))
    squares = float(weight @ share**2)
    shapes = _shapes(reach)
    final = shapes @ total / (shapes**2 @ count)
    unexplained = np.maximum(squares - final * (shapes @ total), 1e-12)
    flat = max(squares - total.sum() ** 2 / count.sum(), 1e-12)
    gain = count.sum() * np.log(flat / unexplained)
    if gain.max() <= 3 * np.log(count.sum()):
        return Development()
    known = _rising(np.diff((np.exp((gain - gain.max()) / 2) * final) @ shapes, prepend=0))
    timing = np.diff(known, prepend=0).tolist()
    return Development("ages", tuple(known.tolist()), Workouts(timing=timing), reach)


def _net_of_states(defaults: Defaults) -> Floats:
    """Shares as if all were of one state. A recent downturn would pass for slow recoveries."""
    share, old = defaults.share.clip(0, 1), defaults.age >= np.median(defaults.age)
    chances = np.array([defaults.p_bad, 1 - defaults.p_bad])
    weights = chances[:, old] * defaults.weight[old]
    if weights.sum(axis=1).min() < _FEWEST_OLDER or not (weights @ share[old]).all():
        return share
    return np.asarray(share / ((weights @ share[old] / weights.sum(axis=1)) @ chances))


def _shapes(reach: int) -> Floats:
    """Curves that rise to 1 by `reach`: shape (curves, reach + 1)."""
    age, curves = np.arange(reach + 1), []
    for end, wait in product(range(2, reach + 1), (0, 0.15, 0.33, 0.5, 0.75)):
        along = np.clip((age - wait * end) / (end - wait * end), 0, 1)
        for rise in (along, 1 - (1 - along) ** 2, along**2 * (3 - 2 * along)):
            curves += [at_once + (1 - at_once) * rise for at_once in (0, 0.1, 0.2, 0.35, 0.5, 0.7)]
    return np.array(curves)


def _rising(steps: np.ndarray) -> Floats:
    """Their running total as a share of the whole, never falling, and ending where it is whole."""
    curve = np.maximum.accumulate(np.clip(np.cumsum(steps) / steps.sum(), 0, 1))
    return np.append(curve[curve < 1 - _NEGLIGIBLE], 1.0)
