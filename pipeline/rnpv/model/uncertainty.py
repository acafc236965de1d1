"""How far a fitted model may be from the truth: the `uncertainty` key of model.json."""

from typing import Annotated

from pydantic import Field, model_validator

from rnpv.basics.checked import Checked
from rnpv.basics.values import Share

Spread = Annotated[float, Field(ge=0, le=20)]


class SegmentError(Checked):
    """The error in one segment's log hazard, in terms of independent standard normal factors."""

    ages: Annotated[tuple[int, ...], Field(min_length=1)]
    loadings: tuple[tuple[float, ...], ...]
    """For each of `ages`, the loading on each factor. Ages between are interpolated."""
    own: Spread
    """The standard deviation of what the factors leave out."""


class HazardError(Checked):
    """The error in one hazard, and the shocks to it that two states do not explain."""

    state: tuple[float, ...]
    """The loadings of the log of the Bad-to-Good ratio."""
    segments: dict[str, SegmentError]
    monthly_shock: Spread
    drift: Annotated[
        tuple[tuple[Share, Spread, Annotated[float, Field(ge=-20, le=20)]], ...],
        Field(min_length=1),
    ]
    """Draws of the slow level, as a log: its memory, its monthly step, and its value at `as_of`."""
    level: tuple[float, ...] = ()
    """The loadings of that value, if it has any."""
    vintages: tuple[tuple[float, ...], ...] = ()
    """The loadings of each vintage's log multiplier, if they have any."""

    @model_validator(mode="after")
    def _aligned(self) -> "HazardError":
        for name, error in self.segments.items():
            if [len(row) for row in error.loadings] != [len(self.state)] * len(error.ages):
                raise ValueError(f'segment "{name}" needs a loading for every age and factor.')
        if any(len(row) != len(self.state) for row in (*self.vintages, self.level or self.state)):
            raise ValueError('"level" and "vintages" need a loading for every factor.')
        return self


class RecoveryError(Checked):
    """The standard error of the mean recovery in each state."""

    B: Spread
    G: Spread
    pooled: bool
    """Whether both states share one estimate, and so one error."""


class Uncertainty(Checked):
    """All that the ranges are drawn from."""

    chain: Annotated[tuple[tuple[Share, Share, Share], ...], Field(min_length=1)]
    """Posterior draws of b, g and the chance that the month `as_of` was Bad."""
    default: HazardError
    prepayment: HazardError
    recovery: RecoveryError
