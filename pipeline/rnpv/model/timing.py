"""How cash departs from the contract: recoveries come late, and borrowers pay more than is due."""

from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from rnpv.basics.arrays import Bools, Floats, Ints
from rnpv.basics.checked import Checked
from rnpv.basics.values import Number, OneOrMore
from rnpv.contracts.delay import Delay

_ByMonth = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], OneOrMore, Field(max_length=601)]
FASTEST_PACE = 20.0


class Workouts(Checked):
    """How recoveries develop. Each list runs over 0, 1, 2, … months since the default."""

    timing: _ByMonth = (1.0,)
    """The share of a recovery that arrives in each month."""
    open: _ByMonth = ()
    closed: _ByMonth = ()
    """What is still to come, as a multiple of the mean recovery, for a default that is still being
    worked out and for one that was written off. The last value repeats."""

    @field_validator("timing")
    @classmethod
    def _whole(cls, shares: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(shares) - 1) > 1e-3:
            raise ValueError(f"the shares must add up to 1, and add up to {sum(shares):g}.")
        return shares

    @property
    def delay(self) -> Delay:
        """From a default to its cash."""
        return Delay(tuple(share / sum(self.timing) for share in self.timing))

    def by_status(self, mean: Floats, so_far: Floats, months: Ints, is_open: Bools) -> Floats:
        """The share of their exposure that defaults are yet to recover, by `open` and `closed`.

        Parameters
        ----------
        mean, so_far
            The model's mean recovery for each, and the share that it has recovered.
        months, is_open
            Since its default, and whether it is still being worked out.
        """
        if_open, if_closed = (
            np.take(c or (0.0,), months, mode="clip") for c in (self.open, self.closed)
        )
        return np.clip(mean * np.where(is_open, if_open, if_closed), 0, 1 - so_far)


class Overpayment(Checked):
    """Partial prepayment, as a share of the instalment that is paid on top of it."""

    pace: Annotated[Number, Field(ge=0, le=FASTEST_PACE)] = 0.0
    """That of the average loan."""
    credibility: Annotated[Number, Field(ge=0)] | None = None
    """After this many instalments a loan's own pace counts as much as the average. None: never."""
    noise: Annotated[Number, Field(ge=0)] = 0.1
    """A loan that is ahead by no more than this many instalments is not overpaying."""

    def pace_of(self, own: Floats, instalments: Ints) -> Floats:
        """What to expect of loans that kept the pace `own`, NaN if unknown, for so long."""
        if self.credibility is None:
            return np.full(len(own), self.pace)
        trust = instalments / np.maximum(instalments + self.credibility, 1e-9)
        return self.pace + trust * np.nan_to_num(np.minimum(own, FASTEST_PACE) - self.pace)
