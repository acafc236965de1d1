"""One side of the hazard benchmark: `hazards.py same|full|statsmodels`.

`same` and `statsmodels` fit one model: rnpv's columns for age, term, segment and state, without
priors or effects of time. `full` is what the pipeline really fits. Each starts from one row per
loan.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from scipy import linalg

from rnpv import Params
from rnpv.data_params import DataParams
from rnpv.estimation.calibrate import Calibrator, experience_of
from rnpv.estimation.cloglog import Effect, fit_cloglog, fit_pilot, side_by_side
from rnpv.estimation.experience import CAUSES, Experience
from rnpv.estimation.features import FeatureFit
from rnpv.estimation.formula import Formula
from rnpv.estimation.hazards import fit_hazards
from rnpv.histories.counts import group_loans, last_age_at_risk
from rnpv.histories.history import History
from rnpv.histories.read import read_history
from rnpv.runtime.threads import single_threaded
from rnpv.synthetic.book import Recipe, simulate

FLAT = 1e4


def columns(experience: Experience) -> np.ndarray:
    """By group and age, a basis for the effects that the data can tell apart without priors."""
    rows = experience.rows
    matrix = side_by_side(Formula(experience, "default").curve).toarray()
    _, sizes, axes = linalg.svd(matrix[rows.age < rows.term], full_matrices=False)
    kept = sizes > 1e-3 * sizes[0]
    return matrix @ axes[kept].T / sizes[kept] * np.sqrt(len(matrix))


@single_threaded
def on_cells(history: History, bad: pd.Series) -> dict[str, list[float]]:
    """Count, start from the pilot, and finish with lifelines."""
    experience = experience_of(history, Params())
    counts, results = experience.counts, []
    basis, state = columns(experience), bad.loc[counts.cells["month"].min() :].to_numpy(int)
    matrix = np.column_stack([np.tile(basis, (2, 1)), np.repeat([0, 1], len(basis))])
    for cause in CAUSES:
        sample = experience.finished_cells(cause)
        cell = sample.row + len(basis) * state[sample.month]
        events, trials = (
            np.bincount(cell, part, len(matrix)) for part in (sample.events, sample.trials)
        )
        used = np.flatnonzero(trials)
        effect = Effect("all", "cell", matrix, FLAT, learn=False)
        start = fit_pilot([effect], {"cell": used}, events[used], trials[used], -5.0).coefficients
        offset, prior = np.full(len(used), -5.0), np.full(len(start), FLAT)
        results += fit_cloglog(
            matrix[used], events[used], trials[used], offset, prior, start
        ).tolist()
    return {"coefficients": results}


def on_loan_months(
    history: History, bad: pd.Series, experience: Experience
) -> dict[str, list[float]]:
    """A row for every loan and month, and a GLM for each cause."""
    import statsmodels.api as sm

    loans, last = history.loans, last_age_at_risk(history.loans, history.last_finished_month)
    loan = np.repeat(np.arange(len(loans)), last)
    age = np.arange(len(loan)) - np.repeat(np.cumsum(last) - last, last) + 1
    month, row = (
        loans["origination"].to_numpy()[loan] + age,
        experience.rows.first[group_loans(history)[1][loan]] + age - 1,
    )
    matrix = np.column_stack([columns(experience)[row], bad.loc[month]])
    ends = loans["event"].to_numpy()[loan] == month
    failed, prepaid = (
        ends & (loans["status"] == s).to_numpy()[loan] for s in ("default", "prepaid")
    )
    could_prepay = ~failed & (age < loans["term"].to_numpy()[loan])
    family, results = (
        sm.families.Binomial(sm.families.links.CLogLog()),
        {"coefficients": [], "errors": []},
    )
    for event, rows in ((failed, slice(None)), (prepaid, could_prepay)):
        fit = sm.GLM(
            event[rows] * 1.0, matrix[rows], family, offset=np.full(len(event[rows]), -5.0)
        ).fit()
        results["coefficients"] += fit.params.tolist()
        results["errors"] += fit.bse.tolist()
        del fit
    return results


if __name__ == "__main__":
    side, book = sys.argv[1], simulate(Recipe(loans=50_000))
    history = read_history(book.tape(), DataParams()).history
    steps = Calibrator(history, Params(), features=FeatureFit())
    experience, regimes = steps.experience, steps.regimes
    import lifelines  # noqa: F401  (so that its import is not timed)

    start, results = time.perf_counter(), {}
    if side == "full":
        fit_hazards(experience_of(history, Params()), regimes)
    else:
        results = (
            on_cells(history, book.bad)
            if side == "same"
            else on_loan_months(history, book.bad, experience)
        )
    print(json.dumps({"seconds": time.perf_counter() - start, **results}))
