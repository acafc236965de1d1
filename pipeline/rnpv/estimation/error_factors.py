"""The fits' errors, in the compact form that model.json carries."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rnpv.basics.arrays import BAD, GOOD, Floats
from rnpv.estimation.drift import Drift
from rnpv.estimation.hazards import Group
from rnpv.estimation.regression import Regression
from rnpv.model.uncertainty import HazardError, SegmentError

FACTORS = 24
_LIFE = np.array([0, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 1])


def hazard_error(
    fit: Regression, groups: Sequence[Group], size_error: float, drift: Drift
) -> HazardError:
    """The leading factors of the log hazard's covariance, at a few ages of each segment.

    Factors are ranked with each segment weighted partly by its size, so that those which move the
    whole book come first. `size_error` is that of the ratio by amount, and is the last factor.
    """
    design, good = fit.design, fit.in_state(GOOD)
    ages = [np.unique(np.rint(_LIFE * int(g.where["term"])).clip(1).astype(int)) for g in groups]
    owner = np.repeat(np.arange(len(groups)), list(map(len, ages)))
    root = linalg.cholesky(fit.fit.covariance, lower=True)
    full = good[design.first_row[owner] + np.concatenate(ages) - 1] @ root
    state = (fit.in_state(BAD)[[0]] - good[[0]]) @ root
    size = np.array([group.loan_months for group in groups], float)
    weight = (size / size.sum() + 0.2 / len(groups))[owner] / np.bincount(owner)[owner]
    stacked = np.vstack([full * np.sqrt(weight)[:, None], state])
    axes = linalg.svd(stacked, full_matrices=False)[2][:FACTORS].T
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    loadings = full @ axes
    left = np.maximum((full**2).sum(axis=1) - (loadings**2).sum(axis=1), 0)
    loadings = np.column_stack([loadings, np.full(len(owner), size_error)])
    return HazardError(
        state=(*_rounded(state[0] @ axes), 0.0),
        segments={
            group.name: SegmentError(
                ages=tuple(ages[index].tolist()),
                loadings=tuple(map(_rounded, loadings[owner == index])),
                own=round(float(np.sqrt(left[owner == index].mean())), 4),
            )
            for index, group in enumerate(groups)
        },
        monthly_shock=fit.fit.sd("shock"),
        drift=drift.draws,
    )


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(4) + 0.0).tolist())
