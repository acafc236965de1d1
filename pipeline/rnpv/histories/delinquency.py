"""How likely a late loan is to go on to default: its roll rate."""

from collections.abc import Sequence
from dataclasses import dataclass

from rnpv.histories.history import History

ASSUMED_ROLL_RATES = (0.4, 0.65, 0.8, 0.9)


@dataclass(frozen=True)
class RollRates:
    """The chance of default with 1, 2, … instalments unpaid; the last repeats."""

    rates: tuple[float, ...]
    source: str
    measured: bool = True
    """False where a live run on this file would have to assume them."""


def roll_rates(history: History, stated: Sequence[float] | None) -> RollRates:
    """Those in the settings, else those that the data shows, else an assumption."""
    if stated:
        return RollRates(tuple(stated), "given in the settings")
    if history.roll_rates:
        return RollRates(history.roll_rates, "estimated from the panel's own spells of arrears")
    if history.rewound_from:
        source = "hindsight: a rewound tape shows as late only those that never caught up"
        return RollRates((1.0,), source, measured=False)
    source = "assumed, since the data does not show how often arrears cure"
    return RollRates(ASSUMED_ROLL_RATES, source, measured=False)
