"""The events that a book's size, age and mix, and the season, would lead one to expect."""

import numpy as np

from rnpv.basics.arrays import Floats
from rnpv.estimation.design import Cause
from rnpv.estimation.experience import Experience
from rnpv.estimation.mixed import Effect, Factor, MixedFit, fit_mixed, probability
from rnpv.estimation.time_effects import season, vintage_factor

FLOOR = 1e-9


class Expected:
    """Expected counts of one kind of event.

    They are fitted with month effects and predicted without them. Otherwise a crisis would pass
    into the age curve, as the ages at which it happened to find the book.
    """

    def __init__(self, cause: Cause, experience: Experience) -> None:
        self._design, self._months = experience.design, len(experience.months)
        self._sample, self._cells = experience.finished_sample(cause), experience.every_cell(cause)
        self._finished, self._season = experience.finished_months, season(self._months)
        self._vintage = vintage_factor(experience, self._sample)
        self._last: MixedFit | None = None

    def free(self) -> Floats:
        """By month, from a fit that gives every month a level of its own."""
        return self._by_month(self._fit([self._free_months]))

    def given(self, p_bad: Floats) -> Floats:
        """By month, from a fit that scatters the finished months around their states' levels."""
        p_bad = np.pad(p_bad, (0, self._months - len(p_bad)))
        state = Effect("state", p_bad[:, None], 1.0, learn=False)
        return self._by_month(self._fit([state, Effect("month", np.eye(self._months), 0.05)]))

    def hazards(self) -> Floats:
        """By cell, with each month and vintage at its own level; 0 where a cell is not fitted."""
        fit, cells = self._fit([self._free_months], self._vintage), self._cells
        month, vintage = fit.values([self._free_months]), fit.values(self._vintage.effects)
        predictor = self._predictor(fit) + month[cells.month] + vintage[cells.vintage]
        return probability(predictor) * self._sample.used

    @property
    def _free_months(self) -> Effect:
        return Effect("free month", np.eye(self._months), 0.5, learn=False)

    def _fit(self, by_month: list[Effect], *others: Factor) -> MixedFit:
        sample = self._sample
        factors = [
            Factor(sample.row, self._design.effects),
            *others,
            Factor(sample.month, [self._season, *by_month]),
        ]
        offset = sample.crude_level + sample.offset
        self._last = fit_mixed(factors, sample.events, sample.trials, offset, near=self._last)
        return self._last

    def _predictor(self, fit: MixedFit) -> Floats:
        cells = self._cells
        return (
            self._sample.crude_level
            + cells.offset
            + fit.values(self._design.effects)[cells.row]
            + fit.values([self._season])[cells.month]
        )

    def _by_month(self, fit: MixedFit) -> Floats:
        events = self._cells.trials * probability(self._predictor(fit))
        expected = np.bincount(self._cells.month, events, self._months)
        # Scaled so that 1 is the book's average month, and floored for the empty ones.
        scale = self._sample.events.sum() / (expected[: self._finished].sum() + FLOOR)
        return np.maximum(expected * scale, FLOOR)
