"""How recoveries develop with the months since default, so that open workouts can be completed.

References
----------
Mack (1993), Distribution-free calculation of the standard error of chain ladder reserve estimates.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.model.market import state_weights
from rnpv.model.timing import Workouts

_FEWEST_OLDER = 20
"""No curve goes beyond the age that this many defaults have reached, or a quarter of them."""
_LONGEST_DATED = 120  # months
_LONGEST_BY_AGE = 60
_YOUNG = 18
_QUICK_SHARES = (0.1, 0.2, 0.35, 0.5, 0.7)
_NEGLIGIBLE = 1e-3
FEWEST_WORKOUTS = 5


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
    awaited: Bools
    """Whether it has recovered nothing only because its workout has yet to end."""
    closed: Floats
    """The age at which its workout ended, where a panel shows that; otherwise NaN."""
    cured: Bools
    p_bad: Floats

    def __getitem__(self, chosen: Bools) -> "Defaults":
        return Defaults(*(column[chosen] for column in vars(self).values()))

    @property
    def clipped(self) -> Floats:
        """`share`, between nothing and everything."""
        return self.share.clip(0, 1)

    @property
    def oldest(self) -> int:
        """The greatest age that enough of them have reached."""
        enough = np.clip(len(self.age) // 4, 1, _FEWEST_OLDER)
        return int(np.sort(self.age)[-enough])


@dataclass(frozen=True)
class Tail:
    """The workouts that are still awaited at the greatest age that the data reaches."""

    share: float
    """Their share of the oldest defaults' exposure."""
    recovery: float
    """What they are taken to recover: the mean of the workouts that ended without a cure."""
    evidence: int
    """The number of those."""

    @classmethod
    def of(cls, defaults: Defaults, reach: int) -> "Tail":
        """With too few such workouts, nothing is expected."""
        old = defaults[defaults.age >= reach]
        ended = defaults[~defaults.awaited & ~defaults.cured]
        enough = len(ended.age) >= FEWEST_WORKOUTS
        mean = np.average(ended.clipped, weights=ended.owed) if enough else 0.0
        return cls(float(np.average(old.awaited, weights=old.owed)), float(mean), len(ended.age))

    def after(self, steps: np.ndarray) -> Floats:
        """Recoveries by month, followed by these ones, evenly over half as long again or a year."""
        months = max(len(steps) // 2, 12)
        return np.append(steps, np.full(months, self.share * self.recovery / months))


@dataclass(frozen=True)
class Development:
    """By default a recovery is whole at once."""

    source: Literal["dates", "ages", "none"] = "none"
    known: tuple[float, ...] = (1.0,)
    """The share of the final recovery that is known 0, 1, 2, … months after the default. It passes
    1 for a while if cures are undone by second defaults."""
    workouts: Workouts = field(default_factory=Workouts)
    reach: int = 0
    """The months since default up to which the data could show more cash."""
    tail: Tail = field(default_factory=lambda: Tail(0.0, 0.0, 0))

    def at(self, age: Ints | int) -> Floats:
        """`known`, at any ages."""
        return np.take(self.known, age, mode="clip")


def from_dates(defaults: Defaults, receipts: pd.DataFrame) -> Development:
    """Each month's cash, over the exposure of all the defaults that were seen for so long.

    Closed and open workouts count alike, so quick cures weigh no more than their share.
    """
    which = pd.Index(defaults.loan_id).get_indexer(receipts["loan_id"])
    receipts = receipts[which >= 0]
    which = which[which >= 0]
    reach = min(defaults.oldest, _LONGEST_DATED)
    lag = np.clip(receipts["month"].to_numpy() - defaults.event[which], 0, reach)
    share = defaults.share[which]
    kept = np.divide(share.clip(0, 1), share, out=np.zeros_like(share), where=share != 0)

    def exposure(until: Floats | float = np.inf, among: Bools | bool = True) -> Floats:
        """By age, that of the defaults which were followed to it and are still there."""
        last = np.fmin(np.minimum(defaults.age, reach), until).astype(np.int64)
        gone = np.bincount(last + 1, defaults.owed * among, reach + 2)
        return np.asarray(np.cumsum(gone[::-1])[::-1][1:])

    seen = exposure()
    amount = receipts["amount"].to_numpy() * kept / seen[lag]
    tail = Tail.of(defaults, reach)
    total = amount.sum() + tail.share * tail.recovery
    if total <= 0:
        return Development(tail=tail)

    def by_month(month: Ints) -> Floats:
        return tail.after(np.bincount(month, amount, reach + 1)) / total

    closed = np.maximum(defaults.closed, 0)
    lost = exposure(among=~defaults.cured) - exposure(closed - 1, ~defaults.cured)
    until = np.fmin(closed[which], lag).astype(np.int64)
    to_come, while_open = (1 - np.cumsum(by_month(end))[: reach + 1] for end in (lag, until))

    def for_each(cash: Floats, held: Floats, beyond: float) -> tuple[float, ...]:
        enough = held > _NEGLIGIBLE * seen
        multiple = np.divide(cash * seen, held, out=np.zeros(reach + 1), where=enough)
        return (*np.trim_zeros(np.maximum(multiple, 0).round(6), "b").tolist(), beyond)

    workouts = Workouts(
        timing=_timing(by_month(lag * receipts["cash"].to_numpy())),
        open=for_each(
            while_open, exposure(closed - 1), tail.recovery / total if tail.share else 0.0
        ),
        closed=for_each(to_come - while_open, lost, 0.0),
    )
    return Development("dates", _until_whole(np.cumsum(by_month(lag))), workouts, reach, tail)


def from_ages(defaults: Defaults) -> Development:
    """A tape shows each default once, so young ones are set against old ones.

    The curve is an average of rising shapes, each weighted by its likelihood. It is used only if it
    beats a flat one by more than the Bayesian information criterion asks of three parameters.
    """
    reach = min(defaults.oldest, _LONGEST_BY_AGE)
    tail = Tail.of(defaults, reach)
    if np.count_nonzero(defaults.age <= _YOUNG) < _FEWEST_OLDER / 2 or reach < 2:
        return Development(tail=tail)
    share = _net_of_states(defaults)
    age = np.minimum(defaults.age, reach)
    count = np.bincount(age, minlength=reach + 1)
    total = np.bincount(age, share, reach + 1)
    squares = float(share @ share)
    shapes = _shapes(reach)
    final = shapes @ total / (shapes**2 @ count)
    unexplained = np.maximum(squares - final * (shapes @ total), 1e-12)
    flat = max(squares - total.sum() ** 2 / count.sum(), 1e-12)
    gain = count.sum() * np.log(flat / unexplained)
    if gain.max() <= 3 * np.log(count.sum()):
        return Development(tail=tail)
    curve = (np.exp((gain - gain.max()) / 2) * final) @ shapes
    curve *= defaults.clipped.sum() / (curve @ count)
    # Curves that must level off end too low, so the tail makes up what old defaults come to.
    old = defaults[defaults.age >= np.quantile(defaults.age, 2 / 3)]
    if old.awaited.any() and tail.recovery:
        whole = np.where(old.awaited, tail.recovery, old.clipped).mean()
        tail = replace(tail, share=float(np.clip((whole - curve[-1]) / tail.recovery, 0, 1)))
    timing = _timing(tail.after(np.diff(curve, prepend=0)))
    return Development(
        "ages", _until_whole(np.cumsum(timing)), Workouts(timing=timing), reach, tail
    )


def _net_of_states(defaults: Defaults) -> Floats:
    """Shares as if all were of one state. A recent downturn would pass for slow recoveries."""
    share = defaults.clipped
    old = defaults.age >= np.median(defaults.age)
    chances = state_weights(defaults.p_bad)
    weights = chances[:, old]
    if weights.sum(axis=1).min() < _FEWEST_OLDER or not (weights @ share[old]).all():
        return share
    return np.asarray(share / ((weights @ share[old] / weights.sum(axis=1)) @ chances))


def _shapes(reach: int) -> Floats:
    """Curves that rise to 1 by `reach`, each a quick part, such as cures, and a slow one.

    Shape (curves, reach + 1).
    """
    age = np.arange(reach + 1)
    slow = []
    for end, wait in product(range(2, reach + 1), (0, 0.15, 0.33, 0.5, 0.75)):
        along = np.clip((age - wait * end) / (end - wait * end), 0, 1)
        slow += [along, 1 - (1 - along) ** 2, along**2 * (3 - 2 * along)]
    quick = [
        np.ones(reach + 1),
        *(np.clip(2 * age / min(end, reach) - 1, 0, 1) for end in (6, 9, 12)),
    ]
    mixes = [
        share * part + (1 - share) * np.array(slow) for part in quick for share in _QUICK_SHARES
    ]
    return np.vstack([*[slow] * len(quick), *mixes])


def _timing(steps: Floats) -> tuple[float, ...]:
    """Recoveries by month as shares of the whole. Costs offset the months after them."""
    arrived = np.maximum.accumulate(np.clip(np.cumsum(steps) / steps.sum(), 0, 1))
    return tuple(np.diff(_until_whole(arrived), prepend=0).tolist())


def _until_whole(curve: Floats) -> tuple[float, ...]:
    """Up to the month from which it stays at 1."""
    last = np.flatnonzero(np.abs(curve - 1) > _NEGLIGIBLE).max(initial=-1)
    return (*np.maximum(curve[: last + 1], 0).tolist(), 1.0)
