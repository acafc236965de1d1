"""The fits' errors, in the compact form that model.json carries."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.estimation.hazards import Group
from rnpv.estimation.regression import Regression
from rnpv.estimation.slow_level import SlowLevel
from rnpv.model.uncertainty import HazardError, SegmentError

FACTORS = 24
_LIFE = np.array([0, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 1])


def hazard_error(
    fit: Regression,
    groups: Sequence[Group],
    open_by_vintage: Floats,
    size_error: float,
    level: SlowLevel,
) -> HazardError:
    """The leading factors of the log hazard's covariance.

    The curves, the slow level and the vintages all load on the same factors, because their errors
    offset each other: their sum is known far better than any one. Factors are ranked with each
    segment and vintage weighted partly by its size, so that those which move the whole book come
    first. `size_error` is that of the ratio by amount, and is the last factor.
    """
    terms, good = fit.terms, fit.in_state(GOOD)
    ages = [np.unique(np.rint(_LIFE * group.term).clip(1).astype(int)) for group in groups]
    owner = np.repeat(np.arange(len(groups)), list(map(len, ages)))
    root = linalg.cholesky(fit.fit.covariance, lower=True)
    curves = good[terms.design.first_row[owner] + np.concatenate(ages) - 1] @ root
    state = (fit.in_state(BAD)[[0]] - good[[0]]) @ root
    today, vintages = (
        fit.contrasts(terms.slow_level)[-1:] @ root,
        fit.contrasts(terms.vintage) @ root,
    )

    by_curve = (
        _weights(np.array([g.loan_months for g in groups]))[owner] / np.bincount(owner)[owner]
    )
    by_vintage = _weights(open_by_vintage)
    whole_book = by_curve @ curves + by_vintage @ vintages + today + terms.p_bad[-1] * state
    weighted = [curves * np.sqrt(by_curve)[:, None], vintages * np.sqrt(by_vintage)[:, None]]
    axes = _leading_axes(np.vstack([*weighted, vintages[-1:], state, today, 3 * whole_book]))

    loadings = curves @ axes
    left = np.maximum((curves**2).sum(axis=1) - (loadings**2).sum(axis=1), 0)
    return HazardError(
        state=_rounded(state[0] @ axes),
        segments={
            group.name: SegmentError(
                ages=tuple(ages[index].tolist()),
                loadings=tuple(_rounded(row, size_error) for row in loadings[owner == index]),
                own=round(float(np.sqrt(left[owner == index].mean())), 4),
            )
            for index, group in enumerate(groups)
        },
        monthly_shock=fit.fit.sd("shock"),
        drift=level.draws,
        level=_rounded(today[0] @ axes),
        vintages=tuple(map(_rounded, vintages @ axes)),
    )


def _weights(sizes: Floats) -> Floats:
    return np.asarray(0.8 * sizes / max(sizes.sum(), 1) + 0.2 / len(sizes))


def _leading_axes(rows: Floats) -> Floats:
    axes = linalg.svd(rows, full_matrices=False)[2][:FACTORS].T
    return np.asarray(axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))


def _rounded(loadings: Floats, on_size: float = 0.0) -> tuple[float, ...]:
    return tuple((np.append(loadings, on_size).round(4) + 0.0).tolist())
