"""A fit and a check as objects, for work in a notebook."""

import html
import logging
import tempfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rnpv import stages
from rnpv.api import for_these_loans
from rnpv.basics.months import format_month
from rnpv.basics.phrases import count_of
from rnpv.estimation.hazards import annual
from rnpv.histories.read import read_history
from rnpv.histories.summary import describe, summarise
from rnpv.model import Model
from rnpv.params import Params
from rnpv.reading.inputs import Inputs
from rnpv.report.numbers import chance, percent
from rnpv.report.results import FitResults
from rnpv.runtime.records import rounded
from rnpv.runtime.workspace import Workspace
from rnpv.unapplied import unapplied

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Printout(str):
    """Text that a notebook shows as it is, and not in quotes."""

    def __repr__(self) -> str:
        return str(self)


class CheckResult(dict[str, Any]):
    """The fields of `rnpv check --json`. It prints as `rnpv check` does."""

    text: str
    rejected: pd.DataFrame
    """The rows that were left out, each with its reason."""

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True, repr=False, eq=False)
class FittedModel:
    """A fitted model, with the tables and charts of its fit."""

    model: Model
    """For `price` and `value_book`. `model.to_json()` is the text of model.json."""
    _results: FitResults = field(repr=False)

    @property
    def states(self) -> pd.DataFrame:
        """By month: the loans at risk, their events, and the chance that the market was Bad."""
        months = self._results.regimes.months
        return months.assign(month=months["month"].map(format_month)).set_index("month")

    @property
    def hazards(self) -> pd.DataFrame:
        """By segment and age: each state's monthly hazards, and the errors of their logs."""
        hazards = self._results.hazards
        names = [hazards.groups[group].name for group in hazards.curves["group"]]
        return (
            hazards.curves.assign(segment=names).drop(columns="group").set_index(["segment", "age"])
        )

    @property
    def recoveries(self) -> pd.DataFrame:
        """By state: the share of the exposure that is recovered, and its beta's a and b."""
        table = pd.DataFrame(self._results.recoveries.by_state).set_index("state")
        return table.drop(columns="histogram")

    @property
    def warnings(self) -> list[str]:
        """About the files and the fit."""
        return list(self._results.metrics["warnings"])

    @cached_property
    def charts(self) -> dict[str, "Figure"]:
        """The report's charts of the fit as matplotlib figures, by title."""
        from rnpv.report.publish import charts_of_the_fit

        return charts_of_the_fit(self._results)

    def summary(self) -> Printout:
        """What was fitted, each segment's annual rates, and the warnings."""
        table = self._by_segment().to_string()
        return Printout("\n".join([*self._facts(), "", table, "", *self._cautions()]).strip())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self._by_segment().to_html(max_rows=30)
        return f"<div>{_paragraphs(self._facts())}{table}{_paragraphs(self._cautions())}</div>"

    def _cautions(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def _facts(self) -> list[str]:
        results = self._results
        outcomes = results.metrics["outcomes"]
        bad, good = (percent(results.recoveries.states[state].mean) for state in "BG")
        lines = [
            f"Fitted on {count_of(results.quality.loans.used, 'loan')} up to "
            f"{format_month(results.as_of)}, with "
            f"{count_of(outcomes['default'], 'default')} and "
            f"{count_of(outcomes['prepaid'], 'prepayment')}."
        ]
        if results.two_states:
            lines.append(
                f"The chance that next month is Bad is {chance(results.regimes.p_bad_now)}."
            )
        recovered = bad if bad == good else f"{bad} if Bad and {good} if Good"
        return [*lines, f"A default recovers {recovered}. The rates below are annual, by count."]

    def _by_segment(self) -> pd.DataFrame:
        table = self._results.hazards.by_segment.set_index("name").rename_axis("segment")
        rates = [name for name in table if name.endswith(("_B", "_G"))]
        shown = {name: annual(table[name]).map(percent) for name in rates}
        return table[["loan_months", "defaults", "prepayments", "age"]].assign(**shown)


def _paragraphs(lines: list[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def fit(loans: Inputs, params: Params | None = None) -> FittedModel:
    """Fit the model that `run` would, without valuing the book or writing a report.

    Parameters
    ----------
    loans : path, DataFrame, or a list of them
        As for `run`.
    params : Params, optional
        The settings; by default, the defaults.

    Returns
    -------
    FittedModel
        With the `model`, `summary()`, the DataFrames `states`, `hazards` and `recoveries`, and
        `charts`.
    """
    params = for_these_loans(params, loans)
    with tempfile.TemporaryDirectory(prefix="rnpv-") as folder:
        work = Workspace(Path(folder), Path(folder), None, loans)
        for stage in stages.FITS:
            stage(work, params)
        results = stages.fit_results(work, params)
    results.metrics["warnings"] += unapplied(params, ["reading", "fit", "report"])
    return FittedModel(results.model, results)


def check(loans: Inputs, params: Params | None = None) -> CheckResult:
    """Read and validate loans, and say how they were understood.

    Parameters
    ----------
    loans : path, DataFrame, or a list of them
        As for `run`. For an unknown layout, the error's `draft` is a mapping to start from.
    params : Params, optional
        The settings. `data` applies.

    Returns
    -------
    dict
        That of `rnpv check --json`. It prints as `rnpv check` does, and has the `rejected` rows.
    """
    params = Params.model_validate(params or {})
    reading = read_history(loans, params.reading)
    for warning in unapplied(params, ["reading"]):
        logging.getLogger("rnpv").warning(warning)
    result = CheckResult(rounded(summarise(reading)))
    result.text = describe(reading)
    result.rejected = reading.rejected
    return result
