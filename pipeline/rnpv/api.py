"""The commands that need no output folder, as functions from loan files to a result."""

from rnpv.evaluation.track_record import Backtest
from rnpv.histories.read import read_history
from rnpv.model import Model
from rnpv.params import Params
from rnpv.reading.inputs import Inputs
from rnpv.valuation.book import value_history
from rnpv.valuation.book_value import BookValue


def value_book(
    inputs: Inputs, model: Model, params: Params | None = None, start: str = "now"
) -> BookValue:
    """Value the loans outstanding in `inputs`, from B, G or today's uncertain state.

    The segment columns are those that the model's `where` conditions name.
    """
    params = params or Params()
    needed = dict.fromkeys(c for segment in model.segments for c in segment.where if c != "term")
    data = params.data.model_copy(
        update={"segments": (*dict.fromkeys([*needed, *(params.data.segments or ())]),)}
    )
    reading = read_history(inputs, data)
    warnings = (*reading.quality.warnings, *model.warnings)
    return value_history(model, reading.history, params, start, warnings)


def backtest(inputs: Inputs, params: Params | None = None) -> Backtest:
    """Refit at past dates, and compare the forecasts with what followed."""
    from rnpv.evaluation.backtest import run_backtest

    params = params or Params()
    return run_backtest(read_history(inputs, params.data), inputs, params)
