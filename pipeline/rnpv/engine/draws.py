"""Models that the history could equally have come from, and the futures that each may meet.

References
----------
McKay, Beckman and Conover (1979), A comparison of three methods for selecting values of input
variables in the analysis of output from a computer code: Latin hypercube sampling.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from rnpv.basics.arrays import Floats, Ints
from rnpv.engine.outlook import Outlook
from rnpv.model.economy_paths import EconomyPaths
from rnpv.model.market import Market, Transition
from rnpv.model.segments import Multipliers, Risks
from rnpv.model.uncertainty import HazardError, Uncertainty

COUNT = 400
COVERAGE = 0.9
_VALUES_AT_ONCE = 2_000_000
_PATHS_AT_ONCE = 10_000
_LARGEST_LOG = 50  # keeps an exponential finite


def central_range(values: Floats) -> tuple[float, float]:
    """The ends of the middle 90% of some draws."""
    low, high = np.quantile(values, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2]).tolist()
    return low, high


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
        month = np.arange(term)[:, None, None]
        variant = np.arange(self.states.shape[1])[:, None]
        risks = self.outlook.for_new_loan(term)[month, self.states[:term], variant]
        if self.levels is not None:
            risks = risks.scaled(Multipliers(*self.levels[:term].swapaxes(0, 1)))
        return risks.map(lambda table: table.reshape(term, -1))


@dataclass(frozen=True)
class Draws:
    """Draws of all that a model holds uncertain, around its outlook.

    A seed gives a segment the same errors, whichever others are drawn with it.
    """

    outlook: Outlook
    uncertainty: Uncertainty | None
    """None for a model that does not know its errors. It has only itself as a variant."""
    segments: Sequence[str]
    """The names of the outlook's."""
    seed: int
    p_bad: float | None = None
    """A chance that the first month is Bad, to use in place of the model's own."""
    bad_months: int = 0
    """So many months are Bad for certain in every draw."""

    def variants(self) -> Iterator[Outlook]:
        """In batches of bounded size, each variant with one path of its slow level and shocks."""
        if self.uncertainty is None:
            return
        rng = np.random.default_rng([self.seed, 1])
        noise = _even_normals((COUNT, 2, self.outlook.market.months, 2, 1), rng)
        for part, batch in self._batches(COUNT):
            levels = batch.market.levels * self._levels(part, np.moveaxis(noise[part], 0, 3))
            yield batch.in_market(replace(batch.market, levels=levels))

    def futures(
        self, paths: int, rng: np.random.Generator, most_variants: int = COUNT
    ) -> Iterator[Futures]:
        """At least `paths` futures, in batches of bounded size."""
        if self.uncertainty is None:
            start = float(self.outlook.market.p_bad) if self.p_bad is None else self.p_bad
            outlook = self.outlook.from_each([start])
            for first in range(0, paths, _PATHS_AT_ONCE):
                states = outlook.market.sample_paths(min(_PATHS_AT_ONCE, paths - first), rng)
                yield Futures(outlook, states[:, None])
            return
        each = -(-paths // COUNT)
        for part, batch in self._batches(min(most_variants, max(_PATHS_AT_ONCE // each, 1))):
            months = batch.market.months
            variants = len(batch.market.p_bad)
            states = batch.market.repeated(each).sample_paths(variants * each, rng)
            noise = rng.standard_normal((2, months, 2, variants, each))
            yield Futures(batch, states.reshape(months, variants, each), self._levels(part, noise))

    @property
    def _errors(self) -> "_Errors":
        """Kept, since each of a model's many segments would draw those of all the others again."""
        assert self.uncertainty is not None
        kept = _LAST_ERRORS.get(self.seed)
        if kept is None or kept.uncertainty is not self.uncertainty:
            kept = _Errors.draw(self.uncertainty, np.random.default_rng(self.seed))
            _LAST_ERRORS.clear()
            _LAST_ERRORS[self.seed] = kept
        return kept

    def _batches(self, most: int) -> Iterator[tuple[slice, Outlook]]:
        step = min(max(_VALUES_AT_ONCE // self.outlook.risks.default.size, 1), most)
        for first in range(0, COUNT, step):
            part = slice(first, first + step)
            yield part, self._batch(part)

    def _batch(self, part: slice) -> Outlook:
        errors = self._errors
        fitted = self.outlook.risks[:, None]
        ages = fitted.default.shape[-1]
        mean = np.clip(fitted.recovery_mean + errors.recovery[:, part, None, None], 0, 1)
        sd = np.broadcast_to(fitted.recovery_sd, mean.shape)
        curves = (np.exp(hazard.of_curves(part, self.segments, ages)) for hazard in errors.hazards)
        vintages = np.broadcast_arrays(*(hazard.of_vintages(part) for hazard in errors.hazards))
        usual = self.outlook.market
        market = Market(
            persistence=np.repeat(errors.persistence[None, :, part, None], usual.months, axis=0),
            p_bad=errors.p_bad[part, None],
            levels=usual.levels[..., None, None],
        )
        if self.p_bad is not None:
            market = market.starting(self.p_bad)
        return replace(
            self.outlook,
            risks=Risks(fitted.default, fitted.prepayment, mean, sd).scaled(Multipliers(*curves)),
            market=market.forced_bad(self.bad_months),
            vintages=self.outlook.vintages[:, None] * np.exp(vintages),
        )

    def _levels(self, part: slice, noise: Floats) -> Floats:
        """From standard normals of shape (2 hazards, months, 2, variants, paths)."""
        pairs = zip(self._errors.hazards, noise, strict=True)
        levels = np.stack([hazard.of_levels(part, own) for hazard, own in pairs], axis=1)
        economy = self.outlook.drivers.economy
        if not economy.series:
            return levels
        months, _, variants, paths = levels.shape
        rng = np.random.default_rng([self.seed, 2, part.start])
        departures = EconomyPaths.of(economy).departures(months, variants * paths, rng)
        return levels * departures.reshape(levels.shape)


@dataclass(frozen=True)
class _HazardDraws:
    """One hazard's errors, as standard normal factors. Draws lie along the first axis."""

    error: HazardError
    common: Floats
    own: Floats

    def of_curves(self, part: slice, segments: Sequence[str], ages: int) -> Floats:
        """Of the log hazard, shape (2, draws, segments, ages)."""
        common = self.common[part]
        place = {name: column for column, name in enumerate(self.error.segments)}
        by_segment = []
        for name in segments:
            error = self.error.segments[name]
            units = np.eye(len(error.ages))
            between = [np.interp(np.arange(1, ages + 1), error.ages, unit) for unit in units]
            shared = common @ np.array(error.loadings).T @ between
            by_segment.append(shared + error.own * self.own[part, [place[name]]])
        good = np.stack(by_segment, axis=1)
        bad = good + (common @ self.error.state)[:, None, None]
        return np.stack([bad, good])

    def of_vintages(self, part: slice) -> Floats:
        """Of their logs, shape (draws, vintages), or (draws, 1) if they have none."""
        loadings = self.error.vintages or [[0.0] * len(self.error.state)]
        return self.common[part] @ np.array(loadings).T

    def of_levels(self, part: slice, noise: Floats) -> Floats:
        """The slow level times the shocks, over their mean: (months, draws, paths)."""
        drifts = np.array(self.error.drift)
        memory, step, level = drifts[np.arange(COUNT) % len(drifts)][part].T[..., None]
        if self.error.level:
            level = level + (self.common[part] @ self.error.level)[:, None]
        shock = self.error.monthly_shock
        logs = []
        for lasting, passing in noise:
            level = memory * level + step * lasting
            logs.append(level + shock * passing - shock**2 / 2)
        mean = _mean_level(drifts, len(noise))
        return np.asarray(np.exp(np.minimum(logs, _LARGEST_LOG)) / mean[:, None, None])


def _mean_level(drifts: Floats, months: int) -> Floats:
    """The slow level's mean multiplier in each month ahead, over all its draws."""
    memory, step, today = drifts.T
    left = memory ** np.arange(months + 1)[:, None]
    variance = np.cumsum((step * left[:-1]) ** 2, axis=0)
    return np.exp(np.minimum(today * left[1:] + variance / 2, _LARGEST_LOG)).mean(axis=1)


@dataclass(frozen=True)
class _Errors:
    """COUNT draws of the parameters, and of today's state."""

    uncertainty: Uncertainty
    persistence: Floats
    p_bad: Floats
    recovery: Floats
    """What is added to the mean recovery, by state."""
    hazards: list[_HazardDraws]

    @classmethod
    def draw(cls, known: Uncertainty, rng: np.random.Generator) -> "_Errors":
        *persistence, p_was_bad = np.array(known.chain)[np.arange(COUNT) % len(known.chain)].T
        was_bad = (rng.permutation(COUNT) + 0.5) / COUNT < p_was_bad
        noise = _even_normals((COUNT, 1 if known.recovery.pooled else 2), rng)
        return cls(
            known,
            persistence=np.array(persistence),
            p_bad=Transition.of(np.array(persistence)).roll(was_bad),
            recovery=(noise * [known.recovery.B, known.recovery.G]).T,
            hazards=[
                _HazardDraws(
                    error,
                    common=_even_normals((COUNT, len(error.state)), rng),
                    own=_even_normals((COUNT, len(error.segments)), rng),
                )
                for error in (known.default, known.prepayment)
            ],
        )


_LAST_ERRORS: dict[int, _Errors] = {}


def _even_normals(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Standard normal draws that cover the distribution evenly along the first axis.

    The second half mirrors the first, which centres the ranges.
    """
    count, *rest = shape
    half = (count // 2, *rest)
    sizes = _half_normal_points(count // 2).reshape(-1, *[1] * len(rest))
    draws = rng.permuted(np.broadcast_to(sizes, half), axis=0) * rng.choice([-1.0, 1.0], half)
    return np.concatenate([draws, -draws])


@cache
def _half_normal_points(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(0.5 + (i + 0.5) / count / 2) for i in range(count)])
