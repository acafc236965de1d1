"""From counted histories to a calibrated model: regimes, hazards and recoveries."""
