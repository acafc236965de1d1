"""What a backtest found. Apart from the backtest, so that reading it loads no fitting library."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from rnpv.runtime.records import Frame, rows_of

YEAR = "12 months"
THREE_YEARS = "36 months"
LIFE = "life"
METHODS = {
    "forecast": "Model",
    "one_state": "One state",
    "constant": "Constant rates",
    "recent": "Last 12 months",
    "chain_ladder": "Chain ladder",
}
SIMPLE_METHODS = ("constant", "recent", "chain_ladder")
_MISS_PENALTY = 20  # 2 / (1 − 90%), which makes an honest 90% range score best


@dataclass(frozen=True)
class Backtest:
    """Forecasts of the loans that were performing at each date."""

    forecasts: Frame
    """date, horizon, months, complete, states, loans, balance, measure, actual, each of METHODS,
    and the low and high of the model's 90% range. Empty if no date could be used."""
    notes: tuple[str, ...] = ()

    @property
    def methods(self) -> dict[str, str]:
        """Those of METHODS that were tried. A stored backtest of release 0.1.0 has fewer."""
        return {key: name for key, name in METHODS.items() if key in self.forecasts}

    @cached_property
    def errors(self) -> pd.DataFrame:
        """Adds each method's error, whether the range `held`, and its `interval_score`.

        Errors and the score are shares of the balance. The score is the range's width plus twenty
        times any miss, so it punishes both false precision and mere widening.

        References
        ----------
        Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and estimation.
        """
        table = self.forecasts
        if table.empty:
            return table
        misses = {
            f"{m}_error": (table[m] - table["actual"]) / table["balance"] for m in self.methods
        }
        outside = (table["actual"] - table["actual"].clip(table["low"], table["high"])).abs()
        score = (table["high"] - table["low"] + _MISS_PENALTY * outside) / table["balance"]
        return table.assign(**misses, held=outside == 0, interval_score=score)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By horizon and measure: each method's mean absolute error, and the model's record.

        That is its `bias` (mean error), the ranges that `held`, and their mean `interval_score`.
        """
        if self.forecasts.empty:
            return self.forecasts
        table = self.errors
        table = table.assign(**{m: table[f"{m}_error"].abs() for m in self.methods})
        summary = table.groupby(["horizon", "measure"], sort=False).agg(
            **{method: (method, "mean") for method in self.methods},
            bias=("forecast_error", "mean"),
            held=("held", "sum"),
            dates=("held", "size"),
            interval_score=("interval_score", "mean"),
        )
        return summary.reset_index().sort_values("horizon", kind="stable", ignore_index=True)

    def of(self, horizon: str, measure: str) -> pd.Series:
        """A row of the summary."""
        return self.summary.set_index(["horizon", "measure"]).loc[(horizon, measure)]

    def best_simple(self, horizon: str, measure: str) -> str:
        """The key of the simple method that erred least there."""
        tried = [method for method in SIMPLE_METHODS if method in self.methods]
        return min(tried, key=self.of(horizon, measure).__getitem__)

    def metrics(self) -> dict[str, Any]:
        """The summary, keyed for `dvc metrics`."""
        keyed: dict[str, Any] = {}
        for row in rows_of(self.summary):
            by_measure = keyed.setdefault(row.pop("horizon"), {})
            by_measure[row.pop("measure")] = row
        return {"backtest": keyed}

    def to_dict(self) -> dict[str, Any]:
        """As `rnpv backtest --json` prints it."""
        tables = {"forecasts": rows_of(self.errors), "summary": rows_of(self.summary)}
        return tables | {"notes": list(self.notes)}
