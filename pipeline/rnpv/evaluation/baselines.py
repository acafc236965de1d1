"""The methods that a backtest compares. Each makes a model from what was known at a date."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rnpv.basics.arrays import STATES, Floats, Ints
from rnpv.basics.months import format_month
from rnpv.estimation.calibrate import Calibration, refit_with_one_state
from rnpv.estimation.experience import CAUSES
from rnpv.model.file import FORMAT, Model
from rnpv.params import Params

_FEWEST_EVENTS = 10
"""A vintage with fewer expected so far is too young to scale, and takes the average curve."""
_FEWEST_LOANS = 30
_TAIL_AGES = 12
_ROUNDS = 50


def our_model(known: Calibration, params: Params) -> Model:
    """The model that a run at that date would have published."""
    return known.model


def one_state_model(known: Calibration, params: Params) -> Model:
    """The same fit without market states. Its slow level carries the whole cycle."""
    if not known.regimes.two_states:
        return known.model
    return refit_with_one_state(known, params).in_economy(known.model.economy)


def constant_model(known: Calibration, params: Params) -> Model:
    """The whole history's default and prepayment rates, for every loan and month."""
    return _flat(known, known.experience.counts.finished)


def recent_model(known: Calibration, params: Params) -> Model:
    """The same from the last twelve finished months."""
    cells = known.experience.counts.finished
    return _flat(known, cells[cells["month"] > cells["month"].max() - 12])


def chain_ladder_model(known: Calibration, params: Params) -> Model:
    """Each year's lending follows its term's average curve by age, scaled to its record so far."""
    counts = known.experience.counts
    cells = counts.finished
    terms = counts.groups["term"].to_numpy()
    year = (cells["month"] - cells["age"]).to_numpy() // 12
    bands, band = np.unique(terms, return_inverse=True)
    place = (band[cells["group"]], cells["age"].to_numpy() - 1, year - year.min())
    shape = (len(bands), int(terms.max()), int(np.ptp(year)) + 1)

    def triangle(column: str) -> Floats:
        flat = np.ravel_multi_index(place, shape)
        return np.bincount(flat, cells[column], int(np.prod(shape))).reshape(shape).astype(float)

    default, on_default = _chain_ladder(triangle("defaults"), triangle("at_risk"))
    prepayment, on_prepayment = _chain_ladder(triangle("prepayments"), triangle("at_risk"))
    prepayment = np.minimum(prepayment, 1 - default)
    starts = [format_month(12 * y) for y in range(year.min(), year.max() + 1)]
    vintages = {"starts": starts, "default": [*on_default], "prepayment": [*on_prepayment]}
    curves = [{"default": default[b], "prepayment": prepayment[b]} for b in band]
    return _without_states(known, curves, {"vintages": vintages})


def _chain_ladder(events: Floats, at_risk: Floats) -> tuple[Floats, Floats]:
    """Curves (terms, ages) and vintage factors whose products give back the triangle's margins.

    That is what chain ladder solves. Here it is done on the loans still at risk, so that sales and
    late entry do not distort it. Past the last age with enough loans, a curve stays at the average
    of its last twelve.

    References
    ----------
    Renshaw and Verrall (1998), A stochastic model underlying the chain-ladder technique.
    """
    factors = np.ones(events.shape[2])
    for _ in range(_ROUNDS):
        curves = events.sum(axis=2) / np.maximum(at_risk @ factors, 1e-9)
        expected = np.tensordot(curves, at_risk, 2)
        ratios = events.sum(axis=(0, 1)) / np.maximum(expected, 1e-9)
        factors = np.where(expected >= _FEWEST_EVENTS, np.maximum(ratios, 1e-3), 1.0)
        factors /= np.average(factors, weights=expected) if expected.any() else 1.0
    scaled = at_risk @ factors
    overall = events.sum() / at_risk.sum()
    for curve, seen, exposed in zip(curves, events.sum(axis=2), scaled, strict=True):
        ages: Ints = np.flatnonzero(exposed >= _FEWEST_LOANS)
        tail = ages[-_TAIL_AGES:]
        curve[exposed < _FEWEST_LOANS] = (
            seen[tail].sum() / exposed[tail].sum() if len(tail) else overall
        )
    return np.minimum(curves, 1.0), factors


def _flat(known: Calibration, cells: pd.DataFrame) -> Model:
    rates = {str(cause): cells[f"{cause}s"].sum() / cells["at_risk"].sum() for cause in CAUSES}
    return _without_states(known, [rates] * len(known.model.segments), {})


def _without_states(
    known: Calibration, hazards: list[dict[str, Any]], effects: Mapping[str, Any]
) -> Model:
    """These hazards for the fitted model's segments, with one mean recovery and its timing."""
    states = known.recoveries.states.values()
    mean = np.average([z.mean for z in states], weights=[z.workouts or 1 for z in states])
    recovery = {"recovery": {"mean": float(mean), "sd": 0.0}}
    segments = [
        {"name": segment.name, "where": segment.where}
        | {name: dict.fromkeys(STATES, value) for name, value in (own | recovery).items()}
        for segment, own in zip(known.model.segments, hazards, strict=True)
    ]
    chain = {"persistence": {"B": 0.0, "G": 1.0}, "p_bad_now": 0.0}
    cash = {"workouts": known.model.workouts, "overpayment": known.model.overpayment}
    return Model.model_validate(
        {"format": FORMAT, **chain, **cash, "segments": segments, "hazard_effects": effects}
    )


FORECASTERS: dict[str, Callable[[Calibration, Params], Model]] = {
    "forecast": our_model,
    "one_state": one_state_model,
    "constant": constant_model,
    "recent": recent_model,
    "chain_ladder": chain_ladder_model,
}
"""By the keys of `track_record.METHODS`."""
