"""Models that the history could equally have come from, and the futures that each may meet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from statistics import NormalDist

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.model.economy_paths import EconomyPaths
from rnpv.model.market import Market, Transition
from rnpv.model.segments import Risks
from rnpv.model.uncertainty import HazardError, Uncertainty

COUNT = 400
COVERAGE = 0.9
_VALUES_AT_ONCE, _PATHS_AT_ONCE = 2_000_000, 10_000


def central_range(values: Floats) -> Floats:
    """The ends of the middle 90% along the last axis, which becomes the first."""
    return np.asarray(np.quantile(values, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=-1))


@dataclass(frozen=True)
class Futures:
    """Simulated futures: several paths of the market for each variant of a model."""

    outlook: Outlook
    """With an axis of variants, even if there is only one."""
    states: Ints
    """Shape (months, variants, paths)."""
    levels: Floats | None = None
    """The slow level, shocks and economy on each path, as multiples of what the outlook expects:
    (months, 2, variants, paths). None where they are certain."""

    def of_new_loan(self, term: int) -> Risks:
        """The first segment's risks over a new loan's life, on every path: (term, all paths)."""
        by_state, month = self.outlook.for_new_loan(term)[..., 0], np.arange(term)[:, None, None]
        risks = by_state[month, self.states[:term], np.arange(self.states.shape[1])[:, None]]
        if self.levels is not None:
            risks = risks.scaled(self.levels[:term, 0], self.levels[:term, 1])
        return Risks(*(table.reshape(term, -1) for table in vars(risks).values()))


@dataclass(frozen=True)
class Draws:
    """Draws of all that a model holds uncertain, around its outlook.

    A seed gives a segment the same errors, whichever others are drawn with it.
    """

    outlook: Outlook
    known: Uncertainty | None
    """None for a model that does not know its errors. It has only itself as a variant."""
    segments: Sequence[str]
    """The names of the outlook's."""
    seed: int
    p_bad: float | None = None
    """A chance that the first month is Bad, to use in place of the model's own."""

    def variants(self) -> Iterator[Outlook]:
        """In batches of bounded size, each variant with one path of its slow level and shocks."""
        if self.known is None:
            return
        rng, months = np.random.default_rng([self.seed, 1]), self.outlook.market.months
        noise = _even_normals((COUNT, 2, months, 2, 1), rng)
        for part, batch in self._batches(COUNT):
            levels = batch.market.levels * self._levels(part, np.moveaxis(noise[part], 0, 3))
            yield batch.in_market(replace(batch.market, levels=levels))

    def futures(
        self, paths: int, rng: np.random.Generator, most_variants: int = COUNT, whole: bool = False
    ) -> Iterator[Futures]:
        """At least `paths` futures, in batches of bounded size unless they are wanted `whole`."""
        if self.known is None:
            outlook, step = (
                self.outlook.from_each([self._start]),
                paths if whole else _PATHS_AT_ONCE,
            )
            for first in range(0, paths, step):
                states = outlook.market.sample_paths(min(step, paths - first), rng)
                yield Futures(outlook, states[:, None])
            return
        each = -(-paths // COUNT)
        for part, batch in self._batches(min(most_variants, max(_PATHS_AT_ONCE // each, 1))):
            shape = (batch.market.months, len(batch.market.p_bad), each)
            states = batch.market.repeated(each).sample_paths(shape[1] * each, rng).reshape(shape)
            noise = rng.standard_normal((2, shape[0], 2, *shape[1:]))
            yield Futures(batch, states, self._levels(part, noise))

    @property
    def _start(self) -> float:
        return float(self.outlook.market.p_bad) if self.p_bad is None else self.p_bad

    @cached_property
    def _errors(self) -> "_Errors":
        assert self.known is not None
        return _errors_of(_ByIdentity(self.known), self.seed)

    def _batches(self, most: int) -> Iterator[tuple[slice, Outlook]]:
        errors, base, market = self._errors, self.outlook.risks[:, None], self.outlook.market
        step = min(max(_VALUES_AT_ONCE // base.default.size, 1), most)
        for part in (slice(first, first + step) for first in range(0, COUNT, step)):
            default, prepayment = (
                np.exp(hazard.of_curves(part, self.segments, base.default.shape[-1]))
                for hazard in errors.hazards
            )
            mean = np.clip(base.recovery_mean + errors.recovery[:, part, None, None], 0, 1)
            sd = np.broadcast_to(base.recovery_sd, mean.shape)
            p_bad = errors.p_bad[part, None]
            vintages = np.broadcast_arrays(*(hazard.of_vintages(part) for hazard in errors.hazards))
            yield (
                part,
                replace(
                    self.outlook,
                    risks=Risks(base.default, base.prepayment, mean, sd).scaled(
                        default, prepayment
                    ),
                    market=Market(
                        persistence=np.repeat(
                            errors.persistence[None, :, part, None], market.months, 0
                        ),
                        p_bad=p_bad if self.p_bad is None else np.full_like(p_bad, self.p_bad),
                        levels=market.levels[..., None, None],
                    ),
                    vintages=self.outlook.vintages[:, None] * np.exp(vintages),
                ),
            )

    def _levels(self, part: slice, noise: Floats) -> Floats:
        """From standard normals of shape (2 hazards, months, 2, variants, paths)."""
        pairs = zip(self._errors.hazards, noise, strict=True)
        levels = np.stack([hazard.of_levels(part, own) for hazard, own in pairs], axis=1)
        if (economy := self.outlook.drivers.economy).series:
            rng = np.random.default_rng([self.seed, 2, part.start])
            drawn = EconomyPaths.of(economy).departures(len(levels), levels[0, 0].size, rng)
            levels = levels * drawn.reshape(levels.shape)
        return levels


@dataclass(frozen=True)
class _HazardDraws:
    """One hazard's errors, as standard normal factors. Draws lie along the first axis."""

    error: HazardError
    common: Floats
    own: Floats

    def of_curves(self, part: slice, segments: Sequence[str], ages: int) -> Floats:
        """Of the log hazard, shape (2, draws, segments, ages)."""
        common, place, good = (
            self.common[part],
            {n: i for i, n in enumerate(self.error.segments)},
            [],
        )
        for name in segments:
            error = self.error.segments[name]
            unit = np.eye(len(error.ages))
            between = np.array([np.interp(np.arange(1, ages + 1), error.ages, row) for row in unit])
            shared = common @ np.array(error.loadings).T @ between
            good.append(shared + error.own * self.own[part, [place[name]]])
        errors = np.stack(good, axis=1)
        return np.stack([errors + (common @ self.error.state)[:, None, None], errors])

    def of_vintages(self, part: slice) -> Floats:
        """Of their logs, shape (draws, vintages), or (draws, 1) if they have none."""
        return (
            self.common[part] @ np.array(self.error.vintages or [[0.0] * len(self.error.state)]).T
        )

    def of_levels(self, part: slice, noise: Floats) -> Floats:
        """The slow level times the shocks, over their mean: (months, draws, paths)."""
        every = np.array(self.error.drift)
        memory, step, level = every[np.arange(COUNT) % len(every)][part].T[..., None]
        if self.error.level:
            level = level + (self.common[part] @ self.error.level)[:, None]
        logs, shock = np.empty(noise[:, 0].shape), self.error.monthly_shock
        for month, (fresh, passing) in enumerate(noise):
            level = memory * level + step * fresh
            logs[month] = level + shock * passing - shock**2 / 2
        left = every[:, 0] ** np.arange(len(noise) + 1)[:, None]
        variance = np.cumsum((every[:, 1] * left[:-1]) ** 2, axis=0)
        mean = np.exp(np.minimum(every[:, 2] * left[1:] + variance / 2, 50)).mean(axis=1)
        return np.asarray(np.exp(np.minimum(logs, 50)) / mean[:, None, None])


@dataclass(frozen=True)
class _Errors:
    """COUNT draws of the parameters, and of today's state."""

    persistence: Floats
    p_bad: Floats
    recovery: Floats
    """What is added to the mean recovery, by state."""
    hazards: list[_HazardDraws]

    @classmethod
    def draw(cls, known: Uncertainty, rng: np.random.Generator) -> "_Errors":
        chain = np.array(known.chain)[np.arange(COUNT) % len(known.chain)]
        was_bad = (rng.permutation(COUNT) + 0.5) / COUNT < chain[:, 2]
        noise = _even_normals((COUNT, 1 if known.recovery.pooled else 2), rng)
        return cls(
            persistence=chain[:, :2].T,
            p_bad=Transition.of(chain[:, :2].T).roll(was_bad),
            recovery=(noise * [known.recovery.B, known.recovery.G]).T,
            hazards=[
                _HazardDraws(
                    error,
                    _even_normals((COUNT, len(error.state)), rng),
                    _even_normals((COUNT, len(error.segments)), rng),
                )
                for error in (known.default, known.prepayment)
            ],
        )


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    known: Uncertainty

    def __hash__(self) -> int:
        return id(self.known)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.known is self.known


@lru_cache(maxsize=1)
def _errors_of(model: _ByIdentity, seed: int) -> _Errors:
    """Kept, since each of a model's many segments would draw those of all the others again."""
    return _Errors.draw(model.known, np.random.default_rng(seed))


def _even_normals(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Standard normal draws that cover the distribution evenly along the first axis.

    The second half mirrors the first, which centres the ranges.
    """
    half = (shape[0] // 2, *shape[1:])
    sizes = _half_normal_points(half[0]).reshape(-1, *[1] * (len(half) - 1))
    draws = rng.permuted(np.broadcast_to(sizes, half), axis=0) * rng.choice([-1.0, 1.0], half)
    return np.concatenate([draws, -draws])


@cache
def _half_normal_points(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(0.5 + (i + 0.5) / count / 2) for i in range(count)])
