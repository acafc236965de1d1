"""Models and loans that several test files share."""

from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from rnpv.cli import app
from rnpv.contracts.loan import Loan
from rnpv.data_params import DataParams
from rnpv.estimation.calibrate import calibrate
from rnpv.histories.read import read_history
from rnpv.model.file import Model, load_model
from rnpv.params import Params
from rnpv.valuation.book import project_history, value_of

ROOT = Path(__file__).parents[1]
HOSTILE = ("=1+1", "<b>", "$x$")
PAPER_MODEL = ROOT / "data" / "paper-model.json"


def paper_model(**changes):
    return Model.model_validate({**load_model(PAPER_MODEL).model_dump(), **changes})


def paper_loan():
    return Loan.level(8500, 60, instalment=190)


def random_segment(rng, months, name="all", where=None, top=0.3):
    """Every hazard and recovery moment varies with age."""

    def by_state():
        return {s: rng.uniform(0, top, months).tolist() for s in "BG"}

    def recovery():
        mean = rng.uniform(0, 1, months)
        sd = rng.uniform(0, 1, months) * np.sqrt(mean * (1 - mean))
        return {"mean": mean.tolist(), "sd": sd.tolist()}

    return {
        "name": name,
        "where": where or {},
        "default": by_state(),
        "prepayment": by_state(),
        "recovery": {s: recovery() for s in "BG"},
    }


def random_model(rng, months, segments=None, top=0.3):
    return Model.model_validate(
        {
            "format": 1,
            "persistence": {s: rng.uniform(0, 1, months).tolist() for s in "BG"},
            "p_bad_now": rng.uniform(),
            "segments": segments or [random_segment(rng, months, top=top)],
        }
    )


def random_loan(rng, term):
    instalments = rng.uniform(10, 300, term) * (rng.uniform(size=term) > 0.2)
    instalments[-1] += 50
    return Loan(instalments.sum() * rng.uniform(0.6, 1), instalments, rng.uniform(0, 0.05, term))


def history_of(tape, folder, **params):
    """A tape, as the reader would see it in a file."""
    path = folder / "tape.csv"
    tape.to_csv(path, index=False)
    return read_history([path], DataParams(**params)).history


def fit(history, **settings):
    """Every fit of a history, and the model they make."""
    return calibrate(history, Params(**settings))


def projected(model, history, params=None):
    """A history's loans under a model and some settings."""
    return project_history(model, history, params or Params())


def value_history(model, history, params, start="now"):
    """All that `rnpv book` would say of them."""
    return value_of(project_history(model, history, params, start))


def rnpv(*arguments):
    """Run the command in this process. An exception that escapes it fails the test."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
