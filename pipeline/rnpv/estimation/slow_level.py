"""The slow level's future: it fades from its last fitted value, and goes on taking steps."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from rnpv.estimation.time_effects import SLOW_MEMORY, step_for

_MONTHS, _DRAWS = 180, 20
_STEP_ERROR = 0.3


@dataclass(frozen=True)
class SlowLevel:
    """One hazard's, as a log."""

    today: float
    observed: float
    """The part of `today` that the history shows. The rest allows for an unseen Bad spell."""
    fitted_step: float
    prior_step: float
    """Standard deviations of a month's step."""
    spread: float
    """The root mean square of the level over the history."""

    @property
    def step(self) -> float:
        """The standard deviation of the steps to come.

        It is never under the prior's, since calm years do not promise that the next will be calm.
        A few jumps can make the history's steps large, so they count only as far as they have
        really spread the level.
        """
        return max(self.prior_step, min(self.fitted_step, step_for(self.spread, SLOW_MEMORY)))

    @property
    def forecast(self) -> tuple[float, ...]:
        """The mean multiplier of the hazard in each month ahead. It ends at the history's mean."""
        left = SLOW_MEMORY ** np.arange(1, _MONTHS + 1)
        variance = self.spread**2 * (1 - left**2)
        return tuple(np.exp(self.today * left + variance / 2).round(5).tolist())

    @property
    def draws(self) -> tuple[tuple[float, float, float], ...]:
        """Of the memory, the step's standard deviation and today's value, for model.json."""
        steps = np.exp(_STEP_ERROR * special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))
        steps *= self.step / np.sqrt(np.mean(steps**2))
        return tuple((SLOW_MEMORY, round(step, 5), round(self.today, 5)) for step in steps.tolist())
