"""A model that is already fitted, or written by hand, made ready for some loans."""

import numpy as np

from rnpv.basics.phrases import quoted
from rnpv.data_params import DataParams
from rnpv.economy.forecast import brought_up_to, outside_world
from rnpv.economy.scenarios import Dating, dating_in, with_scenarios
from rnpv.errors import InputError
from rnpv.histories.history import History
from rnpv.model import Model
from rnpv.model.economy import CHANGE_MONTHS, Economy
from rnpv.params import Params


def reading_for(model: Model, params: Params) -> DataParams:
    """How to read loans so that they have the columns which the model names."""
    needed = {
        "segments": tuple(dict.fromkeys([*model.segment_columns, *(params.data.segments or ())])),
        "features": model.hazard_effects.features.columns,
        "ltv": model.economy.driver("ltv") is not None,
    }
    return params.reading.model_copy(update=needed)


def made_ready(
    model: Model, history: History, params: Params, dated: Dating | None = None
) -> tuple[Model, list[str]]:
    """The model with the settings' series and scenarios, as of the loans' month; and warnings.

    `dated` is as for `with_scenarios`.
    """
    warnings = model.warnings
    if model.economy.driver("ltv") and "ltv" not in history.loans:
        usual = f"{model.economy.new_ltv:.0%}"
        warnings.append(f'The loans have no "ltv", so each is taken to have started at {usual}.')
    dated = {**dating_in(model, params.economy.scenarios), **(dated or {})}
    files = params.economy.series
    economy, notes = brought_up_to(model.economy, files, history.as_of)
    if economy is not model.economy:
        model = model.in_economy(economy)
    if unread := [role for role, file in files.items() if not _follows(economy, role, file)]:
        notes.append(
            f"Not applied: the series {quoted(unread, 99)}. A fitted model takes only the series "
            "that it was fitted on, all together, and for the months since its fit."
        )
    if economy.scenarios and not (params.scenarios or params.economy.scenarios):
        notes.append(
            'Not applied to the scenarios that are stored with the model: "scenarios: []". To '
            "drop them, list one scenario with a weight of 1 and no file."
        )
    model = with_scenarios(model, params.economy.scenarios, history.as_of, dated)
    return model, [*warnings, *notes]


def _follows(economy: Economy, role: str, file: str) -> bool:
    """Whether an economy's latest year of a series is that of a file."""
    if role not in economy.series:
        return False
    series = economy.series[role]
    try:
        read, _ = outside_world({role: file}, series.start + CHANGE_MONTHS, economy.month)
    except InputError:
        return False
    theirs = read.series[role].values[-CHANGE_MONTHS:]
    return np.allclose(theirs, series.values[-CHANGE_MONTHS:], rtol=1e-4)
