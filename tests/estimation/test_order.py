"""The order of the fits: what a step runs, and what it leaves alone."""

import subprocess
import sys

from rnpv import Params
from rnpv.estimation import calibrate


def test_results_at_hand_are_not_fitted_again(fitted, monkeypatch):
    for step in ("experience_of", "fit_economy", "fit_features", "fit_regimes", "fit_hazards"):
        monkeypatch.delattr(calibrate, step)
    steps = calibrate.Calibrator(
        fitted.history,
        Params(),
        economy=fitted.economy,
        features=fitted.features,
        regimes=fitted.regimes,
        hazards=fitted.hazards,
    )
    assert steps.model(provenance={}).to_json() == fitted.model.to_json()


def test_the_slow_libraries_wait_for_a_fit():
    code = "import sys, rnpv.stages; assert not {'lifelines', 'hmmlearn'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
