"""What the regime stage found. Apart from the fit, so that reading it does not load hmmlearn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from rnpv.estimation.cycle import CYCLES, Cycle
from rnpv.runtime.records import Array, Frame

Source = Literal["fitted", "prior", "supplied", "one state"]


@dataclass(frozen=True)
class StateTest:
    """Two states against one, on monthly defaults."""

    one_state_log_likelihood: float
    two_state_log_likelihood: float
    bic_gain: float
    """Positive where two states do better."""
    converged: bool


@dataclass(frozen=True)
class Regimes:
    """The market's states. With one state, every month is Good and stays so."""

    source: Source
    """`prior` where the book shows no two states of its own, and the cycle supplies them."""
    supported: bool
    months: Frame
    """month, at_risk, defaults, prepayments, finished, expected_defaults, expected_prepayments,
    p_bad and p_bad_filtered. Unfinished months are told by their arrears, if at all."""
    persistence: Array
    p_bad_now: float
    draws: Array
    """Posterior draws of b, g and the chance that the last month was Bad, shape (draws, 3)."""
    test: StateTest
    warnings: tuple[str, ...] = ()
    cycle: Cycle = CYCLES["consumer"]
    """The prior."""
    unseen_bad: float = 0.0
    """Where no states are seen, the chance that the months taken as Good were really all Bad."""
    arrears_months: int = 0
    """How many unfinished months' defaults were estimated from the loans now late."""

    @property
    def two_states(self) -> bool:
        """Whether Bad and Good differ."""
        return self.source != "one state"

    @property
    def mean_spell_months(self) -> list[float] | None:
        """The mean lengths of a Bad and of a Good spell."""
        return (1 / (1 - self.persistence)).tolist() if self.two_states else None

    @property
    def spell_errors(self) -> list[float]:
        """The standard deviations of the logs of those lengths."""
        return list(np.log(np.maximum(1 - self.draws[:, :2], 1e-9)).std(axis=0).tolist())

    @property
    def bad_spells(self) -> list[tuple[int, int]]:
        """The first and last month of each run of months that were more likely Bad than Good."""
        return bad_spells(self.months)


def bad_spells(months: pd.DataFrame) -> list[tuple[int, int]]:
    """`Regimes.bad_spells`, from its table of months."""
    bad = (months["p_bad"] > 0.5).to_numpy(int)
    edges = np.flatnonzero(np.diff(bad, prepend=0, append=0)) + months["month"].iloc[0]
    return [(int(first), int(after) - 1) for first, after in edges.reshape(-1, 2)]
