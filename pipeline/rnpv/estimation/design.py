"""What a hazard may depend on, and how far each effect is believed to go before data is seen."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from rnpv.basics.arrays import Floats, Ints
from rnpv.estimation.mixed import Effect
from rnpv.histories.counts import Counts
from rnpv.histories.history import SEGMENT_PREFIX

Cause = Literal["default", "prepayment"]
CAUSES: tuple[Cause, ...] = ("default", "prepayment")

AGE_KNOTS = (1, 2, 3, 5, 8, 12, 18, 26, 36, 48, 60, 84, 120, 180, 240, 360)
_LIFE_KNOTS = (0, 0.3, 0.55, 0.75, 0.9, 0.96, 1)


def splines(values: np.ndarray, knots: np.ndarray) -> Floats:
    """Quadratic B-splines. Past the last data, a curve made of these returns to 0."""
    padded = np.pad(knots.astype(float), 2, mode="edge")
    splines = BSpline.design_matrix(np.clip(values, knots[0], knots[-1]), padded, 2)
    return np.asarray(splines.toarray())


def step_splines(values: np.ndarray, knots: np.ndarray) -> Floats:
    """Columns that each rise smoothly from 0 to 1 around one knot.

    A prior on their coefficients is a random walk, so past the last data the fitted curve stays
    flat while its uncertainty keeps growing.
    """
    return np.cumsum(splines(values, knots)[:, ::-1], axis=1)[:, ::-1][:, 1:]


def age_tilt(age: np.ndarray) -> Floats:
    """The shape by which a segment's events may come earlier or later than the book's."""
    return np.log((np.minimum(age, 60) + 6) / 24)


def _indicators(codes: Ints, scale: Floats | float = 1.0) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)) * scale, (np.arange(len(codes)), codes)))


@dataclass(frozen=True)
class Design:
    """A row for every group and age from 1 to its term, with the effects that act on it."""

    group: Ints
    age: Ints
    term: Ints
    first_row: Ints
    """Of each group."""
    shape: list[Effect]
    """Effects of age and term."""
    segment: list[Effect]

    def flat(self, sd: float) -> "Design":
        """The same rows with one level for all, which is known to within `sd`."""
        level = Effect("level", np.ones((len(self.age), 1)), sd, learn=False)
        return replace(self, shape=[level], segment=[])

    @property
    def effects(self) -> list[Effect]:
        """All of them."""
        return self.shape + self.segment

    def rows(self, cells: pd.DataFrame) -> Ints:
        """Each cell's row."""
        return self.first_row[cells["group"]] + cells["age"].to_numpy() - 1


def build_design(counts: Counts) -> Design:
    """One smooth age curve, and shrunken departures from it by term and by segment."""
    terms = counts.groups["term"].to_numpy(np.int64)
    first_row = np.cumsum(terms) - terms
    group = np.repeat(np.arange(len(terms)), terms)
    age, term = np.arange(len(group)) - first_row[group] + 1, terms[group]
    longest = max(int(terms.max()), 2)
    knots = np.array([k for k in AGE_KNOTS if k < longest] + [longest])
    shape = [
        Effect("level", np.ones((len(age), 1)), 3.0, learn=False),
        Effect("age", step_splines(np.log(age), np.log(knots)), 0.2),
        Effect(
            "life",
            step_splines(age / counts.groups["commonest"].to_numpy()[group], np.array(_LIFE_KNOTS)),
            0.1,
        ),
    ]
    curve = np.unique(terms, return_inverse=True)[1][group]
    if curve.max() > 0:
        # Plain splines, so that a term seen only young is not marked for life by its last few ages.
        coarse = splines(np.log(age), np.log(np.unique([*knots[::2], longest])))
        departures = [coarse * (curve == c)[:, None] for c in range(curve.max() + 1)]
        shape.append(Effect("term", _indicators(curve), 0.3))
        shape.append(Effect("term by age", sparse.csr_array(np.hstack(departures)), 0.1))

    segment = []
    columns = [
        c for c in counts.groups if c.startswith(SEGMENT_PREFIX) and counts.groups[c].nunique() > 1
    ]
    for column in columns:
        codes = pd.factorize(counts.groups[column], sort=True)[0][group]
        segment.append(Effect(column, _indicators(codes), 0.3))
        segment.append(Effect(f"age by {column}", _indicators(codes, age_tilt(age)), 0.1))
    # Whatever the effects above leave unsaid about one combination of values and term.
    if len(columns) + (terms.min() < terms.max()) > 1:
        segment.append(Effect("group", _indicators(group), 0.1))
    return Design(group, age, term, first_row, shape, segment)
