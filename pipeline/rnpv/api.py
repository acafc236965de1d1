"""The commands that need no output folder, as functions from loan files to a result."""

from dataclasses import replace

from rnpv.histories.history import History
from rnpv.histories.inputs import Inputs
from rnpv.histories.quality import Reading
from rnpv.histories.read import read_history
from rnpv.histories.rewind import rewind
from rnpv.model import Model
from rnpv.monitoring.track_record import Backtest
from rnpv.months import format_month
from rnpv.params import Params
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
    found = value_history(model, reading.history, params, start)
    return replace(found, warnings=(*reading.quality.warnings, *model.warnings, *found.warnings))


def backtest(inputs: Inputs, params: Params | None = None) -> Backtest:
    """Refit at past dates, and compare the forecasts with what followed."""
    params = params or Params()
    return backtest_reading(read_history(inputs, params.data), inputs, params)


def backtest_reading(reading: Reading, inputs: Inputs, params: Params) -> Backtest:
    """A tape is rewound to each date. A panel is read again, which leaks no hindsight."""
    from rnpv.monitoring.backtest import Past, run_backtest

    history, is_panel = reading.history, reading.quality.rows is not None

    def at(month: int) -> History:
        if not is_panel:
            return rewind(history, month)
        data = params.data.model_copy(update={"as_of": format_month(month)})
        return read_history(inputs, data).history

    return run_backtest(Past(history, at, dated_recoveries=is_panel), params)
