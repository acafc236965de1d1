"""The calibrated model: the market, each segment's risks, their uncertainty, and model.json."""

from rnpv.model.file import Model, load_model

__all__ = ["Model", "load_model"]
