"""Models that the history could equally have come from, each with its own future shocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.engine.outlook import Outlook
from rnpv.model import Model
from rnpv.model.market import Market, Transition
from rnpv.model.segments import Risks
from rnpv.model.uncertainty import HazardError, Uncertainty

COUNT = 400
COVERAGE = 0.9
_VALUES_AT_ONCE = 2_000_000


def central_range(values: Floats) -> Floats:
    """The ends of the middle 90% along the last axis, which becomes the first."""
    return np.asarray(np.quantile(values, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=-1))


def variants(
    model: Model, outlook: Outlook, segments: Sequence[str], seed: int
) -> Iterator[Outlook]:
    """Draws around the outlook of the named segments, in batches of bounded size.

    A seed gives a segment the same errors, whichever others are drawn with it.
    """
    known = model.uncertainty
    if known is None:
        return
    rng, months, count = np.random.default_rng(seed), outlook.market.months, COUNT
    chain = np.array(known.chain)[np.arange(count) % len(known.chain)]
    persistence, was_bad = chain[:, :2].T, _spread_evenly(count, rng) < chain[:, 2]
    p_bad = Transition.of(persistence).roll(was_bad)
    recovery = _recovery_shifts(known, count, rng)
    causes = (known.default, known.prepayment)
    factors = [_mirrored((count, len(cause.state)), rng) for cause in causes]
    own = [_mirrored((count, len(cause.segments)), rng) for cause in causes]
    shocks = np.stack(
        [_shocks(c, months, count, r) for c, r in zip(causes, rng.spawn(2), strict=True)], axis=1
    )
    step = max(_VALUES_AT_ONCE // outlook.risks.default.size, 1)
    for first in range(0, count, step):
        part, base = slice(first, first + step), outlook.risks[:, None]
        default, prepayment = (
            np.exp(_log_errors(cause, common[part], alone[part], segments, months))
            for cause, common, alone in zip(causes, factors, own, strict=True)
        )
        mean = np.clip(base.recovery_mean + recovery[:, part, None, None], 0, 1)
        sd = np.broadcast_to(base.recovery_sd, mean.shape)
        risks = Risks(base.default, base.prepayment, mean, sd).scaled(default, prepayment)
        market = Market(
            persistence=np.repeat(persistence[None, :, part, None], months, axis=0),
            p_bad=p_bad[part, None],
            levels=shocks[:, :, part, None],
        )
        yield replace(outlook, risks=risks, market=market)


def _mirrored(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Standard normal draws whose second half mirrors the first, which centres the ranges."""
    half = rng.standard_normal(((shape[0] + 1) // 2, *shape[1:]))
    return np.concatenate([half, -half])[: shape[0]]


def _spread_evenly(count: int, rng: np.random.Generator) -> Floats:
    return (rng.permutation(count) + 0.5) / count


def _recovery_shifts(known: Uncertainty, count: int, rng: np.random.Generator) -> Floats:
    noise = _mirrored((count, 1 if known.recovery.pooled else 2), rng)
    return np.asarray((noise * [known.recovery.B, known.recovery.G]).T)


def _log_errors(
    cause: HazardError, common: Floats, alone: Floats, segments: Sequence[str], ages: int
) -> Floats:
    """Shape (2, draws, segments, ages)."""
    place, good = {name: i for i, name in enumerate(cause.segments)}, []
    for name in segments:
        error = cause.segments[name]
        unit = np.eye(len(error.ages))
        between = np.array([np.interp(np.arange(1, ages + 1), error.ages, row) for row in unit])
        shared = common @ np.array(error.loadings).T @ between
        good.append(shared + error.own * alone[:, [place[name]]])
    errors = np.stack(good, axis=1)
    return np.stack([errors + (common @ cause.state)[:, None, None], errors])


def _shocks(cause: HazardError, months: int, count: int, rng: np.random.Generator) -> Floats:
    """The slow level times passing shocks that average 1, shape (months, count)."""
    memory, step, level = np.array(cause.drift)[np.arange(count) % len(cause.drift)].T
    logs = np.empty((months, count))
    for month in range(months):
        fresh, passing = _mirrored((count, 2), rng).T
        level = memory * level + step * fresh
        logs[month] = level + cause.monthly_shock * passing
    return np.asarray(np.exp(logs - cause.monthly_shock**2 / 2))
