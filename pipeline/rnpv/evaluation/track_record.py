"""What a backtest found. Apart from the backtest, so that reading it loads no fitting library."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rnpv.runtime.records import Frame, rows_of

YEAR, LIFE = "12 months", "life"
METHODS = {"forecast": "Model", "one_state": "One state", "constant": "Constant rates"}


@dataclass(frozen=True)
class Backtest:
    """Forecasts of the loans that were performing at each date."""

    forecasts: Frame
    """date, horizon, months, complete, states, loans, balance, measure, actual, each of METHODS,
    and the low and high of the model's 90% range. Empty if no date could be used."""
    notes: tuple[str, ...] = ()

    @property
    def errors(self) -> pd.DataFrame:
        """Adds each method's error as a share of the balance, and whether the range `held`."""
        table = self.forecasts
        if table.empty:
            return table
        misses = {f"{m}_error": (table[m] - table["actual"]) / table["balance"] for m in METHODS}
        return table.assign(**misses, held=table["actual"].between(table["low"], table["high"]))

    @property
    def summary(self) -> pd.DataFrame:
        """By horizon and measure: each method's mean absolute error, and the ranges that held."""
        if self.forecasts.empty:
            return self.forecasts
        table = self.errors
        table = table.assign(**{m: table[f"{m}_error"].abs() for m in METHODS})
        means = {method: (method, "mean") for method in METHODS}
        groups = table.groupby(["horizon", "measure"], sort=False)
        return groups.agg(**means, held=("held", "sum"), dates=("held", "size")).reset_index()

    def metrics(self) -> dict[str, Any]:
        """The summary, keyed for `dvc metrics`."""
        keyed: dict[str, Any] = {}
        for row in rows_of(self.summary):
            horizon, measure = row.pop("horizon"), row.pop("measure")
            keyed.setdefault(horizon, {})[measure] = row
        return {"backtest": keyed}

    def to_dict(self) -> dict[str, Any]:
        """As `rnpv backtest --json` prints it."""
        tables = {"forecasts": rows_of(self.errors), "summary": rows_of(self.summary)}
        return tables | {"notes": list(self.notes)}
