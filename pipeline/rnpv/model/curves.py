"""Figures that vary by month, as model.json writes them: a list whose last value repeats."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import (
    PlainSerializer,
    PlainValidator,
)

from rnpv.basics.arrays import Floats
from rnpv.basics.checked import Checked


def _curve(value: Any) -> tuple[float, ...]:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not values:
        raise ValueError("expected a number or a list of numbers, found an empty list.")
    for number in values:
        if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number <= 1:
            raise ValueError(f"expected a number from 0 to 1, found {number!r:.40}.")
    return tuple(map(float, values))


Curve = Annotated[
    tuple[float, ...],
    PlainValidator(_curve),
    PlainSerializer(lambda curve: curve[0] if len(curve) == 1 else list(curve)),
]
"""Values for h = 1, 2, …; the last repeats."""


def stretch(curves: Sequence[tuple[float, ...]], months: int | None = None) -> Floats:
    """Curves side by side, shape (months, len(curves)); by default as long as the longest."""
    steps = np.arange(max(map(len, curves)) if months is None else months)
    return np.stack([np.take(curve, steps, mode="clip") for curve in curves], axis=1)


class ByState(Checked):
    """A probability in the Bad and in the Good state."""

    B: Curve
    G: Curve

    def table(self, months: int) -> Floats:
        """Shape (months, 2)."""
        return stretch([self.B, self.G], months)
