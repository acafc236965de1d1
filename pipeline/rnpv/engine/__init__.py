"""Exact moments of the RNPV. Pure array code that knows only the model."""
