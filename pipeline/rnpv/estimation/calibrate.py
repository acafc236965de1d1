"""The fits of one history, in their order."""

from dataclasses import dataclass, replace

import numpy as np

from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.errors import InputError
from rnpv.estimation.assemble import assemble_model
from rnpv.estimation.experience import Experience
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.hazards import Hazards
from rnpv.estimation.recovery import Recoveries, fit_recoveries
from rnpv.estimation.regimes import Regimes
from rnpv.histories.counts import Counts, count_cells
from rnpv.histories.delinquency import roll_rates
from rnpv.histories.history import History
from rnpv.histories.overpayments import Overpayments
from rnpv.histories.scores import risk_bands
from rnpv.model import Model
from rnpv.model.effects import Features
from rnpv.params import Params

MIN_MONTHS, MIN_MONTHS_IF_ASSUMED = 12, 3
MIN_DEFAULTS = 10


@dataclass(frozen=True)
class Calibration:
    """A history, its fits, and the model that they make."""

    experience: Experience
    features: FeatureFit
    regimes: Regimes
    hazards: Hazards
    recoveries: Recoveries
    model: Model

    @property
    def history(self) -> History:
        """The loans that were fitted."""
        return self.experience.history


def experience_of(history: History, params: Params) -> Experience:
    """Count a history, and refuse one from which any fit would be a guess."""
    history = Overpayments.of(history).without_early_ends
    counts = count_cells(history)
    _require_history(counts, params.default.assumption is not None)
    roll = roll_rates(history, params.valuation.late_roll_rates)
    return Experience(history, counts, roll, np.zeros((2, len(history.loans))))


def with_economy(experience: Experience, params: Params, hindsight: bool = False) -> Experience:
    """The same experience, with the effects of any outside series fitted."""
    if not params.economy.series:
        return experience
    from rnpv.estimation.fit_economy import fit_economy

    cycle, assumed = experience.cycle(params.regimes.prior), params.default.assumption is not None
    fit = fit_economy(experience, params.economy.series, cycle, assumed, hindsight)
    return replace(experience, economy=fit)


def with_features(experience: Experience, features: Features) -> Experience:
    """The same experience, with each loan in the risk bands that valuation will put it in."""
    counts = experience.counts
    names = [counts.name(group) for group in counts.groups.index]
    bands = risk_bands(features, experience.history, names, counts.group)
    return replace(experience, scores=np.asarray(features.step * bands, float))


def calibrate(history: History, params: Params, hindsight: bool = False) -> Calibration:
    """What the stages from regimes to model do, for work that keeps no stage files.

    With `hindsight`, the series are known up to `as_of`, whether or not they were published by
    then.
    """
    from rnpv.estimation.fit_features import fit_features
    from rnpv.estimation.fit_hazards import fit_hazards
    from rnpv.estimation.fit_regimes import fit_regimes

    counted = with_economy(experience_of(history, params), params, hindsight)
    features = fit_features(counted, params)
    experience = with_features(counted, features.features)
    regimes = fit_regimes(experience, params)
    hazards = fit_hazards(experience, regimes, params.default.assumption)
    recoveries = fit_recoveries(history, regimes, params.recovery)
    model = assemble_model(history, counted.economy, features, regimes, hazards, recoveries, {})
    return Calibration(experience, features, regimes, hazards, recoveries, model)


def _require_history(counts: Counts, assumed: bool) -> None:
    cells = counts.finished
    months, defaults = cells["month"].nunique(), int(cells["defaults"].sum())
    if (assumed and months >= MIN_MONTHS_IF_ASSUMED) or (
        months >= MIN_MONTHS and defaults >= MIN_DEFAULTS
    ):
        return
    unfinished = (
        f"Months after {format_month(counts.last_finished_month)} are unfinished, because their "
        "defaults are not yet confirmed."
    )
    seen = (
        f"it has {count_of(months, 'finished month')} and {count_of(defaults, 'default')} in them"
    )
    if months < MIN_MONTHS_IF_ASSUMED:
        raise InputError(
            f"The history is too short to fit: {seen}, and even a fit with assumed defaults needs "
            f"{MIN_MONTHS_IF_ASSUMED} months. {unfinished} Add history, or write a model.json by "
            "hand."
        )
    problem = "is too short to fit" if months < MIN_MONTHS else "has too few defaults to fit"
    raise InputError(
        f"The history {problem}: {seen}, and a fit needs {MIN_MONTHS} months and {MIN_DEFAULTS} "
        f"defaults. {unfinished} Add history, or state a default assumption: the annual PD over a "
        "whole cycle. With so few defaults, state the recovery too. Add --default-rate 0.01 "
        "--recovery 0.3, with your own figures, or in params.yaml:\n"
        "  default:\n    assumption: 0.01\n  recovery:\n    assumption: {mean: 0.3, sd: 0.2}"
    )
