"""What the fit of the outside series found. Apart from the fit, so that reading it is quick."""

from dataclasses import dataclass, field

from rnpv.model.economy import Economy


@dataclass(frozen=True)
class EconomyFit:
    """By default there are no series."""

    economy: Economy = field(default_factory=Economy)
    variance: float = 0.0
    """That of the log default hazard five years on, through the series' futures alone."""
    warnings: tuple[str, ...] = ()
