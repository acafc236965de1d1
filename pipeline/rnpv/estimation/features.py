"""What the fit of the features found. Apart from the fit, so that reading it is quick."""

from dataclasses import dataclass, field

import pandas as pd

from rnpv.model.effects import Features
from rnpv.runtime.records import Frame


@dataclass(frozen=True)
class FeatureFit:
    """What the features do, and which could not be used."""

    features: Features = field(default_factory=Features)
    table: Frame = field(default_factory=pd.DataFrame)
    """feature, value (in words), loans, and the multiplier of each hazard: default, prepayment."""
    warnings: tuple[str, ...] = ()
